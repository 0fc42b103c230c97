"""rakuda's loggers, the adapter behind `request.log`, and keeping a client's text in its line."""

from __future__ import annotations

import logging
import re
import sys
import traceback
from collections.abc import Iterator, MutableMapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rakuda.request.request import Request

# What ends a line or steers a terminal, apart from the line feed and the tab.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")


class JSONLine(str):
    """A message that is a whole JSON document, so the command prints it with nothing around it."""

    __slots__ = ()


class RequestLog(logging.LoggerAdapter[logging.Logger]):
    """Adds `method`, `path`, `route` and `request_id` to each record."""

    def __init__(self, logger: logging.Logger, request: Request) -> None:
        logger.addFilter(contain_traceback)  # the logger may be the app's own
        route = request.route
        super().__init__(
            logger,
            {
                "method": printable(request.method),
                "path": request.path,  # percent-encoded, so it cannot forge a line
                "route": route.pattern if route else None,
                "request_id": request.id,
            },
        )

    def process(
        self, msg: Any, kwargs: MutableMapping[str, Any]
    ) -> tuple[Any, MutableMapping[str, Any]]:
        kwargs["extra"] = {**(self.extra or {}), **(kwargs.get("extra") or {})}
        return msg, kwargs


def printable(text: str) -> str:
    """`text` with every control character escaped."""
    return text if text.isprintable() else text.encode("unicode_escape").decode("ascii")


def indented(text: str) -> str:
    """`text` with its later lines indented, so that none of them can pass for a log record."""
    return _CONTROL.sub(lambda match: printable(match[0]), text).replace("\n", "\n    ")


def contain_traceback(record: logging.LogRecord) -> bool:
    """A filter that indents a traceback in which an exception's text has control characters.

    Every formatter that is built on the standard one prints `exc_text` as it finds it.
    """
    error = record.exc_info[1] if isinstance(record.exc_info, tuple) else None
    if error is not None and not record.exc_text:
        report = traceback.TracebackException.from_exception(error, lookup_lines=False)
        if not all(text.isprintable() for text in _texts(report)):
            record.exc_text = indented("".join(report.format()).rstrip("\n"))
    return True


def _texts(report: traceback.TracebackException) -> Iterator[str]:
    reports = [report]
    for each in reports:
        yield str(each)
        notes = each.__notes__
        yield from map(str, notes) if isinstance(notes, list) else ()
        reports += filter(None, [each.__cause__, each.__context__, *(each.exceptions or ())])


def _keep_enabled(logger: logging.Logger) -> None:
    """By default `dictConfig` and `fileConfig` disable each logger that exists and is not named.

    That would hide every crash, depending on what was imported first. An app that sets
    `disabled` itself is still obeyed.
    """
    kind = type(logger)

    def set_attribute(self: logging.Logger, name: str, value: object) -> None:
        caller = sys._getframe(1).f_globals.get("__name__")
        is_swept = name == "disabled" and caller == "logging.config"
        kind.__setattr__(self, name, False if is_swept else value)

    logger.__class__ = type(kind.__name__, (kind,), {"__setattr__": set_attribute})


_keep_enabled(logging.getLogger("rakuda"))
_keep_enabled(logging.getLogger("rakuda.access"))
logging.getLogger("rakuda").addFilter(contain_traceback)
