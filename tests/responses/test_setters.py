"""What is set on a Response is what the client gets, in any time zone."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from email.utils import format_datetime, parsedate_to_datetime

import pytest
from support import call
from support.asking import app_of
from support.zones import far_from_greenwich  # noqa: F401

from rakuda import Response, responses

NOON = "Wed, 01 May 2024 12:00:00 GMT"
TOKYO = timezone(timedelta(hours=9))
HOUR = timedelta(hours=1)
LATIN = "text/csv; charset=iso-8859-1"


def answer_after(change, result="abcdef", method="GET", headers=None):
    def view(response: Response):
        change(response)
        return result

    return call(app_of(view), method, headers=headers)


def setting(**values):
    return lambda response: [setattr(response, *item) for item in values.items()]


def cookies_after(change):
    return [each.split("; ") for each in answer_after(change).headers.get_all("Set-Cookie")]


@pytest.mark.parametrize("name", ["date", "expires", "last_modified", "retry_after"])
@pytest.mark.parametrize(
    "moment",
    [datetime(2024, 5, 1, 21, tzinfo=TOKYO), datetime(2024, 5, 1, 12), NOON],
)
def test_a_date_is_sent_in_gmt(name, moment):
    got = answer_after(setting(**{name: moment})).headers[name.replace("_", "-")]
    assert got == NOON


def test_a_timedelta_counts_from_now():
    before = datetime.now(UTC).replace(microsecond=0)
    response = Response(expires=HOUR, retry_after=HOUR)
    assert response.headers["Retry-After"] == "3600"
    for got in (parsedate_to_datetime(response.headers["Expires"]), response.retry_after):
        assert before + HOUR <= got <= datetime.now(UTC) + HOUR


def test_a_timedelta_in_cache_control_is_seconds():
    got = answer_after(lambda response: setting(max_age=HOUR)(response.cache_control))
    assert got.headers["Cache-Control"] == "max-age=3600"


def test_cache_expires_keeps_an_answer_private():
    got = answer_after(setting(cache_control="private", cache_expires=60)).headers["Cache-Control"]
    assert got == "max-age=60, private"


@pytest.mark.parametrize(
    "spell",
    [
        lambda end: end,
        lambda end: end.astimezone(TOKYO),
        lambda end: end.replace(tzinfo=None),
        lambda end: end.timestamp(),
        lambda end: format_datetime(end, usegmt=True),
        lambda end: end - datetime.now(UTC),
    ],
)
def test_a_cookie_ends_when_expires_says(spell):
    end = datetime.now(UTC) + HOUR
    [cookie] = cookies_after(lambda response: response.set_cookie("a", "1", expires=spell(end)))
    assert int(cookie[1].removeprefix("Max-Age=")) == pytest.approx(3600, abs=60)


@pytest.mark.parametrize("end", [0, date(2001, 1, 1)])
def test_a_cookie_that_expired_long_ago_is_deleted(end):
    [cookie] = cookies_after(lambda response: response.set_cookie("a", expires=end))
    assert "Max-Age=0" in cookie


@pytest.mark.parametrize("method", ["set_cookie", "delete_cookie"])
@pytest.mark.parametrize(
    ("name", "want"), [("__Host-a", True), ("__Secure-a", True), ("__host-a", True), ("a", False)]
)
def test_a_prefixed_cookie_is_secure(method, name, want):
    [cookie] = cookies_after(lambda response: getattr(response, method)(name))
    assert ("secure" in cookie) == want


def test_a_cross_site_cookie_can_be_deleted():
    [cookie] = cookies_after(lambda response: response.delete_cookie("a", samesite="None"))
    assert {"Max-Age=0", "secure", "SameSite=None"} <= set(cookie)


@pytest.mark.parametrize(
    ("name", "options", "want"),
    [
        ("__Host-a", {"path": "/x"}, 1),
        ("__Host-a", {"domain": "a.test"}, 1),
        ("a", {"value": "x" * 4096}, 1),
        ("a", {"value": "x" * 4095}, 0),
    ],
)
def test_a_cookie_that_browsers_drop_is_logged(name, options, want, caplog):
    Response().set_cookie(name, **options)
    assert caplog.text.count("Browsers drop the cookie") == want


def test_overwriting_a_cookie_leaves_the_others_as_they_are():
    def change(response):
        response.headers.add("Set-Cookie", "b=1; Path=/x; Priority=High; Partitioned")
        response.set_cookie("b", "2")
        response.set_cookie("a", "old")
        response.set_cookie("a", "new", overwrite=True)

    got = cookies_after(change)
    want = [
        ["b=1", "Path=/x", "Priority=High", "Partitioned"],
        ["b=2", "Path=/"],
        ["a=new", "Path=/"],
    ]
    assert got == want


@dataclass
class Day:
    day: date


@pytest.mark.parametrize(
    ("value", "want"),
    [
        ({None: 1}, {"null": 1}),
        ([float("nan")], [None]),
        (Day(date(2024, 5, 1)), {"day": "2024-05-01"}),
    ],
)
def test_json_is_json(value, want):
    by_setter = Response()
    by_setter.json = value
    for response in (by_setter, Response(json=value)):
        assert (response.content_type, response.json) == ("application/json", want)


def test_headers_of_the_constructor_add_to_its_type():
    got = Response("é", content_type="text/html", headers={"X-A": "1"}).headers
    assert (got["Content-Type"], got["X-A"]) == ("text/html; charset=UTF-8", "1")


@pytest.mark.parametrize(
    "make",
    [
        lambda: Response("é", content_type=LATIN),
        lambda: Response("é", headerlist=[("Content-Type", LATIN)]),
        lambda: Response("é", headers={"Content-Type": LATIN}),
        lambda: responses.text("é", headers={"Content-Type": LATIN}),
        lambda: responses.stream(["é"], content_type=LATIN),
    ],
)
def test_text_is_in_the_charset_that_its_type_names(make):
    got = call(app_of(make))
    assert (got.headers["Content-Type"], got.body) == (LATIN, b"\xe9")


def test_returned_text_is_in_the_charset_of_the_parameter():
    got = answer_after(setting(content_type=LATIN), "é")
    assert (got.headers["Content-Length"], got.body) == ("1", b"\xe9")


CONDITIONS = [
    ({}, (200, b"abcdef")),
    ({"If-None-Match": '"v1"'}, (304, b"")),
    ({"If-None-Match": '"v0"', "If-Modified-Since": NOON}, (200, b"abcdef")),
    ({"If-Modified-Since": NOON}, (304, b"")),
    ({"Range": "bytes=1-2"}, (206, b"bc")),
    ({"Range": "bytes=-99"}, (206, b"abcdef")),
    ({"Range": "bytes=1-2", "If-Range": '"v0"'}, (200, b"abcdef")),
    ({"Range": "bytes=0-0,2-2"}, (200, b"abcdef")),
]
versioned = setting(conditional_response=True, etag="v1", last_modified=NOON)


@pytest.mark.parametrize(("headers", "want"), CONDITIONS)
def test_conditional_response_holds_wherever_it_is_set(headers, want):
    def middleware(request, call_next):
        response = call_next(request)
        versioned(response)
        return response

    own = Response("abcdef")
    versioned(own)
    for got in (
        answer_after(versioned, headers=headers),
        answer_after(versioned, responses.text("abcdef"), headers=headers),
        call(app_of(lambda: "abcdef", middleware=[middleware]), headers=headers),
        call(app_of(lambda: own), headers=headers),
        call(own, headers=headers),
    ):
        assert (got.status, got.body) == want


@pytest.mark.parametrize(
    ("headers", "want"), [({"If-Match": '"v0"'}, 412), ({"Range": "bytes=9-"}, 416)]
)
def test_a_condition_that_fails_is_refused(headers, want):
    own = Response("abcdef")
    versioned(own)
    assert answer_after(versioned, headers=headers).status == want
    assert call(own, headers=headers).status == want


def test_conditions_change_no_other_status_and_no_location():
    own = Response(status=302, location="/there", etag="v1", conditional_response=True)
    got = call(app_of(lambda: own), headers={"If-None-Match": '"v1"'})
    assert (got.status, got.headers["Location"]) == (302, "/there")


def test_md5_etag_of_the_parameter_is_that_of_the_result():
    want = Response("abcdef")
    want.md5_etag()
    assert (
        answer_after(lambda response: response.md5_etag()).headers["ETag"] == want.headers["ETag"]
    )


@pytest.mark.parametrize(
    "use",
    [
        lambda response: response.md5_etag(),
        lambda response: response.encode_content(),
        lambda response: response.write(b"x"),
        setting(text="x"),
    ],
)
def test_the_body_of_a_file_is_not_there_for_the_view(use):
    with pytest.raises(TypeError, match="made after the view returns"):
        use(responses.file(__file__))
