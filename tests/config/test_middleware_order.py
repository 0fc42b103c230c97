import pytest
from support import call, client, problem
from support.projects import mark, project_fixture, says  # noqa: F401

from rakuda import Configurator, Response

A, B, C = map(mark, "abc")


class Cors:
    def __call__(self, request, call_next):
        return mark("cors")(request, call_next)


def through(config, path="/x", method="GET"):
    return call(config, method, path).headers.get("x-through")


def test_root_then_groups_then_route_wherever_use_stands():
    config = Configurator()
    outer = config.group("/a")
    inner = outer.group()
    inner.get("/x", says("x"), middleware=[mark("own1"), mark("own2")])
    inner.use(mark("inner"))
    outer.use(mark("outer"))
    config.use(mark("root"))
    outer.get("/y", says("y"))

    assert through(config, "/a/x") == "root outer inner own1 own2"
    assert through(config, "/a/y") == "root outer"


def test_list_then_line_then_position_whenever_they_ran():
    def written_first(config):
        config.use(B, A)

    config = Configurator(middleware=[mark("listed")])
    config.use(C)
    config.include(written_first)

    assert through(config) == "listed b a c"


def test_modules_go_by_name(project):
    source = "from support.projects import mark\nfrom rakuda import use\nit = use(mark(__name__))"
    project.write({"mw_b.py": source, "mw_a.py": "\n#\n#\n" + source})
    config = Configurator()
    config.scan("mw_b")
    config.scan("mw_a")

    assert through(config) == "mw_a mw_b"


def test_ties_on_one_line_go_by_name_and_a_repeat_counts_once():
    config = Configurator()
    for each in (C, A, B, A):
        config.use(each)
    config.get("/x", says("x"), middleware=[B, B])

    assert through(config) == "a b c b"


def test_constraints_come_first_and_may_name_a_class():
    config = Configurator(middleware=[Cors()])
    config.use(A, after=B)
    config.use(B)
    config.use(C, before=[Cors, B])

    assert through(config) == "c cors b a"


def test_cycle_names_its_members_only():
    config = Configurator()
    config.use(A, before=B)
    config.use(B, before=A)
    config.use(C, after=A)

    got = problem(config)

    assert got.message.endswith(("a before b before a.", "b before a before b."))
    assert len(got.locations) == 2


def test_middleware_before_itself_is_a_cycle():
    config = Configurator()
    config.use(A, before=A)

    assert "cycle: a before a" in problem(config).message


def test_constraint_across_groups_holds_or_is_a_problem():
    def make(**constraint):
        config = Configurator(middleware=[A])
        group = config.group()
        group.use(B, **constraint)
        group.get("/x", says("x"))
        return config

    assert through(make(after=A)) == "a b"
    assert "outer groups always run first" in problem(make(before=A)).message


def test_call_next_gives_a_response_for_an_exception():
    got = []

    def watch(request, call_next):
        got.append((request.route.pattern, request.matchdict))
        response = call_next(request)
        got.append((response.status_code, type(request.exception)))
        return response

    config = Configurator(middleware=[watch])
    config.get("/{id}", lambda id: 1 / 0)
    client(config).get("/7", status=500)

    assert got == [("GET /{id}", {"id": "7"}), (500, ZeroDivisionError)]


def test_middleware_may_answer_by_itself_or_pass_on_state():
    def gate(request, call_next):
        request.state.who = request.headers.get("X-Who")
        return call_next(request) if request.state.who else Response("closed", status=503)

    config = Configurator(middleware=[A, gate, B])
    config.get("/x", lambda request: request.state.who)

    assert client(config).get("/x", status=503).headers["X-Through"] == "a"
    assert client(config).get("/x", headers={"X-Who": "ada"}).text == "ada"


@pytest.mark.parametrize(
    ("method", "path", "status", "want"),
    [
        ("GET", "/nowhere", 404, "root"),
        ("GET", "/apiary", 404, "root"),
        ("GET", "/api", 404, "root api"),
        ("GET", "/api/v1/nowhere", 404, "root api v1"),
        ("GET", "/api/v1/%FF", 400, "root api v1"),
        ("POST", "/api/v1/x", 405, "root api v1"),
        ("OPTIONS", "/api/v1/x", 204, "root api v1"),
        ("GET", "/api/v1/x/", 308, "root api v1"),
        ("GET", "/api/twin/nowhere", 404, "root api"),
    ],
)
def test_miss_passes_the_deepest_covering_group(method, path, status, want):
    config = Configurator(middleware=[mark("root")])
    api = config.group("/api", middleware=[mark("api")])
    api.group("/v1", middleware=[mark("v1")]).get("/x", says("x"), middleware=[mark("own")])
    api.group(middleware=[mark("bare")]).get("/bare", says("bare"))
    for name in "ab":
        api.group("/twin", middleware=[mark(name)]).get(f"/{name}", says(name))

    got = call(config, method, path)

    assert (got.status, got.headers["x-through"]) == (status, want)


def test_miss_has_no_route_and_the_parameters_of_the_prefix():
    got = []

    def watch(request, call_next):
        got.append((request.route, request.matchdict))
        return call_next(request)

    config = Configurator(middleware=[watch])
    config.group("/{tenant:int}").get("/x", says("x"))
    for path in ("/7/nowhere", "/seven/nowhere"):
        client(config).get(path, status=404)

    assert got == [(None, {"tenant": "7"}), (None, {})]
