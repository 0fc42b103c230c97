"""pydantic and SQLModel inputs that do more than declare fields."""

from collections import OrderedDict
from collections.abc import Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Annotated, Literal

import msgspec
import pytest
from pydantic import (
    AfterValidator,
    AwareDatetime,
    Base64Str,
    BaseModel,
    BeforeValidator,
    Field,
    Json,
    PastDatetime,
    RootModel,
    create_model,
)
from pydantic import model_validator as validator
from pydantic.alias_generators import to_camel
from sqlmodel import Field as Column
from sqlmodel import SQLModel
from support.asking import JSON, ask, echo, echo_body, returning

from rakuda import Form

TOO_LARGE = "ust have at most 400 digits, and an exponent from -400 to 400."


def model_of(annotation, base=BaseModel):
    return create_model("M", __base__=base, v=(annotation, ...))


def post(model, body):
    return ask(echo_body(model), body=body.encode(), type=JSON)


@pytest.mark.parametrize("base", [BaseModel, SQLModel])
@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (Decimal, '"1e999999"'),
        (Decimal, "1e-999999"),
        (Decimal | None, '"0.' + "9" * 401 + '"'),
        (dict[Decimal, int], '{"1e999999": 1}'),
        (Json[list[Decimal]], '"[\\"1e999999\\"]"'),
        (Annotated[Decimal, BeforeValidator(str.strip)], '" 1e999999"'),
    ],
)
def test_decimal_has_the_same_limit_as_elsewhere(annotation, value, base):
    if base is SQLModel and value == "1e-999999":
        value = f'"{value}"'  # as a number, its own __init__ gets a float
    [(_, _, message)] = post(model_of(annotation, base), f'{{"v": {value}}}').errors
    assert message.endswith(TOO_LARGE)


def test_max_digits_takes_the_place_of_the_limit():
    model = model_of(Annotated[Decimal, Field(max_digits=1000)])
    assert post(model, '{"v": "1e500"}').text == "M(v=Decimal('1E+500'))"


@pytest.mark.parametrize("annotation", [str | Decimal, Decimal | str])
def test_number_in_a_union_with_text_stays_a_decimal(annotation):
    assert post(model_of(annotation), '{"v": 1.5}').text == "M(v=Decimal('1.5'))"


class Cat(BaseModel):
    kind: Literal["cat"]
    lives: int


class Dog(BaseModel):
    kind: Literal["dog"]


@pytest.mark.parametrize("other", [int, Decimal], ids=["strict values", "screened"])
def test_numbers_stay_strict_in_a_discriminated_union(other):
    pet = Annotated[Cat | Dog, Field(discriminator="kind")]
    model = create_model("M", pet=(pet, ...), other=(other, 0))
    got = post(model, '{"pet": {"kind": "cat", "lives": "9"}}').errors
    assert got == [("body", "pet.lives", "Must be an integer.")]


@pytest.mark.parametrize("annotation", [int, float, bool, datetime, list[int], int | None])
@pytest.mark.parametrize(
    "value", ["1", "1.0", '"1"', "true", "null", '["1"]', '"2024-01-02"', '"2024-01-02T03:04"']
)
def test_strict_values_and_the_screening_agree(annotation, value):
    strict = create_model("M", v=(annotation, ...), other=(str, ""))
    screened = create_model("M", v=(annotation, ...), other=(Decimal, ""))
    body = f'{{"v": {value}}}'
    assert post(strict, body).text == post(screened, body).text


def test_validator_that_mends_a_value_runs_once():
    calls = []

    class Order(BaseModel):
        qty: int
        floor: int = 0
        at: datetime

        @validator(mode="before")
        @classmethod
        def mend(cls, data):
            calls.append(data)
            return data | {"qty": int(data["qty"])}

    assert post(Order, '{"qty": "2", "at": "2024-01-02T03:04:05"}').status == 200
    got = post(Order, '{"qty": "2", "floor": "3", "at": "2024-01-02T03:04:05"}').errors
    assert got == [("body", "floor", "Must be an integer.")]
    assert len(calls) == 2


SOURCES = {
    "body": lambda text: post(model_of(AwareDatetime), f'{{"v": "{text}"}}'),
    "SQLModel": lambda text: post(model_of(datetime, SQLModel), f'{{"v": "{text}"}}'),
    "validator": lambda text: post(
        model_of(Annotated[datetime, BeforeValidator(str.strip)]), f'{{"v": "{text}"}}'
    ),
    "query": lambda text: ask(echo(AwareDatetime), f"/?x={text}"),
    "strict": lambda text: ask(echo(Annotated[AwareDatetime, Field(strict=True)]), f"/?x={text}"),
}


@pytest.mark.parametrize("source", SOURCES)
def test_digits_that_spell_a_date_are_no_timestamp(source):
    for text in ("2024", "202401", "20240102", "202401020304", "20240102030405"):
        [(_, _, message)] = SOURCES[source](text).errors
        assert message == "Must be a date and time (YYYY-MM-DDTHH:MM:SS)."
    want = repr(datetime.fromtimestamp(1700000000, UTC)).partition("tzinfo")[0]
    assert want in SOURCES[source]("1700000000").text


@pytest.mark.parametrize("annotation", [datetime | date, date | datetime])
def test_digits_that_spell_a_date_are_no_timestamp_in_a_union_of_moments(annotation):
    [(_, field, _)] = post(model_of(annotation), '{"v": "20240102"}').errors
    assert field == "v"


class Member(SQLModel, table=True):
    id: int | None = Column(default=None, primary_key=True)
    age: int
    digest: str

    def __init__(self, password="", **fields):
        super().__init__(digest=password[::-1], **fields)


class Article(SQLModel, table=True):
    id: int | None = Column(default=None, primary_key=True)
    title: str
    slug: str = ""

    def model_post_init(self, context):
        self.slug = self.title.lower()


def test_own_init_of_a_table_takes_effect_and_its_fields_are_validated():
    def view(body: Member) -> Member:
        return body

    got = ask(view, json={"age": "7", "password": "abc"}).json
    assert got == {"id": None, "age": 7, "digest": "cba"}
    assert ask(view, json={"age": "x"}).errors == [("body", "age", "Must be an integer.")]


def test_post_init_of_a_table_takes_effect():
    def view(body: Article) -> str:
        return body.slug

    assert ask(view, json={"title": "Hello"}).text == "hello"


def test_name_of_sqlmodels_first_parameter_is_an_unknown_field_like_any_other():
    assert post(model_of(int, SQLModel), '{"v": 1, "__pydantic_self__": 2}').text == "M(v=1)"


class Short(BaseModel, alias_generator=to_camel):
    first_name: str


class Long(Short):
    last_name: str = ""


class Aged(msgspec.Struct):
    age: int
    a: int = 0
    b: int = 0


class Placed(msgspec.Struct, rename="camel"):
    age: int
    home_town: str = ""


class Filter(BaseModel):
    text: str | None = None


NAMES = {"firstName": "Ada", "lastName": "King"}


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (Short | Long, NAMES),
        (Aged | Placed, {"age": 1, "homeTown": "Ely"}),
        (RootModel[list[Short]] | RootModel[list[Long]], [NAMES]),
        (Filter | dict[str, str], {"error": "none"}),
        (model_of(int) | model_of(str), {"v": "007"}),
    ],
)
def test_dict_is_sent_as_the_member_that_keeps_it_whole(annotation, value):
    assert ask(returning(value, annotation)).json == value


def test_instance_is_validated_again_if_its_model_asks():
    class Count(BaseModel, revalidate_instances="always"):
        n: int

    assert ask(returning(Count.model_construct(n="1"), Count)).json == {"n": 1}


class Counter(BaseModel):
    n: int

    @validator(mode="after")
    def count(self):
        self.n += 1
        return self


@pytest.mark.parametrize(
    ("annotation", "text"),
    [
        (Counter, '{"n": 1}'),
        (list[Counter], '[{"n": 1}]'),
        (dict[str, Base64Str], '{"a": "WVdKag=="}'),
        (dict[str, Annotated[int, AfterValidator(lambda n: n + 1)]], '{"a": 1}'),
        (dict[str, Decimal], '{"a": 12345678901234567.89}'),
        (model_of(Json[list[int]]), '{"v": "[1]"}'),
    ],
)
def test_json_in_a_form_field_is_validated_once_as_in_a_body(annotation, text):
    model = model_of(annotation)
    got = ask(echo(Annotated[model, Form()]), form={"v": text})
    want = post(model, f'{{"v": {text}}}')
    assert (got.status, got.text) == (200, want.text)


def test_json_in_a_form_field_is_as_strict_as_a_body():
    view = echo(Annotated[list[Counter], Form()])
    assert ask(view, form={"x": '[{"n": 1}]'}).text == "[Counter(n=2)]"
    got = ask(view, form={"x": '[{"n": "1"}, {}]'}).errors
    assert got == [("form", "x[0].n", "Must be an integer."), ("form", "x[1].n", "Is required.")]


@pytest.mark.parametrize("annotation", [list[Counter], Json[list[Counter]]])
def test_long_json_in_a_form_field_stops_at_its_first_invalid_item(annotation):
    view = echo(Annotated[model_of(annotation), Form()])
    got = ask(view, form={"v": "[" + "{}," * 20_000 + "{}]"}).errors
    assert got == [("form", "v[0].n", "Is required.")]


def test_decimal_in_an_ordered_dict_keeps_its_digits():
    got = post(model_of(OrderedDict[str, Decimal]), '{"v": {"a": 12345678901234567.89}}').text
    assert "Decimal('12345678901234567.89')" in got


@pytest.mark.parametrize("annotation", [AwareDatetime, list[PastDatetime]])
def test_unescaped_plus_in_a_zone_works_for_pydantics_datetimes(annotation):
    got = ask(echo(annotation), "/?x=2020-01-02T03:04+01:00")
    want = ask(echo(annotation), "/?x=2020-01-02T03:04%2B01:00")
    assert (got.status, got.text) == (200, want.text)


@pytest.mark.parametrize(
    ("annotation", "wrap", "want"),
    [
        (list[Counter], lambda it: (it,), [{"n": 2}]),
        (list[Counter], lambda it: iter([it]), [{"n": 2}]),
        (Sequence[Counter], lambda it: [it], [{"n": 2}]),
        (tuple[Counter, ...], lambda it: (it,), [{"n": 2}]),
        (dict[int, list[Counter]], lambda it: {7: [it]}, {"7": [{"n": 2}]}),
    ],
)
def test_returned_instance_is_not_validated_again_in_any_collection(annotation, wrap, want):
    assert ask(returning(wrap(Counter(n=1)), annotation)).json == want
