"""Writes a small app from a diff, as it is before or after the change, and checks it."""

import importlib
import re
import sys

from rakuda.check.rules import findings_in

IMPORTS = """\
import json, os, sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Literal
from msgspec import Struct
from rakuda import *
from rakuda import responses
from rakuda.errors import *
from rakuda.middleware import *
from rakuda.settings import load
SECRET = os.urandom(32)
"""
_DECORATOR = re.compile(r"^ *@(route|use|service|error_handler|subscriber)", re.M)
_FILE = re.compile(r"^# (\S+\.\w+)\n", re.M)


def side(diff, sign):
    """The files of a diff with the lines that have this sign. `# path` starts another file."""
    lines = [line[1:] for line in diff.splitlines() if line[:1] in ("", " ", sign)]
    first, *rest = _FILE.split("\n".join(lines) + "\n")
    return {"app.py": first, **dict(zip(rest[::2], rest[1::2], strict=True))}


def build(project, files):
    """The Configurator of app.py, which is given the imports and declarations that it lacks."""
    source, ending = files["app.py"], ""
    if not re.search(r"\bconfig = ", source) and "import config" not in source:
        ending = "config.scan()\n" if _DECORATOR.search(source) else ""
        source = "config = Configurator()\n" + source
    if any(name.startswith("templates/") for name in files) and "add_templates" not in source:
        ending += 'config.add_templates("templates")\n'
    project.write(files | {"app.py": IMPORTS + source + ending})
    sys.modules.pop("app", None)
    return importlib.import_module("app").config


def found(project, files):
    return findings_in(build(project, files).commit())


def told(findings):
    return [
        f"{each.problem.locations[0]}: {each.problem.message} [{each.code}]" for each in findings
    ]
