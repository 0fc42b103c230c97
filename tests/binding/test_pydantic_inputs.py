"""pydantic models and parameters that do more than declare fields."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple, NewType

import pydantic
import pytest
from msgspec import Meta
from pydantic import BaseModel, Field
from support.asking import JSON, ask, echo, echo_body
from typing_extensions import TypeAliasType, TypedDict

from rakuda import Form, Query


def holding(annotation):
    return pydantic.create_model("Holder", x=(annotation, ...))


@dataclass
class Line:
    qty: Annotated[int, Meta(ge=1)] = 1
    sizes: list[Annotated[int, Meta(le=9)]] | None = None


class KeyedLine(TypedDict, total=False):
    qty: Annotated[int, Meta(ge=1)]
    sizes: list[Annotated[int, Meta(le=9)]]


class TupleLine(NamedTuple):
    qty: Annotated[int, Meta(ge=1)] = 1
    sizes: list[Annotated[int, Meta(le=9)]] = []


@pytest.mark.parametrize("line", [Line, KeyedLine, TupleLine])
def test_meta_of_another_kind_of_model_holds_inside_a_pydantic_body(line):
    view = echo_body(holding(holding(list[line])))
    assert ask(view, json={"x": {"x": [{"qty": 1, "sizes": [9]}, {}]}}).status == 200

    got = ask(view, json={"x": {"x": [{"qty": 0, "sizes": [1, 10]}]}}).errors
    want = [
        ("body", "x.x[0].qty", "Must be at least 1."),
        ("body", "x.x[0].sizes[1]", "Must be at most 9."),
    ]
    assert got == want


@pytest.mark.parametrize("name", [TypeAliasType, NewType])
def test_meta_behind_an_alias_holds_in_a_pydantic_model(name):
    view = echo_body(holding(list[name("Qty", Annotated[int, Meta(ge=1)])]))

    got = ask(view, json={"x": [1, 0]}).errors
    assert got == [("body", "x[1]", "Must be at least 1.")]


class Price(BaseModel):
    amount: Decimal = Field(validation_alias=pydantic.AliasChoices("sum", "amount"))
    rate: float = 0


class Wrapped(Price):
    @pydantic.model_validator(mode="before")
    @classmethod
    def look(cls, data):
        return data


class Other(BaseModel):
    rate: float = 0


DIGITS = "12345678901234567.89"
PRICE = '{"amount": %s, "rate": 0.10}'


@pytest.mark.parametrize(
    ("annotation", "text"),
    [
        (Decimal, "%s"),
        (Decimal | int | None, "%s"),
        (Annotated[Decimal, Field(gt=0, strict=True)], "%s"),
        (Annotated[Decimal | int, pydantic.BeforeValidator(lambda value: value)], "%s"),
        (dict[str, tuple[int, Decimal]], '{"a": [1, %s]}'),
        (list[Price], f"[{PRICE}]"),
        (Wrapped, PRICE),
        (Other | Price, PRICE),
        (pydantic.Json[list[Decimal]], '"[%s]"'),
    ],
)
def test_number_for_a_decimal_keeps_its_digits(annotation, text):
    body = f'{{"x": {text % DIGITS}}}'.encode()
    got = ask(echo_body(holding(annotation)), body=body, type=JSON).text
    assert f"Decimal('{DIGITS}')" in got


def test_decimal_keeps_its_trailing_zeros_beside_a_float():
    got = ask(echo_body(Price), body=(PRICE % "1.50").encode(), type=JSON).text
    assert got == "Price(amount=Decimal('1.50'), rate=0.1)"


@pytest.mark.parametrize("text", ["2024", "20240102"])
def test_year_is_not_read_as_seconds_since_1970(text):
    got = ask(echo_body(holding(datetime)), json={"x": text}).errors
    assert got == [("body", "x", "Must be a date and time (YYYY-MM-DDTHH:MM:SS).")]


class Point(BaseModel):
    x: int
    day: date = date.min

    @pydantic.model_validator(mode="before")
    @classmethod
    def mend(cls, data):
        if isinstance(data, str):
            return {"x": data}
        return {**data, "x": data["old"]} if "old" in data else {**data, "x": int(data["x"])}


@pytest.mark.parametrize("body", ["1", {"old": "1"}, {"x": "1"}, {"x": "1", "day": "0001-01-01"}])
def test_what_a_validator_of_the_model_makes_of_a_body_is_taken(body):
    got = ask(echo_body(Point), json=body).text
    assert got == repr(Point(x=1))


def test_validator_of_a_query_model_sees_names_that_the_model_lacks():
    got = ask(echo(Annotated[Point, Query()]), "/?old=1").text
    assert got == repr(Point(x=1))


def test_model_that_is_not_strict_coerces():
    class Loose(BaseModel, strict=False):
        n: int

    assert ask(echo_body(Loose), json={"n": "1"}).text == "Loose(n=1)"


def test_field_with_only_an_alias_path_goes_by_its_name_in_a_query():
    class Paged(BaseModel):
        page: int = Field(1, validation_alias=pydantic.AliasPath("paging", "page"))

    assert ask(echo(Annotated[Paged, Query()]), "/?page=2").text == "Paged(page=2)"


def test_json_text_in_a_form_model_keeps_digits_and_names_its_errors():
    view = echo(Annotated[holding(pydantic.Json[Price]), Form()])

    assert DIGITS in ask(view, form={"x": PRICE % DIGITS}).text
    assert ask(view, form={"x": "{}"}).errors == [("form", "x.sum", "Is required.")]
    assert ask(view, form={"x": "{"}).errors == [("form", "x", "Must be JSON text.")]


def test_missing_tag_is_named_as_the_client_spells_it():
    class Card(BaseModel):
        pay_by: Literal["card"] = Field(alias="payBy")

    class Cash(BaseModel):
        pay_by: Literal["cash"] = Field(alias="payBy")

    got = ask(echo_body(Annotated[Card | Cash, Field(discriminator="pay_by")]), json={}).errors
    assert got == [("body", "payBy", "Is required.")]


def test_blank_item_stays_none_in_a_list_that_pydantic_converts():
    view = echo(Annotated[holding(list[pydantic.PositiveInt | None]), Query()])
    assert ask(view, "/?x=1&x=&x=3").text == "Holder(x=[1, None, 3])"


def test_separator_splits_the_lists_of_a_model():
    view = echo(Annotated[holding(list[int]), Query(separator=",")])
    assert ask(view, "/?x=1,2").text == "Holder(x=[1, 2])"


class Node(BaseModel):
    name: str
    parent: "Node | None" = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def from_name(cls, data):
        return {"name": data} if isinstance(data, str) else data


def test_validator_of_a_model_that_holds_itself_gets_any_json():
    got = ask(echo_body(Node), json={"name": "a", "parent": "b"}).text
    assert got == repr(Node(name="a", parent="b"))


def test_long_chain_of_models_is_followed_only_as_far_as_the_body_goes():
    model = Other
    for _ in range(120):
        model = pydantic.create_model("Link", next=(model | None, None))

    assert ask(echo_body(model), json={"next": {}}).text == "Link(next=Link(next=None))"


@pytest.mark.parametrize("model", [Price, Wrapped])
def test_exponent_beyond_any_decimal_is_a_422(model):
    got = ask(echo_body(model), body=(PRICE % ("1e-" + "9" * 30)).encode(), type=JSON).errors
    assert got == [("body", "amount", "Must be a decimal number.")]
