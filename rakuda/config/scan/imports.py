"""What scan, include and the command share: finding a module by name, and how that fails."""

from __future__ import annotations

import importlib.util
import os
import pkgutil
import re
import sys
from typing import Any

from rakuda.problems import (
    ConfigurationError,
    Location,
    Mistake,
    Problem,
    did_you_mean,
    module_name,
    placed,
    user_frames,
)

_DOTTED = re.compile(r"\.+|\.*[\w-]+(\.[\w-]+)*")
_LIBRARY_FOLDERS = (os.path.dirname(os.__file__), os.path.join(sys.prefix, "lib", ""), "<")


def is_within(name: str, parent: str) -> bool:
    return name == parent or name.startswith(parent + ".")


def is_dotted_name(name: str) -> bool:
    return _DOTTED.fullmatch(name) is not None


def package_of(namespace: dict[str, Any]) -> str:
    """The package of a module, if its folder is one."""
    name, file = module_name(namespace), namespace.get("__file__")
    if "__path__" in namespace:
        return name
    is_in_zip = file and not os.path.exists(file)
    has_init = file and os.path.isfile(os.path.join(os.path.dirname(file), "__init__.py"))
    return name.rpartition(".")[0] if has_init or is_in_zip else ""


def file_as_module(name: str) -> str | None:
    """The dotted name, if `name` is the path of a file or folder instead."""
    if not name.endswith(".py") and "/" not in name:
        return None
    path = os.path.relpath(name).removesuffix(".py")
    return path.replace(os.sep, ".").strip(".")


def absolute_name(name: str, caller: dict[str, Any], verb: str) -> str:
    """Raises Mistake if `name` cannot be that of a module."""
    if name.isprintable() and (dotted := file_as_module(name)):
        raise Mistake(f'"{name}" is a path, and {verb}() takes a module.', f'write "{dotted}".')
    if not is_dotted_name(name):
        raise Mistake(f"{name!r} is no name of a module to {verb}.", "pass its dotted name.")
    try:
        return importlib.util.resolve_name(name, package_of(caller) or caller.get("__package__"))
    except ImportError:
        message = f'"{name}" is relative, and there is no package for it to start from.'
        raise Mistake(message, "give the whole dotted name.") from None


def missing_part(name: str, error: BaseException) -> str | None:
    """Which of `name` and its packages does not exist, if that is why importing it failed."""
    if isinstance(error, ModuleNotFoundError) and error.name and is_within(name, error.name):
        return error.name
    return None


def no_such_module(name: str, verb: str) -> Mistake:
    parent = name.rpartition(".")[0]
    folders = getattr(sys.modules.get(parent), "__path__", []) if parent else [os.getcwd()]
    known = {f"{parent}.{found.name}".lstrip(".") for found in pkgutil.iter_modules(folders)}
    otherwise = "check the name, and that its package is installed or in the current folder."
    if parent and not folders:
        otherwise = f'name the module "{parent}" itself, or import what you need from it.'
    fix = did_you_mean(name, known - {name}, otherwise)
    return Mistake(f'There is no module "{name}" to {verb}.', fix)


def failure_problem(message: str, error: BaseException, otherwise: Location) -> Problem:
    """A problem for an exception from the user's code, placed at the line that raised it."""
    if isinstance(error, ConfigurationError) and len(error.problems) == 1:
        return placed(error).problems[0]  # the app's own refusal, which says it all
    frames = user_frames(error)
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARY_FOLDERS)] or frames
    location = Location(own[-1].filename, own[-1].lineno or 0) if own else otherwise
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        location = Location(error.filename, error.lineno)
    fix = "mend the error above."
    if isinstance(error, SystemExit):
        fix = 'put the code that exits under `if __name__ == "__main__":`.'
    return Problem(message, (location,), fix, error)
