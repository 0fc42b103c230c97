"""Each public name says, where an editor shows it, how it is used."""

import inspect
import re
import typing

import pytest
from support import public

import rakuda
from rakuda.errors import HTTPError

NAMES = public.everything()
CLASSES = {name: obj for name, obj in NAMES.items() if inspect.isclass(obj)}
FUNCTIONS = {name: obj for name, obj in NAMES.items() if inspect.isfunction(obj)} | {
    f"{name}.{member}": getattr(cls, member)
    for name, cls in CLASSES.items()
    for member in public.members(cls)
    if inspect.isfunction(getattr(cls, member, None))
}
# The app makes these. An error class leaves its arguments to HTTPError, unless it has its own.
NOT_BUILT_BY_USERS = {"App", "Request", "RouteOptions", "Upload", "Work"}
CONSTRUCTORS = {
    name: cls
    for name, cls in CLASSES.items()
    if name not in NOT_BUILT_BY_USERS
    and ("__init__" in vars(cls) or not issubclass(cls, HTTPError))
}
# These may point to the docstring that describes their options, in place of repeating it.
VERBS = ["add_route", "get", "post", "put", "patch", "delete", "head", "options"]
DESCRIBED_BY = {
    **{f"Configurator.{verb}": "`rakuda.route`" for verb in VERBS},
    "Configurator": "`group()`",
    "Server": "`rakuda.serve`",
}


def listed(text, heading="Args"):
    section = re.search(rf"^{heading}:\n((?: .*\n?)*)", text, re.M)
    heads = re.findall(r"^    ([*\w, ]+):", section[1] if section else "", re.M)
    return {name for head in heads for name in re.findall(r"\w+", head)}


def described(text):
    """The names that are listed, or that start a piece of code in a sentence."""
    return listed(text) | {re.match(r"\w*", code)[0] for code in re.findall(r"`(.*?)`", text, re.S)}


def named(fn):
    return {
        p.name for p in public.parameters(fn) if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }


@pytest.mark.parametrize("name", NAMES)
def test_name_has_a_docstring_of_its_own(name):
    assert public.docstring(name, NAMES[name])


@pytest.mark.parametrize("name", CLASSES)
def test_each_method_and_attribute_is_described(name):
    cls = CLASSES[name]
    got = {member for member, text in public.members(cls).items() if not text}
    attributes = {each for each in got if not inspect.isroutine(getattr(cls, each, None))}
    text = public.docstring(name, cls)
    got -= attributes & (described(text) | listed(text, "Attributes"))
    assert got == set()


@pytest.mark.parametrize("name", FUNCTIONS | CONSTRUCTORS)
def test_each_argument_is_described_and_none_that_is_gone(name):
    fn = (FUNCTIONS | CONSTRUCTORS)[name]
    text = public.docstring(name, fn)
    want = named(fn) - {"status"} if name in public.names("rakuda.responses") else named(fn)
    if name in CONSTRUCTORS:
        want -= set(public.members(fn))  # which the test above holds
    if name in DESCRIBED_BY:
        assert DESCRIBED_BY[name] in text
    else:
        want |= public.options(fn)

    # One that must be given may be named in plain words: "Add a message to a field".
    required = {each.name for each in public.parameters(fn) if each.default is each.empty}
    assert want - described(text) - (required & set(re.findall(r"\w+", text))) == set()
    if name != "Response":  # which hands its keywords on to WebOb
        real = {each.name for each in public.parameters(fn)} | public.options(fn)
        assert listed(text) - real == set()


@pytest.mark.parametrize(
    "name", [name for name, fn in FUNCTIONS.items() if typing.get_overloads(fn)]
)
def test_each_overload_shows_a_docstring_that_describes_its_arguments(name):
    # An editor shows the implementation's, unless the overload hides it with one of its own.
    for form in typing.get_overloads(FUNCTIONS[name]):
        text = inspect.getdoc(form) or inspect.getdoc(FUNCTIONS[name])
        assert (named(form) | public.options(form)) - described(text) == set()


@pytest.mark.parametrize("name", ["route", "use", "service", "error_handler", "subscriber"])
def test_decorator_says_that_it_needs_a_scan(name):
    assert "`config.scan()`" in inspect.getdoc(getattr(rakuda, name)).partition("\n")[0]


@pytest.mark.parametrize(
    "name", sorted(public.names("rakuda.errors").keys() - {"HTTPError", "InputError"})
)
def test_error_class_starts_with_its_status(name):
    assert NAMES[name].__doc__.startswith(f"{NAMES[name].status}: ")
