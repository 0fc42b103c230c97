"""The public surface is deliberate, and the reference covers all of it."""

import configparser
import importlib
import re

import pytest
import webob.request
from support import ROOT

import rakuda

REFERENCE = (ROOT / "docs/reference.md").read_text()
SECTIONS = dict(re.findall(r"^## `(.*?)`\n(.*?)(?=^## )", REFERENCE, re.M | re.S))
# The reference points to these pages' tables, rather than repeating them.
TABLES = {"rakuda.errors": "errors.md", "rakuda.events": "events.md"}
MODULES = "auth binding errors events middleware responses server settings"


def undocumented(names, text):
    return sorted(set(names) - set(re.findall(r"`(\w+)", text)))


@pytest.mark.parametrize("name", ["rakuda", *(f"rakuda.{each}" for each in MODULES.split())])
def test_reference_has_every_name_of_a_public_module(name):
    module = importlib.import_module(name)
    text = SECTIONS[name] + ((ROOT / "docs" / TABLES[name]).read_text() if name in TABLES else "")
    assert undocumented(module.__all__, text) == []
    assert [each for each in module.__all__ if not hasattr(module, each)] == []


@pytest.mark.parametrize("cls", [rakuda.Configurator, rakuda.App, rakuda.Request])
def test_reference_has_every_public_attribute(cls):
    inherited = dir(webob.request.BaseRequest) if cls is rakuda.Request else []
    names = [name for name in dir(cls) if not name.startswith("_") and name not in inherited]
    assert undocumented(names, SECTIONS["rakuda"]) == []


def test_reference_has_every_extra():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    got = set(re.findall(r"^\| `(\w+)`", REFERENCE.partition("## Extras")[2], re.M))
    assert got == set(setup["options.extras_require"])
