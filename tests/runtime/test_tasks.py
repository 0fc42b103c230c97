"""Work after the answer."""

import threading
from contextvars import ContextVar
from functools import partial
from typing import NewType

import pytest
from support import call, problem, start
from support.servers import TIMEOUT, Process, fetch, running
from support.services import Database, Pool, Users, tracked

from rakuda import Configurator, Identity, Request, Tasks, Upload, responses
from rakuda.errors import Conflict
from rakuda.middleware import RequestId
from rakuda.runtime.task_pool import MAX_WAITING


@pytest.fixture
def log():
    return []


@pytest.fixture
def config(log):
    config = Configurator(task_threads=0)
    config.add_service(Database, tracked(Database, log))
    config.add_service(Users)
    return config


def failing_commit():
    yield Pool()
    raise OSError("commit")


def test_tasks_run_in_order_after_the_clean_up_with_services_of_their_own(config, log):
    def task(name, db: Database, identity: Identity | None):
        log.append((name, identity))

    def view(db: Database, tasks: Tasks, identity: Identity) -> None:
        tasks.add(task, "a")
        tasks.add(task, name="b")

    config.set_authenticator(lambda: Identity("ann"))
    config.get("/", view)
    call(config)
    opened, closed = "open Database", "close Database"
    assert log == [opened, closed, opened, ("a", None), closed, opened, ("b", None), closed]


@pytest.mark.parametrize("failure", ["crash", "error", "output", "commit", "outer commit"])
def test_tasks_are_dropped_after_a_failure(config, log, failure):
    def outer(request, call_next):
        if failure == "outer commit":
            request.service(Pool)
        return call_next(request)

    def view(request: Request) -> int:
        if failure == "commit":
            request.service(Pool)  # older than the Tasks, and so closed after them
        request.service(Tasks).add(log.append, "ran")
        if failure in ("crash", "error"):
            raise KeyError() if failure == "crash" else Conflict()
        return object() if failure == "output" else 1

    config.add_service(Pool, failing_commit)
    config.get("/", view, errors=[Conflict], middleware=[outer])
    assert call(config).status >= 400
    assert log == []


@pytest.mark.parametrize(("opens_first", "want"), [(False, True), (True, False)])
def test_late_crash_of_a_middleware_drops_tasks_only_if_it_rolls_back(
    config, log, opens_first, want
):
    def outer(request, call_next):
        if opens_first:
            request.service(Database)
        call_next(request)
        raise KeyError()

    def view(db: Database, tasks: Tasks) -> None:
        tasks.add(log.append, "ran")

    config.get("/", view, middleware=[outer])
    call(config)
    assert ("ran" in log) == ("close Database" in log) == want


@pytest.mark.parametrize("asks_first", [False, True])
def test_only_the_try_that_committed_has_its_tasks_run(config, log, asks_first):
    def retry(request, call_next):
        if asks_first:
            request.service(Tasks)
        call_next(request)
        return call_next(request)

    tries = iter([1, 2])

    def view(db: Database, tasks: Tasks) -> None:
        tasks.add(log.append, n := next(tries))
        if n == 1:
            raise KeyError()

    config.get("/", view, middleware=[retry])
    call(config)
    assert [each for each in log if isinstance(each, int)] == [2]


def test_task_of_an_error_handler_runs(config, log):
    def view(tasks: Tasks) -> None:
        tasks.add(log.append, "view")
        raise KeyError()

    def handler(request, error):
        request.service(Tasks).add(log.append, "handler")
        return Conflict()

    config.add_error_handler(KeyError, handler)
    config.get("/", view)
    call(config)
    assert log == ["handler"]


@pytest.mark.parametrize("is_whole", [True, False])
def test_tasks_of_a_stream_run_if_it_was_sent_whole(config, log, is_whole):
    def view(tasks: Tasks):
        tasks.add(log.append, "ran")
        return responses.stream(iter("ab"))

    config.get("/", view)
    _, _, body = start(config)
    list(body) if is_whole else next(body)
    assert log == []
    body.close()
    assert log == ["ran"] * is_whole


def test_failure_is_logged_with_the_request_id_and_stops_no_other(config, log, caplog):
    def crash(tasks: Tasks):
        tasks.add(log.append, "dropped")
        raise SystemExit(1)

    def view(tasks: Tasks) -> None:
        tasks.add(crash)
        tasks.add(log.append, "ran")

    config.get("/", view, middleware=[RequestId()])
    request_id = call(config).headers["X-Request-Id"]
    [record] = caplog.records
    assert (record.request_id, record.exc_info[0]) == (request_id, SystemExit)
    assert record.getMessage().endswith(f"crash of GET / (request {request_id}) failed.")
    assert log == ["ran"]


def test_task_may_add_tasks_to_any_depth(config, log):
    def count(n, tasks: Tasks):
        tasks.add(count, n - 1) if n else log.append("done")

    config.make_wsgi_app().call(count, 2000)
    assert log == ["done"]


def test_unit_of_work_runs_its_tasks_before_it_returns_unless_it_fails(log):
    app = Configurator().make_wsgi_app()
    with app.work() as work:
        work.service(Tasks).add(log.append, "ran")
        assert log == []
    with pytest.raises(KeyError), app.work() as work:
        work.service(Tasks).add(log.append, "dropped")
        raise KeyError()
    assert log == ["ran"]


UserId = NewType("UserId", int)


def test_add_refuses_what_could_not_run(config):
    def anything(*args, **kwargs): ...
    def needs_request(request: Request): ...
    def needs_identity(identity: Identity): ...
    async def coroutine(): ...

    def user_id(db: Database) -> UserId:
        return 7

    def view(request: Request, file: Upload, users: Users, me: UserId, tasks: Tasks) -> None:
        for arguments in [
            (anything, request),
            (anything, [file]),
            (anything, users),
            (anything, {"db": users.db}),
            (partial(anything, users),),
            (tasks.add, anything),
            (needs_request,),
            (needs_identity,),
            (coroutine,),
            (lambda n: None,),
            (lambda: None, 1),
            (None,),
        ]:
            with pytest.raises(TypeError):
                tasks.add(*arguments)
        tasks.add(anything, me, file.read())

    config.add_service(UserId, user_id)
    config.post("/", view)
    body = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\na\r\n--b--'
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    assert call(config, "POST", "/", body, headers).status == 204


def test_tasks_that_outlive_their_request_refuse_more(config, log):
    def view(tasks: Tasks) -> None:
        log.append(tasks)

    config.get("/", view)
    call(config)
    with pytest.raises(RuntimeError, match="has ended"):
        log[0].add(print)


def test_tasks_can_be_replaced_but_only_on_purpose(config, log):
    class Recorded(Tasks):
        def add(self, fn, /, *args, **kwargs):
            log.append(fn)

    def view(tasks: Tasks) -> None:
        tasks.add(print)

    config.get("/", view)
    by_accident = config.copy()
    by_accident.add_service(Tasks, Recorded)
    assert problem(by_accident).fix == "pass override=True."
    config.add_instance(Recorded(), Tasks, override=True)
    call(config)
    assert log == [print]


def test_task_sees_its_requests_context_variables_and_leaves_none_behind(config, log):
    variable = ContextVar("variable")

    def task():
        log.append(variable.get())
        variable.set("task")

    def view(tasks: Tasks) -> None:
        token = variable.set("view")
        tasks.add(task)
        tasks.add(task)
        variable.reset(token)

    config.get("/", view)
    call(config)
    assert (log, variable.get(None)) == (["view", "view"], None)


def with_one_thread(task, log):
    def view(tasks: Tasks) -> None:
        tasks.add(task)

    config = Configurator(task_threads=1)
    config.add_service(Pool, tracked(Pool, log), "app")
    config.get("/", view)
    return config.make_wsgi_app()


def test_client_does_not_wait_and_close_does(log):
    answered = threading.Event()
    app = with_one_thread(lambda: log.append(answered.wait(TIMEOUT)), log)
    call(app)
    answered.set()
    app.close()
    assert log == ["open Pool", True, "close Pool"]


def test_request_runs_its_own_tasks_when_too_many_wait():
    busy, go, threads = threading.Event(), threading.Event(), []

    def task():
        threads.append(threading.current_thread().name)
        if len(threads) == 1:
            busy.set()
            go.wait(TIMEOUT)

    with with_one_thread(task, []) as app:
        call(app)
        busy.wait(TIMEOUT)
        for _ in range(MAX_WAITING + 2):
            call(app)
        go.set()
    here = threading.current_thread().name
    assert threads == ["rakuda-tasks", here, here] + ["rakuda-tasks"] * MAX_WAITING


def test_server_cuts_the_tasks_that_outlast_its_timeout(log, caplog):
    go = threading.Event()

    def slow():
        go.wait(TIMEOUT)

    with running(with_one_thread(slow, log), shutdown_timeout=0.5) as server:
        fetch(server.url)
        fetch(server.url)
        assert server.stop() is False
    go.set()
    assert caplog.text.count("slow of GET /") == 2
    assert log == ["open Pool", "close Pool"]


SCRIPT = """
import os, threading
from webtest import TestApp
from rakuda import Configurator, Tasks

def say(word):
    threading.main_thread().join()  # so only the wait at exit lets it finish
    os.write(1, word.encode() + b"\\n")

def view(word: str, tasks: Tasks) -> None:
    tasks.add(say, word)

config = Configurator(task_threads=1)
config.get("/", view)
client = TestApp(config.make_wsgi_app())
client.get("/?word=first")
client.get("/?word=second")
if os.fork() == 0:
    client.get("/?word=child")
else:
    os.wait()
"""


def test_process_waits_at_exit_and_a_fork_runs_only_its_own_tasks():
    with Process("-W", "ignore", "-c", SCRIPT) as process:
        assert process.wait() == 0
    assert process.output.split() == ["child", "first", "second"]
