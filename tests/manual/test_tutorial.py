"""Follows the tutorial: writes its files, and runs its commands to see the output that it shows.

In that output "..." stands for any text. The `sh` block, which installs, is not run. The server
gets a free port, and no reloader: the page starts it anew before it asks changed code.
"""

import argparse
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack

import pytest
from support import ROOT
from support.pages import BLOCK
from support.servers import Process, fetch, serve_command

PAGE = ROOT / "docs" / "tutorial.md"
COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.M)


class Reader:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.env = {}
        self.server = None
        self.ran = set()

    def save(self, name, text):
        assert text.startswith(f"# {name}\n")  # a rendered page does not show the fence's file=
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text)

    def run(self, command):
        if command.startswith("export "):
            name, _, value = command.removeprefix("export ").partition("=")
            script = value.replace("python", shlex.quote(sys.executable))
            self.env[name] = subprocess.check_output(f'printf %s "{script}"', shell=True, text=True)
            return ""
        words, env = shlex.split(command), dict(self.env)
        while "=" in words[0]:
            name, _, env[name] = words.pop(0).partition("=")
        match words:
            case ["rakuda", "serve", *arguments]:
                self.ran.add("serve")
                return self.serve([each for each in arguments if each != "--reload"], env)
            case ["curl", *arguments]:
                self.ran.add("curl")
                return self.curl(arguments)
            case ["rakuda" as module, *arguments] | ["python", "-m", module, *arguments]:
                self.ran.add(module)
                with Process("-m", module, *arguments, cwd=self.folder, env=env) as process:
                    process.wait()
                return process.output
        raise AssertionError(f"This test cannot run: {command}")

    def serve(self, arguments, env):
        if self.server:
            assert self.server.stop() == 0
        self.server = self.stack.enter_context(serve_command(*arguments, cwd=self.folder, env=env))
        url = self.server.url
        return self.server.output.replace(url, "http://127.0.0.1:8080")

    def curl(self, arguments):
        parser = argparse.ArgumentParser()
        parser.add_argument("url")
        parser.add_argument("-X", dest="method")
        parser.add_argument("-d", dest="body")
        parser.add_argument("-H", dest="headers", action="append", default=[])
        given = parser.parse_args(arguments)
        method = given.method or ("POST" if given.body else "GET")
        headers = dict(header.split(": ") for header in given.headers)
        url = self.server.url + given.url.removeprefix("localhost:8080")
        return fetch(url, method, given.body, headers).text


@pytest.fixture
def reader(tmp_path, monkeypatch):
    # Cached bytecode could outlive a file that is replaced within the second.
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    with ExitStack() as stack:
        yield Reader(tmp_path, stack)


def test_each_command_prints_what_the_page_shows(reader):
    for language, file, text in BLOCK.findall(PAGE.read_text()):
        if file:
            reader.save(file, text)
        elif language == "console":
            for command, want in COMMAND.findall(text):
                got = reader.run(command).strip()
                pattern = ".*".join(re.escape(part) for part in want.strip().split("..."))
                assert re.fullmatch(pattern, got, re.S), f"$ {command}\n{got}"

    assert reader.ran == {"serve", "curl", "rakuda", "pytest"}
