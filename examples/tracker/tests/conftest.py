"""Each test runs in a transaction that is rolled back, with a fake user and a fake mailer."""

import os

import pytest
from argon2 import PasswordHasher
from sqlalchemy import Engine
from sqlalchemy.orm import Session
from webtest import TestApp as Client

from rakuda import Identity

from ..app import configure
from ..mail import Mailer
from ..models import Issue, Member, Team, User
from ..settings import Settings

NO_PASSWORD = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1).hash(os.urandom(16))


class Outbox(list):
    def send(self, to, subject, text):
        self.append((to, subject, text))


@pytest.fixture(scope="session")
def settings(tmp_path_factory):
    sqlite = f"sqlite:///{tmp_path_factory.mktemp('database') / 'tracker.sqlite3'}"
    return Settings(os.environ.get("TEST_DATABASE_URL", sqlite), secret="s" * 32, task_threads=0)


@pytest.fixture(scope="session")
def engine(settings):
    with configure(settings).make_wsgi_app() as app:
        yield app.service(Engine)


@pytest.fixture
def outbox():
    return Outbox()


@pytest.fixture
def config(settings, engine, outbox):
    def in_savepoint():
        with Session(connection, join_transaction_mode="create_savepoint") as db, db.begin():
            yield db

    with engine.connect() as connection, connection.begin() as transaction:
        if engine.name == "sqlite":
            connection.exec_driver_sql("BEGIN")  # sqlite3 starts none before a savepoint
        config = configure(settings)
        config.add_instance(engine, Engine, override=True)
        config.add_service(Session, in_savepoint, override=True)
        config.add_instance(outbox, Mailer, override=True)
        yield config
        transaction.rollback()


@pytest.fixture
def visitor(config):
    """A browser that has to sign in for real."""
    with config.make_wsgi_app() as app:
        yield Client(app)


def add_teams(db: Session) -> dict[str, int]:
    """Ann owns acme, with Bob and Cy as members and an issue by Bob. Eve owns globex."""
    ann, bob, cy, eve = users = [
        User(name=name, email=f"{name}@example.org", password_hash=NO_PASSWORD)
        for name in ("ann", "bob", "cy", "eve")
    ]
    roles = {ann: "owner", bob: "member", cy: "member"}
    members = [Member(user=user, role=role) for user, role in roles.items()]
    acme = Team(slug="acme", name="Acme", last_number=1, members=members)
    db.add(Issue(team=acme, number=1, title="Leaky tap", text="It drips.", author=bob))
    db.add(Team(slug="globex", name="Globex", members=[Member(user=eve, role="owner")]))
    db.flush()
    return {user.name: user.id for user in users}


@pytest.fixture
def as_user(config):
    """`as_user("ann")` gives a client that is taken for Ann."""
    config = config.copy()
    config.set_authenticator(lambda credential: Identity(ids[credential]), override=True)
    with config.make_wsgi_app() as app:
        ids = app.call(add_teams)
        yield lambda name: Client(app, extra_environ={"HTTP_AUTHORIZATION": f"Bearer {name}"})
