"""JSON and raw bodies, as each kind of model."""

from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from typing import Annotated, Any, Generic, Literal, NamedTuple, NotRequired, TypedDict, TypeVar

import attrs
import msgspec
import pydantic
import pytest
from msgspec import UNSET, Meta, UnsetType
from support.asking import app_of, ask, echo_body, send

from rakuda import Body

T = TypeVar("T")


class AsStruct(msgspec.Struct):
    n: int


@dataclass
class AsDataclass:
    n: int


class AsTypedDict(TypedDict):
    n: int
    note: NotRequired[str]


@attrs.define
class AsAttrs:
    n: int


class AsPydantic(pydantic.BaseModel):
    n: int


@pydantic.dataclasses.dataclass
class AsPydanticDataclass:
    n: int


MODELS = [AsStruct, AsDataclass, AsTypedDict, AsAttrs, AsPydantic, AsPydanticDataclass]


@pytest.mark.parametrize("model", MODELS)
def test_body_becomes_the_model_and_unknown_fields_are_ignored(model):
    got = ask(echo_body(model), json={"n": 1, "other": 2}).text
    want = repr(model(n=1))
    assert got == want


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("value", ["1", 1.0, True, None, [1]])
def test_json_is_not_coerced(model, value):
    got = ask(echo_body(dict[str, list[model]]), json={"k": [{"n": value}]}).errors
    want = [("body", "k[0].n", "Must be an integer.")]
    assert got == want


class StructPage(msgspec.Struct, Generic[T]):
    items: list[T]


@dataclass
class DataclassPage(Generic[T]):
    items: list[T]


class PydanticPage(pydantic.BaseModel, Generic[T]):
    items: list[T]


@pytest.mark.parametrize("page", [StructPage, DataclassPage, PydanticPage])
def test_generic_model_checks_its_type_argument(page):
    def view(body: page[date]):
        return repr(body.items)

    app = app_of(view)
    assert send(app, json={"items": ["2024-01-02"]}).text == repr([date(2024, 1, 2)])
    got = send(app, json={"items": ["2024-01-02", "x"]}).errors
    want = [("body", "items[1]", "Must be a date (YYYY-MM-DD).")]
    assert got == want


class Cat(msgspec.Struct, tag="cat"):
    lives: int


class Dog(msgspec.Struct, tag="dog"):
    tricks: list[str]


class PydanticCat(pydantic.BaseModel):
    type: Literal["cat"]
    lives: int


class PydanticDog(pydantic.BaseModel):
    type: Literal["dog"]
    tricks: list[str]


@pytest.mark.parametrize(
    "pet", [Cat | Dog, Annotated[PydanticCat | PydanticDog, pydantic.Field(discriminator="type")]]
)
def test_tagged_union_picks_its_member(pet):
    def view(body: list[pet]) -> str:
        return repr([body[0].lives, body[1].tricks])

    app = app_of(view)
    good = [{"type": "cat", "lives": 9}, {"type": "dog", "tricks": ["sit"]}]
    assert send(app, json=good).text == "[9, ['sit']]"
    got = send(app, json=[{"type": "dog", "tricks": [1]}, {"type": "cow"}, {}]).errors
    want = [
        ("body", "[0].tricks[0]", "Must be a string."),
        ("body", "[1].type", "Must be one of: cat, dog."),
        ("body", "[2].type", "Is required."),
    ]
    assert got == want


class StructPatch(msgspec.Struct):
    bio: str | UnsetType | None = UNSET


@dataclass
class DataclassPatch:
    bio: str | UnsetType | None = UNSET


class DictPatch(TypedDict, total=False):
    bio: str | None


class PydanticPatch(pydantic.BaseModel):
    bio: str | None = None


@pytest.mark.parametrize("model", [StructPatch, DataclassPatch, DictPatch, PydanticPatch])
@pytest.mark.parametrize("want", [{}, {"bio": None}, {"bio": "Hi"}])
def test_absent_is_told_from_null(model, want):
    def view(body: model):
        return body.model_dump(exclude_unset=True) if model is PydanticPatch else body

    got = ask(view, method="PATCH", json=want).json
    assert got == want


@pytest.mark.parametrize("model", [AsStruct, AsPydantic])
def test_members_of_the_body_are_parameters(model):
    def view(
        item: Annotated[model, Body(name="theItem")],
        tags: Annotated[list[str], Body(name="tags")] = [],
        note: Annotated[str | None, Body(name="note")] = None,
    ):
        tags.append("seen")
        return [item.n, tags, note]

    app = app_of(view)
    for _ in range(2):
        assert send(app, json={"theItem": {"n": 1}}).json == [1, ["seen"], None]
    assert send(app, method="POST").errors == [("body", "theItem", "Is required.")]
    got = send(app, json={"theItem": {}, "note": 1}).errors
    want = [("body", "theItem.n", "Is required."), ("body", "note", "Must be a string.")]
    assert got == want


def test_marker_makes_any_parameter_the_body():
    def view(numbers: Annotated[list[int], Body()]) -> int:
        return sum(numbers)

    assert ask(view, json=[1, 2]).json == 3


def test_unannotated_body_is_any_json():
    assert ask(lambda body: [body], json={"a": [None]}).json == [{"a": [None]}]


@pytest.mark.parametrize("want", [b"", b"\xff\x00{"])
def test_bytes_is_the_raw_body_of_any_media_type(want):
    got = ask(echo_body(bytes), method="POST", body=want, type="image/png").text
    assert got == repr(want)


@pytest.mark.parametrize("model", [AsStruct, AsPydantic])
@pytest.mark.parametrize("body", [b"", b"null"])
def test_optional_body_may_be_empty_or_null(model, body):
    got = ask(echo_body(model | None), method="POST", body=body, type="application/json").text
    assert got == "None"


@dataclass
class Account:
    name: str
    _role: str = "guest"
    balance: int = field(init=False, default=0)


@attrs.define
class AttrsAccount:
    name: str
    _role: str = "guest"
    balance: int = attrs.field(init=False, default=0)


@pytest.mark.parametrize("model", [Account, AttrsAccount])
@pytest.mark.parametrize(
    "extra",
    ['"_role": "admin"', '"role": "admin"', '"balance": 9', r'"\u005frole": "admin"', '"x": 1'],
)
def test_client_cannot_set_private_or_computed_fields(model, extra):
    body = f'[{{"name": "Ada", {extra}}}]'.encode()
    got = ask(echo_body(list[model]), body=body, type="application/json").text
    want = repr([model("Ada")])
    assert got == want


@attrs.define
class Converted:
    name: str = attrs.field(converter=str.lower)


@dataclass
class HandWritten:
    name: str

    def __init__(self, name):
        self.name = name.lower()


@pytest.mark.parametrize("model", [Converted, HandWritten])
def test_converters_and_a_hand_written_init_run(model):
    got = ask(echo_body(model), json={"name": "ADA"}).text
    want = repr(model("ada"))
    assert got == want


@dataclass(frozen=True)
class Options:
    retries: int = 3


class Job(msgspec.Struct):
    steps: dict[str, list[Options | None]]
    options: Options


def test_defaults_of_a_decoded_dataclass_are_sent_like_any_other_field():
    def view(body: Job):
        return body

    got = ask(view, json={"steps": {"a": [{}, None]}, "options": {}}).json
    want = {"steps": {"a": [{"retries": 3}, None]}, "options": {"retries": 3}}
    assert got == want


class Point(NamedTuple):
    x: int
    y: int = 0


class Row(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    x: int


class Closed(msgspec.Struct, forbid_unknown_fields=True, rename="camel"):
    page_size: int


@pytest.mark.parametrize(
    ("annotation", "text", "want"),
    [
        (Point, "[1]", Point(1)),
        (tuple[int, str], '[1, "a"]', (1, "a")),
        (dict[int, bool], '{"1": true}', {1: True}),
        (AsStruct, '{"n": 1, "n": 2}', AsStruct(2)),
        (AsStruct, '{"n": "one", "n": 2}', AsStruct(2)),
        (int, "9" * 30, int("9" * 30)),
        (str, r'"\u0000"', "\0"),
        (Decimal, "1.10", Decimal("1.10")),
        (list[Decimal | None], r'["\u0031.5", null]', [Decimal("1.5"), None]),
        (datetime, '"2024-01-02T10:30"', datetime(2024, 1, 2, 10, 30)),
        (time | None, '"10:30"', time(10, 30)),
    ],
)
def test_other_json_types(annotation, text, want):
    got = ask(echo_body(annotation), body=text.encode(), type="application/json").text
    assert got == repr(want)


NO_DECIMAL = "Must be a decimal number."


@pytest.mark.parametrize(
    ("annotation", "text", "field", "message"),
    [
        (AsStruct, "[]", "", "Must be an object."),
        (AsStruct, "null", "", "Must be an object."),
        (Point, "[]", "[0]", "Is required."),
        (Point, "[1, 2, 3]", "", "Must have at most 2 items."),
        (Row, '["a"]', "[0]", "Must be an integer."),
        (tuple[int, int], "[1]", "", "Must have exactly 2 items."),
        (dict[int, int], '{"a": 1}', "a", "The key must be an integer."),
        (set[Any], "[[]]", "", "Must hold no arrays or objects."),
        (Annotated[set[int], Meta(min_length=2)], "[1, 1]", "", "Must have at least 2 items."),
        (Closed, '{"pageSize": 1, "a` - at `$.b": 1}', "a` - at `$.b", "Is not a known field."),
        (Closed, '{"pageSize": "1"}', "pageSize", "Must be an integer."),
        (float, "1e999", "", "Must be a number."),
        (int, "9" * 5000, "", "Must have no integer of more than 4300 digits."),
        (list[Any], "[1e999]", "[0]", "Holds a number that is out of range."),
        (int | list[int], '"a"', "", "Must be an integer or an array."),
        *[
            (Decimal, text, "", NO_DECIMAL)
            for text in ('"NaN"', '"-sNaN12"', '" Infinity"', '"n_an"', r'"\u004eaN"')
        ],
        *[
            (Decimal, text, "", "Must have at most 400 digits, and an exponent from -400 to 400.")
            for text in (
                '"1e999999"',
                *("1e999999", '"1E+9_9_9"', '"1e٩٩٩"', "9" * 5000, '"0.' + "9" * 5000 + '"'),
            )
        ],
    ],
    ids=lambda value: repr(value)[:30],
)
def test_wrong_value_is_named_by_its_path(annotation, text, field, message):
    got = ask(echo_body(annotation), body=text.encode(), type="application/json").errors
    want = [("body", field, message)]
    assert got == want


class Linked(pydantic.BaseModel):
    first: int = pydantic.Field(validation_alias=pydantic.AliasPath("ids", 0))
    site: pydantic.HttpUrl
    price: Decimal = pydantic.Field(decimal_places=2)


def test_types_of_pydantic_get_messages_of_their_own():
    got = ask(echo_body(Linked), json={"site": "nowhere", "price": "0.001"}).errors
    want = [
        ("body", "ids", "Is required."),
        ("body", "site", "Must be a URL."),
        ("body", "price", "Must have at most 2 decimal places."),
    ]
    assert got == want


class Lenient(pydantic.BaseModel):
    day: date
    tags: tuple[str, ...]
    n: int

    @pydantic.model_validator(mode="before")
    @classmethod
    def unwrap(cls, data):
        return data.get("data", data)


def test_pydantic_before_validator_works_and_numbers_stay_strict():
    app = app_of(echo_body(Lenient))
    good = {"day": "2024-01-02", "tags": ["a"], "n": 1}
    assert send(app, json={"data": good}).text == repr(Lenient(**good))
    assert send(app, json=good | {"n": "1"}).errors == [("body", "n", "Must be an integer.")]
