"""When requests come faster than the threads finish them: drops some, and names the cause."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter

from rakuda.server._waitress import Connection
from rakuda.server.refusals import Refusal
from rakuda.server.site import Site
from rakuda.server.stalls import place_of

# A client that has only shut its sending side looks like one that has left, so both get this long.
_GONE = 5.0
_STALL = 3.0
_LISTED = 10


def refuse_overdue(site: Site, now: float) -> float:
    """Answer what has waited for `queue_timeout`. Returns when the next request will have."""
    if (timeout := site.options.queue_timeout) is None:
        return math.inf
    while (connection := site.workers.oldest()) is not None:
        if (due := connection.queued_at + timeout) > now:
            return due
        if site.workers.withdraw(connection):
            if site.may_warn("queue"):
                site.logger.warning(
                    "%sRequests that have waited %g s for a thread get a 503.",
                    *(running_requests(site), timeout),
                )
            detail = f"No thread was free within the limit of {timeout:g} s."
            connection.refuse_queued(_busy(detail, timeout))
    return now + timeout  # a worker may queue a pipelined request while the loop sleeps


def drop_abandoned(site: Site, now: float) -> None:
    for connection in site.workers.waiting():
        is_gone = now - max(connection.input_ended_at, connection.queued_at) >= _GONE
        if (is_gone or not connection.connected) and site.workers.withdraw(connection):
            detail = f"No thread was free within {_GONE:g} s of the end of the client's input."
            connection.refuse_queued(_busy(detail, _GONE))


def warn_of_stall(site: Site, now: float) -> None:
    if (seconds := site.workers.all_busy_for(now)) >= _STALL and site.may_warn("stall"):
        site.logger.warning(
            "%sEvery thread (%d) has been busy for %.0f s. Requests that wait: %d.",
            *(running_requests(site), site.options.threads, seconds, len(site.workers.waiting())),
        )


def culprits(site: Site) -> list[tuple[threading.Thread, Connection]]:
    """The running requests, the oldest first. Streams are meant to last, and so come last."""
    return sorted(site.workers.running(), key=lambda each: (each[1].is_stream, each[1].started_at))


def running_requests(site: Site) -> str:
    """A sentence for each running request, with the line at which it stands."""
    now = time.monotonic()
    ages: dict[tuple[str, str], float] = {}
    counts: Counter[tuple[str, str]] = Counter()
    for thread, connection in culprits(site):
        for name in connection.request_names()[:1]:
            counts[key := (name, place_of(thread))] += 1
            ages.setdefault(key, now - connection.started_at)
    sentences = [
        f"{name}{f' ({count} times)' * (count > 1)} has run for {ages[name, place]:.1f} s, "
        f"and stands at {place}. "
        for (name, place), count in counts.items()
    ]
    more = len(sentences) - _LISTED
    return "".join(sentences[:_LISTED]) + f"{more} more are running. " * (more > 0)


def _busy(detail: str, seconds: float) -> Refusal:
    return Refusal(503, detail, [("Retry-After", str(math.ceil(seconds)))])
