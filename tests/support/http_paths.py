"""One exchange with the server's connection, with the quick path or by waitress alone."""

import contextlib
import logging
import socket
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

from rakuda.server import quick
from rakuda.server._waitress import Connection
from rakuda.server.options import Options
from rakuda.server.site import Site

MAX_BODY = 40
_LISTENER = SimpleNamespace(host="127.0.0.1", port=8080, peers=None)
_SILENT = logging.Logger("silent", logging.CRITICAL)
_CLOCK = SimpleNamespace(time=lambda: 1_700_000_000.5)


class Exchange(NamedTuple):
    environs: list
    sent: bytes
    is_closing: bool


def exchange(data, answer, *, url_prefix="", is_quick):
    """Gives the Exchange, and the names of the quick functions that gave a result."""
    environs, taken = [], set()

    def app(environ, start):
        seen = {**environ, "wsgi.input": None}
        if (length := environ.get("CONTENT_LENGTH", "0")).isdecimal() and int(length) <= MAX_BODY:
            seen["wsgi.input"] = environ["wsgi.input"].read()
        seen["waitress.client_disconnected"] = environ["waitress.client_disconnected"]()
        environs.append(seen)
        status, headers, body = answer
        start(status, list(headers))
        return list(body)

    def watched(function):
        def call(*arguments):
            if result := is_quick and function(*arguments):
                taken.add(function.__name__)
            return result or None

        return mock.patch.object(quick, function.__name__, call)

    site = Site(app, Options(url_prefix=url_prefix, threads=1), _LISTENER, MAX_BODY, _SILENT)
    ours, theirs = socket.socketpair()
    with ours, theirs, watched(quick.read_request), watched(quick.write_head):
        ours.setblocking(False)
        theirs.setblocking(False)
        connection = Connection(site, ours, ("192.0.2.1", 4711), lambda _: None)
        theirs.sendall(data)
        connection.on_readable()
        with mock.patch("waitress.task.time", _CLOCK):
            while site.workers.withdraw(connection):
                connection.service()
        sent = b""
        with contextlib.suppress(BlockingIOError):
            sent = theirs.recv(1 << 20)
        is_closing = connection.close_when_flushed or connection.will_close
        connection.hang_up()
    return Exchange(environs, sent, is_closing), taken


def assert_equal_paths(data, answer, url_prefix=""):
    """Gives the names of the quick functions that took part."""
    got, taken = exchange(data, answer, url_prefix=url_prefix, is_quick=True)
    want, _ = exchange(data, answer, url_prefix=url_prefix, is_quick=False)
    assert got == want
    return taken
