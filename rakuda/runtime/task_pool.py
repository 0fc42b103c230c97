"""The threads that run tasks. The standard pool has no bound, and cannot be given up at exit."""

from __future__ import annotations

import atexit
import logging
import os
import threading
from collections import deque
from time import monotonic
from typing import Protocol
from weakref import WeakSet

MAX_WAITING = 1000

_IDLE_SECONDS = 10.0
_LISTED_CUTS = 20


class Batch(Protocol):
    """Tasks that run in order."""

    def __len__(self) -> int:
        """How many have not begun."""

    def run(self) -> None: ...

    def cut(self) -> list[str]:
        """Begin no more of them. Gives a description of each that is not done."""


class TaskPool:
    """Its threads start when there is work, and end when there has been none for a while."""

    def __init__(self, size: int, logger: logging.Logger) -> None:
        self._size = size
        self._logger = logger
        self._is_closing = False
        self._here = threading.local()
        self._reset()
        _POOLS.add(self)

    def _reset(self) -> None:
        lock = threading.Lock()
        self._has_work = threading.Condition(lock)
        self._has_finished = threading.Condition(lock)
        self._queue: deque[Batch] = deque()
        self._running: dict[int, Batch] = {}  # by its id
        self._waiting = self._threads = self._idle = 0

    def submit(self, batch: Batch) -> None:
        """Queue it, or run it here and now if no thread would get to it soon."""
        with self._has_work:
            if self._waiting < MAX_WAITING and not self._is_closing and self._find_thread():
                self._queue.append(batch)
                self._waiting += len(batch)
                self._has_work.notify()
                return
            self._running[id(batch)] = batch
        self._run(batch)

    def _find_thread(self) -> bool:
        if self._idle <= len(self._queue) and self._threads < self._size:
            try:
                threading.Thread(target=self._work, name="rakuda-tasks", daemon=True).start()
                self._threads += 1
            except RuntimeError as error:
                self._logger.warning("A thread for tasks could not start: %s.", error)
        return self._threads > 0

    def _work(self) -> None:
        while (batch := self._take()) is not None:
            try:
                self._run(batch)
            except BaseException:  # such as a failing log handler; the queue still needs a thread
                self._logger.exception("Running tasks failed.")
            del batch  # an idle thread must not keep a request's values alive

    def _take(self) -> Batch | None:
        with self._has_work:
            self._idle += 1
            self._has_work.wait_for(lambda: self._queue or self._is_closing, _IDLE_SECONDS)
            self._idle -= 1
            if not self._queue:
                self._threads -= 1
                return None
            batch = self._queue.popleft()
            self._waiting -= len(batch)
            self._running[id(batch)] = batch
            return batch

    def _run(self, batch: Batch) -> None:
        self._here.is_in_task = True
        try:
            batch.run()
        finally:
            self._here.is_in_task = False
            with self._has_finished:
                self._running.pop(id(batch), None)
                self._has_finished.notify_all()

    def finish(self, timeout: float | None = None) -> bool:
        """Wait for all tasks. After `timeout` the rest are logged and given up, and it is False."""
        if getattr(self._here, "is_in_task", False):
            raise RuntimeError("A task cannot close its app, which would wait for that task.")
        deadline = monotonic() + (float("inf") if timeout is None else timeout)
        with self._has_finished:
            self._is_closing = True
            self._has_work.notify_all()
            while self._unfinished() and (left := deadline - monotonic()) > 0:
                self._has_finished.wait(min(left, 0.2))  # Windows cannot interrupt a wait
            cut = [task for batch in self._unfinished() for task in batch.cut()]
            self._queue.clear()
            self._running.clear()
            self._waiting = 0
        if cut:
            more = [f"{len(cut) - _LISTED_CUTS} more"] if cut[_LISTED_CUTS:] else []
            self._logger.error("Tasks were cut: %s.", "; ".join(cut[:_LISTED_CUTS] + more))
        return not cut

    def _unfinished(self) -> list[Batch]:
        return [*self._running.values(), *self._queue]


_POOLS: WeakSet[TaskPool] = WeakSet()


@atexit.register
def _finish_all() -> None:
    """Most WSGI servers end without a word to the app."""
    for pool in list(_POOLS):
        pool.finish()


def _forget_all() -> None:
    """A forked child has none of the threads, and the waiting tasks are its parent's."""
    for pool in _POOLS:
        pool._reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_all)
