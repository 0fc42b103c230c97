"""Cheap log records, for a logger that gets one for each request."""

import logging
import os
import threading
import time
from typing import Any

_new = object.__new__
_USUAL_NAMES = {
    *("name", "msg", "args", "levelname", "levelno", "exc_info", "exc_text", "stack_info"),
    *("pathname", "filename", "module", "lineno", "funcName", "created", "msecs"),
    *("relativeCreated", "thread", "threadName", "processName", "process", "taskName"),
}


class Records:
    """Makes INFO records that seem to come from `file`.

    Most of a record is the same each time. So `logging` makes a thread's first one in each
    second, and the others are copies of it. An app that customises its records gets no copies.
    """

    forks = 0  # a child must not copy its parent's process id

    def __init__(self, logger: logging.Logger, file: str) -> None:
        self._logger, self._file = logger, file
        self._local = threading.local()

    def make(self, message: str, fields: dict[str, Any]) -> logging.LogRecord:
        """`fields` must have the same keys each time."""
        try:
            model, second, started, thread, forks = self._local.model
        except AttributeError:
            return self._make_plainly(message, fields)
        now = time.time()
        fraction = now - second
        if not (
            0.0 <= fraction < 1.0
            and logging.getLogRecordFactory() is logging.LogRecord
            and thread.name == model["threadName"]
            and forks == Records.forks
        ):
            return self._make_plainly(message, fields)
        record = _new(logging.LogRecord)
        record.__dict__ = attributes = model | fields
        attributes["msg"] = message
        attributes["created"] = now
        attributes["msecs"] = fraction * 1000.0 // 1.0
        attributes["relativeCreated"] = (now - started) * 1000.0
        return record

    def _make_plainly(self, message: str, fields: dict[str, Any]) -> logging.LogRecord:
        logger = self._logger
        record = logger.makeRecord(logger.name, logging.INFO, self._file, 0, message, (), None)
        is_usual = (
            type(record) is logging.LogRecord
            and vars(record).keys() <= _USUAL_NAMES
            and record.msg is message
            and getattr(logger.makeRecord, "__globals__", None) is vars(logging)
        )
        if is_usual and logging.getLogRecordFactory() is logging.LogRecord:
            self._local.model = (
                vars(record) | dict.fromkeys(fields),
                record.created // 1.0,
                record.created - record.relativeCreated / 1000,
                threading.current_thread(),
                Records.forks,
            )
        # Not extra=, which raises if the app's record factory also sets a name such as request_id.
        vars(record).update(fields)
        return record


def _count_fork() -> None:
    Records.forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)
