import pytest
from hypothesis import given
from support import call
from support.middleware import (
    app_with,
    client_with,
    header_values,
    hello,
    only_problem,
    quick,
)
from webtest import TestApp

from rakuda import Configurator
from rakuda.errors import Unauthorized
from rakuda.middleware import CORS
from rakuda.responses import text

SITE = "https://app.example.com"


def cors_headers(response):
    prefix = "Access-Control-"
    return {k.removeprefix(prefix): v for k, v in response.headerlist if k.startswith(prefix)}


def preflight(client, path="/", method="PUT", headers=None, origin=SITE):
    fields = {"Origin": origin, "Access-Control-Request-Method": method}
    if headers is not None:
        fields["Access-Control-Request-Headers"] = headers
    return client.options(path, headers=fields, status="*")


def client(**options):
    return client_with(CORS(**{"origins": [SITE], **options}), routes={"PUT /": hello})


def test_allowed_origin_is_named_in_the_answer():
    response = client(credentials=True, expose_headers=["ETag", "X-Total"]).get(
        "/", headers={"Origin": SITE}
    )
    want = {"Allow-Origin": SITE, "Allow-Credentials": "true", "Expose-Headers": "ETag, X-Total"}
    assert cors_headers(response) == want


@pytest.mark.parametrize("headers", [{}, {"Origin": SITE}, {"Origin": "https://other.example"}])
def test_every_answer_varies_by_origin(headers):
    assert client().get("/", headers=headers).headers["Vary"] == "Origin"


@pytest.mark.parametrize(
    ("own", "want"), [("Accept", "Accept, Origin"), ("origin", "origin"), ("*", "*")]
)
def test_vary_of_the_view_is_extended(own, want):
    routes = {"GET /": lambda: text("", headers={"Vary": own})}
    got = client_with(CORS(origins=[SITE]), routes=routes).get("/").headers.getall("Vary")
    assert got == [want]


@pytest.mark.parametrize(
    ("origin", "want"),
    [
        ("https://a.example.com", True),
        ("https://a.b.example.com", True),
        ("http://localhost:3000", True),
        ("https://shop.example", True),
        ("capacitor://localhost", True),
        ("https://example.com", False),
        ("http://a.example.com", False),
        ("https://a.example.com:8443", False),
        ("https://aexample.com", False),
        ("https://a.example.com.other.example", False),
        ("https://other.example/.example.com", False),
        ("https://a.exampleXcom", False),
        ("http://localhost:30000", False),
        ("null", False),
        ("", False),
    ],
)
def test_origins_match_by_scheme_whole_labels_and_port(origin, want):
    origins = [
        "https://*.example.com",
        "http://localhost:3000",
        "HTTPS://Shop.example:443",
        "capacitor://localhost",
    ]
    got = "Allow-Origin" in cors_headers(
        client(origins=origins).get("/", headers={"Origin": origin})
    )
    assert got == want


def test_wildcard_is_sent_on_every_answer_so_that_caches_need_no_vary():
    response = client(origins=["*"]).get("/")
    assert cors_headers(response) == {"Allow-Origin": "*"}
    assert "Vary" not in response.headers


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [("GET", "/crash", 500), ("GET", "/none", 404), ("DELETE", "/", 405), ("GET", "/crash/", 308)],
)
def test_errors_and_redirects_can_be_read_too(method, path, status):
    response = client().request(path, method=method, headers={"Origin": SITE}, status=status)
    assert cors_headers(response) == {"Allow-Origin": SITE}


def test_preflight_grants_just_what_was_asked_for():
    response = preflight(client(credentials=True, max_age=60), headers="Content-Type,authorization")
    want = {
        "Allow-Origin": SITE,
        "Allow-Methods": "PUT",
        "Allow-Headers": "content-type, authorization",
        "Allow-Credentials": "true",
        "Max-Age": "60",
    }
    assert (response.status_code, cors_headers(response)) == (204, want)
    assert response.headers["Vary"].startswith("Origin, Access-Control-Request-Method")


def test_any_header_includes_authorization():
    response = preflight(client(origins=["*"], headers=["*"]), headers="authorization,x-a")
    assert cors_headers(response)["Allow-Headers"] == "authorization, x-a"


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"origin": "https://other.example"}, "origin"),
        ({"method": "DELETE"}, "method"),
        ({"method": "put"}, "method"),
        ({"headers": "x-secret"}, "x-secret"),
        ({"headers": "a b"}, "malformed"),
    ],
)
def test_refused_preflight_says_why(asked, cause):
    response = preflight(client(methods=["put"]), **asked)
    assert (response.status_code, response.json["code"]) == (403, "cors_refused")
    assert cause in response.json["detail"]
    assert cors_headers(response) == {}
    assert "Origin" in response.headers["Vary"]


def test_preflight_to_a_missing_path_passes_so_that_the_script_sees_the_404():
    assert preflight(client(), "/none").status_code == 204


def test_preflight_needs_no_credentials_even_for_a_route_that_takes_options():
    def guard(request, call_next):
        raise Unauthorized()

    client = client_with(CORS(origins=[SITE]), guard, routes={"* /any": hello})
    assert preflight(client, "/any").status_code == 204
    client.options("/any", headers={"Origin": SITE}, status=401)


def test_preflight_gets_the_policy_of_the_route_that_it_asks_about():
    config = Configurator()
    config.get("/item", hello, middleware=[CORS(origins=["*"])])
    config.put("/item", hello, middleware=[CORS(origins=["https://admin.example"])])
    config.delete("/item", hello)
    client = TestApp(config.make_wsgi_app())
    got = [
        cors_headers(preflight(client, "/item", method)).get("Allow-Methods")
        for method in ("GET", "PUT", "DELETE")
    ]
    assert got == ["GET", None, None]


def test_allow_origin_of_the_view_is_not_doubled():
    routes = {"GET /": lambda: text("", headers={"Access-Control-Allow-Origin": "*"})}
    response = client_with(CORS(origins=[SITE]), routes=routes).get("/", headers={"Origin": SITE})
    assert response.headers.getall("Access-Control-Allow-Origin") == ["*"]


@quick
@given(header_values, header_values)
def test_no_preflight_is_a_server_error(method, names):
    headers = {
        "Origin": SITE,
        "Access-Control-Request-Method": method,
        "Access-Control-Request-Headers": names,
    }
    app = app_with(CORS(origins=[SITE], headers=["*"]))
    assert call(app, "OPTIONS", headers=headers).status in (204, 403)


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"origins": ["*"], "credentials": True}, "any site act as your visitors"),
        ({"origins": ["*", SITE]}, "beside other entries"),
        ({"origins": SITE}, "pass a list"),
        ({"origins": []}, "origins is empty"),
        ({"origins": None}, "origins is None"),
        ({"origins": [None]}, "origins holds None"),
        ({"origins": [SITE + "/"]}, f'write "{SITE}"'),
        ({"origins": ["localhost:3000"]}, "add the scheme"),
        ({"origins": ["null"]}, "sandboxed"),
        ({"origins": ["https://*.com"]}, "top-level domain"),
        ({"origins": ["https://*example.com"]}, "not an origin"),
        ({"origins": ["https://bücher.example"]}, "xn--"),
        ({"methods": ["GET, PUT"]}, "not a valid name for methods"),
        ({"methods": []}, "methods is empty"),
        ({"credentials": "false"}, "True or False"),
        ({"credentials": True, "expose_headers": ["*"]}, "list the headers"),
        ({"max_age": -1}, "max_age is -1"),
    ],
)
def test_wrong_option_is_a_problem(options, want):
    assert want in only_problem(CORS(**{"origins": [SITE], **options}))


def test_two_policies_for_one_route_are_a_problem():
    assert "CORS twice" in only_problem(CORS(origins=[SITE]), CORS(origins=["*"]))


@pytest.mark.parametrize("origins", [[SITE], ["*"]])
def test_methods_holds_for_post_too(origins):
    app = app_with(CORS(origins=origins, methods=["GET"]), routes={"POST /": lambda: "done"})
    asks = {"Origin": SITE, "Access-Control-Request-Method": "POST"}
    assert call(app, "OPTIONS", headers=asks).status == 403
    got = {
        method: "access-control-allow-origin" in call(app, method, headers={"Origin": SITE}).headers
        for method in ("GET", "HEAD", "POST")
    }
    assert got == {"GET": True, "HEAD": True, "POST": False}


def test_preflight_is_never_granted_the_wildcard_method():
    asks = {"Origin": SITE, "Access-Control-Request-Method": "*"}
    assert call(app_with(CORS(origins=[SITE])), "OPTIONS", headers=asks).status == 403
