"""Rate limits in a real Redis, which each test starts."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from support import call
from support.databases import Redis
from support.middleware import app_with
from support.servers import fetch, serve_command, wait_for

from rakuda.middleware import RateLimit

PASSWORD = Redis.PASSWORD
APP = """
import os
from rakuda import Configurator
from rakuda.middleware import RateLimit

def process_id():
    return os.getpid()

config = Configurator()
config.use(RateLimit("30/hour", storage=os.environ["REDIS_URL"], name="shop"))
config.get("/", process_id)
"""


@pytest.fixture
def server(redis_server):
    return redis_server


def limited(url, limit="2/hour", name="shop", **options):
    return app_with(RateLimit(limit, storage=url, name=name, **options))


def test_two_processes_share_one_limit(server, tmp_path):
    (tmp_path / "limited.py").write_text(APP)
    env = {"REDIS_URL": server.patient_url}
    with (
        serve_command("limited:config", cwd=tmp_path, env=env) as first,
        serve_command("limited:config", cwd=tmp_path, env=env) as second,
        ThreadPoolExecutor(8) as pool,
    ):
        urls = [first.url, second.url]
        assert len({fetch(url).json for url in urls}) == 2
        answers = list(pool.map(fetch, urls * 25))
    got = [answer.status for answer in answers]
    assert (got.count(200), got.count(429)) == (28, 22)
    waits = {int(answer.headers["Retry-After"]) for answer in answers if answer.status == 429}
    assert waits <= set(range(3000, 3601))


def test_names_and_clients_count_apart(server):
    shop, same, other = (limited(server.patient_url, "1/hour", name) for name in "aab")
    got = [call(app).status for app in (shop, same, other)] + [call(same, REMOTE_ADDR="::1").status]
    assert got == [200, 429, 200, 200]


def test_wait_is_for_the_last_of_several_limits_to_free_up(server):
    app = limited(server.patient_url, "1/day;1/hour;5/month")
    call(app)
    assert 80_000 < int(call(app).headers["retry-after"]) <= 86_400


def test_keys_have_a_version_and_an_expiry_and_show_no_token(server):
    call(limited(server.patient_url, by=lambda request: "secret-token"))
    with redis.from_url(server.url) as client:
        (key,) = client.keys()
        assert 0 < client.ttl(key) <= 3600
    assert b"/rakuda/v1/shop/" in key
    assert b"secret-token" not in key


@pytest.mark.parametrize(
    ("on_failure", "want"),
    [("local", [200, 200, 429]), ("allow", [200, 200, 200]), ("refuse", [503, 503, 503])],
)
def test_what_happens_while_redis_is_down(server, caplog, on_failure, want):
    app = limited(server.patient_url, on_failure=on_failure)
    assert call(app).status == 200
    server.stop()
    assert [call(app).status for _ in want] == want
    (record,) = caplog.records
    assert 'The rate limit "shop" lost Redis' in record.getMessage()
    assert PASSWORD not in caplog.text


def test_app_starts_without_redis_and_uses_it_once_it_is_there(server, caplog):
    server.stop()
    app = limited(server.patient_url, "1/hour", on_failure="refuse")
    assert call(app).headers["retry-after"] == "1"
    server.start()
    wait_for(lambda: call(app).status == 200)
    assert call(app).status == 429
    assert [record.levelname for record in caplog.records] == ["ERROR", "WARNING"]


def test_redis_that_hangs_is_not_asked_by_every_request(server, monkeypatch, caplog):
    app = limited(server.url, "1000/hour")
    server.process.send_signal(signal.SIGSTOP)
    asked, evalsha = [], redis.Redis.evalsha
    monkeypatch.setattr(redis.Redis, "evalsha", lambda *args: asked.append(1) or evalsha(*args))
    assert {call(app).status for _ in range(50)} == {200}
    assert 1 <= len(asked) < 10
    assert "Timeout" in caplog.text
