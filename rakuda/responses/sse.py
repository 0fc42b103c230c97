"""Server-sent events, as the HTML standard defines them."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any, Generic, TypeVar, overload

from rakuda._webob import set_parts
from rakuda.errors import Headers, ServiceUnavailable, exempt, with_defaults
from rakuda.responses.base import Response, build
from rakuda.responses.deferred import AnsweredRequest, DeferredResponse
from rakuda.responses.encoding import encode_json
from rakuda.responses.producer import Producer, ThreadedProducer, count_abandoned

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

MAX_ABANDONED = 256

_TICK = 0.1  # how often a quiet stream looks for a disconnect or a shutdown
_SHUTDOWN_PATIENCE = 1.0
_HEARTBEAT = b":\n\n"
_LINE_BREAK = re.compile(rb"\r\n?|\n")
_HEADERS = (
    ("Content-Type", "text/event-stream; charset=utf-8"),
    ("Cache-Control", "no-cache, no-transform"),
    ("X-Accel-Buffering", "no"),  # else nginx holds events back
)


@dataclass(frozen=True)
class ServerSentEvent(Generic[T_co]):
    """An item for `sse` that has an event name or an id.

        yield ServerSentEvent(order, event="paid", id=order.id)

    Args:
        data: Text is sent as it is, and anything else as JSON.
        event: The name that the browser's `addEventListener` takes; by default "message".
        id: What a client that reconnects sends back, in the header Last-Event-ID.
    """

    data: T_co
    _: KW_ONLY
    event: str | None = None
    id: str | int | None = None

    def __post_init__(self) -> None:
        for name, value in (("name", self.event), ("id", self.id)):
            if value is not None and re.search("[\r\n\0]", str(value)):
                raise ValueError(f"An event's {name} cannot hold a line break or NUL: {value!r}")


# From the union alone, type checkers cannot infer T for a source of only ServerSentEvents.
@overload
def sse(
    events: Iterable[ServerSentEvent[T] | None],
    *,
    heartbeat: float | None = ...,
    retry: float | None = ...,
    on_close: Callable[[], object] | None = ...,
    headers: Headers | None = ...,
) -> EventStream[T]: ...
@overload
def sse(
    events: Iterable[ServerSentEvent[T] | T | None],
    *,
    heartbeat: float | None = ...,
    retry: float | None = ...,
    on_close: Callable[[], object] | None = ...,
    headers: Headers | None = ...,
) -> EventStream[T]: ...
def sse(
    events: Iterable[object],
    *,
    heartbeat: float | None = 15.0,
    retry: float | None = None,
    on_close: Callable[[], object] | None = None,
    headers: Headers | None = None,
) -> EventStream[Any]:
    """A stream of events. Text is sent as it is, None sends nothing, and other data is JSON.

        return responses.sse(prices(), retry=5)

    Each open stream holds a server thread. Past the app's `max_streams`, the answer is a 503.

    Args:
        events: Data or `ServerSentEvent`s, usually from a generator.
        heartbeat: The quiet seconds after which a comment is sent. `events` runs in a thread of
            its own for that; with None it runs in the request's.
        retry: The seconds that a client waits before it reconnects.
        on_close: Called once as the stream ends, even while `events` is blocked, so it can wake it.
        headers: More headers, as a mapping or pairs.
    """
    if isinstance(events, str | bytes | Mapping) or not isinstance(events, Iterable):
        raise TypeError(
            f"sse() takes an iterable of events, not a {type(events).__name__}. "
            "Fix: call the generator function, or put a single event in a list."
        )
    if heartbeat is not None and not 0 < heartbeat < math.inf:
        raise ValueError(f"heartbeat must be seconds above 0, or None, not {heartbeat!r}.")
    if retry is not None and not 0 <= retry < math.inf:
        raise ValueError(f"retry must be seconds, 0 or more, not {retry!r}.")
    response: EventStream[Any] = object.__new__(EventStream)
    set_parts(response, "200 OK", with_defaults(_HEADERS, headers), [])
    response._events, response._heartbeat = events, heartbeat
    response._retry, response._on_close = retry, on_close
    return response


class EventStream(DeferredResponse, Generic[T_co]):
    """What `sse` returns. As a view's return type, `EventStream[Model]` declares the data.

        def prices() -> EventStream[Price]:
            return responses.sse(watch_prices())

    Only the model's fields are then sent, and OpenAPI describes them.
    """

    _events: Iterable[object]
    _heartbeat: float | None
    _retry: float | None
    _on_close: Callable[[], object] | None
    _encode: Callable[[Any], bytes] | None = None

    def __init__(self, *args: object, **options: object) -> None:
        raise TypeError("EventStream is only a return type. Fix: return responses.sse(events).")

    def _resolve(self, request: AnsweredRequest) -> Response:
        body = _EventBody(self, request)
        headers = [field for field in self.headerlist if field[0].lower() != "content-length"]
        try:
            if request.environ["REQUEST_METHOD"] != "HEAD":
                body.take_place()
        except BaseException:
            body.close()
            raise
        request._on_end(body.close)  # a middleware may drop the response, and its place with it
        return build(self.status, headers, body)

    def _frame(self, item: object) -> bytes:
        if item is None:
            return b""
        fields = ""
        if isinstance(item, ServerSentEvent):
            if item.event is not None:
                fields += f"event: {_text(item.event)}\n"
            if item.id is not None:
                fields += f"id: {item.id}\n"
            item = item.data
        if isinstance(item, str) and not isinstance(item, Enum):
            data = item.encode(errors="replace")
        else:
            data = (self._encode or encode_json)(item)
        lines = _LINE_BREAK.sub(b"\ndata: ", data)
        return b"%sdata: %s\n\n" % (fields.encode(errors="replace"), lines)


def _text(name: str) -> str:
    return str(name.value) if isinstance(name, Enum) else name


class _EventBody:
    def __init__(self, stream: EventStream[object], request: AnsweredRequest) -> None:
        self._stream, self._request = stream, request
        self._limits = request._stream_limits()
        self._has_place = self._is_closed = False
        self._producer = (
            Producer(stream._events, stream._frame)
            if stream._heartbeat is None or type(stream._events) in (list, tuple)
            else ThreadedProducer(stream._events, stream._frame, self._limits, request.log)
        )

    def take_place(self) -> None:
        if self._limits.is_stopping():
            raise _refusal("The server is shutting down.")
        if count_abandoned(self._limits) >= MAX_ABANDONED:
            self._request.log.warning(
                "%d event sources are still blocked after their clients left. Fix: wait with a "
                "timeout and yield None, or wake the source from sse(on_close=...).",
                MAX_ABANDONED,
            )
            raise _refusal(
                f"Too many event streams are still closing: the limit is {MAX_ABANDONED}."
            )
        limit = self._limits.stream_limit(self._request.environ)
        if not self._limits.acquire_stream(limit):
            raise _refusal(f"Too many event streams are open: max_streams is {limit}.")
        self._has_place = True

    def __iter__(self) -> Iterator[bytes]:
        if not self._has_place:
            return
        heartbeat, retry = self._stream._heartbeat or math.inf, self._stream._retry
        # Servers hold the headers back until the first bytes.
        yield _HEARTBEAT if retry is None else b"retry: %d\n\n" % round(retry * 1000)
        has_left = self._request.environ.get("waitress.client_disconnected", bool)
        last_sent = time.monotonic()
        while not (self._is_closed or self._limits.is_stopping() or has_left()):
            chunk = self._producer.take(min(_TICK, heartbeat))
            if chunk is None:
                return
            if chunk or time.monotonic() - last_sent >= heartbeat:
                yield chunk or _HEARTBEAT
                last_sent = time.monotonic()

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        is_stopping = self._limits.is_stopping()
        if not is_stopping:  # else the process may end before a blocked source wakes
            self._request._after_stream = self._producer.when_closed
        with ExitStack() as last_first:
            if self._has_place:
                last_first.callback(self._limits.release_stream)
            last_first.callback(self._producer.close, _SHUTDOWN_PATIENCE if is_stopping else _TICK)
            if self._stream._on_close is not None:
                self._stream._on_close()


def _refusal(detail: str) -> ServiceUnavailable:
    return exempt(ServiceUnavailable(detail, headers={"Retry-After": "5"}))
