"""What the services of a stream see when it is closed before its end."""

import itertools

import pytest
from support import call, start
from support.servers import raw_socket, running, wait_for
from support.services import Database, tracked

from rakuda import Configurator, responses
from rakuda.events import RequestCompleted
from rakuda.middleware import Gzip

BROKEN = "close Database after ConnectionAbortedError"


def exporting(log, make_response, **options):
    def export(db: Database):
        return make_response()

    config = Configurator(**options)
    config.add_service(Database, tracked(Database, log))
    config.get("/", export)
    return config


@pytest.mark.parametrize("middleware", [[], [Gzip()]])
@pytest.mark.parametrize(("read", "want"), [(0, BROKEN), (1, BROKEN), (None, "close Database")])
def test_stream_commits_only_if_it_was_read_to_its_end(read, want, middleware, caplog):
    log, events = [], []
    config = exporting(
        log, lambda: responses.stream(iter("abc"), content_type="text/csv"), middleware=middleware
    )
    config.add_subscriber(RequestCompleted, events.append)
    _, _, body = start(config, headers={"Accept-Encoding": "gzip"})
    list(itertools.islice(body, read))
    body.close()
    assert (log[1:], len(events), caplog.text) == ([want], 1, "")


def test_event_stream_that_its_client_leaves_commits():
    log = []
    _, _, body = start(exporting(log, lambda: responses.sse(itertools.count())))
    next(body)
    body.close()
    assert log[1:] == ["close Database"]


@pytest.mark.parametrize(("method", "status"), [("HEAD", 200), ("GET", 304)])
def test_answer_that_has_no_body_is_whole(method, status):
    log = []
    call(exporting(log, lambda: responses.stream(iter("abc"), status=status)), method)
    assert log[1:] == ["close Database"]


def test_client_that_hangs_up_rolls_back():
    log = []
    with running(exporting(log, lambda: responses.stream(itertools.repeat("x" * 999)))) as server:
        with raw_socket(server.url, b"GET / HTTP/1.1\r\nHost: a\r\n\r\n") as sock:
            sock.recv(100)
        assert wait_for(lambda: log[1:]) == [BROKEN]
