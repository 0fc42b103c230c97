"""The Response class, and how one is sent."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any
from urllib.parse import quote
from wsgiref.types import StartResponse, WSGIEnvironment

from rakuda._webob import BaseResponse, QuickResponse
from rakuda.responses.headers import BODILESS, bodiless_headers, safe_headers, safe_status

_new = object.__new__
_NOT_IN_URL = re.compile(r"[^!#-;=?-\[\]_a-z~]+")


class Response(QuickResponse):
    """WebOb's Response, with plain text as its default type and a Location that stays relative."""

    default_content_type = "text/plain"

    if not TYPE_CHECKING:  # the inherited signatures stand

        def __init__(self, body=None, *args, **options):
            if isinstance(body, str) and "charset=" not in (options.get("content_type") or ""):
                options.setdefault("charset", "UTF-8")  # else WebOb refuses text for JSON
            super().__init__(body, *args, **options)

        @BaseResponse.location.setter
        def location(self, url):
            BaseResponse.location.fset(self, url if url is None else quote_url(url))

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        body = send(self, environ, start_response)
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
            raise
        except BaseException as error:
            self._error = error
            raise

    def close(self) -> None:
        on_close, self._on_close = self._on_close, None
        if on_close is None:
            return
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
    return response


def is_stream(response: Response) -> bool:
    """Whether the user's code goes on running while the body is sent."""
    return not isinstance(response._app_iter, (list, tuple, PassiveBody))


def close_body(body: Any) -> None:
    if hasattr(body, "close"):
        body.close()


def quote_url(url: str) -> str:
    """Percent-encode what a URL cannot hold, and leave the rest, escapes included."""
    return _NOT_IN_URL.sub(lambda match: quote(match[0], errors="replace"), url)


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
    return body.for_server(environ) if isinstance(body, PassiveBody) else body
