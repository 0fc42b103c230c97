import time
from collections.abc import Iterator

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import call
from support.middleware import SECRET, app_with, header_values, only_problem, quick
from webtest import TestApp

from rakuda import Configurator
from rakuda.errors import Conflict
from rakuda.middleware import Sessions
from rakuda.responses import file, json, redirect, text

NEW_SECRET = "n" * 32
# Browsers hold cookies like this one, so every later release must still open it.
STORED = (
    "v1.1700000000.eyJ1c2VyIjoiYWRhIiwiY2FydCI6WzEsMl19.8D9iT5kujwaBj84P9Fr3rCrGwCC5AjXs0gF2Xo288W4"
)
STORED_AT = 1_700_000_000
CONTENT = {"user": "ada", "cart": [1, 2]}


def show(request):
    return dict(request.session)


def store(request):
    request.session.update(request.json)
    return redirect("/show")


def add_to_cart(request):
    request.session["cart"].append(3)


def log_out(request):
    request.session.clear()


def store_and_fail(request):
    request.session["paid"] = True
    return json({}, status=503)


def store_object(request):
    request.session["thing"] = object()


def app(secret=SECRET, **options):
    views = (store, add_to_cart, log_out, store_and_fail, store_object)
    routes = {"GET /show": show} | {f"POST /{view.__name__}": view for view in views}
    return app_with(Sessions(secret, **options), routes=routes)


def read(cookie, secret=SECRET, name="session"):
    return TestApp(app(secret, cookie_name=name)).get(
        "/show", headers={"Cookie": f"{name}={cookie}"}
    )


@pytest.fixture
def client():
    client = TestApp(app())
    client.post_json("/store", CONTENT)
    return client


@pytest.fixture
def set_clock(monkeypatch):
    def set_clock(seconds):
        monkeypatch.setattr(time, "time", lambda: STORED_AT + seconds)

    set_clock(0)
    return set_clock


def test_values_come_back_on_the_next_request(client):
    assert client.get("/show").json == CONTENT


def test_stored_cookie_of_version_1_opens(set_clock):
    assert read(STORED).json == CONTENT


def test_change_inside_a_value_is_saved(client):
    client.post("/add_to_cart")
    assert client.get("/show").json["cart"] == [1, 2, 3]


def test_clearing_deletes_the_cookie(client):
    assert client.post("/log_out").headers["Set-Cookie"].startswith("session=; Max-Age=0;")
    assert client.get("/show").json == {}


def test_reading_sets_no_cookie_but_keeps_the_page_from_shared_caches(client):
    headers = client.get("/show").headers
    got = headers.get("Set-Cookie"), headers["Vary"], headers["Cache-Control"]
    assert got == (None, "Cookie", "private")


def test_route_that_uses_no_session_is_left_alone(client):
    assert set(client.get("/").headers) == {"Content-Type", "Content-Length"}


def test_nothing_is_saved_after_a_server_error(client):
    client.post("/store_and_fail", status=503)
    assert client.get("/show").json == CONTENT


def test_session_expires_whatever_the_browser_does(set_clock):
    set_clock(14 * 24 * 3600 - 1)
    assert read(STORED).json == CONTENT
    set_clock(14 * 24 * 3600)
    assert read(STORED).json == {}


def test_old_secret_opens_and_is_replaced_without_prolonging_the_session(set_clock):
    set_clock(100)
    response = read(STORED, [NEW_SECRET, SECRET])
    pair, age = response.headers["Set-Cookie"].split("; ")[:2]
    renewed = pair.removeprefix("session=")
    assert (response.json, age) == (CONTENT, f"Max-Age={14 * 24 * 3600 - 100}")
    assert renewed.startswith(f"v1.{STORED_AT}.")
    assert read(renewed, NEW_SECRET).json == CONTENT
    assert read(STORED, NEW_SECRET).json == {}


def test_change_to_any_character_empties_the_session(set_clock):
    application = app()
    for index, character in enumerate(STORED):
        changed = STORED[:index] + ("2" if character != "2" else "3") + STORED[index + 1 :]
        assert (
            call(application, "GET", "/show", headers={"Cookie": f"session={changed}"}).body
            == b"{}"
        )


def test_cookie_is_worthless_under_another_name(set_clock):
    assert read(STORED, name="admin").json == {}


def test_foreign_cookie_of_the_same_name_does_not_hide_ours(set_clock):
    assert read(f'\xff"; session={STORED[:-1]}x; session={STORED}; b=1').json == CONTENT


@quick
@given(header_values)
def test_junk_cookie_is_an_empty_session(value):
    assert call(app(), "GET", "/show", headers={"Cookie": f"session={value}"}).body == b"{}"


@quick
@given(st.dictionaries(st.text(max_size=5), st.none() | st.integers() | st.text(max_size=20)))
def test_any_json_object_survives(want):
    client = TestApp(app())
    assert client.post_json("/store", want).follow().json == want


@pytest.mark.parametrize(
    ("url", "options", "want"),
    [
        ("https://shop.example", {}, "Path=/; HttpOnly; SameSite=Lax; Secure"),
        ("http://shop.example", {}, "Path=/; HttpOnly; SameSite=Lax; Secure"),
        ("http://localhost.example", {}, "Path=/; HttpOnly; SameSite=Lax; Secure"),
        ("https://localhost", {}, "Path=/; HttpOnly; SameSite=Lax; Secure"),
        ("http://localhost:8000", {}, "Path=/; HttpOnly; SameSite=Lax"),
        ("http://127.0.0.1:8000", {}, "Path=/; HttpOnly; SameSite=Lax"),
        ("http://localhost", {"secure": True}, "Path=/; HttpOnly; SameSite=Lax; Secure"),
        ("http://localhost", {"same_site": "none"}, "Path=/; HttpOnly; SameSite=None; Secure"),
        (
            "http://a.lan",
            {"secure": False, "same_site": "strict", "domain": "a.lan"},
            "Path=/; Domain=a.lan; HttpOnly; SameSite=Strict",
        ),
    ],
)
def test_cookie_attributes(url, options, want):
    response = TestApp(app(max_age=60, **options)).post_json(url + "/store", CONTENT)
    got = response.headers["Set-Cookie"].partition("; ")[2]
    assert got == f"Max-Age=60; {want}"


def test_largest_session_fits_and_a_larger_one_fails_loudly(caplog):
    client = TestApp(app())
    pair = client.post_json("/store", {"a": "x" * 3014}).headers["Set-Cookie"].partition(";")[0]
    assert len(pair) == 4096
    response = client.post_json("/store", {"a": "x" * 3015}, status=500)
    assert "Set-Cookie" not in response.headers
    assert "a cookie of 4097 bytes, and browsers keep at most 4096. Fix:" in caplog.text


def test_value_that_is_no_json_fails_loudly(client, caplog):
    client.post("/store_object", status=500)
    assert "store only what JSON can hold" in caplog.text


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"secret": "hunter2"}, "shorter than 32"),
        ({"secret": [SECRET, "hunter2"]}, "shorter than 32"),
        ({"secret": None}, "not a string"),
        ({"secret": []}, "not a string"),
        ({"max_age": 0}, "max_age is 0"),
        ({"same_site": "Lax"}, 'did you mean "lax"'),
        ({"same_site": "none", "secure": False}, "unless it is Secure"),
        ({"cookie_name": "__Host-s", "secure": False}, "unless it is Secure"),
        ({"cookie_name": "__Host-s", "domain": "a.example"}, "if it has a domain"),
        ({"cookie_name": "a;b"}, "not a valid name"),
        ({"domain": "https://a.example"}, "bare name"),
    ],
)
def test_wrong_option_is_a_problem(options, want):
    got = only_problem(Sessions(**{"secret": SECRET, **options}))
    assert want in got
    assert "hunter2" not in got


def test_two_sessions_for_one_route_are_a_problem():
    assert "Sessions twice" in only_problem(Sessions(SECRET), Sessions(SECRET, cookie_name="b"))


@pytest.mark.parametrize(
    ("own", "writes", "want"),
    [
        ("max-age=60", False, "private, max-age=60"),
        ("no-cache", False, "private, no-cache"),
        ("no-store", True, "no-store"),
        ("max-age=60, Private", True, "max-age=60, Private"),
        ("public, max-age=60", False, "public, max-age=60"),
        ("public, s-maxage=600, max-age=60", True, "private, max-age=60"),
    ],
)
def test_shared_cache_gets_no_personal_answer_by_accident(own, writes, want):
    def view(request):
        request.session.update({"seen": True} if writes else {})
        return text("mine", headers={"Cache-Control": own})

    answer = call(app_with(Sessions(SECRET), routes={"GET /": view}))
    assert [value for name, value in answer.headerlist if name == "Cache-Control"] == [want]


def test_file_that_the_session_chose_is_private(tmp_path):
    (tmp_path / "guest").write_text("invoice")

    def view(request):
        return file(request.session.get("user", "guest"), directory=tmp_path, max_age=60)

    got = call(app_with(Sessions(SECRET), routes={"GET /": view})).headers["cache-control"]
    assert got == "private, max-age=60"


def test_views_changes_are_undone_if_its_transaction_fails():
    class Database: ...

    def transaction() -> Iterator[Database]:
        yield Database()
        raise Conflict("The name is taken.")

    def sign_up(request, db: Database):
        request.session["user"] = 7
        request.session["cart"].append(2)
        request.flash("Account made.")
        return redirect("/show")

    def explain(request, error):
        request.flash(error.detail)
        return redirect("/show")

    def page(request):
        return [[str(each) for each in request.flashes()], dict(request.session)]

    config = Configurator()
    config.use(Sessions(SECRET))
    config.add_service(Database, transaction, errors=[Conflict])
    config.add_error_handler(Conflict, explain)
    config.post("/store", store)
    config.post("/sign-up", sign_up)
    config.get("/show", page)
    client = TestApp(config.make_wsgi_app())
    client.post_json("/store", {"cart": [1]})

    got = client.post("/sign-up").follow().json
    assert got == [["The name is taken."], {"cart": [1]}]
