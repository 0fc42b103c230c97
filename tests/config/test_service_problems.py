import abc
import functools
import sqlite3
import sys
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated
from unittest.mock import MagicMock

import pytest
from support import call, problem, problems
from support.projects import project_fixture  # noqa: F401
from support.services import Clock, Database, FixedClock, Pool, Secret, Users

from rakuda import Body, Configurator, Header, Identity, Request, Response


def test_missing_service_is_one_problem_however_many_take_it():
    def one(db: Database): ...
    def other(db: Database): ...

    config = Configurator()
    config.get("/one", one)
    config.get("/other", other)
    config.add_service(Users)

    got = problem(config)

    assert "no service provides Database" in got.message
    assert len(got.locations) == 3


def test_cycle_names_its_members():
    def pool(users: Users): ...
    def database(pool: Pool): ...

    config = Configurator()
    config.add_service(Pool, pool)
    config.add_service(Database, database)
    config.add_service(Users)

    got = problem(config)

    assert "Pool needs Users needs Database needs Pool" in got.message
    assert len(got.locations) == 3


def needs_request(request: Request): ...
def needs_identity(identity: Identity | None): ...
def needs_database(db: Database): ...


@pytest.mark.parametrize(
    ("factory", "want"),
    [
        (needs_request, "needs the request"),
        (needs_identity, "needs the identity"),
        (needs_database, "needs Database, which lives for one request"),
    ],
)
def test_app_service_cannot_need_anything_of_a_request(factory, want):
    config = Configurator()
    config.add_service(Database)
    config.add_service(Pool, factory, "app")
    assert want in problem(config).message


@pytest.mark.parametrize(
    "key",
    [
        Annotated[str, "dsn"],
        Annotated[Pool, []],
        Pool(),
        str,
        int,
        dict,
        list[str],
        dict[str, int],
        str | None,
        datetime,
        Request,
        "Pool",
    ],
)
def test_wrong_key_is_a_problem(key):
    config = Configurator()
    config.add_service(key, lambda: None)
    assert "cannot be a service's key" in problem(config).message


async def asynchronous() -> Iterator[Pool]: ...


@pytest.mark.parametrize(
    ("arguments", "want"),
    [
        ((asynchronous,), "is async"),
        ((Pool(),), "is not callable"),
        ((lambda size: None,), 'The parameter "size"'),
        ((Pool, "forever"), '"request" or "app"'),
    ],
)
def test_wrong_factory_or_lifetime_is_a_problem(arguments, want):
    config = Configurator()
    config.add_service(Pool, *arguments)
    assert want in str(problem(config))


def test_two_services_of_one_type_conflict_and_a_lone_override_is_a_problem():
    config = Configurator()
    config.add_service(Pool)
    config.add_instance(Pool())
    config.add_service(Database, override=True)
    assert [each.message for each in problems(config)] == [
        "The service Pool is declared twice.",
        "The service Database has override=True, but there is nothing to replace.",
    ]


def test_service_of_a_function_that_two_groups_include_counts_once():
    def api(config):
        config.add_service(Pool, lifetime="app")

    config = Configurator()
    config.include(api, "/v1")
    config.include(api, "/v2")
    assert isinstance(config.make_wsgi_app().service(Pool), Pool)


class Store(abc.ABC):
    @abc.abstractmethod
    def load(self): ...

    def show(self):
        return self.load()


class Forwarding(Pool):
    def __init__(self, *args, **kwargs): ...


@functools.cache
def cached():
    yield Pool()


def make_pool() -> Pool: ...


@pytest.mark.parametrize(
    ("key", "declare", "want"),
    [
        (Store, lambda config: config.add_service(Store), "it leaves load abstract"),
        (Clock, lambda config: config.add_service(Clock), "it is a Protocol"),
        (Secret, lambda config: config.add_service(Secret), "it is no class"),
        (Request, lambda config: config.get("/a", Store.show), "define the view in the subclass"),
        (Pool, lambda config: config.add_service(Pool, Forwarding), "any number of arguments"),
        (Pool, lambda config: config.add_service(Pool, MagicMock), "factory of your own"),
        (Pool, lambda config: config.add_service(Pool, cached), "cached generator"),
        (Pool, lambda config: config.add_service(make_pool), "name what it provides first"),
        (Pool, lambda config: config.add_service(Pool, Pool()), "add_instance()"),
        (Pool, lambda config: config.add_instance(Pool), "takes an object first"),
        (Pool, lambda config: config.add_instance(Pool, Pool()), "takes an object first"),
    ],
)
def test_service_that_cannot_be_made_is_one_problem(key, declare, want):
    def view(thing: key): ...

    config = Configurator()
    declare(config)
    config.get("/", view)
    assert want in str(problem(config))


@pytest.mark.parametrize(
    ("registered", "want"),
    [
        (FixedClock, "take FixedClock, which is registered"),
        (Clock | None, "which is registered"),
        (type("Clock", (), {}), "another class named Clock"),
        (Database, "register it"),
    ],
)
def test_missing_service_points_to_one_that_may_be_meant(registered, want):
    def pool(clock: Clock): ...

    config = Configurator()
    config.add_service(registered, lambda: None)
    config.add_service(Pool, pool)
    assert want in problem(config).fix


class Made:
    @classmethod
    def make(cls):
        return cls()


def test_method_or_lambda_of_a_function_included_twice_counts_once():
    def api(config):
        config.add_service(Made, Made.make)
        config.add_service(Pool, lambda: Pool())

    config = Configurator()
    config.include(api, "/v1")
    config.include(api, "/v2")
    assert set(config.commit().services) == {Made, Pool}


def marked(tenant: Annotated[str, Body()] = "main"): ...
def marked_by_default(tenant: str = Header()): ...
def takes_response(response: Response): ...


@pytest.mark.parametrize(
    ("factory", "want"),
    [
        (marked, "only a view can take the body"),
        (marked_by_default, "its default is Header()"),
        (takes_response, "cannot be provided"),
    ],
)
def test_factory_cannot_take_what_only_a_view_can(factory, want):
    config = Configurator()
    config.add_service(Pool, factory)
    assert want in problem(config).message


def test_view_that_takes_a_base_of_a_registered_service_is_told_so():
    class Base: ...

    class Derived(Base): ...

    def view(service: Base): ...

    config = Configurator()
    config.add_service(Derived)
    config.get("/", view)

    assert "take Derived, which is registered" in problem(config).fix


def test_union_of_identities_is_a_problem_with_the_fix():
    class Staff(Identity): ...

    class Customer(Identity): ...

    def view(who: Staff | Customer): ...

    config = Configurator()
    config.get("/", view)

    assert problem(config).fix == "take their common base class."


def test_positional_only_service_after_a_kept_default_is_a_problem():
    def factory(size: int = 1, request: Request = None, /): ...

    config = Configurator()
    config.add_service(Database, factory)

    assert "positional-only" in problem(config).message


def test_extension_class_of_unknown_arguments_is_a_problem():
    config = Configurator()
    config.add_service(sqlite3.Connection)

    assert "Connection" in problem(config).message


def test_inherited_fields_are_resolved_in_the_module_of_their_class(project):
    head = "from __future__ import annotations\nfrom dataclasses import dataclass\n"
    base = "class Store: ...\n@dataclass\nclass Base:\n    store: Store"
    child = "import parent\nclass Store: ...\n@dataclass\nclass Child(parent.Base): ..."
    project.write({"parent.py": head + base, "child.py": head + child})
    import child
    import parent

    def view(service: child.Child):
        return type(service.store).__module__

    config = Configurator()
    config.add_service(parent.Store)
    config.add_service(child.Child)
    config.get("/", view)

    assert call(config).text == "parent"


if sys.version_info >= (3, 12):  # which alone can spell them

    def test_type_parameters_are_resolved_in_postponed_annotations(project):
        source = """
            from __future__ import annotations
            class Table[T]: ...
            class Report[T]:
                def __init__(self, table: Table[T]): ...
            def view[N: int](report: Report[int], body: list[N] | None) -> str:
                return "built"
        """
        project.write({"generic.py": source})
        import generic

        config = Configurator()
        config.add_service(generic.Table[int])
        config.add_service(generic.Report[int])
        config.get("/", generic.view)

        assert call(config).text == "built"
