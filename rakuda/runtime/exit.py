"""Closes an App at the end of a worker of gunicorn or granian, as WSGI has no call for that."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable


def close_at_exit(close: Callable[[], None]) -> None:
    """`close` is the App's bound method, which is not kept alive for this."""
    if "gunicorn.arbiter" not in sys.modules and "granian" not in sys.modules:
        return
    # granian's workers run no atexit handler. Any process runs multiprocessing's finalizers.
    from multiprocessing.util import Finalize

    method = weakref.WeakMethod(close)

    def close_if_alive() -> None:
        if alive := method():
            alive()

    Finalize(None, close_if_alive, exitpriority=0)
