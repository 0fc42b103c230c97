"""Says where a thread stands, for the messages about a stall or a cut shutdown."""

from __future__ import annotations

import os
import sys
import sysconfig
import threading
import traceback

_LIBRARIES = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    "<",  # frozen and generated code
)


def place_of(thread: threading.Thread) -> str:
    """The innermost line of the app's own code, or else the innermost of all."""
    frame = sys._current_frames().get(thread.ident or 0)
    if frame is None:
        return "its end"
    stack = [(each.f_code, line) for each, line in traceback.walk_stack(frame)]
    own = (each for each in stack if not _is_library(each[0].co_filename))
    code, line = next(own, stack[0])
    return f"{code.co_filename}:{line} in {code.co_name}"


def _is_library(file: str) -> bool:
    return file.startswith(_LIBRARIES) or "site-packages" in file
