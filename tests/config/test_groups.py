import pytest
from support import call, client, problem
from support.projects import mark, patterns, says

from rakuda import Configurator, Identity
from rakuda.errors import Conflict, NotFound


def test_prefixes_nest_and_a_group_without_one_adds_none():
    config = Configurator()
    with config.group("/api/") as api, api.group() as plain, plain.group("/v1") as v1:
        v1.get("/users", says("users"))

    assert patterns(config) == ["GET /api/v1/users"]


@pytest.mark.parametrize(("path", "want"), [("", "/api"), ("/", "/api"), ("/{$}", "/api/")])
def test_bare_path_means_the_prefix(path, want):
    config = Configurator()
    config.group("/api").get(path, says("x"))

    assert patterns(config) == [f"GET {want}"]


def test_view_may_take_or_leave_a_parameter_of_its_prefix():
    def takes(tenant: int):
        return {"tenant": tenant}

    config = Configurator()
    tenant = config.group("/{tenant:int}")
    tenant.get("/takes", takes)
    tenant.get("/leaves", lambda: "left")

    assert client(config).get("/7/takes").json == {"tenant": 7}
    assert client(config).get("/7/leaves").text == "left"


def test_group_can_be_named_before_it_is_declared():
    config = Configurator()
    config.get("/stats", says("stats"), group="admin")
    config.group("/api").group("/admin", name="admin").use(mark("audit"))

    assert client(config).get("/api/admin/stats").headers["X-Through"] == "audit"


def test_route_cannot_step_out_of_the_group_that_declares_it():
    config = Configurator()
    config.group("/public", name="public")
    config.group("/admin", name="admin").get("/x", says("x"), group="public")

    assert 'does not lie within the group "admin"' in problem(config).message


def test_lists_add_up_and_the_nearest_value_wins():
    config = Configurator(tags=["root"], max_body=10, errors=[NotFound], hidden=True)
    group = config.group("/g", tags=["group"], max_body=20, deprecated=True)
    group.get("/x", says("x"), tags=["own", "root"], errors=[Conflict], hidden=False)

    [route] = config.commit().routes

    got = route.tags, route.errors, route.max_body, route.hidden, route.deprecated
    assert got == (("root", "group", "own"), (NotFound, Conflict), 20, False, True)


def test_group_name_twice_conflicts():
    config = Configurator()
    config.group("/a", name="g")
    config.group("/b").group(name="g")

    got = problem(config)

    assert got.message == 'The group "g" is declared twice.'
    assert len(got.locations) == 2


@pytest.mark.parametrize("order", [1, -1])
def test_replaced_group_takes_its_contents_with_it(order):
    config = Configurator()
    for prefix, override in [("/old", False), ("/new", True)][::order]:
        group = config.group(prefix, name="g", override=override)
        group.get("/own", says("own"))
        group.group("/inner", name="inner").get("/x", says("x"))
    config.get("/joined", says("joined"), group="g")

    assert patterns(config) == ["GET /new/inner/x", "GET /new/joined", "GET /new/own"]


def test_group_cannot_replace_the_group_that_holds_it():
    config = Configurator()
    config.group("/a", name="g").group("/b", name="g", override=True)

    assert "lies in a group that is replaced" in problem(config).message


def test_override_of_no_group_is_a_problem():
    config = Configurator()
    config.group("/a", name="g", override=True)

    assert "nothing to replace" in problem(config).message


@pytest.mark.parametrize("options", [{"middleware": [mark("m")]}, {"roles": ["admin"]}])
def test_empty_group_with_middleware_or_guards_is_one_problem(options):
    config = Configurator()
    config.group("/admin", **options).group("/inner").use(mark("inner"))
    config.group("/plain")

    got = problem(config)

    assert "The group /admin has" in got.message
    assert "no route is in it" in got.message


def test_guarded_folder_tells_nothing_about_its_files(tmp_path):
    (tmp_path / "there.txt").write_text("secret")
    config = Configurator()
    config.set_authenticator(lambda credential: Identity(credential))
    config.add_static("/files", tmp_path, auth=True)
    config.get("/{rest...}", says("fallback"))
    paths = ["/files/there.txt", "/files/missing.txt"]

    for method, want in [("GET", 401), ("HEAD", 401), ("POST", 405)]:
        assert [call(config, method, path).status for path in paths] == [want, want]
    signed_in = {"Authorization": "Bearer ada"}
    assert [call(config, "GET", path, headers=signed_in).status for path in paths] == [200, 404]
