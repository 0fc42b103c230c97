"""What `rakuda serve --dev` does when a file changes."""

import pytest
from support.dev import marked_lines, save, visit, words
from support.servers import fetch, serve_command

APP = """
    import os
    from dataclasses import dataclass

    from rakuda import Configurator, Request, Response, route
    from rakuda.settings import load

    @dataclass
    class Settings:
        size: int = 0

    @route("GET /pages/{name}")
    def page(name: str, request: Request) -> Response:
        return request.render(name)

    @route("GET /size")
    def size(settings: Settings) -> int:
        return settings.size

    config = Configurator()
    config.scan()
    config.add_templates("templates")
    config.add_instance(load(Settings, env_prefix="SHOP_", env_file=os.environ["ENV_FILE"]))
"""
FILES = {
    "shop/__init__.py": "",
    "shop/app.py": APP,
    "shop/templates/base.html": "one {% block body %}{% endblock %}",
    "shop/templates/home.html": '{% extends "base.html" %}{% block body %}home{% endblock %}',
    "shop/templates/note.txt": "old",
}
STARTED = "The routes are at|Waiting for a change"


class Site:
    def __init__(self, folder, process):
        self.folder, self.process, self.url = folder, process, process.url
        process.expect(STARTED)

    def restart_by(self, files):
        """Save these, and wait for the next worker."""
        start = len(self.process.output)
        save(self.folder, files)
        self.process.expect(STARTED, start)

    @property
    def changes(self):
        lines = self.process.output.splitlines()
        return [line.split()[0] for line in lines if line.endswith("changed; reloading ...")]


@pytest.fixture
def site(tmp_path, request):
    folder = tmp_path / "a [b]"  # hupper reads paths as patterns
    save(folder, FILES)
    env = {"ENV_FILE": getattr(request, "param", ".env")}
    with serve_command("shop.app:config", "--dev", cwd=folder, env=env) as process:
        yield Site(folder, process)


def test_edit_of_a_template_shows_on_the_next_request_with_no_restart(site):
    assert fetch(site.url + "/pages/home.html").text == "one home"
    for name, text, page, want in [
        ("base.html", "second {% block body %}{% endblock %}", "home.html", "second home"),
        ("note.txt", "newer", "note.txt", "newer"),
        ("added.html", "added", "added.html", "added"),
    ]:
        save(site.folder, {f"shop/templates/{name}": text})
        assert fetch(f"{site.url}/pages/{page}").text == want

    (site.folder / "shop/templates/added.html").unlink()
    assert "No template is named 'added.html'" in words(visit(site.url + "/pages/added.html").text)

    site.restart_by({"shop/templates/__init__.py": ""})  # by now the monitor has seen them all
    assert site.changes == ["shop/templates/__init__.py"]


def test_broken_template_shows_its_problems_until_it_is_mended(site):
    save(site.folder, {"shop/templates/note.txt": "{{ 1 | uper }}\n{{ url_for('siz') }}"})
    got = visit(site.url + "/pages/home.html")
    assert got.status == 503
    assert marked_lines(got) == ["{{ 1 | uper }}", "{{ url_for('siz') }}"]
    assert 'Fix: did you mean "size"?' in words(got.text)
    assert fetch(site.url + "/size").json == 0
    site.process.expect("The templates have 2 problems")

    save(site.folder, {"shop/templates/note.txt": "mended"})
    assert visit(site.url + "/pages/note.txt").text == "mended"


def test_template_that_stops_the_start_restarts_the_app_when_it_is_mended(site):
    save(site.folder, {"shop/templates/note.txt": "{% if %}"})
    site.restart_by({"shop/more.py": ""})
    assert marked_lines(visit(site.url)) == ["{% if %}"]

    site.restart_by({"shop/templates/note.txt": "mended"})
    assert visit(site.url + "/pages/note.txt").text == "mended"


@pytest.mark.parametrize("site", [".env", "settings/local"], indirect=True)
def test_edit_of_the_env_file_restarts(site, request):
    name = request.node.callspec.params["site"]
    site.restart_by({name: "SHOP_SIZE=5"})
    assert fetch(site.url + "/size").json == 5

    site.restart_by({name: "SHOP_SIZE=secret-4711"})
    got = visit(site.url + "/size")
    assert "SHOP_SIZE" in got.text
    assert "secret-4711" not in got.text

    site.restart_by({name: "SHOP_SIZE=6"})
    assert fetch(site.url + "/size").json == 6


def test_broken_edit_is_shown_to_a_local_browser_alone(site):
    site.restart_by({"shop/more.py": "x = 1\ndef broken(:\n"})
    got = visit(site.url + "/size")
    assert (got.status, got.headers["Cache-Control"]) == (503, "no-store")
    assert "SyntaxError" in got.text
    assert marked_lines(got)[0] == "def broken(:"
    for headers in [{"Accept": "*/*"}, {"Host": "example.org"}, {"X-Forwarded-For": "127.0.0.1"}]:
        got = visit(site.url + "/size", **headers).problem
        assert got == (503, "The app did not load. The output of rakuda serve says why.")

    twin = '@route("GET /size")\ndef twin(): ...\n@route("GET /x", group="no")\ndef x(): ...\n'
    site.restart_by({"shop/more.py": "from rakuda import route\n" + twin})
    got = visit(site.url + "/size")
    assert "2 problems" in words(got.text)
    assert sorted(marked_lines(got)) == [
        *['@route("GET /size")'] * 2,
        '@route("GET /x", group="no")',
    ]

    site.restart_by({"shop/more.py": ""})
    assert visit(site.url + "/size").json == 0
