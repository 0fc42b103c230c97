"""The decorators. Each returns its function unchanged, and has no effect until a scan."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, Unpack, overload

from rakuda._webob import BaseResponse
from rakuda.config.actions import (
    ErrorHandlerAction,
    FunctionAction,
    Options,
    RouteAction,
    ServiceAction,
    SubscriberAction,
    UseAction,
)
from rakuda.config.options import InGroup, Overriding, RouteOptions, UseOptions
from rakuda.config.scan.ledger import decorating_line, expect_use, record
from rakuda.config.values import legible, legible_options
from rakuda.events import Event
from rakuda.problems import caller_frame
from rakuda.request import Handler, Request
from rakuda.tree import Lifetime

F = TypeVar("F", bound=Callable[..., Any])
M = TypeVar("M", bound=Callable[[Request, Handler], BaseResponse])


class _UseOptions(UseOptions, InGroup, total=False):
    pass


class _HandlerOptions(InGroup, Overriding, total=False):
    pass


class _ServiceOptions(Overriding, total=False):
    type: Callable[..., Any]
    lifetime: Lifetime


def route(pattern: str, **options: Unpack[RouteOptions]) -> Callable[[F], F]:
    """Declare a view for `[METHOD ]path`."""
    return _needing_argument(RouteAction, options, pattern)


@overload
def use(middleware: M, /) -> M: ...
@overload
def use(**options: Unpack[_UseOptions]) -> Callable[[M], M]: ...
def use(middleware: Any = None, /, **options: Any) -> Any:
    """Declare middleware on the group that scans this module, or on the one named by `group`."""
    decorate = _decorator(UseAction, options)
    return decorate if middleware is None else decorate(middleware)


@overload
def service(factory: F, /) -> F: ...
@overload
def service(**options: Unpack[_ServiceOptions]) -> Callable[[F], F]: ...
def service(factory: Any = None, /, **options: Any) -> Any:
    """Declare a class, or a function, that makes a service.

    Its key is `type`, or else the class or the function's return annotation.
    """
    decorate = _decorator(ServiceAction, options, options.pop("type", None))
    return decorate if factory is None else decorate(factory)


def error_handler(
    exc_type: type[Exception], **options: Unpack[_HandlerOptions]
) -> Callable[[F], F]:
    """Declare `fn(request, exc)` as the answer to exceptions of this class."""
    return _needing_argument(ErrorHandlerAction, options, exc_type)


def subscriber(event_type: type[Event]) -> Callable[[F], F]:
    """Declare `fn(event)` for the events of this class."""
    return _needing_argument(SubscriberAction, {}, event_type)


def _decorator(
    kind: Callable[..., FunctionAction], options: Options, *arguments: object
) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        caller, target = caller_frame(), legible(function)
        unapplied.pop(token, None)
        record(kind(decorating_line(target, caller), options, target, *arguments), caller)
        return function

    options, arguments, token = legible_options(options), legible(arguments), object()
    unapplied = expect_use(token, caller_frame())
    return decorate


def _needing_argument(
    kind: Callable[..., FunctionAction], options: Options, argument: Any
) -> Callable[[F], F]:
    if callable(argument) and (kind is RouteAction or not isinstance(argument, type)):
        # Written with no parentheses. The commit says so.
        function: Callable[[F], F] = _decorator(kind, options, None)(argument)
        return function
    return _decorator(kind, options, argument)
