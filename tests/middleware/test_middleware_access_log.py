import itertools
import json
import logging
import os
import re
import threading

import pytest
from support import call
from support.middleware import (
    app_with,
    broken_stream,
    hello,
    letters,
    only_problem,
    opened,
)

from rakuda.errors import BadGateway
from rakuda.middleware import AccessLog, RequestId
from rakuda.responses import file

ROUTES = {"GET /letters": letters, "GET /broken": broken_stream, "GET /u/{id}": lambda id: hello()}
FORGERY = 'a\r\n1.2.3.4 GET /admin 200" \x1b[2J\x85\\ %s'


@pytest.fixture
def lines(caplog):
    caplog.set_level(logging.INFO, "rakuda.access")
    return lambda: [each.getMessage() for each in caplog.records if each.name == "rakuda.access"]


def app(**options):
    return app_with(AccessLog(**options), RequestId(trust_incoming=True), routes=ROUTES)


def test_text_line(lines):
    call(
        app(),
        "GET",
        "/u/7?key=secret",
        headers={"User-Agent": "curl/8", "X-Request-ID": "r1"},
        REMOTE_ADDR="::1",
    )
    got = [re.sub(r"[\d.]+ms", "_ms", line) for line in lines()]
    assert got == ['::1 GET /u/7 200 5 _ms r1 "curl/8"']


def test_json_line_and_the_fields_of_its_record(lines, caplog):
    call(
        app(format="json", query=True),
        "GET",
        "/u/7?a=1",
        headers={"X-Request-ID": "r1"},
        REMOTE_ADDR="::1",
    )
    (got,) = map(json.loads, lines())
    assert got.pop("time").endswith("+00:00")
    assert got.pop("duration_ms") >= 0
    want = {
        "client": "::1",
        "method": "GET",
        "path": "/u/7?a=1",
        "route": "GET /u/{id}",
        "status": 200,
        "bytes": 5,
        "request_id": "r1",
        "user_agent": "",
        "stream_error": None,
    }
    assert got == want
    assert vars(caplog.records[0]).items() >= want.items()


@pytest.mark.parametrize(("path", "want"), [("/crash", "500"), ("/none", "404"), ("/%ff", "400")])
def test_errors_are_logged(lines, path, want):
    call(app(), "GET", path)
    assert [line.split()[3] for line in lines()] == [want]


@pytest.mark.parametrize(("method", "want"), [("GET", "10"), ("HEAD", "0")])
def test_size_of_a_file(lines, tmp_path, method, want):
    (tmp_path / "a").write_bytes(b"x" * 10)
    call(app_with(AccessLog(), routes={"GET /": lambda: file(tmp_path / "a")}), method)
    assert [line.split()[4] for line in lines()] == [want]


def test_stream_is_logged_at_its_end_with_what_was_sent(lines):
    with opened(app(), "GET", "/letters") as chunks:
        next(chunks)
        assert lines() == []
    assert [line.split()[3:5] for line in lines()] == [["200", "1"]]


def test_broken_stream_is_marked(lines):
    with pytest.raises(ZeroDivisionError):
        call(app(), "GET", "/broken")
    assert lines()[0].endswith(" stream_error=ZeroDivisionError")


def test_stream_that_is_dropped_further_out_is_still_logged(lines):
    def drop(request, call_next):
        call_next(request)
        raise BadGateway()

    call(app_with(drop, AccessLog(), routes=ROUTES), "GET", "/letters")
    assert len(lines()) == 1


@pytest.mark.parametrize("format", ["text", "json"])
@pytest.mark.parametrize(
    "key", ["PATH_INFO", "QUERY_STRING", "REQUEST_METHOD", "REMOTE_ADDR", "HTTP_USER_AGENT"]
)
def test_no_input_can_forge_a_line_or_a_field(lines, format, key):
    call(app(format=format, query=True), **{key: "/" + FORGERY * 1000})
    (line,) = lines()
    assert line.isascii()
    assert line.isprintable()
    assert len(line) < 7000
    if format == "text":
        assert re.fullmatch(r'[^ "]+ [^ "]+ [^ "]+ \d{3} \d+ [\d.]+ms \w+ "[^"]*"', line)
    else:
        assert json.loads(line)["status"] in (200, 400, 404, 405)


def test_record_factory_may_set_the_same_names(lines):
    original = logging.getLogRecordFactory()

    def with_id(*args, **kwargs):
        record = original(*args, **kwargs)
        record.request_id = "theirs"
        return record

    logging.setLogRecordFactory(with_id)
    try:
        assert (call(app()).status, len(lines())) == (200, 1)
    finally:
        logging.setLogRecordFactory(original)


def test_own_logger_and_its_level_are_used(caplog):
    application = app(logger=logging.getLogger("shop.access"))
    call(application)
    with caplog.at_level(logging.INFO, "shop.access"):
        call(application)
    assert [record.name for record in caplog.records] == ["shop.access"]


@pytest.mark.parametrize(
    ("options", "want"),
    [({"format": "JSON"}, 'did you mean "json"'), ({"logger": print}, "pass a logging.Logger")],
)
def test_wrong_option_is_a_problem(options, want):
    assert want in only_problem(AccessLog(**options))


def test_each_record_is_what_logging_would_make(lines, caplog, monkeypatch):
    logged, thread = app(), threading.current_thread()
    for name in ("one", "one", "two", "two"):
        monkeypatch.setattr(thread, "name", name)
        before = logging.makeLogRecord({})
        call(logged, "GET", "/u/7")
        got, after = caplog.records[-1], logging.makeLogRecord({})
        assert vars(got).keys() >= vars(after).keys()
        assert (got.threadName, got.thread, got.process) == (name, after.thread, after.process)
        assert before.created <= got.created <= after.created
        assert before.relativeCreated - 0.01 <= got.relativeCreated <= after.relativeCreated + 0.01
        assert got.msecs == pytest.approx(got.created % 1 * 1000, abs=1.01)


def test_what_a_filter_adds_stays_on_its_own_record(lines, caplog, monkeypatch):
    def mark(record):
        if record.path == "/u/1":
            record.mark, record.levelname = True, "MARKED"
        return True

    monkeypatch.setattr(logging.getLogger("rakuda.access"), "filters", [mark])
    logged = app()
    for path in ("/u/1", "/u/2"):
        call(logged, "GET", path)
    got = [(hasattr(each, "mark"), each.levelname) for each in caplog.records]
    assert got == [(True, "MARKED"), (False, "INFO")]


@pytest.mark.parametrize("hook", ["factory", "makeRecord", "__init__"])
def test_an_app_that_customises_records_makes_every_one(hook, lines, caplog, monkeypatch):
    numbers, logged = itertools.count(), app()

    def numbered(make):
        def wrapper(*args, **kwargs):
            record = make(*args, **kwargs)
            (record or args[0]).number = next(numbers)
            return record

        return wrapper

    if hook == "factory":
        call(logged, "GET", "/u/7")  # it may be set at any time
        monkeypatch.setattr(logging, "_logRecordFactory", numbered(logging.LogRecord))
    else:
        owner = logging.Logger if hook == "makeRecord" else logging.LogRecord
        monkeypatch.setattr(owner, hook, numbered(getattr(owner, hook)))
    for _ in range(3):
        call(logged, "GET", "/u/7")
    assert [each.number for each in caplog.records[-3:]] == [0, 1, 2]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_logs_its_own_process_and_request_ids(lines, caplog):
    def next_record():
        call(logged, "GET", "/u/7")
        return f"{caplog.records[-1].process} {caplog.records[-1].request_id}"

    logged, (reader, writer) = app(), os.pipe()
    next_record()
    if (child := os.fork()) == 0:
        try:
            os.write(writer, next_record().encode())
        finally:
            os._exit(0)
    os.close(writer)
    os.waitpid(child, 0)
    with open(reader) as pipe:
        process, id = pipe.read().split()
    assert int(process) == child
    assert id != next_record().split()[1]


def test_request_ids_do_not_repeat(lines, caplog):
    logged = app()
    for _ in range(200):
        call(logged, "GET", "/u/7")
    got = {each.request_id for each in caplog.records}
    assert len(got) == 200
    assert all(re.fullmatch("[0-9a-f]{32}", id) for id in got)
