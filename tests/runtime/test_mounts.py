import json

import pytest
from support import call, client
from support.projects import mark, patterns, says

from rakuda import Configurator, Identity


def legacy(environ, start_response):
    start_response("200 OK", [("Content-Type", "application/json")])
    body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0)).decode()
    yield json.dumps([environ["SCRIPT_NAME"], environ["PATH_INFO"], body]).encode()


@pytest.mark.parametrize(
    ("prefix", "path", "want"),
    [
        ("/old", "/old", ["/app/old", ""]),
        ("/old", "/old/", ["/app/old", "/"]),
        ("/old/", "/old/a/b/", ["/app/old", "/a/b/"]),
        ("/", "/a", ["/app", "/a"]),
        ("/{rest}/x", "/t/x/a", ["/app/t/x", "/a"]),
        ("/é", "/%C3%A9/%C3%A9", ["/app/\xc3\xa9", "/\xc3\xa9"]),
    ],
)
def test_prefix_moves_to_script_name(prefix, path, want):
    config = Configurator()
    config.mount(prefix, legacy)

    got = client(config, extra_environ={"SCRIPT_NAME": "/app"}).post(f"/app{path}", b"body").json

    assert got == [*want, "body"]


def test_mount_is_two_patterns_and_covers_whole_segments():
    config = Configurator()
    config.mount("/old", legacy, name="old")

    assert patterns(config) == ["* /old", "* /old/{rest...}"]
    assert call(config, "GET", "/older").status == 404
    assert config.make_wsgi_app().url_for("old", rest="a/b") == "/old/a/b"


def test_own_routes_take_over_from_a_mount_one_by_one():
    config = Configurator()
    config.mount("/", legacy)
    config.get("/users/{id}", says("new"))

    assert call(config, "GET", "/users/1").text == "new"
    assert call(config, "DELETE", "/users/1").json == ["", "/users/1", ""]


def guarded_mount():
    config = Configurator()
    config.set_authenticator(lambda credential: Identity(credential))
    config.group("/admin", auth=True, middleware=[mark("admin")]).mount("", legacy)
    config.mount("/", legacy)
    return config


@pytest.mark.parametrize("method", ["GET", "HEAD", "OPTIONS", "PROPFIND"])
def test_mount_is_behind_middleware_and_guards(method):
    got = call(guarded_mount(), method, "/admin/x")

    assert (got.status, got.headers["x-through"]) == (401, "admin")


@pytest.mark.parametrize(
    ("target", "want"), [("/admin%2Fx", 404), ("/%2Fadmin/x", 404), ("/tags/ci%2Fcd", 200)]
)
def test_encoded_slash_does_not_lead_round_a_guard(target, want):
    assert call(guarded_mount(), "GET", target).status == want


def test_max_body_holds_for_a_mount():
    config = Configurator()
    config.mount("/old", legacy, max_body=3)

    assert [call(config, "POST", "/old", body).status for body in (b"abc", b"abcd")] == [200, 413]


def test_crash_in_a_mount_is_a_500_that_passes_the_middleware():
    config = Configurator(middleware=[mark("root")])
    config.mount("/old", lambda environ, start_response: 1 / 0)

    got = client(config).get("/old", status=500)

    assert got.headers["X-Through"] == "root"


def test_override_replaces_a_mount():
    config = Configurator()
    config.mount("/old", lambda environ, start_response: 1 / 0)
    config.mount("/old", legacy, override=True)

    assert [call(config, "GET", path).status for path in ("/old", "/old/x")] == [200, 200]


def test_mounted_app_builds_its_urls_and_is_closed_by_its_maker():
    class Pool: ...

    closed = []

    def pool():
        yield Pool()
        closed.append("pool")

    inner = Configurator()
    inner.add_service(Pool, pool, "app")
    inner.get("/tags/{tag}", lambda request, tag: request.url_for("tag", tag=tag), name="tag")
    outer = Configurator()
    with inner.make_wsgi_app() as mounted:
        outer.mount("/in", mounted)
        with outer.make_wsgi_app() as app:
            assert call(app, "GET", "/in/tags/a%2Fb").text == "/in/tags/a%2Fb"
            assert call(app, "GET", "/in/tags/a/").headers["location"] == "/in/tags/a"
        assert closed == []
    assert closed == ["pool"]
