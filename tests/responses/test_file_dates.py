"""Clients that know a file only by its date, and apps that start their answer twice."""

import os
import time
from types import SimpleNamespace
from wsgiref.handlers import format_date_time

import pytest
from webtest import TestApp

from rakuda import Configurator, responses

BUILT = 1_700_000_000


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    """Gives a client of a release whose file has the build's time, and arrived at `arrived`."""
    path, fstat = tmp_path / "app.js", os.fstat
    config = Configurator()
    config.get("/", lambda: responses.file(path))
    client = TestApp(config.make_wsgi_app())

    def deploy(content, arrived):
        def with_arrival(descriptor):  # no call can set a file's ctime
            facts = fstat(descriptor)
            fields = {name: getattr(facts, name) for name in dir(facts) if name.startswith("st_")}
            ctime = {"st_ctime": arrived, "st_ctime_ns": int(arrived * 2) * 500_000_000}
            return SimpleNamespace(**fields | ctime)

        path.write_text(content)
        os.utime(path, (BUILT, BUILT))
        monkeypatch.setattr("rakuda.responses.sources.os.fstat", with_arrival)
        return client

    yield deploy
    monkeypatch.undo()


@pytest.mark.parametrize("later", [60, -60], ids=["release", "rollback"])
def test_date_of_one_release_is_not_current_for_another(deploy, later):
    client = deploy("old", BUILT + 1000.5)
    date = client.get("/").headers["Last-Modified"]
    client.get("/", headers={"If-Modified-Since": date}, status=304)
    deploy("new", BUILT + 1000.5 + later)
    got = [
        client.get("/", headers={"If-Modified-Since": date}).text,
        client.get("/", headers={"If-Modified-Since": format_date_time(BUILT)}).text,
        client.get("/", headers={"If-Range": date, "Range": "bytes=1-"}).text,
    ]
    assert got == ["new"] * 3


def test_image_that_fixes_every_time_gives_no_date(deploy):
    answer = deploy("new", BUILT).get("/", headers={"If-Modified-Since": format_date_time(BUILT)})
    got = answer.text, answer.headers.get("Last-Modified")
    assert got == ("new", None)


def test_list_of_dates_is_ignored(tmp_path):
    (path := tmp_path / "a.txt").write_text("a")
    config = Configurator()
    config.get("/", lambda: responses.file(path))
    client, date = TestApp(config.make_wsgi_app()), format_date_time(time.time() + 60)
    client.get("/", headers={"If-Modified-Since": date}, status=304)
    client.get("/", headers={"If-Modified-Since": f"{date}, {date}"}, status=200)


def test_second_start_never_joins_an_error_page_to_a_200():
    def legacy(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/plain")])
        yield b"half"
        start_response("500 Internal Server Error", [("Content-Type", "text/plain")])
        yield b"error"

    config = Configurator()
    config.mount("/old", legacy)
    with pytest.raises(RuntimeError, match="called start_response twice"):
        TestApp(config.make_wsgi_app()).get("/old")
