"""Reads source files, without running them, for decorators that a scan cannot see."""

from __future__ import annotations

import ast
import functools
import importlib.util
import os
import sys
import tokenize
import warnings
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

from rakuda.problems import is_own_file

_DECORATORS = frozenset(("error_handler", "route", "service", "subscriber", "use"))


def read_source(file: str) -> str | None:
    try:
        with tokenize.open(file) as stream:
            return stream.read()
    except (OSError, SyntaxError, ValueError):
        return None


def _parse(text: str) -> ast.Module | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):
        return None


def class_lines(file: str) -> dict[str, int]:
    """The first line of each class, by its name. One of the top level goes before any other."""
    tree = _parse(read_source(file) or "")
    return {
        node.name: (node.decorator_list[0] if node.decorator_list else node).lineno
        for node in ((*ast.walk(tree), *tree.body) if tree else ())
        if isinstance(node, ast.ClassDef)
    }


def _our_names(tree: ast.Module) -> tuple[dict[str, int], set[str]]:
    """The file's names for our decorators, each with its import's line; and those for rakuda."""
    decorators: dict[str, int] = {}
    packages = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module == "rakuda" and not node.level:
            for alias in node.names:
                if alias.name == "*":
                    decorators.update(dict.fromkeys(_DECORATORS, node.lineno))
                elif alias.name in _DECORATORS:
                    decorators[alias.asname or alias.name] = node.lineno
        elif isinstance(node, ast.Import):
            for alias in node.names:
                if alias.name == "rakuda" or (
                    alias.name.startswith("rakuda.") and not alias.asname
                ):
                    packages.add(alias.asname or "rakuda")
    return decorators, packages


def _is_package_attribute(node: ast.AST, packages: set[str]) -> bool:
    return (
        isinstance(node, ast.Attribute)
        and node.attr in _DECORATORS
        and isinstance(node.value, ast.Name)
        and node.value.id in packages
    )


def line_of_import(file: str, package: str) -> int | None:
    """The first line at which the file takes one of our decorators, or one that calls ours."""
    text = read_source(file) or ""
    tree = _parse(text) if "rakuda" in text or "@" in text else None
    if tree is None:
        return None
    decorators, packages = _our_names(tree)
    uses = [
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and _is_package_attribute(node, packages)
    ]
    uses += _decorator_lines(tree, _imported(tree, package))
    return min([*decorators.values(), *uses], default=None)


def _imported(tree: ast.Module, package: str) -> dict[str, Any]:
    """What the file's imports would give, as far as their modules are loaded already."""
    names: dict[str, Any] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                names[alias.asname or top] = sys.modules.get(alias.name if alias.asname else top)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                source = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                members = _members(sys.modules.get(source))
                for alias in node.names:
                    own = {alias.asname or alias.name: members.get(alias.name)}
                    names.update(members if alias.name == "*" else own)
    return names


def _members(module: object) -> dict[str, Any]:
    return vars(module) if type(module) is ModuleType else {}  # a lazy one is left asleep


def _value_of(node: ast.AST, namespace: dict[str, Any]) -> Any:
    """What a name, or a module's attribute, stands for."""
    if isinstance(node, ast.Attribute):
        return _members(_value_of(node.value, namespace)).get(node.attr)
    return namespace.get(node.id) if isinstance(node, ast.Name) else None


def decorator_lines_below(file: str, line: int, namespace: dict[str, Any]) -> list[int]:
    text = read_source(file) or ""
    if not any(each.lstrip().startswith("@") for each in text.split("\n")[line:]):
        return []
    tree = _parse(text)
    lines = [] if tree is None else _decorator_lines(tree, namespace)
    return [each for each in lines if each > line]


def decorated_in(tree: ast.Module, package: str) -> list[ast.FunctionDef | ast.ClassDef]:
    """What a module of this package decorates, in the order of its lines."""
    found = {node: line for line, node in _decorations(tree, _imported(tree, package))}
    return sorted(found, key=found.__getitem__)


def _decorator_lines(tree: ast.Module, namespace: dict[str, Any]) -> list[int]:
    return sorted(line for line, _ in _decorations(tree, namespace))


def _decorations(tree: ast.Module, namespace: dict[str, Any]) -> Iterator[tuple[int, Any]]:
    """Each line of our decorators, and of the user's own that call ours, with what is under it."""
    decorators, packages = _our_names(tree)
    for node in ast.walk(tree):
        for decorator in getattr(node, "decorator_list", ()):
            named = decorator.func if isinstance(decorator, ast.Call) else decorator
            if (
                getattr(named, "id", "") in decorators
                or _is_package_attribute(named, packages)
                or _calls_ours(_value_of(named, namespace))
            ):
                yield decorator.lineno, node


def _calls_ours(function: Any) -> bool:
    if type(function) is functools.partial:
        return _is_ours(function.func)
    if type(function) is not FunctionType:
        return False
    codes = [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    used = [function.__globals__.get(name) for code in codes for name in code.co_names]
    return any(map(_is_ours, [function, *used]))


def _is_ours(value: object) -> bool:
    return (
        type(value) is FunctionType
        and value.__name__ in _DECORATORS
        and is_own_file(value.__code__.co_filename)
    )


def files_outside_packages(folder: str, name: str) -> Iterator[tuple[str, str]]:
    """The dotted name and path of each Python file that the package's modules leave out.

    It is in a sub-folder that has no __init__.py, or beside a package of its own name.
    """
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError:  # such as a path in a zip file
        return
    for entry in entries:
        if entry.is_dir() and not os.path.exists(os.path.join(entry.path, "__init__.py")):
            yield from _python_files(entry.path, f"{name}.{entry.name}")
        elif entry.is_dir() and os.path.isfile(hidden := f"{entry.path}.py"):
            yield f"{name}.{entry.name}", hidden


def _python_files(top: str, name: str) -> Iterator[tuple[str, str]]:
    for folder, children, files in os.walk(top):
        base = os.path.basename(folder)
        if base.startswith(".") or base in ("__pycache__", "node_modules") or "pyvenv.cfg" in files:
            children.clear()
            continue
        children.sort()
        dotted = name + folder[len(top) :].replace(os.sep, ".")
        for file in sorted(files):
            if file.endswith(".py"):
                yield f"{dotted}.{file[:-3]}", os.path.join(folder, file)
