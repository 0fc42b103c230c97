"""`rakuda check`."""

import json
import sys
import textwrap

import pytest
from support.projects import project_fixture  # noqa: F401

from rakuda.cli import main

HEAD = """\
import contextlib
import functools
from rakuda import Configurator, errors, responses, route
from rakuda.errors import Conflict, Gone, HTTPError, NotFound

class OutOfStock(Conflict):
    @classmethod
    def of(cls, sku):
        return cls(sku)

GONE = Gone()
def audit(request, call_next): return call_next(request)
def nothing(): pass
config = Configurator()
"""


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Checks HEAD and the given source as checked.py. Gives the exit code and the output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(source, *arguments):
        (tmp_path / "checked.py").write_text(HEAD + textwrap.dedent(source))
        code = main(["check", "checked:config", *arguments])
        return code, capsys.readouterr().out

    yield run
    sys.modules.pop("checked", None)


def line_of(text):
    with open("checked.py") as file:
        return next(number for number, line in enumerate(file, 1) if text in line)


def findings(check, source):
    return json.loads(check(source, "--json")[1])["findings"]


UNDECLARED = """
def view():
    raise NotFound()

config.get("/it", view)
"""


def test_sound_app_passes_even_strictly(check):
    assert check('config.get("/it", nothing)', "--strict") == (0, "0 errors, 0 warnings\n")


def test_warning_gives_file_line_message_and_fix(check):
    code, output = check(UNDECLARED)
    want = [
        f"checked.py:{line_of('raise NotFound')}: warning: view raises NotFound, which GET /it "
        "does not declare, so the answer would be a 500. "
        "Fix: add errors=[NotFound] to the route or to a group above it.",
        f'checked.py:{line_of("config.get")}: note: see also config.get("/it", view)',
        "0 errors, 1 warning",
    ]
    assert (code, output.splitlines()) == (0, want)


def test_strict_fails_on_a_warning(check):
    assert check(UNDECLARED, "--strict")[0] == 1


def test_commits_problems_are_errors_with_every_place(check):
    code, output = check("""
        config.get("/it", nothing, name="one")
        config.get("/it", nothing, name="two")
        config.get("other", nothing)
    """)
    got = sorted(line.split(": ")[:2] for line in output.splitlines()[:-1])
    places = [f"checked.py:{line_of(text)}" for text in ('"one"', '"two"', '"other"')]
    assert got == [[places[0], "error"], [places[1], "note"], [places[2], "error"]]
    assert (code, output.splitlines()[-1]) == (1, "2 errors, 0 warnings")


def test_failed_import_is_an_error_with_its_traceback(check):
    code, output = check("1 / 0")
    assert code == 1
    assert output.startswith(f"checked.py:{line_of('1 / 0')}: error: Importing checked failed.")
    assert "\n    ZeroDivisionError: division by zero\n" in output


def test_json_holds_everything_and_nothing_that_the_app_prints(check):
    code, output = check('print("Loading.")' + UNDECLARED, "--json", "--strict")
    finding = {
        "severity": "warning",
        "code": "undeclared-error",
        "file": "checked.py",
        "line": line_of("raise NotFound"),
        "message": "view raises NotFound, which GET /it does not declare, "
        "so the answer would be a 500.",
        "fix": "add errors=[NotFound] to the route or to a group above it.",
        "related": [{"file": "checked.py", "line": line_of("config.get")}],
        "traceback": None,
    }
    assert (code, json.loads(output)) == (1, {"version": 1, "ok": False, "findings": [finding]})


def test_services_are_not_started(check):
    source = """
        class Database: ...
        def connect() -> Database: raise RuntimeError
        config.add_service(Database, connect, lifetime="app")
    """
    assert check(source)[0] == 0


RAISING = [
    ("raise NotFound", ["NotFound"]),
    ("raise errors.Locked() from None", ["Locked"]),
    ("raise GONE", ["Gone"]),
    ("raise OutOfStock.of('A1')", ["OutOfStock"]),
    ("error = Gone()\nraise error", ["Gone"]),
    ("if error := Gone():\n    raise error", ["Gone"]),
    ("raise flag or Gone()", ["Gone"]),
    ("raise Gone().with_traceback(None)", ["Gone"]),
    ("raise Gone() if flag else NotFound()", ["Gone", "NotFound"]),
    ("from rakuda.errors import Locked as Busy\nraise Busy", ["Locked"]),
    ("import rakuda.errors\nraise rakuda.errors.Locked", ["Locked"]),
    ("for _ in 'a':\n    with open('a'):\n        raise Gone", ["Gone"]),
    ("def fail():\n    fail()\n    raise Gone\nfail()", ["Gone"]),
    ("try:\n    raise Gone\nexcept NotFound:\n    pass", ["Gone"]),
    ("try:\n    raise Gone\nexcept Exception:\n    raise", ["Gone"]),
    ("try:\n    raise Gone\nexcept Gone as error:\n    raise error", ["Gone"]),
    ("try:\n    raise Gone\nexcept Gone:\n    raise NotFound", ["NotFound"]),
    ("try:\n    pass\nexcept Gone:\n    pass\nelse:\n    raise Gone", ["Gone"]),
    ("try:\n    raise Gone\nexcept (KeyError, HTTPError):\n    pass", []),
    ("try:\n    raise Gone\nexcept:\n    pass", []),
    ("with contextlib.suppress(Gone):\n    raise Gone", []),
    ("def fail():\n    raise Gone\ntry:\n    fail()\nexcept Gone:\n    pass", []),
    ("def events():\n    yield 1\n    raise Gone\nreturn responses.sse(events())", []),
    ("Gone = KeyError\nraise Gone", []),
    ("raise ValueError", []),
    ("raise flag.error", []),
]


@pytest.mark.parametrize(("body", "want"), RAISING)
def test_which_raises_escape_the_view(check, body, want):
    source = f"def view(flag: bool):\n{textwrap.indent(body, '    ')}\nconfig.get('/it', view)"
    got = [finding["message"].split()[2].rstrip(",") for finding in findings(check, source)]
    assert got == want


@pytest.mark.parametrize(
    "declaration",
    [
        'config.get("/it", view, errors=[OutOfStock])',
        'config.get("/it", view, errors=[Conflict])',
        'config.group("/a", errors=[Conflict]).group("/b").get("/", view)',
        'config = Configurator(strict_errors=False); config.get("/it", view)',
    ],
)
def test_error_that_would_be_sent_is_no_warning(check, declaration):
    assert findings(check, f"def view(): raise OutOfStock\n{declaration}") == []


def test_source_is_found_behind_wrappers_methods_and_closures(check):
    source = """
        def wrapped(function):
            return functools.wraps(function)(lambda: function())

        @route("/wrapped")
        @wrapped
        def one():
            raise Gone  # one

        class Views:
            @route("/method")
            def two(self):
                raise Gone  # two

        def make(error):
            def three(flag: bool):
                raise error  # three
            return three

        config.get("/closure", functools.partial(make(Gone), flag=True), name="three")
        config.get("/lambda", lambda: None)
        config.scan()
    """
    got = [finding["line"] for finding in findings(check, source)]
    assert got == [line_of(f"# {name}") for name in ("one", "two", "three")]


def test_view_of_several_routes_gives_one_warning_for_those_that_lack_the_error(check):
    source = UNDECLARED + 'config.put("/it", view)\nconfig.post("/it", view, errors=[NotFound])'
    (finding,) = findings(check, source)
    assert "which GET /it and PUT /it do not declare" in finding["message"]


ADMIN = """
admin = config.group("/admin", name="admin", middleware=[audit])
admin.get("/users", nothing)
"""


def test_route_that_spells_out_a_prefix_misses_its_middleware(check):
    (finding,) = findings(check, ADMIN + 'config.get("/admin/stats", nothing)')
    assert (finding["code"], finding["line"]) == ("missed-middleware", line_of("/admin/stats"))
    assert finding["message"].endswith("so it misses the middleware audit.")
    assert finding["fix"].startswith('pass group="admin"')
    assert finding["related"] == [{"file": "checked.py", "line": line_of("config.group")}]


@pytest.mark.parametrize(
    "declaration",
    [
        'config.get("/administrators", nothing)',
        'config.get("/admin/stats", nothing, middleware=[audit])',
        'config.group("/admin").get("/stats", nothing)',
    ],
)
def test_route_that_misses_nothing_or_means_to_is_no_warning(check, declaration):
    assert findings(check, ADMIN + declaration) == []


def test_scan_that_finds_nothing(check):
    (finding,) = findings(check, 'config.scan("checked")')
    got = finding["code"], finding["line"], finding["message"]
    assert got == ("empty-scan", line_of("config.scan"), "The scan of checked found nothing.")


@pytest.mark.parametrize(
    ("ignore", "want"),
    [
        ([".debug", ".views.secret", ".loose"], []),
        ([".debgu", ".loose"], [("shop.debgu", 'did you mean "shop.debug"?')]),
        ([".views.secert", ".loose"], [("shop.views.secert", 'did you mean "shop.views.secret"?')]),
        (["shop.x.y", ".loose"], [("shop.x.y", "correct the name, or remove it.")]),
    ],
)
def test_ignore_that_keeps_nothing_out(check, project, ignore, want):
    view = "from rakuda import route\n@route('/{0}')\ndef {0}(): ...\n".format
    files = {"__init__": "", "debug": view("a"), "views": view("b") + view("secret")}
    project.write({f"shop/{name}.py": source for name, source in files.items()})
    project.write({"shop/loose/views.py": view("c")})

    found = findings(check, f'config.scan("shop", ignore={ignore})')

    got = [(each["code"], each["message"].split('"')[1], each["fix"]) for each in found]
    assert got == [("unused-ignore", *each) for each in want]


def test_document_that_cannot_be_made_is_an_error(check):
    source = 'config.add_openapi(title="A", version="1", amend=lambda document: document["x"])'
    code, output = check(source, "--json")
    (finding,) = json.loads(output)["findings"]
    assert (code, finding["code"], finding["line"]) == (1, "openapi-failed", line_of("add_openapi"))
    assert finding["traceback"].endswith("KeyError: 'x'")
