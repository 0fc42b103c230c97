"""Runs the code that the README and the manual show.

The Python blocks of a page run in order, as one script, in an empty folder. A block whose fence
says `file=path` is written to that path first, and is not run by itself. On a how-to page, each
`sh` block is run too, with the files above it in place. A `console` block is never run.
"""

import json
import re

import pytest
from support import ROOT
from support.pages import BLOCK, HOW_TO, blocks, follow, run
from support.servers import fetch, serve_command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block[0] == "python" for block in blocks(page))],
    ids=lambda page: page.stem,
)
def test_code_of_page_runs(page, tmp_path):
    follow(page, tmp_path)


def test_commands_of_the_dockerfile_serve_with_a_secret_file(tmp_path):
    follow(HOW_TO / "container.md", tmp_path)
    (tmp_path / ".env").unlink()  # as .dockerignore has it
    dockerfile = (tmp_path / "Dockerfile").read_text().replace("0.0.0.0", "127.0.0.1")
    probe, command = map(json.loads, re.findall(r"CMD (\[.*)", dockerfile))
    assert command[:2] == ["rakuda", "serve"]
    arguments = ["0" if each == "8080" else each for each in command[2:]]
    env = {"SHOP_SECRET_FILE": "secrets/shop_secret"}

    with serve_command(*arguments, cwd=tmp_path, env=env) as server:
        run([each.replace("http://127.0.0.1:8080", server.url) for each in probe], tmp_path)
        assert fetch(server.url).status == 200
        assert server.stop() == 0

    got = [json.loads(line)["path"] for line in server.output.splitlines() if line[:1] == "{"]
    assert got == ["/"]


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
