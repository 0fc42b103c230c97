"""The Conduit example's stored format and its transactions."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from threading import Barrier

import jwt
import pytest
from support.conduit import PASSWORD, CheapPasswords, Visitor, conduit, errors
from support.databases import run_script

from examples.conduit import Settings, create_app
from examples.conduit.store import schema
from rakuda import ConfigurationError

VERSION_1 = (Path(__file__).parent / "conduit_version_1.sql").read_text()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "conduit.sqlite3"


def query(path, sql):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql).fetchall()


def layout(path):
    rows = query(path, "SELECT sql FROM sqlite_master WHERE sql IS NOT NULL ORDER BY name")
    return [" ".join(sql.split()) for [sql] in rows], query(path, "PRAGMA user_version")


def test_version_1_database_opens_with_its_data_passwords_and_tokens(path):
    run_script(path, VERSION_1)
    claims = {"jti": "login-of-bob", "exp": 4102444800}
    token = jwt.encode(claims, "the secret of a version 1 database")

    with conduit(path) as guest:
        got = Visitor(guest.http, token).get("/articles/dragons")["article"]
        guest.log_in("ada").comment("dragons", "Thanks")
        comments = guest.get("/articles/dragons/comments")["comments"]

    assert got == {
        "slug": "dragons",
        "title": "Dragons",
        "description": "About it",
        "body": "All of it",
        "tagList": ["old"],
        "createdAt": "2026-01-02T03:04:05.000Z",
        "updatedAt": "2026-01-03T03:04:05.678Z",
        "favorited": True,
        "favoritesCount": 1,
        "author": {"username": "ada", "bio": "Counts", "image": "", "following": True},
    }
    assert [comment["body"] for comment in comments] == ["Thanks", "Nice"]


def test_version_1_database_ends_up_like_a_new_one(path, tmp_path):
    run_script(path, VERSION_1)

    with conduit(path), conduit(tmp_path / "new.sqlite3"):
        assert layout(path) == layout(tmp_path / "new.sqlite3")


@pytest.mark.parametrize(
    ("script", "want"),
    [
        (VERSION_1 + "PRAGMA user_version = 99;", "version 99"),
        ("CREATE TABLE songs (title TEXT);", "another program"),
        ("PRAGMA user_version = 1;", "another program"),
    ],
    ids=["newer", "foreign", "foreign with a version"],
)
def test_newer_or_foreign_database_is_refused_and_left_untouched(path, script, want):
    run_script(path, script)
    before = path.read_bytes()

    with pytest.raises(ConfigurationError, match=want) as caught:
        create_app(Settings(database=path))

    assert str(path) in str(caught.value)
    assert path.read_bytes() == before


def test_file_that_is_no_database_is_refused(path):
    path.write_text("Dear diary, " * 100)

    with pytest.raises(ConfigurationError, match="not a database"):
        create_app(Settings(database=path))


def test_migration_runs_once(path, monkeypatch):
    run_script(path, VERSION_1)
    migrations = [*schema.MIGRATIONS, ("UPDATE users SET bio = bio || '!'",)]
    monkeypatch.setattr(schema, "MIGRATIONS", migrations)

    for _ in range(2):
        with conduit(path) as guest:
            assert guest.get("/profiles/ada")["profile"]["bio"] == "Counts!"


def test_migration_that_fails_changes_nothing(path, monkeypatch):
    run_script(path, VERSION_1)
    want = layout(path)
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, ("DROP TABLE tags", "OOPS")])

    with pytest.raises(ConfigurationError, match="OOPS"):
        create_app(Settings(database=path))

    assert layout(path) == want


def test_apps_that_start_together_share_one_database_and_secret(path):
    together = Barrier(4, timeout=60)

    def start(number):
        together.wait()
        with conduit(path) as guest:
            return guest.register(f"user{number}").token

    with ThreadPoolExecutor(4) as pool:
        tokens = list(pool.map(start, range(4)))

    with conduit(path) as guest:
        got = [Visitor(guest.http, token).get("/user")["user"]["username"] for token in tokens]
    assert got == ["user0", "user1", "user2", "user3"]


@pytest.mark.parametrize(
    "sabotage",
    [
        "SELECT RAISE(ABORT, 'broken')",
        "INSERT INTO checked_at_commit VALUES (404)",
    ],
    ids=["in the view", "at the commit"],
)
def test_request_that_fails_is_a_500_and_leaves_nothing(path, sabotage):
    with conduit(path) as guest:
        ada = guest.register("ada")
        run_script(
            path,
            f"""CREATE TABLE checked_at_commit (id REFERENCES users DEFERRABLE INITIALLY DEFERRED);
            CREATE TRIGGER sabotage AFTER INSERT ON tags BEGIN {sabotage}; END;""",
        )
        article = {"title": "Lost", "description": "d", "body": "b", "tagList": ["x"]}

        assert ada.post("/articles", {"article": article}, 500) == errors("Internal Server Error")

        ada.publish("Kept")
        assert guest.titles() == ["Kept"]


def test_while_another_program_writes_reads_work_and_writes_get_503(path):
    with conduit(path, busy_timeout=0.05) as guest, closing(sqlite3.connect(path)) as other:
        ada = guest.register("ada")
        other.execute("BEGIN IMMEDIATE")
        headers = {"Authorization": f"Token {ada.token}"}

        ada.get("/articles/feed")
        got = guest.http.put_json("/api/user", {"user": {"bio": "x"}}, headers=headers, status=503)

        assert (got.json, got.headers["Retry-After"]) == (errors("The database is busy."), "1")
        other.rollback()
        ada.put("/user", {"user": {"bio": "x"}})


def test_write_lock_is_free_while_a_password_is_hashed(path):
    got = []

    class Watching(CheapPasswords):
        def hash(self, password):
            with closing(sqlite3.connect(path, timeout=0)) as other:
                other.execute("BEGIN IMMEDIATE")
            got.append(password)
            return super().hash(password)

    with conduit(path, Watching()) as guest:
        guest.register("ada").put("/user", {"user": {"password": "new"}})
        guest.post("/users/login", {"user": {"email": "nobody", "password": "guess"}}, 401)

    assert got == [PASSWORD, "new", "guess"]
