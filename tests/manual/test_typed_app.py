"""The program that the type checkers accept also runs."""

import re
from pathlib import Path

import pytest
from manual import typed_app
from support import client

STAFF = {"Authorization": "Bearer t"}


@pytest.fixture
def outbox():
    return typed_app.Outbox()


@pytest.fixture
def app(tmp_path, outbox):
    (tmp_path / ".env").write_text(f"TYPED_APP_SECRET={'s' * 32}\n")
    (tmp_path / "templates").mkdir()
    (tmp_path / "templates/invite.html").write_text("token={{ csrf_token }} {{ form.errors }}")
    with typed_app.configure(tmp_path, outbox).make_wsgi_app() as app:
        yield app


def test_wrapped_route_has_the_wrappers_options_and_its_own(app):
    web = client(app)
    web.get("/projects/7", status=401)
    web.get("/projects/7", headers={"Authorization": "Bearer guest"}, status=403)
    assert web.get("/projects/7", headers=STAFF).json == {"id": 7, "name": "Saddles"}


def test_wrapped_route_is_located_at_its_view(app):
    [route] = [each for each in app.tree.routes if each.name == "show"]
    got = Path(route.location.file).read_text().splitlines()[route.location.line - 1]
    assert got.startswith("@staff_route(")


@pytest.mark.parametrize(
    ("has_cookie", "fields", "headers", "code"),
    [
        (True, {}, {"Sec-Fetch-Site": "cross-site"}, "csrf_cross_origin"),
        (False, {}, {}, "csrf_cookie_missing"),
        (True, {}, {}, "csrf_token_missing"),
        (True, {"csrf_token": "stale"}, {}, "csrf_token_invalid"),
    ],
)
def test_one_handler_takes_every_csrf_refusal(app, has_cookie, fields, headers, code):
    web = client(app)
    if has_cookie:
        web.get("/projects/7/invite")
    got = web.post("/projects/7/invite", fields, headers=headers, status=403)
    assert got.text == f"Reload the page ({code})."


def test_that_handler_takes_no_other_403(app):
    got = client(app).get("/projects?ids=7", headers={"X-Signature": "wrong"}, status=403)
    assert got.json["code"] == "forbidden"


def test_form_task_and_job_send_their_mail(app, outbox):
    web = client(app)
    token = re.search(r"token=(\S+)", web.get("/projects/7/invite").text)[1]
    fields = {"csrf_token": token, "email": "di@example.org", "again": "di@example.org"}

    web.post("/projects/7/invite", fields, status=303)
    typed_app.nightly(app)

    want = [f"{name}@example.org: https://shop.example/projects/7" for name in ("di", "bob", "cy")]
    assert outbox.sent == want
