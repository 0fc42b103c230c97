"""The thread that accepts, reads and closes connections, and drains them at the end.

waitress's own loop asks every open connection for its state on each turn, so idle connections
slow down the busy ones. This one looks only at those to which something has happened.
"""

from __future__ import annotations

import math
import selectors
import socket
import time
from collections import deque
from contextlib import suppress

from rakuda.server import overload
from rakuda.server._waitress import Connection
from rakuda.server.site import Site
from rakuda.server.sockets import BACKLOG, make_room_for

# During a shutdown, a client that has just connected or been answered gets this long to send
# the request that may be on its way.
_GRACE = 0.5
_DRAIN_TICK = 0.05
_DEFERENCE = 0.003  # how long a new client is left to a process that has fewer


class Loop:
    def __init__(self, site: Site) -> None:
        self.cut: list[str] = []  # what was unfinished when the loop ended, the likely cause first
        self.stuck = ""  # where the requests stood that were running then
        self.failed = False
        self._site = site
        self._listener: socket.socket | None = site.listener.socket
        self._connections: set[Connection] = set()
        self._limit = make_room_for(site.options.connection_limit)
        self._accepting = False
        self._peers = site.listener.peers
        self._defers_until = math.inf
        self._deadline: float | None = None
        self._tick = min(1.0, site.options.idle_timeout / 4, site.options.header_timeout / 4)
        self._selector = selectors.DefaultSelector()
        self._woken: deque[Connection] = deque()
        self._bell_is_rung = False
        self._bell, self._bell_pull = socket.socketpair()
        for sock in (self._bell, self._bell_pull, site.listener.socket):
            sock.setblocking(False)
        self._selector.register(self._bell, selectors.EVENT_READ, self._answer_bell)
        if self._limit < site.options.connection_limit:
            site.logger.warning(
                "The system's limit on open files leaves room for only %d connections.", self._limit
            )

    def drain(self, timeout: float) -> None:
        """From any thread: take no new connections, and end within `timeout`."""
        deadline = time.monotonic() + timeout
        self._deadline = deadline if self._deadline is None else min(deadline, self._deadline)
        self._site.draining = True
        self._ring()

    def run(self) -> None:
        try:
            self._turn_until_done()
        except Exception:
            self._site.logger.exception("The server's loop failed.")
            self.failed = True
        finally:
            self._close_listener()
            self.stuck = overload.running_requests(self._site).rstrip()
            running = [connection for _, connection in overload.culprits(self._site)]
            others = self._connections.difference(running)
            self.cut = [work for connection in running for work in connection.unfinished()]
            self.cut += sorted(work for connection in others for work in connection.unfinished())
            for connection in list(self._connections):
                self._hang_up(connection)
            self._selector.close()
            self._bell.close()

    def close(self) -> None:
        """Call when `run` has returned and the workers have been stopped."""
        self._bell_pull.close()

    def _turn_until_done(self) -> None:
        next_sweep = 0.0
        while True:
            now, deadline = time.monotonic(), self._deadline
            if deadline is not None and self._listener is not None:
                # Clients in the kernel's backlog believe that they are connected.
                self._set_accepting(False)
                for _ in range(BACKLOG + 1):
                    if not self._accept_one(self._limit + BACKLOG):
                        break
                self._close_listener()
                next_sweep = now
            if now >= self._defers_until:  # nobody else took it
                self._defers_until = math.inf
                self._accept_one(self._limit)
                self._resume()
            if now >= next_sweep:
                self._sweep(now)
                next_sweep = now + (self._tick if deadline is None else _DRAIN_TICK)
            if deadline is not None and (now >= deadline or not self._connections):
                # A request that has arrived unread is cut too, and has to be named.
                for connection in list(self._connections):
                    self._serve(connection, connection.events & selectors.EVENT_READ)
                return
            self._site.workers.dispatch()
            wake_at = min(next_sweep, self._defers_until, overload.refuse_overdue(self._site, now))
            for key, events in self._selector.select(wake_at - now):
                if isinstance(key.data, Connection):
                    self._serve(key.data, events)
                else:
                    key.data()

    def _serve(self, connection: Connection, events: int) -> None:
        if not connection.connected:  # closed earlier in this turn
            return
        try:
            if events & selectors.EVENT_READ:
                connection.on_readable()
            if events & selectors.EVENT_WRITE:
                connection.on_writable()
        except Exception:  # such as a full disk under a spooled body
            self._site.logger.exception("Closing a connection after an unexpected error.")
            connection.will_close = True
        self._update(connection)

    def _update(self, connection: Connection) -> None:
        # A worker changes the state and then compares it with `events`; this sets `events` and
        # then looks at the state again. So one of the two sees any change.
        while (wanted := connection.wanted_events()) != connection.events:
            if wanted is None:
                self._hang_up(connection)
                return
            if not connection.events:
                self._selector.register(connection.socket, wanted, connection)
            elif not wanted:
                self._selector.unregister(connection.socket)
            else:
                self._selector.modify(connection.socket, wanted, connection)
            connection.events = wanted

    def _hang_up(self, connection: Connection) -> None:
        if connection.connected:
            if connection.events:
                self._selector.unregister(connection.socket)
            connection.hang_up()
        # A view whose client has left is still work that a shutdown must wait for.
        if not connection.requests:
            self._connections.discard(connection)
            connection.forget()
            self._resume()

    def _sweep(self, now: float) -> None:
        if self._peers:
            self._peers.forget_silent()
        overload.warn_of_stall(self._site, now)
        overload.drop_abandoned(self._site, now)
        idle_timeout = _GRACE if self._site.draining else self._site.options.idle_timeout
        for connection in list(self._connections):
            if connection.connected:
                try:
                    connection.enforce_timeouts(idle_timeout)
                except Exception:
                    self._site.logger.exception("Closing a connection after an unexpected error.")
                    connection.will_close = True
            self._update(connection)
        self._resume()

    def _accept(self) -> None:
        # A few at a time, so that a flood of new clients cannot starve those who are in.
        for _ in range(32):
            if self._peers and self._peers.is_ahead(len(self._connections)):
                self._defers_until = time.monotonic() + _DEFERENCE
                self._set_accepting(False)
                return
            if not self._accept_one(self._limit):
                return

    def _accept_one(self, limit: int) -> bool:
        """Returns whether there may be another."""
        if self._listener is None:
            return False
        if len(self._connections) >= limit:
            self._pause(f"the limit of {self._limit} connections is reached")
            return False
        try:
            self._admit(*self._listener.accept())
        except BlockingIOError:
            return False
        except ConnectionError:
            pass
        except OSError as error:  # out of descriptors; the next sweep tries again
            self._pause(str(error))
            return False
        self._tell_peers()
        return True

    def _tell_peers(self) -> None:
        if self._peers:
            self._peers.report(len(self._connections) if self._listener else math.inf)

    def _admit(self, sock: socket.socket, address: tuple[str, int]) -> None:
        try:
            if self._site.listener.is_tcp:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                # A socket for both families reports an IPv4 client as ::ffff:192.0.2.1.
                peer = (address[0].removeprefix("::ffff:"), address[1])
            else:
                peer = ("localhost", 0)
            connection = Connection(self._site, sock, peer, self._wake)
        except OSError:  # the client has left already
            sock.close()
            return
        self._connections.add(connection)
        self._update(connection)

    def _pause(self, reason: str) -> None:
        self._set_accepting(False)
        if self._site.may_warn("accepting"):
            self._site.logger.warning("New clients have to wait: %s.", reason)

    def _resume(self) -> None:
        self._tell_peers()
        if len(self._connections) < self._limit and self._defers_until == math.inf:
            self._set_accepting(True)

    def _set_accepting(self, accepting: bool) -> None:
        if self._listener is not None and accepting != self._accepting:
            self._accepting = accepting
            if accepting:
                self._selector.register(self._listener, selectors.EVENT_READ, self._accept)
            else:
                self._selector.unregister(self._listener)

    def _close_listener(self) -> None:
        self._set_accepting(False)
        self._listener = None
        self._site.listener.close()

    def _wake(self, connection: Connection) -> None:
        self._woken.append(connection)
        self._ring()

    def _ring(self) -> None:
        if not self._bell_is_rung:
            self._bell_is_rung = True
            with suppress(OSError):  # the loop has ended
                self._bell_pull.send(b"!")

    def _answer_bell(self) -> None:
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        self._bell_is_rung = False
        while self._woken:
            self._update(self._woken.popleft())
