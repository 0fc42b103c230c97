"""Real SQLModel tables and SQLAlchemy rows, as inputs and as results."""

from datetime import date
from typing import Annotated

import msgspec
import pydantic
import pytest
import sqlalchemy
from sqlalchemy import orm
from sqlmodel import Field, Relationship, Session, SQLModel, create_engine, select
from support.asking import ask, echo_body, returning

from rakuda import Form


class Team(SQLModel, table=True):
    id: int | None = Field(default=None, primary_key=True)
    name: str
    heroes: list["Hero"] = Relationship(back_populates="team")


class PublicHero(SQLModel):
    name: str
    age: int = Field(gt=0)
    born: date | None = None

    @pydantic.field_validator("name")
    @classmethod
    def capitalize(cls, name):
        return name.title()


class Hero(PublicHero, table=True):
    id: int | None = Field(default=None, primary_key=True)
    team_id: int | None = Field(default=None, foreign_key="team.id")
    team: Team | None = Relationship(back_populates="heroes")


class Squad(SQLModel):
    name: str
    heroes: list[Hero]


class PublicTeam(pydantic.BaseModel):
    name: str
    heroes: list[PublicHero]


class StructHero(msgspec.Struct):
    name: str
    age: int


class Base(orm.DeclarativeBase):
    pass


class Account(Base):
    __tablename__ = "account"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    name: orm.Mapped[str]
    age: orm.Mapped[int]


ADA = {"name": "Ada", "age": 36, "born": None}


@pytest.fixture
def session():
    engine = create_engine("sqlite://")
    SQLModel.metadata.create_all(engine)
    Base.metadata.create_all(engine)
    with Session(engine) as session:
        yield session
    engine.dispose()


@pytest.mark.parametrize(
    ("annotation", "wrap", "path"),
    [
        (Hero, lambda hero: hero, ""),
        (list[Hero] | None, lambda hero: [hero], "[0]."),
        (Squad, lambda hero: {"name": "a", "heroes": [hero]}, "heroes[0]."),
    ],
)
def test_table_as_a_body_is_validated(annotation, wrap, path):
    got = ask(echo_body(annotation), json=wrap({"name": 5, "age": 0})).errors
    want = [
        ("body", path + "name", "Must be a string."),
        ("body", path + "age", "Must be greater than 0."),
    ]
    assert got == want


@pytest.mark.parametrize(("annotation", "way"), [(Hero, "json"), (Annotated[Hero, Form()], "form")])
def test_table_is_converted_stored_and_sent_after_the_commit(session, annotation, way):
    def create(body: annotation) -> Hero:
        assert body.model_fields_set == {"name", "age", "born"}
        session.add(body)
        session.commit()
        return body

    got = ask(create, **{way: {"name": "ada", "age": 36, "born": "1815-12-10"}}).json
    want = {"id": 1, "name": "Ada", "age": 36, "born": "1815-12-10", "team_id": None}
    assert got == want


def test_table_as_a_form_is_validated():
    got = ask(echo_body(Annotated[Hero, Form()]), form={"name": "a", "age": "0"}).errors
    assert got == [("form", "age", "Must be greater than 0.")]


def test_expired_rows_are_loaded_wherever_they_stand(session):
    hero = Hero(**ADA)
    team = Team(name="A", heroes=[hero])
    session.add(team)
    for annotation, value, want in [
        (PublicHero, hero, ADA),
        (PublicHero | None, hero, ADA),
        (list[PublicHero], [hero], [ADA]),
        (dict[str, tuple[PublicHero, int]], {"a": (hero, 1)}, {"a": [ADA, 1]}),
        (PublicTeam, team, {"name": "A", "heroes": [ADA]}),
        (PublicTeam, PublicTeam(name="A", heroes=[hero]), {"name": "A", "heroes": [ADA]}),
        (list[StructHero], [hero] * 5, [{"name": "Ada", "age": 36}] * 5),
    ]:
        session.commit()
        got = ask(returning(value, annotation)).json
        assert got == want, annotation


def test_expired_row_of_a_closed_session_is_a_logged_500(session, caplog):
    session.add(hero := Hero(**ADA))
    session.commit()
    session.close()

    assert ask(returning(hero, Hero)).status == 500
    assert "not bound to a Session" in caplog.text


@pytest.mark.parametrize("model", [StructHero, pydantic.create_model("M", name=str, age=int)])
def test_every_shape_of_a_query_result_is_projected(session, model):
    session.add_all([Account(name="Ada", age=36) for _ in range(6)])
    session.commit()
    columns = sqlalchemy.select(Account.id, Account.name, Account.age)
    connection = session.connection()
    for rows in [
        session.exec(select(Account)),
        session.exec(select(Account)).all(),
        connection.execute(columns).all(),
        connection.execute(columns).mappings(),
        connection.execute(columns).mappings().all(),
    ]:
        got = ask(returning(rows, list[model])).json
        assert got == [{"name": "Ada", "age": 36}] * 6
