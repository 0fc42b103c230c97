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
from rakuda.config.options import InGroup, Overriding, RouteOptions, ServiceOptions, UseOptions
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


class GroupAndOverride(InGroup, Overriding, total=False):
    pass


class _ServiceOptions(ServiceOptions, total=False):
    type: Callable[..., Any]
    lifetime: Lifetime


def route(pattern: str, **options: Unpack[RouteOptions]) -> Callable[[F], F]:
    """Declare a view. It is served once `config.scan()` has found its module.

        @route("GET /users/{id:int}", errors=[NotFound])
        def user(id: int, db: Database) -> User: ...

    The view is a function or a method, and is returned unchanged. Put this decorator above others.

    Args:
        pattern: `[METHOD ]path`, with `{name}`, `{id:int}`, `{id:uuid}` or a final `{rest...}`.
            Any but the last kind may have text around it, as in `{id:int}.csv`.
        method: One method or a list, if the pattern names none. The default is GET.
        name: The name for `url_for`; by default the view's.
        group: The name of the group to join, which must lie within the one that scans the module.
        status: The status of a success, from 200 to 599.
        response_model: What is sent and documented, in place of the return annotation.
        errors: The `HTTPError` classes that the view may raise. Any other gives a 500.
        middleware: Runs inside that of the groups, the outermost first.
        auth: True requires an identity. False makes the route public within a guarded group.
        scopes: The identity must have all of these.
        roles: The identity must have one of these.
        services: Made after the guards and before the view, and not passed to it.
        max_body: The largest request body, in bytes. A larger one gets a 413.
        max_fields: The most fields of a form; by default 1,000.
        max_files: The most files of a form; by default 100.
        validate_output: Also check the result's values against the return annotation.
        allow_overlap: Accept that a request may match this route and one that is no more specific.
        override: Replace another route that takes the same requests or has the same `name`.
        summary: For OpenAPI; by default the first paragraph of the view's docstring.
        description: For OpenAPI; by default the rest of the docstring.
        operation_id: The operation's name in OpenAPI, and so in generated clients.
        tags: For OpenAPI, added to those of the groups.
        deprecated: Mark the route so in OpenAPI.
        hidden: Leave the route out of OpenAPI.
    """
    return _needing_argument(RouteAction, options, pattern)


@overload
def use(middleware: M, /) -> M: ...
@overload
def use(**options: Unpack[_UseOptions]) -> Callable[[M], M]: ...
def use(middleware: Any = None, /, **options: Any) -> Any:
    """Declare middleware. It runs once `config.scan()` has found its module.

        @use(after=RequestId)
        def stamp(request: Request, call_next: Handler) -> Response:
            return call_next(request)

    Args:
        middleware: The function. With no options, write `@use` without parentheses.
        before: Middleware, its class or a list of them, that this one runs outside of.
        after: Likewise, those that this one runs inside of.
        group: The name of the group to join; by default the one that scans the module.
    """
    decorate = _decorator(UseAction, options)
    return decorate if middleware is None else decorate(middleware)


@overload
def service(factory: F, /) -> F: ...
@overload
def service(**options: Unpack[_ServiceOptions]) -> Callable[[F], F]: ...
def service(factory: Any = None, /, **options: Any) -> Any:
    """Declare a class or function that makes a service, once `config.scan()` has found it.

        @service
        def session(engine: Engine) -> Iterator[Session]:
            with Session(engine) as session, session.begin():
                yield session

    A parameter with the service's type then receives it. What follows `yield` is the clean-up.
    The factory may take inputs: from the path by name, or with `Query()`, `Header()` or `Cookie()`.

    Args:
        factory: The class or function. With no options, write `@service` without parentheses.
        type: The type that asks for it; by default the class, or the return annotation.
        lifetime: "request" (the default) makes one for each request that needs it, "app" just one.
        errors: The `HTTPError` classes that it may raise, for OpenAPI.
        override: Replace another service of the same type.
    """
    decorate = _decorator(ServiceAction, options, options.pop("type", None))
    return decorate if factory is None else decorate(factory)


def error_handler(
    exc_type: type[Exception], **options: Unpack[GroupAndOverride]
) -> Callable[[F], F]:
    """Declare `fn(request, exc)` as the answer to an exception, once `config.scan()` has found it.

        @error_handler(KeyError)
        def unknown(request: Request, exc: KeyError) -> HTTPError:
            return NotFound()

    Args:
        exc_type: The class of the exceptions, which includes its subclasses.
        group: The name of the group that it serves; by default the one that scans the module.
        override: Replace that group's other handler for the same class.
    """
    return _needing_argument(ErrorHandlerAction, options, exc_type)


def subscriber(event_type: type[Event]) -> Callable[[F], F]:
    """Declare `fn(event)` for the whole app's events, once `config.scan()` has found it.

        @subscriber(RequestCompleted)
        def count(event: RequestCompleted) -> None: ...

    Args:
        event_type: A class from `rakuda.events`, which includes its subclasses.
    """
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
