"""Runs a Server in the main thread, until a signal stops it."""

from __future__ import annotations

import logging
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from rakuda.server.sockets import Listener
from rakuda.server.stalls import place_of

if TYPE_CHECKING:
    from rakuda.server.server import Server

FORCED_CLOSE_TIMEOUT = 2.0  # for the services, after a shutdown was cut
OVERTIME = FORCED_CLOSE_TIMEOUT + 1
# A wrapper such as timeout(1) signals both its child and the whole group, which is one request.
SAME_SIGNAL = 0.05
FINISHING = "%s: finishing requests. Send another to stop at once."
_EXIT_TIMEOUT = 1


def announce_url(url: str) -> None:
    # Not logged, as a script that has set up no logging would then seem to hang.
    print(f"Serving on {url}", flush=True)  # noqa: T201


def run_until_signal(
    server: Server,
    announce: Callable[[str], None],
    listener: Listener | None = None,
    *,
    quiet: bool = False,
    cut_by: signal.Signals | None = None,
) -> bool:
    """Returns whether the shutdown was complete.

    A second signal cuts it short. Under a supervisor that repeats its SIGTERM, `cut_by` takes
    the place of SIGINT, and is the only signal that does so.
    """
    # A handler may interrupt any line, and SimpleQueue is the one primitive that allows for it.
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()
    first: float | None = None
    interrupt = cut_by or signal.SIGINT

    def on_signal(number: int, frame: object) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            signals.put(number)
        elif number == cut_by if cut_by else time.monotonic() - first > SAME_SIGNAL:
            server._was_interrupted = True
            raise KeyboardInterrupt

    before = {each: signal.signal(each, on_signal) for each in (interrupt, signal.SIGTERM)}
    try:
        try:
            server._start(listener)
        except BaseException:
            server._close_app()
            raise
        announce(server.url)
        while not server._loop_ended.is_set():
            with suppress(queue.Empty):
                name = signal.Signals(signals.get(timeout=0.2)).name
                server._logger.log(logging.DEBUG if quiet else logging.INFO, FINISHING, name)
                break
        with _watchdog(server, interrupt):
            return server.stop()
    except KeyboardInterrupt:
        server.stop(timeout=0)  # in case both signals came before the shutdown began
        return False
    finally:
        for each, handler in before.items():
            signal.signal(each, signal.SIG_DFL if handler is None else handler)


@contextmanager
def _watchdog(server: Server, interrupt: signal.Signals) -> Iterator[None]:
    """Interrupts a subscriber or a service that holds up the main thread past the deadline."""
    timeout, main = server._options.shutdown_timeout, threading.main_thread()
    done = threading.Event()

    def watch() -> None:
        patience = min(timeout + OVERTIME, threading.TIMEOUT_MAX)
        while not done.wait(patience):
            server._logger.error(
                "The shutdown did not finish within %g s. It stands at %s.", timeout, place_of(main)
            )
            if sys.platform == "win32":
                signal.raise_signal(interrupt)
            else:  # only a signal to the thread itself ends a system call
                signal.pthread_kill(main.ident or 0, interrupt)
            patience = OVERTIME

    threading.Thread(target=watch, name="rakuda-watchdog", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def exit_code(was_clean: bool) -> int:
    """The code for a process that is about to exit, which it then does within a second."""
    if was_clean:
        return 0
    # On its way out, Python waits for any thread that a view which was cut had started.
    last_resort = threading.Timer(_EXIT_TIMEOUT, os._exit, [1])
    last_resort.daemon = True
    last_resort.start()
    return 1
