import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import pytest
from support import call, start
from support.services import (
    Database,
    Pool,
    Users,
    logging_middleware,
    tracked,
)

from rakuda import Configurator, responses
from rakuda.errors import Conflict, NotFound, ServiceUnavailable


def two_services(log, view_error=None):
    def view(pool: Pool, db: Database):
        log.append("view")
        if view_error:
            raise view_error

    config = Configurator(middleware=[logging_middleware(log)])
    config.add_service(Pool, tracked(Pool, log))
    config.add_service(Database, tracked(Database, log))
    config.get("/", view, errors=[NotFound])
    return config


def test_clean_up_runs_in_reverse_before_the_middleware_sees_the_response():
    got = []
    call(two_services(got))
    assert got[2:] == ["view", "close Database", "close Pool", "middleware saw 204"]


@pytest.mark.parametrize(("error", "status"), [(NotFound(), 404), (KeyError(), 500)])
def test_clean_up_sees_the_exception_of_the_view(error, status):
    got, name = [], type(error).__name__
    call(two_services(got, error))
    want = [f"close Database after {name}", f"close Pool after {name}", f"middleware saw {status}"]
    assert got[3:] == want


def test_swallowing_the_exception_makes_no_success():
    def swallow():
        with contextlib.suppress(Exception):
            yield Database()

    log = []
    config = two_services(log, KeyError())
    config.add_service(Database, swallow, override=True)
    assert call(config).status == 500
    assert "close Pool after KeyError" in log


def fails_to_commit():
    yield Database()
    raise OSError("disk full")


def yields_twice():
    yield Database()
    yield Database()


def never_yields():
    yield from ()


@pytest.mark.parametrize(
    ("factory", "want"),
    [(fails_to_commit, OSError), (yields_twice, RuntimeError), (never_yields, RuntimeError)],
)
def test_failing_factory_is_a_500_and_does_not_stop_the_others(factory, want, caplog):
    log = []
    config = two_services(log)
    config.add_service(Database, factory, override=True)

    assert call(config).status == 500
    assert log[-2:] == [f"close Pool after {want.__name__}", "middleware saw 500"]
    assert [record.exc_info[0] for record in caplog.records] == [want]


def test_log_of_a_failed_roll_back_also_shows_the_exception_of_the_view(caplog):
    def fails_to_roll_back():
        with contextlib.suppress(KeyError):
            yield Database()
        raise OSError("disk gone")

    config = two_services([], KeyError("first"))
    config.add_service(Database, fails_to_roll_back, override=True)
    call(config)
    assert "first" in caplog.text
    assert "disk gone" in caplog.text


def unavailable():
    raise ServiceUnavailable


def conflicts_at_commit():
    yield Database()
    raise Conflict


@pytest.mark.parametrize(("factory", "want"), [(unavailable, 503), (conflicts_at_commit, 409)])
def test_services_need_not_declare_their_errors(factory, want):
    config = two_services([])
    config.add_service(Database, factory, override=True)
    assert call(config).status == want


def test_result_that_cannot_be_sent_rolls_back():
    log = []

    def view(db: Database):
        return {"a": object()}

    config = Configurator()
    config.add_service(Database, tracked(Database, log))
    config.get("/", view)
    assert call(config).status == 500
    assert log[-1].startswith("close Database after")


def test_interrupt_still_cleans_up():
    log = []
    with pytest.raises(KeyboardInterrupt):
        call(two_services(log, KeyboardInterrupt()))
    assert log[-1] == "close Pool after KeyboardInterrupt"


def test_factory_may_be_a_context_manager_function():
    log = []
    config = two_services(log, KeyError())
    config.add_service(Pool, contextlib.contextmanager(tracked(Pool, log)), override=True)
    call(config)
    assert "close Pool after KeyError" in log


def takes_database(request, call_next):
    request.service(Database)
    return call_next(request)


@pytest.mark.parametrize(
    ("error", "want"), [(None, "close Database"), (KeyError(), "close Database after KeyError")]
)
def test_service_made_by_middleware_closes_after_the_outermost_one(error, want):
    log = []
    config = two_services(log, error)
    config.use(takes_database)
    call(config)
    assert [entry.split()[:2] for entry in log[-3:-1]] == [["close", "Pool"], ["middleware", "saw"]]
    assert log[-1] == want


def test_failed_commit_of_a_service_of_middleware_is_a_500_with_the_general_headers():
    def decorate(request, call_next):
        response = call_next(request)
        response.headers["Access-Control-Allow-Origin"] = "*"
        response.set_cookie("saved", "yes")
        return response

    config = Configurator(middleware=[decorate, takes_database])
    config.add_service(Database, fails_to_commit)
    config.get("/", lambda: "saved")

    got = call(config)

    assert (got.status, got.headers["access-control-allow-origin"]) == (500, "*")
    assert "set-cookie" not in got.headers


def test_middleware_never_gets_a_closed_service():
    log, seen = [], []

    def view(users: Users):
        seen.append(users)

    def afterwards(request, call_next):
        response = call_next(request)
        seen.append(request.service(Users))
        return response

    config = Configurator(middleware=[afterwards])
    config.add_service(Users)
    config.add_service(Database, tracked(Database, log))
    config.get("/", view)
    call(config)
    assert seen[0].db is not seen[1].db
    assert log == ["open Database", "close Database"] * 2


def streaming(log, chunks, *middleware):
    def view(db: Database):
        return responses.stream(chunks())

    config = Configurator(middleware=middleware)
    config.add_service(Database, tracked(Database, log))
    config.get("/", view)
    return config


@pytest.mark.parametrize("read", [0, 1, 3])
def test_clean_up_of_a_stream_runs_once_when_it_closes(read):
    log = []
    _, _, body = start(streaming(log, lambda: iter([b"a", b"b"])))
    for _ in range(read):
        next(iter(body), None)
    assert log == ["open Database"]
    body.close()
    body.close()
    end = "close Database" if read == 3 else "close Database after ConnectionAbortedError"
    assert log == ["open Database", end]


def test_clean_up_sees_what_broke_the_stream():
    def chunks():
        yield b"a"
        raise OSError

    log = []
    with pytest.raises(OSError):
        call(streaming(log, chunks))
    assert log[-1] == "close Database after OSError"


def test_stream_that_a_middleware_drops_is_closed_before_its_services():
    log = []

    class Chunks:
        def __iter__(self):
            return iter([b"a"])

        def close(self):
            log.append("close stream")

    def drop(request, call_next):
        call_next(request)
        return responses.text("other")

    assert call(streaming(log, Chunks, drop)).text == "other"
    assert log == ["open Database", "close stream", "close Database"]


def test_head_of_a_stream_cleans_up():
    log = []
    assert call(streaming(log, lambda: [b"a"]), "HEAD").body == b""
    assert log == ["open Database", "close Database"]


def test_clean_up_that_fails_after_a_stream_is_logged(caplog):
    config = streaming([], lambda: [b"a"])
    config.add_service(Database, fails_to_commit, override=True)
    assert call(config).body == b"a"
    assert [record.exc_info[0] for record in caplog.records] == [OSError]


def test_failed_start_closes_what_had_started():
    def broken(pool: Pool):
        raise OSError("no database")

    log = []
    config = Configurator()
    config.add_service(Database, broken, "app")
    config.add_service(Pool, tracked(Pool, log), "app")
    with pytest.raises(OSError, match="no database"):
        config.make_wsgi_app()
    assert log == ["open Pool", "close Pool"]


def test_failed_close_of_an_app_service_is_logged_and_the_rest_close(caplog):
    def broken(pool: Pool):
        yield from fails_to_commit()

    log = []
    config = Configurator()
    config.add_service(Database, broken, "app")
    config.add_service(Pool, tracked(Pool, log), "app")
    config.make_wsgi_app().close()
    assert log == ["open Pool", "close Pool"]
    assert "Closing the service Database failed" in caplog.text


@dataclass(frozen=True)
class FrozenError(Exception):
    reason: str = "no"


@pytest.mark.parametrize("error", [FrozenError(), StopIteration()], ids=repr)
def test_any_exception_passes_the_clean_ups_and_reaches_its_handler(error):
    log = []
    config = two_services(log, error)
    config.add_error_handler(type(error), lambda request, exc: Conflict())
    assert call(config).status == 409
    assert f"close Pool after {type(error).__name__}" in log


def test_frozen_exception_of_a_clean_up_does_not_stop_the_others():
    def fails():
        yield Database()
        raise FrozenError

    log = []
    config = two_services(log)
    config.add_service(Database, fails, override=True)
    assert call(config).status == 500
    assert "close Pool after FrozenError" in log


def records_afterwards(request, call_next):
    response = call_next(request)
    request.service(Database)
    return response


def records_the_error(request, exc):
    request.service(Database)
    return Conflict()


def fails_while_recording(request, exc):
    request.service(Database)
    raise OSError


def fails_after_recording(request, call_next):
    records_afterwards(request, call_next)
    raise OSError


def records_and_tries_again(request, call_next):
    records_afterwards(request, call_next)
    return call_next(request)


@pytest.mark.parametrize(
    ("middleware", "handler", "want"),
    [
        (records_afterwards, None, "close Database"),
        (None, records_the_error, "close Database"),
        (None, fails_while_recording, "close Database after KeyError"),
        (fails_after_recording, None, "close Database after OSError"),
        (records_and_tries_again, None, "close Database after KeyError"),
    ],
)
def test_service_sees_only_a_failure_that_came_while_it_was_open(middleware, handler, want):
    log = []
    config = two_services(log, KeyError())
    if middleware:
        config.use(middleware)
    if handler:
        config.add_error_handler(KeyError, handler)
    call(config)
    got = [entry for entry in log if "Database" in entry]
    assert got == ["open Database", "close Database after KeyError", "open Database", want]


def test_each_try_of_a_middleware_has_services_of_its_own():
    def twice(request, call_next):
        call_next(request)
        return call_next(request)

    log = []
    config = two_services(log, KeyError())
    config.use(twice)
    call(config)
    got = [entry for entry in log if "Database" in entry]
    assert got == ["open Database", "close Database after KeyError"] * 2


@pytest.mark.parametrize("wrap", [lambda factory: factory, contextlib.contextmanager])
def test_generator_that_a_lambda_hides_never_reaches_a_view(wrap, caplog):
    log = []
    config = two_services(log)
    config.add_service(Database, lambda: wrap(tracked(Database, log))(), override=True)
    assert call(config).status == 500
    assert "view" not in log
    assert "functools.partial" in caplog.text


@pytest.mark.parametrize("wrap", [lambda factory: factory, contextlib.contextmanager])
def test_generator_that_a_lambda_hides_never_reaches_a_job(wrap):
    def job(db: Database): ...

    config = Configurator()
    config.add_service(Database, lambda: wrap(tracked(Database, []))())
    with pytest.raises(TypeError, match=r"functools\.partial"):
        config.make_wsgi_app().call(job)


def test_service_may_itself_be_a_generator():
    config = Configurator()
    config.add_service(Iterator, lambda: (number for number in [7]), "app")
    assert next(config.make_wsgi_app().service(Iterator)) == 7
