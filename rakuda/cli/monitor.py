"""Sees which files have changed, for `rakuda serve --reload` and `--dev`."""

from __future__ import annotations

import importlib.util
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rakuda.watching import Stamp, stamp_of

INTERVAL = 0.25
_CODE = (".py", ".toml", ".env")
_TEMPLATES = (".html", ".jinja", ".jinja2", ".j2")


class Monitor(threading.Thread):
    """hupper's file monitor. Its own sees only imported files, but a scan also finds new ones."""

    def __init__(self, target: str, on_change: Callable[[str], None], **_: object) -> None:
        super().__init__(name="rakuda-reload", daemon=True)
        self._on_change = on_change
        self._stopped = threading.Event()
        self._package = _package_folders(target)
        self._project = self._look_at_project()
        self._imported: dict[str, Stamp] = {}
        self._live_folders: tuple[str, ...] = ()

    def add_path(self, path: str) -> None:
        """A worker names a file to watch, or a folder of templates that it reads anew by itself."""
        if os.path.isdir(path):
            self._live_folders += (os.path.realpath(path),)
        else:
            self._imported.setdefault(path, stamp_of(path))

    def stop(self) -> None:
        self._stopped.set()

    def run(self) -> None:
        while not self._stopped.wait(INTERVAL):
            project = self._look_at_project()
            imported = {path: stamp_of(path) for path in list(self._imported)}
            changed = {path for path, _ in project.items() ^ self._project.items()}
            changed |= {path for path, stamp in imported.items() if stamp != self._imported[path]}
            self._project = project
            self._imported.update(imported)
            if changed := {path for path in changed if not self._is_live(path)}:
                self._live_folders = ()  # the next worker may fail to load
            for path in changed:
                _forget_bytecode(path)
            for path in sorted(changed):
                self._on_change(path)

    def _is_live(self, path: str) -> bool:
        around = map(os.path.realpath, Path(path).parents)
        return not _is_code(path) and any(folder in self._live_folders for folder in around)

    def _look_at_project(self) -> dict[str, Stamp]:
        # Not the whole current folder, which may hold a virtualenv or be someone's home.
        entries = [entry.absolute() for entry in Path().glob("*")]
        folders = self._package | {
            str(entry)
            for entry in entries
            if entry.name == "templates" or os.path.exists(entry / "__init__.py")
        }
        files = [str(entry) for entry in entries]
        for folder in folders:
            for parent, children, names in os.walk(folder):
                children[:] = [
                    name for name in children if name[0] != "." and name != "node_modules"
                ]
                files += [os.path.join(parent, name) for name in names]
        return {file: stamp_of(file) for file in files if _is_code(file) or _is_template(file)}


def _is_code(path: str) -> bool:
    """Source or settings. Other names with a dot in front are editors' drafts."""
    name = os.path.basename(path)
    return name == ".env" or (name.endswith(_CODE) and not name.startswith("."))


def _is_template(path: str) -> bool:
    return path.endswith(_TEMPLATES) and not os.path.basename(path).startswith(".")


def _package_folders(target: str) -> set[str]:
    """Where the target's top-level package lies, found without importing it."""
    name = target.partition(":")[0].partition(".")[0]
    if not name.isidentifier():
        return set()
    if os.path.isdir(name):
        return {os.path.abspath(name)}
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # __main__
        return set()
    return set(spec.submodule_search_locations or ()) if spec else set()


def _forget_bytecode(path: str) -> None:
    # Python trusts its cache after an edit that keeps the size and falls in the same second.
    if path.endswith(".py"):
        with suppress(OSError):
            os.unlink(importlib.util.cache_from_source(path))
