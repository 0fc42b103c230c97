"""`strict=True`, the comment that silences a finding, and what only a request can find."""

import logging
from dataclasses import dataclass

import pytest
from support.checking import IMPORTS, build, found, told
from support.projects import project_fixture  # noqa: F401
from webtest import TestApp as Client

from rakuda import ConfigurationError, Configurator, Request, responses
from rakuda.check import rules
from rakuda.cli import main

WRONG = """\
config = Configurator(strict=True)
config.get("/a", lambda request: request.url_for("nowhere"))
config.get("/b", lambda request: request.args)
config.get("/c", lambda request: request.id)
"""


def test_strict_refuses_all_certain_findings_at_once(project):
    with pytest.raises(ConfigurationError) as caught:
        build(project, {"app.py": WRONG}).commit()

    got = [(each.locations[0].source[:15], each.message) for each in caught.value.problems]
    want = [
        ('config.get("/a"', 'No route is named "nowhere". [unknown-route]'),
        ('config.get("/b"', 'A Request has no "args". [unknown-attribute]'),
    ]
    assert got == want


def test_app_that_is_not_strict_starts_and_imports_no_check(project):
    source = "import sys\nfrom rakuda import *\n" + WRONG.replace("strict=True", "")
    project.write({"app.py": source + "config.make_wsgi_app()\nprint(*sys.modules)"})

    got = project.python("app.py").stdout.split()

    assert "rakuda.runtime" in got
    assert [name for name in got if name.startswith("rakuda.check")] == []


def test_missing_source_stops_no_strict_app():
    names = {"Configurator": Configurator}
    exec(WRONG, names)
    assert len(names["config"].commit().routes) == 3


def test_failing_rule_is_logged_and_hides_no_other(project, monkeypatch, caplog):
    monkeypatch.setattr(rules, "RULES", [lambda project: 1 / 0, *rules.RULES])

    got = found(project, {"app.py": WRONG.replace("strict=True", "")})

    assert len(got) == 3
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize(
    ("codes", "want"), [("unknown-route", 0), ("bad-call, unknown-route", 0), ("bad-call", 1)]
)
def test_comment_silences_only_its_codes(project, codes, want):
    source = f'config.get("/", lambda request: request.url_for("a"))  # rakuda: ignore[{codes}]\n'
    assert len(found(project, {"app.py": source})) == want


def test_comment_silences_in_a_template(project):
    files = {
        "app.py": 'config.get("/", lambda request: request.render("a.html"))\n',
        "templates/a.html": "{{ a }} {# rakuda: ignore[missing-template-value] #}\n{{ b }}",
    }
    [got] = told(found(project, files))
    assert 'needs "b"' in got


def nothing(request: Request) -> dict[str, int]:
    return request.environ.get("absent")


def nothing_plain(key: str = "") -> dict[str, int]:
    return dict.fromkeys([key])[key]


def place_of(function):
    return f"{function.__name__} at tests/check/test_strict.py:{function.__code__.co_firstlineno}"


@pytest.mark.parametrize("view", [nothing, nothing_plain])
@pytest.mark.parametrize(
    ("strict", "status", "levels"), [(False, 204, ["WARNING"]), (True, 500, ["ERROR", "ERROR"])]
)
def test_none_where_a_result_is_declared(view, strict, status, levels, caplog):
    config = Configurator(strict=strict)
    config.get("/", view)
    client = Client(config.make_wsgi_app())

    got = [client.get("/", status="*").status_code for _ in range(2)]

    assert got == [status, status]
    assert [each.levelname for each in caplog.records if each.levelno > logging.INFO] == levels
    assert place_of(view) in caplog.text


def test_declared_none_is_a_204_under_strict(caplog):
    def view() -> str | None: ...

    config = Configurator(strict=True)
    config.get("/", view)

    assert Client(config.make_wsgi_app()).get("/").status_code == 204
    assert caplog.text == ""


def unsendable():
    return object()


@dataclass
class User:
    name: str


def incomplete() -> User:
    return {}


def without_template():
    return responses.template("missing.html")


def without_value():
    return responses.template("a.html")


def forgetful(request, call_next):
    call_next(request)


@pytest.mark.parametrize("outer", [[], [lambda request, call_next: call_next(request)]])
@pytest.mark.parametrize(
    "culprit", [unsendable, incomplete, without_template, without_value, forgetful]
)
def test_log_of_a_wrong_result_names_the_function_and_its_line(culprit, outer, tmp_path, caplog):
    (tmp_path / "a.html").write_text("{{ name }}")
    config = Configurator()
    config.add_templates(tmp_path)
    if culprit is forgetful:
        config.get("/", lambda: "a", middleware=[*outer, forgetful])
    else:
        config.get("/", culprit, middleware=outer)

    Client(config.make_wsgi_app()).get("/", status=500)

    assert place_of(culprit) in caplog.text


def test_logged_error_for_another_frameworks_attribute_says_what_to_write(caplog):
    config = Configurator()
    config.get("/", lambda request: request.args)

    Client(config.make_wsgi_app()).get("/", status=500)

    assert 'no "args". Fix: take a parameter of the view, or read request.GET.' in caplog.text


def problems_of(project, files):
    with pytest.raises(ConfigurationError) as caught:
        build(project, files).commit()
    return caught.value.problems


def test_failing_settings_are_placed_at_the_users_line(project, capsys):
    source = "@dataclass\nclass Settings:\n    a: int\n    b: int\nconfig = load(Settings)\n"
    project.write({"app.py": IMPORTS + source})

    assert main(["check", "app:config"]) == 1

    got = [line.partition(": ")[0] for line in capsys.readouterr().out.splitlines()]
    assert got == ["app.py:17", "app.py:17", "2 errors, 0 warnings"]


def test_other_problem_does_not_hide_a_templates_wrong_route_name(project):
    files = {
        "app.py": 'config.get("no-slash", lambda: "", name="broken")\n',
        "templates/a.html": "{{ url_for('broken') }}\n{{ url_for('nowhere') }}",
    }
    got = [str(each.locations[0]) for each in problems_of(project, files)]
    assert got == ["app.py:14", "templates/a.html:2"]
