"""Runs the code that the README and the manual show.

The Python blocks of a page run in order, as one script, in an empty folder. A block whose fence
says `file=path` is written to that path first, and is not run by itself.
"""

import re
import subprocess
import sys

import pytest
from support import ROOT
from support.pages import BLOCK, blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block[0] == "python" for block in blocks(page))],
    ids=lambda page: page.stem,
)
def test_code_of_page_runs(page, tmp_path):
    script = ""
    for language, file, code, line in blocks(page):
        if file:
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / file).write_text(code)
            if language == "python":
                compile(code, file, "exec")
        elif language == "python":
            # Padded, so that a traceback's line numbers are those of the page.
            script += "\n" * (line - script.count("\n")) + code
    (tmp_path / "page.py").write_text(script)

    got = subprocess.run(
        [sys.executable, "-c", "import page"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )

    assert got.returncode == 0, got.stdout + got.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    got = []
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            got.append(link)
    assert got == []
