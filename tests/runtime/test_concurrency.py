"""Services and identities under real threads and a real server."""

import json
import sqlite3
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import pytest
from support import call
from support.servers import connect, fetch, running

from rakuda import Configurator, Identity, Request
from rakuda.errors import Conflict

SCHEMA = """
    PRAGMA journal_mode = WAL;
    CREATE TABLE authors (name TEXT PRIMARY KEY);
    CREATE TABLE notes (text TEXT, author TEXT REFERENCES authors DEFERRABLE INITIALLY DEFERRED);
    INSERT INTO authors VALUES ('ann');
"""


@pytest.fixture
def notes(tmp_path):
    path = tmp_path / "notes.sqlite3"
    with closing(sqlite3.connect(path)) as db:
        db.executescript(SCHEMA)

    def transaction() -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(path, timeout=60)) as db:
            db.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = OFF")
            with db:
                yield db

    def write(text: str, db: sqlite3.Connection, author: str = "ann", then: str = ""):
        db.execute("INSERT INTO notes VALUES (?, ?)", (text, author))
        if then:
            raise {"refuse": Conflict, "crash": KeyError}[then]

    def count(text: str, db: sqlite3.Connection) -> int:
        return db.execute("SELECT count(*) FROM notes WHERE text = ?", (text,)).fetchone()[0]

    config = Configurator()
    config.add_service(sqlite3.Connection, transaction)
    config.put("/notes/{text}", write, status=201, errors=[Conflict])
    config.get("/notes/{text}", count)
    with running(config, threads=8) as server:
        yield server.url + "/notes/"


@pytest.mark.parametrize(
    ("query", "want"),
    [
        ("", (201, 1)),
        ("then=refuse", (409, 0)),
        ("then=crash", (500, 0)),
        ("author=nobody", (500, 0)),  # a deferred foreign key fails only at the commit
    ],
)
def test_write_is_kept_exactly_when_the_answer_is_a_success(notes, query, want):
    got = fetch(f"{notes}a?{query}", "PUT").status, fetch(f"{notes}a").json
    assert got == want


def test_client_always_reads_its_own_write(notes):
    def write_and_read(number):
        return fetch(f"{notes}{number}", "PUT").status, fetch(f"{notes}{number}").json

    with ThreadPoolExecutor(8) as pool:
        got = Counter(pool.map(write_and_read, range(200)))
    assert got == {(201, 1): 200}


@dataclass
class Basket:
    owner: str
    number: int


def baskets(closed):
    def basket(identity: Identity, request: Request) -> Iterator[Basket]:
        made = Basket(identity.id, int(request.matchdict["number"]))
        try:
            yield made
        finally:
            closed.append((made.owner, made.number))

    def remember(request, call_next):
        request.state.owner = request.identity.id
        return call_next(request)

    def view(number: int, identity: Identity, basket: Basket, request: Request):
        seen = [identity.id, basket.owner, request.state.owner, basket.number]
        if number % 10 == 0:
            raise Conflict(json.dumps(seen))
        return {"detail": json.dumps(seen)}

    config = Configurator(middleware=[remember])
    config.set_authenticator(lambda credential: Identity(credential))
    config.add_service(Basket, basket)
    config.get("/{number}", view, errors=[Conflict])
    return config.make_wsgi_app()


def assert_users_are_kept_apart(visit, closed):
    """16 threads make 10,000 requests. `visit(user)` yields the body of each of a user's 625."""
    users, together = [f"user{n}" for n in range(16)], threading.Barrier(16)

    def run(user):
        together.wait()
        return [json.loads(json.loads(body)["detail"]) for body in visit(user)]

    with ThreadPoolExecutor(16) as pool:
        got = list(pool.map(run, users))

    assert got == [[[user, user, user, n] for n in range(625)] for user in users]
    assert Counter(closed) == {(user, n): 1 for user in users for n in range(625)}


def test_threads_never_see_each_other_s_identity_or_service():
    closed = []
    app = baskets(closed)

    def visit(user):
        for n in range(625):
            yield call(app, "GET", f"/{n}", headers={"Authorization": f"Bearer {user}"}).body

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)  # so that threads really do switch inside a request
    try:
        assert_users_are_kept_apart(visit, closed)
    finally:
        sys.setswitchinterval(interval)


def test_clients_of_a_real_server_never_see_each_other_s_identity_or_service():
    closed = []

    def visit(user):
        with closing(connect(server.url)) as connection:
            for n in range(625):
                connection.request("GET", f"/{n}", headers={"Authorization": f"Bearer {user}"})
                yield connection.getresponse().read()

    with running(baskets(closed), threads=16) as server:
        assert_users_are_kept_apart(visit, closed)
