import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Generic, NewType, TypeVar

import pytest
from support import call, client
from support.services import (
    Clock,
    Database,
    FixedClock,
    Pool,
    Secret,
    Users,
    tracked,
)
from typing_extensions import TypeAliasType

from rakuda import App, Configurator, Request


def test_request_service_is_made_once_for_each_request_that_needs_it():
    log = []

    def view(db: Database, users: Users, request: Request):
        return db is users.db is request.service(Database)

    config = Configurator()
    config.add_service(Users)
    config.add_service(Database, tracked(Database, log))
    config.get("/", view)
    config.get("/plain", lambda request: None)
    web = client(config)

    assert [web.get("/").json, web.get("/").json] == [True, True]
    web.get("/plain")
    assert log == ["open Database", "close Database"] * 2


def test_no_service_is_made_for_invalid_input():
    log = []

    def view(db: Database, n: int): ...

    config = Configurator()
    config.add_service(Database, tracked(Database, log))
    config.get("/", view)
    assert (call(config).status, log) == (422, [])


def test_app_service_lives_from_make_wsgi_app_to_close():
    log = []

    def view(pool: Pool):
        return id(pool)

    config = Configurator()
    config.add_service(Pool, tracked(Pool, log), lifetime="app")
    config.get("/", view)
    config.commit()
    assert log == []

    with config.make_wsgi_app() as app:
        assert log == ["open Pool"]
        assert call(app).json == call(app).json == id(app.service(Pool))
    app.close()
    assert log == ["open Pool", "close Pool"]


def test_two_apps_of_one_configurator_share_no_service():
    config = Configurator()
    config.add_service(Pool, lifetime="app")
    assert config.make_wsgi_app().service(Pool) is not config.make_wsgi_app().service(Pool)


def test_app_is_immutable():
    app = Configurator().make_wsgi_app()
    assert isinstance(app, App)
    with pytest.raises(AttributeError, match="immutable"):
        app.tree = None


@pytest.mark.parametrize(
    ("key", "factory"),
    [
        (Clock, FixedClock),
        (Secret, lambda: "s3"),
        (Annotated[Database, "replica"], Database),
        (Callable[[], int], lambda: int),
        (Database | None, lambda: None),
        (Users, functools.partial(Users, db=Database())),
    ],
)
def test_kinds_of_key(key, factory):
    def view(thing: key):
        return type(thing).__name__

    config = Configurator()
    config.add_service(key, factory)
    config.get("/", view)
    assert call(config).text == type(factory()).__name__


def test_instance_is_provided_under_its_class_or_a_given_type():
    pool, clock = Pool(), FixedClock()
    config = Configurator()
    config.add_instance(pool)
    config.add_instance(clock, Clock)
    app = config.make_wsgi_app()
    assert (app.service(Pool), app.service(Clock)) == (pool, clock)


def test_factory_takes_the_request_and_keeps_its_defaults():
    def make(retries: int = 3, request: Request = None) -> Secret:
        return f"{request.path} {retries}"

    def view(secret: Secret):
        return secret

    config = Configurator()
    config.add_service(Secret, make)
    config.get("/a", view)
    assert call(config, "GET", "/a").text == "/a 3"


@pytest.mark.parametrize("first", [True, False])
def test_override_swaps_a_service_in_any_order(first):
    config, fake = Configurator(), object()
    steps = [
        lambda: config.add_instance(fake, Pool, override=True),
        lambda: config.add_service(Pool, lambda missing: 1 / 0, "app"),
    ]
    for step in steps if first else steps[::-1]:
        step()
    assert config.make_wsgi_app().service(Pool) is fake


class Views:
    def __init__(self, users: Users, request: Request):
        self.users, self.path = users, request.path

    def show(self, id: int, db: Database):
        self.calls = getattr(self, "calls", 0) + 1
        return [id, self.path, self.calls, self.users.db is db]


def test_class_of_a_view_is_built_for_each_request():
    config = Configurator()
    config.add_service(Users)
    config.add_service(Database)
    config.get("/{id}", Views.show)
    app = config.make_wsgi_app()
    got = [call(app, "GET", path).json for path in ("/1", "/2")]
    assert got == [[1, "/1", 1, True], [2, "/2", 1, True]]


def test_unknown_service_at_run_time_says_what_to_do():
    config = Configurator()
    config.add_service(Database)
    app = config.make_wsgi_app()
    with pytest.raises(LookupError, match="No service provides Pool"):
        app.service(Pool)
    with pytest.raises(LookupError, match="lives for one request"):
        app.service(Database)


T = TypeVar("T")


class Table(Generic[T]):
    pass


@dataclass
class Report(Generic[T]):
    table: Table[T]


def test_generic_class_is_built_with_its_type_arguments():
    tables = {Table[int]: Table(), Table[str]: Table()}
    config = Configurator()
    for key, table in tables.items():
        config.add_instance(table, key)
    config.add_service(Report[str], lifetime="app")
    assert config.make_wsgi_app().service(Report[str]).table is tables[Table[str]]


def test_init_behind_a_protocol_gets_its_services():
    class StoredClock(Clock, Users):
        pass

    config = Configurator()
    config.add_service(Database, lifetime="app")
    config.add_service(Clock, StoredClock, "app")
    app = config.make_wsgi_app()
    assert app.service(Clock).db is app.service(Database)


def test_class_of_an_extension_module_may_be_a_key():
    native = type("Native", (), {"__module__": "builtins"})
    config = Configurator()
    config.add_service(native, lifetime="app")
    assert isinstance(config.make_wsgi_app().service(native), native)


@pytest.mark.parametrize(
    ("returns", "wrap"),
    [
        (Iterator[Pool], lambda factory: factory),
        (contextlib.AbstractContextManager[Pool], contextlib.contextmanager),
    ],
)
def test_factory_may_return_what_holds_the_service(returns, wrap):
    log = []

    def factory() -> returns:
        return wrap(tracked(Pool, log))()

    config = Configurator()
    config.add_service(Pool, factory, "app")
    with config.make_wsgi_app() as app:
        assert isinstance(app.service(Pool), Pool)
    assert log == ["open Pool", "close Pool"]


@pytest.mark.parametrize("key", [Iterator[int], NewType("Numbers", Iterator[int])])
def test_iterator_that_is_the_service_is_left_alone(key):
    def numbers() -> Iterator[int]:
        return iter([1, 2])

    config = Configurator()
    config.add_service(key, numbers, "app")
    assert list(config.make_wsgi_app().service(key)) == [1, 2]


def test_alias_and_its_class_are_one_key():
    alias = TypeAliasType("Connections", Pool)

    def view(one: alias, other: Pool, request: Request):
        return one is other is request.service(alias)

    config = Configurator()
    config.add_service(alias, lifetime="app")
    config.get("/", view)
    app = config.make_wsgi_app()
    assert call(app).json is True
    assert app.service(alias) is app.service(Pool)
