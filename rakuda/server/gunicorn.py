"""rakuda's server as a worker of gunicorn: `gunicorn -k rakuda.server.gunicorn.Worker`."""

from __future__ import annotations

import logging
import os
import signal
import socket
import sys
import threading
import time
from typing import Any, ClassVar

from gunicorn.workers import base  # type: ignore[import-untyped]

from rakuda.server.options import Keywords
from rakuda.server.peers import Peers
from rakuda.server.server import Server
from rakuda.server.signals import OVERTIME, exit_code, run_until_signal
from rakuda.server.sockets import Listener

__all__ = ["Worker"]

_HEARTBEAT = 0.5
_peers = Peers()  # the master imports this module, so its workers share the table


class Worker(base.Worker):  # type: ignore[misc]
    """Runs rakuda's server in each of gunicorn's processes.

        gunicorn -k rakuda.server.gunicorn.Worker --workers 4 'shop:make_app()'

    gunicorn's `--threads` (if above 1), `--worker-connections` and `--graceful-timeout` apply.
    For the server's other options, name a subclass:

        class Proxied(Worker):
            options = {"trusted_proxy": "127.0.0.1"}
    """

    options: ClassVar[Keywords] = {}

    @classmethod
    def check_config(cls, cfg: Any, log: Any) -> None:
        """gunicorn asks this at its start. What the worker would ignore is refused."""
        if cfg.is_ssl:
            raise RuntimeError("rakuda's worker speaks no TLS. Fix: end TLS in a proxy.")
        if len(cfg.address) > 1:
            raise RuntimeError("rakuda's worker listens on one address. Fix: give one --bind.")
        if cfg.max_requests:
            raise RuntimeError("rakuda's worker counts no requests. Fix: drop --max-requests.")

    def init_signals(self) -> None:
        super().init_signals()
        # Ctrl-C reaches every process, and the master then says what it is to mean.
        signal.signal(signal.SIGINT, lambda *_: None)
        signal.set_wakeup_fd(-1)

    def run(self) -> None:
        threading.Thread(target=self._keep_in_touch, name="rakuda-heartbeat", daemon=True).start()
        server = self._make_server()
        _peers.take_seat(self.age)
        [inherited] = self.sockets
        listener = Listener(socket.socket(fileno=os.dup(inherited.fileno())), peers=_peers)
        inherited.close()  # or the port would stay open through the shutdown
        was_clean = run_until_signal(
            server, self._on_start, listener, quiet=True, cut_by=signal.SIGQUIT
        )
        self._on_end(was_clean)
        sys.exit(exit_code(was_clean))

    def _make_server(self) -> Server:
        options: Keywords = {
            "connection_limit": self.cfg.worker_connections,
            # The services must have closed before gunicorn kills the process.
            "shutdown_timeout": max(self.cfg.graceful_timeout - OVERTIME - 1, 0),
        }
        if self.cfg.threads > 1:
            options["threads"] = self.cfg.threads
        options.update(self.options)
        return Server(self.wsgi, **options)

    def _on_start(self, url: str) -> None:
        if not self.alive:  # it was told to stop while it loaded
            signal.raise_signal(signal.SIGTERM)

    def _on_end(self, was_clean: bool) -> None:
        pass

    def _keep_in_touch(self) -> None:
        while os.getppid() == self.ppid:
            try:
                self.notify()
            except (OSError, ValueError):  # the worker is exiting, and has closed the file
                return
            time.sleep(_HEARTBEAT)
        logging.getLogger("rakuda").warning("The master process is gone, so this worker stops.")
        os.kill(os.getpid(), signal.SIGTERM)
