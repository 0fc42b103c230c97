"""The reference lists all that is public, as the code has it, and nothing else."""

import configparser
import inspect
import re

import pytest
from support import ROOT, public
from support.pages import BLOCK

from rakuda import Configurator
from rakuda.errors import HTTPError
from rakuda.server.gunicorn import Worker

REFERENCE = BLOCK.sub("", (ROOT / "docs/reference.md").read_text())
SECTIONS = dict(re.findall(r"^#+ `?([^`\n]*)`?\n(.*?)(?=^#|\Z)", REFERENCE, re.M | re.S))
NAMES = public.everything()
CLASSES = {name: obj for name, obj in NAMES.items() if inspect.isclass(obj)}
# The methods that are called as `get` is, and share its rows.
LIKE_GET = ["post", "put", "patch", "delete", "head", "options"]
# Not called by a program, or called as WebOb's class or HTTPError is.
NO_SIGNATURE = {
    *("App", "EventStream", "Request", "Response", "RouteOptions", "Tasks", "Upload", "Work"),
    *public.names("rakuda.events"),
    *(
        n
        for n, cls in CLASSES.items()
        if issubclass(cls, HTTPError) and "__init__" not in vars(cls)
    ),
}


def rows(heading):
    """The rows of a section's table, each as the pieces of code in each of its cells."""
    lines = re.findall(r"^\|(.*)\|$", SECTIONS[heading], re.M)[2:]
    return [[re.findall(r"`(.*?)`", cell) for cell in line.split("|")] for line in lines]


def entries(heading):
    """The names in a table's first column, each with its signature or ""."""
    return dict(
        re.fullmatch(r"(\w+)(.*)", code).groups() for row in rows(heading) for code in row[0]
    )


@pytest.mark.parametrize("module", public.MODULES)
def test_reference_has_the_names_of_a_module(module):
    assert set(entries(module)) == set(public.names(module))


def test_each_function_and_class_has_its_signature():
    got = {(name, text) for each in public.MODULES for name, text in entries(each).items() if text}
    want = {
        (name, public.signature(obj))
        for name, obj in NAMES.items()
        if (inspect.isfunction(obj) or name in CLASSES) and name not in NO_SIGNATURE
    }
    assert got == want


@pytest.mark.parametrize("name", [name for name in CLASSES if name in SECTIONS])
def test_table_of_a_class_has_its_members_and_their_signatures(name):
    cls, got = CLASSES[name], entries(name)
    if cls is Configurator:
        got |= {verb: got[verb] or got["get"] for verb in LIKE_GET}
    want = {
        member: public.signature(value) if inspect.isfunction(value) else ""
        for member in public.members(cls)
        for value in [getattr(cls, member, None)]
    }
    assert got == want


@pytest.mark.parametrize("name", [name for name in CLASSES if name not in SECTIONS])
def test_row_of_a_class_names_its_members(name):
    cls = CLASSES[name]
    owners = {base.__name__ for base in cls.__mro__}
    code = [
        piece
        for module in public.MODULES
        for row in rows(module)
        if owners & {each.partition("(")[0] for each in row[0]}
        for cell in row
        for piece in cell
    ]
    # A scheme's word is fixed, unless it is an argument.
    assert set(public.members(cls)) - set(re.findall(r"\w+", " ".join(code))) <= {"word"}


def test_reference_has_the_keywords_of_each_call():
    got = {name: set(keywords) for names, keywords, _ in rows("Options") for name in names}
    got |= {f"config.{verb}": got["config.get"] for verb in LIKE_GET}
    calls = {
        **{name: obj for name, obj in NAMES.items() if name not in NO_SIGNATURE},
        **{f"config.{name}": getattr(Configurator, name) for name in public.members(Configurator)},
    }
    want = {name: public.options(fn) for name, fn in calls.items() if public.options(fn)}
    assert got == want


def test_reference_has_the_worker():
    assert f"`{Worker.__module__}.{Worker.__name__}`" in SECTIONS["rakuda.server"]


def test_reference_has_every_extra():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert set(entries("Extras")) == set(setup["options.extras_require"])
