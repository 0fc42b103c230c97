"""No client takes more than its share of the threads, the loop or the memory."""

import io
import socket
import threading
import tracemalloc
from contextlib import ExitStack

import pytest
from support.servers import (
    TIMEOUT,
    fetch,
    raw_socket,
    read_answer,
    read_until_closed,
    running,
    wait_for,
)

from rakuda.server import _waitress

BIG = 24 * 1024**2  # more than the kernel's buffers hold, and than a stream may leave unsent


def ask(path, *headers, method="GET"):
    return "\r\n".join([f"{method} {path} HTTP/1.1", "Host: x", *headers, "", ""]).encode()


class Zeros:
    """Answers /N with N bytes."""

    def __init__(self):
        self.served = []

    def __call__(self, environ, start):
        self.served.append(size := int(environ["PATH_INFO"][1:]))
        start("200 OK", [("Content-Length", str(size))])
        return [bytes(size)]


def test_client_that_pipelines_and_does_not_read_holds_no_thread_and_one_answer():
    app = Zeros()
    with running(app, threads=1) as server:
        with raw_socket(server.url, ask(f"/{BIG}") + ask("/2") + ask("/3")) as sock:
            sock.recv(1, socket.MSG_PEEK)
            assert len(fetch(server.url + "/1").body) == 1
            assert app.served == [BIG, 1]
            sock.shutdown(socket.SHUT_WR)
            answers = read_until_closed(sock).split(b"HTTP/1.1 200")[1:]
        assert [answer.count(0) for answer in answers] == [BIG, 2, 3]


def test_request_that_waits_for_a_client_who_then_leaves_is_dropped():
    app = Zeros()
    with running(app, threads=1) as server:
        with raw_socket(server.url, ask(f"/{BIG}") + ask("/2")) as sock:
            sock.recv(1)
            assert fetch(server.url + "/1").status == 200
        assert server.stop(timeout=TIMEOUT) is True
    assert app.served == [BIG, 1]


def test_idle_connections_keep_no_answer_in_memory():
    size, count = 900_000, 20
    with running(Zeros(), threads=1) as server, ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        for each in [size] * count + [1]:  # the last shows that the one before it has ended
            sock = stack.enter_context(raw_socket(server.url, ask(f"/{each}")))
            assert len(read_answer(sock).body) == each
        got, _ = tracemalloc.get_traced_memory()
    assert got < 3 * size


def test_download_that_never_has_to_wait_lets_other_requests_in(monkeypatch):
    other_was_answered = threading.Event()

    class Endless(io.RawIOBase):
        def seekable(self):
            return True

        def seek(self, offset, whence=0):
            self.at = 2**60 if whence == 2 else 0

        def tell(self):
            return getattr(self, "at", 0)

        def read(self, size):
            return b"" if other_was_answered.is_set() else b"~" * size

    def app(environ, start):
        start("200 OK", [])
        is_file = environ["PATH_INFO"] == "/file"
        return environ["wsgi.file_wrapper"](Endless()) if is_file else [b"other"]

    # No real client is sure to keep up with the server.
    send = _waitress.Connection.send
    monkeypatch.setattr(
        _waitress.Connection,
        "send",
        lambda self, data: len(data) if data.startswith(b"~") else send(self, data),
    )
    with running(app, threads=1) as server, raw_socket(server.url, ask("/file")) as sock:
        try:
            sock.recv(1)
            assert fetch(server.url).text == "other"
        finally:
            other_was_answered.set()


def test_request_sent_during_the_last_answer_does_not_destroy_its_end():
    with running(Zeros(), threads=1) as server:
        with raw_socket(server.url, ask(f"/{BIG}", "Connection: close")) as sock:
            sock.recv(1)
            assert fetch(server.url + "/1").status == 200  # so the server has stopped reading
            sock.sendall(ask("/2"))
            got = read_until_closed(sock).count(0)
        assert got == BIG


@pytest.mark.parametrize("kind", ["file", "endless", "write"])
def test_head_ends_at_the_header_whatever_body_the_app_has(kind, caplog):
    closed = threading.Event()

    class Body(io.BytesIO):
        def __next__(self):
            return b"x"

        def close(self):
            closed.set()

    def app(environ, start):
        write = start("200 OK", [])
        if environ["REQUEST_METHOD"] == "GET":
            return [b"next"]
        with Body() if kind == "write" else ExitStack():
            while kind == "write":
                write(b"x")
        return environ["wsgi.file_wrapper"](Body(b"xxx")) if kind == "file" else Body()

    requests = ask("/", method="HEAD") + ask("/", "Connection: close")
    with running(app) as server, raw_socket(server.url, requests) as sock:
        _, second, body = read_until_closed(sock).split(b"\r\n\r\n")
    assert (second[:12], body, closed.is_set()) == (b"HTTP/1.1 200", b"next", True)
    assert caplog.records == []


class ClosingLock(threading.Condition):
    """Has the loop close the connection just before a worker takes the lock for the nth time."""

    def __init__(self, connection, nth):
        super().__init__()
        self.connection, self.left = connection, nth

    def __enter__(self):
        if "worker" in threading.current_thread().name and not self._is_owned():
            self.left -= 1
            if self.left == 0:
                self.connection.will_close = True
                self.connection._wake(self.connection)
                wait_for(lambda: not self.connection.connected, "the loop to close it")
        return super().__enter__()


@pytest.mark.parametrize(
    ("size", "follower", "nth"),
    [
        *[(BIG, ask("/2"), nth) for nth in (1, 2, 3)],
        *[(1, ask("/2", "Expect: 100-continue", "Content-Length: 1"), nth) for nth in (1, 2, 3)],
    ],
    ids=lambda value: len(value) if isinstance(value, bytes) else None,
)
def test_connection_that_closes_between_a_look_and_the_lock_costs_no_thread(
    size, follower, nth, monkeypatch, caplog
):
    def app(environ, start):
        start("200 OK", [("Content-Length", str(size + 1))])
        return [bytes(size), b"x"]

    def init(self, *arguments):
        original(self, *arguments)
        monkeypatch.undo()  # only the first connection
        self.outbuf_lock = lock = ClosingLock(self, nth)
        locks.append(lock)

    original, locks = _waitress.Connection.__init__, []
    monkeypatch.setattr(_waitress.Connection, "__init__", init)
    with running(app, threads=1) as server:
        with raw_socket(server.url, ask("/") + follower):
            wait_for(lambda: locks and not locks[0].connection.connected, "the close")
        assert len(fetch(server.url).body) == size + 1
        assert server.stop(timeout=TIMEOUT) is True
    assert caplog.records == []
