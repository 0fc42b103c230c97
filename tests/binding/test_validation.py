"""One 422 lists every invalid input, in words for the API's caller."""

import enum
import ipaddress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Annotated, Literal
from uuid import UUID

import attrs
import msgspec
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import Meta
from pydantic import Field
from support.asking import app_of, ask, echo, echo_body, send

from rakuda import Cookie, Form, Header, Query
from rakuda.binding import Email, Url


class Size(enum.Enum):
    SMALL = "s"
    LARGE = "l"


class StructLine(msgspec.Struct):
    sku: Annotated[str, Meta(pattern="^[A-Z][0-9]$")]
    qty: Annotated[int, Meta(ge=1, le=99)]
    size: Size = Size.SMALL


class StructOrder(msgspec.Struct):
    email: Email
    items: Annotated[list[StructLine], Meta(min_length=1)]
    note: Annotated[str, Meta(max_length=5)] | None = None
    site: Url | None = None
    gift: bool = False
    tip: Annotated[float, Meta(gt=0)] = 1.0
    pay: Literal["card", "cash"] = "card"
    due: date | None = None
    at: datetime | None = None
    ref: UUID | None = None
    extras: dict[str, int] = {}


@dataclass
class DataclassLine:
    sku: Annotated[str, Meta(pattern="^[A-Z][0-9]$")]
    qty: Annotated[int, Meta(ge=1, le=99)]
    size: Size = Size.SMALL


@dataclass
class DataclassOrder:
    email: Email
    items: Annotated[list[DataclassLine], Meta(min_length=1)]
    note: Annotated[str, Meta(max_length=5)] | None = None
    site: Url | None = None
    gift: bool = False
    tip: Annotated[float, Meta(gt=0)] = 1.0
    pay: Literal["card", "cash"] = "card"
    due: date | None = None
    at: datetime | None = None
    ref: UUID | None = None
    extras: dict[str, int] = field(default_factory=dict)


class PydanticLine(pydantic.BaseModel):
    sku: Annotated[str, Field(pattern="^[A-Z][0-9]$")]
    qty: Annotated[int, Field(ge=1, le=99)]
    size: Size = Size.SMALL


class PydanticOrder(pydantic.BaseModel):
    email: Email
    items: Annotated[list[PydanticLine], Field(min_length=1)]
    note: Annotated[str, Field(max_length=5)] | None = None
    site: Url | None = None
    gift: bool = False
    tip: Annotated[float, Field(gt=0)] = 1.0
    pay: Literal["card", "cash"] = "card"
    due: date | None = None
    at: datetime | None = None
    ref: UUID | None = None
    extras: dict[str, int] = {}


def order_app(model):
    def view(body: model) -> model:
        return body

    return app_of(view)


ORDER_APPS = [order_app(model) for model in (StructOrder, DataclassOrder, PydanticOrder)]


@pytest.mark.parametrize("app", ORDER_APPS, ids=["Struct", "dataclass", "pydantic"])
def test_every_invalid_value_is_listed_at_any_depth(app):
    body = {
        "email": "nobody",
        "items": [{"sku": "A1", "qty": 1}, {"sku": "a", "qty": 100, "size": "m"}, {"qty": 0}, 7],
        "note": "too long",
        "site": "javascript:alert(1)",
        "gift": "yes",
        "tip": 0,
        "pay": "iou",
        "due": "tomorrow",
        "at": 1700000000,
        "ref": "1",
        "extras": {"a": 1, "b": None},
    }
    got = [(field, message) for _, field, message in send(app, json=body).errors]
    want = [
        ("email", "Must be an email address."),
        ("items[1].sku", "Must match the pattern ^[A-Z][0-9]$."),
        ("items[1].qty", "Must be at most 99."),
        ("items[1].size", "Must be one of: s, l."),
        ("items[2].sku", "Is required."),
        ("items[2].qty", "Must be at least 1."),
        ("items[3]", "Must be an object."),
        ("note", "Must have at most 5 characters."),
        ("site", "Must be an http or https URL."),
        ("gift", "Must be true or false."),
        ("tip", "Must be greater than 0."),
        ("pay", "Must be one of: card, cash."),
        ("due", "Must be a date (YYYY-MM-DD)."),
        ("at", "Must be a date and time (YYYY-MM-DDTHH:MM:SS)."),
        ("ref", "Must be a UUID."),
        ("extras.b", "Must be an integer."),
    ]
    assert got == want


JUNK = [None, True, 0, -1, 1.0, 1.5, 1000, "", "x", "true", "A1\n", [], [1], {}, {"a": "b"}]


def mostly(*good):
    return st.sampled_from([*good * (3 * len(JUNK) // len(good)), *JUNK])


LINES = st.fixed_dictionaries(
    {"sku": mostly("A1", "Z9")}, optional={"qty": mostly(1, 99), "size": mostly("s", "l")}
)
ORDERS = st.fixed_dictionaries(
    {"email": mostly("a@b.example"), "items": st.lists(LINES, max_size=2) | mostly([{}])},
    optional={
        "note": mostly("héllo"),
        "site": mostly("https://example.org/a?b#c"),
        "gift": mostly(False),
        "tip": mostly(2, 0.5),
        "pay": mostly("cash"),
        "due": mostly("2024-02-29", "2023-02-29", "2024-01-02T00:00:00"),
        "at": mostly("2024-01-02T10:30", "2024-01-02T10:30:00Z", "2024-01-02"),
        "ref": mostly("12345678-1234-5678-1234-567812345678"),
        "extras": mostly({"a": 1}),
        "unknown": mostly(1),
    },
)


@settings(max_examples=300)
@given(ORDERS)
def test_struct_dataclass_and_pydantic_give_the_same_answer(body):
    want, *others = [send(app, json=body).json for app in ORDER_APPS]
    assert others == [want, want]


def test_all_sources_are_listed_in_one_422():
    def view(
        id: int,
        body: StructLine,
        page: int,
        x_limit: Annotated[int, Header()],
        seen: Annotated[bool, Cookie()],
    ): ...

    headers = {"X-Limit": "many", "Cookie": "seen=perhaps"}
    answer = ask(view, "/seven", pattern="POST /{id}", json={"sku": "A1"}, headers=headers)
    want = {
        "title": "Unprocessable Content",
        "status": 422,
        "code": "validation_failed",
        "detail": "5 inputs are not valid.",
        "errors": [
            {"in": "path", "field": "id", "message": "Must be an integer."},
            {"in": "query", "field": "page", "message": "Is required."},
            {"in": "header", "field": "x-limit", "message": "Must be an integer."},
            {"in": "cookie", "field": "seen", "message": "Must be true or false."},
            {"in": "body", "field": "qty", "message": "Is required."},
        ],
    }
    assert answer.json == want


@pytest.mark.parametrize(
    ("body", "media_type", "want"),
    [
        (b"{" * 101, "text/plain", 413),
        (b"{", "text/plain", 415),
        (b'{"sku": 1, ', "application/json", 400),  # msgspec meets the wrong type first
        (b'{"sku": 1}', "application/json", 422),
    ],
)
def test_checks_run_as_size_media_type_syntax_values(body, media_type, want):
    def view(page: int, body: StructLine): ...

    got = send(app_of(view, max_body=100), body=body, type=media_type).status
    assert got == want


@pytest.mark.parametrize("app", ORDER_APPS, ids=["Struct", "dataclass", "pydantic"])
def test_no_submitted_value_is_repeated(app):
    line = dict.fromkeys(("sku", "qty", "size"), "s3cret")
    body = dict.fromkeys(StructOrder.__struct_fields__, "s3cret") | {"items": [line]}
    answer = send(app, json=body)
    assert len(answer.errors) == 13
    assert "s3cret" not in answer.text


@pytest.mark.parametrize(
    ("meta", "value", "want"),
    [
        (Meta(lt=5), 5, "Must be less than 5."),
        (Meta(multiple_of=5), 7, "Must be a multiple of 5."),
        (Meta(ge=0.5), 0.25, "Must be at least 0.5."),
        (Meta(min_length=2), "é", "Must have at least 2 characters."),
        (Meta(pattern="^a$"), "a\n", "Must match the pattern ^a$."),
        (Meta(pattern=r"^(a|b[$]\$)$"), "b$$\n", r"Must match the pattern ^(a|b[$]\$)$."),
        (Meta(tz=True), datetime(2024, 1, 2), "Must have a time zone."),
        (Meta(tz=False), time.fromisoformat("10:00Z"), "Must have no time zone."),
    ],
)
def test_constraint_gives_one_message_in_json_and_in_text(meta, value, want):
    annotation, plain = Annotated[type(value), meta], msgspec.to_builtins(value)
    in_json = ask(echo_body(annotation), json=plain).errors
    in_text = ask(echo(Annotated[annotation, Form()]), form={"x": plain}).errors
    assert (in_json, in_text) == ([("body", "", want)], [("form", "x", want)])


OWN_WORDS = {"message": "Say something."}
NotBlank = Annotated[str, Meta(pattern=r"\S", extra=OWN_WORDS)]


@pytest.mark.parametrize(
    ("annotation", "value", "field"),
    [
        (NotBlank, " ", ""),
        (NotBlank | None, " ", ""),
        (NotBlank | int, " ", ""),
        (list[NotBlank], [" "], "[0]"),
        (Annotated[list[str], Meta(min_length=2, extra=OWN_WORDS)], ["a"], ""),
        (Annotated[int, Meta(ge=1, extra=OWN_WORDS)], 0, ""),
        (Annotated[Email, Meta(extra=OWN_WORDS)], "a", ""),
    ],
)
def test_constraint_can_have_a_message_of_its_own(annotation, value, field):
    text = value[0] if isinstance(value, list) else value
    in_json = ask(echo_body(annotation), json=value).errors
    in_text = ask(echo(Annotated[annotation, Form()]), form={"x": text}).errors
    assert in_json == [("body", field, "Say something.")]
    assert in_text == [("form", "x" + field, "Say something.")]


def test_own_message_of_a_pattern_hides_neither_a_wrong_type_nor_a_length():
    got = ask(echo_body(list[Annotated[NotBlank, Meta(max_length=2)]]), json=[1, "abc"]).errors
    want = [
        ("body", "[0]", "Must be a string."),
        ("body", "[1]", "Must have at most 2 characters."),
    ]
    assert got == want


@pytest.mark.parametrize(
    ("pattern", "want"), [("[a-z]+", "1a!"), (r"^b[$]\$$", "b$$"), ("(?m)^a$", "a\n")]
)
def test_pattern_is_searched_for_as_written(pattern, want):
    annotation = Annotated[str, Meta(pattern=pattern)]
    in_json = ask(echo_body(annotation), json=want).text
    in_text = ask(echo(Annotated[annotation, Form()]), form={"x": want}).text
    assert (in_json, in_text) == (repr(want), repr(want))


@pytest.mark.parametrize(
    ("annotation", "good", "bad"),
    [
        (
            Email,
            ["a@b.co", "first.last+tag@sub.example.org", "o'neil@x-y.example", "用户@例子.公司"],
            ["a", "a@b", "@b.co", "a@@b.co", "a b@c.co", "a..b@c.co", "a@-b.co", "a@b.co\n"],
        ),
        (
            Url,
            ["http://a", "HTTPS://a.example:8443/b?c=d#e", "http://[::1]/", "https://é.example/é"],
            ["a.example", "//a", "ftp://a", "http://", "http://a b", "http://u@a", "http://a/\n"],
        ),
    ],
    ids=["Email", "Url"],
)
def test_formats(annotation, good, bad):
    too_long = good[1].replace(".example", "a" * 3000 + ".example")
    errors = ask(echo_body(list[annotation]), json=[*bad, too_long, *good]).errors
    got = [field for _, field, _ in errors]
    want = [f"[{at}]" for at in range(len(bad) + 1)]
    assert got == want


def check(text):
    if text == "own":
        raise ValueError("Must not be that.")
    if text == "bug":
        raise TypeError("unsupported operand")
    (ipaddress.ip_address if "." in text else int)(text)


class CheckedStruct(msgspec.Struct):
    text: str

    def __post_init__(self):
        check(self.text)


@dataclass
class CheckedDataclass:
    text: str

    def __post_init__(self):
        check(self.text)


class CheckedPydantic(pydantic.BaseModel):
    text: str

    @pydantic.model_validator(mode="after")
    def _check(self):
        check(self.text)
        return self


CHECKED = [CheckedStruct, CheckedDataclass, CheckedPydantic]


@pytest.mark.parametrize("model", CHECKED)
def test_own_check_gives_its_message_but_python_does_not_repeat_the_value(model):
    body = [{"text": text} for text in ("1", "own", "s3cret", "s3.cret")]
    got = ask(echo_body(list[model]), json=body).errors
    want = [
        ("body", "[1]", "Must not be that."),
        ("body", "[2]", "Is not valid."),
        ("body", "[3]", "Is not valid."),
    ]
    assert got == want


@pytest.mark.parametrize("model", CHECKED)
def test_own_check_runs_on_a_model_from_the_query(model):
    got = ask(echo(Annotated[model, Query()]), "/?text=own").errors
    want = [("query", "", "Must not be that.")]
    assert got == want


@pytest.mark.parametrize("model", CHECKED)
def test_bug_in_a_check_is_a_logged_500_and_not_bad_input(model, caplog):
    answer = ask(echo_body(model), json={"text": "bug"})
    assert answer.status == 500
    assert "operand" not in answer.text
    assert "unsupported operand" in caplog.text


@attrs.define
class Validated:
    name: str
    role: str = attrs.field(validator=attrs.validators.in_(["user"]))


def test_attrs_validator_names_its_field_and_not_the_value():
    in_json = ask(echo_body(Validated), json={"name": "a", "role": "s3cret"}).errors
    in_query = ask(echo(Annotated[Validated, Query()]), "/?name=a&role=s3cret").errors
    assert in_json == [("body", "role", "Is not valid.")]
    assert in_query == [("query", "role", "Is not valid.")]
