"""A union result is sent as the member that the view returned, with any kind of model."""

from dataclasses import dataclass, make_dataclass
from types import SimpleNamespace
from typing import Generic, Literal, TypeVar

import msgspec
import pydantic
import pytest
from support.asking import ask, returning

T = TypeVar("T")
BRIEF, FULL = {"id": 1}, {"id": 1, "age": 2}


def struct(name, fields, *bases):
    return msgspec.defstruct(name, fields, bases=bases or None)


def plain_dataclass(name, fields, *bases):
    return make_dataclass(name, fields, bases=bases)


def model(name, fields, *bases):
    declared = {name: (kind, *(default or [...])) for name, kind, *default in fields}
    return pydantic.create_model(name, __base__=bases or None, **declared)


KINDS = pytest.mark.parametrize("make", [struct, plain_dataclass, model])


def sent(value, one, other):
    """The same whichever member is written first."""
    first, second = (ask(returning(value, each)).json for each in (one | other, other | one))
    assert first == second
    return first


@KINDS
def test_member_is_chosen_by_class_and_then_by_fields(make):
    brief = make("Brief", [("id", int)])
    full = make("Full", [("id", int), ("age", int, 0)])
    stored = make("Stored", [("age", int)], brief)
    for value, want in [
        (brief(**BRIEF), BRIEF),
        (full(**FULL), FULL),
        (stored(**FULL), BRIEF),  # a Brief, whose age is not to leave
        (FULL, FULL),
        (SimpleNamespace(**FULL), FULL),
    ]:
        assert sent(value, brief, full) == want
        assert sent([value], list[brief], list[full]) == [want]
        assert sent({"a": value}, dict[str, brief], dict[str, full]) == {"a": want}
        assert ask(returning(iter([value]), list[brief] | list[full])).json == [want]


@KINDS
def test_literal_field_picks_the_member_for_a_dict(make):
    cat = make("Cat", [("kind", Literal["cat"]), ("lives", int, 9), ("name", str, "")])
    dog = make("Dog", [("kind", Literal["dog"]), ("tricks", int, 0)])

    got = sent({"kind": "dog", "lives": 1, "name": "Rex"}, cat, dog)
    assert got == {"kind": "dog", "tricks": 0}


@dataclass
class Page(Generic[T]):
    items: list[T]


@KINDS
def test_generic_model_is_told_apart_by_what_it_holds(make):
    brief, full = make("Brief", [("id", int)]), make("Full", [("id", int), ("age", int)])

    assert sent(Page([full(**FULL)]), Page[brief], Page[full]) == {"items": [FULL]}
    assert sent(Page([brief(**BRIEF)]), Page[brief], Page[full]) == {"items": [BRIEF]}


def test_union_inside_a_pydantic_model_keeps_the_fuller_member():
    brief, full = model("Brief", [("id", int)]), model("Full", [("id", int), ("age", int)])
    holder = model("Holder", [("one", brief | full), ("many", list[brief] | list[full])])
    for value in (FULL, full(**FULL), SimpleNamespace(**FULL)):
        got = ask(returning({"one": value, "many": [value]}, holder)).json
        assert got == {"one": FULL, "many": [FULL]}
