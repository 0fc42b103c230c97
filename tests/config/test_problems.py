"""One mistake gives one problem, with the right place and a fix, and nothing crashes a commit."""

import functools
import inspect
import logging
import sys
import types
from pathlib import Path
from unittest.mock import MagicMock

import pytest
from support import problem, problems

import rakuda
from rakuda import ConfigurationError, Configurator
from rakuda.errors import NotFound
from rakuda.events import RequestCompleted


def view():
    return "view"


def any_view(request):
    return "any"


def timing(request, call_next):
    return call_next(request)


def wsgi_app(environ, start_response):
    start_response("204 No Content", [])
    return []


def tween(handler, registry):
    return handler


def swapped(call_next, request):
    return call_next(request)


def yielding(request, call_next):
    yield


async def async_middleware(request, call_next):
    return await call_next(request)


async def async_view():
    return "view"


def takes_user_id(user_id: int):
    return user_id


class Timing:
    def __call__(self, request, call_next):
        return call_next(request)


class Database:
    pass


def test_error_lists_every_problem_with_file_line_and_fix(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent)
    config = Configurator()
    config.group("/admin", name="admin")
    line = sys._getframe().f_lineno
    config.get("/users/{id}/posts", any_view)
    config.get("/users/me/{tab}", any_view)
    config.get("/stats", view, group="admn")

    got = str(ConfigurationError(problems(config)))

    want = f"""\
2 problems

1. GET /users/{{id}}/posts and GET /users/me/{{tab}} both match GET /users/me/posts, and neither \
is more specific.
     File "test_problems.py", line {line + 1}
       config.get("/users/{{id}}/posts", any_view)
     File "test_problems.py", line {line + 2}
       config.get("/users/me/{{tab}}", any_view)
   Fix: narrow one (such as {{id:int}}), or pass allow_overlap=True to let the second win.

2. No group is named "admn".
     File "test_problems.py", line {line + 3}
       config.get("/stats", view, group="admn")
   Fix: did you mean "admin"?"""
    assert got == want


def test_error_is_no_value_error_which_venusian_would_swallow():
    assert not issubclass(ConfigurationError, ValueError)


@pytest.mark.parametrize(
    ("pattern", "message", "fix"),
    [
        ("users", "does not start with a slash", 'write "/users"'),
        ("http://a.test/users", "does not start with a slash", "scheme"),
        ("get /users", "not in capitals", 'write "GET"'),
        ("GTE /users", "no HTTP method", 'did you mean "GET"'),
        ("DELET /users", "no HTTP method", 'did you mean "DELETE"'),
        ("ANY /users", "no HTTP method", '"*"'),
        ("GET,POST /users", "no HTTP method", 'method=["GET", "POST"]'),
        ("GET POST /users", "several methods", 'method=["GET", "POST"]'),
        ("GET/users", "no space", 'write "GET /users"'),
        ("/users POST", "method last", 'write "POST /users"'),
        ("/users/<id>", "no parameter", "write {id}"),
        ("/users/<int:id>", "no parameter", "write {id:int}"),
        ("/files/<path:rest>", "no parameter", "write {rest...}"),
        ("/files/<name>.txt", "no parameter", "whole segment"),
        ("/users/:id", "no parameter", "write {id}"),
        ("/files/*rest", "no parameter", "write {rest...}"),
        ("/files/*", "no wildcard", "{rest...}"),
        ("/files/{*rest}", "cannot name", "write {rest...}"),
        ("/files/{rest:path}", "no segment type", "write {rest...}"),
        ("/files/{rest:.*}", "no segment type", "write {rest...}"),
        ("/users/{int:id}", "no segment type", "write {id:int}"),
        ("/users/{id:UUID}", "no segment type", 'did you mean "uuid"'),
        ("/users/{id:integer}", "no segment type", 'did you mean "int"'),
        (r"/users/{id:\d+}", "no segment type", "annotate"),
        ("/files/{name}.{kind}", "more than one parameter", "segment of its own"),
        ("/users/{id", "neither a literal nor a parameter", "whole segment"),
        ("/users/{user-id}", "cannot name", "Python name"),
        ("/users/{}", "cannot name", "Python name"),
        ("/{id}/{id}", 'two parameters named "id"', "rename"),
        ("/{rest...}/x", "not the last segment", "to the end"),
        ("/{$}/x", "not the last segment", "to the end"),
        ("/a//b", "No request can match", '"//"'),
        ("/a/../b", "no request can match", "remove"),
        ("/search?q={q}", "neither a literal nor a parameter", "whole segment"),
        ("/search?q=1", "query", "parameters of the view"),
        ("/a%20b", "percent-encoded", "characters themselves"),
        ("/a\ud800", "not printable", "remove"),
        ("/a" * 2000, "more than 100 segments", "shorten"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_bad_pattern_is_one_problem_with_its_fix(pattern, message, fix):
    config = Configurator()
    config.add_route(pattern, any_view)

    got = problem(config)

    assert message in got.message
    assert fix in got.fix
    assert [each.source for each in got.locations] == ["config.add_route(pattern, any_view)"]


# Each lambda is one line, which is where its problem must point.
MISTAKES = [
    (lambda c: c.add_route("home", "/"), "in the place of its view", 'add_route("/", view'),
    (lambda c: c.add_route(view, "/x"), "in the place of its view", 'add_route("/x", view'),
    (lambda c: c.add_route("/x", "views.home"), "not callable", "function itself"),
    (lambda c: c.add_route("/x", None), "not callable", "function itself"),
    (lambda c: c.add_route("/x", Database), "is a class", "methods"),
    (lambda c: c.add_route("/x", async_view), "async", "plain def"),
    (lambda c: c.add_route("/x/{id}", takes_user_id), "does not take", '"id"'),
    (lambda c: c.get("/x")(view), "is no decorator", '@route("GET /x")'),
    (lambda c: c.add_route("/x", name="x"), "has no view", 'add_route("/x", view)'),
    (lambda c: c.get("POST /x", view), "POST in its pattern", "one place"),
    (lambda c: c.get("/x", view, method="POST"), 'no option "method"', "add_route()"),
    (lambda c: c.add_route("/x", view, methods=["POST"]), '"methods"', 'mean "method"'),
    (lambda c: c.add_route("/x", view, request_method="PUT"), "no option", 'mean "method"'),
    (lambda c: c.add_route("/x", view, method="post"), "capitals", '"POST"'),
    (lambda c: c.add_route("/x", view, method=[]), "not valid", "at least one"),
    (lambda c: c.get("/x", view, status_code=201), "no option", 'mean "status"'),
    (lambda c: c.get("/x", view, status="201"), "not valid", "200 to 599"),
    (lambda c: c.get("/x", view, endpoint="x"), "no option", 'mean "name"'),
    (lambda c: c.get("/x", view, dependencies=[]), "no option", 'mean "services"'),
    (lambda c: c.get("/x", view, renderer="json"), "no option", "request.render()"),
    (lambda c: c.get("/x", view, zzz=1), "no option", "The options are allow_overlap"),
    (lambda c: c.get("/x", view, tags="users"), "not valid", "tags=['users']"),
    (lambda c: c.get("/x", view, errors=NotFound), "not valid", "errors=[NotFound]"),
    (lambda c: c.get("/x", view, errors=[404]), "no subclass of HTTPError", "rakuda.errors"),
    (lambda c: c.get("/x", view, middleware=timing), "not valid", "middleware=[timing]"),
    (lambda c: c.get("/x", view, group=c), "not valid", "name of a group"),
    (lambda c: c.get("/x", view, group=""), "not valid", "name of a group"),
    (lambda c: c.get("/x", view, override=True), "nothing to replace", "remove override"),
    (lambda c: c.group("admin"), "does not start with a slash", '"/admin"'),
    (lambda c: c.group("/a/{rest...}"), "rest of the path", "route"),
    (lambda c: c.group(url_prefix="/a"), "no option", "prefix to group()"),
    (lambda c: c.group("/a", status=201), "no option", "each route"),
    (lambda c: c.group("/a", auth=False), "routes only", "each route"),
    (lambda c: c.group("/a", override=True), "no name", "name="),
    (lambda c: c.group("/a", name=5), "cannot name", "string"),
    (lambda c: c.use(Timing), "is a class", "Timing(...)"),
    (lambda c: c.use([timing, Timing()]), "[timing, Timing] is a list", "by itself"),
    (lambda c: c.use(wsgi_app), "written for WSGI", "FromWSGI"),
    (lambda c: c.use(tween), "(handler, registry)", "(request, call_next)"),
    (lambda c: c.use(swapped), "(call_next, request)", "(request, call_next)"),
    (lambda c: c.use(yielding), "generator", "call_next(request)"),
    (lambda c: c.use(async_middleware), "async", "plain def"),
    (lambda c: c.use(any_view), "cannot be called", "(request, call_next)"),
    (lambda c: c.use(timing, before="cors"), "not in use", "middleware or its class"),
    (lambda c: c.use(timing, over=Timing), "no option", ""),
    (lambda c: c.mount("/x", Configurator()), "not a WSGI app", "make_wsgi_app()"),
    (lambda c: c.mount("/x", any_view), "cannot be called", "(environ, start_response)"),
    (lambda c: c.mount(wsgi_app, "/x"), "wsgi_app is no prefix", "path first"),
    (lambda c: c.include("nowhere.to_be_found"), 'no module "nowhere"', "check the name"),
    (lambda c: c.include("json.decodr"), "no module", 'mean "json.decoder"'),
    (lambda c: c.include("shop/views.py"), "is a path", '"shop.views"'),
    (lambda c: c.include(logging), "no includeme", "scan()"),
    (lambda c: c.include(Configurator()), "cannot be included", "function"),
    (lambda c: c.include(view), "cannot be called", "(config)"),
    (lambda c: c.scan("json.decodr"), "no module", 'mean "json.decoder"'),
    (lambda c: c.scan("json.decoder.JSONDecoder"), "no module", 'module "json.decoder"'),
    (lambda c: c.scan("views.py"), "is a path", '"views"'),
    (lambda c: c.scan(view), "view cannot be scanned", "module"),
    (lambda c: c.scan("json", ignore=["tool"]), "not within", '".tool"'),
    (lambda c: c.scan("json", ignore=[".test*"]), "no dotted name", "wildcards"),
    (lambda c: c.scan("json", ignore=[callable]), "not valid", "dotted names"),
    (lambda c: c.add_error_handler(404, tween), "got 404", "NotFound"),
    (lambda c: c.add_subscriber(any_view, RequestCompleted), "event class", "rakuda.events"),
]


@pytest.mark.parametrize(("declare", "message", "fix"), MISTAKES)
def test_newcomers_mistake_is_one_problem_at_its_line(declare, message, fix):
    config = Configurator()
    declare(config)

    got = problem(config)

    assert message in got.message
    assert fix in got.fix
    want = [(__file__, declare.__code__.co_firstlineno)]
    assert [(each.file, each.line) for each in got.locations] == want


def test_name_in_the_place_of_the_logger_is_a_problem():
    assert "logger='test_problems' is not valid" in problem(Configurator(__name__)).message


@pytest.mark.parametrize(
    ("name", "want"),
    [
        ("route", "@route from rakuda"),
        ("add_view", "add_route(pattern, view)"),
        ("add_middleware", "config.use()"),
        ("run", "rakuda.serve("),
        ("make_app", 'did you mean "make_wsgi_app"'),
    ],
)
def test_method_of_another_framework_names_ours(name, want):
    with pytest.raises(AttributeError) as caught:
        getattr(Configurator(), name)

    assert want in str(caught.value)


def fails(config):
    raise RuntimeError("no")


# Each holds one mistake, beside sound declarations that depend on the mistaken one.
def misspelt_method(c):
    c.add_route("/x", view)
    c.add_route("/x", view, methods=["POST"])


def misspelt_override(c):
    c.get("/x", view, name="x")
    c.get("/x", view, name="x", overide=True)


def misspelt_override_of_a_handler(c):
    c.add_error_handler(NotFound, timing)
    c.add_error_handler(NotFound, timing, overide=True)


def misspelt_override_of_a_group(c):
    c.group("/a", name="a")
    c.group("/b", name="a", overide=True)


def misspelt_allow_overlap(c):
    c.get("/a/{x}", any_view)
    c.group(allow_overlaps=True).get("/{x}/b", any_view)


def misspelt_name_option_of_a_group(c):
    c.group("/admin", nam="admin").use(timing)
    c.get("/x", view, group="admin")


def misspelt_group_on_many_routes(c):
    c.group("/admin", name="admin").use(timing)
    c.get("/x", view)
    c.get("/x", view, group="admn")
    c.get("/y", view, group="admn")


def bad_prefix_over_routes(c):
    c.get("/x", view)
    c.group("{tenant}").get("/x", lambda tenant: tenant)


def bad_pattern_alone_in_a_group(c):
    c.group("/a", middleware=[timing]).get("x", view)


def bad_middleware_in_many_places(c):
    c.get("/x", view, middleware=[Timing])
    c.get("/y", view, middleware=[Timing])


def route_with_several_methods_twice(c):
    c.add_route("/x", view, method=["GET", "POST"])
    c.add_route("/x", view, method=["GET", "POST"])


def two_mounts_on_one_prefix(c):
    c.mount("/x", wsgi_app)
    c.mount("/x", wsgi_app)


def one_route_across_many(c):
    c.get("/{language}/about", any_view)
    for number in range(30):
        c.get(f"/r{number}/{{id}}", any_view)


def missing_include_with_what_others_need(c):
    c.include("nowhere")
    c.get("/x", view, group="admin")
    c.get("/y", view, override=True)


def failed_include_in_a_group_with_middleware(c):
    c.group("/a", middleware=[timing]).include(fails)


@pytest.mark.parametrize(
    ("declare", "want"),
    [
        (misspelt_method, '"methods"'),
        (misspelt_override, '"overide"'),
        (misspelt_override_of_a_handler, '"overide"'),
        (misspelt_override_of_a_group, '"overide"'),
        (misspelt_allow_overlap, '"allow_overlaps"'),
        (misspelt_name_option_of_a_group, '"nam"'),
        (misspelt_group_on_many_routes, '"admn"'),
        (bad_prefix_over_routes, "slash"),
        (bad_pattern_alone_in_a_group, "slash"),
        (bad_middleware_in_many_places, "is a class"),
        (route_with_several_methods_twice, "declared twice"),
        (two_mounts_on_one_prefix, "declared twice"),
        (one_route_across_many, "overlaps 29 more routes"),
        (missing_include_with_what_others_need, '"nowhere"'),
        (failed_include_in_a_group_with_middleware, "Including fails failed"),
    ],
)
def test_one_mistake_makes_no_cascade(declare, want):
    config = Configurator()
    declare(config)

    assert want in problem(config).message


def test_misspelt_option_hides_no_unrelated_conflict():
    config = Configurator()
    config.add_route("/x", view)
    config.add_route("/x", view, sumary="X")

    assert len(problems(config)) == 2


def test_problem_with_many_places_shows_the_first_five():
    config = Configurator()
    source = "".join(f"config.get('/{n}', view, group='x')\n" for n in range(8))
    exec(source, {"config": config, "view": view})

    got = problem(config)

    assert [each.line for each in got.locations] == [1, 2, 3, 4, 5]
    assert "3 more places" in got.message


class Unhashable:
    __hash__ = None

    def __call__(self, *args):
        pass


class LikeAnArray:
    def __eq__(self, other):
        return self

    def __bool__(self):
        raise ValueError("ambiguous")

    __hash__ = None


class Unbound:
    """A proxy outside its context, such as Flask's `request`."""

    def __getattr__(self, name):
        raise RuntimeError("outside of the context")

    def __repr__(self):
        raise RuntimeError("outside of the context")

    def __call__(self, *args):
        raise RuntimeError("outside of the context")


ODD_VALUES = [
    *(None, True, 0, -1, 10**30, float("nan"), ..., object(), b"/x", Path("nowhere")),
    *("", " ", ".", "..", "a..b", "/", "{", "\0", "\ud800", "x" * 5000),
    *([], [None], [[]], [""], ["x", 1], (), {}, {"a": 1}, {1}, {"a", 1}, range(2), iter([])),
    *(int, type, object, list[int], int | None, Exception, NotFound(), Database, Database()),
    *(len, view, async_view, yielding, lambda *args: None, functools.partial(timing, 1, 2, 3)),
    *(property(view), staticmethod(view), classmethod(view), types.ModuleType("empty")),
    *(Configurator, Configurator(), MagicMock(), Unhashable(), LikeAnArray(), Unbound()),
]
ODD_VALUES += [[each] for each in ODD_VALUES[-20:]]

ROUTE_OPTIONS = """method name group status middleware errors auth scopes roles max_body tags hidden
    validate_output summary description operation_id deprecated allow_overlap override""".split()  # noqa: SIM905
SHARED_OPTIONS = ["middleware", "errors", "auth", "scopes", "roles", "max_body", "tags"]

FOLDER = object()  # stands for an empty one

# Each call, with sound positional arguments, and its options.
CALLS = {
    "add_route": (["/x", view], ROUTE_OPTIONS),
    "get": (["/x", view], []),
    "group": (["/g", "g"], [*SHARED_OPTIONS, "override"]),
    "include": ([lambda config: None, "/i"], []),
    "scan": (["keyword", ()], []),
    "use": ([timing], ["before", "after", "group"]),
    "mount": (["/m", wsgi_app], ["name", "group", "max_body", "middleware", "override"]),
    "add_static": (["/s", FOLDER], ["name", "max_age", "immutable", "index", "fallback"]),
    "add_templates": ([FOLDER], ["filters", "globals"]),
    "add_openapi": ([], ["title", "version", "description", "path", "docs_path", "servers"]),
    "add_service": ([Database, Database, "request"], ["override"]),
    "add_instance": ([Database(), Database], []),
    "add_error_handler": ([NotFound, timing], ["group", "override"]),
    "add_subscriber": ([RequestCompleted, any_view], []),
    "set_authenticator": ([any_view, None], []),
}


def variants(arguments, options):
    for value in ODD_VALUES:
        for at in range(len(arguments)):
            if arguments[at] is FOLDER and type(value) is str and value in ("", ".", "..", "/"):
                continue  # these are folders, and not ours to read
            yield [*arguments[:at], value, *arguments[at + 1 :]], {}
        for option in options:
            yield arguments, {option: value}


def outcome(config):
    """Makes the app, or else the error's text. Anything else that is raised fails the test."""
    try:
        config.make_wsgi_app().close()
    except ConfigurationError as error:
        assert all(each.message and each.fix and each.locations for each in error.problems)
        return str(error)
    return None


@pytest.mark.parametrize("name", CALLS)
def test_no_value_of_any_argument_crashes_a_declaration_or_the_commit(name, tmp_path):
    fixed = {"title": "T", "version": "1"} if name == "add_openapi" else {}
    got = []
    for arguments, options in variants(*CALLS[name]):
        arguments = [tmp_path if each is FOLDER else each for each in arguments]
        for times in (1, 2):  # so that it is also compared with another
            config = Configurator()
            config.use(Timing())
            for _ in range(times):
                getattr(config, name)(*arguments, **(fixed | options))
            got.append(outcome(config))
    assert any(got)


def test_no_value_of_any_argument_crashes_the_root():
    options = [*SHARED_OPTIONS, "max_streams"]

    got = [outcome(Configurator(*args, **kw)) for args, kw in variants([None, True], options)]

    assert any(got)


DECORATORS = {
    "route": (["/x"], ["group", "method"], view),
    "use": ([], ["before", "group"], timing),
    "service": ([], ["type", "lifetime"], Database),
    "error_handler": ([NotFound], ["group"], timing),
    "subscriber": ([RequestCompleted], [], any_view),
}


@pytest.mark.parametrize("name", DECORATORS)
def test_no_value_crashes_a_decorator_or_its_scan(name):
    arguments, options, function = DECORATORS[name]
    cases = [(*each, function) for each in variants(arguments, options)]
    cases += [(arguments, {}, value) for value in ODD_VALUES]
    got = []
    for args, keywords, target in cases:
        is_bare = any(callable(x) and (name == "route" or not inspect.isclass(x)) for x in args)
        for ending in ("", "; del kept, target"):
            module = types.ModuleType("odd")
            vars(module).update(ours=getattr(rakuda, name), args=args, kw=keywords, target=target)
            exec(f"kept = ours(*args, **kw){'' if is_bare else '(target)'}{ending}", vars(module))
            config = Configurator()
            config.scan(module)
            got.append(outcome(config))
    assert any(got)
