"""Sentry, with the real SDK and a transport that keeps the events in memory."""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import sentry_sdk
from sentry_sdk.integrations.logging import LoggingIntegration
from sentry_sdk.transport import Transport
from support import call, problem
from support.servers import fetch, running
from support.services import Database

from rakuda import Configurator, Identity, Tasks, responses
from rakuda.errors import Conflict, NotFound, ServiceUnavailable
from rakuda.middleware import RequestId, Sentry, sentry


@pytest.fixture(params=[False, True], ids=["plain", "with logging"])
def events(request):
    events = []

    class InMemory(Transport):
        def capture_envelope(self, envelope):
            events.extend(filter(None, [envelope.get_event()]))

    sentry_sdk.init(
        dsn="http://key@127.0.0.1:9/1",
        transport=InMemory,
        default_integrations=False,  # they patch the standard library for good
        integrations=[LoggingIntegration(event_level=logging.ERROR)] if request.param else [],
    )
    yield events
    sentry_sdk.get_client().close()
    sentry_sdk.get_global_scope().set_client(None)


def find_user(credential: str) -> Identity:
    sentry_sdk.set_user({"id": credential})
    return Identity(credential)


def crash(n: int = 0, identity: Identity | None = None) -> None:
    raise KeyError(n)


def watched(*middleware, **options):
    config = Configurator(**options)
    config.use(Sentry(), RequestId(), *middleware)
    config.set_authenticator(find_user)
    return config


def summary(event):
    error = event["exception"]["values"][-1]
    return event["transaction"], error["type"], (event.get("user") or {}).get("id")


def test_each_crash_is_one_event_with_its_route_and_only_its_own_user(events):
    def ask(n):
        headers = {"Authorization": f"Bearer user{n}"} if n % 2 else {}
        return fetch(f"{server.url}/items/{n}", headers=headers).headers["X-Request-Id"]

    config = watched()
    config.get("/items/{n}", crash)
    with running(config, threads=3) as server, ThreadPoolExecutor(6) as pool:
        ids = list(pool.map(ask, range(24)))
    got = sorted((event["tags"]["request_id"], *summary(event)) for event in events)
    users = [f"user{n}" if n % 2 else None for n in range(24)]
    assert got == sorted((ids[n], "GET /items/{n}", "KeyError", users[n]) for n in range(24))
    assert len({event["contexts"]["trace"]["trace_id"] for event in events}) == 24


def test_event_is_unhandled_and_holds_no_query_or_header(events):
    config = watched()
    config.get("/", crash)
    secret = "hunter" + "2"
    environ = {"HTTP_X_KEY": secret, "QUERY_STRING": f"key={secret}"}
    call(config, **environ)
    [event] = events
    assert event["request"] == {"method": "GET", "url": "http://127.0.0.1/"}
    assert event["exception"]["values"][0]["mechanism"]["handled"] is False
    assert secret not in repr(event)


def test_expected_errors_are_no_crashes_but_an_undeclared_one_is(events):
    def view(name: str) -> None:
        raise {"down": ServiceUnavailable, "handled": OSError, "undeclared": NotFound}[name]()

    config = watched()
    config.add_error_handler(OSError, lambda request, error: Conflict())
    config.get("/{name}", view, errors=[ServiceUnavailable])
    app = config.make_wsgi_app()
    for target in ("/down", "/handled", "/no/route", "/undeclared"):
        call(app, "GET", target)
    assert list(map(summary, events)) == [("GET /{name}", "NotFound", None)]


def test_clean_up_that_fails_after_all_middleware_is_reported(events):
    def database():
        yield Database()
        raise OSError()

    def opening(request, call_next):
        request.service(Database)
        return call_next(request)

    config = watched(opening, auth=True)
    config.add_service(Database, database)
    config.get("/", lambda: None)
    call(config, headers={"Authorization": "Bearer ann"})
    assert list(map(summary, events)) == [("GET /", "OSError", "ann")]


def test_crash_of_a_stream_is_reported_once_although_the_server_logs_it(events):
    def rows():
        yield "a"
        sentry_sdk.set_user({"id": "ann"})
        raise OSError()

    config = watched()
    config.get("/", lambda: responses.stream(rows()))
    with running(config) as server, suppress(Exception):
        fetch(server.url)
    assert list(map(summary, events)) == [("GET /", "OSError", "ann")]


@pytest.mark.parametrize("task_threads", [0, 1])
def test_each_task_has_a_scope_of_its_own(events, task_threads):
    def as_other():
        sentry_sdk.set_user({"id": "other"})

    def view(tasks: Tasks, identity: Identity | None) -> None:
        tasks.add(as_other)
        tasks.add(crash)

    config = watched(task_threads=task_threads)
    config.get("/", view)
    with config.make_wsgi_app() as app:
        call(app, headers={"Authorization": "Bearer ann"})
        call(app)
    assert list(map(summary, events)) == [("crash", "KeyError", "ann"), ("crash", "KeyError", None)]
    assert events[0]["tags"]["route"] == "GET /"


def test_missing_sdk_is_a_problem(monkeypatch):
    monkeypatch.setitem(sys.modules, "sentry_sdk.scope", None)
    sentry._install.cache_clear()
    assert problem(watched()).fix == 'run: pip install "sentry-sdk"'
