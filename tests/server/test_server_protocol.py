"""RFC 9112 at the server: framing, Host, Connection, repeated lines and half-closed clients."""

import socket
import threading

import pytest
from support.servers import (
    TIMEOUT,
    asked_before_start,
    raw_socket,
    read_answer,
    read_until_closed,
    running,
)

from rakuda import Configurator, Request, responses
from rakuda.events import ServerStarting

CHUNKED = "Transfer-Encoding: chunked"


def echo(request: Request) -> dict:
    return {
        "url": request.url,
        "address": request.remote_addr,
        "cookies": dict(request.cookies),
        "headers": dict(request.headers),
        "body": request.body.decode(),
    }


def make_config():
    config = Configurator()
    config.add_route("/", echo, method=["GET", "POST"])
    return config


def message(*lines, line="POST / HTTP/1.1", host=("Host: x",), body=""):
    return "\r\n".join([line, *host, *lines, "", body]).encode("latin-1")


@pytest.fixture(scope="module")
def url():
    with running(make_config()) as server:
        yield server.url


def ask(url, data):
    with raw_socket(url, data) as sock:
        return read_answer(sock)


@pytest.mark.parametrize(
    ("data", "status", "cause"),
    [
        (message(CHUNKED, line="POST / HTTP/1.0", body="0\r\n\r\n"), 400, "needs HTTP/1.1"),
        (message(line="GET /"), 400, "must end with a version"),
        (message(CHUNKED, CHUNKED, body="0\r\n\r\n"), 400, "only once"),
        (message("Transfer-Encoding: chunked, gzip"), 400, "end with chunked"),
        (message("Transfer-Encoding: ,", "Content-Length: 1", body="a"), 400, "end with chunked"),
        (message("Transfer-Encoding: gzip, chunked"), 501, "not supported"),
        (message("Content-Length: 1", "Content-Length: 2", body="ab"), 400, "Content-Length"),
        (message(CHUNKED, body="1\n\r\na\r\n0\r\n\r\n"), 400, "size and CRLF"),
        (message(CHUNKED, body="1;a\n\r\na\r\n0\r\n\r\n"), 400, "size and CRLF"),
        (message(CHUNKED, body="\r\n1\r\na\r\n0\r\n\r\n"), 400, "size and CRLF"),
        (message(CHUNKED, body="1\r\nab\r\n0\r\n\r\n"), 400, "terminated"),
        (message(CHUNKED, body="0\r\nA: b\n\n"), 400, "trailer"),
        (message(host=()), 400, "needs a Host"),
        (message("Host: x"), 400, "given once"),
        (message("Host: y", line="GET / HTTP/1.0"), 400, "given once"),
        *[(message(host=[f"Host: {h}"]), 400, "Host") for h in ("a/b", "a@b", "a:b", "é", "a?")],
        (message(line="GET /a\tb HTTP/1.1"), 400, "control character"),
        *[(message(line=f"GET {t} HTTP/1.1"), 400, "target") for t in ("a:/", "a", "http://u@h/")],
        (message(line="GET / HTTP/2.0"), 505, "HTTP/1.1"),
        (message("Authorization: a", "Authorization: b"), 400, "Authorization is given twice"),
        (message("Content-Type: a/b", "content-type: c/d"), 400, "Content-Type is given twice"),
        (message(host=[" Host: x"]), 400, "Malformed"),
        (message(line=f"GET /{'a' * 70_000} HTTP/1.1"), 414, "limit of 65536 bytes"),
        (message("X: " + "a" * 70_000), 431, "limit of 65536 bytes"),
    ],
    ids=lambda value: repr(value[:70]) if isinstance(value, bytes) else "",
)
def test_request_that_could_be_misread_is_refused_and_ends_the_connection(url, data, status, cause):
    with raw_socket(url, data + message()) as sock:
        answer = read_answer(sock)
        assert read_until_closed(sock) == b""
    assert answer.status == status
    assert cause in answer.json["detail"]


@pytest.mark.parametrize(
    ("data", "key", "want"),
    [
        (message("Cookie: a=1", "cookie: b=2,3"), "cookies", {"a": "1", "b": "2,3"}),
        (message(line="GET http://real:81?a HTTP/1.1"), "url", "http://real:81/?a"),
        (message(CHUNKED, line="POST / HTTP/1.2", body="1\r\na\r\n0\r\n\r\n"), "body", "a"),
        (
            message(CHUNKED, body='2;a="b"\r\n\r\n\r\n1\r\n\n\r\n0\r\nA: b\r\n\r\n'),
            "body",
            "\r\n\n",
        ),
        (b"\r\n\r\n\r\n" + message(), "body", ""),
    ],
)
@pytest.mark.parametrize("step", [1, 1000])
def test_request_is_read_as_it_was_meant(url, data, key, want, step):
    with raw_socket(url) as sock:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for at in range(0, len(data), step):
            sock.sendall(data[at : at + step])
        assert read_answer(sock).json[key] == want


@pytest.mark.parametrize(
    ("lines", "name", "want"),
    [
        (["Accept: a", "Accept: b"], "Accept", "a, b"),
        (["Accept: a,", "\t  b"], "Accept", "a, b"),
        (["Content-Type: a/b", "Content-Type: a/b"], "Content-Type", "a/b"),
        (["Authorization: Digest a=1, b=2"], "Authorization", "Digest a=1, b=2"),
    ],
)
def test_repeated_and_folded_lines(url, lines, name, want):
    assert ask(url, message(*lines)).json["headers"][name] == want


@pytest.mark.parametrize(
    "data",
    [
        message("TE: trailers", "Connection: TE, Close"),
        message("Connection: keep-alive", "Connection: close"),
        message("Connection: keep-alive, close", line="GET / HTTP/1.0"),
        message(CHUNKED, "Content-Length: 3", body="0\r\n\r\n"),
    ],
)
def test_connection_closes_after_the_answer_and_says_so(url, data):
    with raw_socket(url, data + message()) as sock:
        got = read_until_closed(sock)
    assert (got[9:12], got.count(b"HTTP/1."), got.count(b"Connection: close\r\n")) == (b"200", 1, 1)


def test_refusal_for_http_1_0_does_not_also_promise_keep_alive(url):
    data = message("Connection: keep-alive", "Content-Length: x", line="POST / HTTP/1.0")
    with raw_socket(url, data) as sock:
        assert b"Keep-Alive" not in read_until_closed(sock)


def test_blank_line_after_a_body_starts_no_header_timeout():
    first = message("Content-Length: 1", body="a\r\n")
    with asked_before_start(make_config(), first, b"GET /", header_timeout=0.5) as [sock, clock]:
        assert read_answer(sock).status == 200
        assert read_answer(clock).status == 408
        sock.sendall(b"GET / HTTP/1.1\r\n")
        with raw_socket("http://{}:{}".format(*sock.getpeername()), message()) as other:
            assert read_answer(other).status == 200
        sock.sendall(b"Host: x\r\n\r\n")
        assert read_answer(sock).status == 200


@pytest.mark.parametrize("data", [b"GET / HT", message("Content-Length: 5", body="ab")])
def test_request_that_a_half_close_cuts_off_gets_a_400(url, data):
    with raw_socket(url, data) as sock:
        sock.shutdown(socket.SHUT_WR)
        assert "ended before the request was complete" in read_answer(sock).json["detail"]


def test_client_that_half_closes_after_its_request_gets_the_whole_event_stream():
    sockets = []

    def send(event):
        sockets.append(raw_socket(event.url, message(line="GET / HTTP/1.1")))
        sockets[0].shutdown(socket.SHUT_WR)

    config = Configurator()
    config.get("/", lambda: responses.sse(iter("abc")))
    config.add_subscriber(ServerStarting, send)
    with running(config), sockets[0] as sock:
        assert read_answer(sock).text.endswith("data: c\n\n")


def test_event_stream_that_a_later_half_close_ends_does_not_look_whole():
    def events():
        while True:
            yield threading.Event().wait(0.01) or None

    config = Configurator()
    config.get("/", lambda: responses.sse(events()))
    with running(config) as server, raw_socket(server.url, message(line="GET / HTTP/1.1")) as sock:
        sock.recv(1)
        sock.shutdown(socket.SHUT_WR)
        assert not read_until_closed(sock).endswith(b"0\r\n\r\n")


def test_event_stream_ends_if_its_client_had_left_before_it_began():
    ended = threading.Event()
    config = Configurator()
    config.get("/", lambda: responses.sse(iter(lambda: None, 0), on_close=ended.set))
    request = message(line="GET / HTTP/1.1")
    config.add_subscriber(ServerStarting, lambda event: raw_socket(event.url, request).close())
    with running(config):
        assert ended.wait(TIMEOUT)


@pytest.mark.parametrize(
    ("lines", "count", "want"),
    [
        (['X-Forwarded-For: "x, 192.0.2.1'], 1, ("192.0.2.1", "http://x/")),
        (['X-Forwarded-For: "', "X-Forwarded-For: 192.0.2.1"], 1, ("192.0.2.1", "http://x/")),
        (["X-Forwarded-For: 64:ff9b::192.0.2.1"], 1, ("64:ff9b::192.0.2.1", "http://x/")),
        (["X-Forwarded-Proto: gopher, https"], 1, ("127.0.0.1", "https://x/")),
        (["X-Forwarded-Proto: https, http"], 2, ("127.0.0.1", "https://x/")),
        (['X-Forwarded-Host: "a, b.example'], 1, ("127.0.0.1", "http://b.example/")),
        (['Forwarded: for="x, for=192.0.2.1;proto=https;more=1'], 1, ("192.0.2.1", "https://x/")),
        (["X-Forwarded-Host: a/b"], 1, "The header X-Forwarded-Host is malformed."),
        (["X-Forwarded-Port: a"], 1, "The header X-Forwarded-Port is malformed."),
        (['Forwarded: host="a@b"'], 1, "The header Forwarded is malformed."),
    ],
)
def test_only_the_proxies_own_entries_are_read(lines, count, want, caplog):
    options = {"trusted_proxy_count": count, "trusted_proxy_headers": [lines[0].partition(":")[0]]}
    with running(make_config(), trusted_proxy="*", **options) as server:
        answer = ask(server.url, message(*lines)).json
    got = answer.get("detail") or (answer["address"], answer["url"])
    assert (got, caplog.records) == (want, [])
