"""Correct code gives no finding, however it is written."""

import importlib
import shutil
from pathlib import Path

import pytest
from support.checking import told
from support.projects import project_fixture  # noqa: F401
from webtest import TestApp as Client

from rakuda.check.rules import findings_in
from rakuda.cli import main


@pytest.fixture
def dynamic(project):
    shutil.copytree(Path(__file__).with_name("dynamic"), project.root, dirs_exist_ok=True)
    importlib.invalidate_caches()
    return importlib.import_module("app").config


def test_dynamic_views_give_no_finding(dynamic, caplog):
    assert told(findings_in(dynamic.commit())) == []
    assert caplog.text == ""


def test_dynamic_views_are_correct(dynamic):
    with dynamic.make_wsgi_app() as app:
        paths = [each.path for each in app.tree.routes if each.method == "GET"]
        answers = {p: Client(app).get(p.replace("{user_id:int}", "1"), status="*") for p in paths}

    assert len(answers) > 30
    assert {path: each.text for path, each in answers.items() if each.status_code >= 400} == {}


@pytest.mark.parametrize(
    "target",
    [
        "examples.hello:config",
        "examples.shop.app:config",
        "examples.conduit.app:configure",
        "examples.guestbook.app:create_app",
    ],
)
def test_examples_give_no_finding(target, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.setenv("GUESTBOOK_DATA", str(tmp_path))

    code = main(["check", target, "--strict"])

    assert (code, capsys.readouterr().out, caplog.text) == (0, "0 errors, 0 warnings\n", "")
