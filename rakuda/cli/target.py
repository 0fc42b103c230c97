"""Finds the app that TARGET names."""

from __future__ import annotations

import importlib
import inspect
import os
import sys
from contextlib import redirect_stdout
from types import ModuleType

from rakuda.config import Configurator
from rakuda.config.scan.imports import (
    failure_problem,
    file_as_module,
    is_dotted_name,
    missing_part,
    no_such_module,
)
from rakuda.problems import ConfigurationError, Location, did_you_mean, name_of
from rakuda.runtime import App
from rakuda.tree import Tree


class CommandError(Exception):
    """Ends the command with this message, and no traceback."""


def load_app(target: str) -> App:
    found = _load(target)
    if isinstance(found, App):
        _noting_emptiness(found.tree)
        return found
    tree = _noting_emptiness(found.commit())
    try:
        return App(tree)
    except ConfigurationError:
        raise
    except Exception as error:
        raise _failure("Starting the app's services failed.", error) from None


def load_tree(target: str) -> Tree:
    """Starts no service, unless TARGET is an App, whose services are then closed again."""
    # What the app prints as it loads must not end up in the command's JSON.
    with redirect_stdout(sys.stderr):
        found = _load(target)
        if isinstance(found, Configurator):
            return _noting_emptiness(found.commit())
        with found:
            return _noting_emptiness(found.tree)


def _noting_emptiness(tree: Tree) -> Tree:
    if not tree.routes:
        tree.logger.warning("The app has no routes. @route takes effect through config.scan().")
    return tree


def _load(target: str) -> Configurator | App:
    module_name, colon, name = target.partition(":")
    if dotted := file_as_module(module_name):
        raise CommandError(f'TARGET names a module, not a file. Try "{dotted}:{name or "config"}".')
    if not (colon and name and is_dotted_name(module_name)) or module_name.startswith("."):
        raise CommandError(f'"{target}" is no TARGET. Write module:name, as in "shop.app:config".')
    found: object = _import(module_name)
    for part in name.split("."):
        if not hasattr(found, part):
            raise CommandError(_no_such_name(found, part, module_name))
        found = getattr(found, part)
    if callable(found) and not isinstance(found, App):
        found = _call(found, target)
    if not isinstance(found, Configurator | App):
        raise CommandError(f"{target} gives {_kind(found)}, not a Configurator or an App.")
    return found


def _import(name: str) -> ModuleType:
    if os.getcwd() not in sys.path[:1]:
        sys.path.insert(0, os.getcwd())
    try:
        return importlib.import_module(name)
    except ConfigurationError:
        raise
    except (Exception, SystemExit) as error:
        if missing := missing_part(name, error):
            mistake = no_such_module(missing, "load")
            raise CommandError(f'There is no module "{missing}": {mistake.fix}') from None
        raise _failure(f"Importing {name} failed.", error) from None


def _call(function: object, target: str) -> object:
    assert callable(function)
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        raise CommandError(
            f"{target} is not a Configurator, an App, or a function that gives one "
            "when called with no arguments."
        ) from None
    try:
        return function()
    except ConfigurationError:
        raise
    except Exception as error:
        raise _failure(f"Calling {target} failed.", error) from None


def _failure(message: str, error: BaseException) -> ConfigurationError:
    return ConfigurationError([failure_problem(message, error, Location.of_caller())])


def _no_such_name(holder: object, name: str, module_name: str) -> str:
    members = getattr(holder, "__dict__", {})
    apps = [key for key, value in members.items() if type(value) in (Configurator, App)]
    otherwise = f'did you mean "{apps[0]}"?' if apps else "name a Configurator, App or function."
    return f'{module_name} has no "{name}": {did_you_mean(name, members, otherwise)}'


def _kind(value: object) -> str:
    return "None" if value is None else f"a value of type {name_of(type(value))}"
