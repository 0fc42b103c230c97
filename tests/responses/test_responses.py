"""Return values, statuses, the helpers, and what holds for every answer."""

import enum
import io
import math
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated, NamedTuple
from uuid import UUID

import pydantic
import pytest
import webob
from hypothesis import given, settings
from hypothesis import strategies as st
from support import call, start
from support.asking import app_of, ask, returning, send

from rakuda import Configurator, Response, responses
from rakuda.errors import NotFound

TEXT = "text/plain; charset=utf-8"
JSON = "application/json"


class Color(enum.StrEnum):
    RED = "red"


class Safe(str):
    pass


class Point(NamedTuple):
    x: int
    y: int


class Model(pydantic.BaseModel):
    page_size: int = pydantic.Field(alias="pageSize")


def summary(answer):
    return answer.status, answer.headers["Content-Type"], answer.body


@pytest.mark.parametrize(
    ("value", "want"),
    [
        (None, (204, None, b"")),
        ("<é>", (200, TEXT, "<é>".encode())),
        ("", (200, TEXT, b"")),
        (Safe("a"), (200, TEXT, b"a")),
        (b"\xff", (200, "application/octet-stream", b"\xff")),
        (bytearray(b"a"), (200, "application/octet-stream", b"a")),
        ({"a": "é"}, (200, JSON, '{"a":"é"}'.encode())),
        ([], (200, JSON, b"[]")),
        (0, (200, JSON, b"0")),
        (False, (200, JSON, b"false")),
        (Color.RED, (200, JSON, b'"red"')),
        (Point(1, 201), (200, JSON, b"[1,201]")),
        ([math.nan, Decimal("1.10"), Safe("a")], (200, JSON, b'[null,"1.10","a"]')),
        ([date(2024, 1, 2), b"a"], (200, JSON, b'["2024-01-02","YQ=="]')),
        (UUID(int=0), (200, JSON, b'"00000000-0000-0000-0000-000000000000"')),
        ({"a": Model(pageSize=1)}, (200, JSON, b'{"a":{"pageSize":1}}')),
        (Response("a", status=202), (202, "text/plain; charset=UTF-8", b"a")),
        (Response('"é"', content_type=JSON), (200, JSON, '"é"'.encode())),
        (webob.Response(b"a", content_type="image/png"), (200, "image/png", b"a")),
    ],
    ids=lambda value: type(value).__name__,
)
def test_return_value_decides_the_answer(value, want):
    answer = ask(returning(value))
    assert summary(answer) == want
    assert answer.headers["Content-Length"] == (None if value is None else str(len(want[2])))


@pytest.mark.parametrize(("annotation", "want"), [(str, b"red"), (Color, b'"red"')])
def test_string_enum_is_sent_as_declared(annotation, want):
    assert ask(returning(Color.RED, annotation)).body == want


def cycle():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("value", "want"),
    [
        (object(), "cannot be sent as JSON"),
        ({"a": object()}, "cannot be sent as JSON"),
        (["\ud800"], "surrogates"),
        (cycle(), "recursion"),
        (({"id": 1}, 201), "pass status= to the route"),
        (("Made.", 201, {}), "pass status= to the route"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_value_that_cannot_be_sent_is_a_500_whose_log_says_why(value, want, caplog):
    assert ask(returning(value)).status == 500
    assert want in caplog.text


@pytest.mark.parametrize(
    ("value", "annotation"),
    [
        (("a", 201), tuple[str, int]),
        (("a", 201), Annotated[tuple[str, int], "a pair"]),
        ((200, 201), Sequence[int]),
        (("a", 7), ...),
    ],
)
def test_tuple_that_is_data_is_an_array(value, annotation):
    assert ask(returning(value, annotation)).json == list(value)


@pytest.mark.parametrize(
    ("returned", "on_parameter", "on_route", "want"),
    [
        ({}, None, None, 200),
        ({}, None, 201, 201),
        (None, None, None, 204),
        (None, None, 201, 201),
        ({}, 202, 201, 202),
        ({}, 200, 201, 200),
        (None, 200, None, 200),
        (responses.text("a", status=203), 202, 201, 203),
        (responses.text("a"), None, 201, 200),
    ],
)
def test_status_is_the_first_that_is_set(returned, on_parameter, on_route, want):
    def view(response: Response):
        if on_parameter:
            response.status = on_parameter
        return returned

    options = {"status": on_route} if on_route else {}
    assert send(app_of(view, **options)).status == want


def test_response_parameter_is_merged_into_the_answer():
    def view(response: Response):
        response.content_type = "application/hal+json"
        response.headers["X-Total"] = "1"
        response.set_cookie("a", "1")
        return {}

    got = sorted(ask(view).headerlist)
    want = [
        ("Content-Length", "2"),
        ("Content-Type", "application/hal+json"),
        ("Set-Cookie", "a=1; Path=/"),
        ("X-Total", "1"),
    ]
    assert got == want


def test_shared_response_wins_over_the_parameter_and_is_never_changed():
    shared = responses.text("a", headers={"X-From": "returned", "Set-Cookie": "b=2"})

    def view(user: str, response: Response):
        response.headers["x-from"] = "parameter"
        response.set_cookie("user", user)
        return shared

    app = app_of(view)
    send(app, "/?user=first")
    got = [item for item in send(app, "/?user=second").headerlist if "Content" not in item[0]]
    want = [("X-From", "returned"), ("Set-Cookie", "b=2"), ("Set-Cookie", "user=second; Path=/")]
    assert got == want


@pytest.mark.parametrize(("is_returned", "want"), [(True, 200), (False, 500)])
def test_body_on_the_response_parameter_is_never_dropped_silently(is_returned, want, caplog):
    def view(response: Response):
        response.text = "hello"
        return response if is_returned else None

    config = Configurator()
    config.get("/", view)
    got = call(config)

    assert (got.status, got.text == "hello") == (want, is_returned)
    assert ("return that response" in caplog.text) is not is_returned


def test_response_parameter_is_dropped_on_an_error():
    def view(response: Response):
        response.set_cookie("a", "1")
        raise NotFound

    answer = send(app_of(view, errors=[NotFound]))
    assert (answer.status, answer.headers["Set-Cookie"]) == (404, None)


@pytest.mark.parametrize(
    ("helper", "content", "media_type", "body"),
    [
        (responses.json, "é", JSON, '"é"'.encode()),
        (responses.text, "é\ud800", TEXT, "é?".encode()),
        (responses.html, "<p>é", "text/html; charset=utf-8", "<p>é".encode()),
        (responses.xml, "<é/>", "application/xml; charset=utf-8", "<é/>".encode()),
        (responses.xml, b"<\xe9/>", "application/xml", b"<\xe9/>"),
        (responses.stream, ["é", b"a", bytearray(b"b")], "application/octet-stream", b"\xc3\xa9ab"),
        (responses.stream, b"ab", "application/octet-stream", b"ab"),
    ],
)
def test_helpers(helper, content, media_type, body):
    answer = ask(lambda: helper(content, status=202, headers={"X-A": "1"}))
    assert (*summary(answer), answer.headers["X-A"]) == (202, media_type, body, "1")


def test_helper_takes_another_type_but_no_wrong_length():
    headers = [("content-type", "text/csv"), ("content-length", "99")]
    got = ask(lambda: responses.text("a", headers=headers)).headerlist
    assert got == [("content-type", "text/csv"), ("Content-Length", "1")]


@pytest.mark.parametrize(
    "make", [lambda: responses.redirect("/", status=200), lambda: responses.text("", status=2000)]
)
def test_helper_refuses_a_wrong_status(make):
    with pytest.raises(ValueError, match="status"):
        make()


def with_location(location):
    response = Response(status=303)
    response.location = location
    return response


@pytest.mark.parametrize("redirect", [responses.redirect, with_location])
@pytest.mark.parametrize(
    ("location", "want"),
    [
        ("/a?b=c%20d#e", "/a?b=c%20d#e"),
        ("/café 東?q=é", "/caf%C3%A9%20%E6%9D%B1?q=%C3%A9"),
        ("https://other.test/", "https://other.test/"),
        ("/\\other.test", "/%5Cother.test"),
        ("/\t/other.test", "/%09/other.test"),
        ("/a\r\nSet-Cookie: b", "/a%0D%0ASet-Cookie:%20b"),
    ],
)
def test_redirect_is_quoted_and_ignores_the_host_header(redirect, location, want):
    answer = ask(lambda: redirect(location), headers={"Host": "forged.test"})
    assert (answer.status, answer.headers["Location"]) == (303, want)


def by_helper(text):
    return responses.text("", headers={"X-A": text})


def by_item(text):
    response = webob.Response()
    response.headers["X-A"] = text
    return response


def by_parameter(text, response):
    response.headerlist.append(("X-A", text))


def by_error(text):
    raise NotFound(headers={"X-A": text})


def header_app():
    def mounted(environ, start_response):
        start_response("200 " + environ["text"], [("X-A", environ["text"])])
        return []

    def parameter(request, response: Response):
        return by_parameter(request.environ["text"], response)

    def view_of(make):
        return lambda request: make(request.environ["text"])

    config = Configurator(errors=[NotFound])
    config.get("/parameter", parameter)
    config.mount("/mount", mounted)
    for name, make in {
        "helper": by_helper,
        "item": by_item,
        "error": by_error,
        "type": lambda text: Response(content_type="a/b" + text),
        "status": lambda text: Response(status="200 a" + text),
        "name": lambda text: responses.text("", headers={text: "a"}),
    }.items():
        config.get("/" + name, view_of(make))
    return config.make_wsgi_app()


@settings(max_examples=60)
@given(st.text(st.sampled_from("\r\n\0\x7f: é東\ud800") | st.characters()))
def test_no_header_carries_a_line_break_or_nul_out(text):
    app = header_app()
    for way in ("parameter", "mount", "helper", "item", "error", "type", "status", "name"):
        answer = send(app, "/" + way, environ={"text": text})
        head = answer.status_line + "".join(name + value for name, value in answer.headerlist)
        assert answer.status != 500
        assert not set(head.encode("latin-1")) & {*range(32), 127}


@pytest.mark.parametrize(
    ("value", "want"), [("a\r\nb\0", "a%0D%0Ab%00"), ("東", "%E6%9D%B1"), (7, "7"), (b"a", "a")]
)
def test_unsafe_header_value_is_encoded(value, want):
    assert ask(lambda: by_helper(value)).headers["X-A"] == want


def test_invalid_and_hop_by_hop_headers_are_dropped(caplog):
    headers = {"X A": "1", "Connection": "keep-alive", "transfer-encoding": "chunked"}
    got = [name for name, _ in ask(lambda: responses.text("", headers=headers)).headerlist]
    assert got == ["Content-Type", "Content-Length"]
    assert "invalid name 'X A'" in caplog.text


@pytest.mark.parametrize("value", [{"a": 1}, "text", responses.html("<p>"), webob.Response("a")])
def test_head_has_the_headers_of_get_and_no_body(value):
    app = app_of(returning(value), "GET /")
    head, get = send(app, method="HEAD"), send(app)
    assert (head.status, head.headerlist, head.body) == (200, get.headerlist, b"")


@pytest.mark.parametrize("status", [204, 304])
def test_204_and_304_have_no_body(status):
    def set_later():
        response = webob.Response("body")
        response.status = status
        return response

    def on_parameter(response: Response):
        response.status = status
        return {"a": 1}

    for view in (set_later, on_parameter, lambda: responses.json({}, status=status)):
        answer = ask(view)
        assert (answer.status, answer.headerlist, answer.body) == (status, [], b"")


@pytest.mark.parametrize(("method", "status"), [("GET", 200), ("HEAD", 200), ("GET", 204)])
def test_source_of_a_stream_is_closed_even_if_it_is_not_sent(method, status):
    source = io.BytesIO(b"a")
    ask(lambda: responses.stream(source, status=status), method=method)
    assert source.closed


def test_stream_that_fails_to_close_tells_the_server_and_the_services():
    seen = []

    class Connection:
        pass

    def connect():
        try:
            yield Connection()
        except Exception as error:
            seen.append(str(error))

    def chunks():
        try:
            yield b"a"
        finally:
            raise OSError("Stuck.")

    def view(connection: Connection):
        return responses.stream(chunks())

    config = Configurator()
    config.add_service(Connection, connect)
    config.get("/", view)
    _, _, body = start(config)
    next(iter(body))
    with pytest.raises(OSError, match="Stuck"):
        body.close()
    assert seen == ["Stuck."]


@pytest.mark.parametrize(
    ("headers", "want"),
    [
        ({"Range": "bytes=1-2"}, (206, b"bc")),
        ({"If-None-Match": '"v1"'}, (304, b"")),
        ({"Range": "bytes=-"}, (200, b"abcd")),
        ({"Range": "bytes=1-2", "If-Range": "never GMT"}, (200, b"abcd")),
        ({"If-Modified-Since": "Mon, 01 Jan 99999 00:00:00 GMT"}, (200, b"abcd")),
    ],
)
def test_conditional_response_of_webob_survives_malformed_headers(headers, want):
    def view():
        return Response(b"abcd", conditional_response=True, etag="v1", last_modified=0.5e9)

    answer = ask(view, headers=headers)
    assert (answer.status, answer.body) == want


@pytest.mark.parametrize(("method", "want"), [("GET", b"a"), ("HEAD", b"")])
def test_response_is_a_wsgi_app_too(method, want):
    answer = send(Response("a", location="/b"), method=method)
    assert (answer.headers["Location"], answer.body) == ("/b", want)


def writes(environ, start_response):
    write = start_response("201 Created", [])
    write(b"a")
    yield b"b"
    write(b"c")


def changes_its_mind(environ, start_response):
    start_response("200 OK", [])
    start_response("503 Service Unavailable", [], (OSError, OSError(), None))
    return [b"later"]


def never_starts(environ, start_response):
    return [b"a"]


@pytest.mark.parametrize(
    ("wsgi_app", "status", "ending"),
    [(writes, 201, b"abc"), (changes_its_mind, 503, b"later"), (never_starts, 500, b'error"}')],
)
def test_every_manner_of_wsgi_app_becomes_a_response(wsgi_app, status, ending):
    config = Configurator()
    config.mount("/old", wsgi_app)
    answer = send(config.make_wsgi_app(), "/old/")
    assert (answer.status, answer.body[-len(ending) :]) == (status, ending)
