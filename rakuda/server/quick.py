"""The plainest requests and answers, read and written in a few steps each.

waitress stays the judge: nothing is refused here, and on any doubt the result is None, so that
waitress does the work. tests/equivalence/test_quick_http.py holds the two equal.
"""

from __future__ import annotations

import re
from io import BytesIO
from operator import itemgetter
from urllib.parse import unquote
from wsgiref.handlers import format_date_time
from wsgiref.types import WSGIEnvironment

from waitress.task import rename_headers

from rakuda.server.reading import is_host
from rakuda.server.refusals import Refusal

_PRINTABLE = bytes(range(0x20, 0x7F))
_request_line = re.compile(
    r"(GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS) ((/[^ ?#]*)\??([^ #]*)) HTTP/1\.1"
).fullmatch
_is_plain_name = re.compile(r"[A-Za-z0-9-]{1,64}").fullmatch
_MAX_NAMES = 512  # clients choose them


class _Keys(dict[str, str]):
    """The environ's key for a request header. A name that is not plain is a KeyError."""

    def __missing__(self, name: str) -> str:
        if not _is_plain_name(name) or name.lower() in ("transfer-encoding", "expect"):
            raise KeyError(name)
        if len(self) >= _MAX_NAMES:
            self.clear()
        key = name.upper().replace("-", "_")
        key = self[name] = rename_headers.get(key) or f"HTTP_{key}"
        return key


class _Titles(dict[str, str]):
    """waitress's spelling of a response header. A name that is not plain is a KeyError."""

    def __missing__(self, name: str) -> str:
        if not _is_plain_name(name) or name.lower() in ("connection", "date", "server"):
            raise KeyError(name)
        if len(self) >= _MAX_NAMES:
            self.clear()
        title = self[name] = "-".join(map(str.capitalize, name.split("-")))
        return title


_keys, _titles, _by_name = _Keys(), _Titles(), itemgetter(0)
_date = (0, ("Date", format_date_time(0)))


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
    try:
        for line in lines:
            name, value = line.split(": ", 1)
            environ[_keys[name]] = value.strip()
    except (KeyError, ValueError):
        return None
    if (
        len(environ) != len(blank) + len(lines)  # a repeated name
        or not is_host(environ.get("HTTP_HOST", "?"))
        or environ.get("HTTP_CONNECTION", "keep-alive") != "keep-alive"
    ):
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


def write_head(status: str, headers: list[tuple[str, str]], now: float) -> bytes | None:
    """The head of an HTTP/1.1 answer that keeps its connection, and whose length is given.

    waitress's `start_response` has checked `status` and `headers`.
    """
    global _date
    if (date := _date)[0] != int(now):
        date = _date = (int(now), ("Date", format_date_time(now)))
    fields = [date[1], ("Server", "waitress")]
    try:
        for name, value in headers:
            fields.append((_titles[name], value))
    except KeyError:
        return None
    fields.sort(key=_by_name)
    lines = "\r\n".join(map(": ".join, fields))
    is_bodiless = status.startswith(("1", "204", "304"))
    if is_bodiless == ("\nContent-Length: " in f"\n{lines}"):
        return None
    return f"HTTP/1.1 {status}\r\n{lines}\r\n\r\n".encode("latin-1")
