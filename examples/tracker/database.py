"""One pool for the process, and one transaction for each request, task or job."""

from collections.abc import Iterator
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Engine, NullPool, create_engine, event
from sqlalchemy.orm import Session

from rakuda import ConfigurationError, service

from .settings import Settings

ALEMBIC_INI = Path(__file__).with_name("alembic.ini")


@service(lifetime="app")
def open_engine(settings: Settings) -> Iterator[Engine]:
    require_current_format(settings.database_url)
    engine = create_engine(settings.database_url, pool_pre_ping=True, hide_parameters=True)
    if engine.name == "sqlite":
        pragmas = "PRAGMA foreign_keys = ON; PRAGMA busy_timeout = 30000"
        event.listen(engine, "connect", lambda sqlite, _: sqlite.executescript(pragmas))
    try:
        yield engine
    finally:
        engine.dispose()


def require_current_format(url: str) -> None:
    """Migrates SQLite. A shared database is migrated once, by whoever deploys."""
    alembic = Config(ALEMBIC_INI)
    known = [each.revision for each in ScriptDirectory.from_config(alembic).walk_revisions()]
    # Without the pragmas: to alter a table, SQLite copies and drops it, which foreign keys forbid.
    engine = create_engine(url, poolclass=NullPool)
    with engine.begin() as connection:
        if engine.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")  # one process at a time, all or nothing
        found = MigrationContext.configure(connection).get_current_revision()
        if found == known[0]:
            return
        problem = f"The database has the format {found}, and this code needs {known[0]}."
        if found and found not in known:
            raise ConfigurationError(problem, fix="run the newer code that migrated it.")
        if engine.name != "sqlite":
            raise ConfigurationError(problem, fix=f"run alembic -c {ALEMBIC_INI} upgrade head.")
        alembic.attributes["connection"] = connection
        command.upgrade(alembic, "head")


@service
def transaction(engine: Engine) -> Iterator[Session]:
    with Session(engine) as db, db.begin():  # commits before the answer is sent, or rolls back
        yield db
