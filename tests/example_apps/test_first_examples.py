"""examples/hello.py and examples/shop, on a real waitress."""

import subprocess
import sys

import pytest
from support import ROOT
from support.servers import fetch, raw_socket, read_until_closed, running, serve_command

from examples.shop.app import config as shop_config


def test_hello_is_served_from_the_checkout():
    with serve_command("examples.hello:config", cwd=ROOT) as process:
        assert fetch(process.url).json == {"message": "Hello, world!"}
        assert fetch(process.url + "/hello/Ada?shout=yes").json == {"message": "HELLO, ADA!"}
        assert fetch(process.url + "/hello/a%2Fb%252F").json == {"message": "Hello, a/b%2F!"}
        assert fetch(process.url + "/hello/Ada?shout=maybe").status == 422
        assert process.stop() == 0


def test_importing_rakuda_loads_no_extra_and_no_server():
    code = "import sys, rakuda; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    extras = {"jinja2", "pydantic", "prometheus_client", "opentelemetry", "limits", "hupper"}

    assert {*extras, "swagger_ui", "waitress"} & set(run.stdout.split()) == set()


@pytest.fixture
def shop(monkeypatch):
    monkeypatch.setenv("SHOP_TOKEN", "sesame")
    with running(shop_config) as server:
        yield server.url


def test_shop_serves_its_products(shop):
    assert fetch(shop + "/api/products/1").json == {"id": 1, "name": "Teapot", "cents": 2400}
    assert fetch(shop + "/api/products/cheapest").json["name"] == "Cup"
    assert [each["id"] for each in fetch(shop + "/api/products?max_cents=600").json] == [2]


def test_shop_answers_misses(shop):
    for method, path, status, header, want in [
        ("GET", "/api/products/9", 404, "Content-Type", "application/problem+json"),
        ("GET", "/api/admin/nowhere", 404, "Cache-Control", "no-store"),
        ("PUT", "/api/products/1", 405, "Allow", "GET, HEAD, OPTIONS"),
        ("OPTIONS", "/api/admin/products/1", 204, "Allow", "OPTIONS, PUT"),
        ("GET", "//api/./products/?a=1", 308, "Location", "/api/products?a=1"),
        ("GET", "//api/products", 308, "Location", "/api/products"),
        ("GET", "/api/%FF", 400, "Content-Type", "application/problem+json"),
    ]:
        got = fetch(shop + path, method)
        assert (got.status, got.headers[header]) == (status, want), path


def test_head_sends_no_body_on_the_wire(shop):
    with raw_socket(shop, b"HEAD /api/products/1 HTTP/1.0\r\n\r\n") as sock:
        head, _, body = read_until_closed(sock).partition(b"\r\n\r\n")

    assert b"Content-Length: 37" in head
    assert body == b""


def test_only_staff_change_the_catalog(shop, monkeypatch):
    def put(token):
        headers = {"Content-Type": "application/json", "Authorization": f"Bearer {token}"}
        return fetch(shop + "/api/admin/products/3", "PUT", '{"name":"Jug","cents":9}', headers)

    assert put("wrong").status == 401
    assert fetch(shop + put("sesame").headers["Content-Location"]).json["name"] == "Jug"
    monkeypatch.delenv("SHOP_TOKEN")
    assert put("sesame").status == 401
