"""Processes on one port take even shares of the connections."""

import copy
import math
import socket
from contextlib import ExitStack

import pytest
from support.servers import raw_socket, read_answer, wait_for

from rakuda import Configurator
from rakuda.server import Server, loop, peers
from rakuda.server.sockets import Listener

GET = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"


@pytest.fixture
def shared(monkeypatch):
    """A server, its socket, and the table's seat of another process that has no connection."""
    monkeypatch.setattr(peers, "_SILENCE", math.inf)
    other = copy.copy(ours := peers.Peers())
    other.take_seat(1)
    other.report(0)
    config = Configurator()
    config.get("/", lambda: "hello")
    server = Server(config.make_wsgi_app())
    listener = Listener(socket.create_server(("127.0.0.1", 0)), peers=ours)
    server._start(listener)
    yield server, listener.socket
    server.stop()


def test_process_that_is_ahead_leaves_a_client_to_the_other(shared, monkeypatch):
    monkeypatch.setattr(loop, "_DEFERENCE", 600)
    server, port = shared
    with ExitStack() as stack:
        for _ in range(2):
            assert read_answer(stack.enter_context(raw_socket(server.url, GET))).status == 200
        stack.enter_context(raw_socket(server.url, GET))
        wait_for(lambda: server._running[1]._defers_until < math.inf)
        assert stack.enter_context(port.accept()[0]).recv(100) == GET


def test_clients_are_served_although_the_other_takes_none(shared):
    with ExitStack() as stack:
        sockets = [stack.enter_context(raw_socket(shared[0].url, GET)) for _ in range(20)]
        assert [read_answer(sock).text for sock in sockets] == ["hello"] * 20


def test_process_that_has_gone_silent_is_not_waited_for(monkeypatch):
    table = peers.Peers()
    table.report(0)
    assert table.is_ahead(10)
    monkeypatch.setattr(peers, "_SILENCE", -1)
    table.forget_silent()
    assert not table.is_ahead(10)
