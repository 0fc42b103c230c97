"""The Response class, and how one is sent."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from inspect import GEN_CLOSED, getgeneratorstate, isgenerator
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from rakuda._webob import BaseResponse
from rakuda.errors import HTTPError, header_list, status_line
from rakuda.responses.headers import (
    BODILESS,
    bodiless_headers,
    body_length,
    header_value,
    safe_headers,
    safe_status,
    without_body_headers,
)
from rakuda.responses.ranges import (
    Version,
    check_preconditions,
    client_is_current,
    content_range,
    parse_date,
    requested_ranges,
)
from rakuda.responses.setters import SafeResponse

_new = object.__new__


class Response(SafeResponse):
    """An answer with a status, headers and a body. It is WebOb's, with plain text as its type.

        return Response("Gone for good.", status=410, headers={"Cache-Control": "max-age=60"})

    A view may also take a parameter of this type, to set the status, headers and cookies
    of the value that it returns. `rakuda.responses` builds the usual kinds.

    Args:
        body: Text or bytes. Pass `json=` instead for JSON, or `app_iter=` for chunks of bytes.
        status: A number, or a line such as "410 Gone". Later, set `status_code`.
        headerlist: All the headers, as pairs, in place of the default ones.
        content_type: Its media type. Text is encoded in the charset that it names, or as UTF-8.
        headers: A mapping or pairs, added to the type and length. Later, change `headers`.
        conditional_response: Answer 304, 206 or 412 from its `etag` and `last_modified`.
    """

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        response = self
        if self.conditional_response:
            try:
                response = conditional(self, environ)
            except HTTPError as error:
                response = Response(status=status_line(error.status))
                response.headerlist.extend(header_list(error.headers))
        body = send(response, environ, start_response)
        if environ["REQUEST_METHOD"] == "HEAD":
            close_body(body)
            return []
        return body


class PassiveBody:
    """A body, such as an open file, that runs none of the user's code while it is sent.

    The request therefore ends before it is sent, and not when it is closed.
    """

    def __iter__(self) -> Iterator[bytes]:
        raise NotImplementedError

    def for_server(self, environ: WSGIEnvironment) -> Iterable[bytes]:
        """What to hand to the server, which may have a quicker way to send it."""
        return self


class ClosingBody:
    """A stream with something to do when it closes, which happens once.

    `on_close` is given the exception that broke the stream, or None.
    """

    has_ended = False

    def __init__(
        self, chunks: Iterable[bytes], on_close: Callable[[BaseException | None], object]
    ) -> None:
        self._chunks = chunks
        self._iterator: Iterator[bytes] | None = None
        self._on_close: Callable[[BaseException | None], object] | None = on_close
        self._error: BaseException | None = None

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        try:
            if self._iterator is None:
                self._iterator = iter(self._chunks)
            return next(self._iterator)
        except StopIteration:
            self.has_ended = True
            raise
        except BaseException as error:
            self._error = error
            raise

    def close(self) -> None:
        on_close, self._on_close = self._on_close, None
        if on_close is None:
            return
        self.has_ended = True
        try:
            close_body(self._chunks)
        except Exception as error:
            self._error = self._error or error
            raise
        finally:
            on_close(self._error)


def build(status: str, headers: list[tuple[str, str]], body: Iterable[bytes]) -> Response:
    """A Response from finished parts, at a fraction of the constructor's cost."""
    response = _new(Response)
    response._status = status
    response._headerlist = headers
    response._app_iter = body
    response.conditional_response = False  # each middleware asks, and a class default is slower
    return response


def is_stream(response: Response) -> bool:
    """Whether the user's code goes on running while the body is sent."""
    body = response._app_iter
    return type(body) is not list and not isinstance(body, (list, tuple, PassiveBody))


def close_body(body: Any) -> None:
    if hasattr(body, "close"):
        body.close()


def is_spent(body: Iterable[bytes]) -> bool:
    """Whether a stream has nothing left to give, because it was read or closed before."""
    if isinstance(body, ClosingBody):
        return body.has_ended
    return isgenerator(body) and getgeneratorstate(body) == GEN_CLOSED


def conditional(response: BaseResponse, environ: WSGIEnvironment) -> Response:
    """The 304 or 206 that the request asks for, or else the whole. Raises a 412 or a 416."""
    status, headers, body = response.status, list(response.headerlist), response.app_iter
    method = environ["REQUEST_METHOD"]
    if not status.startswith("200") or method not in ("GET", "HEAD"):
        return build(status, headers, body)
    modified = parse_date(header_value(headers, "last-modified"))
    version = Version(header_value(headers, "etag"), modified)
    size = sum(map(len, body)) if isinstance(body, list | tuple) else body_length(headers)
    try:
        check_preconditions(environ, version)
        if client_is_current(environ, version):
            close_body(body)
            return build("304 Not Modified", without_body_headers(headers), [])
        takes_ranges = method == "GET" and header_value(headers, "content-range") is None
        parts = requested_ranges(environ, version, size) if size and takes_ranges else []
    except HTTPError:
        close_body(body)
        raise
    chunks = response.app_iter_range(parts[0].start, parts[0].stop) if len(parts) == 1 else None
    if chunks is None or size is None:
        return build(status, headers, body)
    headers = [header for header in headers if header[0].lower() != "content-length"]
    headers.append(("Content-Range", content_range(parts[0], size)))
    headers.append(("Content-Length", str(len(parts[0]))))
    return build("206 Partial Content", headers, ClosingBody(chunks, lambda _: close_body(body)))


def send(
    response: Response, environ: WSGIEnvironment, start_response: StartResponse
) -> Iterable[bytes]:
    status, body = response._status, response._app_iter
    headers = safe_headers(response._headerlist)
    if status != "200 OK":
        status = safe_status(status)
        if status[:3] in BODILESS:
            close_body(body)
            headers, body = bodiless_headers(status, headers), []
    start_response(status, headers)
    if type(body) is not list and isinstance(body, PassiveBody):
        return body.for_server(environ)
    return body
