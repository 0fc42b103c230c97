import re
import subprocess
import sys

import pytest
from support import ROOT
from support.pages import blocks
from support.servers import fetch, serve_command

README = ROOT / "README.md"


@pytest.fixture
def folder(tmp_path):
    for _, file, code, _ in blocks(README):
        if file:
            (tmp_path / file).write_text(code)
    return tmp_path


def shown(language):
    return [code for kind, _, code, _ in blocks(README) if kind == language]


def test_first_app_does_what_the_readme_says(folder):
    with serve_command("app:config", cwd=folder) as server:
        got = fetch(server.url + "/hello/Ann?times=2").json
        statuses = [fetch(server.url + path).status for path in ("/hello/Ann?times=x", "/docs")]
    assert got == {"greetings": ["Hello, Ann!"] * 2}
    assert statuses == [422, 200]


def test_configuration_error_prints_as_shown(folder):
    [console] = shown("console")
    command, want = console.removeprefix("$ ").split("\n", 1)
    done = subprocess.run(
        [sys.executable, "-m", *command.split()], cwd=folder, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (1, want)


def test_example_of_the_first_command_is_served():
    with serve_command(shown("sh")[0].split()[-1], cwd=ROOT) as server:
        assert fetch(server.url).status == 200


def test_ci_runs_the_test_command():
    assert shown("sh")[1].strip() in (ROOT / ".ci/run").read_text()


def test_tables_list_every_page():
    got = set(re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", README.read_text(), re.M))
    want = {page.relative_to(ROOT / "docs").as_posix() for page in (ROOT / "docs").rglob("*.md")}
    assert got == want
