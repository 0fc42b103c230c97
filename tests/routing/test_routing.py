import pytest
from support import call, client, problem
from support.projects import mark, says

from rakuda import Configurator, Identity

UUID = "123e4567-e89b-12d3-a456-426614174000"


def app_of(*patterns, **options):
    """Each route answers with its pattern and its parameters."""
    config = Configurator()
    for pattern in patterns:
        config.add_route(pattern, echo, **options)
    return config


def echo(request):
    return [request.route.pattern, request.matchdict]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("/u/me", ["GET /u/me", {}]),
        ("/u/007", ["GET /u/{id:int}", {"id": "007"}]),
        (f"/u/{UUID}", ["GET /u/{id:uuid}", {"id": UUID}]),
        ("/u/-1", ["GET /u/{name}", {"name": "-1"}]),
        ("/u/%D9%A1", ["GET /u/{name}", {"name": "١"}]),
        ("/u/me/x/", ["GET /u/{rest...}", {"rest": "me/x/"}]),
        ("/u/", ["GET /u/{rest...}", {"rest": ""}]),
    ],
)
def test_most_specific_route_wins(path, want, order):
    patterns = ["/u/{rest...}", "/u/{name}", "/u/{id:uuid}", "/u/{id:int}", "/u/me"]

    assert client(app_of(*patterns[::order])).get(path).json == want


def test_matching_backs_out_of_a_dead_end_in_path_or_method():
    app = client(app_of("/a/b/c", "/a/{x}/d", "POST /a/b/d"))

    assert app.get("/a/b/d").json == ["GET /a/{x}/d", {"x": "b"}]


def test_named_method_beats_any_and_head_beats_get():
    config = Configurator()
    for method in ("*", "GET", "HEAD"):
        config.add_route(f"{method} /x", says("x"), middleware=[mark(method)])

    got = [call(config, each, "/x").headers["x-through"] for each in ("GET", "HEAD", "PURGE")]

    assert got == ["GET", "HEAD", "*"]


def test_wrong_segment_type_is_404_and_wrong_value_is_422():
    def view(id: int): ...

    config = Configurator()
    config.get("/typed/{id:int}", view)
    config.get("/plain/{id}", view)

    assert [call(config, "GET", path).status for path in ("/typed/x", "/plain/x")] == [404, 422]


@pytest.mark.parametrize(
    ("first", "second", "example"),
    [
        ("/a/{x}", "/{y}/b", "GET /a/b"),
        ("* /a/b", "POST /a/{x}", "POST /a/b"),
        ("GET /a/b", "HEAD /a/{x}", "HEAD /a/b"),
        ("/a/{rest...}", "/{x}/{n:int}", "GET /a/1"),
    ],
)
def test_overlap_is_a_problem_with_an_example(first, second, example):
    assert f"both match {example}, and" in problem(app_of(first, second)).message


@pytest.mark.parametrize("allowing", [0, 1])
def test_accepted_overlap_goes_to_the_leftmost_difference(allowing):
    config = Configurator()
    for at, pattern in enumerate(["GET /{y}/b", "* /a/{x}"]):
        config.add_route(pattern, echo, allow_overlap=at == allowing)

    assert client(config).get("/a/b").json[0] == "* /a/{x}"


def test_allow_overlap_does_not_accept_the_same_requests():
    assert "same requests" in problem(app_of("/{a}", "/{b}", allow_overlap=True)).message


def test_405_and_options_allow_the_methods_of_every_matching_pattern():
    app = client(app_of("GET /u/me", "DELETE /u/{id}", "PUT /u/{id:int}", "POST /{rest...}"))

    refused, options = app.patch("/u/me", status=405), app.options("/u/me", status=204)

    assert (
        refused.headers["Allow"] == options.headers["Allow"] == "DELETE, GET, HEAD, OPTIONS, POST"
    )
    assert refused.json["code"] == "method_not_allowed"


def test_options_route_answers_for_itself():
    assert client(app_of("GET /x", "OPTIONS /x")).options("/x").json[0] == "OPTIONS /x"


@pytest.mark.parametrize("path", ["/x", "/missing", "/x/"])
def test_head_has_the_headers_of_get_and_no_body(path):
    config = app_of("/x")

    got, want = call(config, "HEAD", path), call(config, "GET", path)

    assert (got.status, got.headerlist, got.body) == (want.status, want.headerlist, b"")


def test_404_is_a_problem_document():
    got = client(app_of("/x")).get("/y", status=404)

    assert got.content_type == "application/problem+json"
    assert got.json == {"title": "Not Found", "status": 404, "code": "not_found"}


def test_405_comes_before_a_redirect():
    assert call(app_of("POST /x", "GET /x/"), "GET", "/x").status == 405


@pytest.mark.parametrize(
    ("target", "want"),
    [
        ("/a/b/", "/a/b"),
        ("/dir", "/dir/"),
        ("/files", "/files/"),
        ("/a//b?q=%C3%A9&r=/", "/a/b?q=%C3%A9&r=/"),
        ("//a/b", "/a/b"),
        ("/a/./b", "/a/b"),
        ("/../x/../a/b", "/a/b"),
        ("/x/%2E%2E/a/b", "/a/b"),
        ("/dir/x/..", "/dir/"),
        ("/files//a%2Fb", "/files/a%2Fb"),
        ("/caf%C3%A9/", "/caf%C3%A9"),
        ("/a//c", None),
        ("/dir/x", None),
        ("/files/a%2F..%2Fb", None),
        ("*", None),
    ],
)
def test_unclean_path_is_redirected_only_to_a_route(target, want):
    got = call(app_of("/a/b", "/dir/{$}", "/files/{rest...}", "/café"), "GET", target)

    assert (got.status, got.headers.get("location")) == (308 if want else 404, want)


@pytest.mark.parametrize("target", ["//a.test/", "/\\a.test/", "/./%2Fa.test", "/%09/a.test//"])
@pytest.mark.parametrize("script_name", ["", "/", "//a.test", "/\\a.test"])
def test_redirect_never_leaves_the_host(target, script_name):
    got = call(app_of("/{x}", "/{x}/{y}"), "GET", target, SCRIPT_NAME=script_name)

    assert got.status == 308
    assert got.headers["location"][0] == "/"
    assert got.headers["location"][1] not in "/\\\t"


@pytest.mark.parametrize(("path", "want"), [("/x/", "/my%20app/x"), ("", "/my%20app/")])
def test_redirect_keeps_script_name(path, want):
    got = call(app_of("/x", "/"), "GET", f"/my%20app{path}", SCRIPT_NAME="/my app", PATH_INFO=path)

    assert got.headers["location"] == want


@pytest.mark.parametrize(
    ("target", "extra", "want"),
    [
        ("/tags/ci%2Fcd", {}, {"tag": "ci/cd"}),
        ("/tags/ci%2fcd", {}, {"tag": "ci/cd"}),
        ("/tags/ci%252Fcd", {}, {"tag": "ci%2Fcd"}),
        ("/tags/ci%2Fcd", {"REQUEST_URI": "", "RAW_URI": "/tags/ci%2Fcd"}, {"tag": "ci/cd"}),
        ("/tags/ci%2Fcd", {"REQUEST_URI": "http://a.test/tags/ci%2Fcd"}, {"tag": "ci/cd"}),
        ("/tags/a%2Fb", {"REQUEST_URI": "/app/tags/a%2Fb", "SCRIPT_NAME": "/app"}, {"tag": "a/b"}),
        ("/tags/a%2Fb", {"SCRIPT_NAME": "/app"}, {"tag": "a/b"}),
        ("/tags/ci%2Fcd", {"REQUEST_URI": ""}, {"a": "ci", "b": "cd"}),
        ("/tags/ci/cd", {"REQUEST_URI": "/rewritten/x%2Fy"}, {"a": "ci", "b": "cd"}),
        ("/tags/ci/cd?next=%2F", {}, {"a": "ci", "b": "cd"}),
    ],
)
def test_path_is_split_first_where_the_raw_target_agrees(target, extra, want):
    assert call(app_of("/tags/{tag}", "/tags/{a}/{b}"), "GET", target, **extra).json[1] == want


@pytest.mark.parametrize("target", ["/x/%FF", "/missing/%FF/x", "/x/%FF%2F", "/x/a?q=%FF"])
def test_path_or_query_that_is_not_utf8_is_400(target):
    assert call(app_of("/x/{name}"), "GET", target).status == 400


def test_very_long_path_is_a_plain_miss():
    assert call(app_of("/{a}/{b}"), "GET", "/a" * 50_000).status == 404


PREFLIGHT = {"Origin": "https://a.test", "Access-Control-Request-Method": "PUT"}


def guarded(*patterns):
    config = Configurator(middleware=[mark("root")])
    config.set_authenticator(lambda credential: Identity(credential))
    for pattern in patterns:
        config.add_route(pattern, echo, auth=True, middleware=[mark(pattern.split()[0])])
    return config


def test_preflight_passes_the_middleware_of_its_route_but_not_the_guard():
    got = call(guarded("PUT /x", "GET /x"), "OPTIONS", "/x", headers=PREFLIGHT)

    assert (got.status, got.headers["x-through"]) == (204, "root PUT")


@pytest.mark.parametrize(
    ("patterns", "want"), [(["* /x"], "root *"), (["PUT /x", "OPTIONS /x"], "root PUT OPTIONS")]
)
def test_preflight_reaches_a_view_only_through_its_guard(patterns, want):
    got = call(guarded(*patterns), "OPTIONS", "/x", headers=PREFLIGHT)

    assert (got.status, got.headers["x-through"]) == (401, want)
