"""Turns an exception into a Response: through the error handlers, or as an RFC 9457 document."""

from __future__ import annotations

import threading
import typing
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Never, NoReturn, get_origin

import msgspec

from rakuda._webob import BaseResponse, HTTPException
from rakuda.binding.output.encoders import json_encoder
from rakuda.errors import HTTPError, InternalServerError, ValidationFailed, header_list
from rakuda.introspect.annotations import is_subclass, take_apart, union_members, union_of
from rakuda.introspect.signatures import EMPTY, read_signature
from rakuda.problems import Mistake, name_of
from rakuda.request import Request
from rakuda.request.log import printable
from rakuda.responses.base import Response
from rakuda.responses.encoding import encode_json
from rakuda.responses.simple import JSON, with_body
from rakuda.runtime.blame import blame_view, blamed
from rakuda.runtime.guards import challenges
from rakuda.runtime.results import adopt
from rakuda.runtime.services import mark_failed
from rakuda.runtime.webob_errors import from_webob
from rakuda.tree import Authenticator, ErrorHandlers

_BODY_HEADERS = ("content-type", "content-length")
# Under `rakuda serve --dev`, a list that gets each failure as (request, error, is_crash).
FAILURES_KEY = "rakuda.failures"


class ErrorRenderer:
    """How the routes under one set of error handlers answer an exception."""

    def __init__(self, handlers: ErrorHandlers, authenticator: Authenticator | None) -> None:
        self._handlers = handlers
        self._authenticator = authenticator
        self._encoders = {id(fn): model_encoder(fn) for table in handlers for fn in table.values()}

    def render(
        self, request: Request, error: BaseException, stand_in: HTTPError | None = None
    ) -> Response:
        """The answer to `error`. A `stand_in` is shown in its place, and nothing is logged."""
        # On the main thread this may be a signal, or a test runner's way out.
        if (
            not isinstance(error, Exception)
            and threading.current_thread() is threading.main_thread()
        ):
            raise error
        request.exception = error
        if FAILURES_KEY in request.environ:
            is_crash = stand_in is not None or not isinstance(error, HTTPError | HTTPException)
            request.environ[FAILURES_KEY].append((request, error, is_crash))
        shown: BaseException = error if stand_in is None else stand_in
        try:
            if isinstance(shown, HTTPException):
                response = shown.wsgi_response
                if response.status_code < 400:
                    return adopt(request, response)
                shown = from_webob(response)
            answer = self._handle(request, shown)
        except Exception as failure:
            mark_failed(request)
            if FAILURES_KEY in request.environ:
                request.environ[FAILURES_KEY].append((request, failure, True))
            log_failure(request, "Could not answer %s %s after this exception.", error)
            log_failure(request, "The error handling for %s %s failed.", failure)
            answer = problem_response(InternalServerError())
        else:
            if not isinstance(shown, HTTPError) and (
                answer.status >= "500" or not self._expects(type(shown))
            ):
                log_failure(request, "%s %s failed.", error)
        if self._authenticator and answer.status.startswith("401"):
            answer.headers.setdefault("WWW-Authenticate", challenges(self._authenticator, request))
        request._response = answer
        return answer

    def _handle(self, request: Request, error: BaseException) -> Response:
        handler = find_handler(type(error), self._handlers)
        if handler is None:
            if isinstance(error, HTTPError):
                return problem_response(error)
            return self._handle(request, InternalServerError())
        result = self._call(handler, request, error)
        if isinstance(result, HTTPError):
            reshape = find_handler(HTTPError, self._handlers)
            if reshape is not None and reshape is not handler:
                result = self._call(reshape, request, result)
        return problem_response(result) if isinstance(result, HTTPError) else result

    def _expects(self, cls: type[BaseException]) -> bool:
        """Whether a handler names the class. One that takes everything may be hiding a crash."""
        for table in self._handlers:
            for base in cls.__mro__:
                if base in table:
                    return base is not Exception
        return False

    def _call(
        self, handler: Callable[..., Any], request: Request, error: BaseException
    ) -> Response | HTTPError:
        headers = header_list(error.headers) if isinstance(error, HTTPError) else []
        try:
            result = handler(request, error)
            if isinstance(result, BaseResponse):
                response = adopt(request, result)
                _add_missing(response.headerlist, headers)
                return response
        except HTTPError as raised:
            result = raised
        except HTTPException as raised:
            if raised.wsgi_response.status_code < 400:
                return adopt(request, raised.wsgi_response)
            result = from_webob(raised.wsgi_response)
        if isinstance(result, HTTPError):
            return result if result is error or not headers else _with_headers(result, headers)
        encode = self._encoders[id(handler)]
        if encode is None or result is None:
            wrong = TypeError(
                f"The error handler {name_of(handler)} returned {type(result).__name__}. Fix: "
                "return a Response or an HTTPError, or annotate the model that it returns."
            )
            raise blamed(wrong, "error handler", handler)
        status = error.status if isinstance(error, HTTPError) else 500
        return with_body(encode(result), JSON, status, headers)


def find_handler(cls: type[BaseException], handlers: ErrorHandlers) -> Callable[..., Any] | None:
    """The nearest group's, and there the most specific class's."""
    is_http = issubclass(cls, HTTPError)
    for table in handlers:
        for base in cls.__mro__:
            if base in table and issubclass(base, HTTPError) == is_http:
                return table[base]
    return None


def model_encoder(handler: Callable[..., Any]) -> Callable[[Any], bytes] | None:
    """The encoder of the models that an error handler says it returns. Raises Mistake."""
    returns = read_signature(handler, "error handler").returns
    cores = [take_apart(member).core for member in union_members(returns)]
    models = [
        core
        for core in cores
        if core not in (EMPTY, Any, object, type(None), NoReturn, Never)
        and not is_subclass(get_origin(core) or core, BaseResponse)
        and not is_subclass(core, BaseException)
    ]
    if str in models or bytes in models:
        raise Mistake(
            "text and bytes are no model.", "return responses.text(...) or responses.html(...)."
        )
    return json_encoder(union_of(models)) if models else None


def log_failure(request: Request, message: str, error: BaseException) -> None:
    blame_view(request, error)
    if request._monitor is not None:
        request._monitor.crash(error)
    request.log.error(message, printable(request.method), request.path, exc_info=error)


def _add_missing(headers: list[tuple[str, str]], kept: list[tuple[str, str]]) -> None:
    """Keep such headers as Allow and Retry-After when a handler replaces the error."""
    present = {name.lower() for name, _ in headers}.union(_BODY_HEADERS) - {"set-cookie"}
    headers.extend(
        [item for item in kept if item[0].lower() not in present and item not in headers]
    )


def _with_headers(error: HTTPError, kept: list[tuple[str, str]]) -> HTTPError:
    copy = type(error).__new__(type(error), *error.args)  # the handler's may be a constant
    vars(copy).update(vars(error))
    copy.headers = headers = header_list(error.headers)
    _add_missing(headers, kept)
    return copy


PROBLEM_JSON = "application/problem+json"


def problem_response(error: HTTPError) -> Response:
    document: dict[str, Any] = {"title": error.title, "status": error.status, "code": error.code}
    if error.detail is not None:
        document["detail"] = error.detail
    if error._detail_names:
        cls: Any = type(error)
        document["details"] = {
            name: msgspec.Raw(encode(getattr(error, name))) for name, encode in detail_encoders(cls)
        }
    if isinstance(error, ValidationFailed) and error.errors:
        document["errors"] = [
            {"in": each.source, "field": each.field, "message": each.message}
            for each in error.errors
        ]
    return with_body(encode_json(document), PROBLEM_JSON, error.status, error.headers)


@lru_cache(maxsize=1024)
def detail_encoders(cls: Any) -> list[tuple[str, Callable[[Any], bytes]]]:
    """For each detail of an error class, an encoder of its declared fields. Raises Mistake."""
    if not cls._detail_names:
        return []
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except Exception as error:
        raise Mistake(
            f"The error {cls.__name__} has an annotation that cannot be resolved: {error}.",
            "define or import the name at the module's top level, and not under TYPE_CHECKING.",
        ) from None
    encoders = []
    for name in cls._detail_names:
        try:
            encoders.append((name, json_encoder(hints[name])))
        except Mistake as mistake:
            message = f'The detail "{name}" of {cls.__name__} cannot be encoded: {mistake.message}'
            raise Mistake(message, mistake.fix) from None
    return encoders
