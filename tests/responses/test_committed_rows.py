"""A commit empties a row until it is read again, which JSON must do."""

from sqlmodel import Field, Session, SQLModel, create_engine

from rakuda import responses


class SentRow(SQLModel, table=True):
    id: int | None = Field(default=None, primary_key=True)
    name: str


def test_a_committed_row_is_sent_whole_with_no_declared_type():
    engine = create_engine("sqlite://")
    SentRow.__table__.create(engine)
    with Session(engine) as session:
        session.add(row := SentRow(name="Ada"))
        session.commit()
        got = responses.json([row]).json
    engine.dispose()
    want = [{"id": 1, "name": "Ada"}]
    assert got == want
