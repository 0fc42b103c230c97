"""waitress's parser, with the server's limits and the rules of RFC 9112 that it leaves out."""

from __future__ import annotations

import re
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from waitress.parser import HTTPRequestParser, ParsingError, TransferEncodingNotImplemented
from waitress.receiver import ChunkedReceiver

from rakuda.server.refusals import Refusal, RefusedBody

if TYPE_CHECKING:
    from rakuda.server._waitress import Connection

MAX_HEAD = 64 * 1024
_BODIES_IN_MEMORY = 32 * 1024**2
_TINY_BODY = 8192  # not worth a file, nor counting

# RFC 3986, sections 3.2.2 and 3.2.3. Two Host lines fail it too, as they are joined with a space.
is_host = re.compile(r"(?:[\w.~%!$&'()*+,;=-]*|\[[\w.:%~-]+\])(?::[0-9]*)?", re.ASCII).fullmatch
_FOLD = re.compile(rb"\r\n[ \t]+")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_LATER_MINOR_VERSION = re.compile(rb" HTTP/1\.[2-9]\Z")
_is_trailer = re.compile(rb"(?:[^\r\n]+\r\n)*\r\n").fullmatch


class BodyMemory:
    """Counts the bytes that all the bodies of one server hold in memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._total = 0

    def add(self, size: int) -> bool:
        """Returns whether they still fit."""
        with self._lock:
            self._total += size
            return self._total <= _BODIES_IN_MEMORY


class IncomingRequest(HTTPRequestParser):
    path: Any = ""  # waitress logs it even for a request that it could not parse
    command: Any = ""
    error: Any
    headers: Any
    body_rcv: Any
    request_uri: str
    proxy_scheme: str
    proxy_netloc: str
    environ = None  # only a QuickRequest comes with one
    refused_body: RefusedBody | None = None
    _in_memory = 0

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection.adj)
        self.connection = connection
        self.started = time.monotonic()

    def received(self, data: bytes) -> int:
        if not self.header_plus and not self.headers_finished and data[:1] in b"\r\n":
            # Blank lines between requests begin none, nor its timeout (section 2.2).
            self.empty = self.completed = True
            return len(data) - len(data.lstrip(b"\r\n"))
        try:
            consumed = super().received(data)
            if self.body_rcv is not None:
                self._check_size(self.body_rcv)
                self._spare_memory(self.body_rcv.getbuf())
        except OSError as error:
            log = self.connection.logger
            log.error(f"{self.command} {self.path}: its body could not be put on disk: {error}")
            self.error = Refusal(507, "The server has no room for the body.")
        if self.error or self.refused_body:
            # What follows is the rest of this request, never the start of another.
            self.completed = self.connection.discarding = True
            consumed = len(data)
            if self.error and self.error.code == 431:
                self.error = _head_too_long(self.header_plus + data)
        if self.completed:
            self.expect_continue = False  # else waitress asks for a body that it will not read
        return consumed

    def parse_header(self, header_plus: bytes) -> None:
        line, end, fields = header_plus.partition(b"\r\n")
        line = _LATER_MINOR_VERSION.sub(b" HTTP/1.1", line)  # RFC 9110, section 2.5
        fields = _FOLD.sub(b" ", fields)  # section 5.2
        try:
            super().parse_header(line + end + fields)
        except ValueError:
            if len(self.headers.get("CONTENT_LENGTH", "")) < 100:  # a target such as "http://["
                raise ParsingError("The request target is not valid.") from None
            limit = self.connection.site.max_body
            raise ParsingError(f"Content-Length is far above the limit of {limit} bytes.") from None
        except TransferEncodingNotImplemented:
            self._check_framing(fields)
            raise
        if not self.version:  # section 3
            raise ParsingError("The request line must end with a version, such as HTTP/1.1.")
        if self.version not in ("1.0", "1.1"):
            self.error = Refusal(505, "This server speaks HTTP/1.0 and HTTP/1.1.")
            self.version = "1.1"
            return
        self._check_framing(fields)
        self._check_host()
        self._check_target()
        self._mend_repeated(fields)
        if "close" in _tokens(self.headers.get("CONNECTION", "")):  # section 9.6
            self.connection_close = True

    def _check_framing(self, fields: bytes) -> None:
        """Sections 6.1 and 6.3: a proxy in front must not see the body end elsewhere."""
        if not (lines := _values(fields, "Transfer-Encoding")):
            return
        if self.version != "1.1":
            raise ParsingError("Transfer-Encoding needs HTTP/1.1.")
        codings = _tokens(",".join(lines))
        if not codings or "chunked" in codings[:-1]:
            raise ParsingError("Transfer-Encoding must end with chunked, and name it only once.")
        if self.chunked:
            self.body_rcv = _Chunks(self.body_rcv.getbuf())
        if "CONTENT_LENGTH" in self.headers:
            self.connection_close = True

    def _check_host(self) -> None:
        """Section 3.2."""
        host = self.headers.get("HOST")
        if host is None and self.version == "1.1":
            raise ParsingError("An HTTP/1.1 request needs a Host header.")
        if host is not None and not is_host(host):
            raise ParsingError("The Host header must be given once, as a host and optional port.")

    def _check_target(self) -> None:
        """Section 3.2. Python's URL parser would drop a tab, and take any word for a scheme."""
        target = self.request_uri
        if _CONTROL.search(target):
            raise ParsingError("The request target has a control character.")
        if target[0] == "/" or target == "*" or self.command == "CONNECT":
            return
        host = self.proxy_netloc
        if self.proxy_scheme not in ("http", "https") or not host or not is_host(host):
            raise ParsingError("The request target is neither a path nor an http URL.")
        self.headers["HOST"], self.path = host, self.path or "/"  # section 3.2.2

    def _mend_repeated(self, fields: bytes) -> None:
        """waitress joins lines with a comma, which is right only for a list (RFC 9110, 5.3)."""
        headers = self.headers
        if "," in headers.get("COOKIE", ""):
            headers["COOKIE"] = "; ".join(filter(None, _values(fields, "Cookie")))
        for key, name in ("CONTENT_TYPE", "Content-Type"), ("AUTHORIZATION", "Authorization"):
            if "," in headers.get(key, ""):
                headers[key], *others = set(_values(fields, name))
                if others:
                    raise ParsingError(f"The header {name} is given twice, with different values.")

    def _check_size(self, body: Any) -> None:
        if self.error and self.error.code != 413:
            return
        site = self.connection.site
        if self.chunked and len(body.control_line) + len(body.trailer) > MAX_HEAD:
            # waitress would keep it in memory, and search it from its start at each read.
            detail = f"A chunk's size line or the trailer is over the limit of {MAX_HEAD} bytes."
            self.error = Refusal(400, detail)
        elif (size := len(body) if self.chunked else self.content_length) > site.max_body:
            detail = f"The body is larger than the limit of {site.max_body} bytes."
            if site.app_refuses_bodies:
                # The app sees the length and answers itself, with its middleware and handlers.
                self.error, self.refused_body = None, RefusedBody(detail)
                self.headers["CONTENT_LENGTH"] = str(size)
            else:
                self.error = Refusal(413, detail)
        elif self.error:
            limit = self.adj.max_request_body_size
            detail = f"With the framing of its chunks, the body is over the limit of {limit} bytes."
            self.error = Refusal(413, detail)

    def _spare_memory(self, buffer: Any) -> None:
        size = 0 if buffer.overflowed or len(buffer) <= _TINY_BODY else len(buffer)
        if not self._count(size) and size:
            buffer._set_large_buffer()
            self._count(0)

    def _count(self, size: int) -> bool:
        more, self._in_memory = size - self._in_memory, size
        return not more or self.connection.site.body_memory.add(more)

    def get_body_stream(self) -> Any:
        return self.refused_body or super().get_body_stream()

    def close(self) -> None:
        self._count(0)
        with suppress(OSError):  # a file on a full disk fails once more as it closes
            super().close()


class _Chunks(ChunkedReceiver):
    """Takes only CRLF as a line's end (section 7.1). waitress also lets a lone LF pass."""

    error: Any

    def received(self, s: bytes) -> int:
        at = 0
        while at < len(s) and not (self.completed or self.error):
            if self.all_chunks_received:
                at += super().received(s[at:])
                if self.completed and self.trailer.strip(b"\r") and not _is_trailer(self.trailer):
                    self.error = Refusal(400, "The trailer's lines must end with CRLF.")
                continue
            if self.chunk_remainder or self.validate_chunk_end:
                end = at + self.chunk_remainder + 2 - len(self.chunk_end)
            elif not (end := s.find(b"\n", at) + 1):
                end = len(s)
            elif (line := self.control_line + s[at:end]) == b"\r\n" or line[-2:] != b"\r\n":
                self.error = Refusal(400, "A chunk must begin with its size and CRLF.")
                break
            at += super().received(s[at:end])
        return at


def _values(fields: bytes, name: str) -> list[str]:
    found = re.findall(rf"(?mi)^{name}:(.*)\r", fields.decode("latin-1"))
    return [value.strip(" \t") for value in found]


def _tokens(text: str) -> list[str]:
    return [token for part in text.lower().split(",") if (token := part.strip(" \t"))]


def _head_too_long(head: bytes) -> Refusal:
    if b"\n" in head[:MAX_HEAD]:
        return Refusal(431, f"The request's headers are over the limit of {MAX_HEAD} bytes.")
    return Refusal(414, f"The request line is over the limit of {MAX_HEAD} bytes.")
