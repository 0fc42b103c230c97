"""One table of spellings, through every source: the same text never gives two values."""

import dataclasses
import enum
import json
import os
import tempfile
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Literal, TypedDict
from unittest import mock
from urllib.parse import quote
from uuid import UUID

import attrs
import msgspec
import pydantic
import pytest
from support.asking import JSON, app_of, ask, echo, echo_body, send

from rakuda import Body, ConfigurationError, Cookie, Form, Header, Query
from rakuda.settings import load


class Color(enum.Enum):
    RED = "red"


class Refused(Exception):
    """The argument is the message."""


ID = UUID("12345678-abcd-4bcd-8bcd-1234567890ab")
INDIA = timezone(timedelta(hours=5, minutes=30))
LAST = (23, 59, 59, 999999)

# Every source takes these. The bare ones are written without quotes in JSON and TOML.
BARE = [
    (int, "7", 7),
    (int, "-7", -7),
    (int, "9007199254740993", 2**53 + 1),
    (float, "0.1", 0.1),
    (float, "1", 1.0),
    (float, "1e3", 1000.0),
    (bool, "true", True),
    (Decimal, "0.10", Decimal("0.10")),
    (Decimal, "12345678901234567.89", Decimal("12345678901234567.89")),
    (Decimal, "1e3", Decimal("1E+3")),
    (Decimal, "7", Decimal(7)),
    (Literal[1, 2], "2", 2),
    (int | str, "7", 7),
    (float | int, "9007199254740993", 2**53 + 1),
]
QUOTED = [
    (str, "007", "007"),
    (str, "é+%41", "é+%41"),
    (int | str, "a", "a"),
    (Color, "red", Color.RED),
    (Decimal, "0.10", Decimal("0.10")),
    (UUID, str(ID), ID),
    (UUID, ID.hex.upper(), ID),
    (date, "2024-02-29", date(2024, 2, 29)),
    (time, "10:30", time(10, 30)),
    (time, "10:30:15.5z", time(10, 30, 15, 500000, UTC)),
    (time, "10:30:00+0530", time(10, 30, tzinfo=INDIA)),
    (time, "10:30:00.1234567", time(10, 30, 0, 123456)),
    (time, "23:59:59.9999999", time(*LAST)),
    (datetime, "2024-01-02T10:30", datetime(2024, 1, 2, 10, 30)),
    (datetime, "2024-01-02 10:30:00+05:30", datetime(2024, 1, 2, 10, 30, tzinfo=INDIA)),
    (datetime, "2026-12-31T23:59:59.999999999Z", datetime(2026, 12, 31, *LAST, UTC)),
    (datetime, "9999-12-31T23:59:59.9999999", datetime(9999, 12, 31, *LAST)),
]
# A source may refuse these. None stands for a text that no source may take.
LOOSE = [
    (int, "007", 7),
    (int, "+7", 7),
    (int, "1.0", None),
    (int, "1_000", None),
    (int, "٣", None),
    (float, ".5", 0.5),
    (float, "1,5", None),
    (float, "nan", None),
    (float, "1e999", None),
    (bool, "On", True),
    (bool, "0", False),
    (bool, "2", None),
    (Decimal, "1_000.50", Decimal("1000.50")),
    (Decimal, "NaN", None),
    (Decimal, "1,5", None),
    (Color, "RED", None),
    (UUID, ID.urn, ID),
    (date, "2023-02-29", None),
    (date, "01/02/2024", None),
    (date, "20240102", None),
    (time, "10:30Z", time(10, 30, tzinfo=UTC)),
    (time, "10:30:00+05", time(10, 30, tzinfo=timezone(timedelta(hours=5)))),
    (time, "10:30:00+05:99", None),
    (time, "24:00", None),
    (time, "23:59:60", None),
    (datetime, "2024-01-02T24:00:00", None),
    (datetime, "2024-01-02", datetime(2024, 1, 2)),
]


def shown(value):
    """Tells 1 from 1.0 and 0.10 from 0.1, and not one class of time zone from another."""
    return f"{type(value).__name__} {value}"


MODELS = {
    "Struct": lambda kind: msgspec.defstruct("Model", [("x", kind)]),
    "dataclass": lambda kind: dataclasses.make_dataclass("Model", [("x", kind)]),
    "TypedDict": lambda kind: TypedDict("Model", {"x": kind}),
    "attrs": lambda kind: attrs.make_class("Model", {"x": attrs.field(type=kind)}),
    "pydantic": lambda kind: pydantic.create_model("Model", x=(kind, ...)),
}


@cache
def app_for(kind, marker, model=None, pattern="* /"):
    def view(x) -> str:
        return shown(x if model is None else x["x"] if isinstance(x, dict) else x.x)

    declared = kind if model is None else MODELS[model](kind)
    view.__annotations__["x"] = Annotated[declared, marker] if marker else declared
    return app_of(view, pattern)


def answer(app, target="/", **request):
    response = send(app, target, **request)
    if response.status == 200:
        return response.text
    [(_, _, message)] = response.errors
    raise Refused(message)


def in_path(kind, text, literal):
    if "/" in text:
        raise Refused("Must be one segment.")
    return answer(app_for(kind, None, pattern="* /{x}"), "/" + quote(text))


def in_query(kind, text, literal, model=None):
    return answer(app_for(kind, Query, model), "/?x=" + quote(text))


def in_header(kind, text, literal):
    return answer(app_for(kind, Header), headers={"X": text.encode().decode("latin-1")})


def in_cookie(kind, text, literal):
    return answer(app_for(kind, Cookie), headers={"Cookie": f"x={text}".encode().decode("latin-1")})


def in_form(kind, text, literal):
    return answer(app_for(kind, Form), form={"x": text})


def in_json(kind, text, literal, model):
    return answer(app_for(kind, Body, model), body=f'{{"x": {literal}}}'.encode(), type=JSON)


def setting(kind, toml="", env_file="", **variables):
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, variables):
        files = {"file": Path(folder, "a.toml"), "env_file": Path(folder, ".env")}
        files["file"].write_text(toml, encoding="utf-8")
        files["env_file"].write_text(env_file, encoding="utf-8")
        try:
            return shown(load(MODELS["Struct"](kind), env_prefix="SPELT_", **files).x)
        except ConfigurationError as error:
            raise Refused(error.problems[0].fix) from None


SOURCES = {
    "path": in_path,
    "query": in_query,
    "header": in_header,
    "cookie": in_cookie,
    "form": in_form,
    **{f"query of {model}": partial(in_query, model=model) for model in ("Struct", "pydantic")},
    **{f"JSON of {model}": partial(in_json, model=model) for model in MODELS},
    "TOML": lambda kind, text, literal: setting(kind, toml=f"x = {literal}"),
    ".env": lambda kind, text, literal: setting(kind, env_file=f"SPELT_X={text}"),
    "variable": lambda kind, text, literal: setting(kind, SPELT_X=text),
}
every_source = pytest.mark.parametrize("read", SOURCES.values(), ids=SOURCES)


def outcome(read, kind, text, literal):
    try:
        return read(kind, text, literal)
    except Refused as refused:
        assert refused.args[0].startswith(("Must ", "make it ")), (text, refused)
        return None


@every_source
def test_the_usual_spellings_give_the_same_value_everywhere(read):
    rows = [(kind, text, text, value) for kind, text, value in BARE]
    rows += [(kind, text, json.dumps(text), value) for kind, text, value in QUOTED]
    got = [(literal, outcome(read, kind, text, literal)) for kind, text, literal, _ in rows]
    want = [(literal, shown(value)) for _, _, literal, value in rows]
    assert got == want


@every_source
def test_a_looser_spelling_gives_its_value_or_is_told_what_is_wanted(read):
    got = [
        (text, result)
        for kind, text, value in LOOSE
        if (result := outcome(read, kind, text, json.dumps(text))) not in (None, shown(value))
    ]
    assert got == []


@pytest.mark.parametrize(
    ("kind", "body", "want"),
    [
        (time, r'"23:59:59.999999\u0039"', time(*LAST)),
        (time | None, r'"23\u003a59:59.9999999"', time(*LAST)),
        (dict[time, int], '{"23:59:59.9999999": 1}', {time(*LAST): 1}),
        (tuple[str, time], '[":00.1234567", "10:00:00"]', (":00.1234567", time(10))),
    ],
)
def test_a_time_is_cut_and_never_rounded_wherever_it_stands(kind, body, want):
    assert ask(echo_body(kind), body=body.encode(), type=JSON).text == repr(want)


def test_a_union_names_the_limit_of_its_number():
    got = ask(echo(int | date), "/?x=" + "9" * 401).errors
    assert got == [("query", "x", "Must be an integer of at most 400 characters.")]
    got = ask(echo_body(int | None), body=b"9" * 4301, type=JSON).errors
    assert got == [("body", "", "Must have no integer of more than 4300 digits.")]
    assert ask(echo_body(int), body=b"9" * 4300, type=JSON).text == "9" * 4300
