from collections.abc import Iterator

import pytest
from webtest import TestApp

from rakuda import Configurator, Response, responses
from rakuda.errors import NotFound


@pytest.fixture
def config(tmp_path):
    (tmp_path / "page.html").write_text("{{ text }} at {{ request.path }}")
    (tmp_path / "row.html").write_text("{{ db.read() }}")
    config = Configurator()
    config.add_templates(tmp_path)
    return config


def get(config, path="/", **options):
    return TestApp(config.make_wsgi_app()).get(path, status="*", **options)


def page(text, **options):
    return responses.template("page.html", {"text": text}, **options)


def test_view_needs_no_request(config):
    config.get("/", lambda: page("<é>", status=422, headers={"X-A": "1"}))
    answer = get(config)
    got = answer.status_int, answer.text, dict(answer.headers)
    headers = {"Content-Type": "text/html; charset=utf-8", "X-A": "1", "Content-Length": "15"}
    want = 422, "&lt;é&gt; at /", headers
    assert got == want


def test_handler_and_middleware_return_one(config):
    config.add_error_handler(NotFound, lambda request, error: page("lost", status=404))
    config.get("/shut", lambda: "open", middleware=[lambda request, call_next: page("shut")])
    got = get(config, "/x").text, get(config, "/shut").text
    want = "lost at /x", "shut at /shut"
    assert got == want


class Database:
    def __init__(self, steps):
        self.steps = steps

    def read(self):
        self.steps.append("read")


@pytest.mark.parametrize(
    ("name", "want"), [("row.html", ["read", "commit"]), ("page.html", ["rollback"])]
)
def test_rendered_before_the_clean_up_which_sees_its_failure(config, name, want):
    got = []

    def database() -> Iterator[Database]:
        try:
            yield Database(got)
        except Exception:
            got.append("rollback")
            raise
        got.append("commit")

    def view(db: Database) -> Response:
        return responses.template(name, {"db": db})

    config.add_service(Database, database)
    config.get("/", view)
    get(config)
    assert got == want


def test_what_the_view_sets_afterwards_is_kept(config):
    def view(response: Response) -> Response:
        response.set_cookie("a", "1")
        answer = page("é", headers={"Content-Type": "text/html; charset=latin-1"})
        answer.status_code = 201
        answer.set_cookie("b", "2")
        answer.set_cookie("c", "3")
        return answer

    config.get("/", view)
    answer = get(config)
    got = answer.status_int, answer.body, sorted(c[0] for c in answer.headers.getall("Set-Cookie"))
    want = 201, b"\xe9 at /", ["a", "b", "c"]
    assert got == want


def test_conditional_response(config):
    def view() -> Response:
        answer = page("a", headers={"ETag": '"1"'})
        answer.conditional_response = True
        return answer

    config.get("/", view)
    assert get(config, headers={"If-None-Match": '"1"'}).status_int == 304


def test_constant_is_rendered_for_each_request(config):
    constant = page("same")
    config.get("/{name}", lambda name: constant)
    got = get(config, "/a").text, get(config, "/b").text
    want = "same at /a", "same at /b"
    assert got == want


@pytest.mark.parametrize("use", [lambda r: r.text, lambda r: r.copy(), lambda r: r({}, print)])
def test_unrendered_body_is_never_taken_for_an_empty_one(use):
    with pytest.raises(TypeError, match=r"request\.render"):
        use(page("a"))


def test_arguments_in_the_wrong_order():
    with pytest.raises(TypeError, match="takes a name and a dict"):
        responses.template({"a": 1}, "page.html")
