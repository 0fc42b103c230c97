import pytest
from support import call
from support.middleware import app_with, client_with, hello, only_problem
from webtest import TestApp

from rakuda import Configurator, Response
from rakuda.middleware import SecurityHeaders
from rakuda.responses import stream, text

CSP = "Content-Security-Policy"
DEFAULTS = {
    CSP: "default-src 'self'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "object-src 'none'; base-uri 'none'; form-action 'self'",
    "Strict-Transport-Security": "max-age=31536000",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "strict-origin-when-cross-origin",
}


def added(response):
    fields = [
        each for each in response.headerlist if each[0] not in ("Content-Type", "Content-Length")
    ]
    assert len(fields) == len(dict(fields))
    return dict(fields)


def nonce(request):
    assert request.csp_nonce == request.csp_nonce
    return request.csp_nonce


def late_nonce(request):
    return stream((request.csp_nonce for _ in "."), content_type="text/html")


@pytest.mark.parametrize("path", ["/", "/crash", "/none"])
def test_defaults_are_on_answers_and_errors(path):
    response = client_with(SecurityHeaders()).get("https://shop.example" + path, status="*")
    assert added(response) == DEFAULTS


def test_hsts_is_not_sent_over_plain_http():
    assert "Strict-Transport-Security" not in client_with(SecurityHeaders()).get("/").headers


@pytest.mark.parametrize("view", [nonce, late_nonce])
def test_policy_holds_the_nonce_which_is_new_each_time(view):
    client = client_with(SecurityHeaders(), routes={"GET /": view})
    first, second = client.get("/"), client.get("/")
    assert first.text != second.text
    assert len(first.text) >= 22
    assert f"script-src 'self' 'nonce-{first.text}';" in first.headers[CSP]


def test_304_leaves_the_cached_page_the_policy_with_its_nonce():
    client = client_with(SecurityHeaders(), routes={"GET /": lambda: Response(status=304)})
    assert CSP not in client.get("/").headers


def test_header_of_the_view_wins():
    own = {"content-security-policy": "default-src *", "x-frame-options": "SAMEORIGIN"}
    client = client_with(SecurityHeaders(), routes={"GET /": lambda: text("", headers=own)})
    headers = client.get("/").headers
    got = headers.getall(CSP), headers.getall("X-Frame-Options"), headers["X-Content-Type-Options"]
    assert got == (["default-src *"], ["SAMEORIGIN"], "nosniff")


def test_options_change_add_and_leave_out_headers():
    middleware = SecurityHeaders(
        csp="default-src 'none';\n    script-src {nonce}",
        csp_report_only=True,
        hsts=None,
        frame_options=None,
        referrer_policy="no-referrer",
        extra={"Permissions-Policy": "camera=()"},
    )
    want = {
        f"{CSP}-Report-Only": "default-src 'none'; script-src",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Permissions-Policy": "camera=()",
    }
    assert added(client_with(middleware).get("https://shop.example/")) == want


def test_second_try_by_an_outer_middleware_gets_the_headers_too():
    def retry(request, call_next):
        call_next(request)
        return call_next(request)

    assert added(client_with(retry, SecurityHeaders()).get("https://shop.example/")) == DEFAULTS


def test_innermost_replaces_the_outer_one():
    config = Configurator()
    config.use(SecurityHeaders())
    config.get("/", hello)
    inner = SecurityHeaders(csp="script-src {nonce}", frame_options=None)
    config.get("/widget", nonce, middleware=[inner])
    client = TestApp(config.make_wsgi_app())
    response = client.get("/widget")
    assert added(response)[CSP] == f"script-src 'nonce-{response.text}'"
    assert "X-Frame-Options" not in response.headers
    assert client.get("/").headers["X-Frame-Options"] == "DENY"


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"csp": "default-src self"}, "write 'self'"),
        ({"csp": "scripts-src 'self'"}, 'did you mean "script-src"'),
        ({"csp": "default-src 'self' img-src *"}, 'put ";" before img-src'),
        ({"csp": "img-src a.example; img-src b.example"}, "img-src twice"),
        ({"csp": "script-src 'nonce-{nonce}'"}, "write just {nonce}"),
        ({"csp": {"default-src": "'self'"}}, "pass the header's value"),
        ({"hsts": True}, "hsts is True"),
        ({"hsts": "31536000"}, "max-age="),
        ({"frame_options": "ALLOW-FROM x"}, '"DENY", "SAMEORIGIN"'),
        ({"referrer_policy": "no-referer"}, 'did you mean "no-referrer"'),
        ({"extra": {"A B": "c"}}, "not a valid name"),
        ({"extra": ["A"]}, "pass a dict"),
    ],
)
def test_wrong_option_is_a_problem(options, want):
    assert want in only_problem(SecurityHeaders(**options))


def test_nonce_that_switches_unsafe_inline_off_is_sent_even_if_unused():
    app = app_with(SecurityHeaders(csp="script-src 'unsafe-inline' {nonce}"))
    assert "'nonce-" in call(app).headers["content-security-policy"]


@pytest.mark.parametrize("outer", [None, "max-age=60; includeSubDomains"])
def test_one_page_cannot_change_hsts_for_the_whole_host(outer):
    got = only_problem(SecurityHeaders(hsts=outer), SecurityHeaders(frame_options=None))
    assert f"pass hsts={outer!r} here too" in got


@pytest.mark.parametrize(
    ("extra", "want"),
    [
        ({"content-security-policy": "sandbox"}, "pass csp=None"),
        ({"Strict-Transport-Security": "max-age=1"}, "pass hsts=None"),
        ({"Content-Security-Policy-Report-Only": "script-src {nonce}"}, "in csp= only"),
    ],
)
def test_extra_that_would_not_do_what_it_says_is_a_problem(extra, want):
    assert want in only_problem(SecurityHeaders(extra=extra))
