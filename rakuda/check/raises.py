"""Reads a view's source for the HTTP errors that it raises. Nothing of it is run."""

from __future__ import annotations

import ast
import builtins
import inspect
import linecache
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.util import resolve_name
from types import FunctionType, ModuleType
from typing import Any, TypeAlias

from rakuda.errors import HTTPError
from rakuda.introspect.annotations import is_subclass
from rakuda.introspect.signatures import innermost
from rakuda.problems import Location

Raised: TypeAlias = tuple[int, type[HTTPError]]  # with its line


def raised_errors(view: Callable[..., Any]) -> list[tuple[Location, type[HTTPError]]]:
    """The errors that a `raise` in the view itself lets out; none if it has no source."""
    function = innermost(view)
    if not isinstance(function, FunctionType):
        return []
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    definition = _definitions(source).get((code.co_firstlineno, code.co_name))
    if definition is None:
        return []
    found = _Reader(function, definition).escaping(definition.body)
    return [(Location(code.co_filename, line), cls) for line, cls in dict.fromkeys(found)]


@lru_cache(maxsize=64)
def _definitions(source: str) -> dict[tuple[int, str], ast.FunctionDef]:
    try:
        module = ast.parse(source)
    except (SyntaxError, ValueError):  # the file has changed since it was imported
        return {}
    return {
        (min([node.lineno, *(each.lineno for each in node.decorator_list)]), node.name): node
        for node in ast.walk(module)
        if isinstance(node, ast.FunctionDef)
    }


class _Reader:
    def __init__(self, function: FunctionType, definition: ast.FunctionDef) -> None:
        self._names: dict[str, object] = {**vars(builtins), **function.__globals__}
        code = function.__code__
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                self._names[name] = cell.cell_contents
        self._names.update(dict.fromkeys((*code.co_varnames, *code.co_cellvars)))
        self._assigned: dict[str, list[ast.expr]] = {}
        self._helpers: dict[str, ast.FunctionDef] = {}
        package = function.__globals__.get("__package__")
        for node in ast.walk(definition):
            self._note_binding(node, package)
        self._helpers.pop(definition.name, None)

    def _note_binding(self, node: ast.AST, package: str | None) -> None:
        match node:
            case (
                ast.Assign(targets=[ast.Name(name)], value=value)
                | ast.NamedExpr(target=ast.Name(name), value=value)
                | ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value)
            ):
                self._assigned.setdefault(name, []).append(value)
            case ast.FunctionDef(name=name) if not _is_generator(node):
                self._helpers[name] = node
            case ast.ImportFrom(module=module, names=aliases, level=level):
                with suppress(ImportError):
                    loaded = sys.modules.get(resolve_name("." * level + (module or ""), package))
                    for alias in aliases:
                        self._names[alias.asname or alias.name] = _attribute(loaded, alias.name)
            case ast.Import(names=aliases):
                for alias in aliases:
                    name = alias.name if alias.asname else alias.name.partition(".")[0]
                    self._names[alias.asname or name] = sys.modules.get(name)

    def escaping(self, nodes: list[ast.stmt]) -> list[Raised]:
        return [raised for node in nodes for raised in self._escaping(node)]

    def _escaping(self, node: ast.AST) -> Iterator[Raised]:
        match node:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.Lambda() | ast.ClassDef():
                return  # runs only where it is called
            case ast.Try() | ast.TryStar():
                yield from self._through_try(node)
                return
            case ast.With(items=items, body=body):
                silenced = tuple(cls for item in items for cls in self._suppressed(item))
                yield from (
                    each for each in self.escaping(body) if not issubclass(each[1], silenced)
                )
                return
            case ast.Raise(exc=ast.expr() as value):
                yield from ((node.lineno, cls) for cls in self._errors(value, frozenset()))
            case ast.Call(func=ast.Name(name)) if name in self._helpers:
                helper = self._helpers.pop(name)  # as it may call itself
                found = self.escaping(helper.body)
                self._helpers[name] = helper
                yield from found
        for child in ast.iter_child_nodes(node):
            yield from self._escaping(child)

    def _through_try(self, node: ast.Try | ast.TryStar) -> Iterator[Raised]:
        for raised in self.escaping(node.body):
            handlers = (h for h in node.handlers if issubclass(raised[1], self._caught(h.type)))
            handler = next(handlers, None)
            if handler is None or _raises_again(handler):
                yield raised
        for block in (*(handler.body for handler in node.handlers), node.orelse, node.finalbody):
            yield from self.escaping(block)

    def _caught(self, expression: ast.expr | None) -> tuple[type, ...]:
        if isinstance(expression, ast.Tuple):
            return tuple(cls for item in expression.elts for cls in self._caught(item))
        value = None if expression is None else self._value(expression)
        values = value if isinstance(value, tuple) else (value,)
        # What cannot be told may catch anything, and a false warning would fail a build.
        return tuple(each if isinstance(each, type) else BaseException for each in values)

    def _suppressed(self, item: ast.withitem) -> Iterator[type]:
        call = item.context_expr
        if isinstance(call, ast.Call) and self._value(call.func) is suppress:
            for argument in call.args:
                yield from self._caught(argument)

    def _errors(self, expression: ast.expr, seen: frozenset[str]) -> Iterator[type[HTTPError]]:
        """The classes of error that an expression can be, or be an instance of."""
        match expression:
            case ast.IfExp(body=one, orelse=other):
                yield from self._errors(one, seen)
                yield from self._errors(other, seen)
            case ast.BoolOp(values=values):
                for each in values:
                    yield from self._errors(each, seen)
            case ast.Call(func=ast.Attribute(value=error, attr="with_traceback")):
                yield from self._errors(error, seen)
            case ast.Name(name) if name in self._assigned and name not in seen:
                for assigned in self._assigned[name]:
                    yield from self._errors(assigned, seen | {name})
            case ast.Call(func=ast.Attribute(value=owner) as maker) if isinstance(
                self._value(maker), classmethod
            ):
                yield from self._errors(owner, seen)
            case ast.Call(func=maker):
                yield from self._errors(maker, seen)
            case _:
                value = self._value(expression)
                # Not isinstance, which would wake a lazy proxy.
                cls: Any = value if issubclass(type(value), type) else type(value)
                if is_subclass(cls, HTTPError):
                    yield cls

    def _value(self, expression: ast.expr) -> object:
        if isinstance(expression, ast.Name):
            return self._names.get(expression.id)
        if isinstance(expression, ast.Attribute):
            return _attribute(self._value(expression.value), expression.attr)
        return None


def _attribute(owner: object, name: str) -> object:
    is_namespace = issubclass(type(owner), ModuleType | type)
    return inspect.getattr_static(owner, name, None) if is_namespace else None


def _is_generator(definition: ast.FunctionDef) -> bool:
    """A stream's generator runs after the status has been sent."""
    return any(isinstance(node, ast.Yield | ast.YieldFrom) for node in ast.walk(definition))


def _raises_again(handler: ast.ExceptHandler) -> bool:
    return any(
        node.exc is None or (isinstance(node.exc, ast.Name) and node.exc.id == handler.name)
        for node in ast.walk(handler)
        if isinstance(node, ast.Raise)
    )
