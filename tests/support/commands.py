"""Running a command that must succeed."""

import subprocess


def run(*command, cwd=None):
    """What the command prints. A failure shows all of its output."""
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
