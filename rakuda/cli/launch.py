"""From the arguments of `rakuda serve` to a Server, in whichever process is to run it."""

from __future__ import annotations

import errno
import socket
from dataclasses import dataclass
from typing import Any
from wsgiref.types import WSGIApplication

from rakuda.cli import dev, logs
from rakuda.cli.check import log_findings
from rakuda.cli.target import CommandError, load_app, load_wrapped
from rakuda.server.options import Options
from rakuda.server.server import Server
from rakuda.server.sockets import Listener


@dataclass(frozen=True)
class Launch:
    """What to serve, and how. It is pickled for the process that `--reload` starts."""

    target: str
    wraps: str | None
    log_level: str | None
    checks: bool
    options: dict[str, Any]
    dev: bool = False

    def start_logging(self) -> None:
        logs.before_loading(self.log_level or "INFO")

    def load(self) -> Server:
        """Import the app and start its services."""
        outer: WSGIApplication
        if self.wraps is None:
            outer = app = load_app(self.target)
        else:
            outer, app = load_wrapped(self.target, self.wraps)
        logs.after_loading(self.log_level)
        if self.checks:
            log_findings(app.tree)
        if self.dev:
            outer = dev.with_pages(outer, app.tree)
        return Server(outer, wraps=app, **self.options)

    def listen(self) -> Listener:
        options = Options(**self.options)
        try:
            return Listener.open(options)
        except OSError as error:
            if options.unix_socket is not None:
                place, flag = str(options.unix_socket), "--unix-socket"
            else:
                place = f"{options.host} port {options.port}"
                is_host = isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL
                flag = "--host" if is_host else "--port"
            if error.errno == errno.EADDRINUSE:
                reason = "another program is using it"
            else:
                reason = (error.strerror or str(error)).partition(" (while attempting")[0].lower()
            raise CommandError(
                f"Cannot listen on {place}: {reason}. Choose another {flag}."
            ) from None
