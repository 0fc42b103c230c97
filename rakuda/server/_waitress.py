"""One client's connection: waitress's channel, driven by rakuda's loop and threads.

This package builds on waitress's internals, hence the upper bound on its version. Only the loop's
thread reads from a socket or closes one; workers write, and wake the loop when it has work to do.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from selectors import EVENT_READ, EVENT_WRITE
from socket import MSG_PEEK, SHUT_WR, SO_ERROR, SOL_SOCKET
from socket import socket as Socket
from threading import Lock
from types import SimpleNamespace
from typing import Any

from waitress.adjustments import Adjustments
from waitress.buffers import ReadOnlyFileBasedBuffer
from waitress.channel import ClientDisconnected, HTTPChannel

from rakuda.request.log import printable
from rakuda.server import quick, unsent
from rakuda.server.reading import IncomingRequest
from rakuda.server.refusals import Refusal
from rakuda.server.site import Site
from rakuda.server.writing import AppTask, RefusalTask

_BLOCK = 256 * 1024
_BURST = 4 * _BLOCK  # what one connection may send before the others get their turn
_LINGER = 5.0
# What waitress makes a connection's blank environ from, for the quick path to fill in.
_NO_REQUEST: Any = SimpleNamespace(
    **dict.fromkeys(["command", "path", "query", "request_uri"], ""),
    version="1.1",
    url_scheme="http",
    headers={},
    environ=None,
    get_body_stream=lambda: None,
)


class Connection(HTTPChannel):
    """One client. `wake` is called from any thread when the loop should look at it again."""

    task_class = AppTask
    error_task_class = RefusalTask
    request: IncomingRequest | None
    requests: list[Any]  # each an IncomingRequest or a QuickRequest
    requests_lock: Lock
    outbufs: list[Any]
    socket: Socket

    events = 0  # what the loop waits for on this socket
    discarding = False
    queued_at = started_at = 0.0
    input_ended_at = math.inf
    is_stream = False
    was_given_up = False  # the app was told that the client has left
    _client_is_done = False
    _is_probed = False  # output has followed the end of the input, so one that left would reset
    _times_scheduled = 0
    _awaits_flush = False  # a pipelined request does, for the answer before it
    _linger_until: float | None = None

    def __init__(
        self,
        site: Site,
        sock: Socket,
        address: tuple[str, int],
        wake: Callable[[Connection], None],
    ) -> None:
        self.site = site
        self.logger = site.one_line_log
        self._wake = wake
        # What waitress's channel and tasks ask of their server.
        server: Any = SimpleNamespace(
            adj=site.adjustments,
            application=None,  # AppTask sets it for each call
            server_name=site.listener.host,
            effective_port=site.listener.port,
            active_channels={},
            add_task=self._schedule,
            pull_trigger=self._wake_if_needed,
        )
        super().__init__(server, sock, address, site.adjustments, map={})
        self.outbufs = []  # the pieces of `unsent`, and files
        self._blank_environ = AppTask(self, _NO_REQUEST).get_environment()

    def parser_class(self, adj: Adjustments) -> IncomingRequest:  # type: ignore[override]
        return IncomingRequest(self)

    def wanted_events(self) -> int | None:
        """What to wait for on the socket; None if it should be closed."""
        if self.will_close or not self.connected:
            return None
        pending = len(self.requests)  # first, as a worker writes and only then lowers it
        if self.total_outbufs_len or self.close_when_flushed:
            return EVENT_WRITE | (EVENT_READ if self.discarding and not self._client_is_done else 0)
        if self._client_is_done:
            return 0 if pending else None
        # Reading on while a view runs is how a stream learns of a disconnect.
        return EVENT_READ if pending < 2 or self.discarding else 0

    def _wake_if_needed(self) -> None:
        if self.wanted_events() != self.events:
            self._wake(self)

    def on_readable(self) -> None:
        # waitress copies the rest of what was read for each chunk or request that it finds.
        is_plain_body = self.request is not None and self.request.content_length
        try:
            if is_plain_body or self.discarding:
                data = self.socket.recv(_BLOCK)
            else:
                data = self.site.transfers.receive(self.socket)
        except BlockingIOError:
            return
        except OSError:
            self.will_close = True
            return
        if not data:
            self._end_input()
        elif not self.discarding:
            self.last_activity = time.time()
            if self.request is None:
                request = quick.read_request(data, self._blank_environ, self.site.max_body)
                with self.requests_lock:
                    if request and not (self.will_close or self.close_when_flushed):
                        self._queue(request)
                        return
            self.received(data)

    def _end_input(self) -> None:
        # It may only have shut its sending side, and still wait for the answer.
        self._client_is_done, self.input_ended_at = True, time.monotonic()
        if self.request is not None and not self.discarding:
            self._refuse_partial(400, "The connection ended before the request was complete.")

    def on_writable(self) -> None:
        with self.outbuf_lock:
            self._flush_exception(self._flush_some)  # type: ignore[attr-defined]
            self.outbuf_lock.notify()
        is_last = self.close_when_flushed  # first, as a worker writes and only then sets it
        if self.total_outbufs_len:
            return
        if not is_last:
            with self.requests_lock:
                if self._awaits_flush:
                    self._schedule()
        elif self.discarding or self.request is not None or self._peek():
            self._linger()
        else:
            self.will_close = True

    def _peek(self) -> bytes | None:
        """The next byte of input; empty at its end, and None if there is none now."""
        try:
            return self.socket.recv(1, MSG_PEEK)
        except OSError:
            return None

    def _linger(self) -> None:
        # Closing on a client that is still sending resets the connection, and destroys the
        # answer before it is read (RFC 9112, section 9.6).
        self.discarding, self.close_when_flushed = True, False
        self._linger_until = time.monotonic() + _LINGER
        with suppress(OSError):
            self.socket.shutdown(SHUT_WR)

    def send(self, data: bytes, do_close: bool = True) -> int:
        try:
            sent = self.site.transfers.send(self.socket, data)
        except BlockingIOError:
            return 0
        except OSError:
            sent = 0
        if not sent:  # also if a file has shrunk while it was being sent
            self.will_close = True
        return sent

    def _flush_some(self, do_close: bool = True) -> bool:
        """Call with `outbuf_lock` held.

        waitress's own goes on for as long as the client keeps up, and keeps the last buffer, with
        its megabyte or temporary file, for as long as the connection is idle.
        """
        total = 0
        while self.outbufs and self.connected and total < _BURST:
            outbuf = self.outbufs[0]
            if not (sent := self.send(outbuf.get(_BLOCK))):
                break
            outbuf.skip(sent)
            total += sent
            self.last_activity = time.time()
            self.total_outbufs_len -= sent
            if not len(outbuf):
                self.outbufs.pop(0).close()
        return total > 0

    def write_soon(self, data: bytes) -> int:
        with self.outbuf_lock:
            while self.total_outbufs_len > unsent.HIGH_WATER:  # 0 once closed
                self._wake_if_needed()
                self.outbuf_lock.wait()
            if self.will_close or not self.connected:
                raise ClientDisconnected
            return self._write(data)

    def _write(self, data: Any) -> int:
        """Call with `outbuf_lock` held. Sends what the socket takes, and keeps the rest."""
        size, sent = len(data), 0
        if not self.total_outbufs_len:
            self.last_activity = time.time()  # the client did not cause the silence so far
            if type(data) is bytes and (sent := self.send(data)) == size:
                return size
        if isinstance(data, ReadOnlyFileBasedBuffer):
            self.outbufs.append(data)
        else:
            failure = unsent.keep(self.outbufs, memoryview(data)[sent:], self.total_outbufs_len)
            if failure and self.site.may_warn("disk"):
                self.logger.warning(f"Large answers wait in memory, as the disk failed: {failure}")
        self.total_outbufs_len += size - sent
        self._flush_exception(self._flush_some)  # type: ignore[attr-defined]
        self._wake_if_needed()
        return size

    def _flush_outbufs_below_high_watermark(self) -> None:
        """Only `write_soon` waits. waitress would also do so between pipelined requests."""

    def send_continue(self) -> None:
        assert self.request is not None
        self.request.expect_continue, self.sent_continue = False, True
        with self.outbuf_lock:
            if self.connected:
                self._write(b"HTTP/1.1 100 Continue\r\n\r\n")

    def begin_stream(self) -> None:
        """Call before the head of an answer of unknown length is written."""
        with self.outbuf_lock:
            self.is_stream, self._is_probed = True, self.connected and self._peek() == b""

    def check_client_disconnected(self) -> bool:  # type: ignore[override]
        with self.outbuf_lock:
            if self._is_probed and self.connected and self.socket.getsockopt(SOL_SOCKET, SO_ERROR):
                self.will_close = True
            is_silent = self._client_is_done and not self._is_probed
            self.was_given_up = is_silent or self.will_close or not self.connected
            return self.was_given_up

    def _queue(self, request: object) -> None:
        """Call with `requests_lock` held."""
        self.requests.append(request)
        if len(self.requests) == 1:  # else the one before it schedules it
            self._schedule()

    def _schedule(self, task: object = None) -> None:
        """Call with `requests_lock` held."""
        self._times_scheduled += 1
        # Or a client that asks and never reads would pile up answers, and then hold a thread.
        self._awaits_flush = self.total_outbufs_len > 0
        if not self._awaits_flush:
            self.site.workers.add(self)

    def service(self) -> None:
        before, self.was_given_up = self._times_scheduled, False
        try:
            HTTPChannel.service(self)
        except BaseException:  # such as SystemExit from a view; waitress would leave it hanging
            self.cancel()
            raise
        if self.requests:
            with self.requests_lock:
                # On a closed connection, waitress neither runs nor drops the pipelined rest.
                if self.requests and self._times_scheduled == before:
                    self.cancel()

    def refuse_queued(self, refusal: Refusal) -> None:
        """Answer the request that was withdrawn from the queue. This never blocks."""
        self.requests[0].error = refusal
        self.service()
        self._wake(self)

    def cancel(self) -> None:
        for request in self.requests:
            request.close()
        self.requests, self.will_close = [], True
        self._wake(self)

    def enforce_timeouts(self, idle_timeout: float) -> None:
        """`idle_timeout` is for a connection between requests; it shrinks during a shutdown."""
        options, request = self.site.options, self.request
        is_busy = bool(self.requests) or self.close_when_flushed
        has_output = self.total_outbufs_len > 0
        quiet = time.time() - self.last_activity  # last, as a worker sets it first
        if self._linger_until is not None:
            if time.monotonic() > self._linger_until:
                self.will_close = True
        elif has_output:
            if quiet > options.idle_timeout:
                self.will_close = True
        elif is_busy:
            if request is not None:
                request.started = time.monotonic()  # the wait for its turn is not its fault
        elif request is None:
            if quiet > idle_timeout:
                before = self.last_activity
                self.on_readable()  # a request may have arrived this very moment
                if self.last_activity == before:
                    self.will_close = True
        elif request.headers_finished:
            if quiet > options.idle_timeout:
                self._refuse_partial(408, f"The body stalled for {options.idle_timeout:g} s.")
        elif time.monotonic() - request.started > options.header_timeout:
            self._refuse_partial(408, f"The headers took more than {options.header_timeout:g} s.")

    def _refuse_partial(self, status: int, detail: str) -> None:
        with self.requests_lock:
            if (request := self.request) is None or self.close_when_flushed:
                return
            if not request.headers_finished:
                request.version = "1.1"
            request.error = Refusal(status, detail)
            self.request, self.discarding = None, True
            self._queue(request)

    def request_names(self) -> list[str]:
        return [_name(request) for request in self.requests]

    def unfinished(self) -> list[str]:
        """In words, what would be lost if this connection closed now."""
        work = self.request_names()
        if self.request is not None and self.request.command and not self.discarding:
            work.append(f"{_name(self.request)} (still being received)")
        if self.total_outbufs_len and (self._awaits_flush or not self.requests):
            work.append(f"a response with {self.total_outbufs_len} bytes unsent")
        return work

    def hang_up(self) -> None:
        self.handle_close()
        with self.requests_lock:
            if self._awaits_flush:
                self.cancel()
            if self.request is not None:
                self.request.close()  # a half-received body may be in a temporary file
                self.request = None

    def forget(self) -> None:
        """Once closed and idle: untie the cycles, which would wait for a full collection."""
        vars(self.server).update(add_task=bool, pull_trigger=bool)  # a worker may yet call them
        self._blank_environ = {}


def _name(request: Any) -> str:
    return printable(f"{request.command} {request.path[:200]}")
