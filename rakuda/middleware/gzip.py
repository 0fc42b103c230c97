"""Compression of responses."""

import re
import threading
import zlib
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from wsgiref.types import WSGIEnvironment

from rakuda._webob import swap_body
from rakuda.middleware._checked import Checked
from rakuda.middleware._headers import HeaderList, add_vary, lacks_body
from rakuda.middleware._streams import filter_stream
from rakuda.request import Handler, Request
from rakuda.responses.base import PassiveBody, Response, close_body, is_stream
from rakuda.responses.files import FileBody
from rakuda.responses.headers import BODILESS, header_value

_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_LARGEST_FILE = 4 * 1024 * 1024
_MOST_KEPT_BYTES = 16 * 1024 * 1024
_MOST_KEPT_FILES = 4096
# Not event streams: proxies and virus scanners hold compressed ones back.
_is_compressible = re.compile(
    r"text/(?!event-stream)|font/[ot]tf|[^;]*\+(?:json|xml)\b"
    r"|application/(?:json|x-ndjson|javascript|xml|yaml|wasm)",
    re.IGNORECASE,
).match
_CODING = re.compile(r"\s*([\w*-]+)\s*(?:;\s*q\s*=\s*([01](?:\.[0-9]*)?)\s*)?")
# The compressed form has other bytes, and so another ETag. Weakening it would break If-Match.
# The ending is one that no view's own tag is likely to have.
_TAG_END = ';gzip"'
# These describe the bytes before compression.
_OUTDATED = (
    "content-length",
    "accept-ranges",
    "content-digest",
    "repr-digest",
    "content-md5",
    "digest",
)
_LONGEST_ACCEPT = 200


class Gzip(Checked):
    """Compresses text, JSON and XML of at least `min_size` bytes, at `level` (1 to 9).

    Each piece of a stream is passed on at once. Ranges, downloads, event streams and files of
    over 4 MiB are left as they are.
    """

    def __init__(self, *, min_size: int = 500, level: int = 6) -> None:
        options = self._options
        self._files = _PackedFiles()
        self._min_size = options.number("min_size", min_size, 0)
        self._level = options.number("level", level, 1, 9)

    def __call__(self, request: Request, call_next: Handler) -> Response:
        environ = request.environ
        is_conditional = "HTTP_IF_NONE_MATCH" in environ or "HTTP_IF_MATCH" in environ
        marked = _unmark_conditions(environ) if is_conditional else {}
        try:
            response = call_next(request)
        finally:
            if marked:
                environ.update(marked)  # for a middleware further out, which sees marked tags
        status, body = response.status, response.app_iter
        size = len(body[0]) if type(body) is list and len(body) == 1 else 0
        if 0 < size < self._min_size and status == "200 OK":
            return response  # the commonest case, found without a look at the headers
        headers, status = response.headerlist, status[:3]
        if status == "304":
            add_vary(headers, "Accept-Encoding")
            tag = header_value(headers, "etag")
            if tag and _marked(tag).removeprefix("W/") in marked.get("HTTP_IF_NONE_MATCH", ""):
                _mark_tag(headers)
        elif status == "206":  # it must vary as the whole does
            media_type = header_value(headers, "content-type") or ""
            if _is_compressible(media_type) or media_type.startswith("multipart/byteranges"):
                add_vary(headers, "Accept-Encoding")
        elif self._suits(environ, response):
            add_vary(headers, "Accept-Encoding")
            if _accepts_gzip(environ) and not lacks_body(environ, response):
                self._compress(response)
        return response

    def _suits(self, environ: WSGIEnvironment, response: Response) -> bool:
        body = response.app_iter
        is_small = isinstance(body, list | tuple) and sum(map(len, body)) < self._min_size
        if is_small and not lacks_body(environ, response):
            return False
        headers = {name.lower(): str(value) for name, value in response.headerlist}
        length = headers.get("content-length", "")
        size = int(length) if length.isdecimal() else None
        return not (
            response.status[:3] in BODILESS
            or not _is_compressible(headers.get("content-type", ""))
            or "content-encoding" in headers
            or "content-range" in headers
            or "no-transform" in headers.get("cache-control", "").lower()
            # A download must keep its length and its ranges, to be resumed.
            or headers.get("content-disposition", "").lower().startswith("attachment")
            or (size is not None and size < self._min_size)
            or (isinstance(body, PassiveBody) and (size is None or size > _LARGEST_FILE))
        )

    def _compress(self, response: Response) -> None:
        headers, body = response.headerlist, response.app_iter
        added = [("Content-Encoding", "gzip")]
        if is_stream(response):
            filter_stream(response, self._compressed)
        else:
            if (packed := self._packed(body)) is None:
                return
            close_body(body)
            swap_body(response, [packed])
            added.append(("Content-Length", str(len(packed))))
        headers[:] = [header for header in headers if header[0].lower() not in _OUTDATED] + added
        _mark_tag(headers)

    def _packed(self, body: Iterable[bytes]) -> bytes | None:
        """None if it does not shrink. Only lists and files come here, which can be read again."""
        state = body.state() if isinstance(body, FileBody) else None
        packed = self._files.get(state) if state else None
        if packed is None:
            plain = b"".join(body)
            packed = zlib.compress(plain, self._level, _GZIP_FORMAT)
            if len(packed) >= len(plain):
                packed = b""
            if state:
                self._files.keep(state, packed)
        return packed or None

    def _compressed(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        packer = zlib.compressobj(self._level, wbits=_GZIP_FORMAT)
        for chunk in chunks:
            yield packer.compress(chunk) + packer.flush(zlib.Z_SYNC_FLUSH) if chunk else b""
        yield packer.flush()


class _PackedFiles:
    """The files that were sent last, since packing a script of 1 MB takes 40 ms."""

    def __init__(self) -> None:
        self._packed: OrderedDict[Hashable, bytes] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, state: Hashable) -> bytes | None:
        with self._lock:
            if state in self._packed:
                self._packed.move_to_end(state)
            return self._packed.get(state)

    def keep(self, state: Hashable, packed: bytes) -> None:
        with self._lock:
            if state not in self._packed:
                self._packed[state] = packed
                self._size += len(packed)
            while self._size > _MOST_KEPT_BYTES or len(self._packed) > _MOST_KEPT_FILES:
                self._size -= len(self._packed.popitem(last=False)[1])


def _accepts_gzip(environ: WSGIEnvironment) -> bool:
    header = environ.get("HTTP_ACCEPT_ENCODING", "")
    if len(header) > _LONGEST_ACCEPT:  # whole items only, as "gzip;q=0" must not lose its weight
        header = header[:_LONGEST_ACCEPT].rpartition(",")[0]
    return _weighs_gzip(header)


@lru_cache(maxsize=64)
def _weighs_gzip(header: str) -> bool:
    """By RFC 9110, section 12.5.3."""
    matches = map(_CODING.fullmatch, header.lower().split(","))
    weights = {match[1]: float(match[2] or 1) for match in matches if match}
    weight = weights.get("gzip", weights.get("x-gzip", weights.get("*", 0)))
    return weight > 0 and weight >= weights.get("identity", 0)


def _unmark_conditions(environ: WSGIEnvironment) -> dict[str, str]:
    """Let the view see the ETags that it gave out. Returns the changed headers as they were."""
    marked: dict[str, str] = {}
    # If-Range stays as it is: a range of the plain bytes cannot continue compressed ones.
    for key in ("HTTP_IF_NONE_MATCH", "HTTP_IF_MATCH"):
        if key in environ and _TAG_END in (tags := environ[key]):
            is_cached = key == "HTTP_IF_NONE_MATCH" and environ["REQUEST_METHOD"] in ("GET", "HEAD")
            # A compressed copy is not current for a client that would now get the plain form.
            if not is_cached or _accepts_gzip(environ):
                marked[key], environ[key] = tags, tags.replace(_TAG_END, '"')
    return marked


def _marked(tag: str) -> str:
    return tag[:-1] + _TAG_END if tag.endswith('"') else tag


def _mark_tag(headers: HeaderList) -> None:
    headers[:] = [
        (name, _marked(str(value)) if name.lower() == "etag" else value) for name, value in headers
    ]
