"""The plainest requests and answers, read and written in a few steps each.

waitress stays the judge: nothing is refused here, and on any doubt the result is None, so that
waitress does the work. tests/equivalence/test_quick_http.py holds the two equal.
"""

from __future__ import annotations

import re
from io import BytesIO
from operator import itemgetter
from typing import Any, TypeAlias
from urllib.parse import unquote
from wsgiref.handlers import format_date_time
from wsgiref.types import WSGIEnvironment

from waitress.task import hop_by_hop, rename_headers

from rakuda.server.reading import is_host
from rakuda.server.refusals import Refusal

Head: TypeAlias = tuple[bytes, int | None]  # with the length that it gives for the body
# A head with gaps for the values, what puts those in order, and which of them is the length.
_Layout: TypeAlias = "tuple[str, itemgetter[Any], int | None]"

BODILESS = ("1", "204", "304")  # how the statuses begin for which waitress sends no body
_PRINTABLE = bytes(range(0x20, 0x7F))
_request_line = re.compile(
    r"(GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS) ((/[^ ?#]*)\??([^ #]*)) HTTP/1\.1"
).fullmatch
_is_plain_name = re.compile(r"[A-Za-z0-9-]{1,64}").fullmatch
_REMEMBERED = 1024  # entries in each table below, since clients choose what goes in
# Clients send the same few of these lines again and again, and none of them is a secret.
# Host and Connection must be here, as `_keys` would let any value of theirs pass.
_USUAL = (
    *("HTTP_ACCEPT", "HTTP_CACHE_CONTROL", "HTTP_CONNECTION", "HTTP_HOST", "HTTP_ORIGIN"),
    *("HTTP_SEC_CH_", "HTTP_SEC_FETCH_", "HTTP_USER_AGENT", "CONTENT_TYPE"),
)

_keys: dict[str, str] = {}  # a request header's name, and its key in the environ
_fields: dict[str, tuple[str, str]] = {}  # a usual line, and its key and value
_layouts: dict[tuple[str, ...], _Layout] = {}  # by an answer's header names
_date = (0, format_date_time(0))


class QuickRequest:
    """A whole request, with what waitress's channel and tasks ask of their parser."""

    version = "1.1"
    connection_close = False
    error: Refusal | None = None
    refused_body = None
    headers: dict[str, str] = {}  # noqa: RUF012 (never changed; only Connection is looked up)

    command: str
    path: str
    environ: WSGIEnvironment

    def close(self) -> None:
        pass


def read_request(data: bytes, blank: WSGIEnvironment, max_body: int) -> QuickRequest | None:
    """`data` as exactly one request. `blank` is the environ of one without headers."""
    head, end, body = data.partition(b"\r\n\r\n")
    lines = head.decode("latin-1").split("\r\n")
    # Printable ASCII, but for the line ends.
    if not end or len(head.translate(None, _PRINTABLE)) != 2 * len(lines) - 2:
        return None
    if not (match := _request_line(lines.pop(0))):
        return None
    environ = blank.copy()
    for line in lines:
        if not (field := _fields.get(line)):
            name, colon, value = line.partition(": ")
            if colon and (key := _keys.get(name)):
                field = key, value.strip()
            elif not (colon and (field := _read_field(line, name, value.strip()))):
                return None
        environ[field[0]] = field[1]
    is_repeated = len(environ) != len(blank) + len(lines)
    if is_repeated or "HTTP_HOST" not in environ:
        return None
    if body or "CONTENT_LENGTH" in environ:  # noqa: SIM102
        if environ.get("CONTENT_LENGTH") != str(len(body)) or len(body) > max_body:
            return None
    request = QuickRequest()
    request.command, environ["REQUEST_URI"], path, environ["QUERY_STRING"] = match.groups()
    request.path = path = unquote(path, "latin-1") if "%" in path else path
    if path[:2] == "//":
        return None
    if (prefix := blank["SCRIPT_NAME"]) and f"{path}/".startswith(f"{prefix}/"):
        path = path[len(prefix) :]
    environ["REQUEST_METHOD"], environ["PATH_INFO"] = request.command, path
    environ["wsgi.input"] = BytesIO(body)
    request.environ = environ
    return request


def _read_field(line: str, name: str, value: str) -> tuple[str, str] | None:
    key = name.upper().replace("-", "_")
    if (
        not _is_plain_name(name)
        or key in ("TRANSFER_ENCODING", "EXPECT")
        or (key == "CONNECTION" and value != "keep-alive")
        or (key == "HOST" and not is_host(value))
    ):
        return None
    key = rename_headers.get(key) or f"HTTP_{key}"
    if not key.startswith(_USUAL):
        _remember(_keys, name, key)
    elif len(line) < 256:
        _remember(_fields, line, (key, value))
    return key, value


def write_head(status: str, headers: list[tuple[str, str]], now: float) -> Head | None:
    """The head of an HTTP/1.1 answer that keeps its connection, and whose length is given."""
    global _date
    if (date := _date)[0] != now // 1:
        date = _date = (int(now), format_date_time(now))
    try:
        names, values = zip(*headers, ("Date", date[1]), ("Server", "waitress"), strict=True)
        if not (layout := _layouts.get(names) or _lay_out(names)):
            return None
        template, in_order, length_at = layout
        text = status + "".join(values)
        if "\r" in text or "\n" in text or (length_at is None) != status.startswith(BODILESS):
            return None
        head = f"HTTP/1.1 {status}{template % in_order(values)}".encode("latin-1")
        return head, None if length_at is None else int(values[length_at])
    except (TypeError, ValueError):  # such as a value that is no string, or not Latin-1
        return None


def _lay_out(names: tuple[str, ...]) -> _Layout | None:
    """waitress capitalizes the names and sorts by them."""
    if not all(map(_is_plain_name, names)) or hop_by_hop.intersection(map(str.lower, names)):
        return None
    titles = ["-".join(map(str.capitalize, name.split("-"))) for name in names]
    if {"Date", "Server"}.intersection(titles[:-2]) or titles.count("Content-Length") > 1:
        return None
    order = sorted(range(len(titles)), key=titles.__getitem__)
    template = "".join(f"\r\n{titles[at]}: %s" for at in order) + "\r\n\r\n"
    length_at = titles.index("Content-Length") if "Content-Length" in titles else None
    layout = template, itemgetter(*order), length_at
    _remember(_layouts, names, layout)
    return layout


def _remember(table: dict[Any, Any], key: object, value: object) -> None:
    if len(table) >= _REMEMBERED:
        table.clear()
    table[key] = value
