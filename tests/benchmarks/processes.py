"""Servers in processes of their own, on loopback."""

import http.client
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryFile

import psutil
from workloads import WrongAnswer

LOOPBACK = "127.0.0.1"
TIMEOUT = 60


class ServerProcess:
    """Runs Python with `arguments`, in which PORT stands for a free port."""

    def __init__(self, *arguments):
        with socket.create_server((LOOPBACK, 0)) as spare:
            self.port = spare.getsockname()[1]
        self._arguments = [each.replace("PORT", str(self.port)) for each in arguments]

    def __enter__(self):
        self._log = TemporaryFile("a+", errors="replace")
        self._popen = subprocess.Popen(
            [sys.executable, *self._arguments],
            cwd=Path(__file__).parent,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )
        self.process = psutil.Process(self._popen.pid)
        try:
            self._wait_until_listening()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exc_info):
        self.stop()
        self._log.close()

    def _wait_until_listening(self):
        deadline = time.monotonic() + TIMEOUT
        while self._popen.poll() is None and time.monotonic() < deadline:
            with suppress(psutil.Error):  # a helper process has ended
                sockets = [each for p in self._family() for each in p.net_connections("tcp")]
                if any(s.status == "LISTEN" and s.laddr.port == self.port for s in sockets):
                    return
            time.sleep(0.05)
        raise WrongAnswer(f"`{' '.join(self._arguments)}`, which did not start:\n{self.output()}")

    def _family(self):
        return [self.process, *self.process.children(recursive=True)]

    def stop(self):
        """The exit code."""
        self._popen.terminate()
        try:
            return self._popen.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            os.killpg(self._popen.pid, signal.SIGKILL)
            return self._popen.wait()

    def output(self):
        self._log.seek(0)
        return self._log.read()

    def cpu_seconds(self):
        return sum(sum(process.cpu_times()[:2]) for process in self._family())

    def workers(self):
        return [each for each in self.process.children() if each.status() != psutil.STATUS_ZOMBIE]

    def connect(self):
        return http.client.HTTPConnection(LOOPBACK, self.port, timeout=TIMEOUT)

    def answer(self, call):
        with closing(self.connect()) as connection:
            return exchange(connection, call)


def raw_head(line, *headers):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def exchange(connection, call):
    connection.request(call.method, call.target, call.body or None, call.headers)
    with connection.getresponse() as response:
        return response.status, response.getheaders(), response.read()
