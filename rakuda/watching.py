"""What reloading needs below the command: naming files to watch, and seeing that one changed."""

import glob
import os
import sys
from collections.abc import Iterable
from typing import TypeAlias

Stamp: TypeAlias = tuple[int, int] | None


def watch(paths: Iterable[str]) -> None:
    """Under `rakuda serve --reload`, restart when one of these files changes, comes or goes."""
    hupper = sys.modules.get("hupper")
    if hupper is not None and hupper.is_active():
        # hupper takes a pattern that matches nothing for a path, with its escapes.
        hupper.get_reloader().watch_files(
            [glob.escape(p) if os.path.exists(p) else p for p in map(os.path.abspath, paths)]
        )


def stamp_of(path: str) -> Stamp:
    """A value that differs after an edit; None if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
