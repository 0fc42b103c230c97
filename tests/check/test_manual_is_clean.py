"""The apps that the manual builds give no finding."""

import subprocess
import sys

import pytest
from support import ROOT
from support.pages import blocks

WATCH = """\
import rakuda
from rakuda.check.rules import warnings_in
commit, found = rakuda.Configurator.commit, set()
def commit_and_check(config):
    tree = commit(config)
    found.update(f"{x.code}: {x.problem.locations[0].source}" for x in warnings_in(tree))
    return tree
rakuda.Configurator.commit = commit_and_check
import page
open("found.txt", "w").write("\\n".join(sorted(found)))
"""
# A file that shows a part of another app, and that the page's own app does not scan.
EXPECTED = {
    "tasks": ['unscanned-module: @route("POST /guests/{guest_id:int}/reminders", status=202)']
}


def code_of(page):
    return "".join(code for kind, file, code, _ in blocks(page) if kind == "python" and not file)


@pytest.mark.parametrize(
    "page",
    [page for page in sorted((ROOT / "docs").glob("*.md")) if "Configurator(" in code_of(page)],
    ids=lambda page: page.stem,
)
def test_apps_of_page(page, tmp_path):
    for _, file, code, _ in blocks(page):
        if file:
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / file).write_text(code)
    (tmp_path / "page.py").write_text(code_of(page))

    run = subprocess.run(
        [sys.executable, "-c", WATCH], cwd=tmp_path, capture_output=True, text=True
    )

    assert (run.returncode, "A check failed" in run.stderr) == (0, False), run.stderr
    got = (tmp_path / "found.txt").read_text().splitlines()
    assert got == EXPECTED.get(page.stem, [])
