"""Real PostgreSQL and Redis servers on loopback, and scripts for SQLite files."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

from support.servers import TIMEOUT, is_refused, wait_for


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Redis:
    PASSWORD = "hunter2"

    def __init__(self, folder):
        self._folder = folder
        self._port = free_port()
        self.url = f"redis://:{self.PASSWORD}@127.0.0.1:{self._port}/0"
        # For tests of counting, which a pause on a busy machine must not turn into an outage.
        self.patient_url = self.url + "?socket_timeout=60&socket_connect_timeout=60"

    def start(self):
        program = shutil.which("redis-server")
        assert program, "These tests need redis-server on PATH."
        options = ["--bind", "127.0.0.1", "--port", str(self._port), "--requirepass", self.PASSWORD]
        self.process = subprocess.Popen(
            [program, *options, "--save", ""], cwd=self._folder, stdout=subprocess.DEVNULL
        )
        wait_for(lambda: not is_refused(self.url), "Redis")

    def stop(self):
        self.process.kill()
        self.process.wait()


class PostgreSQL:
    def __init__(self, programs, port):
        self._programs = programs
        self._address = ["-h", "127.0.0.1", "-p", str(port), "-U", "postgres"]
        self._port = port
        self._numbers = count()

    def is_ready(self):
        return subprocess.run([self._programs / "pg_isready", "-q", *self._address]).returncode == 0

    def new_database(self):
        """The SQLAlchemy URL of an empty database."""
        name = f"test{next(self._numbers)}"
        subprocess.run([self._programs / "createdb", *self._address, name], check=True)
        return f"postgresql+psycopg://postgres@127.0.0.1:{self._port}/{name}"


def _postgresql_programs():
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (installed and installed[-1])
    assert initdb, "These tests need PostgreSQL's initdb, on PATH or under /usr/lib/postgresql."
    return Path(initdb).resolve().parent


@contextmanager
def running_postgresql():
    programs, port = _postgresql_programs(), free_port()
    # Not under pytest's folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="rakuda-postgresql-") as folder:
        how = {"cwd": folder, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:  # as which PostgreSQL refuses to run
            shutil.chown(folder, "nobody")
            how |= {"user": "nobody", "group": 65534, "extra_groups": []}
        setup = ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run([programs / "initdb", "-D", "data", *setup], check=True, **how)
        options = ["-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        with subprocess.Popen([programs / "postgres", "-D", "data", *options], **how) as process:
            try:
                server = PostgreSQL(programs, port)
                wait_for(lambda: process.poll() is not None or server.is_ready(), "PostgreSQL")
                assert process.poll() is None, "PostgreSQL did not start."
                yield server
            finally:
                process.send_signal(signal.SIGINT)  # which does not wait for clients
                process.wait(TIMEOUT)


def run_script(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
