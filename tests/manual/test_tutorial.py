"""Follows the tutorial and docs/dev.md: writes their files, and runs their commands.

In the output that a page shows, "..." stands for any text. The `sh` block, which installs, is not
run. The server gets a free port. A saved file stops it, and the next curl starts it again, so that
no request depends on how far a reload has come.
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
from support.servers import TIMEOUT, fetch, serve_command

COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.M)
TYPED = re.compile(r"(?<=^>>> ).*\n", re.M)
WITHOUT_IPYTHON = "import sys, rakuda.cli; sys.modules['IPython'] = None; rakuda.cli.main()"


class Reader:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.env = {}
        self.server = None
        self.serving = None  # the arguments and variables of the last serve
        self.ran = set()

    def save(self, name, text):
        assert text.startswith(f"# {name}\n")  # a rendered page does not show the fence's file=
        self.stop()
        (self.folder / name).write_text(text)

    def run(self, command, typed):
        if command.startswith("export "):
            name, _, value = command.removeprefix("export ").partition("=")
            script = value.replace("python", shlex.quote(sys.executable))
            self.env[name] = subprocess.check_output(f'printf %s "{script}"', shell=True, text=True)
            return ""
        match shlex.split(command):
            case ["cd", folder]:
                self.folder /= folder
                return ""
            case ["tail", *_] as words:
                return subprocess.check_output(words, cwd=self.folder, text=True)
            case ["rakuda", "serve", *arguments]:
                self.ran.add("serve")
                return self.serve(arguments, dict(self.env))
            case ["curl", *arguments]:
                self.ran.add("curl")
                return self.curl(arguments)
            case ["rakuda", "shell", target]:
                self.ran.add("shell")
                return self.python("-c", WITHOUT_IPYTHON, "shell", target, typed=typed)
            case ["rakuda" | "pytest" as module, *arguments]:
                self.ran.add(arguments[0] if module == "rakuda" else module)
                return self.python("-m", module, *arguments)
        raise AssertionError(f"This test cannot run: {command}")

    def python(self, *arguments, typed=""):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            input=typed,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        return done.stdout.removesuffix(">>> ") + done.stderr

    def serve(self, arguments, env):
        self.stop()
        self.serving = arguments, env
        self.server = self.stack.enter_context(serve_command(*arguments, cwd=self.folder, env=env))
        self.server.expect("_rakuda" if "--dev" in arguments else "Serving on")
        return self.server.output.replace(self.server.url, "http://127.0.0.1:8080")

    def stop(self):
        if self.server:
            assert self.server.stop() == 0
        self.server = None

    def curl(self, arguments):
        parser = argparse.ArgumentParser()
        parser.add_argument("url")
        parser.add_argument("-X", dest="method")
        parser.add_argument("-d", dest="body")
        parser.add_argument("-H", dest="headers", action="append", default=[])
        given = parser.parse_args(arguments)
        method = given.method or ("POST" if given.body else "GET")
        headers = dict(header.split(": ") for header in given.headers)
        if self.server is None:
            self.serve(*self.serving)
        url = self.server.url + given.url.removeprefix("localhost:8080")
        return fetch(url, method, given.body, headers).text


@pytest.fixture
def reader(tmp_path, monkeypatch):
    # Cached bytecode could outlive a file that is replaced within the second.
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "shelf").mkdir()
    with ExitStack() as stack:
        yield Reader(tmp_path / "shelf", stack)


@pytest.mark.parametrize(
    ("page", "commands"),
    [("tutorial.md", "new serve curl check shell pytest"), ("dev.md", "new serve shell")],
)
def test_each_command_prints_what_the_page_shows(reader, page, commands):
    for language, file, text in BLOCK.findall((ROOT / "docs" / page).read_text()):
        if file:
            reader.save(file, text)
        elif language == "console":
            for command, want in COMMAND.findall(text):
                got = reader.run(command, "".join(TYPED.findall(want))).strip()
                want = TYPED.sub("", want)  # a prompt on a pipe does not echo
                pattern = ".*".join(re.escape(part) for part in want.strip().split("..."))
                assert re.fullmatch(pattern, got, re.S), f"$ {command}\n{got}"

    assert reader.ran == set(commands.split())
