"""Each mistake gives its finding, and its mended twin gives none."""

import gc
import re
import sqlite3
from pathlib import Path

import pytest
from support import ROOT
from support.checking import found, side, told
from support.projects import project_fixture  # noqa: F401

from rakuda.check.codes import CERTAIN

MANUAL = re.findall(
    r"^#### (\S+)\n\n(.*?)```diff\n(.*?)^```", (ROOT / "docs/checks.md").read_text(), re.M | re.S
)
CASES = [pytest.param(code, diff, id=f"manual: {code}") for code, _, diff in MANUAL] + [
    pytest.param(code, diff, id=f"{code}: {title}")
    for path in sorted(Path(__file__).with_name("cases").glob("*.diff"))
    for code, title, diff in re.findall(
        r"^=== (\S+): (.*)\n((?:[-+ ].*\n|\n)*)", path.read_text(), re.M
    )
]


@pytest.fixture(autouse=True)
def nothing_logged(caplog, monkeypatch):
    monkeypatch.setenv("SHOP_DB", "sqlite:///shop.db")
    monkeypatch.setenv("SHOP_SERVICE_HOST", "10.0.0.1")
    yield
    assert [each.exc_text for each in caplog.get_records("call") if each.exc_info] == []


@pytest.fixture(autouse=True)
def connections_closed(project, request):
    """Python 3.13 warns of one that a case leaves open, in whichever test collects it."""
    opens_one = "diff" in request.fixturenames and "connect(" in request.getfixturevalue("diff")
    before = connections() if opens_one else set()
    yield
    for each in connections() - before if opens_one else ():
        each.close()


def connections():
    return {each for each in gc.get_objects() if type(each) is sqlite3.Connection}


@pytest.mark.parametrize(("code", "diff"), CASES)
def test_mistake_is_found_in_the_users_file_with_a_fix(project, code, diff):
    got = found(project, side(diff, "-"))

    assert [each.code for each in got] == [code], told(got)
    place = got[0].problem.locations[0]
    assert place.file.startswith(str(project.root))
    assert place.source
    assert got[0].problem.fix.endswith((".", "?"))


@pytest.mark.parametrize(("code", "diff"), CASES)
def test_mended_twin_gives_no_finding(project, code, diff):
    assert told(found(project, side(diff, "+"))) == []


def test_manual_says_which_codes_are_certain():
    got = {code for code, text, _ in MANUAL if text.startswith("Certain.")}
    assert got == CERTAIN


def test_manual_has_every_code():
    source = "".join(path.read_text() for path in (ROOT / "rakuda").rglob("*.py"))
    used = set(re.findall(r'(?:warn|warning)\(\s*"([a-z]+(?:-[a-z]+)+)"', source))
    assert len(used) > 20
    assert used - {code for code, _, _ in MANUAL} == set()
