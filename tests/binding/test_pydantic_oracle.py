"""Plain pydantic is the oracle: the same values, and validators that run as often."""

import enum
import json
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import urlencode
from uuid import UUID

import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import (
    AfterValidator,
    AliasChoices,
    AliasPath,
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    WrapSerializer,
    WrapValidator,
)
from support.asking import app_of, send
from typing_extensions import TypeAliasType, TypedDict

from rakuda import Form, Query

CALLS = []


def noted(value):
    CALLS.append(repr(value))
    return value


def without_commas(value):
    return value.replace(",", "") if isinstance(noted(value), str) else value


def split(value):
    return value.split(",") if isinstance(noted(value), str) else value


def or_zero(value, validate):
    try:
        return validate(noted(value))
    except pydantic.ValidationError:
        return 0


def not_seven(value):
    if noted(value) == 7:
        raise ValueError("Must not be seven.")
    return value


class Level(enum.IntEnum):
    LOW = 1


class Cat(BaseModel):
    kind: Literal["cat"]
    n: Annotated[int, AfterValidator(not_seven)] = 0


class Dog(BaseModel):
    kind: Literal["dog"] = "dog"
    n: str


class Brief(BaseModel):
    n: int


class Full(BaseModel):
    n: int
    day: date

    @pydantic.computed_field
    def year(self) -> int:
        return self.day.year


class Tree(BaseModel):
    n: int = 0
    kids: list["Tree"] = []


class Built(BaseModel):
    n: int

    def __init__(self, **values):
        super().__init__(**noted(values))


@dataclass
class Point:
    n: int


class Keyed(TypedDict):
    n: int


class Pair(NamedTuple):
    n: int
    m: int = 0


def kind_of(value):
    return "many" if isinstance(value, list) else "one"


Nested = TypeAliasType("Nested", "int | list[Nested]")
# Types that text can be given to.
SINGLE = [
    *(int, float, bool, str, Decimal, UUID, date, datetime, timedelta, Level, Literal["a", "1"]),
    *(int | None, pydantic.PositiveInt, pydantic.HttpUrl, pydantic.SecretStr, pydantic.ByteSize),
    Annotated[str, pydantic.StringConstraints(strip_whitespace=True, to_upper=True)],
    Annotated[int, AfterValidator(not_seven)],
    Annotated[int, PlainSerializer(lambda value: f"#{value}")],
    Annotated[date, WrapSerializer(lambda value, dump: [dump(value)])],
]
# Those of which pydantic alone decides what they take.
LENIENT = [
    Annotated[int, BeforeValidator(without_commas)],
    Annotated[date, BeforeValidator(noted)],
    Annotated[int, WrapValidator(or_zero)],
    Annotated[str, PlainValidator(lambda value: repr(noted(value)))],
    *(pydantic.Json[Brief], pydantic.Json[list[int]]),
]
LENIENT_IN_JSON = [
    Annotated[int, Field(strict=False)],
    Annotated[bool | None, Field(strict=False)],
    Annotated[list[int], BeforeValidator(split)],
    *(Built, Any, pydantic.SkipValidation[int], list[pydantic.OnErrorOmit[Brief]]),
]
COMPOUND = [
    *(list[int], set[int], tuple[int, str], tuple[int, ...], dict[str, int], Sequence[int]),
    *(deque[int], int | str, int | list[int], float | bool, date | datetime, Decimal | int),
    *(Point, Keyed, Pair, Tree, Nested, Cat | Dog, Brief | Full, list[Brief] | list[Full]),
    *(pydantic.RootModel[list[int]], pydantic.StrictInt),
    Annotated[Cat | Dog, Field(discriminator="kind")],
    Annotated[
        Annotated[int, Tag("one")] | Annotated[list[int], Tag("many")], Discriminator(kind_of)
    ],
]
TEXTS = ["a", "1", "7", "0", "-1", "1.5", "1,000", "true", "2024-01-02", "2024-01-02T00:00:00"]
TEXTS += ['{"n": 1}', "[1]", "PT5S", "https://a.example/", "1kB", str(UUID(int=1))]
SINGLES = [None, True, 0, 1, 7, -1, 1.0, 1.5, 86400, "", *TEXTS]
OBJECTS = [
    {"n": n, **rest}
    for n in (1, 7, "1", "a")
    for rest in ({}, {"kind": "cat"}, {"kind": "dog"}, {"day": "2024-01-02"}, {"kids": [{"n": 1}]})
]
VALUES = [*SINGLES, *OBJECTS, [], {}, [1, "a"], [1, [2]], *([each] for each in SINGLES + OBJECTS)]

# How the field "x" is declared, and where in the input its value then goes.
FIELDS = {
    "plain": (Field(), lambda value: {"x": value}),
    "alias": (Field(alias="X"), lambda value: {"X": value}),
    "choices": (Field(validation_alias=AliasChoices("a", "b")), lambda value: {"b": value}),
    "path": (Field(validation_alias=AliasPath("a", 0)), lambda value: {"a": [value]}),
}
VALIDATORS = {
    "none": {},
    "field after": {"v": pydantic.field_validator("x")(noted)},
    "field before": {"v": pydantic.field_validator("x", mode="before")(noted)},
    "field wrap": {"v": pydantic.field_validator("*", mode="wrap")(lambda v, on: on(noted(v)))},
    "model after": {"v": pydantic.model_validator(mode="after")(lambda self: noted(self))},
    "model before": {"v": pydantic.model_validator(mode="before")(noted)},
    "model wrap": {"v": pydantic.model_validator(mode="wrap")(lambda v, on: on(noted(v)))},
}
TYPES = [*SINGLE, *LENIENT, *LENIENT_IN_JSON, *COMPOUND]
SEEN = []


@cache
def model_of(at, field, validator):
    declared = Annotated[TYPES[at], FIELDS[field][0]]
    return pydantic.create_model("Model", __validators__=VALIDATORS[validator], x=(declared, ...))


@cache
def taking(annotation):
    def view(body: annotation) -> None:
        SEEN.append(body)

    return app_of(view)


def ours(app, *target, **request):
    CALLS.clear()
    status = send(app, *target, **request).status
    assert status in (204, 422)
    return (SEEN.pop() if status == 204 else None), list(CALLS)


def theirs(validate, given, **options):
    CALLS.clear()
    try:
        return validate(given, **options), list(CALLS)
    except pydantic.ValidationError:
        return None, list(CALLS)


def needs_coercion(at, value):
    """The manual's rule: a number, a boolean or a date must come as just that."""
    try:
        pydantic.TypeAdapter(TYPES[at]).validate_json(json.dumps(value), strict=True)
    except pydantic.ValidationError as error:
        kinds = ("int_type", "float_type", "bool_type", "date")
        return any(each["type"].startswith(kinds) for each in error.errors())
    return False


def check_body(at, field, validator, value):
    model, body = model_of(at, field, validator), FIELDS[field][1](value)
    got, got_calls = ours(taking(model), json=body)
    want, want_calls = theirs(model.model_validate_json, json.dumps(body))
    is_lenient = TYPES[at] in LENIENT + LENIENT_IN_JSON or validator in (
        "field before",
        "field wrap",
    )

    if got is None and want is not None:
        assert not is_lenient, body
        assert needs_coercion(at, value), body
        assert len(got_calls) <= len(want_calls), body
    elif needs_coercion(at, value) and not is_lenient:
        assert got == want, body
    else:
        assert (got, got_calls) == (want, want_calls), body


@pytest.mark.parametrize("at", range(len(TYPES)), ids=lambda at: repr(TYPES[at])[:50])
def test_body_of_each_type_is_read_as_by_pydantic(at):
    for value in VALUES:
        check_body(at, "plain", "none", value)


@settings(max_examples=250)
@given(
    st.integers(0, len(TYPES) - 1),
    st.sampled_from(list(FIELDS)),
    st.sampled_from(list(VALIDATORS)),
    st.lists(st.sampled_from(VALUES), min_size=8, max_size=8),
)
def test_body_with_any_alias_and_validator_is_read_as_by_pydantic(at, field, validator, values):
    for value in values:
        check_body(at, field, validator, value)


@settings(max_examples=150)
@given(
    st.integers(0, len(SINGLE + LENIENT) - 1),
    st.sampled_from(["plain", "alias"]),
    st.sampled_from(list(VALIDATORS)),
    st.sampled_from([Query, Form]),
)
def test_text_is_read_as_by_pydantic(at, field, validator, marker):
    model = model_of(at, field, validator)
    app = taking(Annotated[model, marker()])
    is_lenient = TYPES[at] in LENIENT or validator.endswith(("before", "wrap"))
    for text in TEXTS:
        fields = FIELDS[field][1](text)
        got = ours(app, "/?" + urlencode(fields), form=fields)
        want = theirs(model.model_validate, fields)

        if got[0] is None and not is_lenient and TYPES[at] in (date, datetime, SINGLE[-1]):
            assert want[0] is None or text != want[0].x.isoformat()  # one spelling for each
        else:
            assert got == want, text


@pytest.mark.parametrize("at", range(len(TYPES)), ids=lambda at: repr(TYPES[at])[:50])
@pytest.mark.parametrize("validator", ["none", "model after"])
def test_result_is_sent_as_pydantic_dumps_it(at, validator):
    model = model_of(at, "alias", validator)

    def one() -> model:
        return SEEN.pop()

    def many() -> list[Brief] | list[model]:
        return [SEEN.pop()]

    apps = app_of(one), app_of(many)
    for value in VALUES:
        instance, _ = theirs(model.model_validate_json, json.dumps({"X": value}))
        if instance is None or (
            TYPES[at] == pydantic.SkipValidation[int] and type(value) is not int
        ):
            continue
        SEEN.extend([instance] * 2)
        CALLS.clear()

        got = [send(app).json for app in apps], CALLS
        want = json.loads(instance.model_dump_json(by_alias=True))
        assert got == ([want, [want]], [])
