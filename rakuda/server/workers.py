"""The threads that run views.

Threads that are awake together pass the interpreter lock around at every system call, which
costs more than a quick view does. So they are woken one by one: each that takes a job wakes
the next if more are waiting, and that one gets to run as soon as the first blocks.
"""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import deque
from typing import Generic, Protocol, TypeVar


class Job(Protocol):
    queued_at: float
    started_at: float

    def service(self) -> None: ...
    def cancel(self) -> None: ...


J = TypeVar("J", bound=Job)


class Workers(Generic[J]):
    def __init__(self, count: int, logger: logging.Logger, queue_timeout: float | None) -> None:
        # Once the queue is this far behind, the newest go first. Otherwise every answer would be
        # as late as the timeout allows, and might find its client gone.
        self._backlog = math.inf if queue_timeout is None else queue_timeout / 2
        self._running: list[J | None] = [None] * count
        self._all_busy_since = time.monotonic()
        self._logger = logger
        self._lock = threading.Lock()
        self._jobs: deque[J] = deque()
        self._sleepers: list[threading.Lock] = []  # each thread waits for a lock of its own
        self._one_is_waking = False
        self._stopped = False
        self._threads = [
            threading.Thread(None, self._work, f"rakuda-worker-{number}", [number], daemon=True)
            for number in range(count)
        ]

    def start(self) -> None:
        try:
            for thread in self._threads:
                thread.start()
        except RuntimeError:  # the system allows no more threads
            self.stop(0)
            raise

    def add(self, job: J) -> None:
        """Wakes nobody: the loop calls `dispatch` once a turn, and a worker looks for itself."""
        job.queued_at = time.monotonic()
        self._jobs.append(job)

    def withdraw(self, job: J) -> bool:
        """Take a job out of the queue. Returns False if a thread was quicker."""
        with self._lock:
            try:
                self._jobs.remove(job)
            except ValueError:
                return False
            return True

    def oldest(self) -> J | None:
        with self._lock:
            return self._jobs[0] if self._jobs else None

    def waiting(self) -> list[J]:
        return list(self._jobs)

    def running(self) -> list[tuple[threading.Thread, J]]:
        pairs = zip(self._threads, self._running, strict=True)
        return [(thread, job) for thread, job in pairs if job is not None]

    def all_busy_for(self, now: float) -> float:
        with self._lock:
            return 0 if self._sleepers else now - self._all_busy_since

    def dispatch(self) -> None:
        if self._jobs:
            with self._lock:
                self._wake_one()

    def stop(self, timeout: float) -> None:
        """Drop what is queued, and wait up to `timeout` for the threads to end."""
        with self._lock:
            self._stopped = True
            while self._jobs:
                self._jobs.popleft().cancel()
            while self._sleepers:
                self._sleepers.pop().release()
        deadline = time.monotonic() + timeout
        for thread in self._threads:
            if thread.is_alive():
                thread.join(max(0, deadline - time.monotonic()))

    def _wake_one(self) -> None:
        if self._jobs and self._sleepers and not self._one_is_waking:
            self._one_is_waking, self._all_busy_since = True, time.monotonic()
            self._sleepers.pop().release()

    def _work(self, number: int) -> None:
        alarm = threading.Lock()
        alarm.acquire()
        while (job := self._next_job(alarm)) is not None:
            self._running[number] = job
            try:
                job.service()
            except BaseException:  # such as SystemExit from a view
                self._logger.exception("A request ended without an answer.")
            self._running[number] = None
            del job  # or a sleeping thread would keep its last connection alive

    def _next_job(self, alarm: threading.Lock) -> J | None:
        while True:
            with self._lock:
                if self._stopped:
                    return None
                if jobs := self._jobs:
                    now = time.monotonic()
                    job = jobs.pop() if now - jobs[0].queued_at > self._backlog else jobs.popleft()
                    job.started_at = now
                    if not self._one_is_waking:
                        self._wake_one()
                    return job
                self._sleepers.append(alarm)
            alarm.acquire()
            self._one_is_waking = False
