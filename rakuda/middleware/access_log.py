"""One log record for each request."""

import json
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from time import perf_counter
from typing import Literal

from rakuda.middleware._checked import Checked
from rakuda.middleware._streams import at_stream_end, filter_stream
from rakuda.request import Handler, Request
from rakuda.request.log import JSONLine
from rakuda.responses.base import Response, is_stream
from rakuda.responses.headers import BODILESS, header_value

_LONGEST_FIELD = 1000
# Anything else could end a field or a line, or steer a terminal.
_HARMLESS = r"!#-\[\]-~"
_NOT_IN_WORD, _is_word = re.compile(f"[^{_HARMLESS}]"), re.compile(f"[{_HARMLESS}]*").fullmatch
_NOT_IN_QUOTES = re.compile(f"[^ {_HARMLESS}]")
_is_quotable = re.compile(f"[ {_HARMLESS}]*").fullmatch
_to_json = json.JSONEncoder(separators=(",", ":")).encode  # ASCII only, so always one line


class AccessLog(Checked):
    """Logs each request at INFO, as a line of text or of JSON; a stream when it has ended.

    The query may hold secrets, so it is only logged with `query=True`.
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

    def __call__(self, request: Request, call_next: Handler) -> Response:
        if not self._logger.isEnabledFor(logging.INFO):
            return call_next(request)
        started = perf_counter()
        response = call_next(request)
        status = int(response.status[:3])
        if not is_stream(response):
            self._log(request, status, _size_of(request, response), started, None)
            return response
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
        return response

    def _log(
        self, request: Request, status: int, size: int, started: float, error: BaseException | None
    ) -> None:
        environ, route = request.environ, request.route
        path = request.path
        if self._logs_query and (query := environ.get("QUERY_STRING")):
            path += f"?{query}"
        client = environ.get("REMOTE_ADDR", "")[:_LONGEST_FIELD]
        method, path = environ["REQUEST_METHOD"][:_LONGEST_FIELD], path[:_LONGEST_FIELD]
        agent = environ.get("HTTP_USER_AGENT", "")[:_LONGEST_FIELD]
        duration, line = round((perf_counter() - started) * 10_000) / 10, ""  # ms, to a tenth
        if not self._is_json:
            # Escaped in the fields too, since a formatter may print those as well.
            client, method, path, id = _words(client, method, path, str(request.id or "-"))
            if not _is_quotable(agent):
                agent = _NOT_IN_QUOTES.sub(_escape, agent)
            line = f'{client} {method} {path} {status} {size} {duration}ms {id} "{agent}"'
            if error is not None:
                line += f" stream_error={type(error).__name__}"
        fields = {
            "client": client,
            "method": method,
            "path": path,
            "route": route.pattern if route else None,
            "status": status,
            "bytes": size,
            "duration_ms": duration,
            "request_id": request.id,
            "user_agent": agent,
            "stream_error": None if error is None else type(error).__name__,
        }
        if self._is_json:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            line = JSONLine(_to_json({"time": now, **fields}))
        # Not extra=, which raises if the app's record factory also sets a name such as request_id.
        logger = self._logger
        record = logger.makeRecord(logger.name, logging.INFO, __file__, 0, line, (), None)
        vars(record).update(fields)
        logger.handle(record)


def _size_of(request: Request, response: Response) -> int:
    if request.environ["REQUEST_METHOD"] == "HEAD" or response.status[:3] in BODILESS:
        return 0
    if isinstance(response.app_iter, list | tuple):
        return sum(map(len, response.app_iter))
    length = header_value(response.headerlist, "content-length") or ""
    return int(length) if length.isdecimal() else 0


def _words(*texts: str) -> Sequence[str]:
    if all(texts) and _is_word("".join(texts)):  # the usual case, in one look
        return texts
    return [_NOT_IN_WORD.sub(_escape, text) or "-" for text in texts]


def _escape(match: re.Match[str]) -> str:
    return f"\\x{ord(match[0]):02x}"
