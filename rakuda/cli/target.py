"""Finds the app that TARGET names."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from types import ModuleType
from typing import cast
from wsgiref.types import WSGIApplication

from rakuda.config import Configurator
from rakuda.config.scan.imports import (
    failure_problem,
    file_as_module,
    is_dotted_name,
    missing_part,
    no_such_module,
)
from rakuda.introspect.signatures import signature_of
from rakuda.problems import ConfigurationError, Location, did_you_mean, name_of, placed
from rakuda.runtime import App
from rakuda.server.server import is_wsgi_app
from rakuda.tree import Tree


class CommandError(Exception):
    """Ends the command with this message, and no traceback."""


def describe(error: CommandError | ConfigurationError) -> str:
    if isinstance(error, CommandError):
        return f"rakuda: {error}"
    return f"rakuda.ConfigurationError: {placed(error)}"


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


def load_wrapped(target: str, wraps: str) -> tuple[WSGIApplication, App]:
    """The WSGI middleware that `target` names or makes, and the App inside it."""
    outer = _find(target)
    if callable(outer) and _takes_no_arguments(outer) and not is_wsgi_app(outer):
        outer = _call(outer, target)
    if not is_wsgi_app(outer):
        raise CommandError(f"{target} gives {_kind(outer)}, not a WSGI app.")
    app = _find(wraps)
    if not isinstance(app, App):  # a Configurator or a function would give a second App
        raise CommandError(
            f"--wraps {wraps} is {_kind(app)}, not an App. "
            "Fix: name the result of config.make_wsgi_app() that the middleware wraps."
        )
    _noting_emptiness(app.tree)
    return cast(WSGIApplication, outer), app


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
    found = _find(target)
    if callable(found) and not isinstance(found, App):
        if not _takes_no_arguments(found):
            hint = " To serve WSGI middleware, name the App inside it with --wraps."
            raise CommandError(
                f"{target} is not a Configurator, an App, or a function that gives one "
                f"when called with no arguments.{hint if is_wsgi_app(found) else ''}"
            )
        found = _call(found, target)
    if not isinstance(found, Configurator | App):
        raise CommandError(f"{target} gives {_kind(found)}, not a Configurator or an App.")
    return found


def _find(target: str) -> object:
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


def _takes_no_arguments(function: Callable[..., object]) -> bool:
    try:
        signature_of(function).bind()
    except (TypeError, ValueError):
        return False
    return True


def _call(function: Callable[[], object], target: str) -> object:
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
