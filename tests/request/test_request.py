"""No client input makes an accessor of the Request a 500."""

import io
import logging

import pytest
from support.asking import FORM, JSON, MULTIPART, Trickle, app_of, ask, multipart, send, text_part

from rakuda import Configurator, Request
from rakuda.errors import HTTPError

LARGE = b"0123456789" * 20_000


def read(expression, *args, **options):
    """The text of what `expression` gives for a request."""
    return ask(lambda request: repr(expression(request)), *args, **options).text


def test_query_is_split_at_ampersands_only():
    got = read(lambda request: list(request.GET.items()), "/?a=1;b=2&a=%f+%C3%A9&c")
    assert got == repr([("a", "1;b=2"), ("a", "%f é"), ("c", "")])


def test_params_holds_the_query_and_then_the_form():
    got = read(lambda request: request.params.getall("a"), "/?a=1", form={"a": "2"})
    assert got == "['1', '2']"


def test_changes_that_middleware_makes_reach_binding():
    def change(request, call_next):
        request.GET["page"] = "2"
        request.json = {"n": request.json["n"] + 1}
        return call_next(request)

    def view(page: int, body: dict[str, int], request: Request):
        return [page, body, request.GET["page"]]

    got = send(app_of(view, middleware=[change]), "/?page=1", json={"n": 1}).json
    assert got == [2, {"n": 2}, "2"]


def test_parsed_values_follow_the_environ():
    def twice(request):
        before = dict(request.GET), dict(request.cookies)
        request.query_string, request.cookies = "a=2", {"b": "2"}
        return [*before, dict(request.GET), dict(request.cookies)]

    got = ask(twice, "/?a=1", headers={"Cookie": "b=1"}).json
    assert got == [{"a": "1"}, {"b": "1"}, {"a": "2"}, {"b": "2"}]


def test_one_damaged_cookie_hides_no_other():
    got = read(lambda request: dict(request.cookies), headers={"Cookie": r'a="\377"; b=x y'})
    assert got == repr({"a": "ÿ", "b": "x y"})


@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        ("Zoë".encode(), None),
        ("Zoë".encode("utf-8-sig"), "text/plain"),
        ("Zoë".encode("utf-16"), "text/plain"),
        ("Zoë".encode("cp1252"), "text/plain; charset=Windows-1252"),
    ],
)
def test_text_follows_the_byte_order_mark_or_the_charset(body, media_type):
    assert read(lambda request: request.text, body=body, type=media_type) == "'Zoë'"


@pytest.mark.parametrize(
    ("media_type", "want"), [("text/plain", 400), ("text/plain; charset=klingon", 415)]
)
def test_unreadable_text_is_a_4xx_that_needs_no_declaring(media_type, want):
    assert ask(lambda request: request.text, body=b"\xff", type=media_type).status == want


def test_decode_is_never_needed():
    request = {"body": b"a=%E9", "type": FORM + "; charset=latin1"}
    assert read(lambda request: request.decode().POST["a"], **request) == "'é'"


@pytest.mark.parametrize("want", [b"short", LARGE], ids=len)
@pytest.mark.parametrize("stream", [io.BytesIO, lambda body: Trickle(body, 50_000)])
def test_body_file_keeps_its_position_and_disturbs_no_other_reader(want, stream):
    def view(request: Request):
        pieces = [request.body_file.read(3)]
        whole = request.body
        while len(pieces) < 1000 and (piece := request.body_file.read(1000)):
            pieces.append(piece)
        request.body_file.seek(-2, io.SEEK_END)
        return [b"".join(pieces) == want, whole == want, request.body_file.read() == want[-2:]]

    got = ask(view, body=want, environ={"wsgi.input": stream(want + b"next request")}).json
    assert got == [True, True, True]


@pytest.mark.parametrize("name", ["body", "json", "text", "body_file"])
def test_middleware_can_read_the_body_before_the_view(name):
    def peek(request, call_next):
        getattr(request, name)
        return call_next(request)

    def view(body: list[int]) -> int:
        return sum(body)

    body = b"[1, 2]"
    app = app_of(view, middleware=[peek])
    assert send(app, body=body, type=JSON, environ={"wsgi.input": Trickle(body)}).json == 3


@pytest.mark.parametrize(
    ("name", "body", "media_type", "environ"),
    [
        ("body", b"[1]" * 100, JSON, {"CONTENT_LENGTH": "", "wsgi.input_terminated": True}),
        ("json", b"[1]", JSON, {"CONTENT_LENGTH": "9"}),
        ("POST", multipart(text_part("a", "b"))[:-9], MULTIPART, {}),
    ],
)
def test_body_that_failed_fails_the_same_way_for_the_next_reader(name, body, media_type, environ):
    def view(request: Request):
        details = []
        for _ in range(2):
            with pytest.raises(HTTPError) as caught:
                getattr(request, name)
            details.append(caught.value.detail)
        return details

    app = app_of(view, max_body=200)
    first, second = send(app, body=body, type=media_type, environ=environ).json
    assert first == second


def test_copy_and_a_called_wsgi_app_each_get_the_whole_body():
    def mirror(environ, start_response):
        start_response("200 OK", [])
        return [environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))]

    def view(request: Request):
        return repr([request.body, request.copy().body, request.get_response(mirror).body])

    assert ask(view, body=b"abc").text == repr([b"abc"] * 3)


def test_client_addr_ignores_a_forwarded_header():
    request = {"headers": {"X-Forwarded-For": "10.0.0.1"}, "environ": {"REMOTE_ADDR": "127.0.0.1"}}
    assert read(lambda request: request.client_addr, **request) == "'127.0.0.1'"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("range", "bytes=-"),
        ("if_modified_since", "Mon, 01 Jan 99999 00:00:00 GMT"),
        ("if_unmodified_since", "Mon, 01 Jan 99999999999999999999 00:00:00 GMT"),
        ("date", "yesterday"),
        ("max_forwards", "many"),
        ("authorization", "Digest " + "a" * 100_000),  # minutes of work for WebOb
    ],
    ids=lambda value: value[:20],
)
def test_malformed_header_reads_as_absent(name, value):
    got = read(lambda request: getattr(request, name), headers={name.replace("_", "-"): value})
    assert got == "None"


def test_long_cache_control_reads_as_absent_but_a_long_token_is_kept():
    headers = {"Cache-Control": "a," * 9000 + "max-age=1", "Authorization": "Bearer " + "a" * 9000}
    got = read(lambda r: (r.cache_control.max_age, len(r.authorization.params)), headers=headers)
    assert got == "(None, 9000)"


def test_middleware_can_log_a_path_that_is_not_utf8():
    seen = []

    def log(request, call_next):
        seen.extend([request.path, request.path_info, request.path_qs])
        seen.append(request.url in repr(request) and str(request).startswith("GET /a"))
        return call_next(request)

    config = Configurator()
    config.use(log)
    config.get("/", lambda: None)
    assert send(config.make_wsgi_app(), "/a%FF%0A?b").status == 400
    assert seen == ["/a%FF%0A", "/a\ufffd\n", "/a%FF%0A?b", True]


def test_attribute_error_in_a_typo_is_not_hidden():
    with pytest.raises(AttributeError, match="jsno"):
        Request.blank("/").jsno  # noqa: B018


def test_blank_request_works_without_an_app():
    assert Request.blank("/", method="POST", json={"a": 1}).json == {"a": 1}
    assert Request.blank("/", method="POST", text="é").body == "é".encode()
    assert Request.blank("/?a=1", POST={"b": "2"}).params.mixed() == {"a": "1", "b": "2"}
    with pytest.raises(TypeError, match="takes bytes"):
        Request.blank("/", body="text")


def test_state_belongs_to_one_request():
    def view(request: Request):
        before = vars(request.state).copy()
        request.state.seen = True
        return [before, request.state.seen]

    app = app_of(view)
    assert [send(app).json, send(app).json] == [[{}, True], [{}, True]]


def test_log_records_carry_the_request(caplog):
    def view(name: str, request: Request):
        request.log.warning("Hello.", extra={"user": 7})

    with caplog.at_level(logging.WARNING):
        ask(view, "/a%0Ab", pattern="GET /{name}")
    (record,) = caplog.records
    got = record.method, record.path, record.route, record.user
    assert got == ("GET", "/a%0Ab", "GET /{name}", 7)
