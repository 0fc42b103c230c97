"""A limit on how often each client may call."""

from __future__ import annotations

import logging
import math
import re
import threading
import time
from collections.abc import Callable
from functools import lru_cache
from hashlib import blake2b
from importlib.util import find_spec
from ipaddress import IPv6Address
from typing import TYPE_CHECKING, Literal

from rakuda._webob import HTTPException
from rakuda.errors import HTTPError, ServiceUnavailable, TooManyRequests
from rakuda.middleware._checked import Checked
from rakuda.middleware._counters import MemoryCounter, RedisCounter
from rakuda.middleware._headers import is_preflight
from rakuda.middleware._options import Options
from rakuda.request import Handler, Request
from rakuda.responses.base import Response

if TYPE_CHECKING:
    from limits import RateLimitItem

_MEMORY = "memory://"
_REDIS = ("redis://", "rediss://", "redis+unix://")
_EMPTY_WINDOW = re.compile(r"(?:/|per)\s*0+\s*[a-z]", re.IGNORECASE)
_RETRY_SECONDS = 1
_WHILE_DOWN = {
    "local": "each process counts by itself",
    "allow": "all requests are allowed",
    "refuse": "all requests are refused",
}


class RateLimit(Checked):
    """Answers 429 to a client that goes over a limit. Needs the extra `limits`.

        config.post("/login", login, middleware=[RateLimit("5/minute")])

    All routes under one RateLimit share its count.

    Args:
        limit: Such as "100/minute" or "5/second;500/hour".
        by: Tells clients apart: "address", "identity" (the address where there is none), or a
            function that gives a request's key, or None for no limit.
        storage: A Redis URL, to count across processes. By default each counts by itself.
        name: Needed with Redis, where limits with the same name and rate share a count.
        on_failure: While Redis is down, "local" counts in each process, "allow" admits all, and
            "refuse" answers 503.
    """

    _if_twice = "and be counted twice"
    _may_combine = True

    def __init__(
        self,
        limit: str,
        *,
        by: Literal["address", "identity"] | Callable[[Request], str | None] = "address",
        storage: str = _MEMORY,
        name: str | None = None,
        on_failure: Literal["local", "allow", "refuse"] = "local",
    ) -> None:
        options = self._options
        self._client_of: Callable[[Request], str | None]
        if callable(by):
            options.function("by", by, 'request.matchdict.get("shop")')
            self._client_of = lambda request: None if (key := by(request)) is None else _digest(key)
        elif options.choice("by", by, ("address", "identity")) == "identity":
            self._client_of = _identity
        else:
            self._client_of = _address
        self._on_failure = options.choice("on_failure", on_failure, tuple(_WHILE_DOWN))
        self._name = None if name is None else options.token("name", name)
        self._redis: RedisCounter | None = None
        self._next_try: float | None = None  # set while Redis is down
        self._lock = threading.Lock()
        if items := _parse(options, limit):
            self._memory = MemoryCounter(items)
            self._detail = f"The limit is {' and '.join(map(_describe, items))}."
            if storage != _MEMORY:
                self._redis = self._open_redis(items, storage)

    def _refusals(self, method: str) -> tuple[type[HTTPError], ...]:
        may_refuse = self._redis is not None and self._on_failure == "refuse"
        return (TooManyRequests, ServiceUnavailable) if may_refuse else (TooManyRequests,)

    def _open_redis(self, items: list[RateLimitItem], url: object) -> RedisCounter | None:
        # No message may quote the URL, which can hold a password.
        options = self._options
        fix = f'pass "{_MEMORY}", or a URL like "redis://:password@host:6379/0".'
        if not isinstance(url, str) or not url.startswith(_REDIS):
            options.refuse(f"storage starts with none of {', '.join(_REDIS)}.", fix)
        elif self._name is None:
            options.refuse(
                "a limit in Redis needs a name, by which all processes find its count.",
                'add one that no other limit has, such as name="shop-login".',
            )
        elif find_spec("redis") is None:
            options.missing("limits[redis]")
        else:
            try:
                return RedisCounter(items, url, self._name)
            except Exception:  # redis-py and limits each have errors of their own for this
                options.refuse("the Redis URL is malformed, or has a bad or unknown option.", fix)
        return None

    def __call__(self, request: Request, call_next: Handler) -> Response:
        if request.environ["REQUEST_METHOD"] == "OPTIONS" and _reaches_no_view(request):
            return call_next(request)
        if (client := self._client_of(request)) is None:
            return call_next(request)
        if self._redis is None:
            wait = self._memory.hit(client)
        else:
            wait = self._hit_shared(self._redis, client, request)
        if wait is not None:
            seconds = max(1, math.ceil(wait))
            raise TooManyRequests(self._detail, headers=[("Retry-After", str(seconds))])
        return call_next(request)

    def _hit_shared(self, redis: RedisCounter, client: str, request: Request) -> float | None:
        was_down = self._next_try is not None
        if not was_down or self._takes_next_try():
            try:
                wait = redis.hit(client)
            except Exception as error:
                if self._set_down(True):
                    news = f"lost Redis, so {_WHILE_DOWN[self._on_failure]}."
                    self._log(request, logging.ERROR, f"{news} {type(error).__name__}: {error}")
            else:
                if was_down and self._set_down(False):
                    self._log(request, logging.WARNING, "reaches Redis again.")
                return wait
        if self._on_failure == "refuse":
            raise ServiceUnavailable(
                "The rate limit cannot be checked.", headers=[("Retry-After", str(_RETRY_SECONDS))]
            )
        return self._memory.hit(client) if self._on_failure == "local" else None

    def _takes_next_try(self) -> bool:
        """One request tries again, so that a Redis that hangs cannot hold every thread."""
        with self._lock:
            if self._next_try is None:
                return True
            if time.monotonic() < self._next_try:
                return False
            self._next_try = time.monotonic() + _RETRY_SECONDS
            return True

    def _set_down(self, is_down: bool) -> bool:
        """Returns whether that is news."""
        with self._lock:
            was_down = self._next_try is not None
            self._next_try = time.monotonic() + _RETRY_SECONDS if is_down else None
            return was_down != is_down

    def _log(self, request: Request, level: int, news: str) -> None:
        request.log.log(level, 'The rate limit "%s" %s', self._name, news)


def _parse(options: Options, limit: object) -> list[RateLimitItem]:
    try:
        from limits import parse_many
    except ImportError:
        options.missing("limits[redis]")
        return []
    try:
        items = parse_many(limit) if isinstance(limit, str) else []
    except ValueError:
        items = []
    # limits reads a window of 0 seconds as one of 1.
    if not items or not all(item.amount for item in items) or _EMPTY_WINDOW.search(str(limit)):
        options.refuse(
            f"{limit!r} is not a limit.",
            'write it like "100/minute", "5 per 10 seconds" or "10/second;1000/day".',
        )
        return []
    return list(dict.fromkeys(items))


def _describe(item: RateLimitItem) -> str:
    unit = item.GRANULARITY.name
    return f"{item.amount} per {unit if item.multiples == 1 else f'{item.multiples} {unit}s'}"


def _reaches_no_view(request: Request) -> bool:
    """A browser's preflight, which would halve the limit, and whose 429 no script could read."""
    if not is_preflight(request.environ):
        return False
    return request.route is not None and request.route.method not in ("OPTIONS", "*")


def _address(request: Request) -> str:
    address: str = request.environ.get("REMOTE_ADDR", "")
    return _network(address) if ":" in address else address


@lru_cache(maxsize=1024)
def _network(address: str) -> str:
    """Every IPv6 subscriber has at least a /64 to choose addresses from."""
    try:
        parsed = IPv6Address(address.strip("[]"))
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or f"{int(parsed) >> 64:x}::")


def _identity(request: Request) -> str:
    try:
        identity = request.identity
    except (HTTPError, HTTPException):  # the guard raises this again
        identity = None
    return _address(request) if identity is None else _digest(identity.id)


def _digest(key: object) -> str:
    """A key of fixed size that shows no token or email address to whoever reads the store."""
    return blake2b(str(key).encode(errors="surrogatepass"), digest_size=16).hexdigest()
