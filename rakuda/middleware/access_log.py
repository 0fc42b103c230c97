"""One log record for each request."""

import json
import logging
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from time import perf_counter
from typing import Literal

from rakuda.middleware._checked import Checked
from rakuda.middleware._records import Records
from rakuda.middleware._streams import at_stream_end, filter_stream
from rakuda.request import Handler, Request
from rakuda.request.log import JSONLine
from rakuda.responses.base import Response, is_stream
from rakuda.responses.headers import BODILESS, body_length

_LONGEST_FIELD = 1000
# Anything else could end a field or a line, or steer a terminal.
_HARMLESS = r"!#-\[\]-~"
_NOT_IN_WORD = re.compile(f"[^{_HARMLESS}]")
_NOT_IN_QUOTES = re.compile(f"[^ {_HARMLESS}]")
# The usual case: nothing to percent-encode, to escape or to cut.
_is_plain = re.compile(f"[-./0-9:A-Z_a-z~]{{0,{_LONGEST_FIELD}}}").fullmatch
_to_json = json.JSONEncoder(separators=(",", ":")).encode  # ASCII only, so always one line


class AccessLog(Checked):
    """Logs each request at INFO; a stream when it has ended.

        config.use(RequestId(), AccessLog(format="json"))

    Args:
        format: A line of "text" or of "json".
        logger: Where to log: a logger or its name.
        query: Log the query too. It may hold secrets.
    """

    _if_twice = "and be logged twice"
    _may_combine = True

    def __init__(
        self,
        *,
        format: Literal["text", "json"] = "text",
        logger: logging.Logger | str = "rakuda.access",
        query: bool = False,
    ) -> None:
        options = self._options
        self._is_json = options.choice("format", format, ("text", "json")) == "json"
        self._logs_query = options.flag("query", query)
        self._logger = logging.getLogger(logger) if isinstance(logger, str) else logger
        if not isinstance(self._logger, logging.Logger):
            options.refuse(f"logger is {logger!r}.", "pass a logging.Logger or its name.")
        self._records = Records(self._logger, __file__)

    def __call__(self, request: Request, call_next: Handler) -> Response:
        if not self._logger.isEnabledFor(logging.INFO):
            return call_next(request)
        started = perf_counter()
        response = call_next(request)
        status, body = response.status[:3], response.app_iter
        if type(body) is list and len(body) == 1:
            size = len(body[0])
        elif is_stream(response):
            self._log_at_end(request, response, started)
            return response
        elif isinstance(body, list | tuple):
            size = sum(map(len, body))
        else:
            size = body_length(response.headerlist) or 0
        if status in BODILESS or request.environ["REQUEST_METHOD"] == "HEAD":
            size = 0
        self._log(request, status, size, started, None)
        return response

    def _log_at_end(self, request: Request, response: Response, started: float) -> None:
        status = response.status[:3]
        size = 0

        def counted(chunks: Iterable[bytes]) -> Iterator[bytes]:
            nonlocal size
            for chunk in chunks:
                size += len(chunk)
                yield chunk

        filter_stream(response, counted)
        at_stream_end(
            request, response, lambda error: self._log(request, status, size, started, error)
        )

    def _log(
        self, request: Request, status: str, size: int, started: float, error: BaseException | None
    ) -> None:
        environ, route = request.environ, request.route
        client, method = environ.get("REMOTE_ADDR", ""), environ["REQUEST_METHOD"]
        path, id = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", ""), request.id or "-"
        agent = environ.get("HTTP_USER_AGENT", "")[:_LONGEST_FIELD]
        query = self._logs_query and environ.get("QUERY_STRING")
        if query or not (client and method and path and _is_plain(f"{client}{method}{path}{id}")):
            path = (f"{request.path}?{query}" if query else request.path)[:_LONGEST_FIELD]
            client, method = client[:_LONGEST_FIELD], method[:_LONGEST_FIELD]
            if not self._is_json:  # in the fields too, since a formatter may print those as well
                client, method, path, id = map(_word, (client, method, path, str(id)))
        duration, line = round((perf_counter() - started) * 10_000) / 10, ""  # ms, to a tenth
        if not self._is_json:
            agent = _quotable(agent)
            line = f'{client} {method} {path} {status} {size} {duration}ms {id} "{agent}"'
            if error is not None:
                line += f" stream_error={type(error).__name__}"
        fields = {
            "client": client,
            "method": method,
            "path": path,
            "route": route.pattern if route else None,
            "status": int(status),
            "bytes": size,
            "duration_ms": duration,
            "request_id": request.id,
            "user_agent": agent,
            "stream_error": None if error is None else type(error).__name__,
        }
        if self._is_json:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            line = JSONLine(_to_json({"time": now, **fields}))
        self._logger.handle(self._records.make(line, fields))


def _word(text: str) -> str:
    return _NOT_IN_WORD.sub(_escape, text) or "-"


@lru_cache(maxsize=256)  # most requests come from a few browsers
def _quotable(agent: str) -> str:
    return _NOT_IN_QUOTES.sub(_escape, agent)


def _escape(match: re.Match[str]) -> str:
    return f"\\x{ord(match[0]):02x}"
