"""Follows calls into the project's own functions, and knows what rakuda's give."""

from __future__ import annotations

import ast
import functools
import hmac
import inspect
import json
import os
import sys
import uuid
from collections import defaultdict
from datetime import date, datetime
from types import FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

from msgspec.structs import replace

from rakuda._webob import BaseResponse
from rakuda.check.reader import facts as f
from rakuda.check.reader import members
from rakuda.check.reader import values as v
from rakuda.check.reader.expressions import Expressions
from rakuda.check.reader.source import Definition, Sources, stored_names
from rakuda.check.reader.statements import METHODS, Reading
from rakuda.check.reader.values import Value
from rakuda.errors import HTTPError
from rakuda.introspect.models import is_model
from rakuda.introspect.signatures import innermost
from rakuda.problems import is_own_file
from rakuda.request import Request
from rakuda.responses.base import Response

F = TypeVar("F", bound=f.Fact)

# These keep the work for one view bounded, whatever its helpers are like.
_MAX_DEPTH = 10
_MAX_DEPTH_OF_LITERALS = 3

RESPONSE = v.Instance(Response, True)
FROM_NEXT = v.Instance(Response, True, "call_next()")
_NONE = (None, "None")
_CLOCKS = (v.Known(date), v.Known(datetime))
_RESULTS: dict[object, Value] = {"Response": RESPONSE, Response: RESPONSE, "str": v.TEXT}
# By id, as what is called may be anything, with any idea of equality.
_PROBES = {id(hasattr), id(getattr)}
_NARROWING = {id(isinstance), id(type), id(callable)}
_HARMLESS = _PROBES | set(map(id, (isinstance, print, repr, str, type, id)))
_CHANGING = {"add", "append", "clear", "extend", "insert", "pop", "remove", "setdefault", "update"}


class Reader:
    """Reads each function once for each set of values that it is called with."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.facts: defaultdict[type, list[Any]] = defaultdict(list)
        self._bodies: dict[object, f.Body] = {}
        self._active: list[Definition] = []
        self._fields: dict[type, dict[str, Value]] = {}

    def all(self, kind: type[F]) -> list[F]:
        return self.facts[kind]

    def release(self) -> None:
        """Free what was read. It is full of cycles, which the collector would be slow to undo."""
        for body in self._bodies.values():
            body.facts.clear()
            body.returns.clear()
        self._bodies.clear()
        self.facts.clear()
        self.sources.release()

    def enter(self, target: Value, arguments: f.Arguments, methods: Value = None) -> f.Body | None:
        """The body of something that the app calls; None if it is not the project's."""
        return self._body(None, target, arguments, methods)

    def call(self, reading: Expressions, node: ast.Call) -> Value:
        target = reading.value(node.func)
        function = _function(target)
        if target is v.SETTING or function is os.getenv:
            reading.has_met_setting = True
            return v.SETTING
        arguments = _arguments(reading, node, is_kept=not _is_rakudas(function))
        if type(node.func) is ast.Attribute and node.func.attr in _CHANGING:
            reading.note_change(node.func.value)
        if body := self.follow(reading, node, target, arguments):
            reading.last_followed = node
            return self._result(body, function)
        if (cls := v.known_class(target)) and self.sources.of(members.member(cls, "__init__")):
            self.follow(reading, node, self.attribute(v.Instance(cls, True), "__init__"), arguments)
        if target is not None:
            reading.note(f.Called(reading.at(node), target, function, arguments))
        if target is v.CALL_NEXT:
            reading.is_after_next = True
            return FROM_NEXT
        if id(function) in _PROBES:
            reading.expected = tuple({*reading.expected, AttributeError})
        elif id(function) in _NARROWING and node.args and type(node.args[0]) is ast.Name:
            reading.names[node.args[0].id] = None
        if id(function) not in _HARMLESS:
            reading.hand_over(node, [*arguments.args, *dict(arguments.kwargs).values()])
        if name_in_sqlalchemy(function) in ("Session.get", "Session.get_one"):
            return _row(reading, node, arguments)
        return self._foreign_result(target, function, arguments)

    def follow(
        self, reading: Expressions, node: ast.expr | ast.stmt, target: Value, given: f.Arguments
    ) -> f.Body | None:
        at = reading.at(node)
        body = self._body(at, target, given, None)
        if body is None:
            return None
        if _is_generator(target):  # it runs later, as a stream does after its status is sent
            later = f.Spot(at.body, at.line, (*at.caught, HTTPError), True, True)
            reading.note(f.Followed(later, body, target, given))
            return body
        reading.note(f.Followed(at, body, target, given))
        reading.has_stopped = reading.has_stopped or body.stops
        reading.is_conditional |= body.may_raise
        reading.body.may_raise |= body.may_raise
        reading.is_after_next |= v.CALL_NEXT in body.given.values()
        return body

    def attribute(self, owner: Value, name: str) -> Value:
        if type(owner) is v.Known:
            return members.attribute_of_object(owner, name)
        if type(owner) is not v.Instance:
            return None
        return members.attribute_of_instance(owner, name) or self.fields(owner.cls).get(name)

    def fields(self, cls: type) -> dict[str, Value]:
        """What the `__init__` of one of the project's classes stores."""
        if cls not in self._fields:
            self._fields[cls] = found = {}
            owner, init = v.Instance(cls, True), members.member(cls, "__init__")
            body = self.enter(v.Known(init), f.Arguments((owner,), (), True, True))
            for fact in body.facts if body else ():
                if type(fact) is f.Stored and fact.owner == owner:
                    is_firm = type(fact.value) is v.Instance and fact.name not in found
                    found[fact.name] = fact.value if is_firm else None
        return self._fields[cls]

    def may_catch(self, manager: Value) -> bool:
        """Whether a context manager is the project's own, and so may translate exceptions."""
        if v.part_of(manager) == "generator":
            return True
        cls = v.class_of(manager)
        return cls is not None and self.sources.of(members.member(cls, "__exit__")) is not None

    def _body(
        self, at: f.Spot | None, target: Value, arguments: f.Arguments, methods: Value
    ) -> f.Body | None:
        outer: Reading | None = None
        if type(target) is v.Local:
            outer, definition = target.reading, target.definition
            function, source = target.reading.function, target.reading.source
        else:
            function, arguments = self._unwrapped(target, arguments)
            source = self.sources.of(function)
            definition = source and source.definition(function.__code__)
        if not definition or definition in self._active or len(self._active) >= _MAX_DEPTH:
            return None
        if len(self._active) >= _MAX_DEPTH_OF_LITERALS:
            arguments = _without_literals(arguments)
        key = target if outer else function, arguments, methods
        if key not in self._bodies:
            name = getattr(definition, "name", "<lambda>") if outer else function.__qualname__
            self._bodies[key] = body = f.Body(name, source.path, {}, at)
            reading = Reading(self, body, source, function)
            body.given.update(_bound(reading, definition, arguments, is_nested=outer is not None))
            if outer:
                nodes = definition.body if type(definition.body) is list else [definition.body]
                own = {*stored_names(nodes), *body.given}
                reading.locals, reading.expected = outer.locals | own, outer.expected
                reading.names = {n: each for n, each in outer.captured().items() if n not in own}
            reading.names.update(body.given)
            reading.names[METHODS] = methods
            self._active.append(definition)
            try:
                reading.read(definition)
                body.result = _better_result(reading, definition)
            finally:
                self._active.pop()
        return self._bodies[key]

    def _unwrapped(self, target: Value, arguments: f.Arguments) -> tuple[Any, f.Arguments]:
        """The function that a call runs, behind methods, partials and libraries' decorators."""
        args, kwargs = arguments.args, arguments.kwargs
        function = _function(target)
        if type(target) is v.Method:
            args = (target.owner, *args)
        for _ in range(_MAX_DEPTH):
            kind = type(function)
            if kind is FunctionType and (self.sources.of(function) or not vars(function)):
                break
            if kind is MethodType:
                function, args = function.__func__, (v.Known(function.__self__), *args)
            elif kind is functools.partial:
                args = (*map(_given, function.args), *args)
                kwargs = (*((n, _given(x)) for n, x in function.keywords.items()), *kwargs)
                function = function.func
            elif function is None or issubclass(kind, type | ModuleType):
                break
            elif (inner := inspect.getattr_static(function, "__wrapped__", None)) is not None:
                function = inner
            elif type(call := members.member(kind, "__call__")) is FunctionType:
                function, args = call, (v.Known(function), *args)
            else:
                break
        more = arguments.has_more_args, arguments.has_more_kwargs
        return function, f.Arguments(args, kwargs, *more)

    def _result(self, body: f.Body, function: Any) -> Value:
        if _is_generator(v.Known(function)):
            return v.Instance(object, part="generator")
        if function is not None and not self.sources.of(function):
            return None  # a library's decorator may give anything
        if body.result is None and function and function.__annotations__.get("return", 0) in _NONE:
            return v.NO_RESULT
        return body.result

    def _foreign_result(self, target: Value, function: Any, arguments: f.Arguments) -> Value:
        if function is dict and not (arguments.args or arguments.has_more_args):
            return v.Entries(arguments.kwargs, arguments.has_more_kwargs)
        if cls := v.known_class(target):
            has_maker = type(members.member(type(cls), "__call__")) is FunctionType
            is_plain = not has_maker and not self.sources.of(cls.__new__)
            return v.Instance(cls, True) if is_plain and cls not in (type, super) else None
        if function is hmac.compare_digest:
            return v.BOOL
        if function is uuid.uuid4:
            return v.Instance(uuid.UUID)
        if function is json.dumps:
            return v.JSON_TEXT
        if self.sources.of(function) and function.__code__.co_flags & inspect.CO_COROUTINE:
            return v.COROUTINE
        if _is_url_maker(function) and len(names := v.texts(arguments.get(0))) == 1:
            return v.link_to(names[0])
        if function is Request.service:
            key = v.known_class(arguments.get(0))
            return None if key is None else members.of_type(key)
        if type(target) is v.Method:
            if target.name in ("now", "utcnow", "today") and target.owner in _CLOCKS:
                return members.of_type(v.known_class(target.owner))
            if target.name == "with_traceback":
                return target.owner
            if target.name in ("set_cookie", "delete_cookie") and v.is_a(
                target.owner, BaseResponse
            ):
                return v.NONE
            if target.name == "get" and v.class_of(target.owner) is dict:
                is_open = len(arguments.args) == 1 and arguments.args[0] in _ANY_KEY
                return v.Instance(object, is_lookup=True) if is_open else None
        if _is_rakudas(function):
            returns = function.__annotations__.get("return")
            is_response = isinstance(returns, type) and issubclass(returns, BaseResponse)
            return RESPONSE if is_response else _RESULTS.get(returns)
        if function is not None and function is getattr(
            sys.modules.get("sqlite3"), "connect", None
        ):
            is_unchecked = "check_same_thread" in dict(arguments.kwargs)
            return None if is_unchecked else v.Instance(object, part="sqlite3.connect")
        return None


_ANY_KEY = (v.Instance(int), v.Instance(str))


def name_in_sqlalchemy(function: Any) -> str:
    """The qualified name, if it is one of SQLAlchemy's functions."""
    is_its = type(function) is FunctionType and str(function.__module__).startswith("sqlalchemy.")
    return function.__qualname__ if is_its else ""


def _row(reading: Expressions, node: ast.Call, arguments: f.Arguments) -> Value:
    """What a session finds by a primary key."""
    cls = v.known_class(arguments.get(0))
    if cls is None or not members.is_row(cls):
        return None
    match node:
        case ast.Call(ast.Attribute(_, "get"), [_, ast.Name(key)]) if key in reading.body.given:
            is_chosen = reading.body.caller is None and arguments.get(1) in _ANY_KEY
            return v.Instance(cls, is_lookup=is_chosen)
    return v.Instance(cls)


def _better_result(reading: Reading, definition: Definition) -> Value:
    """What a helper gives, by its annotation where its returns do not tell."""
    body, returns = reading.body, getattr(definition, "returns", None)
    if body.caller is None or returns is None:
        return body.result
    is_optional = type(returns) is ast.BinOp and getattr(returns.right, "value", 0) is None
    value = reading.declared(returns)
    if is_optional and type(value) is v.Instance and not issubclass(value.cls, BaseResponse):
        is_lookup = any(each in _ANY_KEY for each in body.given.values())
        return v.Instance(value.cls, is_lookup=is_lookup)
    is_some_list = type(body.result) in (v.Known, v.Instance) and v.is_a(body.result, list)
    if type(value) is v.Items and (is_some_list or body.result == v.Items(list, (None,), True)):
        return value
    return body.result or (None if is_optional else value)


def _function(target: Value) -> Any:
    if type(target) is v.Method:
        return target.function
    return target.obj if type(target) is v.Known else None


def _is_url_maker(function: Any) -> bool:
    return function is Request.url_for or function is Request.absolute_url_for


def _is_rakudas(function: Any) -> bool:
    return type(function) is FunctionType and is_own_file(function.__code__.co_filename)


def _is_generator(target: Value) -> bool:
    if type(target) is v.Local:
        return any(type(each) in (ast.Yield, ast.YieldFrom) for each in ast.walk(target.definition))
    function = _function(target)
    if type(function) is not FunctionType:
        return False
    inner = innermost(function) if vars(function) else function
    return type(inner) is FunctionType and bool(inner.__code__.co_flags & inspect.CO_GENERATOR)


def _given(obj: object) -> Value:
    is_literal = obj is None or type(obj) in (bool, int, str)
    return v.Constant(obj) if is_literal else v.Known(obj)


def _arguments(reading: Expressions, node: ast.Call, is_kept: bool) -> f.Arguments:
    """`is_kept` if the function may change a dict or list that it is given."""
    read = reading.value if is_kept else reading.peek
    args: list[Value] = []
    kwargs: dict[str, Value] = {}
    has_more_args = has_more_kwargs = False
    for each in node.args:
        value = read(each.value if type(each) is ast.Starred else each)
        if type(each) is ast.Starred and type(value) is v.Items and value.cls is tuple:
            args += () if has_more_args else value.items
        elif type(each) is ast.Starred:
            has_more_args = True
        elif not has_more_args:
            args.append(value)
    for keyword in node.keywords:
        if keyword.arg is None:
            more: dict[str, Value] = {}
            has_more_kwargs = reading.spread(keyword.value, more) or has_more_kwargs
            kwargs |= more
        else:
            kwargs[keyword.arg] = read(keyword.value)
    return f.Arguments(tuple(args), tuple(kwargs.items()), has_more_args, has_more_kwargs)


def _without_literals(arguments: f.Arguments) -> f.Arguments:
    def kept(value: Value) -> Value:
        is_flag = type(value) is v.Constant and (value.value is None or type(value.value) is bool)
        return value if is_flag or type(value) in (v.Instance, v.Known) else None

    kwargs = tuple([(name, kept(value)) for name, value in arguments.kwargs])
    more = arguments.has_more_args, arguments.has_more_kwargs
    return f.Arguments(tuple(map(kept, arguments.args)), kwargs, *more)


def _bound(
    reading: Reading, definition: Definition, arguments: f.Arguments, is_nested: bool
) -> dict[str, Value]:
    """The value of each parameter."""
    declared, args, kwargs = definition.args, arguments.args, dict(arguments.kwargs)
    positional = declared.posonlyargs + declared.args
    defaults = [None] * (len(positional) - len(declared.defaults)) + declared.defaults
    is_complete = not (arguments.has_more_args or arguments.has_more_kwargs)
    bound: dict[str, Value] = {}
    for position, (parameter, default) in enumerate(
        zip(positional + declared.kwonlyargs, defaults + declared.kw_defaults, strict=True)
    ):
        name = parameter.arg
        if position < min(len(args), len(positional)):
            value = args[position] or (v.GIVEN if default else None)
        elif name in kwargs and position >= len(declared.posonlyargs):
            value = kwargs.pop(name) or (v.GIVEN if default else None)
        elif default is not None and is_complete and not is_nested:
            value = _default(reading.function, name, position - len(positional))
        else:
            value = None
        if value is v.INPUT:
            value = _input(reading, parameter.annotation) or (v.GIVEN if default else None)
            if type(value) is v.Instance and getattr(default, "value", 0) is None:
                value = value if value is v.GIVEN else replace(value, optional_input=name)
        elif value is None or value is v.GIVEN:
            value = _declared(reading, parameter.annotation) or value
        bound[name] = value
    if declared.vararg:
        rest = v.Items(tuple, args[len(positional) :])
        bound[declared.vararg.arg] = None if arguments.has_more_args else rest
    if declared.kwarg:
        bound[declared.kwarg.arg] = v.Entries(tuple(kwargs.items()), arguments.has_more_kwargs)
    for name in bound.keys() & reading.function.__code__.co_cellvars:
        bound[name] = v.shared(bound[name])
    return bound


def _declared(reading: Reading, annotation: ast.expr | None) -> Value:
    value = reading.declared(annotation)
    return v.Instance(list) if type(value) is v.Items else value  # as a sequence may stand for one


def _input(reading: Reading, annotation: ast.expr | None) -> Value:
    value = _declared(reading, annotation)
    if annotation and type(value) is v.Instance and (value.cls is dict or is_model(value.cls)):
        is_optional = any(type(each) is ast.BinOp for each in ast.walk(annotation))
        is_typed_dict = dict in value.cls.__mro__[1:]
        return v.Instance(value.cls, not (is_optional or is_typed_dict))
    return value


def _default(function: FunctionType, name: str, from_end: int) -> Value:
    if from_end < 0:
        return _given((function.__defaults__ or ())[from_end])
    return _given((function.__kwdefaults__ or {})[name])
