"""The deployment page's nginx file and app, with a real nginx and Redis."""

from contextlib import ExitStack, closing

import pytest
from support.nginx import FILES, nginx
from support.servers import connect, fetch, running, serve_command

from rakuda import Configurator, Request, responses
from rakuda.middleware import CSRF, RequestId, SecurityHeaders, Sessions


def remember(request: Request, size: int) -> None:
    request.session["notes"] = "x" * size


def recall(request: Request) -> int:
    return len(request.session["notes"])


def tag(name: str) -> str:
    return name


def events():
    yield "first"
    while True:
        yield None


@pytest.fixture
def url(tmp_path):
    config = Configurator()
    config.use(RequestId(), SecurityHeaders(), Sessions("s" * 40), CSRF("s" * 40))
    config.get("/remember", remember)
    config.get("/recall", recall)
    config.get("/tags/{name}", tag)
    config.get("/events", lambda: responses.sse(events()))
    with running(config, trusted_proxy="127.0.0.1") as s, nginx(tmp_path, s.url, s.url) as url:
        yield url


def test_session_cookie_of_full_size_goes_out_and_comes_back_among_others(url):
    answer = fetch(url + "/remember?size=2950")
    assert answer.status == 204
    [cookie] = [v for name, v in answer.headerlist if name == "Set-Cookie" and len(v) > 4000]
    cookies = f"a={'a' * 4000}; b={'b' * 4000}; {cookie.partition(';')[0]}"
    assert fetch(url + "/recall", headers={"Cookie": cookies}).json == 2950


def test_encoded_slash_stays_in_its_segment(url):
    assert fetch(url + "/tags/ci%2Fcd").text == "ci/cd"


def test_event_is_not_held_back(url):
    with closing(connect(url)) as connection:
        connection.request("GET", "/events")
        with connection.getresponse() as response:
            assert b"data: first\n" in iter(response.readline, b"")


def test_two_machines_with_workers_see_the_client_and_share_one_limit(tmp_path, redis_server):
    (tmp_path / "shop.py").write_text(FILES["shop.py"])
    flags = ["--workers", "2", "--trusted-proxy", "127.0.0.1"]
    env = {"REDIS_URL": redis_server.patient_url, "TMPDIR": str(tmp_path)}
    with ExitStack() as stack:
        machines = [
            stack.enter_context(serve_command("shop:make_app", *flags, cwd=tmp_path, env=env))
            for _ in range(2)
        ]
        url = stack.enter_context(nginx(tmp_path, *(each.url for each in machines)))
        made_up = {"X-Forwarded-For": '"192.0.2.1', "X-Forwarded-Proto": "https"}
        answers = [fetch(url + "/whoami", headers=made_up) for _ in range(105)]
        assert fetch(url + "/metrics").status == 404
    assert answers[0].json == {"address": "127.0.0.1", "url": url + "/whoami"}
    assert [answer.status for answer in answers] == [200] * 100 + [429] * 5
