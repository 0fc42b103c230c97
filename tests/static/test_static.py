import os
import runpy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.servers import fetch, running
from webtest import TestApp

from rakuda import ConfigurationError, Configurator, Identity, responses

BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8", "Sec-Fetch-Mode": "navigate"}


@pytest.fixture
def public(tmp_path):
    files = {
        "public/index.html": "home",
        "public/app.js": "script",
        "public/é 100%.txt": "odd name",
        "public/docs/index.html": "docs",
        "public/bare/a.txt": "a",
        "public/.well-known/security.txt": "contact",
        "public/.well-known/.hidden": "SECRET",
        "public/.env": "SECRET",
        "public/.git/config": "SECRET",
        "public-too/index.html": "SECRET",
        "secret.txt": "SECRET",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    public = tmp_path / "public"
    (public / "out.txt").symlink_to(tmp_path / "secret.txt")
    (public / "sibling").symlink_to(tmp_path / "public-too")
    (public / "env.txt").symlink_to(".env")
    (public / "loop").symlink_to("loop")
    (public / "alias.js").symlink_to("app.js")
    os.mkfifo(public / "pipe")
    return public


def config_for(directory, prefix="/static", **options):
    config = Configurator()
    config.add_static(prefix, directory, **options)
    return config


def client_for(directory, prefix="/static", **options):
    return TestApp(config_for(directory, prefix, **options).make_wsgi_app())


@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("app.js", "script"),
        ("alias.js", "script"),
        ("%C3%A9%20100%25.txt", "odd name"),
        ("bare/a.txt", "a"),
        ("", "home"),
        ("docs/", "docs"),
        (".well-known/security.txt", "contact"),
    ],
)
def test_files_of_the_folder_are_served(public, path, want):
    assert client_for(public).get(f"/static/{path}").text == want


def test_nothing_outside_and_no_dot_file_is_served_by_a_real_server(public):
    paths = [
        *(".env", "%2eenv", ".git/config", ".well-known/.hidden", ".well-known/../.env"),
        *("../secret.txt", "%2e%2e/secret.txt", "..%2fsecret.txt", "..%5csecret.txt"),
        *("%252e%252e/secret.txt", "../public-too/", "%2e%2e/public-too/", f"{public}/.env"),
        *("out.txt", "sibling/", "sibling/index.html", "env.txt", "loop", "pipe", "bare/"),
        *("app.js%00", "app.js/x", "x" * 5000, f"%2f{public.parent}/secret.txt"),
    ]
    with running(config_for(public)) as server:
        got = {path: fetch(f"{server.url}/static/{path}").status for path in paths}
    assert got == dict.fromkeys(paths, 404)


def test_no_path_gets_a_secret_or_a_500(public):
    client = client_for(public, fallback="index.html")
    words = ["..", ".", "", "%2e%2e", "%2f", "%5c", "%00", "%ff", ".env", ".git", "config", "docs"]
    words += ["sibling", "public", "public-too", "secret.txt", "index.html", ".well-known"]

    @settings(max_examples=300)
    @given(st.lists(st.sampled_from(words), max_size=5), st.sampled_from([{}, BROWSER]))
    def check(parts, headers):
        got = client.get("/static/" + "/".join(parts), headers=headers, status="*")
        assert got.status_code in (200, 308, 400, 404)
        assert b"SECRET" not in got.body

    check()


def test_folder_that_is_a_link_follows_a_new_release(public):
    current = public.parent / "current"
    current.symlink_to(public)
    client = client_for(current)
    assert client.get("/static/alias.js").text == "script"
    current.unlink()
    current.symlink_to(public / "docs")
    assert client.get("/static/").text == "docs"


@pytest.mark.parametrize("options", [{}, {"fallback": "index.html"}])
@pytest.mark.parametrize("path", ["/static", "/static/docs"])
def test_folder_with_an_index_gains_its_slash(public, path, options):
    got = client_for(public, **options).get(path, headers=BROWSER, status=308).location
    assert got == path + "/"


def test_index_can_be_renamed_or_turned_off(public):
    assert client_for(public, index="a.txt").get("/static/bare/").text == "a"
    assert client_for(public, index=None).get("/static/", status="*").status_code == 404


@pytest.mark.parametrize("options", [{}, {"fallback": "index.html"}])
@pytest.mark.parametrize("method", ["GET", "HEAD", "POST", "DELETE", "OPTIONS"])
@pytest.mark.parametrize("path", ["/missing", "/orders", "/orders/", "/bare/", "/.env"])
def test_without_a_file_the_app_answers_as_without_the_folder(public, method, path, options):
    def answer(config):
        config.post("/orders", lambda: "ordered")
        response = TestApp(config.make_wsgi_app()).request(path, method=method, status="*")
        return response.status, response.headerlist, response.body

    got = answer(config_for(public, "/", **options))
    want = answer(Configurator())
    assert got == want


def test_file_takes_only_get_and_head(public):
    got = client_for(public).post("/static/app.js", status=405).headers["Allow"]
    assert got == "GET, HEAD, OPTIONS"


def test_route_beats_a_file_of_the_same_path(public):
    config = config_for(public, "/")
    config.get("/app.js", lambda: "view")
    assert TestApp(config.make_wsgi_app()).get("/app.js").text == "view"


@pytest.mark.parametrize(
    ("method", "headers", "want"),
    [
        ("GET", BROWSER, 200),
        ("HEAD", BROWSER, 200),
        ("GET", {"Accept": "application/xml, TEXT/HTML; q=0.9"}, 200),
        ("GET", {"Accept": "text/html;q=0.0"}, 404),
        ("GET", {"Accept": "*/*"}, 404),
        ("GET", {"Accept": "application/json"}, 404),
        ("GET", {"Accept": "text/html", "Sec-Fetch-Mode": "cors"}, 404),
        ("GET", {}, 404),
        ("POST", BROWSER, 404),
    ],
)
def test_fallback_answers_only_navigations(public, method, headers, want):
    client = client_for(public, "/", fallback="index.html")
    got = client.request("/users/ann.lee", method=method, headers=headers, status="*")
    assert got.status_code == want


def test_entry_pages_are_never_cached_like_the_assets(public):
    client = client_for(public, "/", fallback="index.html", max_age=600, immutable=True)
    paths = ["/app.js", "/", "/index.html", "/docs/", "/users/1"]
    got = [client.get(path, headers=BROWSER).headers["Cache-Control"] for path in paths]
    want = ["max-age=600, immutable", "no-cache", "no-cache", "no-cache", "no-cache"]
    assert got == want
    fallback = client.get("/users/1", headers=BROWSER)
    assert (fallback.text, fallback.headers["Vary"]) == ("home", "Accept, Sec-Fetch-Mode")


def test_static_files_take_conditions_and_ranges(public):
    client = client_for(public)
    part = client.get("/static/app.js", headers={"Range": "bytes=0-2"}, status=206)
    assert part.text == "scr"
    client.get("/static/app.js", headers={"If-None-Match": part.headers["ETag"]}, status=304)


def test_guard_answers_before_it_is_known_whether_a_file_exists(public):
    config = config_for(public, auth=True, max_age=60)
    config.set_authenticator(lambda credential: Identity(credential))
    client = TestApp(config.make_wsgi_app())
    token = {"Authorization": "Bearer ann"}
    got = [
        client.get(f"/static/{name}", headers=headers, status="*").status_code
        for headers in ({}, token)
        for name in ("app.js", "missing")
    ]
    assert got == [401, 401, 200, 404]
    caching = client.get("/static/app.js", headers=token).headers["Cache-Control"]
    assert caching == "private, max-age=60"


def test_subfolder_of_a_guarded_folder_gains_its_slash_only_for_those_who_may_know(public):
    config = config_for(public, auth=True)
    config.set_authenticator(lambda credential: Identity(credential))
    client = TestApp(config.make_wsgi_app(), extra_environ={"SCRIPT_NAME": "/app"})
    client.get("/app/static/docs", status=401)
    got = client.get("/app/static/docs?a=1", headers={"Authorization": "Bearer ann"}, status=308)
    assert got.location == "/app/static/docs/?a=1"


def test_encoded_slash_does_not_slip_past_a_guarded_subfolder(public):
    config = config_for(public)
    config.set_authenticator(lambda credential: Identity(credential))
    config.add_static("/static/bare", public / "bare", name="bare", auth=True)
    with running(config) as server:
        got = [fetch(f"{server.url}/static/bare{slash}a.txt").status for slash in ("/", "%2F")]
    assert got == [401, 404]


def test_folder_runs_under_its_group_and_has_a_url(public):
    def mark(request, call_next):
        response = call_next(request)
        response.headers["X-Group"] = "site"
        return response

    config = Configurator()
    config.group("/site", middleware=[mark]).add_static("/assets", public, name="assets")
    config.get(
        "/", lambda request: responses.redirect(request.url_for("assets", path="bare/a.txt"))
    )
    got = TestApp(config.make_wsgi_app()).get("/").follow()
    assert (got.request.path, got.headers["X-Group"]) == ("/site/assets/bare/a.txt", "site")


def test_relative_folder_starts_at_the_declaring_file(public):
    source = public.parent / "site.py"
    source.write_text(
        "import rakuda\nconfig = rakuda.Configurator()\nconfig.add_static('/', 'public')"
    )
    config = runpy.run_path(str(source))["config"]
    assert TestApp(config.make_wsgi_app()).get("/app.js").text == "script"


@pytest.mark.parametrize(
    ("directory", "options", "want"),
    [
        ("{}/doc", {}, 'did you mean "docs"?'),
        ("{}/app.js", {}, "is a file"),
        ("", {}, "must be a path"),
        (None, {}, "must be a path"),
        ("{}", {"max_age": -1}, "max_age must be"),
        ("{}", {"max_age": True}, "max_age must be"),
        ("{}", {"immutable": True}, "without a max_age"),
        ("{}", {"max_age": 1, "immutable": "yes"}, "True or False"),
        ("{}", {"index": "../secret.txt"}, "index must be"),
        ("{}", {"index": True}, "index must be"),
        ("{}", {"fallback": "missing.html"}, "is not a file"),
        ("{}", {"fallback": "../secret.txt"}, "is not a file"),
        ("{}", {"fallback": True}, "is not a file"),
        ("{}", {"maxage": 1}, 'did you mean "max_age"?'),
    ],
)
def test_bad_folder_or_option_is_one_problem(public, directory, options, want):
    config = config_for(directory and directory.format(public), **options)
    with pytest.raises(ConfigurationError) as caught:
        config.commit()
    (problem,) = caught.value.problems
    assert want in str(problem)
    assert problem.locations[0].file == __file__
