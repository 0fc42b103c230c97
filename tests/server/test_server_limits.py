"""Body limits, timeouts, connection limits and malformed requests."""

import threading
from contextlib import suppress

import pytest
from support.servers import (
    TIMEOUT,
    asked_before_start,
    fetch,
    raw_socket,
    read_answer,
    read_until_closed,
    running,
    wait_for,
)

from rakuda import Configurator, responses

GET = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"
CHUNKED = "Transfer-Encoding: chunked"


def hello() -> str:
    return "hello"


def size(body: bytes) -> int:
    return len(body)


def stamp(request, call_next):
    response = call_next(request)
    response.headers["X-Stamp"] = "yes"
    return response


def make_config():
    config = Configurator(max_body=100)
    config.use(stamp)
    config.get("/", hello)
    config.post("/small", size)
    config.post("/large", size, max_body=1000)
    return config


def post(path, *headers):
    return "\r\n".join([f"POST {path} HTTP/1.1", "Host: x", *headers, "", ""]).encode()


@pytest.fixture(scope="module")
def url():
    with running(make_config()) as server:
        yield server.url


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    ("path", "length", "want"),
    [("/small", 100, 200), ("/small", 101, 413), ("/large", 1000, 200), ("/large", 1001, 413)],
)
def test_body_limit_is_exact_and_answered_through_the_middleware(url, path, length, want, chunked):
    body = iter([b"x"] * length) if chunked else b"x" * length
    answer = fetch(url + path, "POST", body)
    assert (answer.status, answer.headers["X-Stamp"]) == (want, "yes")


@pytest.mark.parametrize("extra", [[], ["Expect: 100-continue"]])
@pytest.mark.parametrize("length", [1001, 10**12])
def test_body_above_the_largest_limit_is_refused_before_it_is_sent(url, length, extra):
    with raw_socket(url, post("/large", f"Content-Length: {length}", *extra)) as sock:
        got = read_until_closed(sock)
    assert got.startswith(b"HTTP/1.1 413 ")
    assert b"limit of 1000 bytes" in got


def test_endless_chunked_body_is_refused_at_the_limit(url):
    with raw_socket(url, post("/large", CHUNKED) + b"ffff\r\n" + b"x" * 1001) as sock:
        assert read_answer(sock).status == 413


def test_client_that_sends_all_of_a_huge_body_still_reads_the_413(url):
    assert fetch(url + "/large", "POST", bytes(20 * 1024**2)).json["code"] == "content_too_large"


def test_refused_body_is_never_read_as_a_request(url):
    body = GET * 100
    with raw_socket(url, post("/large", f"Content-Length: {len(body)}") + body) as sock:
        assert read_until_closed(sock).count(b"HTTP/1.1 ") == 1


def test_body_within_the_limit_is_asked_for(url):
    with raw_socket(url, post("/large", "Content-Length: 3", "Expect: 100-continue")) as sock:
        assert sock.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        sock.sendall(b"abc")
        assert read_answer(sock).json == 3


def test_app_that_states_no_limit_gets_one_gibibyte():
    def app(environ, start):
        start("200 OK", [])
        return [b"%d" % len(environ["wsgi.input"].read())]

    with running(app) as server:
        assert fetch(server.url, "POST", bytes(2 * 1024**2)).json == 2 * 1024**2
        with raw_socket(server.url, post("/", f"Content-Length: {1024**3 + 1}")) as sock:
            assert read_answer(sock).json["code"] == "content_too_large"


@pytest.mark.parametrize(
    ("request_bytes", "want"),
    [
        pytest.param(b"nonsense\r\n\r\n", 400, id="start line"),
        pytest.param(b"GET http://[ HTTP/1.1\r\n\r\n", 400, id="target"),
        pytest.param(b"GET /\xff HTTP/1.1\r\n\r\n", 400, id="raw byte"),
        pytest.param(post("/", "no colon"), 400, id="header"),
        pytest.param(post("/", "Content-Length: -1"), 400, id="negative length"),
        pytest.param(post("/", "Content-Length: " + "9" * 5000), 400, id="endless length"),
        pytest.param(post("/", CHUNKED) + b"zz\r\n", 400, id="chunk size"),
        pytest.param(post("/", CHUNKED) + b"1" * 66_000, 400, id="endless chunk size"),
        pytest.param(post("/", CHUNKED) + b"0\r\n" + b"x" * 66_000, 400, id="endless trailer"),
        pytest.param(post("/", "Transfer-Encoding: gzip"), 501, id="encoding"),
        pytest.param(post("/", "X: " + "x" * 66_000), 431, id="long header"),
    ],
)
def test_malformed_request_gets_a_problem_document(url, request_bytes, want, caplog):
    with raw_socket(url, request_bytes) as sock:
        answer = read_answer(sock)
    got = (answer.status, answer.json["status"], answer.headers["Content-Type"])
    assert got == (want, want, "application/problem+json")
    assert caplog.records == []


def test_dripping_headers_get_408():
    def drip():
        with suppress(OSError):
            while not answered.wait(0.02):
                sock.sendall(b"x")

    answered = threading.Event()
    with running(make_config(), header_timeout=0.2) as server:
        with raw_socket(server.url, b"GET / HTTP/1.1\r\nX: ") as sock:
            dripper = threading.Thread(target=drip)
            dripper.start()
            try:
                answer = read_answer(sock)
            finally:
                answered.set()
                dripper.join()
        assert (answer.status, answer.json["detail"]) == (408, "The headers took more than 0.2 s.")


def test_stalled_body_gets_408():
    request = post("/small", "Content-Length: 9") + b"abc"
    with asked_before_start(make_config(), request, idle_timeout=0.3) as [sock]:
        assert read_answer(sock).json["detail"] == "The body stalled for 0.3 s."


def test_idle_connections_are_closed():
    with asked_before_start(make_config(), b"", GET, idle_timeout=0.3) as [silent, used]:
        assert read_until_closed(silent) == b""
        assert read_until_closed(used).endswith(b"hello")


def test_view_may_take_longer_than_every_timeout():
    timeouts_have_passed = threading.Event()

    def slow() -> str:
        timeouts_have_passed.wait(TIMEOUT)
        return "late"

    config = Configurator()
    config.get("/", slow)
    timeouts = {"idle_timeout": 0.3, "header_timeout": 0.3}
    with asked_before_start(config, GET, b"", b"GET /", **timeouts) as [sock, idle, unfinished]:
        assert read_until_closed(idle) == b""
        assert read_answer(unfinished).status == 408
        timeouts_have_passed.set()
        assert read_answer(sock).text == "late"


@pytest.mark.parametrize("leaves", [False, True])
def test_client_that_stops_reading_or_leaves_frees_its_thread(leaves):
    closed = threading.Event()

    def endless():
        try:
            while True:
                yield bytes(1024**2)
        finally:
            closed.set()

    config = make_config()
    config.get("/endless", lambda: responses.stream(endless()))
    requests, timeout = [GET.replace(b"/", b"/endless", 1), GET], 120 if leaves else 0.3
    with asked_before_start(config, *requests, threads=1, idle_timeout=timeout) as [sock, queued]:
        if leaves:
            sock.recv(1)
            sock.close()
        assert closed.wait(TIMEOUT)
        assert read_answer(queued).text == "hello"


def test_client_beyond_the_connection_limit_waits_for_a_place(caplog):
    with (
        running(make_config(), connection_limit=1) as server,
        raw_socket(server.url, GET) as first,
        raw_socket(server.url, GET) as second,
    ):
        assert read_answer(first).status == 200
        wait_for(lambda: "the limit of 1 connections is reached" in caplog.text)
        second.setblocking(False)
        with pytest.raises(BlockingIOError):
            second.recv(1)
        second.settimeout(TIMEOUT)
        first.close()
        assert read_answer(second).status == 200
