"""Where a rate limit counts. `hit` gives None for an admitted request, else the seconds to wait.

Both use a moving window, so no span of that length ever holds more than the limit.
"""

from __future__ import annotations

import math
import threading
import time
import weakref
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from limits import RateLimitItem

MOST_CLIENTS = 100_000
_REDIS_TIMEOUT = 0.5


class MemoryCounter:
    """Counts in this process.

    The memory storage of `limits` never forgets a client and visits every one of them up to 100
    times a second, which takes a whole core once 50,000 have called.
    """

    def __init__(self, items: Sequence[RateLimitItem]) -> None:
        self._rules = [(item.amount, item.get_expiry()) for item in items]
        self._longest = max(seconds for _, seconds in self._rules)
        # The times of each client's admitted requests; the client admitted longest ago is first.
        self._clients: OrderedDict[str, list[float]] = OrderedDict()
        self._oldest = -math.inf  # no client was last admitted before this
        self._lock = threading.Lock()

    def hit(self, client: str) -> float | None:
        with self._lock:
            now, clients = time.monotonic(), self._clients
            times = clients.setdefault(client, [])
            wait = 0.0
            for amount, seconds in self._rules:
                if len(times) >= amount:
                    wait = max(wait, times[-amount] + seconds - now)
            if wait:
                return wait
            times.append(now)
            clients.move_to_end(client)
            horizon = now - self._longest
            if times[len(times) // 2] <= horizon:  # in batches, as each deletion moves the rest
                del times[: bisect_right(times, horizon)]
            while self._oldest <= horizon or len(clients) > MOST_CLIENTS:
                self._oldest = next(iter(clients.values()))[-1]
                if self._oldest <= horizon or len(clients) > MOST_CLIENTS:
                    clients.popitem(last=False)
            return None


class RedisCounter:
    """Counts in Redis, for all processes. It connects when it is first used."""

    def __init__(self, items: Sequence[RateLimitItem], url: str, name: str) -> None:
        from limits.storage import RedisStorage
        from limits.strategies import MovingWindowRateLimiter

        storage = RedisStorage(
            url, socket_timeout=_REDIS_TIMEOUT, socket_connect_timeout=_REDIS_TIMEOUT
        )
        # Without connecting, this raises for an unknown or bad option in the URL.
        pool = storage.storage.connection_pool
        pool.connection_class(**pool.connection_kwargs)
        weakref.finalize(self, pool.disconnect)  # else its sockets warn when they are collected
        self._limiter = MovingWindowRateLimiter(storage)
        # The shortest window first, so that a refused burst does not use up a longer one.
        self._items = sorted(items, key=lambda item: item.get_expiry())
        self._prefix = f"rakuda/v1/{name}"

    def hit(self, client: str) -> float | None:
        limiter, items = self._limiter, self._items
        if all(limiter.hit(item, self._prefix, client) for item in items):
            return None
        windows = [limiter.get_window_stats(item, self._prefix, client) for item in items]
        resets = [window.reset_time for window in windows if not window.remaining]
        return max(resets, default=0) - time.time()
