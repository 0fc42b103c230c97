"""Results, errors and security."""

from dataclasses import dataclass
from typing import Annotated
from uuid import UUID

import pytest
from msgspec import Struct
from support.documents import Described, document_of, ref

from rakuda import Configurator, Form, Identity, Request, Response, responses
from rakuda.auth import APIKey, Basic, Bearer
from rakuda.errors import Conflict, Gone, HTTPError, NotFound, ValidationFailed
from rakuda.middleware import CSRF, RateLimit
from rakuda.responses import EventStream


class Item(Struct):
    name: str


class Apology(Struct):
    message: str


class OutOfStock(Conflict):
    """Too few are left."""

    item: Item
    left: int = 0


class Frozen(Conflict):
    pass


@dataclass(frozen=True)
class Staff(Identity):
    pass


def nothing() -> None: ...


def find_user(credential):
    return Identity("ada")


def media_types(api):
    return {
        status: list(response.get("content", ()))
        for status, response in api.responses.items()
        if status != "400"
    }


def raising(error):
    def view() -> None:
        raise error

    return view


def guarded(scheme=None):
    config = Configurator()
    config.set_authenticator(find_user, scheme=scheme or Bearer())
    return config


@pytest.mark.parametrize(
    ("result", "status", "want"),
    [
        (Item, None, {"200": ["application/json"]}),
        (Item, 201, {"201": ["application/json"]}),
        (None, None, {"204": []}),
        (None, 202, {"202": []}),
        (Item | None, None, {"200": ["application/json"], "204": []}),
        (str | bytes, None, {"200": ["text/plain", "application/octet-stream"]}),
        (Response, None, {"200": ["*/*"], "default": ["*/*"]}),
        (Item | Response, 201, {"201": ["application/json"], "default": ["*/*"]}),
    ],
)
def test_return_annotation_gives_statuses_and_media_types(result, status, want):
    def view() -> result: ...

    assert media_types(Described(view, **({"status": status} if status else {}))) == want


def test_view_with_no_annotation_may_answer_anything():
    assert media_types(Described(lambda: 1)) == {"200": ["*/*"], "default": ["*/*"]}


def test_view_that_takes_the_response_may_set_another_status():
    def view(response: Response) -> Item: ...

    assert Described(view).answer("2XX") == ref("Item")


def test_head_route_has_no_content():
    def view() -> Item: ...

    assert not any("content" in each for each in Described(view, "HEAD /it").responses.values())


def test_event_stream_has_the_schema_of_its_data():
    def view() -> EventStream[Item]:
        return responses.sse([Item("tea")])

    api = Described(view)
    event = api.answer(200, "text/event-stream")["anyOf"][0]
    assert event["properties"]["data"]["contentSchema"] == ref("Item")
    assert list(api.responses) == ["200", "400", "503"]


def test_stream_of_text_has_no_json_data():
    def view() -> EventStream[str]: ...

    event = Described(view).answer(200, "text/event-stream")["anyOf"][0]
    assert event["properties"]["data"] == {"type": "string"}


def any_text(q: str = "") -> None: ...
def required_text(q: str) -> None: ...
def number(n: int = 1) -> None: ...
def by_name(name: str) -> None: ...
def by_uuid(id: UUID) -> None: ...
def json_body(body: Item) -> None: ...
def raw_body(body: bytes) -> None: ...
def form(name: Annotated[str, Form()] = "") -> None: ...
def whole_request(request: Request) -> None: ...


@pytest.mark.parametrize(
    ("view", "pattern", "want"),
    [
        (nothing, "POST /it", [400]),
        (any_text, "GET /it", [400]),
        (required_text, "GET /it", [400, 422]),
        (number, "GET /it", [400, 422]),
        (by_name, "GET /it/{name}", [400, 404]),
        (by_uuid, "GET /it/{id:uuid}", [400, 404]),
        (by_uuid, "GET /it/{id}", [400, 404, 422]),
        (json_body, "POST /it", [400, 413, 415, 422]),
        (raw_body, "POST /it", [400, 413]),
        (form, "POST /it", [400, 413, 415, 422]),
        (whole_request, "GET /it", [400]),
        (whole_request, "POST /it", [400, 413, 415]),
    ],
)
def test_frameworks_errors_are_listed_where_they_can_occur(view, pattern, want):
    got = [int(status) for status in Described(view, pattern).responses if status != "204"]
    assert got == want


def test_frameworks_errors_are_as_described():
    api = Described(json_body, "POST /it", config=guarded(), max_body=20, auth=True)

    def post(body, content_type="application/json", token="Bearer a"):
        headers = {"Authorization": token}
        return api.client.post("/it", body, headers, content_type=content_type, status="*")

    answers = [post("{"), post("{}", token=""), post(" " * 21), post("{}", "text/csv"), post("{}")]
    got = [(each.status_int, api.gives(each)) for each in answers]
    assert got == [(status, True) for status in (400, 401, 413, 415, 422)]


def test_declared_error_has_its_typed_details():
    api = Described(raising(OutOfStock(item=Item("tea"))), errors=[OutOfStock])
    assert api.problem(409) == ref("OutOfStock")
    assert api.responses["409"]["description"] == "`out_of_stock`: Too few are left."
    assert api.schemas["OutOfStock"]["properties"]["details"] == {
        "type": "object",
        "properties": {"item": ref("Item"), "left": {"type": "integer"}},
        "required": ["item", "left"],
    }
    assert api.gives(api.client.get("/it", status=409))


def test_errors_of_route_and_groups_on_one_status_are_alternatives():
    api = Described(nothing, config=Configurator(errors=[Frozen]), errors=[OutOfStock])
    got = api.problem(409)["discriminator"]
    mapping = {"frozen": ref("Frozen")["$ref"], "out_of_stock": ref("OutOfStock")["$ref"]}
    assert got == {"propertyName": "code", "mapping": mapping}


def test_stock_error_allows_for_any_subclass():
    api = Described(raising(OutOfStock(item=Item("tea"))), errors=[Conflict, Frozen])
    assert api.problem(409) == {"anyOf": [ref("Frozen"), ref("Conflict")]}
    assert api.gives(api.client.get("/it", status=409))


def test_own_base_class_brings_its_subclasses():
    class ShopError(HTTPError):
        status = 409

    class Closed(ShopError):
        status = 423

    api = Described(raising(Closed()), errors=[ShopError])
    assert (api.problem(409), api.problem(423)) == (ref("ShopError"), ref("Closed"))
    assert api.gives(api.client.get("/it", status=423))


def test_declaring_the_root_class_allows_any_error():
    assert list(Described(nothing, errors=[HTTPError]).responses) == ["204", "400", "4XX", "5XX"]


def test_app_that_need_not_declare_errors_allows_any():
    api = Described(nothing, config=Configurator(strict_errors=False))
    assert list(api.responses) == ["204", "400", "4XX", "5XX"]


def test_middleware_adds_its_errors_for_the_methods_that_it_checks():
    def statuses(method):
        middleware = [RateLimit("9/second"), CSRF("s" * 32)]
        return set(Described(nothing, f"{method} /it", middleware=middleware).responses)

    assert "429" in statuses("GET")
    assert statuses("POST") - statuses("GET") == {"403"}


def apologise(request, error) -> Apology:
    return Apology("Sorry.")


def as_gone(request, error) -> Gone:
    return Gone()


def handling(**handlers):
    config = Configurator()
    classes = {"any": HTTPError, "missing": NotFound, "key": KeyError, "frozen": Frozen}
    for name, handler in handlers.items():
        config.add_error_handler(classes[name], handler)
    return config


def test_handlers_model_replaces_the_problem_document():
    api = Described(number, config=handling(any=apologise))
    assert api.answer(400) == api.answer(422) == ref("Apology")
    assert list(api.schemas) == ["Apology"]
    assert api.gives(api.client.get("/it?n=x", status=422))


def test_description_has_no_code_where_a_handler_sends_none():
    api = Described(nothing, config=handling(any=apologise), errors=[OutOfStock, Conflict])
    assert api.responses["409"]["description"] == "Too few are left."


def test_handlers_error_replaces_the_status():
    api = Described(raising(NotFound()), config=handling(missing=as_gone), errors=[NotFound])
    assert list(api.responses) == ["204", "400", "410"]
    assert api.gives(api.client.get("/it", status=410))


def test_handlers_error_passes_through_the_handler_for_all():
    api = Described(raising(KeyError()), config=handling(key=as_gone, any=apologise))
    assert api.answer(410) == ref("Apology")
    assert api.gives(api.client.get("/it", status=410))


def test_handler_for_a_subclass_of_a_declared_error_counts():
    api = Described(raising(Frozen()), config=handling(frozen=apologise), errors=[Conflict])
    assert media_types(api)["409"] == ["application/problem+json", "application/json"]
    assert api.gives(api.client.get("/it", status=409))


def test_handler_for_an_undeclared_error_adds_nothing():
    assert list(Described(nothing, config=handling(frozen=as_gone)).responses) == ["204", "400"]


def test_nearest_handler_wins_over_a_more_specific_one():
    config = Configurator()
    config.add_error_handler(ValidationFailed, as_gone)
    group = config.group("/inner")
    group.add_error_handler(HTTPError, apologise)
    group.get("/", number)
    config.get("/outer", number)
    paths = document_of(config)["paths"]
    got = {path: list(item["get"]["responses"]) for path, item in paths.items()}
    assert got == {"/inner": ["204", "400", "422"], "/outer": ["204", "400", "410"]}


def test_miss_is_described_by_the_group_that_gets_it():
    config = Configurator()
    config.group("/shops/{id:int}", name="shop").add_error_handler(HTTPError, apologise)
    api = Described(nothing, config=config, group="shop")
    assert api.gives(api.client.get("/shops/one/it", status=404))


def test_handler_that_builds_a_response_promises_no_format():
    def page(request, error) -> Response: ...

    api = Described(nothing, config=handling(any=page))
    assert list(api.responses) == ["204", "400", "default"]
    assert api.responses["400"]["content"] == {"*/*": {}}


@pytest.mark.parametrize(
    ("scheme", "want"),
    [
        (Bearer(), {"Bearer": {"type": "http", "scheme": "bearer"}}),
        (Basic(), {"Basic": {"type": "http", "scheme": "basic"}}),
        (APIKey(query="k"), {"APIKeyQuery": {"type": "apiKey", "in": "query", "name": "k"}}),
        (APIKey(cookie="k"), {"APIKeyCookie": {"type": "apiKey", "in": "cookie", "name": "k"}}),
    ],
)
def test_security_scheme(scheme, want):
    api = Described(nothing, config=guarded(scheme), auth=True)
    assert api.document["components"]["securitySchemes"] == want
    assert api.operation["security"] == [{name: []} for name in want]
    assert list(api.responses) == ["204", "400", "401"]
    assert list(api.responses["401"]["headers"]) == ["WWW-Authenticate"]


def test_other_word_than_bearer_is_a_key_in_the_header():
    api = Described(nothing, config=guarded(Bearer("Token")), auth=True)
    got = api.document["components"]["securitySchemes"]["Token"]
    assert (got["type"], got["in"], got["name"]) == ("apiKey", "header", "Authorization")
    assert "Token <token>" in got["description"]


def test_scopes_and_roles_add_up_down_the_tree():
    config = guarded()
    group = config.group("/admin", scopes=["read"], roles=["staff", "owner"])
    group.get("/", nothing, scopes=["write"], roles=["admin"])
    got = document_of(config)["paths"]["/admin"]["get"]
    assert got["security"] == [{"Bearer": ["read", "write"]}]
    assert got["x-roles"] == [["owner", "staff"], ["admin"]]
    assert "the role `owner` or `staff`" in got["description"]
    assert "403" in got["responses"]


def test_identity_subclass_can_be_forbidden():
    def view(who: Staff) -> None: ...

    api = Described(view, config=guarded())
    assert api.gives(api.client.get("/it", headers={"Authorization": "Bearer a"}, status=403))


def test_identity_subclass_that_the_authenticator_always_gives_is_never_forbidden():
    def find_staff(credential) -> Staff | None: ...
    def view(who: Staff) -> None: ...

    config = Configurator()
    config.set_authenticator(find_staff)
    assert list(Described(view, config=config).responses) == ["204", "400", "401"]


def test_optional_identity_makes_credentials_optional_also_through_a_service():
    class Basket: ...

    def basket(who: Identity | None) -> Basket: ...
    def view(basket: Basket) -> None: ...

    config = guarded()
    config.add_service(Basket, basket)
    api = Described(view, config=config)
    assert api.operation["security"] == [{"Bearer": []}, {}]
    assert "401" not in api.responses


def test_public_route_has_no_security():
    api = Described(nothing, config=guarded())
    assert "security" not in api.operation
    assert "securitySchemes" not in api.document["components"]


def test_two_authenticators_of_one_scheme_are_kept_apart():
    def find_robot(credential): ...

    config = guarded()
    config.get("/people", nothing, auth=True)
    robots = config.group("/robots", auth=True)
    robots.set_authenticator(find_robot)
    robots.get("/", nothing)
    got = [item["get"]["security"] for item in document_of(config)["paths"].values()]
    assert got == [[{"BearerFindUser": []}], [{"BearerFindRobot": []}]]
