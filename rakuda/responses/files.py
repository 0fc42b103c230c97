"""A file as a response."""

from __future__ import annotations

import errno
import io
import os
import secrets
import stat
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import lru_cache
from wsgiref.handlers import format_date_time
from wsgiref.types import WSGIEnvironment

from rakuda._webob import set_parts
from rakuda.errors import Headers, NotFound, exempt, status_line, with_defaults
from rakuda.responses.base import PassiveBody, Response, build
from rakuda.responses.deferred import AnsweredRequest, DeferredResponse
from rakuda.responses.filenames import attachment, media_type_of
from rakuda.responses.folders import find_file
from rakuda.responses.ranges import (
    Version,
    check_preconditions,
    client_is_current,
    parse_date,
    requested_ranges,
)
from rakuda.responses.simple import with_charset

_BLOCK = 64 * 1024
_COARSEST_CLOCK = 2  # seconds, in a file system's times
# Opening a named pipe would otherwise wait for a writer.
_OPEN_FLAGS = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
_NO_SUCH_FILE = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP)
# These describe the body, so a 304 has none of them (RFC 9110, section 15.4.5).
_BODY_HEADERS = ("content-type", "content-disposition", "accept-ranges")


_http_date = lru_cache(maxsize=256)(format_date_time)


def file(
    path: str | os.PathLike[str],
    *,
    directory: str | os.PathLike[str] | None = None,
    content_type: str | None = None,
    download: bool | str = False,
    max_age: int | None = None,
    immutable: bool = False,
    status: int = 200,
    headers: Headers | None = None,
) -> Response:
    """A file, with ETag, Last-Modified and ranges; a 404 if there is none.

    With `directory`, `path` may come from the client: nothing outside that folder and no dot-file
    is sent. `download` is the name to save the file as, or True for its own.
    """
    if mistake := caching_mistake(max_age, immutable):
        raise ValueError(mistake)
    name = os.path.basename(path)
    saved_as = download if isinstance(download, str) and download else name
    # An upload is often stored under a key, and only its download name has an extension.
    media_type = content_type or media_type_of(name if "." in name[1:] else saved_as)
    fields = [("Content-Type", with_charset(media_type))]
    if download is not False:
        fields.append(("Content-Disposition", attachment(saved_as)))
    if headers:
        fields = with_defaults(fields, headers)
    caching = "no-cache" if max_age is None else f"max-age={max_age}"
    if immutable:
        caching += ", immutable"
    folder = None if directory is None else os.fspath(directory)
    return _FileResponse(os.fspath(path), folder, caching, status_line(status), fields)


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
        path: str,
        directory: str | None,
        caching: str,
        status: str,
        headers: list[tuple[str, str]],
    ) -> None:
        self._path, self._directory, self._caching = path, directory, caching
        set_parts(self, status, headers, [])

    def _resolve(self, request: AnsweredRequest) -> Response:
        source, facts = self._open()
        try:
            return self._answer(request, source, facts)
        except BaseException:
            source.close()
            raise

    def _open(self) -> tuple[io.FileIO, os.stat_result]:
        path, flags = self._path, _OPEN_FLAGS
        if self._directory is not None:
            path = find_file(self._directory, path) or ""
            flags |= getattr(os, "O_NOFOLLOW", 0)  # in case it became a link just now
        try:
            descriptor = os.open(path, flags)
        except (OSError, ValueError) as error:
            # Any other failure, such as a lack of rights, is the server's fault and is logged.
            if isinstance(error, OSError) and error.errno not in _NO_SUCH_FILE:
                raise
            raise exempt(NotFound()) from None
        # From the open file, so that the headers describe the very bytes that are sent.
        facts = os.fstat(descriptor)
        if not stat.S_ISREG(facts.st_mode):
            os.close(descriptor)
            raise exempt(NotFound())
        return io.FileIO(descriptor), facts

    def _answer(
        self, request: AnsweredRequest, source: io.FileIO, facts: os.stat_result
    ) -> Response:
        environ, size, status = request.environ, facts.st_size, self.status
        method = environ["REQUEST_METHOD"]
        headers = {name.lower(): value for name, value in self.headerlist}
        fields = [field for field in self.headerlist if field[0].lower() != "content-length"]

        def default(name: str, value: str) -> str:
            if (own := headers.get(name.lower())) is not None:
                return own
            fields.append((name, value))
            return value

        # A shared cache must not hand one user's file to the next.
        privacy = "private, " if request._is_personal() else ""
        default("Cache-Control", privacy + self._caching)
        default("X-Content-Type-Options", "nosniff")
        pieces: Sequence[bytes | range] = [range(size)]
        # An error page has no versions, and after a POST it is too late for conditions.
        if status.startswith("200") and method in ("GET", "HEAD"):
            modified = max(0, int(min(facts.st_mtime, time.time())))
            etag = default("ETag", f'"{facts.st_mtime_ns:x}-{size:x}"')
            date = default("Last-Modified", _http_date(modified))
            version = Version(etag, parse_date(date) if "last-modified" in headers else modified)
            check_preconditions(environ, version)
            if client_is_current(environ, version):
                source.close()
                kept = [field for field in fields if field[0].lower() not in _BODY_HEADERS]
                return build("304 Not Modified", kept, [])
            takes_ranges = default("Accept-Ranges", "bytes") == "bytes" and method == "GET"
            if takes_ranges and (parts := requested_ranges(environ, version, size)):
                status, pieces = "206 Partial Content", _partial(parts, size, fields)
        fields.append(("Content-Length", str(sum(map(len, pieces)))))
        return build(status, fields, FileBody(source, pieces, facts))


def _partial(parts: list[range], size: int, fields: list[tuple[str, str]]) -> list[bytes | range]:
    """The pieces of a 206's body. Adjusts `fields` to them."""
    spans = [f"bytes {part.start}-{part.stop - 1}/{size}" for part in parts]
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


class FileBody(PassiveBody):
    """Ranges of an open file, with any bytes that stand between them."""

    def __init__(
        self, source: io.FileIO, pieces: Sequence[bytes | range], facts: os.stat_result
    ) -> None:
        self._source, self._pieces, self._facts = source, pieces, facts

    def state(self) -> Hashable | None:
        """A key for these very bytes; None for a file so new that a change might not show in it."""
        facts = self._facts
        if time.time() - facts.st_ctime < _COARSEST_CLOCK:
            return None
        return facts.st_dev, facts.st_ino, facts.st_mtime_ns, facts.st_ctime_ns, *self._pieces

    def __iter__(self) -> Iterator[bytes]:
        for piece in self._pieces:
            if isinstance(piece, bytes):
                yield piece
                continue
            self._source.seek(piece.start)
            left = len(piece)
            while left:
                block = self._source.read(min(left, _BLOCK))
                if not block:
                    raise OSError("The file was cut short while it was being sent.")
                left -= len(block)
                yield block

    def for_server(self, environ: WSGIEnvironment) -> Iterable[bytes]:
        """The server's own wrapper frees the thread, or uses sendfile."""
        wrapper, part = environ.get("wsgi.file_wrapper"), self._pieces[0]
        if wrapper is None or not isinstance(part, range) or len(part) <= _BLOCK:
            return self
        # Many wrappers read to the end of the file. waitress's stops at Content-Length.
        is_bounded = getattr(wrapper, "__module__", "").startswith("waitress.")
        if part.stop != self._facts.st_size and not is_bounded:
            return self
        self._source.seek(part.start)
        body: Iterable[bytes] = wrapper(self._source, _BLOCK)
        return body

    def close(self) -> None:
        self._source.close()
