"""Properties that hold for any input."""

import enum
import json
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, get_args
from unittest import mock
from urllib.parse import quote, quote_plus
from uuid import UUID

import attrs
import msgspec
import pydantic
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from msgspec import Meta
from support.asking import (
    FORM,
    JSON,
    MULTIPART,
    app_of,
    echo,
    echo_body,
    file_part,
    multipart,
    send,
    text_part,
)

from rakuda import Body, Configurator, Cookie, Form, Header, Query, Request, Upload, responses
from rakuda.binding import Email, Url
from rakuda.binding.input import generated as generate
from rakuda.binding.input import json_body as bodies
from rakuda.errors import HTTPError


class Color(enum.Enum):
    RED = "a"
    NONE = ""


TEXT_TYPES = [
    *(str, int, float, bool, Decimal, UUID, date, time, datetime, Color, Email, Url),
    *(Literal["a", 1], Literal["a", " "], int | str, int | bool, int | float, list[int]),
    *(Annotated[int, meta] for meta in (Meta(ge=1, lt=7), Meta(gt=0, le=7), Meta(multiple_of=7))),
    Annotated[str, Meta(min_length=1, pattern="^[a-z ]*$")],
]
WORDS = [
    *(
        "",
        " ",
        "a",
        "a\n",
        "0",
        "1",
        "007",
        "-1",
        " 1",
        "1.5",
        ".5",
        "1e3",
        "1e999",
        "nan",
        "²",
        "٣",
    ),
    *("9" * 18, "9" * 19, "9" * 401, "on", "FALSE", "null", "é", "%", "%FF", "+", "a&x=1", "\0"),
    *("2024-01-02", "0000-00-00", "10:30", "24:00", "2024-01-02T10:30", "0001-01-01T00:00+23:59"),
    *("12345678-1234-5678-1234-567812345678", "a@b.co", "http://a", "YQ==", "P1D", "NaN", "1e-999"),
]


class Leaf(msgspec.Struct, tag=True, forbid_unknown_fields=True):
    x: Annotated[int, Meta(ge=0, multiple_of=1)] = 0


class Branch(msgspec.Struct, tag=True):
    x: "list[Branch | Leaf] | None" = None
    y: str | msgspec.UnsetType = msgspec.UNSET


class Packed(msgspec.Struct, array_like=True, tag=1):
    x: int = 0


class OtherPacked(msgspec.Struct, array_like=True, tag=0):
    x: str = ""


@dataclass
class Guarded:
    x: Decimal | None = None
    y: int = field(init=False, default_factory=int)

    def __post_init__(self):
        if self.x == 1:
            raise ValueError("Must not be one.")


@attrs.define
class Attributed:
    x: int = attrs.field(default=0, validator=attrs.validators.ge(0))


class Keyed(TypedDict, total=False):
    x: float
    y: "Keyed"


class Tupled(NamedTuple):
    x: int
    y: Any = None


class Checked(pydantic.BaseModel, extra="forbid"):
    x: int | list["Checked"] | date | None = None
    y: dict[int, Decimal] | set[UUID] | Literal["a"] = "a"


JSON_TYPES = [
    *TEXT_TYPES,
    *(
        Any,
        bytearray,
        timedelta,
        float | int,
        Decimal | int,
        set[Any],
        frozenset[int],
        tuple[int, str],
    ),
    *(dict[str, Any], dict[int, int], dict[Color, int], dict[Decimal, int], dict[datetime, int]),
    *(Leaf, Branch | Leaf, Packed, Packed | OtherPacked, Guarded, Attributed, Keyed, Tupled),
    Annotated[list[bool | None], Meta(max_length=1)],
    Annotated[set[int], Meta(min_length=2)],
    Annotated[dict[str, int], Meta(max_length=1)],
    Annotated[float, Meta(gt=0, multiple_of=0.5)],
    Annotated[datetime, Meta(tz=True)],
    Annotated[Branch, Meta(title="A")] | Annotated[Leaf, Meta(title="B")] | None,
    Annotated[float, Meta(title="A")] | Annotated[int, Meta(title="B")] | list[Email | None],
    list[Annotated[bytes, Meta(min_length=2)]],
]
SCALARS = st.sampled_from([None, True, False, 0, 1, -1, 1.0, 1.5, 10**30, *WORDS])
KEYS = st.sampled_from(["x", "x", "y", "type", "1", "a", "", "NaN", "2024-01-02T10:30:00"])
VALUES = st.recursive(
    SCALARS | st.sampled_from(["Leaf", "Branch", {"type": "Leaf"}, {"type": "Branch", "x": []}]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)
OBJECTS = st.fixed_dictionaries(
    {}, optional={"type": st.sampled_from(["Leaf", "Branch"]), "y": VALUES, "x": SCALARS | VALUES}
)


def without_short_cuts(view, pattern):
    """An app in which InputReader and the careful decoder do all the work."""
    real = bodies.JSONType
    with (
        mock.patch.object(generate, "_read_quickly", return_value=False),
        mock.patch.object(bodies, "JSONType", lambda kind, _, careful: real(kind, None, careful)),
    ):
        return app_of(view, pattern)


def both_ways(view, pattern="* /"):
    return app_of(view, pattern), without_short_cuts(view, pattern)


def assert_same(apps, *args, **request):
    got, want = (send(app, *args, **request) for app in apps)
    assert (got.status, got.body) == (want.status, want.body), (args, request)
    assert got.status != 500, (args, request)


@pytest.mark.parametrize("annotation", TEXT_TYPES, ids=lambda each: repr(each)[:40])
def test_quick_path_agrees_with_the_full_rules_on_text(annotation):
    if annotation != list[int]:
        in_path = both_ways(echo(annotation), "/{x...}")
        for word in WORDS:
            assert_same(in_path, "/" + quote(word))
    if int in (annotation, *get_args(annotation)) and annotation != list[int]:
        in_segment = both_ways(echo(annotation), "/{x:int}")
        for word in WORDS:
            assert_same(in_segment, "/" + quote(word))
    for kind, default in ((annotation, ...), (annotation, "default"), (annotation | None, 7)):
        in_query = both_ways(echo(Annotated[kind, Query()], default))
        in_header = both_ways(echo(Annotated[kind, Header()], default))
        for word in WORDS:
            assert_same(in_query, "/?x=" + quote_plus(word))
            assert_same(in_header, headers={"X": word.encode().decode("latin-1")})


def several(id: int, x: int = 1, y: str | None = None, *, a: bool = False) -> str:
    return repr([id, x, y, a])


SEVERAL = both_ways(several, "/{id}")


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"xya=&&;+%1 é", "x=", "y=", "a=", "%78", "%26", "%C3%A9", "on"])))
def test_quick_path_agrees_with_the_full_rules_on_any_query(pieces):
    assert_same(SEVERAL, "/1?" + "".join(pieces))


def mirror(annotation):
    def view(body: annotation):
        return [repr(body), body]

    return view


JSON_APPS = [both_ways(mirror(annotation)) for annotation in JSON_TYPES]


@settings(max_examples=120)
@given(VALUES | OBJECTS, st.booleans())
@example({"y": {}, "x": 0}, True)
def test_quick_path_agrees_with_the_full_rules_on_json(value, is_ascii):
    body = json.dumps(value, ensure_ascii=is_ascii, indent=1).encode()
    for apps in JSON_APPS:
        assert_same(apps, body=body, type=JSON)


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
