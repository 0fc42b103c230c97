"""`Submission.fill`: a record as the text of a form."""

import dataclasses
import enum
import sqlite3
from collections import namedtuple
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from types import SimpleNamespace
from typing import Literal
from uuid import UUID

import attrs
import msgspec
import pydantic
import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import orm
from support.asking import FORM, app_of, send

from rakuda import Submission, Upload


class Size(enum.Enum):
    SMALL = "s"
    LARGE = "l"


class Level(enum.IntEnum):
    LOW = 0
    HIGH = 1


def in_milliseconds(moment):
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000, fold=0)


SCALARS = {
    str: st.text(st.characters(codec="utf-8"), max_size=4),
    bool: st.booleans(),
    int: st.integers(-(10**20), 10**20),
    float: st.floats(allow_nan=False, allow_infinity=False),
    Decimal: st.builds("{}e{}".format, st.integers(-999, 999), st.integers(-40, 40)).map(Decimal),
    date: st.dates(),
    time: st.times().map(in_milliseconds),
    datetime: st.datetimes().map(in_milliseconds) | st.datetimes(timezones=st.just(UTC)),
    UUID: st.uuids(),
    Size: st.sampled_from(Size),
    Level: st.sampled_from(Level),
    Literal["a", 2]: st.sampled_from(["a", 2]),
}
LIBRARIES = {
    "msgspec": lambda fields: msgspec.defstruct("Model", list(fields.items()), rename="camel"),
    "dataclasses": lambda fields: dataclasses.make_dataclass("Model", list(fields.items())),
    "attrs": lambda fields: attrs.define(type("Model", (), {"__annotations__": fields})),
    "pydantic": lambda fields: pydantic.create_model(
        "Model", __config__={"alias_generator": str.upper, "validate_by_name": True}, **fields
    ),
}


@st.composite
def types(draw, make, depth, kinds=("scalar", "scalar", "model", "optional", "list", "dict")):
    """An annotation, with a strategy for its values."""
    kind = draw(st.sampled_from(kinds if depth > 0 else ["scalar"]))
    if kind == "scalar":
        return draw(st.sampled_from(list(SCALARS.items())))
    if kind == "model":
        names = draw(st.lists(st.sampled_from(["a", "a_b", "items"]), min_size=1, unique=True))
        fields = {name: draw(types(make, depth - 1)) for name in names}
        model = make({name: each[0] for name, each in fields.items()})
        values = st.fixed_dictionaries({name: each[1] for name, each in fields.items()})
        return model, values.map(lambda each: model(**each))
    if kind == "optional":
        inner, values = draw(types(make, 1, ["scalar", "model"]))
        return inner | None, st.none() | values
    inner, values = draw(types(make, depth - 1, ["scalar", "model", "model", "list"]))
    if inner == list[str]:
        values = values.filter(bool)  # as a row, an empty one has no spelling
    if kind == "list":
        return list[inner], st.lists(values, max_size=3)
    return dict[str, inner], st.dictionaries(st.sampled_from("k0é"), values)


def filler(model, record):
    """Puts a request to a view that fills its form, and gives the form."""
    seen = []

    def view(form: Submission[model]) -> None:
        form.fill(record)
        seen.append(form)

    app = app_of(view)

    def ask(**request):
        assert send(app, **request).status == 204
        return seen.pop()

    return ask


def pairs_of(form):
    return [(name, text) for name in form.typed for text in form.typed.getall(name)]


def filled(model, record):
    form = Submission[model]()
    form.fill(record)
    return pairs_of(form)


@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=120)
@given(data=st.data())
def test_filled_form_sent_back_binds_to_the_same_value(library, data):
    model, values = data.draw(types(LIBRARIES[library], 4, ["model"]))
    want = data.draw(values)
    ask = filler(model, want)
    pairs = pairs_of(ask())
    got = ask(method="POST", form=pairs)
    assert (got.value, got.errors) == (want, {}), pairs
    assert pairs_of(got) == pairs  # so fill spells names as a sent form does


@pytest.mark.parametrize(
    ("annotation", "value", "want"),
    [
        (time, time(18, 30), ["18:30"]),
        (time, time(18, 30, 5), ["18:30:05"]),
        (datetime, datetime(2030, 1, 31, 18, 30, 0, 123999), ["2030-01-31T18:30:00.123"]),
        (datetime, datetime(2030, 1, 31, tzinfo=UTC), ["2030-01-31T00:00:00+00:00"]),
        (date | None, datetime(2030, 1, 31, 18, 30), ["2030-01-31"]),
        (Decimal, Decimal("9.50"), ["9.50"]),
        (Decimal, Decimal("1E+2"), ["100"]),
        (bool, True, ["true"]),
        (bool, False, [""]),
        (bool, 0, [""]),
        (bool | None, False, ["false"]),
        (list[bool], [False, True], ["false", "true"]),
        (int, 0, ["0"]),
        (int | None, None, [""]),
        (str | None, None, []),
        (list[int | None], [None, 1], ["", "1"]),
        (set[Size], {Size.SMALL, Size.LARGE}, ["l", "s"]),
        (pydantic.HttpUrl, pydantic.HttpUrl("https://example.org/a"), ["https://example.org/a"]),
        (pydantic.Json[list[int]], [1, 2], ["[1,2]"]),
        (pydantic.Json, {"a": None}, ['{"a":null}']),
        (timedelta, timedelta(days=1), ["P1D"]),
        (bytes, b"tea", ["tea"]),
    ],
)
def test_text_of_a_value(annotation, value, want):
    got = filled(pydantic.create_model("Model", x=annotation), {"x": value})
    assert got == [("x", text) for text in want]


class Boxes(msgspec.Struct):
    off: bool = False
    on: bool = True


class PydanticBoxes(pydantic.BaseModel):
    off: bool = False
    on: bool = True


@pytest.mark.parametrize("model", [Boxes, PydanticBoxes])
def test_false_is_blank_only_where_a_blank_is_false(model):
    assert filled(model, model(off=False, on=False)) == [("off", ""), ("on", "false")]


class Guest(msgspec.Struct, rename="camel"):
    full_name: str | None = None
    count: int = 1


class Booking(msgspec.Struct):
    title: str
    paid: bool
    guests: list[Guest]


@pytest.mark.parametrize(
    "sent", [{"form": {"title": "Mine"}}, {"method": "POST", "body": b"", "type": FORM}]
)
def test_form_that_was_sent_stays_as_it_is(sent):
    got = filler(Booking, Booking("Stored", True, [Guest("Ada")]))(**sent)
    assert dict(got.typed) == sent.get("form", {})


def test_form_that_a_test_has_made():
    sent = Submission(Guest("Ada"))
    sent.fill(Guest("Bo"))
    assert pairs_of(sent) == []
    with pytest.raises(TypeError, match=r"Write Submission\[Model\]\(\)"):
        Submission().fill(Guest("Bo"))


@pytest.mark.parametrize(
    "record",
    [
        {"full_name": "Ada", "hash": "x"},
        {"fullName": "Ada"},
        SimpleNamespace(full_name="Ada", hash="x"),
        namedtuple("Row", "full_name hash")("Ada", "x"),
    ],
)
def test_only_the_fields_of_the_form_are_read(record):
    assert filled(Guest, record) == [("fullName", "Ada")]


def test_row_of_sqlite():
    db = sqlite3.connect(":memory:")
    db.row_factory = sqlite3.Row
    row = db.execute("select 'Tea' as title, 1 as paid, 7 as id").fetchone()
    db.close()
    assert filled(Booking, row) == [("title", "Tea"), ("paid", "true")]


def test_rows_of_sqlalchemy_after_a_commit():
    class Base(orm.DeclarativeBase):
        id = orm.mapped_column(sa.Integer, primary_key=True)

    class GuestRow(Base):
        __tablename__ = "guests"
        full_name = orm.mapped_column(sa.String)
        booking_id = orm.mapped_column(sa.ForeignKey("bookings.id"))

    class BookingRow(Base):
        __tablename__ = "bookings"
        title = orm.mapped_column(sa.String)
        guests = orm.relationship(GuestRow)

    engine = sa.create_engine("sqlite://")
    Base.metadata.create_all(engine)
    with orm.Session(engine) as session:
        session.add(booking := BookingRow(title="Tea", guests=[GuestRow(full_name="Ada")]))
        session.commit()
        got = filled(Booking, booking)
        got += filled(Guest, session.execute(sa.select(GuestRow.full_name)).one())
    engine.dispose()
    assert got == [("title", "Tea"), ("guests[0].fullName", "Ada"), ("fullName", "Ada")]


def test_later_call_replaces_the_fields_that_it_has():
    form = Submission[Booking]()
    form.fill(Booking("Tea", True, [Guest("Ada"), Guest("Bo")]))
    form.fill({"paid": False, "guests": [{}]})
    assert dict(form.typed) == {"title": "Tea", "paid": "", "guests[0]": ""}
    assert form.typed.indexes("guests") == [0]


def test_empty_group_of_checkboxes_gets_no_item():
    model = msgspec.defstruct("Model", [("days", dict[str, list[str]])])
    assert filled(model, {"days": {"ada": [], "bo": ["mon"]}}) == [("days.bo", "mon")]


def test_secrets_and_files_are_left_out():
    class Key(pydantic.BaseModel):
        label: str
        value: pydantic.SecretBytes

    class Account(pydantic.BaseModel, arbitrary_types_allowed=True):
        password: pydantic.SecretStr | None
        codes: list[pydantic.SecretStr]
        keys: list[Key]
        token: str
        photo: Upload
        scans: dict[str, Upload]

    record = {
        "password": "hidden",
        "codes": ["hidden"],
        "keys": [Key(label="Door", value=b"hidden")],
        "token": pydantic.SecretStr("hidden"),
        "photo": "hidden.png",
        "scans": {"a": "hidden.pdf"},
    }
    assert filled(Account, record) == [("keys[0].label", "Door"), ("token", "")]


@pytest.mark.parametrize(
    ("record", "want"),
    [
        (None, "a form"),
        (("Tea", True), "a form"),
        ({"title": Guest()}, '"title"'),
        ({"title": ["Tea"]}, '"title"'),
        ({"guests": "Ada"}, '"guests"'),
        ({"guests": {"full_name": "Ada"}}, '"guests"'),
        ({"guests": ["Ada"]}, '"guests[0]"'),
    ],
)
def test_value_that_does_not_fit_is_named(record, want):
    with pytest.raises(TypeError) as raised:
        filled(Booking, record)
    assert want in str(raised.value)
