"""waitress's tasks, which call the app and write its answer, with what they need to be right."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn
from wsgiref.types import StartResponse, WSGIApplication

from waitress.task import ErrorTask, WSGITask

from rakuda.server import quick
from rakuda.server.refusals import Refusal

if TYPE_CHECKING:
    from rakuda.server._waitress import Connection

SMALL_BODY = 64 * 1024
_CLOSING = {"CONNECTION": "close"}  # the only request header by which waitress writes a head


class RefusalTask(ErrorTask):
    request: Any

    def execute(self) -> None:
        error = self.request.error
        if not isinstance(error, Refusal):
            self.request.error = Refusal(error.code, error.body)
        self.request.headers = _CLOSING
        super().execute()

    def write(self, data: bytes) -> None:
        super().write(b"" if self.request.command == "HEAD" else data)


class _HeadIsSent(BaseException):
    """Ends the iteration of a body that nobody gets. An app's `except Exception` lets it pass."""


class _Lent(Exception):
    """Carries waitress's `start_response` out of the method in which it is defined."""


def _lend(environ: object, start_response: StartResponse) -> NoReturn:
    raise _Lent(start_response)


class AppTask(WSGITask):
    channel: Connection
    request: Any
    response_headers: Any
    _head = b""  # if the app has started a plain answer

    @property
    def logger(self) -> Any:  # type: ignore[override]
        return self.channel.logger

    @property
    def has_body(self) -> bool:
        return not self.status.startswith(quick.BODILESS)

    def get_environment(self) -> Any:
        if (environ := self.request.environ) is None:
            environ = super().get_environment()
            environ["wsgi.multiprocess"] = self.channel.site.listener.peers is not None
        return environ

    def service(self) -> None:
        self.start()
        try:  # noqa: SIM105 (this is on the path of every request)
            self.execute()
        except _HeadIsSent:
            pass
        if not self.wrote_header:
            super().write(b"")
        # A stream that ended for fear that its client had left must not look whole.
        if self.chunked_response and not self.channel.was_given_up:
            self.finish()

    def execute(self) -> None:
        """Send a plain answer to a plain request, and leave any other to waitress."""
        site, request = self.channel.site, self.request
        if request.environ is None or request.command == "HEAD":
            self._execute_in_waitress(site.application)
            return
        body = site.application(request.environ, self._start_response)
        if (
            type(body) is list
            and len(body) == 1
            and type(data := body[0]) is bytes
            and SMALL_BODY >= len(data) == self.content_length
            and self._head
            and not (self.wrote_header or site.draining)
        ):
            self.wrote_header = True
            self.channel.write_soon(self._head + data)
        else:
            self._execute_in_waitress(lambda environ, start_response: body)

    def _execute_in_waitress(self, app: WSGIApplication) -> None:
        server: Any = self.channel.server  # each connection has its own
        server.application = app
        try:
            super().execute()
        finally:
            server.application = None

    def _start_response(self, status: str, headers: Any, exc_info: Any = None) -> Any:
        is_first = not (self.complete or exc_info) and type(headers) is list
        if is_first and (plain := quick.write_head(status, headers, self.start_time)):
            self._head, self.content_length = plain
            self.status, self.response_headers, self.complete = status, headers.copy(), True
            return self.write
        self._head = b""
        try:
            self._execute_in_waitress(_lend)
        except _Lent as lent:
            [start_response] = lent.args
        try:
            return start_response(status, headers, exc_info)
        finally:
            del exc_info  # as PEP 3333 advises, or its traceback would hold itself

    def build_response_header(self) -> bytes:
        channel, request = self.channel, self.request
        is_last = channel.site.draining and len(channel.requests) < 2 and channel.request is None
        is_closing = (
            is_last or self.close_on_finish or request.connection_close or request.refused_body
        )
        if is_closing:
            request.headers = _CLOSING
        elif self.version == "1.1" and (
            plain := quick.write_head(self.status, self.response_headers, self.start_time)
        ):
            return plain[0]
        # waitress closes for want of a length, unless it believes that it is closing already.
        # An answer that cannot have a body needs none (RFC 9112, section 6.3).
        is_bodiless = request.command == "HEAD" or not self.has_body
        if is_closing or not is_bodiless or self.version != "1.1":
            head = super().build_response_header()
        else:
            self.close_on_finish = True
            head = super().build_response_header()
            self.close_on_finish = False
        self.chunked_response &= not is_bodiless
        if self.chunked_response:
            channel.begin_stream()
        return head

    def write(self, data: bytes) -> None:
        if self.request.command == "HEAD":
            # waitress would send the body, to be read as the start of the next answer.
            super().write(b"")
            raise _HeadIsSent
        size = len(data)
        is_whole = size == self.content_length and size <= SMALL_BODY
        if is_whole and self.complete and not self.wrote_header and self.has_body:
            # One system call and one packet for the head and the body, in place of two.
            answer = self.build_response_header() + data
            self.wrote_header, self.content_bytes_written = True, size
            self.channel.write_soon(answer)
        else:
            super().write(data)
