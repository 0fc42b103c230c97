from typing import Annotated

import pytest
from hypothesis import given
from support import call
from support.middleware import SECRET, app_with, header_values, hello, only_problem, quick
from webtest import TestApp

from rakuda import Configurator, Form, Upload
from rakuda.errors import Forbidden
from rakuda.middleware import CSRF, Sessions
from rakuda.responses import stream, text

# Browsers hold these in cookies and open pages, so every later release must still accept them.
COOKIE = "v1." + "c" * 43
TOKEN = "v1." + "s" * 22 + ".0ggxLqPXDszCQLyuyd5JF4UYT03u5YOYVtzKwmmMLZ4"
VALID = {"Cookie": f"csrf={COOKIE}", "X-CSRF-Token": TOKEN}


def form(request):
    return request.csrf_token


def sign(name: Annotated[str, Form()]):
    return name


def upload(file: Upload):
    return file.size


def late_form(request):
    return stream((request.csrf_token for _ in "."), content_type="text/html")


async def never(request):
    return False


def app(secret=SECRET, **options):
    routes = {
        "GET /form": form,
        "GET /late": late_form,
        "POST /sign": sign,
        "POST /upload": upload,
        "* /any": hello,
    }
    return app_with(CSRF(secret, **options), routes=routes)


def outcome(headers, url="/any", method="POST", **options):
    response = TestApp(app(**options)).request(url, method=method, headers=headers, status="*")
    return "ok" if response.status_code == 200 else response.json["code"]


@pytest.fixture
def client():
    return TestApp(app())


def test_token_in_a_form_passes_and_the_view_still_gets_its_fields(client):
    token = client.get("/form").text
    assert client.post("/sign", {"csrf_token": token, "name": "Ada"}).text == "Ada"


@pytest.mark.parametrize("size", [10, 300_000])
def test_token_in_a_multipart_form_passes(client, size):
    fields, files = {"csrf_token": client.get("/form").text}, [("file", "a.bin", b"x" * size)]
    assert client.post("/upload", fields, upload_files=files).json == size


def test_stored_cookie_and_token_of_version_1_pass():
    assert outcome(VALID) == "ok"


def test_each_page_has_a_new_token_and_all_stay_valid(client):
    first, second = client.get("/form"), client.get("/form")
    assert first.text != second.text
    assert "Set-Cookie" not in second.headers
    for page in (first, second):
        client.post("/any", headers={"X-CSRF-Token": page.text}, status=200)


def test_only_a_page_with_a_token_gets_a_cookie_and_is_private(client):
    assert set(client.get("/").headers) == {"Content-Type", "Content-Length"}
    headers = client.get("/form").headers
    assert (headers["Vary"], headers["Cache-Control"]) == ("Cookie", "private")


def test_streamed_page_may_ask_for_the_token_late(client):
    token = client.get("/late").text
    client.post("/any", headers={"X-CSRF-Token": token}, status=200)


def test_real_site_gets_a_cookie_that_no_subdomain_can_set(client):
    cookie = client.get("https://shop.example/form").headers["Set-Cookie"]
    assert cookie.startswith("__Host-csrf=v1.")
    assert cookie.endswith("; Path=/; HttpOnly; SameSite=Lax; Secure")
    assert outcome(VALID, "https://shop.example/any") == "csrf_cookie_missing"


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
@pytest.mark.parametrize(
    ("headers", "want"),
    [
        ({"X-CSRF-Token": TOKEN}, "csrf_cookie_missing"),
        ({"Cookie": f"csrf={COOKIE}"}, "csrf_token_missing"),
        ({**VALID, "X-CSRF-Token": COOKIE}, "csrf_token_invalid"),
        ({**VALID, "Cookie": "csrf=v1." + "d" * 43}, "csrf_token_invalid"),
    ],
)
def test_refusal_names_the_check_that_failed(method, headers, want):
    assert outcome(headers, method=method) == want


def test_page_on_plain_http_is_told_why_it_has_no_cookie(client):
    response = client.post("http://a.lan/any", headers={"Origin": "http://a.lan"}, status=403)
    assert "Secure cookie" in response.json["detail"]


def test_token_in_the_query_does_not_count():
    got = outcome({"Cookie": f"csrf={COOKIE}"}, f"/any?csrf_token={TOKEN}")
    assert got == "csrf_token_missing"


@pytest.mark.parametrize("method", ["GET", "HEAD", "OPTIONS"])
def test_safe_method_is_not_checked(method):
    assert outcome({"Sec-Fetch-Site": "cross-site"}, method=method) == "ok"


@pytest.mark.parametrize(
    ("url", "site", "origin", "passes"),
    [
        ("http://shop.example", "same-origin", "null", True),
        ("http://shop.example", "none", None, True),
        ("http://shop.example", "cross-site", "https://other.example", False),
        ("http://shop.example", "cross-site", None, False),
        ("http://shop.example", "same-site", "https://blog.shop.example", False),
        ("http://shop.example", "cross-site", "https://partner.example", True),
        ("http://shop.example", None, "https://partner.example", True),
        ("http://shop.example", None, "http://shop.example", True),
        ("http://shop.example", None, "https://shop.example", True),
        ("http://shop.example:8000", None, "http://shop.example:8000", True),
        ("https://shop.example", None, "https://shop.example", True),
        ("https://shop.example", None, "http://shop.example", False),
        ("http://shop.example", None, "http://shop.example:8000", False),
        ("http://shop.example", None, "https://other.example", False),
        ("http://shop.example", None, "null", False),
        ("http://shop.example", "unheard-of", "https://other.example", False),
    ],
)
def test_valid_token_from_another_origin_is_refused(url, site, origin, passes):
    told = {name: value for name, value in [("Sec-Fetch-Site", site), ("Origin", origin)] if value}
    got = outcome(
        VALID | told, url + "/any", secure=False, trusted_origins=["https://partner.example"]
    )
    assert got == ("ok" if passes else "csrf_cross_origin")


def test_trusted_origin_still_needs_the_token():
    got = outcome({"Origin": "https://a.example"}, trusted_origins=["https://a.example"])
    assert got == "csrf_cookie_missing"


def test_token_of_an_old_secret_passes_while_that_is_listed():
    assert outcome(VALID, secret=["n" * 32, SECRET]) == "ok"
    assert outcome(VALID, secret="n" * 32) == "csrf_token_invalid"


def test_names_can_be_changed():
    client = TestApp(app(field="_t", header="X-T", cookie_name="c"))
    token = client.get("/form").text
    assert list(client.cookies) == ["c"]
    client.post("/any", {"_t": token}, status=200)
    client.post("/any", headers={"X-T": token}, status=200)


def test_exempt_request_is_not_checked():
    client = TestApp(app(exempt=lambda request: request.route.path == "/any"))
    client.post("/any", status=200)
    client.post("/sign", status=403)


def test_miss_stays_a_404_or_405(client):
    client.post("/none", status=404)
    client.post("/form", status=405)


def test_file_in_place_of_the_token_is_no_token(client):
    token = client.get("/form").text
    response = client.post("/any", upload_files=[("csrf_token", "a", token.encode())], status=403)
    assert response.json["code"] == "csrf_token_missing"


def test_malformed_form_is_a_400(client):
    client.get("/form")
    client.post("/any", b"csrf_token=%ff", status=400)


def test_mounted_app_still_gets_the_body():
    def echo(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/plain")])
        return [environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))]

    config = Configurator()
    config.use(CSRF(SECRET))
    config.mount("/old", echo)
    want = f"a=1&csrf_token={TOKEN}"
    got = TestApp(config.make_wsgi_app()).post("/old/x", want, {"Cookie": f"csrf={COOKIE}"}).text
    assert got == want


def test_page_for_the_refusal_can_hold_a_working_token():
    config = Configurator()
    config.use(CSRF(SECRET))
    config.post("/", hello)
    config.add_error_handler(Forbidden, lambda request, error: text(request.csrf_token, status=403))
    client, cookie = TestApp(config.make_wsgi_app()), {"Cookie": f"csrf={COOKIE}"}
    token = client.post("/", headers=cookie, status=403).text
    client.post("/", {"csrf_token": token}, cookie, status=200)


@quick
@given(header_values, header_values)
def test_junk_is_refused_and_never_a_server_error(origin, token):
    for junk in ({"Origin": origin}, {"X-CSRF-Token": token}):
        assert call(app(), "POST", "/any", headers=VALID | junk).status == 403


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"secret": "short"}, "shorter than 32"),
        ({"trusted_origins": ["*"]}, "not an origin"),
        ({"trusted_origins": ["example.com"]}, "add the scheme"),
        ({"header": "X CSRF"}, "not a valid name for header"),
        ({"exempt": ["/hook"]}, "pass a function"),
        ({"exempt": lambda: True}, "pass a function of the request"),
        ({"exempt": never}, "not async"),
    ],
)
def test_wrong_option_is_a_problem(options, want):
    assert want in only_problem(CSRF(**{"secret": SECRET, **options}))


def test_sharing_a_cookie_with_sessions_is_a_problem():
    assert "both use the cookie" in only_problem(CSRF(SECRET), Sessions(SECRET, cookie_name="csrf"))


def test_two_checks_for_one_route_are_a_problem():
    assert "CSRF twice" in only_problem(CSRF(SECRET), CSRF(SECRET))
