"""Stopping: what is finished, what is cut, and in which order the app hears of it."""

import json
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from support.servers import (
    GRACE,
    TIMEOUT,
    Process,
    connect,
    is_refused,
    raw_socket,
    read_answer,
    read_until_closed,
    running,
    serve_command,
    wait_for,
)

from rakuda import Configurator
from rakuda.events import ShutdownComplete, ShutdownStarted
from rakuda.server.signals import SAME_SIGNAL

BIG = 24 * 1024**2  # more than the kernel's buffers hold

SHOP = f"""
import itertools, os, time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rakuda import Configurator, events, responses, serve

served = itertools.count()

def say(text):
    os.write(1, f"[{{text}}]\\n".encode())

def wait_for_release():
    while not os.path.exists("release"):
        time.sleep(0.01)

class Database:
    is_open = True

def database() -> Iterator[Database]:
    db = Database()
    yield db
    say(f"closing after {{next(served)}}")
    db.is_open = False
    if os.path.exists("stuck"):
        wait_for_release()

def quick() -> int:
    return next(served)

def slow(name: str, db: Database) -> bool:
    say(f"entered {{name}}")
    wait_for_release()
    return db.is_open

def pooled() -> None:
    say("entered pool")
    ThreadPoolExecutor().submit(wait_for_release).result()

def big() -> bytes:
    return bytes({BIG})

def size(body: bytes) -> int:
    return len(body)

def ticks():
    try:
        while True:
            yield "tick"
            time.sleep(0.02)
    finally:
        say("stream closed")

config = Configurator()
config.add_service(Database, database, lifetime="app")
config.get("/quick", quick)
config.get("/slow/{{name}}", slow)
config.get("/pooled", pooled)
config.get("/big", big)
config.post("/size", size)
config.get("/ticks", lambda: responses.sse(ticks()))
for kind in (events.ServerStarting, events.ShutdownStarted, events.ShutdownComplete):
    config.add_subscriber(kind, lambda event: say(type(event).__name__))

if __name__ == "__main__":
    # With one thread, a view that has been entered shows that the one before it has ended.
    serve(config.make_wsgi_app(), port=0, threads=1, shutdown_timeout=float(os.environ["DEADLINE"]))
    say("returned")
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "shop.py").write_text(SHOP)
    return tmp_path


def get(url, path):
    return raw_socket(url, f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n".encode())


def hammer(url, answers):
    """Asks without a pause until told to stop. Any error is a lost request."""
    with closing(connect(url)) as connection:
        began = time.monotonic()
        while True:
            previous, began, sent = began, time.monotonic(), None
            try:
                connection.request("GET", "/quick")
                sent = time.monotonic()
                response = connection.getresponse()
            except ConnectionError:
                if (sent or time.monotonic()) - previous > GRACE:
                    return  # a busy machine made this client pause, so it may have counted as idle
                raise
            with response:
                answers.append(json.load(response))
                if response.will_close:
                    return


def test_sigterm_under_load_loses_no_accepted_request(folder):
    with (
        ThreadPoolExecutor(8) as pool,
        serve_command(
            "shop:config", "--threads=6", "--shutdown-timeout=600", cwd=folder
        ) as process,
        ExitStack() as stack,
    ):
        url, keep = process.url, stack.enter_context
        stream = keep(get(url, "/ticks"))
        streamed = stream.recv(1024)
        reader = keep(get(url, "/big"))
        downloaded = reader.recv(1024)
        upload = keep(
            raw_socket(url, b"POST /size HTTP/1.1\r\nHost: x\r\nContent-Length: 6\r\n\r\nabc")
        )
        idle = keep(raw_socket(url))
        slow = [keep(get(url, f"/slow/{number}")) for number in range(3)]
        for number in range(3):
            process.expect(f"entered {number}")
        answers = [[] for _ in range(8)]
        load = [pool.submit(hammer, url, each) for each in answers]
        wait_for(lambda: all(len(each) >= 20 for each in answers), "the load")

        process.signal(signal.SIGTERM)

        for client in load:
            client.result(TIMEOUT)
        wait_for(lambda: is_refused(url), "the port to close")
        streamed += read_until_closed(stream)
        assert streamed.endswith(b"\r\n0\r\n\r\n")
        assert read_until_closed(idle) == b""  # so the others have outlasted the idle ones
        upload.sendall(b"def")
        assert read_answer(upload).json == 6
        (folder / "release").touch()
        assert [read_answer(sock).json for sock in slow] == [True, True, True]
        downloaded += read_until_closed(reader)
        assert len(downloaded.partition(b"\r\n\r\n")[2]) == BIG
        assert process.wait() == 0

    numbers = sorted(number for each in answers for number in each)
    assert numbers == list(range(len(numbers)))
    got = [line for line in process.output.splitlines() if line[0] == "[" and "entered" not in line]
    got.remove("[stream closed]")
    want = [
        "ServerStarting",
        "ShutdownStarted",
        f"closing after {len(numbers)}",
        "ShutdownComplete",
    ]
    assert got == [f"[{line}]" for line in want]
    assert process.output.index("stream closed") < process.output.index("closing after")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_serve_returns_after_a_signal(folder, number):
    with Process("shop.py", cwd=folder, env={"DEADLINE": "60"}) as process:
        with get(process.url, "/slow/a") as sock:
            process.expect("entered a")
            process.signal(number)
            process.expect("ShutdownStarted")
            (folder / "release").touch()
            answer = read_answer(sock)
        assert (answer.json, answer.headers["Connection"]) == (True, "close")
        assert process.wait() == 0
    assert process.output.endswith("[ShutdownComplete]\n[returned]\n")


def test_deadline_says_what_was_cut_closes_the_services_and_exits_1(folder):
    with (
        Process("shop.py", cwd=folder, env={"DEADLINE": "0.2"}) as process,
        get(process.url, "/big") as reader,
        ExitStack() as stack,
    ):
        reader.recv(1)
        slow = stack.enter_context(get(process.url, "/slow/a%0Ab"))
        process.expect("entered a")
        assert process.stop() == 1
        assert read_until_closed(slow) == b""
    process.expect(r"did not finish within 0.2 s. Cut: GET /slow/a\\nb; a response with \d+ bytes")
    assert process.output.endswith("[ShutdownComplete]\n")


def signal_twice(process, between):
    process.signal(signal.SIGTERM)
    process.expect(between)
    first_was_handled = time.monotonic()
    wait_for(lambda: time.monotonic() - first_was_handled > SAME_SIGNAL, "a signal to be a second")
    process.signal(signal.SIGINT)


def test_second_signal_ends_it_even_if_a_view_waits_for_a_thread_of_its_own(folder):
    with (
        serve_command("shop:config", "--shutdown-timeout", "600", cwd=folder) as process,
        get(process.url, "/pooled"),
    ):
        process.expect("entered pool")
        signal_twice(process, "ShutdownStarted")
        assert process.wait() == 1
    assert "The shutdown was interrupted. Cut: GET /pooled." in process.output
    assert "Traceback" not in process.output


def test_second_signal_interrupts_a_service_that_will_not_close(folder):
    (folder / "stuck").touch()
    with serve_command("shop:config", cwd=folder) as process:
        assert process.url
        signal_twice(process, "closing after")
        assert process.wait() == 1
    assert "Cut: closing the services." in process.output


def test_deadline_ends_a_service_that_will_not_close(folder):
    (folder / "stuck").touch()
    with serve_command("shop:config", "--shutdown-timeout", "0.1", cwd=folder) as process:
        assert process.url
        assert process.stop() == 1
    assert "Cut: closing the services." in process.output


class Pool:
    pass


class Gated:
    """An app whose one view waits to be released."""

    def __init__(self):
        self.log, self.entered, self.release = [], threading.Event(), threading.Event()

        def pool() -> Iterator[Pool]:
            yield Pool()
            self.log.append("pool closed")

        def view(name: str) -> str:
            self.entered.set()
            assert self.release.wait(TIMEOUT)
            self.log.append(name)
            return name

        self.config = Configurator()
        self.config.add_service(Pool, pool, lifetime="app")
        self.config.get("/{name}", view)
        for kind in (ShutdownStarted, ShutdownComplete):
            self.config.add_subscriber(kind, lambda event: self.log.append(type(event).__name__))


def test_queued_requests_and_those_in_the_backlog_are_finished():
    app = Gated()
    with (
        ThreadPoolExecutor(1) as pool,
        running(app.config, threads=1, connection_limit=2) as server,
        get(server.url, "/running") as first,
        get(server.url, "/queued") as second,
        get(server.url, "/backlog") as third,
    ):
        assert app.entered.wait(TIMEOUT)
        stopped = pool.submit(server.stop)
        wait_for(lambda: is_refused(server.url), "the port to close")
        app.release.set()
        got = [read_answer(sock).text for sock in (first, second, third)]
        assert stopped.result(TIMEOUT) is True
    assert got == ["running", "queued", "backlog"]


def test_services_stay_open_for_a_view_whose_client_has_left():
    app = Gated()
    with ThreadPoolExecutor(1) as pool, running(app.config) as server:
        with get(server.url, "/view"):
            assert app.entered.wait(TIMEOUT)
        with raw_socket(server.url) as idle:
            stopped = pool.submit(server.stop)
            assert read_until_closed(idle) == b""
        app.release.set()
        assert stopped.result(TIMEOUT) is True
    assert app.log == ["ShutdownStarted", "view", "pool closed", "ShutdownComplete"]


def test_stop_returns_false_when_it_cuts_and_runs_nothing_that_was_queued(caplog):
    app, before = Gated(), set(threading.enumerate())
    with running(app.config, threads=1) as server, get(server.url, "/running"):
        assert app.entered.wait(TIMEOUT)
        with get(server.url, "/queued"):
            assert server.stop(timeout=0) is False
    app.release.set()
    wait_for(lambda: set(threading.enumerate()) <= before, "the view to end")
    assert "Cut: GET /running; GET /queued." in caplog.text
    assert app.log == ["ShutdownStarted", "pool closed", "ShutdownComplete", "running"]


def test_requests_pipelined_on_a_connection_that_was_reset_do_not_hold_up_the_shutdown():
    entered = threading.Event()

    def app(environ, start):
        start("200 OK", [("Content-Length", str(BIG))])
        yield bytes(BIG)
        entered.set()
        wait_for(environ["waitress.client_disconnected"], "the reset")

    with running(app) as server:
        with raw_socket(server.url, b"GET / HTTP/1.1\r\nHost: x\r\n\r\n" * 3):
            assert entered.wait(TIMEOUT)
        assert server.stop(timeout=TIMEOUT) is True
