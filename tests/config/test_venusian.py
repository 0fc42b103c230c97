"""The scan is venusian's: our callbacks, the user's own, lifted routes and foreign scanners."""

import importlib
import io
import sys
import textwrap

import pytest
import venusian
from support import call, problem, problems
from support.projects import patterns, project_fixture  # noqa: F401

from rakuda import Configurator
from rakuda.check.rules import findings_in

OWN = """
import venusian

def on_scan(callback, category="rakuda", depth=1):
    def decorate(target):
        venusian.attach(target, callback, category=category, depth=depth)
        return target
    return decorate

def get(path, category="rakuda"):
    return on_scan(lambda scanner, name, obj: scanner.config.get(path, obj), category)
"""
HEADER = "import copy, dataclasses, functools, venusian; from rakuda import *; from own import *\n"


@pytest.fixture
def write(project):
    """Writes modules by name. Their own text starts on line 2."""

    def write(**modules):
        files = {f"{n}.py": HEADER + textwrap.dedent(t).lstrip("\n") for n, t in modules.items()}
        project.write({"own.py": OWN, **files})

    return write


def scanning(*targets, **options):
    config = Configurator()
    for target in targets or ["views"]:
        config.scan(target, **options)
    return config


def warnings(config):
    return [(each.code, str(each.problem.locations[0])) for each in findings_in(config.commit())]


@pytest.mark.parametrize("broken", [(venusian, "attach"), (venusian.Scanner, "scan")])
@pytest.mark.parametrize(
    "source",
    [
        "@route('/x')\ndef v(): ...",
        "class A:\n @route('/x')\n def v(s): ...",
        "@service\nclass A: ...",
    ],
)
def test_nothing_is_delivered_without_venusian(write, monkeypatch, broken, source):
    write(views=source)
    monkeypatch.setattr(*broken, lambda *args, **kwargs: None)
    config, listing = scanning(), io.StringIO()
    config.print_routes(listing)

    assert "venusian did not deliver" in problem(config).message
    assert "GET /x" not in listing.getvalue()


@pytest.mark.parametrize(
    "source",
    [
        "class V:\n __slots__ = ()\n def __call__(s): return 'v'\nv = route('/x')(V())",
        "class V:\n def __call__(s): return 'v'\nv = route('/x')(V())\ncopy.deepcopy(v)",
        "class A:\n @route('/x')\n def v(s): return 'v'\nB = A\ndel A",
        "def f():\n class A:\n  @route('/x')\n  def v(s): return 'v'\n return A\nB = f()",
        "class A:\n def v(s): return 'v'\nroute('/x')(A.v)",
        "@service\nclass A:\n @route('/x')\n def v(s): return 'v'",
    ],
)
def test_unusual_view_is_served(write, source):
    write(views=source)

    assert call(scanning(), "GET", "/x").text == "v"


def test_decorating_another_modules_class_keeps_the_callbacks_of_its_methods(write):
    write(
        views="class A:\n @on_scan(lambda s, n, cls: s.config.get('/x', cls.v))\n def v(s): ...",
        other="from views import A\nservice(A)",
    )
    tree = scanning("other", "views").commit()

    assert [each.pattern for each in tree.routes] == ["GET /x"]
    assert sys.modules["views"].A in tree.services


def test_venusian_never_walks_the_lines_of_the_module_which_keeps_importing_linear(
    write, monkeypatch
):
    write(views="@route('/a')\ndef a(): ...\nclass B:\n @route('/b')\n def b(self): ...")
    attached, attach = [], venusian.attach
    monkeypatch.setattr(
        venusian, "attach", lambda *a, depth, **k: attached.append(attach(*a, depth=depth + 1, **k))
    )

    assert patterns(scanning()) == ["GET /a", "GET /b"]
    assert [each.codeinfo[1] for each in attached] == [1, 1]


def test_own_callback_declares_on_the_owning_group_at_the_decorated_line(write):
    write(
        views="""
        @get("/function")
        def view(): return "function"
        alias = view

        @on_scan(lambda scanner, name, cls: scanner.config.get(f"/{name}", cls.show))
        class Page:
            def show(self): return "page"

            @on_scan(lambda scanner, name, cls: scanner.config.get("/method", cls.other))
            def other(self): return "other"
        """
    )
    config = Configurator()
    config.group("/g").scan("views")

    got = {each.path: str(each.location) for each in config.commit().routes}
    want = {"/g/function": "views.py:2", "/g/Page": "views.py:6", "/g/method": "views.py:10"}
    assert got == want
    assert call(config, "GET", "/g/method").text == "other"
    assert warnings(config) == []


@pytest.mark.parametrize("error", ["ValueError", "UnicodeError", "KeyError", "SystemExit"])
def test_exception_from_a_callback_is_a_problem_and_hides_no_other(write, error):
    write(
        views=f"""
        def fail(*args): raise {error}("no")

        @route("no-slash")
        @on_scan(fail)
        def view(): ...
        """
    )

    got = problems(scanning())

    assert len(got) == 2
    [failed] = [each for each in got if each.cause]
    assert type(failed.cause).__name__ == error
    assert [str(each) for each in failed.locations] == ["views.py:4", "views.py:2"]


@pytest.mark.parametrize("method", ["commit", "print_routes"])
def test_commit_in_a_callback_is_a_problem(write, method):
    write(views=f"@on_scan(lambda scanner, *_: scanner.config.{method}())\ndef view(): ...")

    assert "starts a commit" in problem(scanning()).message


def test_callbacks_run_anew_and_leave_nothing_behind(write):
    write(
        extra="@get('/extra')\ndef extra(): ...",
        views="""
        runs = []
        def addon(config):
            config.group("/addon", name="addon").scan("extra")

        def callback(scanner, name, view):
            runs.append(name)
            scanner.config.include(addon)
            scanner.config.get(f"/{name}", view)

        @on_scan(callback)
        def a(): ...
        @on_scan(callback)
        def b(): ...
        """,
    )
    config = scanning()
    config.print_routes(io.StringIO())

    want = ["GET /a", "GET /addon/extra", "GET /b"]
    assert patterns(config) == want
    assert patterns(config.copy()) == want
    assert sys.modules["views"].runs == ["a", "b"] * 3


def test_callback_cannot_scan_a_module_that_another_group_has(write):
    write(views="@on_scan(lambda s, *_: s.config.group('/again').scan('views'))\ndef view(): ...")

    assert "has given to another group" in problem(scanning()).message


def test_callback_runs_for_each_group_and_its_service_counts_once(write):
    write(
        views="""
        @on_scan(lambda scanner, name, cls: scanner.config.add_service(cls))
        class Clock: ...

        @get("/x")
        def view(clock: Clock): ...
        """
    )
    config = Configurator()
    for group in (config.group("/v1"), config.group("/v2")):
        group.scan("views")
        group.scan("views")

    assert patterns(config) == ["GET /v1/x", "GET /v2/x"]


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({}, ["/ours", "/own"]),
        ({"categories": "tasks"}, ["/ours", "/own", "/task"]),
        ({"categories": [None, "rakuda", "tasks"]}, ["/none", "/ours", "/own", "/task"]),
        ({"categories": [None], "ignore": ".view"}, []),
    ],
)
def test_categories_run_besides_ours(write, options, want):
    own = "@get('/task', 'tasks')\n@get('/none', None)\n@get('/own')\n"
    write(views=own + "@route('/ours')\ndef view(): ...")

    got = [each.path for each in scanning(**options).commit().routes]
    assert got == want


@pytest.mark.parametrize("categories", [5, [5], [["a"]]])
def test_bad_categories_are_a_problem(write, categories):
    write(views="")

    assert "categories=" in problem(scanning(categories=categories)).message


@pytest.mark.parametrize(
    "source",
    [
        "@functools.cache\n@get('/x')\ndef v(): ...",
        "@on_scan(print, depth=0)\ndef v(): ...",
        "@dataclasses.dataclass(slots=True)\n@on_scan(print)\nclass A: ...",
    ],
)
def test_callback_that_venusian_misses_is_a_warning(write, source):
    write(views=source + "\n@route('/')\ndef home(): ...")

    assert [code for code, _ in warnings(scanning())] == ["lost-callback"]


@pytest.mark.parametrize("category", [None, "a", "z"])
@pytest.mark.parametrize("order", [1, -1])
def test_foreign_scanner_runs_its_own_callbacks_and_none_of_ours(write, category, order):
    lines = ["@route('/x')\n", f"@on_scan(lambda s, n, o: s.seen.append(n), {category!r})\n"]
    write(views="".join(lines[::order]) + "def view(): ...")
    scanner = venusian.Scanner(seen=[], config=Configurator())

    scanner.scan(importlib.import_module("views"))

    assert scanner.seen == ["view"]
    assert patterns(scanner.config) == []
    assert patterns(scanning()) == ["GET /x"]


BASE = """
class Base:
    @route("/who")
    def who(self): return type(self).__name__

    @route("/class")
    @classmethod
    def cls(cls): return cls.__name__

    @route("/text")
    def text(self): return "base"
"""
CHILD = "from base import Base\n@venusian.lift()\nclass Child(Base):\n    "
ONLY_LIFTED = "@venusian.onlyliftedfrom()"


def answers(config):
    return {each.path: call(config, "GET", each.path).text for each in config.commit().routes}


@pytest.mark.parametrize(
    ("body", "want"),
    [
        ("pass", {"/text": "base"}),
        ("def text(self): return 'child'", {"/text": "child"}),
        ("@route('/new')\n    def text(self): return 'child'", {"/new": "child"}),
        ("text = None", {}),
    ],
)
def test_lifted_routes_are_served_by_the_subclass(write, body, want):
    write(base=ONLY_LIFTED + BASE, views=CHILD + body)

    got = answers(scanning("base", "views"))
    assert got == {"/who": "Child", "/class": "Child", **want}


def test_base_and_subclass_are_both_served_under_two_prefixes(write):
    write(base="@service" + BASE, views=CHILD + "pass")
    config = scanning("base")
    config.group("/child").scan("views")

    got = answers(config)

    assert (got["/who"], got["/child/who"]) == ("Base", "Child")
    assert list(config.commit().services) == [sys.modules["base"].Base]
    assert warnings(config) == []


def test_lifted_route_that_conflicts_with_its_original_is_dropped_with_a_warning(write):
    write(base=BASE, views=CHILD + "@route('/own')\n    def own(self): return 'own'")
    config = scanning("views", "base")

    assert answers(config) == {"/who": "Base", "/class": "Base", "/text": "base", "/own": "own"}
    assert warnings(config) == [("dropped-lifted-route", "views.py:3")] * 3


def test_two_subclasses_that_lift_one_route_to_one_path_conflict(write):
    write(base=ONLY_LIFTED + BASE, views=CHILD + "pass\n@venusian.lift()\nclass Other(Base): ...")

    got = {tuple(map(str, each.locations)) for each in problems(scanning())}
    assert got == {("views.py:3", "views.py:6")}


def test_base_that_is_only_lifted_from_is_not_lost_inside_a_function(write):
    base = textwrap.indent(ONLY_LIFTED + BASE + "return Base", "    ")
    write(views=f"def make():\n{base}\n@venusian.lift()\nclass Child(make()): ...")

    assert answers(scanning())["/who"] == "Child"


def test_lifted_method_that_a_wrapper_replaces_is_a_problem(write):
    base = "\nclass Base:\n @functools.cache\n @route('/x')\n def v(self): ..."
    write(base=ONLY_LIFTED + base, views=CHILD + "pass")

    assert "replaced" in problem(scanning()).message


def test_ignore_may_name_a_subclass_that_lifts(write):
    write(base=ONLY_LIFTED + BASE, views=CHILD + "pass")

    assert patterns(scanning(ignore=".Child")) == []


def test_callback_may_scan_its_own_module_for_a_further_category(write):
    again = "@on_scan(lambda s, *_: s.config.scan('views', categories='late'))\n"
    write(views=again + "@get('/late', 'late')\n@route('/x')\ndef view(): ...")

    assert patterns(scanning()) == ["GET /late", "GET /x"]


@pytest.mark.parametrize(
    "base", ["typing.NamedTuple", "typing.Protocol", "msgspec.Struct", "pydantic.BaseModel"]
)
def test_class_with_a_metaclass_may_hold_a_view(write, base):
    view = "@route('/x')\n @staticmethod\n def v(): return 'v'"
    write(views=f"import {base.partition('.')[0]}\nclass A({base}):\n {view}")

    assert call(scanning(), "GET", "/x").text == "v"


OWN_BASE = """
def routed(scanner, name, cls):
    scanner.config.get("/class", cls.who, name="class")

@on_scan(routed)
class Base:
    @on_scan(lambda scanner, name, cls: scanner.config.get("/who", cls.who))
    def who(self): return type(self).__name__

    @on_scan(lambda scanner, name, cls: scanner.config.get("/text", Base.text))
    def text(self): return "base"
"""


@pytest.mark.parametrize(
    ("body", "text"),
    [("pass", {"/child/text": "base"}), ("def text(self): return 'own'", {"/child/text": "own"})],
)
def test_route_of_a_lifted_callback_is_served_by_the_subclass(write, body, text):
    write(base=OWN_BASE, views=CHILD + body)
    config = scanning("base")
    config.group("/child").scan("views")

    want = {"/class": "Base", "/who": "Base", "/text": "base"}
    assert answers(config) == {**want, "/child/class": "Child", "/child/who": "Child", **text}


def test_route_of_a_lifted_callback_that_conflicts_with_its_original_is_dropped(write):
    write(base=OWN_BASE, views=CHILD + "pass")
    config = scanning("base", "views")

    assert answers(config) == {"/class": "Base", "/who": "Base", "/text": "base"}
    assert {code for code, _ in warnings(config)} == {"dropped-lifted-route"}


def test_callback_that_declares_on_a_global_group_serves_whichever_copy_commits(write):
    write(
        site_config="""
        config = Configurator()
        config.set_authenticator(lambda: None)
        config.scan("views")
        admin = config.group("/admin", auth=True)
        """,
        views="""
        from site_config import admin

        def addon(config):
            config.scan("extra")

        @on_scan(lambda scanner, name, view: (admin.get("/a", view), admin.include(addon)))
        def a(): ...
        """,
        extra="@get('/b')\ndef b(): ...",
    )
    config = importlib.import_module("site_config").config

    for each in (config.copy(), config.copy().copy(), config, config.copy()):
        assert patterns(each) == ["GET /admin/a", "GET /admin/b"]
        assert call(each, "GET", "/admin/a").status == 401
