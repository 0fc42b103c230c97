"""How many connections each process on one port has, so that they take even shares.

Otherwise the process that wakes first takes a whole burst, such as a proxy's pool of lasting
connections, and the other cores stay idle. The numbers are only advice, and need no lock.
"""

from __future__ import annotations

import math
import mmap
import time

_SEATS = 128
_SILENCE = 2.5  # after which a process is taken to be dead or stuck


class Peers:
    """Make it before the fork. Each process then takes a seat."""

    def __init__(self) -> None:
        table = memoryview(mmap.mmap(-1, 2 * _SEATS * 8)).cast("d")
        self._counts, self._times = table[:_SEATS], table[_SEATS:]
        self._seat = 0
        self.forget_silent()

    def take_seat(self, number: int) -> None:
        self._seat = number % _SEATS

    def report(self, connections: float) -> None:
        """Call at least once a second, and with infinity to take no more."""
        self._times[self._seat], self._counts[self._seat] = time.monotonic(), connections

    def is_ahead(self, connections: int) -> bool:
        return connections > 1.25 * min(self._counts) + 1

    def forget_silent(self) -> None:
        now = time.monotonic()
        for seat, reported in enumerate(self._times):
            if not reported or now - reported > _SILENCE:
                self._counts[seat] = math.inf
