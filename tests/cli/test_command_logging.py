"""Logging in an app that sets up its own, with the command and without."""

import json
import subprocess
import sys

import pytest
from support.servers import fetch, serve_command

APP = """
import logging, logging.config
from rakuda import Configurator, Request
from rakuda.middleware import AccessLog

def crash(name: str = "") -> None:
    raise LookupError(f"No user {name}")

def chained(name: str) -> None:
    raise RuntimeError("outer") from LookupError(name)

def noted(name: str) -> None:
    error = RuntimeError("outer")
    error.add_note(name)
    raise error

def say(request: Request, name: str = "") -> None:
    request.log.warning(f"said {name}")
    logging.getLogger("shop").info("from the shop")
    logging.getLogger("library").warning("from a library")

def configure():
    logging.config.dictConfig({
        "version": 1,
        "handlers": {"console": {"class": "logging.StreamHandler"}},
        "root": {"level": "INFO", "handlers": ["console"]},
    })

logging.getLogger("library").addHandler(logging.NullHandler())
config = Configurator()
for view in crash, chained, noted, say:
    config.get("/" + view.__name__, view)
"""


@pytest.fixture
def log_of(tmp_path):
    def log_of(setup, *paths, flags=()):
        (tmp_path / "shop.py").write_text(APP + setup)
        with serve_command("shop:config", *flags, cwd=tmp_path) as process:
            url = process.url
            for path in paths:
                fetch(url + path)
            assert process.stop() == 0
        return process.output

    return log_of


def run(program):
    ask = "\nfrom webob import Request as R; R.blank('/crash').get_response(app)"
    command = [sys.executable, "-c", APP + "config.use(AccessLog())\n" + program + ask]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr


@pytest.mark.parametrize(
    "program",
    ["configure(); app = config.make_wsgi_app()", "app = config.make_wsgi_app(); configure()"],
)
def test_dictconfig_silences_neither_a_crash_nor_the_access_log(program):
    got = run(program)
    assert "\nLookupError: No user" in got
    assert "GET /crash 500" in got


def test_app_can_still_disable_the_logger():
    got = run("logging.getLogger('rakuda').disabled = True; app = config.make_wsgi_app()")
    assert "LookupError" not in got


def test_server_warns_if_the_apps_own_logger_was_disabled(log_of):
    got = log_of("config = Configurator(logger=logging.getLogger('mine')); configure()")
    assert 'The logger "mine" is disabled, so no crash will be logged.' in got


def test_basicconfig_of_the_app_takes_effect(log_of, tmp_path):
    output = log_of("logging.basicConfig(filename='app.log', format='> %(message)s')", "/say")
    assert "> from the shop\n" in (tmp_path / "app.log").read_text()
    assert "from the shop" not in output


@pytest.mark.parametrize("name", ["", "shop", "rakuda", "nobody"])
def test_each_record_is_shown_once_wherever_the_app_has_a_handler(log_of, name):
    output = log_of(f"logging.getLogger({name!r}).addHandler(logging.StreamHandler())", "/say")
    got = [output.count(text) for text in ("said", "from the shop", "from a library")]
    assert got == [1, 1, 1]


@pytest.mark.parametrize(("flags", "want"), [((), False), (("--log-level", "info"), True)])
def test_level_is_the_apps_unless_the_flag_is_given(log_of, flags, want):
    got = "from the shop" in log_of("logging.basicConfig(level='ERROR')", "/say", flags=flags)
    assert got == want


@pytest.mark.parametrize(
    ("setup", "views"),
    [("", "crash chained noted say"), ("logging.basicConfig()", "crash chained noted")],
)
def test_clients_text_starts_no_line_and_steers_no_terminal(log_of, setup, views):
    name = "x%0AFORGED%0DFORGED%E2%80%A8FORGED%1B[1m"
    output = log_of(setup, *(f"/{view}?name={name}" for view in views.split()))
    assert output.count("FORGED") == 3 * len(views.split())
    assert [line for line in output.splitlines() if line.startswith("FORGED")] == []
    assert "\x1b" not in output


def test_json_access_log_is_json(log_of):
    output = log_of("config.use(AccessLog(format='json'))", "/missing")
    [line] = [line for line in output.splitlines() if "/missing" in line]
    assert json.loads(line)["status"] == 404
