"""`rakuda new`."""

from __future__ import annotations

import argparse
import keyword
import os
import re
import shlex
import sys
import unicodedata
from importlib.metadata import packages_distributions
from importlib.resources import files
from pathlib import Path
from string import Template

from rakuda.cli.target import CommandError

# Where each file of starter/ goes. They end in .tmpl there, so that no tool takes them for ours.
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "gitignore": ".gitignore",
    "__init__.py": "{package}/__init__.py",
    "app.py": "{package}/app.py",
    "settings.py": "{package}/settings.py",
    "views.py": "{package}/views.py",
    "test_app.py": "tests/test_app.py",
}
_MAY_EXIST = ("README.md", ".gitignore")  # a new repository often has them
# Modules that the project and its tools import, and names that those tools give a meaning.
_TAKEN = {"rakuda", "pytest", "webtest", "hupper", "mypy", "ruff"}
_TAKEN |= {"test", "tests", "conftest", "build", "dist", "node_modules"}
_LONGEST_NAME = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="FOLDER", help="where to write it; the package is named after this folder"
    )


def run(args: argparse.Namespace) -> int:
    if not args.folder:
        raise CommandError('FOLDER is empty. Fix: name one, or write "." for the current folder.')
    folder = Path(args.folder)
    package = package_name(os.path.basename(os.path.abspath(folder)))
    paths = {source: name.format(package=package) for source, name in _FILES.items()}
    existing = [name for name in paths.values() if os.path.lexists(folder / name)]
    _refuse_clashes(folder, package, existing)
    for source, name in paths.items():
        if name not in existing:
            _write(folder / name, _starter_text(source, package))
    print(f"Made the package {package}.", *(f"Kept your {name}." for name in existing), "Next:")
    if not folder.samefile("."):
        print(f"  cd {_for_shell(str(folder))}")
    print(f"  rakuda serve {package}.app:config --dev")
    return 0


def package_name(folder: str) -> str:
    """A name like the folder's that can be imported, and that hides no other module."""
    letters = unicodedata.normalize("NFKD", folder).casefold().encode("ascii", "ignore").decode()
    name = "_".join(re.findall(r"[a-z0-9]+", letters))[:_LONGEST_NAME].rstrip("_") or "app"
    if name[0].isdigit():
        name = f"app_{name}"
    taken = {*_TAKEN, *keyword.kwlist, *sys.stdlib_module_names, *packages_distributions()}
    return f"{name}_app" if name in taken else name


def _refuse_clashes(folder: Path, package: str, existing: list[str]) -> None:
    """Raise before the first file is written, so that no half of a project is left."""
    for path in (folder, folder / package, folder / "tests"):
        if os.path.lexists(path) and not os.path.isdir(path):
            raise CommandError(f"{path} exists, and is no folder. Fix: name another FOLDER.")
    if clashes := [name for name in existing if name not in _MAY_EXIST]:
        raise CommandError(
            f"{folder} already has {', '.join(clashes)}, so nothing was written. "
            "Fix: name another FOLDER."
        )


def _starter_text(source: str, package: str) -> str:
    text = files("rakuda.cli").joinpath("starter", f"{source}.tmpl").read_text("utf-8")
    return Template(text).substitute(package=package, PACKAGE=package.upper())


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from None


def _for_shell(path: str) -> str:
    shown = os.fsencode(path).decode(errors="replace")
    return shlex.quote(f"./{shown}" if shown.startswith("-") else shown)
