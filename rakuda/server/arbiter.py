"""`rakuda serve --workers`: gunicorn's arbiter, with the signals and exit codes of one process.

The master never imports the app, so new workers run the code as it is on disk.
"""

from __future__ import annotations

import enum
import importlib
import itertools
import logging
import math
import mmap
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from gunicorn import arbiter  # type: ignore[import-untyped]
from gunicorn.app.base import BaseApplication  # type: ignore[import-untyped]
from gunicorn.errors import HaltServer  # type: ignore[import-untyped]

from rakuda.server.gunicorn import Worker
from rakuda.server.options import Options
from rakuda.server.server import Server
from rakuda.server.signals import FINISHING, OVERTIME, SAME_SIGNAL, announce_url, exit_code
from rakuda.server.sockets import Listener

_RETRY = 2.0  # after a dead worker's successor has failed to start
_STOPS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)
_logger = logging.getLogger("rakuda")

# Called in a new worker, with whether it is the first to run this code. None if that fails.
Load = Callable[[bool], Server | None]


class _State(enum.IntEnum):
    LOADING = 0
    SERVING = 1
    FINISHED = 2  # with nothing cut


class _Worker(Worker):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._state = mmap.mmap(-1, 1)  # made before the fork, and so shared with the master
        self.generation, self.is_first = 0, False

    @property
    def state(self) -> _State:
        return _State(self._state[0])

    def load_wsgi(self) -> None:
        """The app is loaded later, by `_make_server`, where a signal can interrupt it."""

    def _make_server(self) -> Server:
        def interrupt(*_: object) -> NoReturn:
            signal.signal(signal.SIGTERM, self.handle_exit)
            raise KeyboardInterrupt

        importlib.invalidate_caches()
        try:
            signal.signal(signal.SIGTERM, interrupt)
            server: Server | None = self.app.load_server(self.is_first) if self.alive else None
            signal.signal(signal.SIGTERM, self.handle_exit)
        except KeyboardInterrupt:
            server = None
        if server is None:
            sys.exit(exit_code(False))
        return server

    def _on_start(self, url: str) -> None:
        self._state[0] = _State.SERVING
        super()._on_start(url)

    def _on_end(self, was_clean: bool) -> None:
        if was_clean:
            self._state[0] = _State.FINISHED


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(self, load_server: Load, settings: dict[str, object]) -> None:
        self.load_server, self._settings = load_server, settings
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._settings.items():
            self.cfg.set(name, value)


class _Arbiter(arbiter.Arbiter):  # type: ignore[misc]
    """Starts workers by generations. The old one serves until all of the new one do."""

    # gunicorn stops all workers if one exits with these codes, 3 and 4, which any C library may.
    WORKER_BOOT_ERROR = APP_LOAD_ERROR = -1

    def __init__(self, app: _Application, url: str, on_exit: Callable[[int], None]) -> None:
        super().__init__(app)
        self.exit_code = 0
        self._url, self._on_exit = url, on_exit
        self._generations = itertools.count(1)
        self._wanted, self._serving = next(self._generations), 0
        self._next_start = 0.0
        self._stopping_since = math.inf
        self.cfg.set("pre_fork", lambda _, worker: self._enlist(worker))
        self.cfg.set("child_exit", lambda _, worker: self._note_exit(worker))

    def signal(self, number: int, frame: object) -> None:
        if number in _STOPS:
            now = time.monotonic()
            if self._stopping_since == math.inf:
                self._stopping_since = now
            elif now - self._stopping_since > SAME_SIGNAL:
                number = signal.SIGQUIT  # what gunicorn takes for a second signal
            else:
                return
        super().signal(number, frame)

    def _finish(self, name: str) -> NoReturn:
        _logger.info(FINISHING, name)
        if not self._serving:
            self.exit_code = 130
        raise StopIteration

    def handle_term(self) -> None:
        self._finish("SIGTERM")

    def handle_int(self) -> None:
        self._finish("SIGINT")

    def handle_quit(self) -> None:
        self._finish("SIGQUIT")

    def handle_hup(self) -> None:
        _logger.info("SIGHUP: starting new workers.")
        self._wanted, self._next_start = next(self._generations), 0

    def handle_usr2(self) -> None:
        """gunicorn would run the command again, which would find its port taken."""

    def wait_for_signals(self, timeout: float = 1.0) -> Any:
        is_changing = self._wanted != self._serving or len(self.WORKERS) != self.num_workers
        return super().wait_for_signals(0.05 if is_changing else timeout)

    def manage_workers(self) -> None:
        workers: list[_Worker] = list(self.WORKERS.values())
        wanted = [each for each in workers if each.alive and each.generation == self._wanted]
        ready = sum(each.state != _State.LOADING for each in wanted)
        if self._wanted != self._serving and ready >= self.num_workers:
            if self._serving:
                _logger.info("The new workers serve, and the old ones finish their requests.")
            else:
                announce_url(self._url)
            self._serving = self._wanted
        for each in workers:
            is_spare = each in wanted[self.num_workers :]
            if each.alive and (is_spare or each.generation not in (self._wanted, self._serving)):
                each.alive = False
                self.kill_worker(each.pid, signal.SIGTERM)
        if time.monotonic() >= self._next_start:
            # One goes ahead, so that the app's problems are reported once.
            for _ in range((self.num_workers if ready else 1) - len(wanted)):
                self.spawn_worker()

    def _enlist(self, worker: _Worker) -> None:
        known = {self._serving, *(each.generation for each in self.WORKERS.values())}
        worker.generation, worker.is_first = self._wanted, self._wanted not in known

    def _note_exit(self, worker: _Worker) -> None:
        self._on_exit(worker.pid)
        if self._stopping_since < math.inf:
            self.exit_code = self.exit_code or int(worker.state == _State.SERVING)
        elif worker.alive and worker.state == _State.LOADING and self.LISTENERS:
            states = [each.state for each in self.WORKERS.values()]
            if not self._serving or _State.SERVING not in states:
                raise HaltServer(None, 1)
            if worker.generation == self._serving:
                _logger.error("A worker did not start. Trying again in %g s.", _RETRY)
                self._next_start = time.monotonic() + _RETRY
            else:
                _logger.error("A new worker did not start, so the old ones go on serving.")
                self._wanted = self._serving


def run_workers(
    count: int, load: Load, listener: Listener, options: Options, on_exit: Callable[[int], None]
) -> int:
    """Serve until a signal, and give the exit code. `on_exit` gets the pid of each that ends.

    In a worker this ends with SystemExit, through the caller's `finally` blocks.
    """
    url, master = listener.url(options.script_name), os.getpid()
    settings = {
        "bind": f"fd://{listener.socket.detach()}",
        "workers": count,
        "worker_class": _Worker,
        "timeout": 0,  # as in one process, a view may take as long as it likes
        "graceful_timeout": math.ceil(options.shutdown_timeout + 2 * OVERTIME + 1),
        "control_socket_disable": True,
        "proc_name": "rakuda",
    }
    supervisor = _Arbiter(_Application(load, settings), url, on_exit)
    log = logging.getLogger("gunicorn.error")
    log.handlers, log.propagate = [], True
    log.setLevel(logging.WARNING)
    log.addFilter(_is_news)
    try:
        supervisor.run()
    except SystemExit as end:
        if os.getpid() != master:
            raise
        was_cut = bool(end.code or supervisor.WORKERS)  # those left had to be killed
        return supervisor.exit_code or int(was_cut)
    return 1


def _is_news(record: logging.LogRecord) -> bool:
    """A worker that exits with 1 has said why, and the master's own end needs no words."""
    text = record.getMessage()
    return not (text.endswith("exited with code 1.") or text.startswith("Shutting down"))
