"""Tasks under load, through a SIGTERM."""

import http.client
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count

from support.servers import TIMEOUT, connect, serve_command

THREADS, REQUESTS = 16, 10_000

APP = """
import pathlib, threading
from collections.abc import Iterator
from rakuda import Configurator, Tasks, route, service, subscriber
from rakuda.events import ShutdownStarted

stopping = threading.Event()

class Journal(list): ...
class Transaction(list): ...

@service(lifetime="app")
def journal() -> Iterator[Journal]:
    yield (lines := Journal())
    pathlib.Path("journal").write_text("\\n".join(lines))

@service
def transaction(journal: Journal) -> Iterator[Transaction]:
    yield (rows := Transaction())
    journal.append(" ".join(rows))

@subscriber(ShutdownStarted)
def release(event) -> None:
    stopping.set()

def record(n: int, db: Transaction) -> None:
    if n > 5000 and threading.current_thread().name == "rakuda-tasks":
        stopping.wait(60)  # so the queue fills, and is still full at the signal
    db.append(f"task{n}")

@route("POST /{n}", status=202)
def accept(n: int, db: Transaction, tasks: Tasks) -> None:
    db.append(f"request{n}")
    tasks.add(record, n)

config = Configurator()
config.scan()
"""


def test_task_of_every_acknowledged_request_runs_exactly_once(tmp_path):
    (tmp_path / "busy.py").write_text(APP)
    numbers, acknowledged, enough = count(), [], threading.Event()

    def ask(url):
        with closing(connect(url)) as connection, suppress(OSError, http.client.HTTPException):
            while (n := next(numbers)) < 2 * REQUESTS:
                connection.request("POST", f"/{n}")
                with connection.getresponse() as response:
                    response.read()
                    if response.status == 202:
                        acknowledged.append(n)
                if len(acknowledged) >= REQUESTS:
                    enough.set()

    with (
        serve_command("busy:config", "--threads", str(THREADS), cwd=tmp_path) as server,
        ThreadPoolExecutor(THREADS) as pool,
    ):
        clients = pool.map(ask, [server.url] * THREADS)
        assert enough.wait(3 * TIMEOUT)
        assert server.stop() == 0, server.output  # while requests are still arriving
        list(clients)
    transactions = [line.split() for line in (tmp_path / "journal").read_text().splitlines()]
    assert {len(rows) for rows in transactions} == {1}
    tasks = sorted(int(row[4:]) for [row] in transactions if row.startswith("task"))
    requests = sorted(int(row[7:]) for [row] in transactions if row.startswith("request"))
    assert tasks == requests == sorted(set(requests))
    assert set(acknowledged) <= set(tasks)
