"""Event streams as a real EventSource reads them."""

import queue
import threading
from dataclasses import dataclass
from typing import Annotated

from support.servers import TIMEOUT, running

from rakuda import Configurator, Header, responses
from rakuda.middleware import Gzip
from rakuda.responses import EventStream, ServerSentEvent

LISTEN = """() => {
    window.got = [];
    window.source = new EventSource("/events");
    for (const type of ["message", "price"]) {
        source.addEventListener(type, (event) => got.push([type, event.lastEventId, event.data]));
    }
}"""


@dataclass
class Price:
    cents: int


def site(view, **options):
    config = Configurator(**options)
    config.get("/", lambda: responses.html("<title>Events</title>"), name="home")
    config.get("/events", view)
    return config


def listen(page, server):
    page.goto(server.url)
    page.evaluate(LISTEN)


def received(page, count):
    page.wait_for_function(f"got.length >= {count}")
    return page.evaluate("got")


def test_events_arrive_one_by_one_through_gzip_and_heartbeats(page):
    inbox, closed = queue.SimpleQueue(), threading.Event()

    def events() -> EventStream[Price]:
        def forward():
            try:
                while True:
                    yield inbox.get()
            finally:
                closed.set()

        return responses.sse(forward(), heartbeat=0.01, on_close=lambda: inbox.put(None))

    cases = [
        ("駱駝 🐪", ["message", "", "駱駝 🐪"]),
        ("", ["message", "", ""]),
        (" a\r\n\nid: 9\rb\n", ["message", "", " a\n\nid: 9\nb\n"]),
        (ServerSentEvent(Price(5), event="price", id=7), ["price", "7", '{"cents":5}']),
    ]
    with running(site(events, middleware=[Gzip(min_size=1)])) as server:
        listen(page, server)
        for count, (event, want) in enumerate(cases, 1):
            inbox.put(event)
            got = received(page, count)[count - 1 :]
            assert got == [want]
        page.close()
        assert closed.wait(TIMEOUT)


def test_browser_resumes_after_its_last_id_until_it_gets_a_204(page):
    def events(last_event_id: Annotated[int, Header()] = 0) -> EventStream[int] | None:
        if last_event_id == 3:
            return None
        number = last_event_id + 1
        return responses.sse([ServerSentEvent(number * 10, id=number)], retry=0.01)

    with running(site(events)) as server:
        listen(page, server)
        page.wait_for_function("source.readyState === EventSource.CLOSED")
        got = received(page, 3)
    want = [["message", "1", "10"], ["message", "2", "20"], ["message", "3", "30"]]
    assert got == want
