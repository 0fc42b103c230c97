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
import page, os
if os.path.exists("shop/app.py"):  # a page may keep its app in files alone
    import shop.app
    shop.app.config.commit()
open("found.txt", "w").write("\\n".join(sorted(found)))
"""


def code_of(page):
    return "".join(code for kind, file, code, _ in blocks(page) if kind == "python" and not file)


PAGES = [
    page
    for page in sorted((ROOT / "docs").rglob("*.md"))
    if "Configurator(" in code_of(page) or page.parent.name == "how-to"
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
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
    assert got == []
