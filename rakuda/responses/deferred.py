"""Responses that are finished once the request is known, and what they may ask of it."""

import logging
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from rakuda.responses.base import Response


class StreamLimits(Protocol):
    """How an event stream shares the server's threads, and learns of a shutdown."""

    def is_stopping(self) -> bool: ...

    def stream_limit(self, environ: dict[str, Any]) -> int | None: ...

    def acquire_stream(self, limit: int | None) -> bool:
        """Take a place for one stream; False if there is none."""

    def release_stream(self) -> None: ...


class AnsweredRequest(Protocol):
    """The Request, as this package sees it from the layer below."""

    environ: dict[str, Any]
    _after_stream: Callable[[Callable[[], object]], object] | None

    @property
    def log(self) -> logging.LoggerAdapter[logging.Logger]: ...

    def _is_personal(self) -> bool:
        """Whether a guard, or anything else, has asked who is calling."""

    def _stream_limits(self) -> StreamLimits: ...

    def _render(self, name: str, values: Mapping[str, object]) -> str: ...

    def _on_end(self, close: Callable[[], object]) -> None: ...


class DeferredResponse(Response):
    """A response whose final form depends on the request, such as a file or a template."""

    def _resolve(self, request: AnsweredRequest) -> Response:
        """The plain Response for `request`. It may raise an HTTP error."""
        raise NotImplementedError

    if not TYPE_CHECKING:

        def _has_no_body(self, *value):
            raise TypeError(
                "The body of a file, a template or an event stream is made after the view "
                "returns, so the view cannot read or change it. Fix: do that in a middleware, "
                "or render a template at once with request.render()."
            )

        body = property(_has_no_body, _has_no_body)
        app_iter = Response.app_iter.setter(_has_no_body)
        write = copy = __call__ = _has_no_body

        def __str__(self):
            return super().__str__(skip_body=True)
