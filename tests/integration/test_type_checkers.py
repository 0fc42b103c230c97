"""A typed program that uses much of the public API, under pyright's strict mode."""

import subprocess
import sys

from support import ROOT


def test_pyright_accepts_the_typed_app():
    command = [sys.executable, "-m", "pyright", "--pythonpath", sys.executable]
    got = subprocess.run(
        [*command, "tests/manual/typed_app.py"], cwd=ROOT, capture_output=True, text=True
    )
    assert got.returncode == 0, got.stdout + got.stderr
