"""The one owner of a request's body stream. It counts what it reads."""

import io
import sys
from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeAlias
from wsgiref.types import WSGIEnvironment

from rakuda.errors import BadRequest, ContentTooLarge, HTTPError, exempt
from rakuda.parsing.limits import SPOOL_SIZE

# Is given the `close` of each file that must be closed when the request ends.
OnEnd: TypeAlias = Callable[[Callable[[], object]], None]

BODY_KEY = "rakuda.body"
# A stream that failed half-way must not be taken for a shorter body by the next reader.
FAILURE_KEY = "rakuda.body_failure"
_CHUNK = 64 * 1024


def declared_length(environ: WSGIEnvironment, limit: int) -> int | None:
    """Content-Length, checked against the limit; None if the server marks the end instead."""
    text = environ.get("CONTENT_LENGTH")
    if not text:
        if environ.get("wsgi.input_terminated"):
            return None
        is_chunked = "chunked" in environ.get("HTTP_TRANSFER_ENCODING", "").lower()
        if environ.get("SERVER_SOFTWARE", "").startswith("WSGIServer"):
            if is_chunked:  # wsgiref hands over the raw socket, on which a read would never return
                raise exempt(BadRequest("This server cannot read a chunked body; send its length."))
            return 0
        # HTTP/2 frames a body by itself, so that no header need announce one.
        is_framed = environ.get("SERVER_PROTOCOL", "").startswith(("HTTP/2", "HTTP/3"))
        return None if is_chunked or is_framed else 0
    if not (text.isascii() and text.isdigit()):
        raise exempt(BadRequest("Content-Length is not a number."))
    if len(text) > 20 or (length := int(text)) > limit:
        raise _too_large(limit)
    return length


def read_body(environ: WSGIEnvironment, limit: int, start: bytes = b"") -> bytes:
    """The whole body, read once and then kept. `start` is what the caller has read of it."""
    if BODY_KEY in environ:
        body: bytes = environ[BODY_KEY]
        if len(body) > limit:
            raise _too_large(limit)
        return body
    body = environ[BODY_KEY] = start + b"".join(read_chunks(environ, limit, len(start)))
    return body


def replace_body(environ: WSGIEnvironment, body: bytes) -> None:
    environ.pop(FAILURE_KEY, None)
    environ[BODY_KEY] = body
    environ["wsgi.input"] = io.BytesIO(body)
    environ["CONTENT_LENGTH"] = str(len(body))


def read_chunks(environ: WSGIEnvironment, limit: int, done: int = 0) -> Iterator[bytes]:
    """The body after its first `done` bytes, piece by piece, straight from the stream."""
    if FAILURE_KEY in environ:
        raise environ[FAILURE_KEY]
    length = declared_length(environ, limit)
    left = (limit + 1 if length is None else length) - done
    while left > 0:
        try:
            chunk = environ["wsgi.input"].read(min(left, _CHUNK))
        except Exception as error:  # each server has classes of its own for this
            raise broken_stream(environ) from error
        if not chunk:
            if length is None:
                return
            raise refuse_body(environ, BadRequest("The body is shorter than its Content-Length."))
        left -= len(chunk)
        if length is None and left <= 0:
            raise refuse_body(environ, _too_large(limit))
        yield chunk


def rereadable_chunks(environ: WSGIEnvironment, limit: int, on_end: OnEnd) -> Iterator[bytes]:
    """Stream the body, and leave it readable again: kept if small, else in a seekable stream."""
    length = declared_length(environ, limit)
    if BODY_KEY in environ or (length is not None and length <= SPOOL_SIZE):
        yield read_body(environ, limit)
        return
    stream = environ["wsgi.input"]
    if length is not None and _can_seek(stream):
        start = stream.tell()
        yield from read_chunks(environ, limit)
        stream.seek(start)
        return
    copy = spool(on_end)
    for chunk in read_chunks(environ, limit):
        copy.write(chunk)
        yield chunk
    environ["CONTENT_LENGTH"] = str(copy.tell())
    environ["wsgi.input"] = copy
    copy.seek(0)


def open_body(environ: WSGIEnvironment, limit: int, on_end: OnEnd) -> IO[bytes]:
    """The body as a file, on disk if it is large. Reading it disturbs no other reader."""
    size = sum(map(len, rereadable_chunks(environ, limit, on_end)))
    if BODY_KEY in environ:
        return io.BytesIO(environ[BODY_KEY])
    return io.BufferedReader(_Window(environ["wsgi.input"], size), _CHUNK)


class _Window(io.RawIOBase):
    """The next `size` bytes of a seekable stream, with a position of its own."""

    def __init__(self, stream: IO[bytes], size: int | None) -> None:
        self._stream, self._start, self._at = stream, stream.tell(), 0
        self._size = sys.maxsize if size is None else size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._size != sys.maxsize

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._at = max(0, offset + (0, self._at, self._size)[whence])
        return self._at

    def readinto(self, buffer: Any, /) -> int:
        before = self._stream.tell()
        self._stream.seek(self._start + self._at)
        try:
            data = self._stream.read(max(0, min(len(buffer), self._size - self._at)))
        finally:
            self._stream.seek(before)
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


class _Recording(io.RawIOBase):
    """Makes a socket's stream seekable, by keeping what has been read of it."""

    def __init__(self, stream: IO[bytes], kept: IO[bytes]) -> None:
        self._stream, self._kept, self._at = stream, kept, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._at = offset + (0, self._at)[whence]
        return self._at

    def readinto(self, buffer: Any, /) -> int:
        while (lacking := self._at + len(buffer) - self._kept.seek(0, io.SEEK_END)) > 0:
            if not self._kept.write(self._stream.read(min(lacking, _CHUNK))):
                break
        self._kept.seek(self._at)
        data = self._kept.read(len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


def spool(on_end: OnEnd) -> IO[bytes]:
    file = SpooledTemporaryFile(SPOOL_SIZE)  # noqa: SIM115
    on_end(file.close)
    return file


def refuse_body(environ: WSGIEnvironment, error: HTTPError) -> HTTPError:
    """Give every later reader of this half-read body the same error."""
    environ[FAILURE_KEY] = error
    return exempt(error)


def broken_stream(environ: WSGIEnvironment) -> HTTPError:
    return refuse_body(environ, BadRequest("The body was cut off or wrongly chunked."))


def lent_stream(environ: WSGIEnvironment, on_end: OnEnd) -> IO[bytes]:
    """The body from its start and with no limit, for a reader who must not use it up."""
    if FAILURE_KEY in environ:
        raise environ[FAILURE_KEY]
    if BODY_KEY in environ:
        return io.BytesIO(environ[BODY_KEY])
    stream: Any = environ["wsgi.input"]
    try:
        size = declared_length(environ, sys.maxsize)
    except HTTPError:  # the reader may know better what to do with it
        size = 0
    if size != 0:
        if not _can_seek(stream):
            stream = environ["wsgi.input"] = _Recording(stream, spool(on_end))
        stream = io.BufferedReader(_Window(stream, size))
    lent: IO[bytes] = stream
    return lent


def handed_on(environ: WSGIEnvironment, on_end: OnEnd | None) -> WSGIEnvironment:
    """A copy of `environ` for another WSGI app, with the body ready to be read from its start.

    With `on_end` the body can be read again afterwards. Without, the app may use it up.
    """
    if FAILURE_KEY in environ:
        raise environ[FAILURE_KEY]
    copy = dict(environ)
    body = copy.pop(BODY_KEY, None)
    if body is not None:
        copy["wsgi.input"] = io.BytesIO(body)
        copy["CONTENT_LENGTH"] = str(len(body))
    elif on_end is not None:
        copy["wsgi.input"] = lent_stream(environ, on_end)
    return copy


def _can_seek(stream: Any) -> bool:
    return hasattr(stream, "seekable") and stream.seekable()  # WSGI promises neither


def _too_large(limit: int) -> HTTPError:
    return exempt(ContentTooLarge(f"The body is larger than the limit of {limit} bytes."))
