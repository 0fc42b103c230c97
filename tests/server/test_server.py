"""The Server object, its options, and the HTTP that it speaks."""

import logging
import os
import socket
import stat
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from wsgiref.validate import validator

import pytest
from support.servers import (
    TIMEOUT,
    connect,
    fetch,
    is_refused,
    raw_socket,
    read_answer,
    read_until_closed,
    running,
)

from rakuda import ConfigurationError, Configurator, Request, serve
from rakuda.events import ServerStarting
from rakuda.server import Server


def hello() -> str:
    return "hello"


def nothing() -> None:
    return None


def echo(word: str) -> str:
    return word


def where(request: Request):
    return {"script": request.script_name, "link": request.url_for("echo", word="x")}


def make_config():
    config = Configurator()
    config.get("/", hello)
    config.get("/nothing", nothing)
    config.get("/echo/{word}", echo)
    config.get("/where", where)
    return config


def plain_app(environ, start):
    start("200 OK", [("Content-Type", "text/plain")])
    return [b"plain"]


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n".encode()


def test_server_starts_and_stops_from_code_and_leaves_no_thread():
    before = set(threading.enumerate())
    server = Server(make_config().make_wsgi_app(), port=0)
    server.start()
    assert fetch(server.url).text == "hello"
    assert server.stop() is True
    assert server.stop() is True
    assert is_refused(server.url)
    assert set(threading.enumerate()) <= before


def test_server_starting_gives_the_real_url():
    config, urls = make_config(), []
    config.add_subscriber(ServerStarting, lambda event: urls.append(event.url))
    with running(config) as server:
        assert urls == [server.url]


def test_any_wsgi_app_is_served_and_passes_the_validator():
    with running(validator(plain_app)) as server:
        assert fetch(server.url).text == "plain"


def test_wrapped_app_still_gets_its_life_cycle():
    config, urls = make_config(), []
    config.add_subscriber(ServerStarting, lambda event: urls.append(event.url))
    app = config.make_wsgi_app()
    with running(lambda environ, start: app(environ, start), wraps=app) as server:
        assert urls == [server.url]
    with pytest.raises(RuntimeError, match="has been closed"):
        Server(app, port=0).start()


def test_server_has_no_url_before_it_starts_and_starts_only_once():
    server = Server(plain_app, port=0)
    with pytest.raises(RuntimeError, match="before it starts"):
        _ = server.url
    with server, pytest.raises(RuntimeError, match="only once"):
        server.start()


def test_busy_port_raises_and_leaves_the_app_usable():
    app = make_config().make_wsgi_app()
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OSError, match="in use"):
        Server(app, port=taken.getsockname()[1]).start()
    with running(app) as server:
        assert fetch(server.url).status == 200


def test_importing_rakuda_does_not_import_waitress():
    check = "import sys, rakuda; rakuda.serve; sys.exit('waitress' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize(
    ("app", "fix"),
    [
        (Configurator(), "config.make_wsgi_app()"),
        (make_config, "call it and serve its result"),
        ("shop:app", "config.make_wsgi_app()"),
    ],
)
def test_serve_refuses_what_is_no_wsgi_app_with_the_fix(app, fix):
    with pytest.raises(ConfigurationError) as caught:
        serve(app, port=0)
    [problem] = caught.value.problems
    assert fix in problem.fix
    assert problem.locations[0].source == "serve(app, port=0)"


def test_serve_in_a_thread_points_to_server():
    with ThreadPoolExecutor() as pool, pytest.raises(RuntimeError, match=r"server\.Server"):
        pool.submit(serve, plain_app, port=0).result()


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"thread": 4}, 'did you mean "threads"?'),
        ({"threads": 0}, "at least 1"),
        ({"threads": True}, "at least 1"),
        ({"port": "80"}, "from 0"),
        ({"port": 65536}, "from 0"),
        ({"host": ""}, "0.0.0.0"),
        ({"idle_timeout": 0}, "above 0"),
        ({"header_timeout": float("nan")}, "above 0"),
        ({"shutdown_timeout": -1}, "0 or more"),
        ({"url_prefix": "http://x/y"}, '"/shop"'),
        ({"url_prefix": "/a/../b"}, '"/shop"'),
        ({"trusted_proxy": "nginx"}, "10.0.0.0/8"),
        ({"trusted_proxy_count": 2}, "set trusted_proxy"),
        ({"trusted_proxy": "*", "trusted_proxy_headers": ["x-real-ip"]}, "x-forwarded-for"),
        ({"unix_socket": "s", "port": 1}, "keep one"),
        ({"unix_socket": "s", "unix_socket_mode": 660}, "octal"),
        ({"unix_socket": "s", "trusted_proxy": "127.0.0.1"}, '"*"'),
        ({"wraps": plain_app}, "make_wsgi_app()"),
    ],
)
def test_wrong_option_is_a_problem_with_its_fix(options, want):
    with pytest.raises(ConfigurationError) as caught:
        Server(plain_app, **options)
    [problem] = caught.value.problems
    assert want in problem.fix


def test_all_wrong_options_are_reported_together():
    with pytest.raises(ConfigurationError, match="2 problems"):
        Server(plain_app, threads=0, port=-1)


def test_connection_stays_open_after_answers_without_a_body():
    with running(make_config()) as server, closing(connect(server.url)) as connection:
        got = []
        for method, path in [("GET", "/nothing"), ("HEAD", "/"), ("GET", "/")]:
            connection.request(method, path)
            with connection.getresponse() as response:
                got.append((response.status, response.will_close, response.read()))
    want = [(204, False, b""), (200, False, b""), (200, False, b"hello")]
    assert got == want


@pytest.mark.parametrize("body", [[b"plain"], [b"pl", b"ain"]])
def test_head_gets_no_body_even_from_an_app_that_gives_one(body):
    def app(environ, start):
        start("200 OK", [])
        return body

    head = b"HEAD / HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"
    with running(app) as server, raw_socket(server.url, head) as sock:
        got = read_until_closed(sock).partition(b"\r\n\r\n")[2]
    assert got == b""


def test_pipelined_requests_are_answered_in_order_after_a_half_close():
    requests = b"".join(get(f"/echo/<{number}>") for number in range(500))
    with running(make_config()) as server, raw_socket(server.url, requests) as sock:
        sock.shutdown(socket.SHUT_WR)
        parts = read_until_closed(sock).split(b"<")[1:]
    got = [int(part.partition(b">")[0]) for part in parts]
    assert got == list(range(500))


def test_http_1_0_client_is_answered_and_closed():
    request = b"GET /nothing HTTP/1.0\r\n\r\n"
    with running(make_config()) as server, raw_socket(server.url, request) as sock:
        assert read_until_closed(sock).startswith(b"HTTP/1.0 204")


def test_every_thread_is_used_when_views_block():
    threads = 6
    barrier = threading.Barrier(threads)

    def meet() -> int:
        return barrier.wait(TIMEOUT)

    config = Configurator()
    config.get("/", meet)
    with running(config, threads=threads) as server, ThreadPoolExecutor(threads) as pool:
        answers = pool.map(fetch, [server.url] * threads * 20)
        got = sorted(answer.json for answer in answers)
    assert got == sorted(list(range(threads)) * 20)


def test_crash_of_a_plain_app_is_a_500_and_forges_no_log_line(caplog):
    def app(environ, start):
        raise ValueError("secret")

    with running(app) as server:
        answer = fetch(server.url + "/a%0Ab")
    assert (answer.status, answer.json["code"]) == (500, "internal_server_error")
    assert "secret" not in answer.text
    assert caplog.messages == ["Exception while serving /a\\nb"]


def test_system_exit_in_an_app_ends_only_its_connection(caplog):
    def app(environ, start):
        if environ["PATH_INFO"] == "/exit":
            sys.exit(3)
        return plain_app(environ, start)

    with running(app, threads=1) as server:
        with pytest.raises(ConnectionError):
            fetch(server.url + "/exit")
        assert fetch(server.url).text == "plain"
    assert [record.levelno for record in caplog.records] == [logging.ERROR]


def test_file_that_shrinks_while_it_is_sent_closes_the_connection(tmp_path):
    path, size = tmp_path / "big", 64 * 1024**2
    path.touch()
    os.truncate(path, size)

    def app(environ, start):
        start("200 OK", [])
        return environ["wsgi.file_wrapper"](path.open("rb"))

    with running(app) as server, raw_socket(server.url, get("/")) as sock:
        sock.recv(1)
        os.truncate(path, 0)
        assert len(read_until_closed(sock)) < size


@pytest.mark.parametrize("path", ["/shop/where", "/where"])
@pytest.mark.parametrize("prefix", ["/shop", "shop/"])
def test_url_prefix_works_whether_or_not_the_proxy_strips_it(prefix, path):
    with running(make_config(), url_prefix=prefix) as server:
        assert server.url.endswith("/shop")
        got = fetch(server.url.removesuffix("/shop") + path).json
    assert got == {"script": "/shop", "link": "/shop/echo/x"}


def test_url_prefix_is_kept_by_redirects_and_encoded_slashes():
    with running(make_config(), url_prefix="/café") as server:
        assert fetch(server.url + "/echo/a%2Fb").text == "a/b"
        assert fetch(server.url + "/where/").headers["Location"] == "/caf%C3%A9/where"
        assert fetch(server.url + "/").text == "hello"
        assert fetch(server.url).status in (200, 308)


@pytest.fixture
def socket_file():
    with tempfile.TemporaryDirectory() as folder:  # tmp_path may be too long for a socket
        yield Path(folder, "app.sock")


def ask(socket_file, request):
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(TIMEOUT)
        sock.connect(str(socket_file))
        sock.sendall(request)
        return read_answer(sock)


@pytest.mark.parametrize(("options", "mode"), [({}, 0o600), ({"unix_socket_mode": 0o660}, 0o660)])
def test_unix_socket_is_served_with_its_mode_and_then_removed(socket_file, options, mode):
    with running(make_config(), unix_socket=socket_file, **options) as server:
        assert server.url == f"unix:{socket_file}"
        assert stat.S_IMODE(socket_file.stat().st_mode) == mode
        assert ask(socket_file, get("/")).text == "hello"
    assert not socket_file.exists()


def test_socket_file_of_a_dead_server_is_replaced_but_not_that_of_a_live_one(socket_file):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(socket_file))
    with running(plain_app, unix_socket=socket_file):
        with pytest.raises(OSError, match="in use"):
            Server(plain_app, unix_socket=socket_file).start()
        assert ask(socket_file, get("/")).text == "plain"


def test_ordinary_file_is_never_replaced_by_a_socket(socket_file):
    socket_file.write_text("data")
    with pytest.raises(FileExistsError):
        Server(plain_app, unix_socket=socket_file).start()
    assert socket_file.read_text() == "data"


@pytest.mark.parametrize(("trusted", "want"), [("*", "192.0.2.7"), (None, "localhost")])
def test_proxy_on_a_unix_socket_can_be_trusted(socket_file, trusted, want):
    def app(environ, start):
        start("200 OK", [])
        return [environ["REMOTE_ADDR"].encode()]

    with running(app, unix_socket=socket_file, trusted_proxy=trusted):
        got = ask(
            socket_file, b"GET / HTTP/1.1\r\nHost: x\r\nX-Forwarded-For: 192.0.2.7\r\n\r\n"
        ).text
    assert got == want
