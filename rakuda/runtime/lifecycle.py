"""An app's life from start to close, and the threads that its event streams may hold."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from typing import Any

from rakuda.events import RunningApp, ServerStarting, ShutdownComplete, ShutdownStarted
from rakuda.runtime.events import Bus
from rakuda.runtime.task_pool import TaskPool

# Plain waitress, which does not tell an app how many threads it has, has four by default.
_STREAMS_UNDER_OTHER_SERVERS = 3


class Lifecycle:
    def __init__(
        self,
        app: RunningApp,
        bus: Bus,
        logger: logging.Logger,
        max_streams: int | None,
        tasks: TaskPool,
    ) -> None:
        self.logger = logger
        self.tasks = tasks
        self.stopping = threading.Event()
        self._app = app
        self._bus = bus
        self._lock = threading.Lock()
        self._is_closed = False
        self._max_streams = max_streams
        self._streams = 0

    def server_starting(self, url: str) -> None:
        self._bus.emit(ServerStarting, self._app, url)

    def begin_shutdown(self) -> None:
        with self._lock:
            is_first = not self.stopping.is_set()
            self.stopping.set()
        if is_first:
            self._bus.emit(ShutdownStarted, self._app)

    def close(self, close_services: Callable[[], None]) -> None:
        self.begin_shutdown()
        self.tasks.finish()
        with self._lock:
            is_first, self._is_closed = not self._is_closed, True
        if is_first:
            close_services()
            self._bus.emit(ShutdownComplete, self._app)

    def set_threads(self, threads: int) -> None:
        if self._max_streams is None:
            self._max_streams = threads - max(1, threads // 4)
        elif self._max_streams >= threads:
            self.logger.warning(
                "max_streams=%d would leave none of the %d threads for other requests, "
                "so the limit is %d. Fix: give the server more threads.",
                *(self._max_streams, threads, threads - 1),
            )
            self._max_streams = threads - 1

    def is_stopping(self) -> bool:
        return self.stopping.is_set()

    def stream_limit(self, environ: dict[str, Any]) -> int | None:
        if self._max_streams is None and environ.get("wsgi.multithread"):
            return _STREAMS_UNDER_OTHER_SERVERS
        return self._max_streams

    def acquire_stream(self, limit: int | None) -> bool:
        with self._lock:
            if limit is not None and self._streams >= limit:
                return False
            self._streams += 1
            return True

    def release_stream(self) -> None:
        with self._lock:
            self._streams -= 1
