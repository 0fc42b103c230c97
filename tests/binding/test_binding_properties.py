"""Properties that hold for any input."""

import json
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any
from urllib.parse import quote
from uuid import UUID

import msgspec
import pydantic
from hypothesis import given, settings
from hypothesis import strategies as st
from support.asking import (
    FORM,
    JSON,
    MULTIPART,
    echo,
    echo_body,
    file_part,
    multipart,
    send,
    text_part,
)
from support.inputs import (
    KEYS,
    VALUES,
    WORDS,
    Branch,
    Checked,
    Guarded,
    Leaf,
    Tupled,
)

from rakuda import Body, Configurator, Cookie, Form, Header, Query, Request, Upload, responses
from rakuda.errors import HTTPError


class Search(msgspec.Struct):
    x: list[Decimal] = []
    y: datetime | None = None


class PydanticSearch(pydantic.BaseModel):
    x: Annotated[list[int], pydantic.Field(max_length=1)] = []
    y: pydantic.AnyUrl | None = None


def parameters(
    rest: str,
    x: float = 0,
    y: list[date] = [],
    x_token: Annotated[UUID | None, Header()] = None,
    a: Annotated[int | str, Cookie()] = 0,
):
    return [rest, x, y, x_token, a]


def members(x: Annotated[int, Body(name="x")] = 0, y: Annotated[Any, Body(name="y")] = None):
    return [x, y]


def uploads(x: list[Upload], y: Annotated[str, Form()] = "", a: Annotated[bool, Form()] = False):
    return [[(each.filename, each.content_type, each.read()) for each in x], y, a]


def reflecting(request: Request, x: str = "", a: Annotated[str, Cookie()] = ""):
    return responses.redirect(x, headers={"X-A": a, "X-Url": request.url})


def every_accessor(request: Request):
    """Reads every property, past the 4xx of those that refuse the request."""
    for name in ACCESSORS:
        try:
            repr(getattr(request, name))
        except HTTPError as error:
            assert error.status < 500
    request.accept.acceptable_offers(["text/html"])
    request.accept_language.basic_filtering(["en"])
    is_current = responses.text("", headers={"ETag": '"a"'}) in request.if_range
    return [is_current, str(request), repr(request), dict(request.headers), request.copy().body]


NEEDS_MIDDLEWARE = {"session", "csrf_token", "csp_nonce"}
ACCESSORS = [
    name
    for name in dir(Request)
    if isinstance(getattr(Request, name), property) and name not in NEEDS_MIDDLEWARE
]
VIEWS = [
    *(members, uploads, reflecting, every_accessor),
    *(echo_body(kind) for kind in (bytes, Branch | Leaf, Guarded, Checked, list[Tupled] | None)),
    *(
        echo(Annotated[kind, marker()])
        for kind in (Search, PydanticSearch)
        for marker in (Query, Form)
    ),
    lambda body: [body],
    lambda request: [request.json],
    lambda request: request.text,
]


def app_of_every_view():
    config = Configurator()
    config.add_route("* /p/{rest...}", parameters)
    config.add_route("* /i/{x:int}", echo(int), name="number")
    for at, view in enumerate(VIEWS):
        config.add_route(f"* /{at}", view, name=f"view{at}")
    return config.make_wsgi_app()


EVERY_VIEW = app_of_every_view()


def mixed(*pieces):
    """Arbitrary bytes, among pieces that lead deeper into a parser."""
    piece = st.sampled_from([each.encode() for each in pieces]) | st.binary(max_size=4)
    return st.lists(piece, max_size=6).map(b"".join)


def damaged(whole):
    def splice(data, at, length, insert):
        at %= len(data) + 1
        return data[:at] + insert + data[at + length :]

    return whole | st.builds(
        splice, whole, st.integers(0, 999), st.integers(0, 2), mixed("\\ud800")
    )


def latin1(data):
    return data.decode("latin-1")


PAIRS = mixed("x=", "&y=", "&a=", "; a=", '"', "\\377", "&_charset_=", "utf-16", *WORDS)
PARTS = st.builds(text_part, KEYS | st.just("_charset_"), PAIRS) | st.builds(
    file_part, KEYS, PAIRS.map(latin1), st.binary(max_size=9)
)
DOCUMENTS = st.builds(
    lambda value, codec: json.dumps(value).encode(codec),
    VALUES,
    st.sampled_from(["utf-8", "utf-8", "utf-16", "utf-32-be"]),
)
CONTENTS = st.one_of(
    st.tuples(st.just(JSON), damaged(DOCUMENTS)),
    st.tuples(st.just(FORM), PAIRS),
    st.tuples(
        st.just(MULTIPART), damaged(st.lists(PARTS, max_size=3).map(lambda p: multipart(*p)))
    ),
    st.tuples(mixed(JSON, FORM, MULTIPART, ";", "boundary=", '"').map(latin1), st.binary()),
)
CHARSETS = st.sampled_from([*[""] * 6, "utf-16", "utf-32", "sjis", "iso-2022-jp", "cp037", "idna"])
HEADER_NAMES = [
    *("Accept", "Accept-Charset", "Accept-Encoding", "Accept-Language", "Authorization", "Host"),
    *("Cache-Control", "Content-Encoding", "Content-Length", "Date", "Max-Forwards", "Range"),
    *("If-Match", "If-Modified-Since", "If-None-Match", "If-Range", "If-Unmodified-Since"),
    *("Transfer-Encoding", "X-Forwarded-For", "X-Token"),
]
HEADER_VALUES = mixed(
    *("bytes=", "-", "1", ",", '"', ":", ";q=", "*/*", "Digest ", "max-age=", " GMT", "chunked"),
    *("Mon, 01 Jan 99999 00:00:00", "1 Jan 2024 00:00 +9999999999999"),
).map(latin1)


@settings(max_examples=250)
@given(
    path=mixed("/", "..", "%2F", "1", "9" * 5000),
    query=st.just(b"") | PAIRS,
    cookies=PAIRS,
    headers=st.dictionaries(st.sampled_from(HEADER_NAMES), HEADER_VALUES, max_size=3),
    content=CONTENTS,
    charset=CHARSETS,
)
def test_no_input_gives_a_500(path, query, cookies, headers, content, charset):
    media_type, body = content
    media_type += charset and "; charset=" + charset
    headers = headers | {"Cookie": latin1(cookies)}
    paths = [prefix + quote(path) for prefix in ("/", "/p/", "/i/")]
    for target in (*paths, *(f"/{at}" for at in range(len(VIEWS)))):
        target += "?" + latin1(query)
        got = send(EVERY_VIEW, target, body=body, type=media_type, headers=headers)
        assert got.status < 500, target
