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


def plainly(start, status, headers, body):
    start(status, headers)
    return body


def lazily(start, status, headers, body):
    yield from plainly(start, status, headers, body)


def by_write(start, status, headers, body):
    start(status, headers)(b"".join(body[:1]))
    return body[1:]


def twice_over(start, status, headers, body):
    start(status, headers)(b"".join(body))
    return body


def after_a_false_start(start, status, headers, body):
    start("200 OK", [("Content-Length", "5")])
    start(status, headers, (OSError, OSError(), None))
    return body


def started_twice(start, status, headers, body):
    start(status, headers)
    return plainly(start, status, headers, body)


def despite_a_refusal(start, status, headers, body):
    with contextlib.suppress(Exception):
        start(status, headers)
    return body


def changed_afterwards(start, status, headers, body):
    start(status, headers)
    headers.append(("X-Late", "a\r\nb"))
    return tuple(body)


def never_started(start, status, headers, body):
    return body


# The ways in which a WSGI app may give an answer, rightly or not.
STYLES = [plainly, lazily, by_write, twice_over, after_a_false_start, started_twice]
STYLES += [despite_a_refusal, changed_afterwards, never_started]


def exchange(data, answer, *, url_prefix="", style=plainly, is_quick):
    """Gives the Exchange, and the names of the quick functions that gave a result."""
    environs, taken = [], set()

    def app(environ, start):
        seen = {**environ, "wsgi.input": None}
        if (length := environ.get("CONTENT_LENGTH", "0")).isdecimal() and int(length) <= MAX_BODY:
            seen["wsgi.input"] = environ["wsgi.input"].read()
        seen["waitress.client_disconnected"] = environ["waitress.client_disconnected"]()
        environs.append(seen)
        status, headers, body = answer
        return style(start, status, list(headers), list(body))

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


def assert_equal_paths(data, answer, url_prefix="", style=plainly):
    """Gives the names of the quick functions that took part."""
    got, taken = exchange(data, answer, url_prefix=url_prefix, style=style, is_quick=True)
    want, _ = exchange(data, answer, url_prefix=url_prefix, style=style, is_quick=False)
    assert got == want
    return taken
