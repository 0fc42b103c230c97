"""The schemas of bodies and results."""

import enum
import math
import re
from calendar import monthrange
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypedDict, TypeVar
from uuid import UUID, uuid4

import msgspec
import pydantic
import pytest
from msgspec import UNSET, Meta, Struct, UnsetType
from support.documents import Described, document_of, ref

from rakuda import Configurator
from rakuda.binding import Email, Url

T = TypeVar("T")


class Colour(enum.Enum):
    """A look."""

    RED = "red"
    BLUE = "blue"


class Rights(enum.Flag):
    READ = 1
    WRITE = 2


class Cat(Struct, tag="cat"):
    lives: int


class Dog(Struct, tag="dog"):
    tricks: list[str] = []


class Closed(Struct, forbid_unknown_fields=True, rename="camel"):
    unit_price: int


class Row(Struct, array_like=True):
    id: int
    name: str = ""


class Point(NamedTuple):
    x: int
    y: int = 0


class Note(TypedDict, total=False):
    text: str


class Tree(Struct):
    children: list["Tree"]


class Page(Struct, Generic[T]):
    items: list[T]


@dataclass
class Account:
    name: str
    state: str = field(default="new", init=False)
    _secret: str = "hidden"


class Paint(pydantic.BaseModel):
    colour: Colour
    litres: int = pydantic.Field(default=1, ge=1, alias="volume")


class Tin(pydantic.BaseModel):
    paint: Paint
    inner: "Tin | None" = None


class Sum(pydantic.BaseModel):
    terms: list[int]

    @pydantic.computed_field
    @property
    def total(self) -> int:
        return sum(self.terms)


class Wait(pydantic.BaseModel):
    span: timedelta


class Sheet(pydantic.BaseModel):
    sums: list[Sum]


def view_of(body=None, result=None):
    def takes(body):
        return body

    def gives():
        pass

    view = gives if body is None else takes
    view.__annotations__ = {"return": result} | ({} if body is None else {"body": body})
    return view


def echo(annotation):
    return Described(view_of(list[annotation], list[annotation]), "POST /it")


ID = "123e4567-e89b-12d3-a456-426614174000"
CASES = [
    (Annotated[int, Meta(ge=1, lt=10, multiple_of=3)], [3, 9], [0, 4, 12, "3", 3.5, True, None]),
    (Annotated[float, Meta(gt=0, le=1)], [1, 0.5], [0, 1.5, "1"]),
    (Annotated[str, Meta(min_length=2, max_length=3, pattern="^a")], ["ab"], ["a", "abcd", "ba"]),
    (Annotated[list[int], Meta(min_length=1, max_length=2)], [[1]], [[], [1, 2, 3], ["1"]]),
    (Annotated[bytes, Meta(max_length=3)], ["YWJj"], ["YWJjZA==", 1]),
    (Email, ["ada@example.com", "é@é.fr"], ["ada", "ada@example.com\n"]),
    (Url, ["https://example.com/a"], ["javascript:alert(1)"]),
    (UUID, [ID], ["1", 1]),
    (Decimal, ["1.50", "-1E+3", 2, 2.5], ["NaN", "one", None]),
    (datetime, ["2030-01-02T03:04:05Z", "2030-01-02T03:04:05.5"], [5]),
    (Annotated[datetime, Meta(tz=False)], ["2030-01-02T03:04:05"], ["2030-01-02T03:04:05Z"]),
    (time, ["03:04:05", "03:04:05+01:00"], [5]),
    (timedelta, ["PT90S", "-P1DT0.5S", "P0D", "PT1H2S", "PT1M"], ["P1Y", "P", "PT", "P1DT"]),
    (set[int], [[1, 1]], [["a"]]),
    (tuple[int, str], [[1, "a"]], [[1], [1, "a", 2], ["a", 1]]),
    (tuple[()], [[]], [[1]]),
    (dict[int, bool], [{"-1": True}], [{"a": True}, {"1": 1}]),
    (dict[Annotated[int, Meta(ge=0)], int], [{"0": 1, "10": 1}], [{"-1": 1}]),
    (dict[Annotated[int, Meta(gt=0)], int], [{"1": 1}], [{"0": 1}, {"-1": 1}]),
    (dict[Colour, int], [{"red": 1}], [{"green": 1}]),
    (Literal["a", 1, None], ["a", 1, None], ["b", 2]),
    (Colour | None, ["red", None], ["RED"]),
    (Rights, [0, 3], ["READ"]),
    (Cat | Dog | None, [{"type": "cat", "lives": 9}, {"type": "dog"}, None], [{"lives": 9}]),
    (Closed, [{"unitPrice": 1}], [{"unit_price": 1}, {"unitPrice": 1, "other": 1}]),
    (Row, [[1], [1, "a"]], [[], ["a"], {"id": 1}]),
    (Point, [[1], [1, 2]], [[1, 2, 3], []]),
    (Note, [{}, {"text": "a"}], [{"text": 1}]),
    (Tree, [{"children": [{"children": []}]}], [{"children": [{}]}]),
    (Page[int], [{"items": [1]}], [{"items": ["a"]}]),
    (Account, [{"name": "a"}], [{}]),
    (Any, [1, None, {"a": []}], []),
    (Tin, [{"paint": {"colour": "red", "volume": 2}}], [{"paint": {"colour": "red", "volume": 0}}]),
    (Wait, [{"span": "-P1Y2DT0.5S"}], [{"span": "soon"}, {"span": "P"}]),
    (Sheet, [{"sums": [{"terms": [1, 2]}]}], [{"sums": [{"terms": ["1"]}]}]),
]


@pytest.mark.parametrize(("annotation", "valid", "invalid"), CASES)
def test_schema_and_binder_agree(annotation, valid, invalid):
    api = echo(annotation)
    for value in valid + invalid:
        response = api.client.post_json("/it", [value], status="*")
        got = api.fits(api.body(), [value]), response.status_int, api.gives(response)
        want = (True, 200, True) if any(value is each for each in valid) else (False, 422, True)
        assert got == want, value


def test_pattern_of_a_local_time_fits_the_days_of_the_calendar_and_no_others():
    pattern = re.compile(echo(Annotated[datetime, Meta(tz=False)]).body()["items"]["pattern"])
    days = [(year, month, day) for year in range(10_000) for month, day in [(1, 1), (2, 29)]]
    days += [(2030, month, day) for month in range(14) for day in range(33)]
    got = [day for day in days if pattern.search("{:04}-{:02}-{:02}T00:00:00".format(*day))]
    want = [(y, m, d) for y, m, d in days if y and 1 <= m <= 12 and 1 <= d <= monthrange(y, m)[1]]
    assert got == want


def test_model_has_its_docstring_defaults_and_field_descriptions():
    class Item(Struct):
        """Something to sell."""

        name: Annotated[str, Meta(description="As shown.", examples=["Tea"])]
        colour: Colour = Colour.BLUE
        since: Annotated[datetime, Meta(tz=True, examples=[datetime(2030, 1, 2, tzinfo=UTC)])] = (
            datetime(2020, 1, 1, tzinfo=UTC)
        )

    api = Described(view_of(Item), "POST /it")
    assert api.body() == ref("Item")
    assert api.schemas["Item"] == {
        "title": "Item",
        "description": "Something to sell.",
        "type": "object",
        "properties": {
            "name": {"type": "string", "description": "As shown.", "examples": ["Tea"]},
            "colour": {**ref("Colour"), "default": "blue"},
            "since": {
                "type": "string",
                "format": "date-time",
                "examples": ["2030-01-02T00:00:00Z"],
                "default": "2020-01-01T00:00:00Z",
            },
        },
        "required": ["name"],
    }
    want = {"title": "Colour", "description": "A look.", "type": "string", "enum": ["red", "blue"]}
    assert api.schemas["Colour"] == want


def test_private_field_is_absent_and_one_outside_the_constructor_is_read_only():
    got = echo(Account).schemas["Account"]
    want = {
        "title": "Account",
        "type": "object",
        "properties": {"name": {"type": "string"}, "state": {"type": "string", "readOnly": True}},
        "required": ["name"],
    }
    assert got == want


def test_default_shows_no_private_field():
    @dataclass(frozen=True)
    class Login:
        name: str = "ada"
        _password: str = "hunter2"

    class Job(Struct):
        login: Login = Login()

    got = echo(Job).schemas["Job"]["properties"]["login"]["default"]
    assert got == {"name": "ada"}


def test_pydantic_default_that_fits_is_shown():
    class Search(pydantic.BaseModel):
        word: str | None = None
        extra: Any = None
        page: int | None = 1
        colours: list[Colour] = [Colour.RED]

    schemas = echo(Search).schemas
    got = {name: each["default"] for name, each in schemas["Search"]["properties"].items()}
    assert got == {"word": None, "extra": None, "page": 1, "colours": ["red"]}


def test_default_that_no_client_could_send_is_left_out():
    class Odd(Struct):
        name: Annotated[str, Meta(min_length=1)] = ""
        limit: float | None = math.inf
        count: int = None
        id: UUID = msgspec.field(default_factory=uuid4)

    class OddToo(pydantic.BaseModel):
        name: str = pydantic.Field(default="", min_length=1)
        nick: str | None = pydantic.Field(default="", min_length=1)
        tags: list[str] = None
        some: list[str] = pydantic.Field(default=[], min_length=1)
        since: datetime = None
        colour: Colour = None
        ceiling: float = math.inf
        floor: float | None = -math.inf
        count: int = None

    for model in (Odd, OddToo):
        properties = echo(model).schemas[model.__name__]["properties"]
        assert [name for name, schema in properties.items() if "default" in schema] == []


def test_result_requires_the_fields_that_are_always_sent():
    class Full(Struct):
        id: int
        name: str = ""
        note: str | UnsetType = UNSET

    class Sparse(Struct, omit_defaults=True):
        id: int
        name: str = ""

    schemas = Described(view_of(result=Full | Sparse)).schemas
    assert schemas["Full"]["required"] == ["id", "name"]
    assert schemas["Sparse"]["required"] == ["id"]


def test_email_has_its_format_only_where_it_is_never_sent_back():
    class Signup(Struct):
        email: Email

    class User(pydantic.BaseModel):
        email: Email

    schemas = Described(view_of(Signup, User), "POST /it").schemas
    taken, sent = (schemas[name]["properties"]["email"] for name in ("Signup", "User"))
    assert taken == sent | {"format": "email"}
    assert ("format" in sent, sent["examples"]) == (False, ["ada@example.com"])


def test_model_used_both_ways_has_one_schema():
    got = set(echo(Dog).schemas) | set(echo(Tin).schemas)
    assert {name for name in got if name.endswith("Input")} == set()
    assert got >= {"Dog", "Tin", "Paint"}


def test_pydantic_model_that_differs_on_the_way_out_has_two_schemas():
    api = echo(Sheet)
    assert (api.body()["items"], api.answer()["items"]) == (ref("SheetInput"), ref("Sheet"))
    assert list(api.schemas["SumInput"]["properties"]) == ["terms"]
    assert list(api.schemas["Sum"]["properties"]) == ["terms", "total"]


def test_enum_is_shared_by_pydantic_and_msgspec():
    api = Described(view_of(Paint, Page[Colour]), "POST /it")
    assert [name for name in api.schemas if "Colour" in name] == ["Colour", "PageOfColour"]


def test_tagged_union_has_a_discriminator():
    got = Described(view_of(result=Dog | Cat)).answer()
    mapping = {"cat": ref("Cat")["$ref"], "dog": ref("Dog")["$ref"]}
    want = {
        "oneOf": [ref("Cat"), ref("Dog")],
        "discriminator": {"propertyName": "type", "mapping": mapping},
    }
    assert got == want


def test_generic_models_are_named_by_their_arguments():
    class Box(pydantic.BaseModel, Generic[T]):
        item: T

    assert Described(view_of(result=Page[list[Cat]])).answer() == ref("PageOfListOfCat")
    assert Described(view_of(result=Page[Cat | None])).answer() == ref("PageOfCatOrNone")
    assert Described(view_of(result=Box[Paint])).answer() == ref("BoxOfPaint")


def fields_by_schema(*models):
    config = Configurator()
    for at, model in enumerate(models):
        config.get(f"/{at}", view_of(result=model))
    schemas = document_of(config)["components"]["schemas"]
    assert all(schema["title"] == name for name, schema in schemas.items())
    return {
        name: list(each["properties"]) for name, each in schemas.items() if name != "BadRequest"
    }


def test_same_named_models_are_told_apart_by_their_modules():
    got = fields_by_schema(
        msgspec.defstruct("Item", [("a", int)], module="shop.cart.models"),
        msgspec.defstruct("Item", [("b", int)], module="shop.stock.models"),
        pydantic.create_model("Item", c=int, __module__="shop.reviews"),
    )
    want = {"CartModelsItem": ["a"], "StockModelsItem": ["b"], "ReviewsItem": ["c"]}
    assert got == want


def test_same_named_models_of_one_module_are_numbered_by_path():
    got = fields_by_schema(*(msgspec.defstruct("Item", [(name, int)]) for name in "ab"))
    assert got == {"Item_1": ["a"], "Item_2": ["b"]}


def test_model_named_like_one_of_the_frameworks_is_kept_apart():
    got = fields_by_schema(msgspec.defstruct("BadRequest", [("a", int)], module="shop"))
    assert got["ShopBadRequest"] == ["a"]
    assert "code" in got["ErrorsBadRequest"]


def test_name_outside_ascii_becomes_a_legal_one():
    assert fields_by_schema(msgspec.defstruct("商品", [("a", int)])) == {"Model": ["a"]}
