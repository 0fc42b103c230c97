"""The tracker's stored format, and the README's commands. Its own tests are in its folder."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import Engine
from support.databases import run_script
from support.servers import fetch
from support.tracker import PASSWORD, commands, copied, run, started
from webtest import TestApp as Client

from examples.tracker.app import configure
from examples.tracker.models import Base
from examples.tracker.settings import Settings
from rakuda import ConfigurationError

VERSION_1 = (Path(__file__).parent / "tracker_version_1.sql").read_text(encoding="utf-8")
ZOE = {"Authorization": "Bearer token-of-zoe"}
ISSUES = "/api/teams/acme/issues"
FIRST_ISSUE = {
    "number": 1,
    "title": "Leaky tap",
    "text": "It drips.",
    "status": "closed",
    "author": {"name": "Ann"},
    "created": "2026-01-04T03:04:05.678000Z",
    "comments": [
        {"text": "Mended.", "author": {"name": "Zoë"}, "created": "2026-01-05T03:04:05.678000Z"}
    ],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tracker.sqlite3"


@contextmanager
def tracker(path):
    with configure(Settings(f"sqlite:///{path}")).make_wsgi_app() as app:
        yield app


def test_version_1_database_opens_with_its_data_passwords_and_tokens(path):
    run_script(path, VERSION_1)
    with tracker(path) as app:
        assert Client(app).get(ISSUES + "/1", headers=ZOE).json == FIRST_ISSUE
        form = Client(app).get("/sign-in?next=/teams/acme/members").form
        form["email"], form["password"] = "ann@example.org", PASSWORD
        assert "zoe@example.org" in form.submit().follow()


@pytest.mark.parametrize("script", ["", VERSION_1], ids=["new", "version 1"])
def test_migrations_give_the_tables_of_the_models(path, script):
    run_script(path, script)
    with tracker(path) as app, app.service(Engine).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_database_of_newer_code_is_refused_and_left_alone(path):
    run_script(path, VERSION_1 + "UPDATE alembic_version SET version_num = '9999';")
    want = path.read_bytes()
    with pytest.raises(ConfigurationError, match="has the format 9999"), tracker(path):
        pass
    assert path.read_bytes() == want


def test_issues_that_are_added_at_once_get_a_number_each(path):
    def add(_):
        return Client(app).post_json(ISSUES, {"title": "More"}, headers=ZOE).json["number"]

    run_script(path, VERSION_1)
    with tracker(path) as app, ThreadPoolExecutor(6) as pool:
        got = sorted(pool.map(add, range(30)))
    assert got == list(range(2, 32))


def test_check_finds_nothing(tmp_path):
    assert run(commands("rakuda check")[0], cwd=copied(tmp_path)) == "0 errors, 0 warnings\n"


@pytest.mark.parametrize("upgraded_by", ["alembic", "the app"])
def test_new_migration_is_written_and_applied_as_the_readme_says(tmp_path, path, upgraded_by):
    run_script(path, VERSION_1)
    models = copied(tmp_path) / "examples" / "tracker" / "models.py"
    # A new constraint makes SQLite copy the table, to which the comments refer.
    title = "    title: Mapped[str]\n"
    label = "    label: Mapped[str | None] = mapped_column(unique=True)\n"
    models.write_text(models.read_text().replace(title, title + label))

    *_, revision, upgrade = commands("alembic")
    run(revision, cwd=tmp_path)
    if upgraded_by == "alembic":
        run(upgrade, cwd=tmp_path)
    with started(commands("rakuda serve")[0], "--port", "0", "--no-check", cwd=tmp_path) as server:
        assert fetch(server.url + ISSUES + "/1", headers=ZOE).json == FIRST_ISSUE
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("SELECT label FROM issues").fetchall() == [(None,)]
