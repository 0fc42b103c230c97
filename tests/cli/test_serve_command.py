"""`rakuda serve`, as a real process."""

import os
import py_compile
import resource
import signal
import socket
import sys
import tempfile
import time
from contextlib import ExitStack

import pytest
from support.servers import (
    GRACE,
    Process,
    fetch,
    is_refused,
    raw_socket,
    read_answer,
    serve_command,
    wait_for,
)

from rakuda.cli import main

GET = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"

SHOP = """
from rakuda import Configurator, Request

def home() -> str:
    return "hello"

def client(request: Request) -> str:
    return f"{request.remote_addr} {request.url}"

def make():
    config = Configurator()
    config.get("/", home)
    config.get("/client", client)
    return config

config = make()
"""

VIEWS = """
from rakuda import route

@route("GET /{name}")
def {name}() -> str:
    return "{text}"
"""


@pytest.fixture(autouse=True)
def restore_log_level(caplog):
    caplog.set_level("WARNING")  # main() sets the root logger's


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "shop.py").write_text(SHOP)
    return tmp_path


@pytest.mark.parametrize("target", ["shop:config", "shop:make"])
def test_command_prints_its_url_serves_and_exits_0(folder, target):
    with serve_command(target, cwd=folder) as process:
        assert process.url.startswith("http://127.0.0.1:")
        assert fetch(process.url).text == "hello"
        assert process.stop() == 0


def test_proxy_options_reach_the_server(folder):
    options = ["--url-prefix", "/shop", "--trusted-proxy", "10.0.0.0/8,127.0.0.1"]
    headers = {"Host": "shop.example", "X-Forwarded-For": "192.0.2.7", "X-Forwarded-Proto": "https"}
    with serve_command("shop:config", *options, cwd=folder) as process:
        got = fetch(process.url + "/client", headers=headers).text
    assert got == "192.0.2.7 https://shop.example/shop/client"


def test_unix_socket_is_served_and_removed_on_a_signal(folder):
    with tempfile.TemporaryDirectory() as short:
        path = os.path.join(short, "app.sock")
        options = ["--unix-socket", path, "--unix-socket-mode", "660"]
        with (
            serve_command("shop:config", *options, cwd=folder) as process,
            socket.socket(socket.AF_UNIX) as sock,
        ):
            assert process.url == f"unix:{path}"
            assert os.stat(path).st_mode & 0o777 == 0o660
            sock.connect(path)
            sock.sendall(GET)
            assert read_answer(sock).text == "hello"
            assert process.stop() == 0
        assert os.listdir(short) == []


@pytest.mark.parametrize("extra", [[], ["--reload"]])
def test_busy_port_gets_one_line(folder, extra):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        with serve_command("shop:config", "--port", port, *extra, cwd=folder) as process:
            assert process.wait() == 1
    [line] = process.output.splitlines()
    assert line.endswith(f"port {port}: another program is using it. Choose another --port.")


def test_wrong_target_gets_one_line(folder):
    with serve_command("shop:confg", cwd=folder) as process:
        assert process.wait() == 1
    [line] = process.output.splitlines()
    assert "confg" in line


def test_configuration_error_is_listed_without_a_traceback(folder):
    (folder / "shop.py").write_text(SHOP + 'config.get("/", client)\n')
    with serve_command("shop:config", cwd=folder) as process:
        assert process.wait() == 1
    assert 'config.get("/", client)' in process.output
    assert "Traceback" not in process.output


@pytest.mark.parametrize(
    ("arguments", "want"),
    [
        (["--threads", "0"], "--threads is 0"),
        (["--port", "70000"], "from 0 (any free port) to 65535"),
        (["--trusted-proxy", "host"], "--trusted-proxy is ['host']"),
        (["--unix-socket", "s", "--port", "1"], "--unix-socket is given with --host or --port"),
        (["--unix-socket", "s", "--unix-socket-mode", "7777"], "such as 660"),
        (
            ["--trusted-proxy", "*", "--trusted-proxy-headers", "x-real-ip"],
            "x-forwarded-host, x-forwarded-port",
        ),
    ],
)
def test_wrong_option_is_named_as_it_was_typed(arguments, want, capsys):
    assert main(["serve", "shop:config", *arguments]) == 1
    assert want in capsys.readouterr().err


def test_2000_connections_are_held_though_the_limit_on_files_starts_at_1024(folder):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    script = (
        f"import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (1024, {hard}))\n"
        "import rakuda, shop; rakuda.serve(shop.config.make_wsgi_app(), port=0)"
    )
    with Process("-c", script, cwd=folder) as process, ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2500), hard))
        url = process.url
        sockets = [stack.enter_context(raw_socket(url)) for _ in range(2000)]
        for _ in range(2):  # all are open at once, and stay so
            for sock in sockets:
                sock.sendall(GET)
            assert [read_answer(sock).text for sock in sockets] == ["hello"] * 2000
        assert process.stop() == 0


def test_hard_limit_on_files_lowers_the_connection_limit_and_says_so(folder):
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (512, 512))\n"
        "import rakuda, shop; rakuda.serve(shop.config.make_wsgi_app(), port=0)"
    )
    with Process("-c", script, cwd=folder) as process:
        assert fetch(process.url).text == "hello"
    assert "room for only 384 connections" in process.output


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "shop"
    package.mkdir()
    (package / "__init__.py").write_text(
        "from rakuda import Configurator\nconfig = Configurator()\nconfig.scan()\n"
    )
    (package / "views.py").write_text(VIEWS.format(name="home", text="one"))
    return package


def save(path, text):
    """In one step, so that no reload sees half of it."""
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(path)


def answer_during_reload(url, path):
    """Each request is answered, by the old worker or the new, unless the test itself paused."""
    while True:
        began = time.monotonic()
        with raw_socket(url, GET.replace(b"/", path.encode(), 1)) as sock:
            if time.monotonic() - began < GRACE:
                return read_answer(sock)


def test_reload_survives_a_broken_edit_and_finds_new_files(package):
    views = package / "views.py"
    with serve_command("shop:config", "--reload", cwd=package.parent) as process:
        url = process.url
        assert fetch(url + "/home").text == "one"

        save(views, "def broken(:\n")
        wait_for(lambda: answer_during_reload(url, "/home").status == 503, "the broken edit")
        process.expect("SyntaxError")

        save(views, VIEWS.format(name="home", text="two"))
        wait_for(lambda: answer_during_reload(url, "/home").text == "two", "the repair")

        save(package / "more.py", VIEWS.format(name="more", text="new"))
        wait_for(lambda: answer_during_reload(url, "/more").text == "new", "the new file")

        assert process.stop() == 0
    assert is_refused(url)


def test_reload_sees_an_edit_that_the_bytecode_cache_cannot_tell_apart(package):
    views, edited = package / "views.py", package / "edited"
    edited.write_text(VIEWS.format(name="home", text="two"))
    os.utime(views, (1e9, 1e9))
    os.utime(edited, (1e9, 1e9 + 0.5))  # the same size, and the same second
    py_compile.compile(views, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    with serve_command("shop:config", "--reload", cwd=package.parent) as process:
        assert fetch(process.url + "/home").text == "one"
        edited.replace(views)
        process.expect("(?s)Serving on.*Serving on")
        assert fetch(process.url + "/home").text == "two"
    serving = f"Serving on {process.url}"
    assert process.output.splitlines() == [serving, "shop/views.py changed; reloading ...", serving]


def test_reload_starts_on_a_broken_app_and_ends_on_ctrl_c(package):
    views = package / "views.py"
    views.write_text("import no_such_module\n")
    with serve_command("shop:config", "--reload", cwd=package.parent) as process:
        process.expect("(?s)no_such_module.*Waiting for a change")
        save(views, VIEWS.format(name="home", text="two"))
        assert fetch(process.url + "/home").text == "two"
        os.killpg(process.popen.pid, signal.SIGINT)
        assert process.wait() == 0


def test_reload_without_hupper_gives_the_fix(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "hupper", None)
    assert main(["serve", "shop:config", "--reload"]) == 1
    assert "pip install hupper" in capsys.readouterr().err
