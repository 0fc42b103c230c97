"""Holds docs/command.md against the command."""

import json
import re
import shlex

import pytest
from support import ROOT
from support.pages import blocks
from support.servers import Process

from rakuda.cli import main

PAGE = ROOT / "docs" / "command.md"
COMMANDS = [
    each
    for language, _, text, _ in blocks(PAGE)
    if language == "console"
    for each in re.findall(r"^\$ rakuda (.*)\n((?:(?!\$ ).*\n)*)", text, re.M)
]


def section(command):
    return PAGE.read_text().partition(f"\n## rakuda {command}\n")[2].partition("\n## ")[0]


@pytest.fixture
def run(tmp_path):
    for _, file, code, _ in blocks(PAGE):
        if file:
            (tmp_path / file).parent.mkdir(exist_ok=True)
            (tmp_path / file).write_text(code)

    def run(command):
        words = shlex.split(command.replace("--port 8080", "--port 0"))
        with Process("-m", "rakuda", *words, cwd=tmp_path) as process:
            if words[0] == "serve":
                url = process.url
                return process.output.replace(url, "http://127.0.0.1:8080")
            assert process.wait() == 0
        return process.output

    return run


@pytest.mark.parametrize(("command", "want"), COMMANDS, ids=[each[0] for each in COMMANDS])
def test_command_prints_what_the_page_shows(run, command, want):
    command, _, file = command.partition(" > ")
    got = run(command)
    if file:
        assert list(json.loads(got)["paths"]) == ["/users/me", "/users/{id}"]
    else:
        assert got.strip() == want.strip()


@pytest.mark.parametrize("command", ["serve", "routes", "openapi", "check"])
def test_page_has_the_flags_of_each_command_and_no_others(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    got = set(re.findall(r"`(--[a-z-]+)", section(command)))
    want = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.M))
    assert got == want


def test_page_has_the_members_of_the_routes_json_and_no_others(run):
    root = json.loads(run("routes shop.app:config --json"))
    match = json.loads(run("routes shop.app:config --json --match /users/me"))
    rows = re.findall(r"^\| (The root|A group|A route|A match) \|(.*)", section("routes"), re.M)
    got = {name: re.findall(r"`([a-z_]+)`", members) for name, members in rows}
    version, *group = root
    want = {
        "The root": [version],
        "A group": group,
        "A route": list(root["routes"][0]),
        "A match": list(match),
    }
    assert got == want
