"""Services that take the request's inputs, and `services=`."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import StringIO
from typing import Annotated, NewType
from uuid import UUID

import msgspec
import pytest
from pydantic import PositiveInt
from support import call, problem, problems
from support.documents import document_of
from support.services import Database, tracked

from rakuda import Body, Configurator, Cookie, Form, Header, Identity, Query, Request
from rakuda.config.listing import route_data
from rakuda.errors import Forbidden, NotFound
from rakuda.events import ParamsInvalid

JSON = {"Content-Type": "application/json"}


@dataclass
class Project:
    id: int


@dataclass
class Paging:
    limit: Annotated[int, msgspec.Meta(le=100)] = 10
    after: str = ""


class Member:
    pass


def load_project(project_id: int, db: Database) -> Project:
    if project_id == 404:
        raise NotFound()
    return Project(project_id)


def member(x_tenant: Annotated[int, Header()]) -> Member:
    if x_tenant != 1:
        raise Forbidden()
    return Member()


def show(project: Project) -> Project:
    return project


def nothing() -> None:
    pass


def shop(log=None, **options):
    config = Configurator(**options)
    config.add_service(Database, tracked(Database, [] if log is None else log))
    config.add_service(Project, load_project, errors=[NotFound])
    config.add_service(Member, member, errors=[Forbidden])
    return config


def wrong(answer):
    return [(source, field) for source, field, _ in answer.errors]


def legacy(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [b"legacy"]


@pytest.mark.parametrize(
    ("pattern", "target"),
    [
        ("/p/{project_id}", "/p/7"),
        ("/p/{project_id:int}.json", "/p/7.json"),
        ("/a/b/{project_id:int}/c", "/a/b/7/c"),
    ],
)
def test_row_is_loaded_from_a_path_parameter_that_the_view_does_not_take(pattern, target):
    config = shop()
    config.get(pattern, show)
    assert call(config, "GET", target).json == {"id": 7}


def test_error_of_a_service_needs_no_declaration_on_the_route():
    config = shop()
    config.get("/{project_id}", show)
    assert call(config, "GET", "/404").status == 404


def test_errors_of_a_service_do_not_declare_them_for_the_view():
    def view(project: Project) -> None:
        raise NotFound()

    config = shop()
    config.get("/{project_id}", view)
    assert call(config, "GET", "/1").status == 500


@pytest.mark.parametrize("query", ["limit=5&tag=a&tag=b", "limit=%35&tag[]=a&tag[]=b"])
def test_factory_takes_every_kind_of_input(query):
    class Seen(list):
        pass

    def factory(
        project: Project,
        paging: Annotated[Paging, Query()],
        tags: Annotated[list[str], Query(name="tag")],
        *,
        theme: Annotated[str, Cookie()],
        accept_language: Annotated[str | None, Header()],
    ) -> Seen:
        return Seen([project.id, paging.limit, tags, theme, accept_language])

    def view(seen: Seen):
        return list(seen)

    config = shop()
    config.add_service(Seen, factory)
    config.get("/{project_id}", view)
    got = call(config, "GET", f"/3?{query}", headers={"Cookie": "theme=dark"}).json
    assert got == [3, 5, ["a", "b"], "dark", None]


def test_view_class_takes_inputs():
    class Views:
        def __init__(self, org: str, project: Project, page: Annotated[int, Query()] = 1):
            self.seen = [org, project.id, page]

        def get(self):
            return self.seen

    config = shop()
    config.get("/{org}/{project_id}", Views.get)
    app = config.make_wsgi_app()
    assert call(app, "GET", "/acme/2?page=3").json == ["acme", 2, 3]
    assert wrong(call(app, "GET", "/acme/x?page=x")) == [("path", "project_id"), ("query", "page")]


def test_all_inputs_are_refused_together_and_once_each_before_any_service_is_made():
    def view(project_id: int, project: Project, member: Member, body: int) -> None: ...

    log = []
    config = shop(log)
    config.post("/{project_id}", view)
    got = call(config, "POST", "/x", b"{}", JSON)
    assert wrong(got) == [("path", "project_id"), ("header", "x-tenant"), ("body", "")]
    assert got.json["detail"] == "3 inputs are not valid."
    assert log == []


@pytest.mark.parametrize(
    "target", ["/x", "/1.5", "/1?limit=101", "/1?limit=%ff", "/1?limit=", "/" + "9" * 5000, "/1"]
)
def test_service_and_view_answer_the_same_input_alike(target):
    def direct(project_id: int, paging: Annotated[Paging, Query()]) -> int:
        return project_id + paging.limit

    def indirect(project: Project) -> int:
        return project.id

    def factory(project_id: int, paging: Annotated[Paging, Query()]) -> Project:
        return Project(project_id + paging.limit)

    plain, config = Configurator(), Configurator()
    plain.get("/{project_id}", direct)
    config.add_service(Project, factory)
    config.get("/{project_id}", indirect)
    assert call(config, "GET", target) == call(plain, "GET", target)


def test_refused_input_of_a_service_is_an_event():
    got = []
    config = shop()
    config.add_subscriber(ParamsInvalid, got.append)
    config.get("/{project_id}", show)
    call(config, "GET", "/x")
    assert len(got) == 1


def test_model_that_forbids_other_fields_knows_those_of_services():
    class Strict(msgspec.Struct, forbid_unknown_fields=True):
        q: str = ""

    def paging(limit: Annotated[int, Query()] = 1) -> Paging:
        return Paging(limit)

    def view(search: Annotated[Strict, Query()]) -> None: ...

    config = Configurator()
    config.add_service(Paging, paging)
    config.get("/", view, services=[Paging])
    assert wrong(call(config, "GET", "/?limit=2&q=a&x=1")) == [("query", "x")]


def test_second_try_reads_the_inputs_again():
    def twice(request, call_next):
        call_next(request)
        request.environ["QUERY_STRING"] = "limit=2"
        return call_next(request)

    def paging(limit: Annotated[int, Query()]) -> Paging:
        return Paging(limit)

    def view(paging: Paging) -> int:
        return paging.limit

    config = Configurator(middleware=[twice])
    config.add_service(Paging, paging)
    config.get("/taken", view)
    config.get("/required", view, services=[Paging])
    app = config.make_wsgi_app()
    assert [call(app, "GET", f"/{name}?limit=1").json for name in ("taken", "required")] == [2, 2]


def test_service_that_is_asked_for_reads_its_inputs_then(caplog):
    def view(request: Request) -> Project:
        assert request.service(Project) is request.service(Project)
        return request.service(Project)

    config = shop()
    config.get("/{project_id}", view)
    config.get("/", view)
    app = config.make_wsgi_app()
    assert call(app, "GET", "/5").json == {"id": 5}
    assert wrong(call(app, "GET", "/x")) == [("path", "project_id")]
    assert call(app).status == 500
    assert 'Project takes "project_id" from the path, which / lacks' in caplog.text


def test_factory_may_ask_for_a_service_while_others_wait_for_their_inputs():
    def paging(request: Request) -> Paging:
        request.service(Member)
        return Paging()

    def view(paging: Paging, project: Project) -> int:
        return project.id

    config = shop()
    config.add_service(Paging, paging)
    config.get("/{project_id}", view)
    assert call(config, "GET", "/5", headers={"X-Tenant": "1"}).json == 5


def test_pattern_that_lacks_a_parameter_is_one_problem_with_both_places():
    config = shop()
    config.get("/{projectid}", show)
    got = problem(config)
    assert 'load_project takes "project_id" from the path' in got.message
    assert got.fix == 'did you mean "projectid"?'
    assert [each.source.split("(")[0] for each in got.locations] == [
        "config.add_service",
        "config.get",
    ]


def test_segment_that_never_fits_the_service_is_a_problem():
    config = shop()
    config.get("/{project_id:uuid}", show)
    assert "only matches UUID" in problem(config).message


def test_parameter_that_nobody_takes_is_still_a_problem():
    config = shop()
    config.get("/{project_id}/{tab}", show)
    assert '"tab", which show does not take' in problem(config).message


def test_default_that_hides_a_path_parameter_is_kept_and_is_a_finding():
    def factory(project_id: int = 1) -> Project:
        return Project(project_id)

    def view(project_id: int, project: Project) -> int:
        return project.id

    config = Configurator()
    config.add_service(Project, factory)
    config.get("/{project_id}", view)
    assert [each.code for each in config.commit().findings] == ["default-hides-path"]
    assert call(config, "GET", "/9").json == 1


Key = NewType("Key", UUID)


def test_new_type_is_from_the_path_unless_it_is_a_service():
    def factory(key: Key) -> Project:
        return Project(key.int)

    def view(project: Project, request: Request) -> int:
        return project.id

    config = Configurator()
    config.add_service(Project, factory)
    forgotten = config.copy()
    forgotten.get("/", view)
    assert "no service provides Key" in problem(forgotten).message
    config.get("/{key}", view)
    registered = config.copy()
    registered.add_instance(UUID(int=2), Key)
    assert [call(each, "GET", f"/{UUID(int=1)}").json for each in (config, registered)] == [1, 2]


@pytest.mark.parametrize("marker", [Body(), Form()])
def test_service_cannot_take_the_body(marker):
    def factory(name: Annotated[str, marker]) -> Project: ...

    config = Configurator()
    config.add_service(Project, factory)
    assert "only a view can take the body" in problem(config).message


def test_app_service_and_authenticator_take_no_inputs():
    def find(credential: str, member: Member) -> Identity | None: ...

    def paging(limit: Annotated[int, Query()]) -> Paging: ...

    config = shop()
    config.set_authenticator(find)
    config.add_service(Paging, paging, "app")
    got = [each.message for each in problems(config)]
    assert len(got) == 2
    assert 'Member, which takes the input "x_tenant"' in got[0]
    assert "lives as long as the app" in got[1]


def test_one_name_cannot_be_both_a_list_and_a_value():
    def view(x_tenant: Annotated[list[int], Header()], member: Member) -> None: ...

    config = shop()
    config.get("/", view)
    assert "as a single value, and" in problem(config).message


def test_document_lists_each_input_once_and_the_errors_of_services():
    def paging(limit: Annotated[int, Query(), msgspec.Meta(le=50)]) -> Paging: ...

    def view(
        project: Project, paging: Paging, limit: Annotated[int, msgspec.Meta(ge=1, le=99)] = 5
    ) -> None: ...

    config = shop()
    config.add_service(Paging, paging)
    config.get("/{project_id}", view, services=[Member])
    operation = document_of(config)["paths"]["/{project_id}"]["get"]
    got = [(each["name"], each["required"], each["schema"]) for each in operation["parameters"]]
    limit = {"type": "integer", "minimum": 1, "maximum": 99, "allOf": [{"maximum": 50}]}
    want = [
        ("project_id", True, {"type": "integer"}),
        ("limit", True, limit),
        ("x-tenant", True, {"type": "integer"}),
    ]
    assert got == want
    assert {"403", "404", "422"} <= operation["responses"].keys()


@pytest.mark.parametrize(("own", "of_service"), [(str, int), (int, str)])
def test_input_that_is_read_as_text_and_as_a_number_is_documented_as_the_number(own, of_service):
    def paging(limit: Annotated[of_service, Query()]) -> Paging: ...
    def view(paging: Paging, limit: own) -> None: ...

    config = Configurator()
    config.add_service(Paging, paging)
    config.get("/", view)
    [got] = document_of(config)["paths"]["/"]["get"]["parameters"]
    assert got["schema"] == {"type": "integer"}


def test_listing_shows_the_services_of_each_route():
    config = shop()
    config.get("/{project_id}", show, services=[Member])
    config.print_routes(text := StringIO())
    assert text.getvalue().endswith("  Member, Database, Project\n")
    got = route_data(config.commit().routes[0])["services"][0]
    inputs = [{"in": "header", "name": "x-tenant"}]
    assert got == {"type": "Member", "lifetime": "request", "required": True, "inputs": inputs}


def test_required_services_come_after_the_guards_and_before_other_inputs():
    def view(project: Project, n: int) -> None: ...

    log = []
    config = shop(log)
    config.set_authenticator(lambda credential: Identity(credential))
    config.group("/in", auth=True, services=[Member]).get("/{project_id}", view)
    app = config.make_wsgi_app()
    signed_in = {"Authorization": "Bearer ann"}

    def ask(target, tenant):
        return call(app, "GET", target, headers=signed_in | {"X-Tenant": tenant})

    assert call(app, "GET", "/in/x").status == 401
    assert wrong(ask("/in/x", "x")) == [("header", "x-tenant")]
    assert ask("/in/x", "2").status == 403
    assert wrong(ask("/in/x", "1")) == [("query", "n"), ("path", "project_id")]
    assert log == []
    assert ask("/in/1?n=1", "1").status == 204


def test_required_services_add_up_from_the_outermost_and_outlast_auth_false():
    log = []
    config = Configurator(services=[Member])
    for cls in (Member, Database, Paging):
        config.add_service(cls, tracked(cls, log))
    config.group("/a", services=[Paging]).get(
        "/b", nothing, services=[Database, Member], auth=False
    )
    call(config, "GET", "/a/b")
    assert log[:3] == ["open Member", "open Paging", "open Database"]
    assert len(log) == 6


def test_required_service_rolls_back_when_the_other_inputs_are_wrong():
    def view(n: int) -> None: ...

    log = []
    config = shop(log)
    config.get("/{project_id}", view, services=[Project])
    assert call(config, "GET", "/1").status == 422
    assert log == ["open Database", "close Database after ValidationFailed"]


def test_signature_is_checked_on_the_body_that_the_view_then_reads():
    def signed(request: Request, x_digest: Annotated[str, Header()]) -> Member:
        if hashlib.sha256(request.body).hexdigest() != x_digest:
            raise Forbidden()
        return Member()

    def hook(body: Project) -> int:
        return body.id

    config = Configurator()
    config.add_service(Member, signed)
    config.post("/", hook, services=[Member])
    headers = JSON | {"X-Digest": hashlib.sha256(b'{"id":1}').hexdigest()}
    assert call(config, "POST", "/", b'{"id":1}', headers).json == 1
    assert call(config, "POST", "/", b"{", headers).status == 403


def test_required_service_that_takes_the_identity_guards_the_route():
    def factory(identity: Identity) -> Iterator[Member]:
        yield Member()

    config = Configurator()
    config.add_service(Member, factory)
    config.get("/", nothing, services=[Member])
    assert "no authenticator" in problem(config).message
    config.set_authenticator(lambda credential: Identity(credential))
    assert call(config).status == 401


def test_mount_and_folder_are_guarded_by_services(tmp_path):
    (tmp_path / "a.txt").write_text("a")
    config = shop()
    config.mount("/{project_id:int}/old", legacy, services=[Project])
    config.add_static("/files", tmp_path, services=[Member])
    app = config.make_wsgi_app()
    targets = ["/1/old", "/1/old/x", "/404/old/x", "/files/a.txt", "/files/none.txt"]
    got = [call(app, "GET", each, headers={"X-Tenant": "2"}).status for each in targets]
    assert got == [200, 200, 404, 403, 403]
    allowed = call(app, "GET", "/files/a.txt", headers={"X-Tenant": "1"})
    assert allowed.text == "a"
    assert allowed.headers["Cache-Control"].startswith("private")


def test_encoded_slash_does_not_lead_around_required_services():
    config = shop()
    config.mount("/", legacy)
    config.mount("/admin", legacy, services=[Member])
    assert call(config, "GET", "/admin%2Fx").status == 404


def test_required_services_count_as_a_guard_at_the_commit():
    def taking(member: Member) -> None: ...

    config = shop()
    config.group("/empty", services=[Member])
    config.group("/in", services=[Member]).get("/a", nothing)
    config.get("/in/slips", nothing)
    config.get("/in/own", nothing, services=[Member])
    config.get("/in/takes", taking)
    got = [each.message for each in problems(config)]
    assert len(got) == 2
    assert "has guards, but no route" in got[0]
    assert got[1].startswith("GET /in/slips has no guard")


def test_route_with_other_guards_that_misses_required_services_is_a_finding():
    config = shop(auth=True)
    config.set_authenticator(lambda credential: Identity(credential))
    config.group("/in", services=[Member]).get("/a", nothing)
    config.get("/in/slips", nothing)
    config.group("/in").get("/join", nothing)
    [got] = config.commit().findings
    assert got.code == "missed-services"
    assert got.problem.message.startswith("GET /in/slips")


def test_service_takes_pydantic_constraints_and_nested_fields():
    def paging(
        limit: Annotated[PositiveInt, Query()], near: Annotated[list[Project], Query()]
    ) -> Paging:
        return Paging(limit + near[0].id)

    def view(paging: Paging, near: Annotated[list[Project], Query()]) -> int:
        return paging.limit + near[0].id

    config = Configurator()
    config.add_service(Paging, paging)
    config.get("/", view)
    assert call(config, "GET", "/?limit=1&near[0].id=10").json == 21
    got = wrong(call(config, "GET", "/?limit=0&near[0].id=x"))
    assert got == [("query", "near[0].id"), ("query", "limit")]


@pytest.mark.parametrize(
    ("services", "want"),
    [
        ([Paging], "services= has Paging, which no service provides."),
        ([member], "services= has member, which no service provides."),
        (["Member"], "which no service provides."),
        (Member, "is not valid."),
        ([[]], "is not valid."),
    ],
)
def test_wrong_required_service_is_one_problem(services, want):
    config = shop()
    group = config.group("/in", services=services)
    group.get("/a", nothing)
    group.get("/b", nothing)
    assert problem(config).message.endswith(want)
