"""Parameters from the path, the query, headers and cookies."""

import enum
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Annotated, Generic, Literal, NewType, NotRequired, TypedDict, TypeVar
from urllib.parse import quote
from uuid import UUID

import attrs
import msgspec
import pydantic
import pytest
from msgspec import Meta
from support.asking import app_of, ask, echo, send

from rakuda import Cookie, Header, Query
from rakuda.binding import Email

T = TypeVar("T")
AN_ID = UUID("12345678-1234-5678-1234-567812345678")
UserId = NewType("UserId", int)


class Color(enum.Enum):
    RED = "red"
    BLUE = "blue"


class Level(enum.IntEnum):
    LOW = 1


CONVERSIONS = [
    (str, "a b+c/é", "a b+c/é"),
    (int, "7", 7),
    (int, "007", 7),
    (int, "+7", 7),
    (int, "-7", -7),
    (int, " 7 ", 7),
    (int, "9007199254740993", 9007199254740993),
    (int, "9" * 30, int("9" * 30)),
    (float, ".5", 0.5),
    (float, "5.", 5.0),
    (float, "-1E3", -1000.0),
    (Decimal, "1.50", Decimal("1.50")),
    *[(bool, word, True) for word in ("true", "TRUE", "1", "on", "Yes")],
    *[(bool, word, False) for word in ("false", "False", "0", "OFF", "no")],
    (Color, "red", Color.RED),
    (Level, "01", Level.LOW),
    (Literal["a", 2], "2", 2),
    (UUID, str(AN_ID).upper(), AN_ID),
    (UUID, AN_ID.hex, AN_ID),
    (date, "2024-01-02", date(2024, 1, 2)),
    (time, "10:30", time(10, 30)),
    (datetime, "2024-01-02T10:30", datetime(2024, 1, 2, 10, 30)),
    (datetime, "2024-01-02 10:30:15.5z", datetime(2024, 1, 2, 10, 30, 15, 500000, UTC)),
    (str | int, "7", 7),
    (int | str, "seven", "seven"),
    (Email, "zoë@example.org", "zoë@example.org"),
]


@pytest.mark.parametrize(("annotation", "text", "want"), CONVERSIONS)
def test_text_becomes_the_annotated_type_in_the_query_and_the_path(annotation, text, want):
    in_query = ask(echo(annotation), "/?x=" + quote(text))
    in_path = ask(echo(annotation), "/" + quote(text), pattern="/{x...}")
    assert (in_query.text, in_path.text) == (repr(want), repr(want))


REFUSALS = [
    *[
        (int, text, "Must be an integer.")
        for text in ("1.0", "1e3", "1_0", "0x1", "٣", "²", "null")
    ],
    (int, "9" * 5000, "Must be an integer of at most 400 characters."),
    *[(float, text, "Must be a number.") for text in ("nan", "inf", "-Infinity", "1,5")],
    (float, "1e999", "Must be a number from -1.79e308 to 1.79e308."),
    *[(Decimal, text, "Must be a decimal number.") for text in ("NaN", "1_0")],
    *[
        (Decimal, text, "Must have at most 400 digits, and an exponent from -400 to 400.")
        for text in ("1e999999", "1e999")
    ],
    (bool, "t", "Must be true or false."),
    (Color, "RED", "Must be one of: red, blue."),
    (UUID, f"urn:uuid:{AN_ID}", "Must be a UUID."),
    *[
        (date, text, "Must be a date (YYYY-MM-DD).")
        for text in ("2024-1-2", "20240102", "2024-02-30", "2024-W01-1")
    ],
    *[
        (datetime, text, "Must be a date and time (YYYY-MM-DDTHH:MM:SS).")
        for text in ("2024", "2024-01-02", "2024-01-02T25:00", "2024-01-02T10:00+99:00")
    ],
    (int | None, "null", "Must be an integer."),
    (Annotated[float, Meta(ge=0)], "inf", "Must be a number."),
    (Annotated[int, Meta(ge=1)], "0", "Must be at least 1."),
    (Annotated[int, Meta(ge=1)] | Literal["all"], "0", "Must be at least 1."),
    (int | Literal["all"], "some", "Must be an integer or one of: all."),
    (Annotated[int | None, Meta(le=5)], "6", "Must be at most 5."),
    (Annotated[str, Meta(pattern="^[a-z]+$")], "abc\n", "Must match the pattern ^[a-z]+$."),
]


@pytest.mark.parametrize(("annotation", "text", "message"), REFUSALS, ids=lambda v: repr(v)[:30])
def test_text_that_is_not_of_the_type_is_a_422(annotation, text, message):
    got = ask(echo(annotation), "/?x=" + quote(text)).errors
    want = [("query", "x", message)]
    assert got == want


def test_unescaped_plus_in_a_zone_still_works():
    got = ask(echo(datetime), "/?x=2024-01-02T10:30:00+01:00").text
    want = repr(datetime(2024, 1, 2, 10, 30, tzinfo=timezone(timedelta(hours=1))))
    assert got == want


@pytest.mark.parametrize(
    ("annotation", "default", "query", "want"),
    [
        (int, 3, "", 3),
        (int, 3, "x=", 3),
        (int, 3, "x=+", 3),
        (int | None, ..., "", None),
        (int | None, 3, "x=", None),
        (date | None, ..., "x", None),
        (Email | None, ..., "x=", None),
        (Color | None, ..., "x=", None),
        (str, "a", "x=", ""),
        (str | None, ..., "x=", ""),
        (int | str, 3, "x=", ""),
        (Literal["", "a"], "a", "x=", ""),
        (int, ..., "x=1&x=2", 2),
        (str, ..., "x=1;y=2", "1;y=2"),
        (str, ..., "x=%f%zz%", "%f%zz%"),
        (str, ..., "&&x=a=b&", "a=b"),
        (list[int], ..., "x=1", [1]),
        (list[int], ..., "x=1&y=0&x=&x=2", [1, 2]),
        (list[str], ..., "x=a,b", ["a,b"]),
        (list[int] | None, ..., "", None),
        (set[int], ..., "x=1&x=1", {1}),
        (tuple[Color, ...], ..., "x=red", (Color.RED,)),
        (Annotated[UserId, Query()], ..., "x=1", 1),
        (Annotated[int, Query(name="page[size]")], ..., "page%5Bsize%5D=5", 5),
    ],
)
def test_absent_blank_and_repeated_query_fields(annotation, default, query, want):
    got = ask(echo(annotation, default), "/?" + query).text
    assert got == repr(want)


@pytest.mark.parametrize("query", ["", "x=", "X=1"])
def test_required_field_that_is_absent_or_blank_is_a_422(query):
    got = ask(echo(int), "/?" + query).errors
    want = [("query", "x", "Is required.")]
    assert got == want


def test_each_invalid_item_of_a_list_is_named():
    got = ask(echo(list[int]), "/?x=a&x=1&x=1,2").errors
    want = [("query", "x[0]", "Must be an integer."), ("query", "x[2]", "Must be an integer.")]
    assert got == want


def test_length_of_a_list_is_checked():
    got = ask(echo(Annotated[list[int], Meta(max_length=1)]), "/?x=1&x=2").errors
    want = [("query", "x", "Must have at most 1 item.")]
    assert got == want


def test_mutable_default_is_not_shared_between_requests():
    def view(tags: list[str] = []) -> list[str]:
        tags.append("seen")
        return tags

    app = app_of(view)
    got = [send(app).json, send(app).json]
    want = [["seen"], ["seen"]]
    assert got == want


@pytest.mark.parametrize("view", [echo(str, ""), lambda: None], ids=["bound", "unused"])
@pytest.mark.parametrize("query", ["x=%FF", "%FF=1", "x=\xff"])
def test_query_that_is_not_utf8_is_a_400(view, query):
    got = ask(view, "/?" + query).problem
    want = (400, "The query is not valid UTF-8.")
    assert got == want


def test_raw_utf8_in_the_query_is_read():
    got = ask(echo(str), "/?x=" + "é".encode().decode("latin-1")).text
    assert got == "'é'"


def test_unannotated_path_parameters_take_the_type_of_their_segment():
    def view(number, id, name, rest):
        return repr([number, id, name, rest])

    pattern = "/{number:int}/{id:uuid}/{name}/{rest...}"
    got = ask(view, f"/007/{AN_ID}/7/a/b", pattern=pattern).text
    want = repr([7, AN_ID, "7", "a/b"])
    assert got == want


def test_wrong_segment_type_is_a_404_and_a_failed_annotation_a_422():
    app = app_of(echo(Annotated[int, Meta(ge=1)]), "/{x:int}")
    got = send(app, "/a").status, send(app, "/0").errors, send(app, "/" + "9" * 5000).status
    want = 404, [("path", "x", "Must be at least 1.")], 422
    assert got == want


def test_header_is_named_after_the_parameter():
    def view(
        x_retries: Annotated[int, Header()],
        agent: Annotated[str, Header(name="user-AGENT")],
        from_: Annotated[str, Header()],
        content_type: Annotated[str, Header()],
    ):
        return [x_retries, agent, from_, content_type]

    headers = {"X-Retries": "2", "User-Agent": "curl", "From": "me", "Content-Type": "a/b"}
    got = ask(view, headers=headers).json
    want = [2, "curl", "me", "a/b"]
    assert got == want


@pytest.mark.parametrize(
    ("annotation", "value", "want"),
    [
        (str, "Zoë".encode().decode("latin-1"), "Zoë"),
        (str, "Zoë", "Zoë"),
        (list[str], "a, b,,c", ["a", "b", "c"]),
        (list[int], "1, 2", [1, 2]),
        (int | None, "", None),
    ],
)
def test_header_values(annotation, value, want):
    got = ask(echo(Annotated[annotation, Header()]), headers={"X": value}).text
    assert got == repr(want)


@pytest.mark.parametrize(
    ("header", "want"),
    [
        ("a=1; x=2", "2"),
        ("x=first; x=second", "first"),
        ('x={"a": 1}', '{"a": 1}'),
        ("x=two words", "two words"),
        ("x=" + "é".encode().decode("latin-1"), "é"),
        (r'x="a\073b\303\251"', "a;bé"),
        (r'a="\377"; x=kept', "kept"),
        ('junk; ="; x=kept', "kept"),
        ("x=a%20b=", "a%20b="),
    ],
)
def test_cookie_values_arrive_whole(header, want):
    got = ask(echo(Annotated[str, Cookie()]), headers={"Cookie": header}).text
    assert got == repr(want)


class StructFilter(msgspec.Struct):
    q: str
    page: Annotated[int, Meta(ge=1)] = 1
    tags: list[str] = []


@dataclass
class DataclassFilter:
    q: str
    page: Annotated[int, Meta(ge=1)] = 1
    tags: list[str] = field(default_factory=list)


@attrs.define
class AttrsFilter:
    q: str
    page: Annotated[int, Meta(ge=1)] = 1
    tags: list[str] = attrs.Factory(list)


class PydanticFilter(pydantic.BaseModel):
    q: str
    page: Annotated[int, pydantic.Field(ge=1)] = 1
    tags: list[str] = []


@pytest.mark.parametrize("model", [StructFilter, DataclassFilter, AttrsFilter, PydanticFilter])
def test_query_marker_on_a_model_binds_its_fields(model):
    def view(terms: Annotated[model, Query()]):
        return [type(terms) is model, terms.q, terms.page, terms.tags]

    app = app_of(view)
    assert send(app, "/?q=tea&tags=a&page=").json == [True, "tea", 1, ["a"]]
    got = sorted(send(app, "/?page=0").errors)
    want = [("query", "page", "Must be at least 1."), ("query", "q", "Is required.")]
    assert got == want


class Renamed(msgspec.Struct, rename="camel"):
    page_size: int


class Aliased(pydantic.BaseModel):
    page_size: int = pydantic.Field(alias="pageSize")


class Paging(TypedDict):
    pageSize: int
    after: NotRequired[str]


@dataclass
class Boxed(Generic[T]):
    pageSize: list[T]


@pytest.mark.parametrize(
    ("model", "want"),
    [
        (Renamed, Renamed(5)),
        (Aliased, Aliased(pageSize=5)),
        (Paging, {"pageSize": 5}),
        (Boxed[int], Boxed([5])),
    ],
)
def test_model_in_the_query_uses_its_wire_names(model, want):
    app = app_of(echo(Annotated[model, Query()]))
    assert send(app, "/?pageSize=5").text == repr(want)
    assert send(app, "/?page_size=5").errors == [("query", "pageSize", "Is required.")]


def test_optional_model_is_none_when_none_of_its_fields_is_sent():
    app = app_of(echo(Annotated[StructFilter | None, Query()]))
    got = send(app, "/?other=1").text, send(app, "/?page=2").errors
    want = "None", [("query", "q", "Is required.")]
    assert got == want
