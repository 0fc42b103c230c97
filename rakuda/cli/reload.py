"""`rakuda serve --reload`: hupper restarts a worker process whenever a source file changes.

The supervisor holds the socket, so the port stays the same and requests wait through a restart.
"""

from __future__ import annotations

import glob
import importlib.util
import os
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from rakuda.cli.launch import Launch
from rakuda.cli.target import CommandError
from rakuda.problems import ConfigurationError, format_cause
from rakuda.server.refusals import Refusal
from rakuda.server.server import Server
from rakuda.server.signals import announce_url, exit_code, run_until_signal
from rakuda.server.sockets import Listener

_INTERVAL = 0.25
_SUFFIXES = (".py", ".toml", ".html", ".jinja", ".jinja2", ".j2")
_NOT_LOADED = Refusal(503, "The app did not load. The output of rakuda serve says why.")


def supervise(launch: Launch) -> int:
    try:
        import hupper
    except ImportError:
        raise CommandError("--reload needs hupper. Fix: pip install hupper") from None
    if os.name != "posix":
        raise CommandError("--reload hands its socket to a worker, which needs a POSIX system.")
    listener = launch.listen()
    try:
        listener.socket.set_inheritable(True)
        hupper.start_reloader(
            f"{__name__}.work",
            worker_args=[launch, listener.socket.fileno()],
            reload_interval=_INTERVAL,
            shutdown_interval=launch.options["shutdown_timeout"] + 5,
            logger=_HupperLog(),
            monitor_factory=partial(_Monitor, launch.target),
        )
    finally:
        listener.close()
    raise CommandError("--reload cannot be used in a process that hupper already supervises.")


def work(launch: Launch, descriptor: int) -> None:
    """The worker process. It stays up after a broken edit, and says so to every request."""
    import hupper

    launch.start_logging()
    os.set_inheritable(descriptor, False)
    listener = Listener(socket.socket(fileno=descriptor))
    try:
        server, say = launch.load(), announce_url
    except KeyboardInterrupt:
        sys.exit(1)
    except (Exception, SystemExit) as error:
        # A module that failed to import is not in sys.modules, where hupper would find it.
        hupper.get_reloader().watch_files([glob.escape(file) for file in _files_of(error)])
        is_plain = isinstance(error, (CommandError, ConfigurationError))
        print(error if is_plain else format_cause(error), file=sys.stderr, flush=True)
        server, say = Server(_NOT_LOADED, **launch.options), _announce_failure
    sys.exit(exit_code(run_until_signal(server, say, listener, quiet=True)))


def _announce_failure(url: str) -> None:
    print(f"The app did not load, so {url} answers 503. Waiting for a change.", flush=True)


def _files_of(error: BaseException | None) -> Iterator[str]:
    if error is None:
        return
    yield from (frame.filename for frame in traceback.extract_tb(error.__traceback__))
    if isinstance(error, SyntaxError) and error.filename:
        yield error.filename
    for problem in error.problems if isinstance(error, ConfigurationError) else ():
        yield from _files_of(problem.cause)
    yield from _files_of(error.__cause__ or error.__context__)


class _HupperLog:
    """Leaves out what hupper says of every ordinary restart, but for the file that changed."""

    def error(self, message: str) -> None:
        print(message.removeprefix(os.getcwd() + os.sep), file=sys.stderr, flush=True)

    def info(self, message: str) -> None:
        if not message.startswith(("Starting monitor", "Gracefully killing", "Received SIG")):
            self.error(message)

    def debug(self, message: str) -> None:
        pass


class _Monitor(threading.Thread):
    """hupper's file monitor. Its own sees only imported files, but a scan also finds new ones."""

    def __init__(self, target: str, on_change: Callable[[str], None], **_: object) -> None:
        super().__init__(name="rakuda-reload", daemon=True)
        self._on_change = on_change
        self._stopped = threading.Event()
        self._package = _package_folders(target)
        self._project = self._look_at_project()
        self._imported: dict[str, tuple[int, int] | None] = {}

    def add_path(self, path: str) -> None:
        self._imported.setdefault(path, _stamp(path))

    def stop(self) -> None:
        self._stopped.set()

    def run(self) -> None:
        while not self._stopped.wait(_INTERVAL):
            project = self._look_at_project()
            imported = {path: _stamp(path) for path in list(self._imported)}
            changed = {path for path, _ in project.items() ^ self._project.items()}
            changed |= {path for path, stamp in imported.items() if stamp != self._imported[path]}
            self._project = project
            self._imported.update(imported)
            for path in changed:
                _forget_bytecode(path)
            for path in sorted(changed):
                self._on_change(path)

    def _look_at_project(self) -> dict[str, tuple[int, int] | None]:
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
        return {
            file: _stamp(file)
            for file in files
            if file.endswith(_SUFFIXES) and not os.path.basename(file).startswith(".")
        }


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


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
