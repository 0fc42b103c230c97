"""Acting on a body that is still being produced when the middleware returns."""

from collections.abc import Callable, Iterable, Iterator

from rakuda._webob import swap_body
from rakuda.request import Request
from rakuda.responses.base import ClosingBody, Response, close_body


def filter_stream(
    response: Response, through: Callable[[Iterable[bytes]], Iterator[bytes]]
) -> None:
    body = response.app_iter
    # A generator that never started ignores close(), so the source is closed from outside.
    swap_body(response, ClosingBody(through(body), lambda _: close_body(body)))


def at_stream_end(
    request: Request, response: Response, on_end: Callable[[BaseException | None], object]
) -> None:
    body = ClosingBody(response.app_iter, on_end)
    swap_body(response, body)
    request._bodies += (body,)  # closed even if a middleware further out drops the response
