"""The listening socket, and the descriptors that its connections need."""

from __future__ import annotations

import errno
import os
import socket
import stat
import sys
from contextlib import suppress
from urllib.parse import quote

from rakuda.server.options import Options
from rakuda.server.peers import Peers

BACKLOG = 4096


class Listener:
    """A listening socket. It removes the file of a Unix socket only if it made that file."""

    def __init__(
        self, sock: socket.socket, file: str | None = None, *, peers: Peers | None = None
    ) -> None:
        self.socket = sock
        self.peers = peers  # the processes that share it, if any
        self._file = file
        address = sock.getsockname()
        self.is_tcp = isinstance(address, tuple)
        self.host: str = address[0] if self.is_tcp else "localhost"
        self.port: int = address[1] if self.is_tcp else 80
        if not self.is_tcp:
            self._origin = f"unix:{address}"
        elif ":" in self.host:
            self._origin = f"http://[{self.host}]:{self.port}"
        else:
            self._origin = f"http://{self.host}:{self.port}"

    @classmethod
    def open(cls, options: Options) -> Listener:
        if options.unix_socket is None:
            return cls(_listen_on_port(options.host, options.port))
        file = os.fspath(options.unix_socket)
        return cls(_listen_on_file(file, options.unix_socket_mode), os.path.abspath(file))

    def url(self, script_name: str) -> str:
        return self._origin + quote(script_name) if self.is_tcp else self._origin

    def close(self) -> None:
        # The file goes first: once the socket is closed, it may be a successor's.
        if self._file is not None:
            with suppress(FileNotFoundError):
                os.unlink(self._file)
            self._file = None
        self.socket.close()


def _listen_on_port(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "Not a valid host name") from None
    # For a name with both kinds of address, such as localhost, more clients reach the IPv4 one.
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    both = address[0] == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(address, family=family, backlog=BACKLOG, dualstack_ipv6=both)


def _listen_on_file(file: str, mode: int) -> socket.socket:
    if _is_abandoned_socket(file):
        os.unlink(file)
    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.bind(file)
        os.chmod(file, mode)  # before listen(), so nobody gets in under the umask's mode
        sock.listen(BACKLOG)
    except OSError:
        sock.close()
        raise
    return sock


def _is_abandoned_socket(file: str) -> bool:
    if not os.path.exists(file):
        return False
    if not stat.S_ISSOCK(os.stat(file).st_mode):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), file)
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(file) == errno.ECONNREFUSED


def make_room_for(connections: int) -> int:
    """Raise the limit on open files as needed. Returns how many connections fit under it."""
    if sys.platform == "win32":
        return min(connections, 500)  # select() takes 512 sockets there
    import resource

    # A connection may hold a spooled body besides its socket, and the app has files of its own.
    spare = 128
    wanted = 2 * connections + spare
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return connections
    with suppress(OSError, ValueError):
        raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    return min(connections, max(soft - spare, soft // 2))
