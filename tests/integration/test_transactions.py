"""Services, tasks and jobs on a real PostgreSQL, through SQLAlchemy and RQ."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis
import rq
import sqlalchemy
from support import ROOT
from support.servers import Process, fetch, raw_socket, serve_command

HERE = Path(__file__).parent


def column(url, query):
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        return sorted(connection.scalars(sqlalchemy.text(query)))


@pytest.fixture
def server(database_url):
    env = {"DATABASE_URL": database_url}
    with serve_command("projects_app:configure", "--threads", "8", cwd=HERE, env=env) as process:
        yield process


def test_row_is_loaded_by_a_service_and_sent_as_its_response_model(server):
    fetch(server.url + "/projects?name=a", "POST")
    assert fetch(server.url + "/projects/1").json == {"id": 1, "name": "a"}
    assert fetch(server.url + "/projects").json == [{"id": 1, "name": "a"}]
    assert [fetch(f"{server.url}/projects/{id}").status for id in ("2", "x")] == [404, 422]


def test_task_always_sees_its_row_and_never_runs_after_a_rollback(server, database_url):
    # Of each four, one fails in the view, and two share a name, so one fails as it commits.
    queries = [q for n in range(75) for q in (f"a{n}", f"b{n}", f"b{n}", f"c{n}&fail=true")]
    url = server.url + "/projects?name="
    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda query: fetch(url + query, "POST").status, queries))
    assert server.stop() == 0
    want = sorted(query for query, status in zip(queries, statuses, strict=True) if status == 201)
    assert sorted(statuses) == [201] * 150 + [409] * 75 + [500] * 75
    assert column(database_url, "SELECT name FROM projects") == want
    assert column(database_url, "SELECT text FROM notices") == want


def test_export_that_its_client_broke_off_commits_nothing(server, database_url):
    with raw_socket(server.url, b"GET /export HTTP/1.1\r\nHost: a\r\n\r\n") as sock:
        assert sock.recv(100).startswith(b"HTTP/1.1 200")
    assert server.stop() == 0
    assert column(database_url, "SELECT text FROM notices") == []


def test_job_in_an_rq_worker_commits_or_rolls_back(database_url, redis_server):
    with redis.from_url(redis_server.url) as connection:
        queue = rq.Queue(connection=connection)
        jobs = [
            queue.enqueue("projects_app.create_job", name, fail)
            for name, fail in [("kept", False), ("lost", True)]
        ]
        command = ["-m", "rq.cli", "worker", "--burst", "--url", redis_server.url]
        with Process(*command, cwd=HERE, env={"DATABASE_URL": database_url}) as worker:
            assert worker.wait() == 0, worker.output
        assert [job.get_status().value for job in jobs] == ["finished", "failed"]
    assert column(database_url, "SELECT name FROM projects") == ["kept"]
    assert column(database_url, "SELECT text FROM notices") == ["kept"]


@pytest.mark.parametrize(
    "checker",
    # As for an installed rakuda, its types count and its own source is not judged.
    [["mypy", "--strict", "--follow-imports=silent"], ["pyright", "--pythonpath", sys.executable]],
    ids=["mypy", "pyright"],
)
def test_app_that_returns_rows_passes_the_type_checker(checker):
    command = [sys.executable, "-m", *checker, HERE / "projects_app.py"]
    got = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert got.returncode == 0, got.stdout + got.stderr
