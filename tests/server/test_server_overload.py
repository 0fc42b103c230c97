"""More requests than the threads can take, and a temporary folder that fails."""

import errno
import io
import re
import socket
import tempfile
import threading
import tracemalloc
from contextlib import ExitStack, contextmanager

import pytest
from support.servers import TIMEOUT, fetch, raw_socket, read_answer, running, wait_for

from rakuda import Configurator, Upload, responses
from rakuda.server import overload, reading


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n".encode()


def post(size):
    return f"POST /size HTTP/1.1\r\nHost: x\r\nContent-Length: {size}\r\n\r\n".encode() + bytes(
        size
    )


class Shop:
    def __init__(self):
        self.entered, self.release, self.ran = threading.Event(), threading.Event(), []
        self.config = Configurator()
        self.config.get("/stuck", self.stuck)
        self.config.get("/a/{name}", self.work)
        self.config.post("/size", self.size)

    def stuck(self) -> None:
        self.entered.set()
        self.release.wait(TIMEOUT)

    def work(self, name: str) -> None:
        self.ran.append(name)

    def size(self, body: bytes) -> int:
        return len(body)

    @contextmanager
    def blocked(self, **options):
        """Gives a function that sends a request, while the only thread is stuck."""
        with running(self.config, threads=1, **options) as self.server, ExitStack() as stack:
            stack.callback(self.release.set)
            stack.enter_context(raw_socket(self.server.url, get("/stuck")))
            assert self.entered.wait(TIMEOUT)
            yield lambda data: stack.enter_context(raw_socket(self.server.url, data))

    def waiting(self):
        return self.server._running[0].workers.waiting()


STUCK_AT = rf"GET /stuck has run for [\d.]+ s, and stands at {re.escape(__file__)}:\d+ in stuck\."


def test_request_that_waits_too_long_gets_a_503_while_every_thread_is_stuck(caplog):
    shop = Shop()
    with shop.blocked(queue_timeout=0.1) as send:
        answers = [read_answer(sock) for sock in [send(get("/a/1")), send(post(20_000))]]
    got = {(each.status, each.headers["Retry-After"], each.json["detail"]) for each in answers}
    assert got == {(503, "1", "No thread was free within the limit of 0.1 s.")}
    assert shop.ran == []
    [message] = [each for each in caplog.messages if "503" in each]
    assert re.match(STUCK_AT, message)


@pytest.mark.parametrize(("age", "want"), [(0, ["old", "new"]), (400, ["new", "old"])])
def test_newest_go_first_once_the_oldest_has_waited_half_the_timeout(age, want):
    shop = Shop()
    with shop.blocked(queue_timeout=600) as send:
        send(get("/a/old"))
        wait_for(shop.waiting)[0].queued_at -= age
        send(get("/a/new"))
        wait_for(lambda: len(shop.waiting()) == 2)
    assert shop.ran == want


def test_request_whose_client_left_long_ago_is_not_run(monkeypatch):
    monkeypatch.setattr(overload, "_GONE", 0.1)
    shop = Shop()
    with shop.blocked() as send:
        patient = send(get("/a/patient"))
        send(get("/a/gone")).close()
        half_closed = send(get("/a/half"))
        half_closed.shutdown(socket.SHUT_WR)
        assert read_answer(half_closed).status == 503
        shop.release.set()
        assert read_answer(patient).status == 204
    assert shop.ran == ["patient"]


def test_stall_is_warned_of_once_and_begins_with_the_culprit(monkeypatch, caplog):
    monkeypatch.setattr(overload, "_STALL", 0.1)
    with Shop().blocked(header_timeout=0.4) as send:
        wait_for(lambda: caplog.messages)
        clock = send(b"GET /")
        with pytest.raises(TimeoutError):  # the 408 waits for a thread too, through several sweeps
            clock.settimeout(0.5)
            clock.recv(1)
    [message] = caplog.messages
    assert re.match(STUCK_AT + r" Every thread \(1\) has been busy", message)


def test_cut_shutdown_names_the_running_request_before_those_behind_it(caplog):
    shop = Shop()
    with shop.blocked() as send:
        for number in range(25):
            send(get(f"/a/{number}"))
        assert shop.server.stop(timeout=0.1) is False
    cut, place = caplog.messages[-2:]
    assert "Cut: GET /stuck; GET /a/0; " in cut
    assert re.fullmatch(STUCK_AT, place)


def test_waiting_bodies_go_to_disk_when_together_they_are_too_large(monkeypatch):
    monkeypatch.setattr(reading, "_BODIES_IN_MEMORY", 1_000_000)
    shop, size, count = Shop(), 400_000, 30
    with shop.blocked() as send, ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        sockets = [send(post(size)) for _ in range(count)]
        wait_for(lambda: len(shop.waiting()) == count)
        held, _ = tracemalloc.get_traced_memory()
        shop.release.set()
        assert [read_answer(sock).json for sock in sockets] == [size] * count
    assert held < 3_000_000
    assert shop.server._running[0].body_memory._total == 0


class FullDisk(io.BytesIO):
    def write(self, data):
        if (room := 100_000 - self.tell()) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data[:room])


class FullBufferedDisk(FullDisk):
    def write(self, data):
        while data:
            data = data[super().write(data) :]


@pytest.fixture(params=["missing", "full"])
def broken_disk(request, monkeypatch, tmp_path):
    def full(*arguments, buffering=-1, **options):
        return FullBufferedDisk() if buffering else FullDisk()

    if request.param == "missing":
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    else:
        monkeypatch.setattr(tempfile, "TemporaryFile", full)


@pytest.mark.parametrize("is_stream", [False, True])
def test_answer_is_whole_without_a_disk(broken_disk, is_stream, caplog):
    chunks = [bytes([number]) * 60_000 for number in range(250)]
    config = Configurator()
    config.get("/", lambda: responses.stream(iter(chunks)) if is_stream else b"".join(chunks))
    with running(config) as server, raw_socket(server.url, get("/")) as sock:
        [message] = wait_for(lambda: caplog.messages)
        is_whole = read_answer(sock).body == b"".join(chunks)
    assert is_whole
    assert message.startswith("Large answers wait in memory, as the disk failed")


@pytest.mark.parametrize("is_chunked", [False, True])
def test_body_that_needs_a_disk_gets_a_logged_507(broken_disk, is_chunked, caplog):
    def save(file: Upload) -> None: ...

    config, body = Configurator(), bytes(900_000)
    config.post("/", save)
    with running(config) as server:
        answer = fetch(server.url, "POST", iter([body]) if is_chunked else body)
    assert (answer.status, answer.json["detail"]) == (507, "The server has no room for the body.")
    assert caplog.messages[0].startswith("POST /: its body could not be put on disk")
