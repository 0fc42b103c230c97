import inspect
import typing

import pytest
from webtest import TestApp

import rakuda
from rakuda import Configurator
from rakuda.config import option_checks
from rakuda.config.options import OPTIONS, On, Option, adding_up, nearest

TAKERS = {
    On.ROOT: [Configurator.__init__],
    On.GROUP: [Configurator.group],
    On.ROUTE: [Configurator.add_route, rakuda.route],
    On.VERB: [Configurator.get, Configurator.post, Configurator.options],
    On.MOUNT: [Configurator.mount],
    On.STATIC: [Configurator.add_static],
    On.OPENAPI: [Configurator.add_openapi],
    On.TEMPLATES: [Configurator.add_templates],
    On.USE: [Configurator.use, *typing.get_overloads(rakuda.use)[1:]],
    On.SERVICE: [Configurator.add_service, *typing.get_overloads(rakuda.service)[1:]],
    On.ERROR_HANDLER: [Configurator.add_error_handler, rakuda.error_handler],
    On.AUTHENTICATOR: [Configurator.set_authenticator],
}
# Arguments with a default that the actions keep apart from the options.
ARGUMENTS = {"factory", "prefix", "scheme", "type"}


def typed_options(function):
    function = inspect.unwrap(function)
    names = set()
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.VAR_KEYWORD:
            [typed_dict] = typing.get_args(eval(each.annotation, function.__globals__))
            names |= typed_dict.__optional_keys__
        elif each.default is not each.empty:
            names.add(each.name)
    return names - ARGUMENTS


def ok():
    return "ok"


@pytest.mark.parametrize("call", On)
def test_type_checker_knows_the_options_of_the_table(call):
    got = set().union(*map(typed_options, TAKERS[call]))
    want = call.options()
    assert got == want


@pytest.mark.parametrize(
    ("inherit", "want"),
    [
        (nearest, {"/a": ("root",), "/g/b": ("group",), "/g/h/c": ("own",)}),
        (
            adding_up,
            {"/a": ("root",), "/g/b": ("root", "group"), "/g/h/c": ("root", "group", "own")},
        ),
    ],
)
def test_a_new_row_is_a_working_inherited_option(monkeypatch, inherit, want):
    row = Option(option_checks.words, (On.ROOT, On.GROUP, On.VERB), inherit)
    monkeypatch.setitem(OPTIONS, "teams", row)
    config = Configurator(teams=["root"])
    config.get("/a", ok)
    group = config.group("/g", teams=["group"])
    group.get("/b", ok)
    group.group("/h").get("/c", ok, teams=["own"])
    got = {route.path: route.inherited["teams"] for route in config.commit().routes}
    assert got == want


def test_a_new_row_is_checked_and_holds_only_where_it_says(monkeypatch):
    monkeypatch.setitem(OPTIONS, "cost", Option(option_checks.count, (On.VERB,), nearest))
    config = Configurator()
    config.get("/a", ok, cost="high")
    config.get("/b", ok, costs=1)
    config.mount("/c", lambda environ, start_response: [], cost=1)
    with pytest.raises(rakuda.ConfigurationError) as caught:
        config.commit()
    got = [problem.message for problem in caught.value.problems]
    want = [
        "cost='high' is not valid.",
        'get() has no option "costs".',
        'mount() has no option "cost".',
    ]
    assert got == want
    assert caught.value.problems[1].fix == 'did you mean "cost"?'


@pytest.mark.parametrize(
    "name", ["_raises", "_raises_for", "_refusals", "_check", "_check_chain", "_form_fields"]
)
def test_attributes_of_a_users_middleware_are_its_own(name):
    class Counting:
        def __call__(self, request, call_next):
            return call_next(request)

    setattr(Counting, name, 3)
    config = Configurator(middleware=[Counting()])
    config.get("/a", ok)
    config.add_openapi(title="T", version="1")
    got = list(TestApp(config.make_wsgi_app()).get("/openapi.json").json["paths"])
    want = ["/a"]
    assert got == want
