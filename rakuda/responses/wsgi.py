"""Turns the answer of a WSGI app into a Response, without buffering its body."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

from rakuda.responses.base import ClosingBody, PassiveBody, Response, build, close_body
from rakuda.responses.headers import body_length


def call_wsgi(app: WSGIApplication, environ: WSGIEnvironment) -> Response:
    started: list[tuple[str, list[tuple[str, str]]]] = []
    pending: deque[bytes] = deque()  # from write(), or read while waiting for the headers
    handed_over = False

    def start_response(
        status: str, headers: list[tuple[str, str]], exc_info: Any = None
    ) -> Callable[[bytes], object]:
        if exc_info is not None:
            if handed_over:
                raise exc_info[1].with_traceback(exc_info[2])
            pending.clear()  # it belongs to the answer that is replaced
        elif started and (handed_over or pending):  # the new body would follow the old one
            raise RuntimeError(f"The WSGI app {app!r} called start_response twice (PEP 3333).")
        started[:] = [(status, list(headers))]
        return pending.append

    is_head, wrapper = environ["REQUEST_METHOD"] == "HEAD", environ.get("wsgi.file_wrapper")
    body = app(environ, start_response)
    if started and not pending and isinstance(body, PassiveBody):
        return build(*started[0], body)  # still a file that the server can send itself
    is_whole = isinstance(body, list | tuple) and not hasattr(body, "close")
    # For HEAD, an empty list says nothing of the length that GET would have.
    if (
        started
        and is_whole
        and (not is_head or body_length(started[0][1]) is not None or any(body))
    ):
        return build(*started[0], [*pending, *body])
    # Until its first byte, an app may start its answer or replace it (PEP 3333). Ours never does.
    is_settled = is_head or isinstance(body, ClosingBody)
    try:
        chunks = iter(body)
        while not (started and (is_settled or any(pending))):
            if (chunk := next(chunks, None)) is None:
                break
            if chunk:
                pending.append(chunk)
        if not started:
            raise RuntimeError(f"The WSGI app {app!r} never called start_response.")
        handed_over = True
        chunks = _merge(pending, chunks)
        if type(body) is wrapper and (length := body_length(started[0][1])) is not None:
            chunks = _first_bytes(chunks, length)  # a server would stop a file there
    except BaseException:
        close_body(body)
        raise
    return build(*started[0], ClosingBody(chunks, lambda _: close_body(body)))


def _merge(pending: deque[bytes], chunks: Iterable[bytes]) -> Iterator[bytes]:
    while pending:
        yield pending.popleft()
    for chunk in chunks:
        while pending:
            yield pending.popleft()
        yield chunk
    yield from pending


def _first_bytes(chunks: Iterator[bytes], left: int) -> Iterator[bytes]:
    while left > 0 and (chunk := next(chunks, None)) is not None:
        yield chunk[:left]
        left -= len(chunk)
