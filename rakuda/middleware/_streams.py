"""Acting on a body that is still being produced when the middleware returns."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from rakuda._webob import swap_body
from rakuda.request import Request
from rakuda.responses.base import ClosingBody, Response, close_body


def filter_stream(
    response: Response, through: Callable[[Iterable[bytes]], Iterator[bytes]]
) -> None:
    body = response.app_iter
    # A generator that never started ignores close(), so the source is closed from outside.
    swap_body(response, ClosingBody(through(body), lambda _: close_body(body)))


def run_steps(response: Response, run: Callable[..., Any]) -> None:
    """Have `run(step, *arguments)` make each call into the stream's code."""
    swap_body(response, _Stepped(response.app_iter, run))


class _Stepped:
    def __init__(self, chunks: Iterable[bytes], run: Callable[..., Any]) -> None:
        self._chunks = chunks
        self._run = run

    def __iter__(self) -> Iterator[bytes]:
        return iter(partial(self._run, next, iter(self._chunks), None), None)

    def close(self) -> None:
        self._run(close_body, self._chunks)


def at_stream_end(
    request: Request, response: Response, on_end: Callable[[BaseException | None], object]
) -> None:
    body = ClosingBody(response.app_iter, on_end)
    swap_body(response, body)
    request._bodies += (body,)  # closed even if a middleware further out drops the response
