"""The one check of headers, on their way out."""

import codecs
import logging
import re
from collections.abc import Iterable
from urllib.parse import quote
from wsgiref.util import is_hop_by_hop

logger = logging.getLogger("rakuda")

BODILESS = frozenset(("204", "205", "304"))  # RFC 9110, sections 15.3.5, 15.3.6 and 15.4.5
TOKEN = re.compile(r"[!#$%&'*+\-.^_`|~0-9A-Za-z]+")

_UNSAFE = re.compile(r"[^\x20-\x7e\x80-\xff]+")
_NOT_ASCII = re.compile(r"[^\x20-\x7e]+")
_NOT_IN_URL = re.compile(r"[^!#-;=?-\[\]_a-z~]+")
_CHARSET = re.compile(r';\s*charset="?([^\s";]+)', re.IGNORECASE)
_MAX_KNOWN_NAMES = 512
# Names that have passed the check before. An app uses few, so most responses need no more.
# With each stands one value that needs no check.
_known: dict[str, str] = {}


def safe_headers(headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """A copy that every server accepts, and in which no value can start another header."""
    try:
        for name, value in headers:
            if _known[name] is not value and not (value.isascii() and value.isprintable()):
                break
        else:
            return headers.copy()
    except (KeyError, AttributeError):  # a new name, or a value that is no string
        pass
    return [(name, _safe_value(name, value)) for name, value in headers if _is_allowed(name)]


def constant_header(name: str, value: str) -> tuple[str, str]:
    """A header that goes on many responses, checked now so that they need not check it."""
    is_plain = value.isascii() and value.isprintable() and TOKEN.fullmatch(name)
    if is_plain and not is_hop_by_hop(name) and len(_known) < _MAX_KNOWN_NAMES:
        _known[name] = value
    return name, value


def safe_status(status: str) -> str:
    return status if status.isascii() and status.isprintable() else _NOT_ASCII.sub(_escape, status)


def quote_url(url: str) -> str:
    """Percent-encode what a URL cannot hold, and leave the rest, escapes included."""
    return _NOT_IN_URL.sub(_escape, url)


def header_value(headers: Iterable[tuple[str, str]], lower_name: str) -> str | None:
    size = len(lower_name)
    for name, value in headers:
        if len(name) == size and name.lower() == lower_name:
            return str(value)
    return None


def body_length(headers: Iterable[tuple[str, str]]) -> int | None:
    text = header_value(headers, "content-length") or ""
    return int(text) if text.isdecimal() else None


def declared_codec(headers: Iterable[tuple[str, str]]) -> str | None:
    """The codec of Content-Type's charset; None if that is UTF-8, unknown or not given."""
    content_type = header_value(headers, "content-type")
    if not content_type or ";" not in content_type or not (match := _CHARSET.search(content_type)):
        return None
    try:
        codec = codecs.lookup(match[1]).name
    except LookupError:
        return None
    return None if codec == "utf-8" else codec


def with_charset(media_type: str) -> str:
    if media_type.startswith("text/") and "charset" not in media_type.lower():
        return media_type + "; charset=utf-8"
    return media_type


def without_body_headers(headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [item for item in headers if item[0].lower() not in ("content-type", "content-length")]


def bodiless_headers(status: str, headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The headers for a status in BODILESS."""
    kept = without_body_headers(headers)
    if status.startswith("205"):  # clients read a body after it, unless told that it is empty
        kept += [("Content-Type", "text/plain; charset=utf-8"), ("Content-Length", "0")]
    return kept


def _is_allowed(name: str) -> bool:
    if name in _known:
        return True
    if not isinstance(name, str) or not TOKEN.fullmatch(name):
        logger.warning("Dropped a response header with the invalid name %r.", name)
        return False
    if is_hop_by_hop(name):  # these are the server's own (PEP 3333)
        logger.debug("Dropped the hop-by-hop response header %s.", name)
        return False
    if len(_known) < _MAX_KNOWN_NAMES and len(name) < 100:
        _known[name] = ""
    return True


def _safe_value(name: str, value: object) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    # Latin-1 stands for raw bytes in WSGI. In a URL, or beside other scripts, it is text.
    is_text = name.lower() in ("location", "content-location") or max(text, default="") > "\xff"
    return (_NOT_ASCII if is_text else _UNSAFE).sub(_escape, text)


def _escape(match: re.Match[str]) -> str:
    return quote(match[0], errors="replace")
