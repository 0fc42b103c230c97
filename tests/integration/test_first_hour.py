"""From an empty folder and an installed wheel to `rakuda serve --dev` in a browser."""

import re
import sys

import pytest
from playwright.sync_api import expect
from support.commands import run
from support.dev import save
from support.servers import Process

CRASH = """
    from rakuda import route


    @route("GET /share/{people:int}")
    def share(people: int) -> float:
        return 100 / people
"""


@pytest.fixture(scope="module")
def tools(wheel, tmp_path_factory):
    """The bin folder of a new virtual environment, which has the wheel and no extra."""
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "venv", folder / "venv")
    run(folder / "venv/bin/pip", "install", wheel)
    return folder / "venv/bin"


@pytest.fixture(scope="module")
def shop(tools, tmp_path_factory):
    """A new project, with its tools installed as its README says."""
    parent = tmp_path_factory.mktemp("empty")
    run(tools / "rakuda", "new", "My Shop", cwd=parent)
    run(tools / "pip", "install", "-e", ".[dev]", cwd=parent / "My Shop")
    return parent / "My Shop"


@pytest.mark.usefixtures("shop")
@pytest.mark.parametrize("name", ["a", "class", "9" * 60], ids=["short", "keyword", "long"])
def test_new_project_passes_every_check(tools, name, tmp_path):
    target = re.search(r"serve (\S+)", run(tools / "rakuda", "new", name, cwd=tmp_path))[1]
    folder = tmp_path / name
    got = run(tools / "rakuda", "check", target, "--strict", cwd=folder)
    assert got == "0 errors, 0 warnings\n"
    assert "2 passed in" in run(tools / "pytest", cwd=folder)
    run(tools / "ruff", "check", cwd=folder)
    run(tools / "ruff", "format", "--check", cwd=folder)
    assert "no issues found in 5 source files" in run(tools / "mypy", cwd=folder)


def test_browser_is_told_of_a_miss_a_crash_and_a_broken_edit(tools, shop, page):
    command = [str(tools / "rakuda"), "serve", "my_shop.app:config", "--dev", "--port", "0"]
    become = "import os, sys; os.execv(sys.argv[1], sys.argv[1:])"  # Process runs our own Python
    complaints = []
    page.on("console", lambda message: complaints.append(message.text))

    def edit(files):
        start = len(server.output)
        save(shop, files)
        server.expect("The routes are at|Waiting for a change", start)

    with Process("-c", become, *command, cwd=shop) as server:
        url = server.expect(r"The routes are at (\S+)/_rakuda")[1]
        assert page.goto(url).json() == {"text": "Hello, world!"}

        edit({".env": "MY_SHOP_GREETING=Hej"})
        assert page.reload().json() == {"text": "Hej, world!"}

        edit({"my_shop/shares.py": CRASH})
        assert page.goto(url + "/share/0").status == 500
        expect(page.locator("h1")).to_have_text("ZeroDivisionError")
        expect(page.locator("figcaption:visible")).to_have_text("my_shop/shares.py:6in share")
        expect(page.locator(".here:visible")).to_have_text("return 100 / people")

        assert page.goto(url + "/shares/4").status == 404
        expect(page.locator(".route").first).to_contain_text("/share/{people:int}")

        page.get_by_role("link", name="All routes").click()
        page.get_by_label("A request").fill("GET /share/4")
        page.get_by_role("button", name="Which route wins?").click()
        expect(page.locator(".winner")).to_contain_text("my_shop/shares.py:4")
        expect(page.locator(".winner")).to_contain_text("people = '4'")
        for scheme, want in [("light", "rgb(250, 248, 244)"), ("dark", "rgb(23, 22, 20)")]:
            page.emulate_media(color_scheme=scheme)
            expect(page.locator("body")).to_have_css("background-color", want)

        edit({"my_shop/shares.py": CRASH.replace("share(people", "share(poeple")})
        assert page.goto(url + "/share/4").status == 503
        expect(page.locator(".problem").first).to_contain_text("poeple")
        expect(page.locator(".problem .here").first).to_contain_text("GET /share/{people:int}")

        edit({"my_shop/shares.py": CRASH})
        assert page.reload().json() == 25
        assert server.stop() == 0

    assert [each for each in complaints if "Content Security Policy" in each] == []
