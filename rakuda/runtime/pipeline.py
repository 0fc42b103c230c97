"""A request's way through the middleware, and its end."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from time import perf_counter
from typing import TypeAlias
from wsgiref.types import StartResponse, WSGIEnvironment

from rakuda._webob import BaseResponse, swap_body
from rakuda.errors import HTTPError
from rakuda.events import RequestCompleted, RequestFailed, RequestReceived
from rakuda.problems import name_of
from rakuda.request import Handler, Middleware, Request
from rakuda.responses.base import ClosingBody, Response, close_body, is_stream, send
from rakuda.responses.headers import BODILESS, header_value
from rakuda.runtime.blame import blamed
from rakuda.runtime.context import Context
from rakuda.runtime.errors import ErrorRenderer, log_failure
from rakuda.runtime.results import adopt, spent_error
from rakuda.runtime.services import unwind

Endpoint: TypeAlias = Callable[[WSGIEnvironment, StartResponse, Sequence[str]], Iterable[bytes]]

REQUEST_EVENTS = (RequestReceived, RequestCompleted, RequestFailed)

_new = object.__new__
# What middleware sets on every answer, and so also belongs on one that replaces theirs.
_GENERAL_HEADER = re.compile(
    r"access-control-.*|vary|.*request-id|.*-policy|strict-transport-security|x-.*-options", re.I
)


def make_endpoint(context: Context, middleware: Sequence[Middleware], core: Handler) -> Endpoint:
    """`core`, which never raises, inside the middleware, with a Request made for it."""
    handler = core
    for each in reversed(middleware):
        handler = _layer(each, handler, context.failures)
    is_observed = context.shared.bus.wants(*REQUEST_EVENTS)
    if is_observed:
        handler = _announcing(handler, context)

    def endpoint(
        environ: WSGIEnvironment, start_response: StartResponse, segments: Sequence[str]
    ) -> Iterable[bytes]:
        request = _new(Request)
        request.environ = environ
        request._context = context
        request._segments = segments
        request._has_files = False  # quicker to read than the class default
        try:
            response = handler(request)
        except BaseException as error:  # such as KeyboardInterrupt
            _release(request, error, None)
            raise
        if is_observed or request._open_services or request._bodies or request._closers:
            return _end_and_send(request, response, context, start_response)
        return send(response, environ, start_response)

    return endpoint


def _layer(middleware: Middleware, call_next: Handler, failures: ErrorRenderer) -> Handler:
    # Calling an object looks its method up anew each time.
    call = middleware
    if not inspect.isroutine(middleware):
        call = middleware.__call__  # type: ignore[operator]

    def layer(request: Request) -> Response:
        try:
            response = call(request, call_next)
            if response is request._response and not response.conditional_response:
                return response
            if isinstance(response, BaseResponse):
                return adopt(request, response)
            if isinstance(response, HTTPError):
                raise response
            wrong = TypeError(
                f"The middleware {name_of(middleware)} returned {type(response).__name__}. "
                "Fix: return the Response that call_next(request) gives, or another."
            )
            raise blamed(wrong, "middleware", middleware)
        except BaseException as error:
            return failures.render(request, error)

    return layer


def _announcing(handler: Handler, context: Context) -> Handler:
    def announce(request: Request) -> Response:
        request._started = perf_counter()
        context.shared.bus.emit(RequestReceived, request)
        return handler(request)

    return announce


def _end_and_send(
    request: Request, response: Response, context: Context, start_response: StartResponse
) -> Iterable[bytes]:
    if is_stream(response):
        if spent := spent_error(request, response):
            _release_and_log(request, spent)
            response = _replace(request, response, spent, context)
            return _end_and_send(request, response, context, start_response)
        status = response.status_code

        def on_close(error: BaseException | None) -> None:
            def finish() -> None:
                # A client that leaves is no failure of the app, so only the services hear of it.
                seen = error or (None if body.is_whole else _broken_off(request, response))
                _report(request, context, status, _release_and_log(request, seen) or error)

            if request._after_stream is None:
                finish()
            else:
                request._after_stream(finish)

        body = _SentBody(response.app_iter, on_close)
        swap_body(response, body)
    else:
        failure = _release(request, request.exception, response.app_iter)
        if failure is not None:
            return _end_and_send(
                request, _replace(request, response, failure, context), context, start_response
            )
        _report(request, context, response.status_code, None)
    try:
        return send(response, request.environ, start_response)
    except BaseException:
        close_body(response.app_iter)
        raise


class _SentBody(ClosingBody):
    is_whole = False

    def close(self) -> None:
        if self._on_close is not None:
            self.is_whole = self.has_ended
        super().close()


def _broken_off(request: Request, response: Response) -> BaseException | None:
    """What the services of a stream see if it is closed before its end, unless that is normal."""
    if request.environ["REQUEST_METHOD"] == "HEAD" or response.status[:3] in BODILESS:
        return None
    if (header_value(response.headerlist, "content-type") or "").startswith("text/event-stream"):
        return None
    return ConnectionAbortedError("The response was broken off before its end.")


def _replace(
    request: Request, response: Response, failure: BaseException, context: Context
) -> Response:
    """The answer when a middleware's service fails to close, after all middleware has run."""
    close_body(response.app_iter)
    answer = context.failures.render(request, failure)
    _release_and_log(request, None, answer.app_iter)  # what an error handler opened
    present = {name.lower() for name, _ in answer.headerlist}
    answer.headerlist.extend(
        (name, value)
        for name, value in response.headerlist
        if _GENERAL_HEADER.fullmatch(name) and name.lower() not in present
    )
    return answer


def _release(request: Request, error: BaseException | None, keep: object) -> BaseException | None:
    """Close all that the request holds, but for the body `keep`. Gives a clean-up's failure."""
    bodies, request._bodies = request._bodies, ()
    _close_all(request, [partial(close_body, body) for body in bodies if body is not keep])
    failure = unwind(request, 0, error)
    closers, request._closers = request._closers, None
    _close_all(request, closers or ())
    return None if failure is error else failure


def _release_and_log(
    request: Request, error: BaseException | None, keep: object = None
) -> BaseException | None:
    failure = _release(request, error or request.exception, keep)
    if failure is not None:
        log_failure(request, "A service failed to close after %s %s was answered.", failure)
    return failure


def _close_all(request: Request, closers: Iterable[Callable[[], object]]) -> None:
    for close in closers:
        try:
            close()
        except Exception as error:
            log_failure(request, "Closing a file or stream of %s %s failed.", error)


def _report(request: Request, context: Context, status: int, error: BaseException | None) -> None:
    if request._started is None:
        return
    bus, duration = context.shared.bus, perf_counter() - request._started
    if status >= 500 or error is not None:
        bus.emit(RequestFailed, request, status, duration, error or request.exception)
    else:
        bus.emit(RequestCompleted, request, status, duration)
    if request._open_services or request._closers:  # a subscriber used a service
        request.exception = None
        _release_and_log(request, None)
