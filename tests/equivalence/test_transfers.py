"""The socket calls that keep the interpreter lock, against Python's own."""

import socket

import pytest

from rakuda.server.transfers import SMALL_READ, Transfers, make_transfers


def outcomes(transfers, data):
    def attempt(call, *arguments):
        try:
            return call(ours, *arguments)
        except OSError as error:
            return type(error), error.errno

    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        found = [attempt(transfers.receive), attempt(transfers.send, data)]
        theirs.sendall(theirs.recv(len(data), socket.MSG_WAITALL))
        found += [attempt(transfers.receive) for _ in range(5)]
        while isinstance(full := attempt(transfers.send, data), int):
            pass
        theirs.close()
        found += [full, attempt(transfers.receive), attempt(transfers.receive)]
        found.append(attempt(transfers.send, data))
    return [*found, attempt(transfers.receive), attempt(transfers.send, data)]


@pytest.mark.parametrize(
    "data", [b"a\0b", bytearray(b"ab"), bytes(SMALL_READ + 1), bytes(20_000)], ids=len
)
def test_same_bytes_and_same_errors(data):
    quick = make_transfers()
    assert type(quick) is not Transfers
    assert outcomes(quick, data) == outcomes(Transfers(), data)
