"""`rakuda serve --reload`: hupper restarts a worker process whenever a source file changes.

The supervisor holds the socket, so the port stays the same and requests wait through a restart.
"""

from __future__ import annotations

import os
import socket
import sys
import traceback
from collections.abc import Iterator
from functools import partial

from rakuda.cli import dev
from rakuda.cli.launch import Launch
from rakuda.cli.monitor import INTERVAL, Monitor
from rakuda.cli.target import CommandError
from rakuda.problems import ConfigurationError, format_cause, placed
from rakuda.server.refusals import Refusal
from rakuda.server.server import Server
from rakuda.server.signals import announce_url, exit_code, run_until_signal
from rakuda.server.sockets import Listener
from rakuda.watching import watch

_NOT_LOADED = Refusal(503, "The app did not load. The output of rakuda serve says why.")


def supervise(launch: Launch) -> int:
    flag = "--dev" if launch.dev else "--reload"
    try:
        import hupper
    except ImportError:
        raise CommandError(f"{flag} needs hupper. Fix: pip install hupper") from None
    if os.name != "posix":
        raise CommandError(f"{flag} hands its socket to a worker, which needs a POSIX system.")
    listener = launch.listen()
    try:
        listener.socket.set_inheritable(True)
        hupper.start_reloader(
            f"{__name__}.work",
            worker_args=[launch, listener.socket.fileno()],
            reload_interval=INTERVAL,
            shutdown_interval=launch.options["shutdown_timeout"] + 5,
            logger=_HupperLog(),
            monitor_factory=partial(Monitor, launch.target),
        )
    finally:
        listener.close()
    raise CommandError(f"{flag} cannot be used in a process that hupper already supervises.")


def work(launch: Launch, descriptor: int) -> None:
    """The worker process. It stays up after a broken edit, and says so to every request."""
    launch.start_logging()
    os.set_inheritable(descriptor, False)
    listener = Listener(socket.socket(fileno=descriptor))
    try:
        server, say = launch.load(), dev.announce if launch.dev else announce_url
    except KeyboardInterrupt:
        sys.exit(1)
    except (Exception, SystemExit) as error:
        # A module that failed to import is not in sys.modules, where hupper would find it.
        watch(_files_of(error))
        is_plain = isinstance(error, (CommandError, ConfigurationError))
        shown = placed(error) if isinstance(error, ConfigurationError) else error
        print(shown if is_plain else format_cause(error), file=sys.stderr, flush=True)
        answer = dev.showing(error, _NOT_LOADED) if launch.dev else _NOT_LOADED
        server, say = Server(answer, **launch.options), _announce_failure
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
