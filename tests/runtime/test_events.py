import dataclasses
import logging
import subprocess
import sys

import msgspec
import pytest
import webob.exc
from support import call, problem, start
from support.servers import running

from rakuda import Configurator, Identity, events, responses
from rakuda.errors import Conflict, NotFound, Unauthorized
from rakuda.events import Event

JSON = {"Content-Type": "application/json"}


class Item(msgspec.Struct):
    qty: int


class Database:
    pass


def act(kind: str):
    if kind == "bad-output":
        return object()
    if error := {
        "declared": NotFound(),
        "undeclared": Conflict(),
        "crash": KeyError(),
        "redirect": webob.exc.HTTPFound(location="/"),
        "webob": webob.exc.HTTPGone(),
    }.get(kind):
        raise error
    return "ok"


def create(body: Item, n: int = 0): ...


def authenticate(credential):
    if credential == "expired":
        raise Unauthorized
    if credential == "banned":
        raise webob.exc.HTTPForbidden
    return Identity(credential)


def configure(event_type, listener):
    config = Configurator()
    config.set_authenticator(authenticate)
    config.get("/act/{kind}", act, errors=[NotFound])
    config.post("/items", create, max_body=20)
    config.get("/admin", lambda: "ok", roles=["admin"])
    config.add_subscriber(event_type, listener)
    return config


def names(seen):
    return [type(event).__name__ for event in seen]


CASES = [
    (("GET", "/act/ok"), "ViewExecuting ViewSucceeded RequestCompleted"),
    (("GET", "/act/redirect"), "ViewExecuting ViewSucceeded RequestCompleted"),
    (("GET", "/act/declared"), "ViewExecuting DeclaredErrorRaised RequestCompleted"),
    (("GET", "/act/webob"), "ViewExecuting DeclaredErrorRaised RequestCompleted"),
    (("GET", "/act/undeclared"), "ViewExecuting UndeclaredErrorRaised RequestFailed"),
    (("GET", "/act/crash"), "ViewExecuting ViewFailed RequestFailed"),
    (("GET", "/act/bad-output"), "ViewExecuting ViewSucceeded OutputInvalid RequestFailed"),
    (("GET", "/missing"), "RequestCompleted"),
    (("PUT", "/items"), "RequestCompleted"),
    (("POST", "/items?n=x", b'{"qty":1}', JSON), "ParamsInvalid RequestCompleted"),
    (("POST", "/items", b"{", JSON), "BodyMalformed RequestCompleted"),
    (("POST", "/items", b" " * 21, JSON), "BodyMalformed RequestCompleted"),
    (("POST", "/items", b"{}", JSON), "BodyInvalid RequestCompleted"),
    (("POST", "/items?n=x", b"{}", JSON), "ParamsInvalid BodyInvalid RequestCompleted"),
    (("GET", "/admin"), "AuthenticationFailed RequestCompleted"),
    (
        ("GET", "/admin", b"", {"Authorization": "Bearer expired"}),
        "AuthenticationFailed RequestCompleted",
    ),
    (
        ("GET", "/admin", b"", {"Authorization": "Bearer banned"}),
        "AuthenticationFailed RequestCompleted",
    ),
    (
        ("GET", "/admin", b"", {"Authorization": "Bearer ann"}),
        "AuthorizationDenied RequestCompleted",
    ),
]


@pytest.mark.parametrize(("exchange", "want"), CASES)
def test_events_of_a_request(exchange, want):
    got = []
    app = configure(Event, got.append).make_wsgi_app()
    got.clear()
    call(app, *exchange)
    assert names(got) == ["RequestReceived", *want.split()]


@pytest.mark.parametrize(("exchange", "want"), CASES)
def test_each_event_also_comes_when_nobody_listens_for_the_others(exchange, want):
    for name in want.split():
        got = []
        call(configure(getattr(events, name), got.append), *exchange)
        assert names(got) == [name]


def test_end_of_a_request_has_route_status_duration_and_exception():
    seen = []
    call(configure(events.RequestFailed, seen.append), "GET", "/act/crash")
    [got] = seen
    assert (got.route.pattern, got.status, type(got.exception)) == (
        "GET /act/{kind}",
        500,
        KeyError,
    )
    assert got.duration > 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        got.status = 200


def test_events_of_an_app_s_life():
    got = []

    def database():
        got.append(Database())
        yield
        got.append(Database())

    config = configure(Event, got.append)
    config.add_service(Database, database, "app")
    with running(config) as server:
        assert got[-1].url == server.url

    assert names(got) == [
        "Database",
        *["RouteRegistered"] * 3,
        "AppCreated",
        "ServerStarting",
        "ShutdownStarted",
        "Database",
        "ShutdownComplete",
    ]
    assert [event.route.path for event in got[1:4]] == ["/act/{kind}", "/admin", "/items"]


@pytest.mark.parametrize(("divisor", "want"), [(1, "RequestCompleted"), (0, "RequestFailed")])
def test_streamed_request_ends_when_the_stream_closes(divisor, want):
    got = []
    config = configure(Event, got.append)
    config.get("/", lambda: responses.stream(str(1 / n) for n in [divisor]))

    _, _, body = start(config)
    try:
        list(body)
    except ZeroDivisionError:
        assert divisor == 0
    assert names(got)[-1] == "ViewSucceeded"
    body.close()

    assert (names(got)[-1], got[-1].status) == (want, 200)


def test_failing_subscriber_is_logged_and_changes_nothing(caplog):
    got = []
    config = configure(events.ViewExecuting, got.append)
    config.add_subscriber(events.ViewExecuting, lambda event: 1 / 0)
    config.add_subscriber(events.ViewExecuting, lambda event: got.append(event))
    assert call(config, "GET", "/act/ok").text == "ok"
    assert len(got) == 2
    assert [record.exc_info[0] for record in caplog.records] == [ZeroDivisionError]


@dataclasses.dataclass(frozen=True)
class Staff(Identity):
    pass


@dataclasses.dataclass
class Audit:
    staff: Staff


@pytest.mark.parametrize(
    ("event_type", "headers"),
    [
        (events.AuthenticationFailed, {}),
        (events.AuthorizationDenied, {"Authorization": "Bearer a"}),
    ],
)
def test_subscriber_that_is_refused_in_its_turn_is_not_called_again(event_type, headers):
    seen = []

    def audit(event):
        seen.append(event)
        event.request.service(Audit)

    config = configure(event_type, audit)
    config.add_service(Audit)
    call(config, "GET", "/admin", headers=headers)
    assert len(seen) == 1


def test_subscribers_that_compare_equal_are_both_told():
    class Recorder(list):
        __call__ = list.append

    first, second = Recorder(), Recorder()
    config = configure(events.AppCreated, first)
    config.add_subscriber(events.AppCreated, second)
    config.make_wsgi_app()
    assert (len(first), len(second)) == (1, 1)


def test_subscriber_that_is_a_generator_is_a_problem():
    assert "would never run" in problem(configure(Event, lambda event: (yield))).message


def test_subscribers_run_in_the_order_in_which_they_are_written():
    got = []
    config = Configurator()

    def first():
        config.add_subscriber(events.AppCreated, lambda event: got.append("first"))

    config.add_subscriber(Event, lambda event: got.append("second"))
    first()
    config.make_wsgi_app()
    assert got == ["first", "second"]


def test_service_that_a_subscriber_opens_at_the_end_is_closed():
    got = []

    def database():
        yield Database()
        got.append("closed")

    config = configure(events.RequestCompleted, lambda event: event.request.service(Database))
    config.add_service(Database, database)
    call(config, "GET", "/act/declared")
    assert got == ["closed"]


@pytest.mark.parametrize(
    ("event_type", "listener", "want"),
    [
        ("RequestCompleted", print, "needs an event class"),
        (Event, lambda: None, "cannot be called with (event)"),
    ],
)
def test_wrong_subscriber_is_a_problem(event_type, listener, want):
    assert want in problem(configure(event_type, listener)).message


# Logging


def test_request_log_carries_the_request_to_the_app_s_logger(caplog):
    def view(request):
        request.id = "r1"
        request.log.warning("Sold %d.", 3, extra={"sku": "A1"})

    config = Configurator(logger=logging.getLogger("shop"))
    config.post("/items/{name}", view)
    call(config, "POST", "/items/a%0Ab")

    [record] = caplog.records
    got = [getattr(record, key) for key in ("method", "path", "route", "request_id", "sku")]
    assert got == ["POST", "/items/a%0Ab", "POST /items/{name}", "r1", "A1"]
    assert (record.name, record.getMessage()) == ("shop", "Sold 3.")


def test_commit_logs_its_steps_at_debug_level(caplog):
    caplog.set_level(logging.DEBUG, "shop")
    Configurator(logger=logging.getLogger("shop")).commit()
    assert {(record.name, record.levelname) for record in caplog.records} == {("shop", "DEBUG")}


def test_library_configures_no_handler():
    code = (
        "import logging, rakuda; rakuda.Configurator().make_wsgi_app();"
        "print(logging.root.handlers + logging.getLogger('rakuda').handlers)"
    )
    got = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert got.stdout == "[]\n"
