"""Real packages and scripts in a temporary folder. Import the `project` fixture to use it."""

import importlib
import subprocess
import sys
import textwrap

import pytest


class Project:
    def __init__(self, root):
        self.root = root

    def write(self, files):
        for name, text in files.items():
            path = self.root / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(textwrap.dedent(text).lstrip("\n"))
        importlib.invalidate_caches()

    def python(self, *arguments):
        return subprocess.run(
            [sys.executable, *arguments], cwd=self.root, capture_output=True, text=True, timeout=60
        )


@pytest.fixture(name="project")
def project_fixture(tmp_path, monkeypatch):
    """The current folder, on sys.path. Its modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield Project(tmp_path)
    own = {path.stem for path in tmp_path.iterdir()}
    for name in [name for name in sys.modules if name.partition(".")[0] in own]:
        del sys.modules[name]


def patterns(config):
    return [route.pattern for route in config.commit().routes]


def says(text):
    """A view that answers with `text`."""

    def view(request):
        return text

    return view


def mark(label):
    """Middleware that puts `label` at the front of X-Through."""

    def middleware(request, call_next):
        response = call_next(request)
        response.headers["X-Through"] = f"{label} {response.headers.get('X-Through', '')}".strip()
        return response

    middleware.__name__ = middleware.__qualname__ = label
    return middleware
