import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from support import client as client_of
from support import problems as problems_of
from support.servers import fetch, serve_command, wait_for
from webtest import TestApp

from rakuda import Configurator
from rakuda.middleware import CSRF, SecurityHeaders

SECRET = "a secret of more than thirty-two characters"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def page(request, template: str = "page.html"):
    return request.render(template, name=request.GET.get("name", "Ann"))


def user(id: int):
    return {"id": id}


@pytest.fixture
def site(tmp_path):
    def configure(files, *middleware, **options):
        config = Configurator(middleware=list(middleware))
        config.add_templates(write(tmp_path, files), **options)
        config.get("/", page)
        config.get("/users/{id}", user)
        return config

    return configure


def test_page_is_html_built_from_its_layout_and_parts(site):
    files = {
        "base.html": "\ufeff<main>{% block main %}{% endblock %}</main>",
        "parts/hello.html": "Héllo {{ name }} at {{ request.path }}",
        "page.html": '{% extends "./base.html" %}'
        '{% block main %}{% include "parts/hello.html" %}{% endblock %}',
    }
    got = client_of(site(files)).get("/")
    assert got.text == "<main>Héllo Ann at /</main>"
    assert got.headers["Content-Type"] == "text/html; charset=utf-8"


@pytest.mark.parametrize("template", ["page.html", "page.txt", "page.j2", "page"])
def test_values_are_escaped_whatever_the_extension(site, template):
    client = client_of(site({template: "{{ name }}"}))
    got = client.get("/", {"template": template, "name": "<b a='\"'>{{ 1 }}&"}).text
    assert got == "&lt;b a=&#39;&#34;&#39;&gt;{{ 1 }}&amp;"


def test_url_for_works_in_an_imported_macro_and_keeps_the_script_name(site):
    files = {
        "links.html": "{% macro link(id) %}{{ url_for('user', id=id, a=1, name=2) }}{% endmacro %}",
        "page.html": '{% from "links.html" import link %}{{ link(7) }}',
    }
    got = client_of(site(files)).get("/", extra_environ={"SCRIPT_NAME": "/shop"}).text
    assert got == "/shop/users/7?a=1&amp;name=2"


def test_csrf_token_from_a_macro_is_accepted(site):
    files = {
        "forms.html": '{% macro csrf() %}<input name="csrf_token" value="{{ csrf_token }}">'
        "{% endmacro %}",
        "page.html": '{% import "forms.html" as forms %}'
        '<form method="post">{{ forms.csrf() }}</form>',
    }
    config = site(files, CSRF(SECRET))
    config.post("/", lambda: "accepted")
    app = config.make_wsgi_app()
    got = [TestApp(app).get("/").form.submit().text for _ in range(2)]
    assert got == ["accepted", "accepted"]


def test_token_that_is_not_printed_sets_no_cookie(site):
    files = {"page.html": "{% if name == 'form' %}{{ csrf_token }}{% endif %}"}
    client = client_of(site(files, CSRF(SECRET)))
    assert "Set-Cookie" not in client.get("/").headers
    assert "Set-Cookie" in client.get("/?name=form").headers


def test_each_of_two_simultaneous_pages_has_the_nonce_of_its_own_header(site):
    both = Barrier(2, timeout=30)
    files = {"page.html": "{% set _ = meet() %}{{ csp_nonce | tojson }}"}
    app = site(files, SecurityHeaders(), globals={"meet": both.wait}).make_wsgi_app()
    with ThreadPoolExecutor(2) as pool:
        pages = list(pool.map(lambda _: TestApp(app).get("/"), range(2)))
    got = [json.loads(each.text) for each in pages]
    want = [
        re.search("'nonce-(.+?)'", each.headers["Content-Security-Policy"])[1] for each in pages
    ]
    assert got == want
    assert got[0] != got[1]


@pytest.mark.parametrize(
    "use", ['import "part.html" as part', 'include "part.html" without context']
)
def test_token_never_enters_a_template_that_is_kept_for_all_visitors(site, caplog, use):
    files = {"part.html": "{{ csrf_token }}", "page.html": "{% " + use + " %}"}
    client_of(site(files, CSRF(SECRET))).get("/", status=500)
    assert "with context" in caplog.text


def test_import_with_context_may_use_the_token_at_its_top_level(site):
    files = {
        "part.html": "{% set token = csrf_token | string %}",
        "page.html": '{% import "part.html" as part with context %}{{ part.token }}',
    }
    client = client_of(site(files, CSRF(SECRET)))
    assert client.get("/").text != client.get("/").text


def test_layout_can_ask_whether_there_is_a_nonce(site):
    files = {"page.html": "{{ 'yes' if csp_nonce else 'no' }}"}
    got = [client_of(site(files, *used)).get("/").text for used in ([], [SecurityHeaders()])]
    assert got == ["no", "yes"]


@pytest.mark.parametrize(
    ("source", "want"),
    [
        ("{{ nmae }}", "'nmae' is undefined"),
        ("{% for each in nmae %}{% endfor %}", "'nmae' is undefined"),
        ("{{ url_for('user', id=nmae) }}", "'nmae' is undefined"),
        ("{{ nmae | tojson }}", "'nmae' is undefined"),
        ("{{ request | tojson }}", "cannot encode a Request"),
        ("{{ csrf_token }}", "rakuda.middleware.CSRF"),
    ],
)
def test_mistake_while_rendering_is_a_500_whose_log_has_the_line(site, caplog, source, want):
    got = client_of(site({"page.html": "\n" + source})).get("/", status=500)
    assert "page.html" not in got.text
    assert want in caplog.text
    assert 'page.html", line 2' in caplog.text


def test_missing_value_may_be_asked_for(site):
    files = {"page.html": "{% if notice %}!{% endif %}{{ title | default('Shop') }}"}
    assert client_of(site(files)).get("/").text == "Shop"


def test_unknown_template_is_logged_with_the_closest_name(site, caplog):
    client_of(site({"page.html": ""})).get("/?template=pgae.html", status=500)
    assert 'did you mean "page.html"?' in caplog.text


def test_no_name_reaches_outside_the_folder_or_a_dot_file(tmp_path):
    write(tmp_path, {"secret.html": "secret", "templates/.env": "secret"})
    config = Configurator()
    config.add_templates(tmp_path / "templates")
    config.get("/", page)
    client = client_of(config)
    for name in ("../secret.html", str(tmp_path / "secret.html"), ".env"):
        assert "secret" not in client.get("/", {"template": name}, status=500).text


def test_templates_are_compiled_once_by_the_commit(site, tmp_path):
    client = client_of(site({"page.html": '{% include "part.html" %}', "part.html": "kept"}))
    (tmp_path / "page.html").unlink()
    (tmp_path / "part.html").write_text("changed")
    assert client.get("/").text == "kept"


def test_filters_and_globals_reach_every_folder_and_values_win(tmp_path):
    config = Configurator()
    config.add_templates(write(tmp_path / "a", {"page.html": "{{ shop | twice }} {{ name }}"}))
    config.add_templates(
        write(tmp_path / "b", {"other.html": ""}),
        filters={"twice": lambda text: text * 2},
        globals={"shop": "<", "name": "nobody"},
    )
    config.get("/", page)
    assert client_of(config).get("/").text == "&lt;&lt; Ann"


@pytest.mark.parametrize("order", [(0, 1), (1, 0), (1, 0, 1)])
def test_folder_that_is_written_first_wins_whenever_it_runs(tmp_path, order):
    config = Configurator()
    calls = [
        lambda: config.add_templates(write(tmp_path / "z", {"page.html": "first"})),
        lambda: config.add_templates(write(tmp_path / "a", {"page.html": "second"})),
    ]
    for index in order:
        calls[index]()
    config.get("/", page)
    assert client_of(config).get("/").text == "first"


@pytest.mark.parametrize(
    ("source", "want"),
    [
        ("{% if %}", "syntax error"),
        ("{% endfor %}", "syntax error"),
        ("{% block a %}{% endblock %}{% block a %}{% endblock %}", "defined twice"),
        ("{{ name | uper }}", 'did you mean "upper"?'),
        ("{% if name %}{{ name | uper }}{% endif %}", 'did you mean "upper"?'),
        ("{% if name is defind %}{% endif %}", 'did you mean "defined"?'),
        ('{% extends "bsae.html" %}', 'did you mean "base.html"?'),
        ('{% include "bsae.html" %}', 'did you mean "base.html"?'),
        ('{% from "bsae.html" import a %}', 'did you mean "base.html"?'),
        ("{{ url_for('usr', id=1) }}", 'did you mean "user"?'),
        ("{{ request.url_for('usr', id=1) }}", 'did you mean "user"?'),
        (b"caf\xe9", "not UTF-8"),
        ("{{ csrf_token() }}", "write {{ csrf_token }}"),
    ],
)
def test_mistake_in_a_template_is_one_problem_at_its_line(site, tmp_path, source, want):
    source = b"\n\n" + (source if isinstance(source, bytes) else source.encode())
    files = {"base.html": "", "sub/bad.html": source, "page.html": '{% extends "sub/bad.html" %}'}
    (problem,) = problems_of(site(files))
    assert want in str(problem)
    got = [(place.file, place.line) for place in problem.locations]
    assert got == [(str(tmp_path / "sub/bad.html"), 3)]


def test_every_broken_template_is_reported(site):
    problems = problems_of(site({"b.html": "{{", "a.html": "{{ 1 | x }}\n{{ 1 | y }}"}))
    got = [str(problem.locations[0]).rpartition("/")[2] for problem in problems]
    assert got == ["a.html:1", "a.html:2", "b.html:1"]


def test_what_is_optional_or_no_template_is_no_problem(site, tmp_path):
    (tmp_path / "again").symlink_to(tmp_path)
    files = {
        "page.html": '{% include "extra.html" ignore missing %}'
        '{% if "markdown" is filter %}{{ name | markdown }}{% endif %}fine',
        "logo.png": b"\x89PNG\r\n\x1a\n\0\0{{",
        ".page.html.swp": "{{",
        "page.html~": "{{",
    }
    assert client_of(site(files)).get("/").text == "fine"


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"filters": [len]}, "must map names"),
        ({"filters": {"size": 3}}, "not callable"),
        ({"globals": {"url_for": len}}, "already has"),
        ({"filter": {}}, 'did you mean "filters"?'),
    ],
)
def test_bad_option_is_one_problem_and_no_cascade(site, options, want):
    (problem,) = problems_of(site({"page.html": "{{ name | size }}"}, **options))
    assert want in str(problem)


def test_two_filters_of_one_name_conflict(site, tmp_path):
    config = site({}, filters={"size": len, "same": str})
    config.add_templates(tmp_path, filters={"size": abs, "same": str})
    (problem,) = problems_of(config)
    assert '"size"' in problem.message
    assert len(problem.locations) == 2


def test_missing_folder_is_a_problem_that_knows_about_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"pages/page.html": ""}))
    config = Configurator()
    config.add_templates("pages")
    (problem,) = problems_of(config)
    assert "starts at the file that declares it" in problem.fix


def test_missing_jinja2_is_a_problem_with_the_fix(site, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    (problem,) = problems_of(site({}))
    assert problem.fix == "pip install Jinja2"


def test_app_without_templates_does_not_import_jinja2():
    code = (
        "import sys, rakuda; rakuda.Configurator().make_wsgi_app(); print('jinja2' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_render_without_a_folder_logs_the_fix(caplog):
    config = Configurator()
    config.get("/", page)
    client_of(config).get("/", status=500)
    assert "add_templates" in caplog.text


def test_reload_picks_up_an_edited_template_of_any_extension(tmp_path):
    source = (
        "import rakuda\n"
        "config = rakuda.Configurator()\n"
        "config.add_templates('templates')\n"
        "config.get('/', lambda request: request.render('page.tmpl'))\n"
    )
    write(tmp_path, {"shop.py": source, "templates/page.tmpl": "old"})
    with serve_command("shop:config", "--reload", cwd=tmp_path) as process:
        assert fetch(process.url).text == "old"

        def edit_is_served():
            (tmp_path / "templates/page.tmpl").write_text("edited")
            return fetch(process.url).text == "edited"

        wait_for(edit_is_served)


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("greeting", ["Hello", "Héllo 世界"])
def test_template_is_read_however_an_editor_saved_it(site, greeting, codec, line_break):
    files = {"page.html": f"<p>{greeting}{line_break}{{{{ name }}}}".encode(codec)}
    assert client_of(site(files)).get("/").text == f"<p>{greeting}\nAnn"


@pytest.mark.parametrize("start", [b"\0\0\1\0", b"\0\1\0\0", b"GIF89a\0\0"])
def test_binary_file_that_happens_to_decode_is_no_template(site, start):
    files = {"page.html": "fine", "icon": start + b"{% \0\0\0\0\0"}
    assert client_of(site(files)).get("/").text == "fine"


def test_own_macro_may_be_named_csrf_token(site):
    files = {
        "forms.html": "{% macro csrf_token() %}field{% endmacro %}",
        "page.html": '{% from "forms.html" import csrf_token %}{{ csrf_token() }}',
    }
    assert client_of(site(files)).get("/").text == "field"


def test_folder_that_cannot_be_listed_is_a_problem(site, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied", path)

    config = site({"page.html": ""})
    monkeypatch.setattr("os.listdir", refuse)  # file modes would not stop root
    (problem,) = problems_of(config)
    assert "cannot be read: Permission denied" in problem.message
