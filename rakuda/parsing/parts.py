"""The heads of a multipart body's parts (RFC 7578, and section 5.1.1 of RFC 2046)."""

import re
from collections.abc import Iterable, Iterator
from urllib.parse import unquote_to_bytes

from multipart import MultipartSegment, content_disposition_unquote  # type: ignore[import-untyped]

from rakuda.parsing.media import decode_text, find_codec, raw_parameters

MAX_HEADERS = 8
MAX_HEADER_SIZE = 4224

_MAX_HEAD = (MAX_HEADERS + 1) * MAX_HEADER_SIZE
_PADDING = re.compile(rb"\A[ \t]+(?=\r\n|\Z)")
_FOLD = re.compile(rb"\r\n(?=[ \t])")
# Browsers escape no backslash, so in their spelling one may stand before the closing quote.
_is_from_browser = re.compile(r'form-data; name="[^"]*"(; filename="[^"]*")?').fullmatch
_EXTENDED = re.compile(r"([\w-]+)'[\w-]*'(.+)", re.ASCII)


def tidied(chunks: Iterable[bytes], boundary: str) -> Iterator[bytes]:
    """The body without what the parser refuses: blanks after a boundary, and folded headers."""
    delimiter = b"\r\n--" + boundary.encode()
    held = b"\r\n"  # so that the first boundary looks like the others
    ready = b""  # waits for the next chunk, so that a short body reaches the parser in one piece
    chunks = iter(chunks)
    for chunk in chunks:
        if ready:
            yield ready
        data, done, searched = held + chunk, 0, 0
        while (start := data.find(delimiter, searched)) >= 0:
            head_start = start + len(delimiter)
            if (end := data.find(b"\r\n\r\n", head_start)) < 0:
                break
            head = data[head_start:end]
            if head.startswith((b" ", b"\t")) or _FOLD.search(head):
                yield data[done:head_start] + _FOLD.sub(b"", _PADDING.sub(b"", head))
                done = end
            searched = end
        else:
            start = max(searched, len(data) - len(delimiter))  # a delimiter may have begun
        ready, held = data[done:start], data[start:]
        if len(held) > _MAX_HEAD:  # an epilogue, or a head that the parser will refuse
            break
    if rest := ready + held:
        yield rest
    yield from chunks


class Disposition:
    """A part's field name and file name, as bytes in Latin-1 until the form's charset is known."""

    __slots__ = ("_extended", "_plain", "is_file")

    def __init__(self, head: MultipartSegment) -> None:
        self._plain = {"name": head.name, "filename": head.filename}
        self._extended: dict[str, re.Match[str]] = {}
        if not _is_from_browser(header := head.header("Content-Disposition")):
            self._read(header)
        self.is_file = self._plain["filename"] is not None or "filename" in self._extended

    def _read(self, header: str) -> None:
        given = raw_parameters(header.partition(";")[2])
        for key in self._plain:
            value = given.get(key)
            self._plain[key] = value and content_disposition_unquote(value, key == "filename")
            # RFC 8187's spelling, which RFC 7578 forbids and some clients send all the same.
            if match := _EXTENDED.fullmatch(given.get(key + "*", "").strip('"')):
                self._extended[key] = match

    def text(self, key: str, codec: str) -> str:
        """The "name" or the "filename"; empty if there is none."""
        if match := self._extended.get(key):
            data, codec = unquote_to_bytes(match[2].encode("latin-1")), find_codec(match[1])
        elif (text := self._plain[key] or "").isascii():
            return text
        else:
            data = text.encode("latin-1", "replace")
        return decode_text(data, codec, "A field name or file name")
