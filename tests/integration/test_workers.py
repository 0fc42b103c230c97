"""`rakuda serve --workers`, rakuda's worker under gunicorn, and the end of other servers."""

import os
import re
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from support.servers import (
    Process,
    connect,
    fetch,
    is_refused,
    raw_socket,
    read_answer,
    serve_command,
    wait_for,
)

from rakuda.cli import main
from rakuda.server.signals import SAME_SIGNAL

SHOP = """
import os, pathlib, threading, time
from collections.abc import Iterator
from rakuda import Configurator, Request
from rakuda.middleware import Metrics

VERSION = "one"

class Pool: ...

def say(word):
    os.write(1, f"{word} {os.getpid()}\\n".encode())

def pool() -> Iterator[Pool]:
    if os.path.exists("down"):
        raise OSError("The database is down.")
    say("opened")
    yield Pool()
    say("closed")

def who(request: Request) -> dict:
    return {"pid": os.getpid(), "version": VERSION, "many": request.environ["wsgi.multiprocess"]}

def wait() -> str:
    say("entered")
    while not os.path.exists("go"):
        threading.Event().wait(0.01)
    return "late"

config = Configurator()
config.use(metrics := Metrics())
config.add_service(Pool, pool, lifetime="app")
config.get("/", who)
config.get("/wait", wait)
config.get("/metrics", metrics.view)

def make():
    return config.make_wsgi_app()
"""
WAIT = b"GET /wait HTTP/1.1\r\nHost: x\r\n\r\n"
WORKER = "gunicorn --no-control-socket -k rakuda.server.gunicorn.Worker"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "shop.py").write_text(SHOP)
    return tmp_path


def workers(folder, *arguments):
    env = {"PYTHONDONTWRITEBYTECODE": "1", "TMPDIR": str(folder)}
    return serve_command("shop:config", "--workers", "2", *arguments, cwd=folder, env=env)


def pids(process, word):
    return [int(pid) for pid in re.findall(rf"^{word} (\d+)$", process.output, re.M)]


def ask_until_seen(url, want):
    """Returns how many requests that took."""
    seen = []
    wait_for(lambda: seen.append(fetch(url).json["pid"]) or set(want) <= set(seen), "each worker")
    return len(seen)


@pytest.mark.parametrize("how", ["SIGTERM", "SIGINT", "Ctrl-C"])
def test_signal_finishes_the_requests_closes_the_services_and_exits_0(folder, how):
    with workers(folder) as process, raw_socket(url := process.url, WAIT) as sock:
        process.expect("entered")
        assert fetch(url).json["many"] is True
        if how == "Ctrl-C":
            os.killpg(process.popen.pid, signal.SIGINT)
        else:
            process.signal(signal.Signals[how])
        wait_for(lambda: is_refused(url), "the port to close")
        (folder / "go").touch()
        assert read_answer(sock).text == "late"
        assert process.wait() == 0
    assert len(pids(process, "opened")) == 2
    assert sorted(pids(process, "closed")) == sorted(pids(process, "opened"))
    assert [process.output.count(text) for text in ("Serving on", "finishing", "ERROR")] == [
        1,
        1,
        0,
    ]
    assert list(folder.glob("rakuda-*")) == []


@pytest.mark.parametrize("timeout", ["0.2", "600"], ids=["deadline", "second signal"])
def test_cut_shutdown_names_the_request_closes_the_services_and_exits_1(folder, timeout):
    with workers(folder, "--shutdown-timeout", timeout) as process, raw_socket(process.url, WAIT):
        process.expect("entered")
        process.signal()
        if timeout == "600":
            process.expect("closed")  # by the idle worker
            first = time.monotonic()
            wait_for(lambda: time.monotonic() - first > SAME_SIGNAL)
            process.signal()
        assert process.wait() == 1
    assert "Cut: GET /wait." in process.output
    assert len(pids(process, "closed")) == 2


def test_problems_are_reported_once_and_the_exit_code_is_1(folder):
    (folder / "shop.py").write_text(SHOP + "config.get('/', wait)")
    with workers(folder) as process:
        assert process.wait() == 1
    assert process.output.count("rakuda.ConfigurationError") == 1
    assert "Serving on" not in process.output


@pytest.mark.parametrize(("flags", "want"), [((), 1), (("--no-check",), 0)])
def test_findings_are_logged_once(folder, flags, want):
    view = "import rakuda.errors\ndef gone() -> None:\n    raise rakuda.errors.NotFound\n"
    (folder / "shop.py").write_text(SHOP + view + "config.get('/gone', gone)")
    with workers(folder, *flags) as process:
        assert process.url
        assert process.stop() == 0
    assert process.output.count("gone raises NotFound") == want


def test_signal_while_the_app_loads_exits_130(folder):
    (folder / "shop.py").write_text(SHOP + "wait()")
    with workers(folder) as process:
        process.expect("entered")
        assert process.stop() == 130
    assert "Traceback" not in process.output


def test_killed_worker_is_replaced_and_metrics_are_summed(folder):
    with workers(folder) as process, raw_socket(url := process.url, WAIT):
        count = ask_until_seen(url, pids(process, "opened"))
        os.kill(int(process.expect(r"entered (\d+)")[1]), signal.SIGKILL)
        wait_for(lambda: len(pids(process, "opened")) == 3, "a new worker")
        count += ask_until_seen(url, pids(process, "opened")[2:])
        got = fetch(url + "/metrics").text
        assert process.stop() == 0
    assert f'http_requests_total{{method="GET",route="/",status="200"}} {count}.0' in got
    assert 'http_requests_in_progress{method="GET",route="/wait"} 1' not in got


def test_successor_that_cannot_start_is_tried_again_while_the_other_serves(folder):
    with workers(folder) as process:
        url = process.url
        (folder / "down").touch()
        os.kill(pids(process, "opened")[0], signal.SIGKILL)
        process.expect("Trying again")
        assert fetch(url).status == 200
        (folder / "down").unlink()
        wait_for(lambda: len(pids(process, "opened")) == 3, "a new worker")


def test_sighup_replaces_every_worker_with_new_code_and_fails_no_request(folder):
    done = threading.Event()

    def ask_on(keeps_alive):
        versions = set()
        with closing(connect(url)) as connection:
            while not done.is_set():
                connection.request(
                    "GET", "/", headers={} if keeps_alive else {"Connection": "close"}
                )
                versions.add(re.search(b'"version":"(.*?)"', connection.getresponse().read())[1])
        return versions

    with workers(folder) as process, ThreadPoolExecutor() as pool:
        url, old = process.url, pids(process, "opened")
        clients = [pool.submit(ask_on, keeps_alive) for keeps_alive in (True, True, False)]
        try:
            with raw_socket(url, WAIT) as sock:
                process.expect("entered")
                (folder / "shop.py").write_text(SHOP.replace('"one"', '"two"'))
                process.signal(signal.SIGHUP)
                process.expect("closed")
                (folder / "go").touch()
                assert read_answer(sock).text == "late"
            wait_for(lambda: sorted(pids(process, "closed")) == sorted(old), "the old to end")
            assert fetch(url).json["version"] == "two"
        finally:
            done.set()
        assert set().union(*(each.result() for each in clients)) == {b"one", b"two"}
        assert process.stop() == 0


@pytest.mark.parametrize("code", ["1 / 0", "import os; os._exit(3)", "import os; os._exit(4)"])
def test_sighup_with_broken_code_leaves_the_old_workers_serving(folder, code):
    with workers(folder) as process:
        url = process.url
        (folder / "shop.py").write_text(code)
        process.signal(signal.SIGHUP)
        process.expect("the old ones go on serving")
        assert (fetch(url).json["version"], pids(process, "closed")) == ("one", [])
        (folder / "shop.py").write_text(SHOP.replace('"one"', '"two"'))
        process.signal(signal.SIGHUP)
        wait_for(lambda: len(pids(process, "closed")) == 2, "the old to end")
        assert fetch(url).json["version"] == "two"
        assert process.stop() == 0


def test_sigttin_adds_a_worker_and_sigttou_takes_one_away(folder):
    with workers(folder) as process:
        url = process.url
        process.signal(signal.SIGTTIN)
        wait_for(lambda: len(pids(process, "opened")) == 3, "a third worker")
        ask_until_seen(url, pids(process, "opened"))
        process.signal(signal.SIGTTOU)
        process.expect("closed")
        assert fetch(url).json["pid"] not in pids(process, "closed")
        assert process.stop() == 0


def test_workers_end_when_their_master_is_killed(folder):
    with workers(folder) as process:
        assert process.url
        process.signal(signal.SIGKILL)
        wait_for(lambda: len(pids(process, "closed")) == 2, "the workers to end")


def test_unix_socket_is_served_and_removed(folder):
    with workers(folder, "--unix-socket", "s") as process, socket.socket(socket.AF_UNIX) as sock:
        assert process.url == "unix:s"
        sock.connect(str(folder / "s"))
        sock.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        assert read_answer(sock).status == 200
        assert process.stop() == 0
    assert not (folder / "s").exists()


@pytest.mark.parametrize(
    ("arguments", "want"),
    [
        ("2", "--workers needs gunicorn. Fix: pip install gunicorn"),
        ("0", "--workers is 0. Fix: make it a whole number, at least 1."),
        ("2 --reload", "--reload runs one process. Fix: drop --workers, or --reload."),
    ],
)
def test_what_cannot_work_gets_one_line(arguments, want, monkeypatch, capsys, caplog):
    caplog.set_level("WARNING")  # main() sets the root logger's
    monkeypatch.setitem(sys.modules, "gunicorn", None)
    assert main(["serve", "shop:config", "--workers", *arguments.split()]) == 1
    assert capsys.readouterr().err == f"rakuda: {want}\n"


@pytest.mark.parametrize(
    ("command", "number"),
    [
        (WORKER + " --bind 127.0.0.1:{port} shop:make()", signal.SIGTERM),
        (WORKER + " --bind 127.0.0.1:{port} shop:make()", signal.SIGINT),
        ("gunicorn --no-control-socket --bind 127.0.0.1:{port} shop:make()", signal.SIGTERM),
        (
            "gunicorn --no-control-socket --threads 2 -b 127.0.0.1:{port} shop:make()",
            signal.SIGTERM,
        ),
        ("granian --interface wsgi --port {port} --factory shop:make", signal.SIGTERM),
    ],
)
def test_services_close_when_a_worker_of_another_server_ends(folder, command, number):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with Process("-m", *command.format(port=port).split(), "--workers", "2", cwd=folder) as process:
        url = f"http://127.0.0.1:{port}"
        wait_for(lambda: len(pids(process, "opened")) == 2 and not is_refused(url), "the workers")
        ask_until_seen(url, pids(process, "opened"))
        process.signal(number)
        assert process.wait() == 0
    assert sorted(pids(process, "closed")) == sorted(pids(process, "opened"))


@pytest.mark.parametrize(
    ("flags", "want"),
    [
        ("--certfile shop.py", "speaks no TLS"),
        ("--bind unix:s", "listens on one address"),
        ("--max-requests 5", "counts no requests"),
    ],
)
def test_worker_refuses_what_it_would_ignore(folder, flags, want):
    command = f"{WORKER} --bind 127.0.0.1:0 {flags} shop:make()"
    with Process("-m", *command.split(), cwd=folder) as process:
        assert process.wait() == 1
    assert want in process.output
