"""Correct code gives no finding, however it is written."""

import importlib
import re
import shutil
from pathlib import Path

import pytest
from support.checking import found, side, told
from support.projects import project_fixture  # noqa: F401
from webtest import TestApp as Client

from rakuda.check.rules import findings_in
from rakuda.cli import main

CORRECT = re.findall(
    r"^=== (.*)\n((?:(?!===).*\n)*)",
    (Path(__file__).parent / "cases/correct.txt").read_text(),
    re.M,
)


@pytest.mark.parametrize("source", [x for _, x in CORRECT], ids=[x for x, _ in CORRECT])
def test_code_that_resembles_a_mistake_gives_no_finding(project, source, caplog):
    files = side(re.sub("(?m)^", " ", source), "+")

    assert (told(found(project, files)), caplog.text) == ([], "")


def test_package_inside_a_namespace_package_is_known_by_its_whole_name(project):
    project.write(
        {
            "company/shop/__init__.py": "",
            "company/shop/mail.py": "from rakuda import service\n@service\nclass Mailer: ...\n",
            "company/shop/app.py": (
                "from rakuda import Configurator\nfrom .mail import Mailer\n"
                'config = Configurator()\nconfig.scan()\nconfig.get("/", lambda: "")\n'
                "config.add_instance(object(), Mailer, override=True)\n"
            ),
        }
    )

    assert told(findings_in(importlib.import_module("company.shop.app").config.commit())) == []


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


TRAP = """\
touched = []
class Lazy:
    def __getattribute__(self, name):
        touched.append(name)
        return super().__getattribute__(name)
    def __getattr__(self, name): return self
    def __call__(self, *args): touched.append("call")
    def __bool__(self): return bool(touched.append("bool"))
    def __eq__(self, other): return bool(touched.append("eq"))
    def __hash__(self): return len([touched.append("hash")])
    @property
    def value(self): touched.append("property")
lazy = Lazy()
def helper(given: "lazy" = lazy):
    touched.append("helper")
    return given
def view(request: Request) -> dict:
    lazy(request)
    with lazy:
        lazy.value.other(lazy["a"], helper(), helper(lazy))
    request.service(lazy)
    if lazy == 1 or lazy:
        raise lazy
    return lazy
config.get("/", view)
"""


def test_nothing_of_the_app_is_run(project, caplog):
    got = found(project, {"app.py": TRAP})

    assert (told(got), caplog.text) == ([], "")
    assert importlib.import_module("app").touched == []


@pytest.mark.parametrize(
    ("encoding", "head", "newline"),
    [("utf-8-sig", "", "\n"), ("latin-1", "# coding: latin-1", "\r\n"), ("utf-8", "\f", "\r")],
)
def test_line_is_right_in_any_encoding_of_the_source(project, encoding, head, newline):
    lines = [head, "def view(request):", '    return request.url_for("é")', ""]
    (project.root / "views.py").write_bytes(newline.join(lines).encode(encoding))

    got = found(project, {"app.py": 'import views\nconfig.get("/", views.view)\n'})

    assert told(got) == ['views.py:3: No route is named "é". [unknown-route]']
