"""The how-to pages on the real servers that tests/manual does without."""

import re

import pytest
from support.pages import HOW_TO, follow
from support.servers import Process, fetch, serve_command, wait_for

JSON = {"Content-Type": "application/json"}


def test_database_page_works_on_postgresql(tmp_path, database_url, monkeypatch):
    monkeypatch.setenv("SHOP_DATABASE_URL", database_url)
    follow(HOW_TO / "database.md", tmp_path)
    assert not (tmp_path / "shop.sqlite3").exists()

    with serve_command("shop.app:config", cwd=tmp_path) as server:
        url = server.url + "/products"
        assert fetch(url + "/1").json == {"id": 1, "name": "Saddle"}
        assert fetch(url + f"/{2**31}").status == 422
        names = ["Bit", "Bit", r"a\u0000b", r"ab\u0000"]
        got = [fetch(url, "POST", f'{{"name": "{name}"}}', JSON).status for name in names]

    assert got == [201, 409, 422, 422]


@pytest.mark.parametrize(
    ("program", "module", "path"), [("rq", "rq.cli", "receipt"), ("celery", "celery", "copy")]
)
def test_worker_of_the_jobs_page_runs_a_job(program, module, path, tmp_path, redis_server):
    page, mail = HOW_TO / "jobs.md", tmp_path / "last-mail.txt"
    follow(page, tmp_path)
    mail.write_text("")
    [line] = re.findall(rf"^\$ {program} (.*)", page.read_text(), re.M)
    arguments = line.replace("redis://localhost:6379", redis_server.url).split()
    how = {"cwd": tmp_path, "env": {"SHOP_REDIS_URL": redis_server.url}}

    with serve_command("shop.app:config", **how) as server:
        assert fetch(f"{server.url}/orders/9/{path}", "POST").status == 202
        assert server.stop() == 0  # so the job can only be in Redis
    with Process("-m", module, *arguments, **how):
        got = wait_for(mail.read_text, "the job")

    assert got == "Your receipt for order 9"
