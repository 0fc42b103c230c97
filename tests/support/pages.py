"""The code blocks of the README and the manual."""

import os
import re
import subprocess
import sys
import sysconfig

from support import ROOT

HOW_TO = ROOT / "docs/how-to"
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.M | re.S)


def blocks(page):
    """The language, file, code and first line of each block."""
    text = page.read_text()
    return [(*m.groups(), text.count("\n", 0, m.start(3))) for m in BLOCK.finditer(text)]


def run(command, folder):
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    env = {**os.environ, "PATH": path}
    got = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=120)
    assert got.returncode == 0, got.stdout + got.stderr


def follow(page, folder):
    """Does in `folder` all that the page shows."""
    script = ""
    for language, file, code, line in blocks(page):
        if file:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_text(code)
            if language == "python":
                compile(code, file, "exec")
        elif language == "sh" and page.parent == HOW_TO:
            run(["sh", "-e", "-c", code], folder)
        elif language == "python":
            # Padded, so that a traceback's line numbers are those of the page.
            script += "\n" * (line - script.count("\n")) + code
    (folder / "page.py").write_text(script)
    run([sys.executable, "-c", "import page"], folder)
