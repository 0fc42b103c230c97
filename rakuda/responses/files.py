"""A file as a response."""

from __future__ import annotations

import io
import os
import secrets
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import IO, Any, TypeAlias
from wsgiref.handlers import format_date_time
from wsgiref.types import WSGIEnvironment

from rakuda._webob import set_parts
from rakuda.errors import Headers, NotFound, exempt, status_line
from rakuda.responses.base import ClosingBody, PassiveBody, Response, build, close_body
from rakuda.responses.deferred import AnsweredRequest, DeferredResponse
from rakuda.responses.filenames import content_headers
from rakuda.responses.ranges import (
    Version,
    check_preconditions,
    client_is_current,
    content_range,
    parse_date,
    requested_ranges,
)
from rakuda.responses.sources import facts_of, open_file, state_of, version_of

BinaryFile: TypeAlias = IO[bytes] | io.BufferedIOBase | io.RawIOBase
_Fields: TypeAlias = list[tuple[str, str]]

_BLOCK = 64 * 1024
# These describe the body, so a 304 has none of them (RFC 9110, section 15.4.5).
_BODY_HEADERS = ("content-type", "content-disposition", "accept-ranges")

_http_date = lru_cache(maxsize=256)(format_date_time)


def file(
    path: str | os.PathLike[str] | bytes | bytearray | memoryview | BinaryFile,
    *,
    directory: str | os.PathLike[str] | None = None,
    content_type: str | None = None,
    download: bool | str = False,
    max_age: int | None = None,
    immutable: bool = False,
    status: int = 200,
    headers: Headers | None = None,
) -> Response:
    """Send a file, with its ETag, and answer conditions and ranges. A missing one is a 404.

        return responses.file(name, directory="reports", download=True)

    Args:
        path: A path, which is opened after the view returns; the content, as bytes; or an open
            binary file, which is sent from its start and then closed.
        directory: The folder to find `path` in, which may then come from the client: nothing
            outside it and no dot-file is sent.
        content_type: By default, that of the file's extension or of the `download` name's.
        download: The name to save the file as, or True for its own.
        max_age: Seconds for which a client may use its copy without asking.
        immutable: The content never changes under this URL. Needs `max_age`.
        headers: More headers, as a mapping or pairs.
    """
    if mistake := caching_mistake(max_age, immutable):
        raise ValueError(mistake)
    source: str | bytes | IO[bytes]
    if isinstance(path, str | os.PathLike):
        name = source = os.fspath(path)
    elif directory is not None:
        raise TypeError("directory= needs a path. Fix: leave it out for bytes or an open file.")
    else:
        source = _as_file(path)
        name = own if isinstance(own := getattr(source, "name", None), str) else ""
    fields = content_headers(os.path.basename(name), content_type, download, headers)
    caching = "no-cache" if max_age is None else f"max-age={max_age}"
    if immutable:
        caching += ", immutable"
    folder = None if directory is None else os.fspath(directory)
    return _FileResponse(source, folder, caching, status_line(status), fields)


def _as_file(content: Any) -> Any:
    if isinstance(content, bytes | bytearray | memoryview):
        return bytes(content)
    if not hasattr(content, "read") or isinstance(content.read(0), str):
        raise TypeError(
            f"file() takes a path, bytes or a binary file, not a {type(content).__name__}. "
            'Fix: open the file with "rb", or encode the text.'
        )
    return content


def caching_mistake(max_age: object, immutable: object) -> str | None:
    if max_age is not None and (type(max_age) is not int or max_age < 0):
        return f"max_age must be a whole number of seconds, 0 or more, not {max_age!r}."
    if not isinstance(immutable, bool):
        return f"immutable must be True or False, not {immutable!r}."
    if immutable and not max_age:
        return "immutable=True has no effect without a max_age."
    return None


class _FileResponse(DeferredResponse):
    def __init__(
        self,
        source: str | bytes | IO[bytes],
        directory: str | None,
        caching: str,
        status: str,
        headers: _Fields,
    ) -> None:
        self._source, self._directory, self._caching = source, directory, caching
        set_parts(self, status, headers, [])

    def _resolve(self, request: AnsweredRequest) -> Response:
        given = self._source
        source: IO[bytes]
        facts = None
        if isinstance(given, str):
            source, facts = self._open(given, request)
        elif isinstance(given, bytes):
            source = io.BytesIO(given)
        elif getattr(source := given, "closed", False):
            raise ValueError(
                "The file that was given to responses.file is closed. "
                "Fix: open it for each answer, and not in a `with` block; rakuda closes it."
            )
        try:
            return self._answer(request, source, facts)
        except BaseException:
            close_body(source)
            raise

    def _open(self, path: str, request: AnsweredRequest) -> tuple[io.FileIO, os.stat_result]:
        folder = self._directory
        if opened := open_file(path, folder):
            return opened
        # Within a folder the name may be the client's, whose mistakes are not worth a line.
        if folder is None or not os.path.isdir(folder or os.curdir):
            request.log.warning(
                "There is no file %r to send, so the answer is a 404. It is opened after the "
                "view returns: for a temporary one, give responses.file its bytes instead.",
                os.path.join(folder or "", path),
            )
        raise exempt(NotFound())

    def _answer(
        self, request: AnsweredRequest, source: IO[bytes], facts: os.stat_result | None
    ) -> Response:
        environ, status = request.environ, self.status
        method = environ["REQUEST_METHOD"]
        headers = {name.lower(): value for name, value in self.headerlist}
        fields = [field for field in self.headerlist if field[0].lower() != "content-length"]

        def default(name: str, value: str | None) -> str | None:
            if (own := headers.get(name.lower())) is not None:
                return own
            if value is not None:
                fields.append((name, value))
            return value

        # A shared cache must not hand one user's file to the next.
        privacy = "private, " if request._is_personal() else ""
        default("Cache-Control", privacy + self._caching)
        default("X-Content-Type-Options", "nosniff")
        size = facts.st_size if facts else _size_of(source)
        parts: list[range] = []
        # An error page has no versions, and after a POST it is too late for conditions.
        if status.startswith("200") and method in ("GET", "HEAD"):
            found = version_of(source, facts or facts_of(source))
            modified = found.modified
            date = default("Last-Modified", None if modified is None else _http_date(modified))
            tag = default("ETag", found.etag)
            if "last-modified" in headers:
                version = Version(tag, parse_date(date))
            else:
                version = Version(tag, modified, found.is_ordered)
            check_preconditions(environ, version)
            if client_is_current(environ, version):
                close_body(source)
                kept = [field for field in fields if field[0].lower() not in _BODY_HEADERS]
                return build("304 Not Modified", kept, [])
            if size is not None and default("Accept-Ranges", "bytes") == "bytes":
                parts = requested_ranges(environ, version, size) if method == "GET" else []
        if size is None:
            fields += [field for field in self.headerlist if field[0].lower() == "content-length"]
            blocks = iter(partial(source.read, _BLOCK), b"")
            return build(status, fields, ClosingBody(blocks, lambda _: close_body(source)))
        pieces: Sequence[bytes | range] = [range(size)]
        if parts:
            status, pieces = "206 Partial Content", _partial(parts, size, fields)
        fields.append(("Content-Length", str(sum(map(len, pieces)))))
        if facts is not None:
            return build(status, fields, FileBody(source, pieces, facts))
        if isinstance(self._source, bytes):
            return build(status, fields, [_cut(self._source, piece) for piece in pieces])
        # The user's file may be an upload or depend on a service, so the request waits for it.
        return build(
            status, fields, ClosingBody(_read(source, pieces), lambda _: close_body(source))
        )


def _size_of(source: IO[bytes]) -> int | None:
    """None for what can only be read onwards, such as a pipe or another server's answer."""
    if not (hasattr(source, "seekable") and source.seekable()):
        return None
    source.seek(0, io.SEEK_END)
    return source.tell()


def _cut(content: bytes, piece: bytes | range) -> bytes:
    return piece if isinstance(piece, bytes) else content[piece.start : piece.stop]


def _partial(parts: list[range], size: int, fields: list[tuple[str, str]]) -> list[bytes | range]:
    """The pieces of a 206's body. Adjusts `fields` to them."""
    spans = [content_range(part, size) for part in parts]
    if len(parts) == 1:
        fields.append(("Content-Range", spans[0]))
        return [parts[0]]
    boundary = secrets.token_hex(16)
    types = [value for name, value in fields if name.lower() == "content-type"]
    fields[:] = [field for field in fields if field[0].lower() != "content-type"]
    fields.append(("Content-Type", f"multipart/byteranges; boundary={boundary}"))
    start = f"--{boundary}\r\n" + "".join(f"Content-Type: {' '.join(t.split())}\r\n" for t in types)
    pieces: list[bytes | range] = []
    for part, span in zip(parts, spans, strict=True):
        pieces += [f"{start}Content-Range: {span}\r\n\r\n".encode(), part, b"\r\n"]
    return [*pieces, f"--{boundary}--\r\n".encode()]


def _read(source: IO[bytes], pieces: Sequence[bytes | range]) -> Iterator[bytes]:
    for piece in pieces:
        if isinstance(piece, bytes):
            yield piece
            continue
        source.seek(piece.start)
        left = len(piece)
        while left:
            block = source.read(min(left, _BLOCK))
            if not block:
                raise OSError("The file was cut short while it was being sent.")
            left -= len(block)
            yield block


class FileBody(PassiveBody):
    """Ranges of a file that rakuda has opened, with any bytes that stand between them."""

    def __init__(
        self, source: IO[bytes], pieces: Sequence[bytes | range], facts: os.stat_result
    ) -> None:
        self._source, self._pieces, self._facts = source, pieces, facts

    def state(self) -> Hashable | None:
        """A key for these very bytes; None for a file so new that a change might not show in it."""
        state = state_of(self._facts)
        return None if state is None else (state, *self._pieces)

    def __iter__(self) -> Iterator[bytes]:
        return _read(self._source, self._pieces)

    def for_server(self, environ: WSGIEnvironment) -> Iterable[bytes]:
        """The server's own wrapper frees the thread, or uses sendfile."""
        wrapper, part = environ.get("wsgi.file_wrapper"), self._pieces[0]
        if wrapper is None or not isinstance(part, range) or len(part) <= _BLOCK:
            return self
        is_to_the_end = part.stop == self._facts.st_size
        # Other wrappers may send from the descriptor, up to the end of the file.
        if not is_to_the_end and not getattr(wrapper, "__module__", "").startswith("waitress."):
            return self
        self._source.seek(part.start)
        source = self._source if is_to_the_end else _FileStart(self._source, part.stop)
        body: Iterable[bytes] = wrapper(source, _BLOCK)
        return body

    def close(self) -> None:
        self._source.close()


class _FileStart:
    """A file that ends at `stop`, also for WSGI middleware that reads the server's wrapper."""

    def __init__(self, source: IO[bytes], stop: int) -> None:
        self._source, self._stop = source, stop
        self.seek, self.tell, self.close = source.seek, source.tell, source.close

    def read(self, size: int = -1) -> bytes:
        left = max(0, self._stop - self.tell())
        return self._source.read(left if size < 0 else min(size, left))
