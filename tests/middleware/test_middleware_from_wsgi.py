import io
from collections.abc import Iterator
from wsgiref.util import FileWrapper
from wsgiref.validate import validator

import pytest
from support import call
from support.middleware import app_with, client_with, letters, only_problem, opened
from webtest import TestApp

from rakuda import Configurator
from rakuda.middleware import FromWSGI
from rakuda.responses import file, stream


def stamping(app):
    def stamped(environ, start_response):
        def start(status, headers, exc_info=None):
            return start_response(status, [*headers, ("X-Seen", status[:3])], exc_info)

        return app({**environ, "REMOTE_USER": "ada"}, start)

    return stamped


def shouting(app):
    def shout(environ, start_response):
        body = app(environ, start_response)
        try:
            yield from (chunk.upper() for chunk in body)
        finally:
            getattr(body, "close", lambda: None)()

    return shout


def test_its_environ_reaches_the_view_and_its_headers_the_client():
    after = []

    def outer(request, call_next):
        response = call_next(request)
        after.append(request.remote_user)
        return response

    routes = {"GET /u/{id}": lambda request, id: f"{request.remote_user} {id}"}
    response = client_with(outer, FromWSGI(stamping), routes=routes).get("/u/7")
    assert (response.text, response.headers["X-Seen"], after) == ("ada 7", "200", [None])


@pytest.mark.parametrize(("path", "want"), [("/crash", "500"), ("/none", "404")])
def test_it_sees_errors_as_responses(path, want):
    assert client_with(FromWSGI(stamping)).get(path, status="*").headers["X-Seen"] == want


def test_factory_runs_once_and_several_can_be_stacked():
    made = []

    def factory(app):
        made.append(app)
        return shouting(app)

    client = client_with(FromWSGI(factory), FromWSGI(validator), FromWSGI(stamping))
    assert ([client.get("/").text for _ in range(2)], len(made)) == (["HELLO", "HELLO"], 1)


def test_it_may_answer_by_itself():
    def closed(environ, start_response):
        start_response("503 Closed", [("Content-Type", "text/plain")])
        return [b"later"]

    assert client_with(FromWSGI(lambda app: closed)).get("/crash", status=503).text == "later"


@pytest.mark.parametrize("reads_first", [True, False])
def test_body_can_be_read_on_both_sides_of_it(reads_first):
    seen = []

    def outer(request, call_next):
        if reads_first:
            seen.append(request.body)
        response = call_next(request)
        seen.append(request.body)
        return response

    client = client_with(outer, FromWSGI(stamping), routes={"POST /": lambda request: request.body})
    assert {client.post("/", b"abc").body, *seen} == {b"abc"}


def test_it_may_replace_the_body():
    def replacing(app):
        new = {"wsgi.input": io.BytesIO(b"new"), "CONTENT_LENGTH": "3"}
        return lambda environ, start_response: app(environ | new, start_response)

    client = client_with(FromWSGI(replacing), routes={"POST /": lambda request: request.body})
    assert client.post("/", b"older").body == b"new"


def test_stream_is_not_buffered():
    with opened(app_with(FromWSGI(shouting), routes={"GET /": letters})) as chunks:
        assert list(chunks) == [b"A", b"BC"]


def test_service_of_a_stream_closes_with_it():
    class Database:
        is_open = True

    database = Database()

    def connect() -> Iterator[Database]:
        yield database
        database.is_open = False

    def rows(db: Database):
        return stream(str(db.is_open) for _ in range(2))

    config = Configurator()
    config.add_service(Database, connect)
    config.get("/", rows, middleware=[FromWSGI(shouting)])
    assert TestApp(config.make_wsgi_app()).get("/").body == b"TRUETRUE"
    assert not database.is_open


def test_untouched_file_is_still_sent_by_the_server(tmp_path):
    (tmp_path / "a").write_bytes(b"x" * 100_000)
    app = app_with(FromWSGI(stamping), routes={"GET /": lambda: file(tmp_path / "a")})
    with opened(app, **{"wsgi.file_wrapper": FileWrapper}) as chunks:
        assert isinstance(chunks, FileWrapper)


def test_rewriting_the_path_is_warned_of_once(caplog):
    def rewriting(app):
        return lambda environ, start: app(environ | {"PATH_INFO": "/crash"}, start)

    app = app_with(FromWSGI(rewriting))
    assert [call(app).status, call(app).status] == [200, 200]
    assert caplog.text.count("rewriting changed the path") == 1


def test_calling_the_app_with_a_new_environ_fails_with_the_fix(caplog):
    app = app_with(FromWSGI(lambda app: lambda environ, start: app({}, start)))
    assert call(app).status == 500
    assert "wrap the whole App" in caplog.text


@pytest.mark.parametrize(
    ("factory", "want"),
    [(lambda app, level: app, "raised TypeError"), (lambda app: None, "returned None")],
)
def test_wrong_factory_is_a_problem(factory, want):
    assert want in only_problem(FromWSGI(factory))
