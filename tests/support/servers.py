"""Real servers on loopback, for tests.

with running(config) as server:                    # a Server in this process
    assert fetch(server.url + "/users/1").json == {...}

with serve_command("shop.app:config", cwd=tmp_path) as process:    # python -m rakuda serve
    assert fetch(process.url).status == 200
    assert process.stop() == 0
"""

import http.client
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from urllib.parse import urlsplit

from rakuda import Configurator
from rakuda.events import ServerStarting
from rakuda.server import Server
from support.answers import Answer

TIMEOUT = 60
GRACE = 0.5  # the silence after which a server that is stopping closes a connection


@contextmanager
def running(app, **options):
    """Serve a Configurator, an App or any WSGI app on a free port. Closes an App at the end."""
    if isinstance(app, Configurator):
        app = app.make_wsgi_app()
    if "unix_socket" not in options:
        options.setdefault("port", 0)
    with Server(app, **options) as server:
        yield server


@contextmanager
def asked_before_start(config, *requests, **options):
    """Gives a socket for each request, all sent before the server takes its first connection.

    So no pause of the test's own can run into a short timeout.
    """
    with ExitStack() as stack:
        sockets = []

        def send(event):
            sockets.extend(raw_socket(event.url, request) for request in requests)

        config.add_subscriber(ServerStarting, send)
        stack.enter_context(running(config, **options))
        yield [stack.enter_context(sock) for sock in sockets]


def wait_for(condition, what="the condition"):
    """The first true result of `condition()`."""
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return result


def connect(url):
    """An http.client connection, to be closed by the caller."""
    return http.client.HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT)


def fetch(url, method="GET", body=None, headers=None):
    """One request on a new connection. Follows no redirect and raises for no status."""
    parts = urlsplit(url)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    with closing(connect(url)) as connection:
        connection.request(method, target, body, headers or {})
        with connection.getresponse() as response:
            return Answer.read(response)


def raw_socket(url, send=b""):
    """A connected socket, for what http.client will not send."""
    parts = urlsplit(url)
    sock = socket.create_connection((parts.hostname, parts.port), timeout=TIMEOUT)
    sock.sendall(send)
    return sock


def read_answer(sock):
    """The next response on a raw socket."""
    with http.client.HTTPResponse(sock) as response:
        response.begin()
        return Answer.read(response)


def read_until_closed(sock):
    return b"".join(iter(lambda: sock.recv(1 << 16), b""))


def is_refused(url):
    try:
        raw_socket(url).close()
    except ConnectionError:
        return True
    return False


class Process:
    """A child Python, whose stdout and stderr are collected in `output`."""

    def __init__(self, *arguments, cwd=None, env=None):
        self.output = ""
        self.popen = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.popen.stdout:
            self.output += line

    def expect(self, pattern, start=0):
        """Wait until the output, from position `start`, matches."""
        regex = re.compile(pattern)
        deadline = time.monotonic() + TIMEOUT
        while self._reader.is_alive() and time.monotonic() < deadline:
            if regex.search(self.output, start):
                break
            time.sleep(0.01)
        match = regex.search(self.output, start)
        assert match, f"no {pattern!r} in:\n{self.output}"
        return match

    @property
    def url(self):
        """Waits until the server has printed its URL."""
        return self.expect(r"Serving on (\S+)")[1]

    def signal(self, number=signal.SIGTERM):
        self.popen.send_signal(number)

    def wait(self):
        """The exit code, once the output is complete."""
        code = self.popen.wait(TIMEOUT)
        self._reader.join(TIMEOUT)
        return code

    def stop(self):
        self.signal()
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exc_info):
        if self.popen.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.popen.pid, signal.SIGKILL)  # with a reloader's worker
        self.wait()
        self.popen.stdout.close()


def serve_command(target, *arguments, cwd=None, env=None):
    """`python -m rakuda serve`, on a free port unless the arguments name an address."""
    address = [] if {"--port", "--unix-socket"} & set(arguments) else ["--port", "0"]
    return Process("-m", "rakuda", "serve", target, *address, *arguments, cwd=cwd, env=env)
