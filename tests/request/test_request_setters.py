"""What WebOb's request would get wrong when it is changed, copied or handed on."""

from datetime import datetime, timedelta, timezone

import pytest
from support import call
from support.asking import app_of
from support.zones import far_from_greenwich  # noqa: F401

from rakuda import Request
from rakuda.middleware import FromWSGI


@pytest.mark.parametrize("name", ["date", "if_modified_since", "if_unmodified_since", "if_range"])
def test_a_date_is_set_in_gmt(name):
    request = Request.blank("/")
    setattr(request, name, datetime(2024, 5, 1, 21, tzinfo=timezone(timedelta(hours=9))))
    assert request.headers[name.replace("_", "-")] == "Wed, 01 May 2024 12:00:00 GMT"


def test_content_type_is_in_lower_case():
    request = Request.blank("/", headers={"Content-Type": "Application/JSON ; charset=utf-8"})
    assert request.content_type == "application/json"


def test_url_keeps_the_bytes_of_the_path():
    assert Request.blank("/a%FF?b").url == "http://localhost/a%FF?b"


def test_a_copy_has_the_routes_limit():
    def view(request: Request) -> int:
        return len(request.copy().body)

    assert call(app_of(view, max_body=3_000_000), "POST", body=bytes(2_000_000)).json == 2_000_000


def test_the_raw_file_has_the_body_after_it_was_read_and_replaces_it():
    def view(request: Request) -> list:
        first = request.body, request.body_file_raw.read()
        request.body_file_raw = Request.blank("/", body=b"new").body_file
        return [each.decode() for each in (*first, request.body)]

    assert call(app_of(view), "POST", body=b"old").json == ["old", "old", "new"]


def test_headers_show_what_wsgi_middleware_set():
    def looking(request, call_next):
        assert "X-A" not in request.headers
        return call_next(request)

    def adding(app):
        return lambda environ, start_response: app(environ | {"HTTP_X_A": "1"}, start_response)

    app = app_of(lambda request: request.headers["X-A"], middleware=[looking, FromWSGI(adding)])
    assert call(app).text == "1"
