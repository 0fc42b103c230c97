"""The pages of `rakuda serve --dev`, and who gets them."""

import re
import subprocess
import sys
from urllib.parse import quote

import pytest
from support.dev import listed_routes, marked_lines, save, visit, words
from support.servers import fetch, serve_command

from rakuda.cli import main

SHOP = """
    import os
    from collections.abc import Iterator

    from rakuda import Configurator, Identity, Request, Response, responses, route, service
    from rakuda.errors import Conflict, InternalServerError, NotFound
    from rakuda.middleware import CORS

    class Database: ...
    class Ledger: ...
    class Membership: ...

    @service
    def database() -> Iterator[Database]:
        yield Database()

    @service
    def ledger() -> Iterator[Ledger]:
        yield Ledger()
        raise OSError("the commit failed")

    @service
    def membership(db: Database) -> Membership:
        return Membership()

    def divide(total, people):
        return total / people

    @route("GET /crash")
    def crash(request: Request, token: str = "") -> float:
        kept = os.environ["SHOP_KEY"], token, request.cookies.get("session")
        return divide(len(kept), 0)

    @route("GET /say/{text...}")
    def say(text: str) -> None:
        raise ValueError(text + "\\udcff")

    @route("GET /chain")
    def chain() -> None:
        try:
            {}["price"]
        except KeyError as error:
            raise ExceptionGroup("two", [OSError("disk"), TypeError("kind")]) from error

    @route("GET /deep")
    def deep() -> None:
        deep()

    @route("GET /mute")
    def mute() -> None:
        raise type("Mute", (Exception,), {"__str__": None})()

    @route("GET /undeclared")
    def undeclared() -> None:
        raise Conflict

    @route("GET /on-purpose", errors=[InternalServerError])
    def on_purpose() -> None:
        raise InternalServerError

    @route("GET /unsendable")
    def unsendable():
        return object()

    @route("GET /commit")
    def commit(ledger: Ledger) -> str:
        return "done"

    @route("GET /page")
    def page(request: Request) -> Response:
        return request.render("page.html", title="Shop")

    @route("GET /users/{id}", errors=[NotFound])
    def user(id: str, db: Database) -> str:
        raise NotFound

    @route("GET /users/me")
    def me() -> str:
        return "Ada"

    @route("POST /orders/{id:int}/refund", group="admin", scopes=["refunds"])
    def refund(id: int) -> None: ...

    def audit(request, call_next):
        response = call_next(request)
        response.set_cookie("seen", "1")
        return response

    def find_user(credential: str) -> Identity:
        return Identity(credential)

    def own_page(request, error):
        return responses.html("Our own page", status=404)

    def broken_handler(request, error):
        raise RuntimeError("the handler failed")

    config = Configurator()
    config.scan()
    config.add_templates("templates")
    config.use(CORS(origins=["*"]))
    config.use(audit)
    config.set_authenticator(find_user)
    config.group("/admin", name="admin", roles=["staff"], services=[Membership])
    config.group("/site").add_error_handler(NotFound, own_page)
    handled = config.group("/handled")
    handled.get("/crash", crash, name="handled")
    handled.add_error_handler(ZeroDivisionError, broken_handler)
    app = config.make_wsgi_app()

    def lazy(environ, start_response):
        yield from app(environ, start_response)

    def outer(environ, start_response):
        if environ["PATH_INFO"] == "/outer":
            raise LookupError("outside")
        return lazy(environ, start_response)
"""
PAGE = "<h1>{{ title }}</h1>\n<p>{{ price }}</p>\n"
ENV = {"SHOP_KEY": "key-4711"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dev")
    save(folder, {"shop.py": SHOP, "templates/page.html": PAGE})
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with serve_command("shop:config", "--dev", cwd=folder, env=ENV) as process:
        yield process


@pytest.fixture
def url(server):
    return server.url


def line_of(text):
    return SHOP.lstrip("\n").partition(text)[0].count("\n") + 1


def test_crash_shows_its_lines_from_the_innermost_call_and_is_still_logged(server, url):
    got = visit(url + "/crash")
    assert got.status == 500
    assert "500 · GET /crash ZeroDivisionError division by zero" in words(got.text)
    assert f"shop.py:{line_of('total / people')} in divide" in words(got.text)
    assert marked_lines(got)[:2] == ["return total / people", "return divide(len(kept), 0)"]
    assert "<mark>total / people</mark>" in got.text
    server.expect("(?s)GET /crash failed.*ZeroDivisionError")


def test_crash_shows_no_variable_cookie_query_or_environment(url):
    got = visit(url + "/crash?token=token-4711", Cookie="session=cookie-4711")
    assert "ZeroDivisionError" in got.text
    assert "-4711" not in got.text


def test_error_in_a_template_shows_the_templates_line(url):
    got = visit(url + "/page")
    assert "UndefinedError 'price' is undefined" in words(got.text)
    assert "templates/page.html:2" in words(got.text)
    assert "<p>{{ price }}</p>" in marked_lines(got)


@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("/chain", "In the group OSError disk In the group TypeError kind Caused by KeyError"),
        ("/deep", "RecursionError .* outer calls"),
        ("/mute", "Mute <exception str"),
        ("/undeclared", r"Fix: add errors=\[Conflict\]"),
        ("/unsendable", "result cannot be sent.* shop.unsendable"),
        ("/commit", "OSError the commit failed"),
        ("/handled/crash", "ZeroDivisionError.* while answering RuntimeError the handler failed"),
    ],
)
def test_each_kind_of_crash_is_explained(url, path, want):
    got = visit(url + path)
    assert got.status == 500
    assert re.search(want, words(got.text))
    assert len(got.body) < 50_000


@pytest.mark.parametrize(
    "path", ["/say/", "/nowhere/", "/_rakuda?match=", "/_rakuda?match=/users/"]
)
def test_text_from_the_request_stays_text(url, path):
    text = '"><img>'
    got = visit(url + path + quote(text))
    assert "&quot;&gt;&lt;img&gt;" in got.text
    assert "<img" not in got.text


@pytest.mark.parametrize("path", ["/crash", "/nowhere", "/_rakuda"])
def test_page_is_neither_stored_nor_shared_with_other_origins(url, path):
    got = visit(url + path, Origin="https://example.org")
    assert got.headers["Content-Type"] == "text/html; charset=utf-8"
    assert got.headers["Cache-Control"] == "no-store"
    assert got.headers["Content-Security-Policy"].startswith("default-src 'none';")
    assert [name for name in got.headers if name.startswith("access-control")] == []


def test_page_keeps_the_apps_cookies_and_has_no_body_for_head(url):
    got = visit(url + "/crash", "HEAD")
    assert (got.status, got.body) == (500, b"")
    assert got.headers["Set-Cookie"].startswith("seen=1")


@pytest.mark.parametrize(("path", "status"), [("/crash", 500), ("/no", 404), ("/_rakuda", 404)])
@pytest.mark.parametrize(
    "headers",
    [
        {"Accept": "*/*"},
        {"Accept": "application/json"},
        {"Accept": "text/html; q=0, application/json"},
        {"Host": "example.org"},
        {"Host": "localhost.example.org"},
        {"Host": "127.0.0.1.example.org:8080"},
        {"Host": "notlocalhost"},
        {"Host": "0.0.0.0"},
        {"Forwarded": "for=127.0.0.1"},
        {"X-Forwarded-For": "127.0.0.1"},
        {"X-Forwarded-Proto": "http"},
        {"X-Forwarded-Prefix": "/shop"},
        {"X-Real-IP": "127.0.0.1"},
    ],
    ids=str,
)
def test_others_than_a_local_browser_get_the_usual_answer(url, path, status, headers):
    got = visit(url + path, **headers)
    assert got.status == status
    assert set(got.json) == {"title", "status", "code"}
    assert got.headers["Access-Control-Allow-Origin"] == "*"


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:80", "shop.localhost", "[::1]:8080"])
def test_every_name_of_this_machine_gets_pages(url, host):
    assert visit(url + "/_rakuda", Host=host).status == 200


@pytest.mark.parametrize("path", ["/users/me", "/users/7", "/on-purpose", "/site/no", "/%ff"])
def test_answer_that_the_app_meant_is_left_alone(url, path):
    got, want = visit(url + path), fetch(url + path)
    assert (got.status, got.body) == (want.status, want.body)


@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("/user/42", "GET /users/{id}"),
        ("/Users/me", "GET /users/me"),
        ("/crsh", "GET /crash"),
        ("/orders/12/refund", "POST /admin/orders/{id:int}/refund"),
        ("/admin/orders/twelve/refund", "POST /admin/orders/{id:int}/refund"),
    ],
)
def test_miss_lists_the_nearest_route_first(url, path, want):
    got = visit(url + path)
    assert got.status == 404
    assert f"No route matches GET {path}" in words(got.text)
    assert listed_routes(got.text)[0] == want


def test_wrong_method_names_the_right_ones(url):
    got = visit(url + "/admin/orders/1/refund")
    assert (got.status, got.headers["Allow"]) == (405, "OPTIONS, POST")
    assert "The path has routes for POST." in words(got.text)


def test_overview_draws_the_tree(server, url):
    got = words(visit(server.expect(r"The routes are at (\S+)")[1]).text)
    assert "root middleware CORS middleware audit authenticator find_user (Bearer)" in got
    assert "admin /admin guard role staff guard Membership shop.py:" in got
    line = line_of('@route("POST /orders')
    assert f"/refund shop.refund shop.py:{line} guard scope refunds service Database" in got
    assert re.search(r"request Membership shop.py:\d+ service Database", got)


@pytest.mark.parametrize(
    ("typed", "routes", "text"),
    [
        ("GET /users/me", ["GET /users/me", "GET /users/{id}"], "Also matched, and lost"),
        ("/users/a%20b?x=1", ["GET /users/{id}"], "id = 'a b'"),
        ("post /admin/orders/1/refund", ["POST /admin/orders/{id:int}/refund"], "role staff"),
        ("DELETE /users/me", None, "The path has routes for GET."),
        ("/users/me/", None, "It is redirected to /users/me."),
        ("users", [], "Write a method and a path"),
        ("/%ff", [], "not UTF-8"),
    ],
)
def test_box_says_which_route_wins(url, typed, routes, text):
    page = visit(url + "/_rakuda?match=" + quote(typed)).text
    got = re.search(r'(?s)<section class="match">(.*?)</section>', page)[1]
    assert text in words(got)
    if routes is None:
        assert "No route matches" in got
    else:
        assert listed_routes(got) == routes


def test_pages_work_under_a_prefix_and_outside_wsgi_middleware(folder):
    arguments = ["--dev", "--wraps", "shop:app", "--url-prefix", "/shop"]
    with serve_command("shop:outer", *arguments, cwd=folder, env=ENV) as process:
        url = process.url
        assert visit(url + "/users/me").text == "Ada"
        assert marked_lines(visit(url + "/crash"))[0] == "return total / people"
        assert marked_lines(visit(url + "/outer"))[0] == 'raise LookupError("outside")'
        process.expect("GET /shop/outer failed")
        got = re.findall(r'href="(/[^"]*)"', visit(url + "/crsh").text)[:2]
    assert got == ["/shop/_rakuda", "/shop/crash"]


def test_reload_alone_has_no_pages(folder):
    with serve_command("shop:config", "--reload", cwd=folder, env=ENV) as process:
        got = [visit(process.url + path).json["status"] for path in ("/crash", "/_rakuda")]
    assert got == [500, 404]


def test_pages_are_not_even_imported_without_the_flag():
    script = "import sys, rakuda.cli; sys.exit('rakuda.dev' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0


@pytest.mark.parametrize(
    "flag",
    [
        ["--workers", "1"],
        ["--unix-socket", "shop.sock"],
        ["--trusted-proxy", "127.0.0.1"],
        ["--host", "0.0.0.0"],
        ["--host", "::"],
        ["--host", "192.0.2.1"],
        ["--host", "localhost.invalid"],
    ],
    ids=" ".join,
)
def test_flag_that_would_expose_the_pages_is_refused(flag, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "hupper", None)  # so that a miss here opens no socket
    assert main(["serve", "shop:config", "--dev", *flag]) == 1
    assert f"Fix: drop {flag[0]}" in capsys.readouterr().err


def test_missing_hupper_gives_the_fix(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "hupper", None)
    assert main(["serve", "shop:config", "--dev", "--host", "::1"]) == 1
    assert capsys.readouterr().err == "rakuda: --dev needs hupper. Fix: pip install hupper\n"
