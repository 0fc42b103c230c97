"""The tracker example as its README runs it, and a person who uses it over HTTP."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from http.cookies import SimpleCookie
from string import Template
from urllib.parse import urlencode

from support import ROOT
from support.pages import blocks
from support.servers import Process, fetch

FOLDER = ROOT / "examples" / "tracker"
PASSWORD = "a long password"


def commands(start, env=os.environ):
    """The words of each command in the README that starts so."""
    lines = [line for *_, code, _ in blocks(FOLDER / "README.md") for line in code.splitlines()]
    found = [line for line in lines if line.startswith(start)]
    assert found, f"The README has no command that starts with {start}."
    return [shlex.split(Template(line).substitute(env)) for line in found]


def started(words, *more, cwd=ROOT, env=None):
    return Process(*_as_module(words), *more, cwd=cwd, env=env)


def run(words, *more, cwd=ROOT, env=None):
    """The output of a command, which must succeed."""
    command = [sys.executable, *_as_module(words), *more]
    env = os.environ | (env or {})
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _as_module(words):
    program, *arguments = words
    return "-m", {"rq": "rq.cli"}.get(program, program), *arguments


def copied(folder):
    """Makes `folder` a place in which to run the README's commands, which write files."""
    shutil.copytree(FOLDER, folder / "examples" / "tracker")
    return folder


class Person:
    """Keeps its cookies, whichever server it asks."""

    def __init__(self, url, name):
        self.email = f"{name}@example.org"
        self.cookies = SimpleCookie()
        self.submit(url + "/sign-up", name=name, email=self.email, password=PASSWORD)
        self.token = re.search("<code>(.*)</code>", self.submit(url + "/token", 200).text)[1]

    def browse(self, url, method="GET", body=None):
        headers = {
            "Cookie": "; ".join(f"{name}={each.value}" for name, each in self.cookies.items()),
            "Content-Type": "application/x-www-form-urlencoded",
        }
        answer = fetch(url, method, body, headers)
        for cookie in answer.headers.get_all("Set-Cookie"):
            self.cookies.load(cookie)
        return answer

    def submit(self, url, status=303, /, **fields):
        fields["csrf_token"] = re.search('"csrf_token" value="(.*?)"', self.browse(url).text)[1]
        answer = self.browse(url, "POST", urlencode(fields))
        assert answer.status == status, answer.text
        return answer

    def call(self, url, method="GET", body=None):
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        return fetch(url, method, body and json.dumps(body), headers)
