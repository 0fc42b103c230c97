"""Alembic runs this file, for its command and for `database.py`."""

from typing import Literal

from alembic import context
from sqlalchemy import Connection, NullPool, create_engine

from examples.tracker.models import Base, Moment
from examples.tracker.settings import read_settings


def render(kind: str, item: object, _: object) -> str | Literal[False]:
    """A migration names the plain type, so that it never imports the models."""
    return "sa.DateTime()" if isinstance(item, Moment) else False


def migrate(connection: Connection) -> None:
    context.configure(
        connection, target_metadata=Base.metadata, render_as_batch=True, render_item=render
    )
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    migrate(given)
else:
    with create_engine(read_settings().database_url, poolclass=NullPool).begin() as own:
        migrate(own)
