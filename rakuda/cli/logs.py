"""The command's log: standard error, for each record that the app's own logging does not take."""

from __future__ import annotations

import logging
import sys

from rakuda.request.log import JSONLine, contain_traceback, indented


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        if isinstance(record.msg, JSONLine):
            return record.msg
        return indented(super().formatMessage(record))


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except Exception:
            self.handleError(record)


def _has_no_other_handler(record: logging.LogRecord) -> bool:
    logger: logging.Logger | None = logging.getLogger(record.name)
    while logger is not None:
        for handler in logger.handlers:
            is_real = handler is not _console and not isinstance(handler, logging.NullHandler)
            if is_real and record.levelno >= handler.level:
                return False
        logger = logger.parent
    return True


_console = _Console()
_console.setFormatter(_Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
_console.addFilter(_has_no_other_handler)
_console.addFilter(contain_traceback)


def before_loading(level: int | str) -> None:
    """Show records, but leave the root logger without a handler, or `basicConfig` does nothing."""
    logging.lastResort = _console
    logging.getLogger().setLevel(level)


def after_loading(level: str | None) -> None:
    """`level` is that of the command line, which wins over the app's."""
    root = logging.getLogger()
    if level is not None:
        root.setLevel(level)
    if not root.handlers:  # the last resort never hears of a library that has a NullHandler
        root.addHandler(_console)
