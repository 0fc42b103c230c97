import gc
import io
import logging
import types

import pytest
from support import call, client, problem
from support.projects import mark, patterns, project_fixture, says  # noqa: F401

from rakuda import App, ConfigurationError, Configurator, serve
from rakuda.errors import NotFound
from rakuda.events import Event


@pytest.mark.parametrize("verb", ["get", "post", "put", "patch", "delete", "head", "options"])
def test_shortcut_declares_its_method(verb):
    config = Configurator()
    getattr(config, verb)("/x", view=says("x"))

    assert patterns(config) == [f"{verb.upper()} /x"]


def test_several_methods_are_routes_that_share_a_name():
    config = Configurator()
    config.add_route("/x", says("x"), method=["POST", "GET"], name="x")

    got = [(route.pattern, route.name) for route in config.commit().routes]

    assert got == [("GET /x", "x"), ("POST /x", "x")]


def test_commit_gives_one_tree_and_each_app_shares_it():
    config = Configurator()
    tree, app = config.commit(), config.make_wsgi_app()

    assert isinstance(app, App)
    assert config.commit() is tree is app.tree
    with pytest.raises(AttributeError):
        app.tree = None


@pytest.mark.parametrize(
    "declare",
    [
        lambda c: c.add_route("/x", print),
        lambda c: c.get("/x", print),
        lambda c: c.get("/x"),
        lambda c: c.use(),
        lambda c: c.group(),
        lambda c: c.include(print),
        lambda c: c.scan(),
        lambda c: c.mount("/x", print),
        lambda c: c.add_static("/x", "x"),
        lambda c: c.add_templates("x"),
        lambda c: c.add_openapi(title="T", version="1"),
        lambda c: c.add_service(App),
        lambda c: c.add_instance(c),
        lambda c: c.add_subscriber(Event, print),
        lambda c: c.add_error_handler(NotFound, print),
        lambda c: c.set_authenticator(print),
    ],
)
def test_declaring_after_the_commit_raises_on_root_and_group(declare):
    config = Configurator()
    group = config.group("/g")
    config.commit()

    for each in (config, group):
        with pytest.raises(ConfigurationError, match="frozen") as caught:
            declare(each)
        assert caught.value.problems[0].locations[0].line == declare.__code__.co_firstlineno


def test_failed_commit_freezes_nothing():
    config = Configurator()
    config.get("/x", says("x"), group="later")
    problem(config)
    config.group("/later", name="later")

    assert patterns(config) == ["GET /later/x"]


@pytest.mark.parametrize("is_enabled", [True, False])
def test_commit_leaves_the_cycle_collector_as_it_was(is_enabled):
    (gc.enable if is_enabled else gc.disable)()
    try:
        Configurator().make_wsgi_app()
        assert gc.isenabled() is is_enabled
    finally:
        gc.enable()


def test_print_routes_shows_problems_and_does_not_freeze():
    config, before, after = Configurator(), io.StringIO(), io.StringIO()
    config.get("/a", says("a"))
    config.get("/b", says("b"), group="g")
    config.print_routes(before)
    config.group("/g", name="g")
    config.commit()
    config.print_routes(after)

    assert "GET /a" in before.getvalue()
    assert 'No group is named "g"' in before.getvalue()
    assert "GET /g/b" in after.getvalue()


def test_two_apps_share_nothing():
    first, second = Configurator(), Configurator()
    first.get("/x", says("first"))
    first.use(mark("first"))
    second.get("/x", says("second"))

    got = [client(each).get("/x") for each in (first, second)]

    want = [("first", "first"), ("second", None)]
    assert [(each.text, each.headers.get("X-Through")) for each in got] == want


def test_root_options_reach_the_tree():
    logger = logging.getLogger("shop")

    tree = Configurator(logger, False, max_streams=3).commit()

    assert (tree.logger, tree.strict_errors, tree.max_streams) == (logger, False, 3)


def test_configurator_is_no_wsgi_app_and_serve_says_so():
    assert not callable(Configurator())
    with pytest.raises((TypeError, ConfigurationError), match="make_wsgi_app"):
        serve(Configurator(), port=0)


def users(config):
    config.get("/users", says("users"))


def test_include_takes_a_function_a_module_or_a_dotted_name(project):
    project.write({"blog.py": "def includeme(config): config.get('/blog', lambda: 'blog')"})
    module = types.ModuleType("made")
    module.includeme = users
    config = Configurator()
    config.include(users)
    config.include(module, "/v1")
    config.include("blog", prefix="/v2")

    assert patterns(config) == ["GET /users", "GET /v1/users", "GET /v2/blog"]


def test_same_include_counts_once_in_one_place():
    config = Configurator()
    for prefix in ("", "/", "/v1", "/v1/", "/v1"):
        config.include(users, prefix)

    assert patterns(config) == ["GET /users", "GET /v1/users"]


def test_include_runs_at_once_and_may_include_itself():
    got = []

    def again(config):
        got.append(config)
        config.include(again)

    config = Configurator()
    config.include(again)

    assert got == [config]


def test_exception_in_an_include_is_a_problem_with_its_traceback():
    def broken(config):
        return {}["key"]

    config = Configurator()
    config.include(broken)

    got = problem(config)

    assert got.locations[0].source == 'return {}["key"]'
    assert "Traceback" in str(got)
    assert "KeyError: 'key'" in str(got)
    assert "configurator.py" not in str(got).replace("test_configurator.py", "")


def test_commit_inside_an_include_is_a_problem_and_loses_nothing():
    def eager(config):
        config.commit()
        config.get("/x", says("x"))

    config = Configurator()
    config.include(eager)

    got = problem(config)

    assert "eager starts the commit" in got.message
    assert got.locations[0].source == "config.commit()"


def test_app_can_refuse_to_start_with_its_own_problem():
    def needs_a_key(config):
        raise ConfigurationError("KEY is not set.", fix="export it.")

    config = Configurator()
    config.include(needs_a_key)

    got = problem(config)

    assert (got.message, got.fix) == ("KEY is not set.", "export it.")
    assert got.locations[0].source.startswith("raise ConfigurationError")


def test_refusal_needs_no_fix():
    got = str(ConfigurationError("No."))

    assert got.startswith("1 problem\n\n1. No.\n")
    assert "Fix" not in got


def test_same_route_twice_names_both_places():
    config = Configurator()
    config.get("/users/{id}", says("a"))
    config.get("/users/{name}", says("b"))

    got = problem(config)

    assert "match the same requests" in got.message
    assert "override=True" in got.fix
    assert [each.source[-10:] for each in got.locations] == ['says("a"))', 'says("b"))']


@pytest.mark.parametrize("order", [1, -1])
def test_override_replaces_in_either_order(order):
    config = Configurator()
    for text, override in [("old", False), ("new", True)][::order]:
        config.get("/x", says(text), override=override)

    assert call(config, "GET", "/x").text == "new"


def test_override_replaces_only_its_own_method():
    config = Configurator()
    config.add_route("/x", says("old"), method=["GET", "POST"])
    config.post("/x", says("new"), override=True)

    assert [call(config, method, "/x").text for method in ("GET", "POST")] == ["old", "new"]


def test_replaced_view_needs_no_services():
    def old(logger: logging.Logger): ...

    config = Configurator()
    config.get("/x", old)
    config.get("/x", says("new"), override=True)

    assert call(config, "GET", "/x").text == "new"


def test_two_overrides_conflict():
    config = Configurator()
    config.get("/x", says("a"))
    config.get("/x", says("b"), override=True)
    config.get("/x", says("c"), override=True)

    assert "More than one has override=True" in problem(config).message


def test_explicit_name_conflicts_on_one_group_only():
    config = Configurator()
    config.get("/a", says("a"), name="page")
    config.group("/g").get("/a", says("a"), name="page")
    config.get("/b", says("b"), name="page")

    assert problem(config).message == 'The route name "page" is given twice on the root.'


def test_override_replaces_the_route_with_its_name():
    config = Configurator()
    config.get("/old", says("old"), name="page")
    config.get("/new", says("new"), name="page", override=True)

    assert patterns(config) == ["GET /new"]
