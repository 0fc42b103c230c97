"""Small reads and writes on a non-blocking socket that keep the interpreter lock.

Python's own give the lock up. Another thread then takes it, and getting it back costs two
switches of thread: more than a quick view takes, and 5 ms if that thread computes. These calls
never wait, so there is nothing to gain by it. Anywhere but on Linux they are Python's own.
"""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from socket import socket

SMALL_READ = 8192
_SMALL_WRITE = 16384


class Transfers:
    """Only one thread may call `receive`."""

    def receive(self, sock: socket) -> bytes:
        return sock.recv(SMALL_READ)

    def send(self, sock: socket, data: bytes) -> int:
        return sock.send(data)


class _LockKeeping(Transfers):
    def __init__(self) -> None:
        import ctypes
        from socket import MSG_DONTWAIT, MSG_NOSIGNAL

        library = ctypes.PyDLL(None, use_errno=True)  # unlike CDLL, it keeps the lock
        self._recv, self._send = library.recv, library.send
        # argtypes would double the cost of a call. So each size is passed as a size_t here.
        self._recv.restype = self._send.restype = ctypes.c_ssize_t
        self._size_t = ctypes.c_size_t
        self._buffer_size = ctypes.c_size_t(SMALL_READ)
        self._flags = int(MSG_DONTWAIT | MSG_NOSIGNAL)
        self._buffer = ctypes.create_string_buffer(SMALL_READ)
        self._errno = ctypes.get_errno

    def receive(self, sock: socket) -> bytes:
        size = self._recv(sock.fileno(), self._buffer, self._buffer_size, self._flags)
        if size < 0:
            raise self._error()
        return self._buffer[:size]  # type: ignore[return-value]

    def send(self, sock: socket, data: bytes) -> int:
        if (size := len(data)) > _SMALL_WRITE or type(data) is not bytes:
            return sock.send(data)
        sent: int = self._send(sock.fileno(), data, self._size_t(size), self._flags)
        if sent < 0:
            raise self._error()
        return sent

    def _error(self) -> OSError:
        return OSError(number := self._errno(), os.strerror(number))


def make_transfers() -> Transfers:
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):  # a Python built without ctypes
            return _LockKeeping()
    return Transfers()
