import contextvars
import itertools
import json
import logging
import queue
import re
import sqlite3
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from enum import Enum
from http.client import IncompleteRead

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.servers import TIMEOUT, connect, fetch, running, wait_for
from webtest import TestApp, TestRequest

from rakuda import Configurator, responses
from rakuda.responses import EventStream, ServerSentEvent

THREADED = {"wsgi.multithread": True}
both_modes = pytest.mark.parametrize("heartbeat", [15, None])


@dataclass
class Price:
    cents: int


@dataclass
class InternalPrice(Price):
    margin: int


class Kind(str, Enum):  # noqa: UP042 (the kind of enum whose str() is not its value)
    PRICE = "price"


class Resource:
    pass


def config_for(events, **options):
    """An app whose / streams `events()`."""
    config = Configurator()
    config.get("/", lambda: responses.sse(events(), **options), name="events")
    config.get("/ping", lambda: "pong", name="ping")
    return config


def config_with_resource(log, events, **options):
    def resource() -> Iterator[Resource]:
        try:
            yield Resource()
        except Exception as error:
            log.append(f"service saw {error}")
        finally:
            log.append("service closed")

    def view(resource: Resource):
        return responses.sse(events(), **options)

    config = Configurator(max_streams=1)
    config.add_service(Resource, resource)
    config.get("/", view)
    return config


def body_of(*events, **options):
    return TestApp(config_for(lambda: iter(events), **options).make_wsgi_app()).get("/").text


@contextmanager
def opened(app, method="GET"):
    """The status and the chunks of a response that is read as a threaded server would."""
    started = []
    environ = TestRequest.blank("/", THREADED, method=method).environ
    body = app(environ, lambda status, headers: started.append(int(status[:3])))
    try:
        yield started[0], iter(body)
    finally:
        if hasattr(body, "close"):
            body.close()


def next_event(chunks):
    return next(chunk for chunk in chunks if not chunk.startswith(b":"))


@contextmanager
def listening(url):
    with closing(connect(url)) as connection:
        connection.request("GET", "/")
        with connection.getresponse() as response:
            yield response


def test_stream_has_headers_that_keep_proxies_from_holding_it_back():
    app = config_for(list, headers={"X-Own": "1"}).make_wsgi_app()
    with running(app) as server:
        got = fetch(server.url).headers
    assert got["Content-Type"] == "text/event-stream; charset=utf-8"
    assert got["Cache-Control"] == "no-cache, no-transform"
    assert (got["X-Accel-Buffering"], got["X-Own"], got["Content-Length"]) == ("no", "1", None)


@both_modes
@pytest.mark.parametrize(
    ("event", "want"),
    [
        ("héllo", "data: héllo\n\n"),
        ("", "data: \n\n"),
        (" a\r\nb\rc\n", "data:  a\ndata: b\ndata: c\ndata: \n\n"),
        ("a\n\nevent: forged", "data: a\ndata: \ndata: event: forged\n\n"),
        ("a\u2028b\x0cc", "data: a\u2028b\x0cc\n\n"),
        ("\ud800", "data: ?\n\n"),
        ({"a": "1\n2"}, 'data: {"a":"1\\n2"}\n\n'),
        (Price(5), 'data: {"cents":5}\n\n'),
        (0, "data: 0\n\n"),
        (None, ""),
        (ServerSentEvent(None), "data: null\n\n"),
        (ServerSentEvent("a", event="note", id=0), "event: note\nid: 0\ndata: a\n\n"),
        (ServerSentEvent(Kind.PRICE, event=Kind.PRICE), 'event: price\ndata: "price"\n\n'),
    ],
)
def test_event_is_framed(event, want, heartbeat):
    assert body_of(event, heartbeat=heartbeat) == ":\n\n" + want


@given(st.lists(st.text("ad:t \r\n\x85é"), max_size=4))
def test_any_text_arrives_as_one_event_with_only_its_line_breaks_changed(texts):
    got, lines = [], []
    for line in re.split("\r\n|\r|\n", body_of(*texts)):  # as the HTML standard reads a stream
        field, _, value = line.partition(":")
        if field == "data":
            lines.append(value.removeprefix(" "))
        elif not line and lines:
            got.append("\n".join(lines))
            lines = []
    want = [text.replace("\r\n", "\n").replace("\r", "\n") for text in texts]
    assert got == want


def test_retry_is_sent_first_in_milliseconds():
    assert body_of("a", retry=2.5) == "retry: 2500\n\ndata: a\n\n"


@pytest.mark.parametrize("field", ["event", "id"])
@pytest.mark.parametrize("value", ["a\nb", "a\r", "a\0"])
def test_name_or_id_cannot_start_another_field(field, value):
    with pytest.raises(ValueError, match="line break"):
        ServerSentEvent("data", **{field: value})


@pytest.mark.parametrize("events", ["text", {"a": 1}, lambda: iter(())])
def test_what_is_no_series_of_events_is_refused(events):
    with pytest.raises(TypeError, match="iterable of events"):
        responses.sse(events)


@pytest.mark.parametrize("options", [{"heartbeat": 0}, {"heartbeat": float("nan")}, {"retry": -1}])
def test_bad_times_are_refused(options):
    with pytest.raises(ValueError, match="must be seconds"):
        responses.sse([], **options)


@pytest.mark.parametrize("declared", [EventStream[Price], EventStream[Price] | None])
def test_fields_that_the_declared_type_lacks_never_leave(declared):
    def prices() -> declared:
        row = {"cents": 3, "margin": 9}
        return responses.sse([InternalPrice(1, 9), ServerSentEvent(InternalPrice(2, 9), id=2), row])

    config = Configurator()
    config.get("/", prices)
    text = TestApp(config.make_wsgi_app()).get("/").text
    got = [json.loads(data) for data in re.findall("data: (.*)", text)]
    assert got == [{"cents": 1}, {"cents": 2}, {"cents": 3}]


def test_heartbeats_go_on_while_the_source_is_blocked():
    inbox = queue.SimpleQueue()
    app = config_for(lambda: iter(inbox.get, "end"), heartbeat=0.01).make_wsgi_app()
    with opened(app) as (_, chunks):
        assert list(itertools.islice(chunks, 4)) == [b":\n\n"] * 4
        inbox.put("news")
        assert next_event(chunks) == b"data: news\n\n"


def test_source_is_never_read_ahead_of_the_client():
    numbers = itertools.count()
    with opened(config_for(lambda: numbers).make_wsgi_app()) as (_, chunks):
        assert [next_event(chunks), next_event(chunks)] == [b"data: 0\n\n", b"data: 1\n\n"]
    assert next(numbers) == 2


def test_source_sees_the_context_variables_of_the_view():
    tenant = contextvars.ContextVar("tenant")

    def events():
        tenant.set("acme")
        return (tenant.get() for _ in range(1))

    assert "data: acme" in TestApp(config_for(events).make_wsgi_app()).get("/").text


def test_without_heartbeats_the_source_may_use_what_is_bound_to_the_thread():
    with closing(sqlite3.connect(":memory:")) as db:
        config = config_for(lambda: db.execute("SELECT 1"), heartbeat=None)
        assert "data: [1]" in TestApp(config.make_wsgi_app()).get("/").text


@both_modes
def test_source_is_cleaned_up_before_the_services(heartbeat):
    log = []

    def events():
        try:
            yield from itertools.count()
        finally:
            log.append("source closed")

    config = config_with_resource(
        log, events, heartbeat=heartbeat, on_close=lambda: log.append("on_close")
    )
    with opened(config.make_wsgi_app()) as (_, chunks):
        next_event(chunks)
        assert log == []
    assert log == ["on_close", "source closed", "service closed"]


def test_blocked_source_frees_its_place_at_once_and_keeps_its_services_until_it_wakes():
    log, wake = [], threading.Event()

    def events():
        try:
            wake.wait(TIMEOUT)
            yield "too late"
        finally:
            log.append("source closed")

    app = config_with_resource(log, events, heartbeat=0.01).make_wsgi_app()
    with opened(app) as (_, chunks):
        assert list(itertools.islice(chunks, 2)) == [b":\n\n"] * 2
    assert log == []
    with opened(app) as (status, _):
        assert status == 200
    log.clear()
    wake.set()
    wait_for(lambda: len(log) == 2)
    assert log == ["source closed", "service closed"]


def test_on_close_wakes_a_blocked_source_when_a_real_client_leaves():
    log, inbox = [], queue.SimpleQueue()

    def events():
        try:
            yield "hello"
            while True:
                yield inbox.get()
        finally:
            log.append("source closed")

    config = config_with_resource(log, events, heartbeat=3600, on_close=lambda: inbox.put(None))
    with running(config) as server:
        with listening(server.url) as response:
            assert response.read(16) == b":\n\ndata: hello\n\n"
        wait_for(lambda: len(log) == 2)
    assert log == ["source closed", "service closed"]


def test_sources_that_never_wake_cannot_pile_up(monkeypatch, caplog):
    monkeypatch.setattr(sys.modules[responses.sse.__module__], "MAX_ABANDONED", 2)
    wake = threading.Event()
    config = config_for(lambda: (wake.wait(TIMEOUT) for _ in range(1)), heartbeat=0.01)
    app = config.make_wsgi_app()

    def visit():
        with opened(app) as (status, chunks):
            list(itertools.islice(chunks, 2))
            return status

    assert [visit(), visit(), visit()] == [200, 200, 503]
    assert "on_close" in caplog.text
    wake.set()
    wait_for(lambda: visit() == 200)


def failing():
    try:
        yield "one"
    finally:
        raise RuntimeError("boom")


@both_modes
def test_failure_of_the_source_breaks_the_response_and_is_seen_by_the_services(caplog, heartbeat):
    log = []
    with running(config_with_resource(log, failing, heartbeat=heartbeat)) as server:
        for _ in range(2):  # the second needs the place of the first
            with pytest.raises(IncompleteRead):
                fetch(server.url)
    assert log == ["service saw boom", "service closed"] * 2
    assert "boom" in caplog.text


@both_modes
def test_failed_clean_up_of_the_source_is_logged_and_seen_by_the_services(caplog, heartbeat):
    log = []
    app = config_with_resource(log, failing, heartbeat=heartbeat).make_wsgi_app()
    try:
        with opened(app) as (_, chunks):
            next_event(chunks)
    except RuntimeError:  # what a server does with it
        logging.getLogger("server").exception("The body failed to close.")
    assert log == ["service saw boom", "service closed"]
    assert "boom" in caplog.text


def test_failure_after_the_client_left_is_logged(caplog):
    log, wake = [], threading.Event()

    def events():
        wake.wait(TIMEOUT)
        yield 1 / 0

    with opened(config_with_resource(log, events, heartbeat=0.01).make_wsgi_app()) as (_, chunks):
        list(itertools.islice(chunks, 2))
    wake.set()
    wait_for(lambda: log)
    assert "ZeroDivisionError" in caplog.text


def test_head_takes_no_place_and_runs_no_source():
    log = []
    events = lambda: (log.append("ran") for _ in range(1))  # noqa: E731
    app = config_with_resource(log, events, on_close=lambda: log.append("on_close")).make_wsgi_app()
    with opened(app), opened(app, "HEAD") as (status, chunks):
        assert (status, list(chunks)) == (200, [])
        assert log == ["on_close", "service closed"]


def test_refused_stream_is_closed_too():
    log = []
    app = config_with_resource(log, list, on_close=lambda: log.append("on_close")).make_wsgi_app()
    with opened(app), opened(app) as (status, _):
        assert status == 503
        assert (log[0], log[-1]) == ("on_close", "service closed")


@pytest.mark.parametrize("fails", [False, True])
def test_stream_that_a_middleware_drops_gives_its_place_back(fails):
    seen = []

    def drop(request, call_next):
        seen.append(call_next(request).status_code)
        return 1 / 0 if fails else responses.text("other")

    config = config_with_resource([], itertools.count)
    config.use(drop)
    client = TestApp(config.make_wsgi_app(), extra_environ=THREADED)
    for _ in range(3):
        client.get("/", status="*")
    assert seen == [200, 200, 200]


def test_streams_leave_threads_for_ordinary_requests():
    stop = threading.Event()
    config = config_for(lambda: iter(lambda: stop.wait(0.02) or None, True))
    with running(config, threads=4) as server, ExitStack() as clients:
        clients.callback(stop.set)
        with listening(server.url) as leaving:
            staying = [clients.enter_context(listening(server.url)) for _ in range(2)]
            assert [each.status for each in (leaving, *staying)] == [200, 200, 200]
            refused = fetch(server.url)
            assert (refused.status, refused.headers["Retry-After"]) == (503, "5")
            assert refused.json["detail"][:-2] == "Too many event streams are open: max_streams is "
            assert fetch(server.url + "/ping").text == "pong"
        wait_for(lambda: clients.enter_context(listening(server.url)).status == 200)


def test_shutdown_ends_a_blocked_stream_properly_and_closes_its_services():
    log, wake = [], threading.Event()

    def events():
        yield "hello"
        wake.wait(TIMEOUT)

    with ExitStack() as clients:
        clients.callback(wake.set)
        with running(config_with_resource(log, events)) as server:
            response = clients.enter_context(listening(server.url))
            assert response.read(16) == b":\n\ndata: hello\n\n"
        assert response.read() == b""  # raises if the final chunk is missing
        assert log == ["service closed"]
