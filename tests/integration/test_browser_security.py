"""What Chromium does with the security middleware.

The site is served as 127.0.0.1, and the other pages as localhost, which is another site.
"""

import json
from html import escape
from types import SimpleNamespace

import pytest
from support.middleware import SECRET
from support.servers import running

from rakuda import Configurator
from rakuda.middleware import CORS, CSRF, Gzip, SecurityHeaders, Sessions
from rakuda.responses import html, text

FETCH = """async ([url, options]) => {
    try {
        const response = await fetch(url, options);
        return [response.status, response.headers.get("X-Total"), response.headers.get("X-Hidden")];
    } catch (error) {
        return error.name;
    }
}"""
PUT = {
    "method": "PUT",
    "headers": {"Authorization": "Bearer a", "Content-Type": "application/json"},
}


def form_to(action, token):
    return (
        f'<form method="post" action="{escape(action)}">'
        f'<input type="hidden" name="csrf_token" value="{escape(token)}">'
        "<button>Pay</button></form>"
    )


@pytest.fixture(scope="module")
def elsewhere():
    """Serves the page in its query, as a friend's origin and as a stranger's."""

    def show(content: str = ""):
        return html(f"<!doctype html>{content}")

    config = Configurator()
    config.get("/", show)
    with running(config) as server:
        port = server.url.rpartition(":")[2]
        yield SimpleNamespace(
            friend=f"http://localhost:{port}",
            stranger=f"http://stranger.localhost:{port}",
            neighbour=server.url,  # the same site as ours, so it shares our cookies
        )


@pytest.fixture
def site(elsewhere):
    done = []

    def item(request):
        done.append(request.method)
        return text("item", headers={"X-Total": "1", "X-Hidden": "2"})

    def crash():
        raise ZeroDivisionError

    def form(request):
        request.session["user"] = "ada"
        script = "<script {}>document.title += '{}'</script>"
        return html(
            script.format(f'nonce="{request.csp_nonce}"', "ours")
            + script.format("", "injected")
            + form_to("/pay", request.csrf_token)
            + " " * 1000
        )

    def pay(request):
        done.append(f"paid by {request.session.get('user')}")
        return "paid"

    config = Configurator()
    config.use(Gzip(), SecurityHeaders())
    with config.group("/api") as api:
        api.use(CORS(origins=[elsewhere.friend], expose_headers=["X-Total"], credentials=True))
        api.add_route("/item", item, method=["GET", "PUT"])
        api.get("/crash", crash)
    config.get("/public", item, name="public", middleware=[CORS(origins=["*"])])
    with config.group() as pages:
        pages.use(Sessions(SECRET), CSRF(SECRET))
        pages.get("/form", form)
        pages.post("/pay", pay)
    with running(config) as server:
        yield SimpleNamespace(url=server.url, done=done)


def submit(page):
    with page.expect_navigation() as navigation:
        page.click("button")
    return navigation.value


@pytest.mark.parametrize("options", [{}, PUT, {**PUT, "credentials": "include"}])
def test_allowed_origin_reads_the_answer_and_only_the_exposed_headers(
    page, site, elsewhere, options
):
    page.goto(elsewhere.friend)
    assert page.evaluate(FETCH, [site.url + "/api/item", options]) == [200, "1", None]


def test_allowed_origin_reads_errors(page, site, elsewhere):
    page.goto(elsewhere.friend)
    assert page.evaluate(FETCH, [site.url + "/api/crash", {}])[0] == 500
    assert page.evaluate(FETCH, [site.url + "/api/none", PUT])[0] == 404


def test_other_origin_reads_nothing_and_its_put_is_never_sent(page, site, elsewhere):
    page.goto(elsewhere.stranger)
    got = [page.evaluate(FETCH, [site.url + "/api/item", options]) for options in ({}, PUT)]
    assert (got, site.done) == (["TypeError", "TypeError"], ["GET"])


def test_header_that_is_not_allowed_is_never_sent(page, site, elsewhere):
    page.goto(elsewhere.friend)
    got = page.evaluate(FETCH, [site.url + "/api/item", {"headers": {"X-Other": "1"}}])
    assert (got, site.done) == ("TypeError", [])


def test_wildcard_serves_any_origin_but_never_with_cookies(page, site, elsewhere):
    page.goto(elsewhere.stranger)
    assert page.evaluate(FETCH, [site.url + "/public", {}])[0] == 200
    assert page.evaluate(FETCH, [site.url + "/public", {"credentials": "include"}]) == "TypeError"


def test_own_form_is_accepted_with_its_session(page, site):
    page.goto(site.url + "/form")
    assert (submit(page).status, site.done) == (200, ["paid by ada"])


@pytest.mark.parametrize("origin", ["stranger", "neighbour"])
def test_forged_form_is_refused_even_with_a_stolen_token(page, site, elsewhere, origin):
    page.goto(site.url + "/form")
    forgery = form_to(site.url + "/pay", page.input_value("[name=csrf_token]"))
    page.goto(getattr(elsewhere, origin))
    page.set_content(forgery)
    response = submit(page)
    got = response.status, json.loads(response.text())["code"], site.done
    assert got == (403, "csrf_cross_origin", [])


def test_only_the_script_with_the_nonce_runs_and_it_sees_no_cookie(page, site):
    page.goto(site.url + "/form")
    assert (page.title(), page.evaluate("document.cookie")) == ("ours", "")
    assert {cookie["name"] for cookie in page.context.cookies()} == {"session", "csrf"}


def test_page_cannot_be_framed(page, site, elsewhere):
    page.goto(elsewhere.neighbour)
    frames = [elsewhere.neighbour + "/?content=<button>", site.url + "/form"]
    page.set_content("".join(f'<iframe src="{escape(url)}"></iframe>' for url in frames))
    assert [frame.locator("button").count() for frame in page.frames[1:]] == [1, 0]
