"""Scans of real packages and scripts. Nothing that is decorated may get lost without a word."""

import importlib
import sys
import zipfile

import pytest
from support import call, client, problem, problems
from support.projects import mark, patterns, project_fixture  # noqa: F401

from rakuda import Configurator, route


def views(*paths):
    """A module with a view for each path."""
    each = "@route({0!r})\ndef view_{1}(): return {0!r}\n"
    return "from rakuda import route\n" + "".join(each.format(p, n) for n, p in enumerate(paths))


def scanning(target="shop", **options):
    config = Configurator()
    config.scan(target, **options)
    return config


@pytest.fixture
def shop(project):
    """Writes the package `shop`, with one module from source or several from a dict."""

    def write(files):
        if isinstance(files, str):
            header = "import dataclasses, functools; from rakuda import *\n"
            project.write({"shop/views.py": files})
            path = project.root / "shop/views.py"
            files = {"views.py": header + path.read_text()}
        project.write({"shop/__init__.py": "", **{f"shop/{k}": v for k, v in files.items()}})

    return write


def test_decorator_returns_its_function_and_has_no_effect_without_a_scan(shop):
    shop({"views.py": views("/a")})

    def plain(): ...

    assert route("/x")(plain) is plain
    assert importlib.import_module("shop.views").view_0() == "/a"
    assert patterns(Configurator()) == []


def test_scan_takes_a_name_or_a_module_and_goes_to_any_depth(shop):
    shop({"__init__.py": views("/a"), "b/__init__.py": "", "b/_c.py": views("/c")})

    for target in ("shop", importlib.import_module("shop")):
        assert patterns(scanning(target)) == ["GET /a", "GET /c"]
    assert patterns(scanning("shop.b._c")) == ["GET /c"]


def test_every_decorator_is_found_and_counts_once_in_two_groups(shop):
    shop("""
        from rakuda.events import RequestCompleted
        seen = []

        @service
        class Clock: ...

        @use
        def stamp(request, call_next):
            seen.append("use")
            return call_next(request)

        @error_handler(KeyError)
        def sorry(request, exc): return Response("sorry")

        @subscriber(RequestCompleted)
        def done(event): seen.append("done")

        @route("/x")
        def view(clock: Clock): raise KeyError
    """)
    config = Configurator()
    for prefix in ("/v1", "/v2"):
        config.group(prefix).scan("shop")

    assert [client(config).get(path).text for path in ("/v1/x", "/v2/x")] == ["sorry", "sorry"]
    assert sys.modules["shop.views"].seen == ["use", "done"] * 2


WRAP = """
        def wrap(function):
            @functools.wraps(function)
            def wrapper(*args, **kwargs): return "wrapped " + function(*args, **kwargs)
            return wrapper
"""


@pytest.mark.parametrize(
    ("source", "want"),
    [
        ("@route('/x')\ndef v(): return 'v'\nalias = v", "v"),
        ("@route('/x')\ndef v(): return 'v'\nalias = v\ndel v", "v"),
        ("@route('/x')\n@wrap\ndef v(): return 'v'", "wrapped v"),
        ("@route('/x')\n@functools.cache\ndef v(): return 'v'", "v"),
        ("@route('/y')\n@route('/x')\ndef v(): return 'v'", "v"),
        ("def make():\n @route('/x')\n def v(): return 'v'\n return v\nv = make()", "v"),
        ("def v(): return 'v'\nroute('/x')(wrap(v))", "wrapped v"),
        ("class A:\n @route('/x')\n def v(self): return 'v'\nB = A\nclass C(A): ...", "v"),
        ("class A:\n class B:\n  @route('/x')\n  def v(self): return 'v'", "v"),
        ("class A:\n @route('/x')\n @staticmethod\n def v(): return 'v'", "v"),
        ("class A:\n @classmethod\n @route('/x')\n def v(cls): return cls.__name__", "A"),
        ("@dataclasses.dataclass(slots=True)\nclass A:\n @route('/x')\n def v(s): return 'v'", "v"),
        ("class A:\n def v(self): return 'v'\nv = route('/x')(A().v)", "v"),
    ],
)
def test_view_is_found_once(shop, source, want):
    shop(WRAP.replace("\n        ", "\n") + source)

    assert call(scanning(), "GET", "/x").text == want


@pytest.mark.parametrize(
    ("source", "message", "line"),
    [
        ("@wrap\n@route('/x')\ndef v(): ...", "replaced", "@route('/x')"),
        ("@functools.cache\n@route('/x')\ndef v(): ...", "replaced", "@route('/x')"),
        ("@functools.partial\n@route('/x')\ndef v(): ...", "replaced", "@route('/x')"),
        ("@(lambda f: lambda: f())\n@route('/x')\ndef v(): ...", "replaced", "@route('/x')"),
        ("@route('/y')\n@wrap\n@route('/x')\ndef v(): ...", "replaced", "@route('/x')"),
        ("@dataclasses.dataclass(slots=True)\n@service\nclass A: ...", "replaced", "@service"),
        ("@route('/x')\ndef v(): ...\n@route('/y')\ndef v(): ...", "twice", "@route('/x')"),
        ("class A:\n @route('/x')\n def v(s): ...\n def v(s): ...", "twice", "@route('/x')"),
        ("def f():\n @route('/x')\n def v(): ...\nf()", "inside a function", "@route('/x')"),
        ("@route('/x')\ndef v(): ...\ndel v", "cannot reach", "@route('/x')"),
        ("route('/x')\ndef v(): ...", "never applies", "route('/x')"),
        ("@route\ndef v(): ...", "no pattern", "@route"),
        ("@route\nclass A: ...", "no pattern", "@route"),
        ("@route('/x')\nclass A: ...", "is a class", "@route('/x')"),
        ("@error_handler\ndef v(request, exc): ...", "exception class", "@error_handler"),
        ("@use(group=5)\ndef m(request, call_next): ...", "group=5", "@use(group=5)"),
        ("class A:\n @use\n def m(s, request, call_next): ...", "is a method", "@use"),
        ("class A:\n def __call__(s, r, c): ...\nuse(A())", "A is decorated", "use(A())"),
    ],
)
def test_decoration_that_would_be_lost_is_one_problem(shop, source, message, line):
    shop(WRAP.replace("\n        ", "\n") + source)

    got = problem(scanning())

    assert message in got.message
    assert (got.locations[0].short_file, got.locations[0].source) == ("shop/views.py", line)


def test_reexported_view_belongs_to_the_module_that_defines_it(shop):
    shop({"a.py": views("/a"), "b.py": "from shop.a import *\nfrom shop.a import view_0 as v"})

    assert patterns(scanning()) == ["GET /a"]
    assert patterns(scanning("shop.b")) == []


def test_users_own_decorator_works_and_is_placed_where_it_is_used(project, shop):
    project.write({"helpers.py": "import rakuda\ndef api(p): return lambda f: rakuda.route(p)(f)"})
    shop("from helpers import api\n@api('/x')\ndef view(): return 'x'")

    [got] = scanning().commit().routes

    assert (got.pattern, str(got.location)) == ("GET /x", "shop/views.py:3")


def test_scan_wakes_no_lazy_object(shop):
    shop("""
        woken = []
        class Lazy:
            def __getattribute__(self, name): woken.append(name); raise RuntimeError
        proxy = Lazy()
        def __dir__(): return ["lazy"]
        def __getattr__(name):
            if name == "lazy": woken.append(name)
            raise AttributeError(name)
        class A:
            @route("/x")
            def view(self): ...
    """)

    assert patterns(scanning()) == ["GET /x"]
    assert sys.modules["shop.views"].woken == []


def test_reloaded_module_counts_as_it_is_now(shop):
    shop({"views.py": views("/old")})
    module = importlib.import_module("shop.views")
    shop({"views.py": views("/newer")})
    importlib.reload(module)

    assert patterns(scanning()) == ["GET /newer"]


def test_package_in_a_zip_file_is_scanned(project, monkeypatch):
    with zipfile.ZipFile("zipped.zip", "w") as archive:
        archive.writestr("zipped/__init__.py", "")
        archive.writestr("zipped/views.py", views("/z"))
    monkeypatch.syspath_prepend(project.root / "zipped.zip")

    assert patterns(scanning("zipped")) == ["GET /z"]


def test_tests_and_main_are_skipped_unless_named(shop):
    boom = "raise SystemExit"
    shop({"__main__.py": boom, "conftest.py": boom, "tests/__init__.py": boom})
    shop({"test_a.py": views("/test"), "lab/__init__.py": "", "lab/tests.py": views("/lab")})

    assert patterns(scanning()) == ["GET /lab"]
    assert patterns(scanning("shop.test_a")) == ["GET /test"]


@pytest.mark.parametrize("ignore", [".old", [".old"], ("shop.old",)])
def test_ignore_compares_whole_segments_and_imports_nothing(shop, ignore):
    shop({"old/__init__.py": "1 / 0", "older.py": views("/older")})

    assert patterns(scanning(ignore=ignore)) == ["GET /older"]


def test_ignore_may_name_one_function(shop):
    shop({"views.py": views("/a", "/b")})

    assert patterns(scanning(ignore=[".views.view_0"])) == ["GET /b"]


def test_folder_without_init_is_read_and_never_run(shop):
    shop({"a/b/views.py": "1 / 0\nimport rakuda as r\n@r.route('/x')\ndef v(): ..."})
    shop({"a/more.py": views("/y"), "data/tool.py": "from rakuda import Request\n1 / 0"})

    got = problem(scanning())

    assert "add an empty shop/a/__init__.py and shop/a/b/__init__.py" in got.fix
    assert [str(each) for each in got.locations] == ["shop/a/b/views.py:3", "shop/a/more.py:1"]
    assert patterns(scanning(ignore=".a")) == []


@pytest.mark.parametrize(
    ("line", "decorator"),
    [
        ("from shop.web import route", "route"),
        ("from ..web import page as view", "view"),
        ("from shop.web import *", "page"),
        ("from .. import web", "web.page"),
        ("import shop.web", "shop.web.route"),
    ],
)
def test_folder_without_init_is_reported_for_decorators_that_come_by_another_module(
    shop, line, decorator
):
    shop({"web.py": "from rakuda import route\ndef page(p): return route(p)\ndef plain(f): ..."})
    shop({"a/views.py": f"{line}\n@{decorator}('/x')\ndef v(): ..."})
    shop({"b/tool.py": "from shop.web import plain\nfrom ..... import x\n@plain\ndef f(): ..."})

    assert [str(each) for each in problem(scanning()).locations] == ["shop/a/views.py:2"]


def test_module_that_a_package_of_its_name_hides_is_a_problem(shop):
    shop({"users.py": views("/x"), "users/__init__.py": "", "a.py": "", "a/__init__.py": ""})

    got = problem(scanning())

    assert "a package of its name hides it" in got.message
    assert [str(each) for each in got.locations] == ["shop/users.py:1"]


@pytest.mark.parametrize("parameters", ["", "id", "request", "page: int = 1", "*, request"])
def test_method_without_self_is_a_problem(shop, parameters):
    shop(f"class Views:\n    @route('/{{id}}')\n    def show({parameters}): ...")

    assert "takes no self" in problem(scanning()).message


@pytest.mark.parametrize("arguments", ["'/{id}'", "'/', group='other'"])
def test_mistake_in_a_module_that_two_groups_scan_is_one_problem(shop, arguments):
    shop(f"@route({arguments})\ndef view(): ...")
    config = Configurator()
    config.group("/other", name="other")
    config.group("/v1").scan("shop")
    config.group("/v2").scan("shop")

    assert len(problems(config)) == 1


def test_folder_without_init_can_be_scanned_by_name(shop):
    shop({"plugins/views.py": views("/x")})
    config = scanning()
    config.scan("shop.plugins")

    assert patterns(config) == ["GET /x"]


@pytest.mark.parametrize(
    ("source", "want"),
    [
        ("int('x')", "ValueError"),
        ("import not_installed", "ModuleNotFoundError"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(2)", "SystemExit"),
    ],
)
def test_failed_import_is_one_problem_with_its_traceback(shop, source, want):
    shop({"base.py": f"pass\n{source}", "a.py": "import shop.base", "c.py": "import shop.base"})

    got = problem(scanning())

    assert [str(each) for each in got.locations] == ["shop/base.py:2"]
    assert want in str(got)
    assert "importlib" not in str(got)


def test_failed_import_hides_no_other_problem(shop):
    shop({"a.py": "1 / 0", "b.py": views("no-slash")})

    assert [each.locations[0].short_file for each in problems(scanning())] == [
        "shop/a.py",
        "shop/b.py",
    ]


def test_commit_inside_a_scan_is_a_problem(shop):
    shop({"wsgi.py": "from rakuda import *\nc = Configurator()\nc.scan()\nc.make_wsgi_app()"})

    got = problem(scanning())

    assert "starts a commit" in got.message
    assert str(got.locations[0]) == "shop/wsgi.py:4"


@pytest.mark.parametrize("order", [1, -1])
def test_module_belongs_to_the_most_specific_scan_even_if_that_ignores_it(shop, order):
    shop({"views.py": views("/a"), "admin/__init__.py": views("/b"), "admin/off.py": views("/c")})
    config = Configurator()
    admin = config.group("/admin", middleware=[mark("admin")])
    for group, target, ignore in [(config, "shop", ()), (admin, "shop.admin", ".off")][::order]:
        group.scan(target, ignore)

    assert patterns(config) == ["GET /a", "GET /admin/b"]


def test_two_scans_of_one_group_count_once_and_of_two_with_one_prefix_conflict_once(shop):
    shop({"views.py": views("/a", "/b")})
    config, clashing = scanning(), scanning()
    config.scan("shop")
    clashing.group().scan("shop")

    assert patterns(config) == ["GET /a", "GET /b"]
    assert "groups with the same prefix" in problem(clashing).message


def test_decorated_view_cannot_step_out_of_the_group_that_scans_it(shop):
    shop("@route('/x', group='public')\ndef view(): ...")
    config = Configurator()
    config.group("/public", name="public")
    config.group("/admin").scan("shop")

    assert "does not lie within the group /admin" in problem(config).message


MAIN = """
print("run")
from rakuda import Configurator, route
config = Configurator()
config.scan()

@route("/main")
def main(): ...

if __name__ == "__main__":
    print(*[route.path for route in config.commit().routes])
"""


def test_script_is_scanned_without_its_neighbours(project):
    project.write({"app.py": MAIN, "other.py": "1 / 0"})

    got = project.python("app.py")

    assert got.stdout == "run\n/main\n", got.stderr


@pytest.mark.parametrize(("file", "name"), [("__main__", "shop"), ("app", "shop.app")])
def test_running_module_of_a_package_is_never_imported_again(project, shop, file, name):
    shop({f"{file}.py": MAIN, "views.py": f"from shop.{file} import config\n" + views("/a")})

    got = project.python("-m", name)

    assert got.stdout == "run\n/a /main\n", got.stderr


def test_script_is_not_run_again_where_another_module_calls_scan(project, shop):
    shop({"views.py": "from app import config\nconfig.get('/a', lambda: '')"})
    shop({"__init__.py": "def includeme(c): c.scan()"})
    project.write({"app.py": MAIN.replace("config.scan()", "config.include('shop')")})

    got = project.python("app.py")

    assert got.stdout == "run\n/a\n", got.stderr


def test_file_of_a_package_that_is_run_by_path_is_told_how(project, shop):
    shop({"app.py": MAIN})

    assert "run `python -m shop.app`" in project.python("shop/app.py").stderr


def test_code_with_no_entry_in_sys_modules_scans_itself():
    namespace = {"__name__": "nameless"}
    exec(MAIN, namespace)

    assert patterns(namespace["config"]) == ["GET /main"]


@pytest.mark.parametrize("decorator", ["route", "own"])
def test_commit_above_a_decorator_is_a_problem(project, decorator):
    project.write(
        {
            "early.py": f"""
                from rakuda import Configurator, route
                def own(path): return route(path)
                config = Configurator()
                config.scan()
                config.commit()

                @{decorator}("/late")
                def late(): ...
            """
        }
    )

    with pytest.raises(Exception, match="misses what is decorated further down") as caught:
        importlib.import_module("early")

    assert [each.line for each in caught.value.problems[0].locations] == [5, 7]
