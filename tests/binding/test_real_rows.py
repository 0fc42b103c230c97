"""Rows of SQLModel and SQLAlchemy, in the places where a result may hold them."""

from collections import OrderedDict, deque
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import msgspec
import pytest
import sqlalchemy
from pydantic import BaseModel, RootModel, SerializeAsAny, computed_field, create_model
from pydantic.dataclasses import dataclass as pydantic_dataclass
from sqlalchemy import orm
from sqlmodel import Field, SQLModel
from support.asking import ask, returning

T = TypeVar("T")
WHOLE = {"id": 1, "title": "Emma", "notes": "private"}


class Titled(SQLModel):
    title: str


class Novel(Titled, table=True):
    id: int | None = Field(default=None, primary_key=True)
    notes: str = "private"


class Page(BaseModel, Generic[T]):
    items: list[T]


class Open(BaseModel, extra="allow"):
    pass


@dataclass
class Box:
    inner: Any


@pytest.fixture
def session():
    engine = sqlalchemy.create_engine("sqlite://")
    Novel.__table__.create(engine)
    with orm.Session(engine) as session:
        yield session
    engine.dispose()


@pytest.fixture
def novel(session):
    session.add(row := Novel(title="Emma"))
    session.commit()
    return row


@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.parametrize(
    ("annotation", "wrap", "want"),
    [
        (Any, lambda row: row, WHOLE),
        (Any, lambda row: {"a": [Box(row)]}, {"a": [{"inner": WHOLE}]}),
        (list, lambda row: [row], [WHOLE]),
        (dict[str, Any], lambda row: {"a": row}, {"a": WHOLE}),
        (Page, lambda row: Page(items=[row]), {"items": [WHOLE]}),
        (Page[Titled], lambda row: {"items": [row]}, {"items": [{"title": "Emma"}]}),
        (SerializeAsAny[Titled], lambda row: row, WHOLE),
        (RootModel[list[Novel]], lambda row: [row], [WHOLE]),
        (Open, lambda row: Open(a=row), {"a": WHOLE}),
        (deque[Novel], lambda row: [row], [WHOLE]),
        (OrderedDict[str, Novel], lambda row: {"a": row}, {"a": WHOLE}),
    ],
)
def test_expired_row_within_a_model_is_loaded(novel, annotation, wrap, want, is_declared):
    model = create_model("M", v=(annotation, ...))
    got = ask(returning(model(v=wrap(novel)), model if is_declared else ...)).json
    assert got == {"v": want}


@pytest.mark.parametrize("is_declared", [True, False])
def test_expired_row_in_a_computed_field_of_a_pydantic_dataclass(novel, is_declared):
    class Shelf(BaseModel):
        @computed_field
        def first(self) -> Novel:
            return novel

    @pydantic_dataclass
    class Room:
        shelf: Shelf

    got = ask(returning(Room(Shelf()), Room if is_declared else ...)).json
    assert got == {"shelf": {"first": WHOLE}}


def test_column_that_the_query_left_out_is_only_fetched_for_a_declared_type(session, novel):
    session.expunge_all()
    row = session.scalars(sqlalchemy.select(Novel).options(orm.defer(Novel.notes))).one()
    assert ask(returning(row)).json == {"id": 1, "title": "Emma"}
    assert ask(returning(row, Novel)).json == WHOLE


def test_value_that_holds_itself_is_a_500():
    loop = []
    loop += [loop, loop]
    assert ask(returning(Page.model_construct(items=loop), Page)).status == 500


class Counted(msgspec.Struct):
    title: str
    count: int = 0


@pytest.mark.parametrize("times", [1, 6])
@pytest.mark.parametrize(
    ("item", "want"),
    [
        (tuple[int, str], [1, "Emma"]),
        (dict[str, Any], {"id": 1, "title": "Emma"}),
        (Counted, {"title": "Emma", "count": 0}),
    ],
)
def test_row_of_columns(session, novel, item, want, times):
    rows = session.execute(sqlalchemy.select(Novel.id, Novel.title)).all()
    assert ask(returning(rows * times, list[item])).json == [want] * times


def test_query_is_sent_as_the_member_that_its_rows_are(session, novel):
    assert ask(returning(session.query(Novel), list[Titled] | list[Novel])).json == [WHOLE]
