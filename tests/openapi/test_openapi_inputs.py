"""Parameters and request bodies."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal
from uuid import UUID

import pydantic
import pytest
from msgspec import Meta, Struct
from support.documents import Described, ref

from rakuda import Body, Configurator, Cookie, Form, Header, Query, Request, Upload

URLENCODED, MULTIPART = "application/x-www-form-urlencoded", "multipart/form-data"
FILE = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}


class Item(Struct):
    name: str


def test_parameters_of_every_source():
    def view(
        id: int,
        day: date,
        x_trace: Annotated[str | None, Header()],
        theme: Annotated[Literal["dark", "light"], Cookie(name="look")] = "dark",
        exact: bool = False,
    ) -> None: ...

    parameters = Described(view, "GET /it/{id}").operation["parameters"]
    got = [(each["name"], each["in"], each["required"], each["schema"]) for each in parameters]
    want = [
        ("id", "path", True, {"type": "integer"}),
        ("day", "query", True, {"type": "string", "format": "date"}),
        ("x-trace", "header", False, {"type": "string"}),
        ("look", "cookie", False, {"type": "string", "enum": ["dark", "light"], "default": "dark"}),
        ("exact", "query", False, {"type": "boolean", "default": False}),
    ]
    assert got == want


def test_parameter_has_its_constraints_description_example_and_deprecation():
    meta = Meta(ge=1, description="How many.", examples=[5], extra_json_schema={"deprecated": True})

    def view(limit: Annotated[int, meta] = 20) -> None: ...

    got = Described(view).parameters["limit"]
    want = {
        "name": "limit",
        "in": "query",
        "required": False,
        "description": "How many.",
        "deprecated": True,
        "schema": {"type": "integer", "minimum": 1, "examples": [5], "default": 20},
        "example": 5,
    }
    assert got == want


def test_optional_parameter_is_never_null():
    def view(count: Annotated[int | None, Meta(description="Some.")] = None) -> None: ...

    assert Described(view).parameters["count"]["schema"] == {"type": "integer"}


def test_required_list_needs_an_item():
    def view(ids: list[int], tags: frozenset[str] = frozenset("cab")) -> None: ...

    api = Described(view)
    assert api.parameters["ids"]["schema"]["minItems"] == 1
    assert api.parameters["tags"]["schema"]["default"] == ["a", "b", "c"]
    assert api.gives(api.client.get("/it", status=422))


@pytest.mark.parametrize(
    ("segment", "annotation", "want"),
    [
        ("{x:int}", int, {"type": "integer", "minimum": 0}),
        ("{x:int}", Annotated[float, Meta(ge=5)], {"type": "integer", "minimum": 5}),
        ("{x:int}", str, {"type": "string", "pattern": "^[0-9]+$"}),
        ("{x:uuid}", str, {"type": "string", "format": "uuid"}),
        ("{x}", UUID, {"type": "string", "format": "uuid"}),
        ("{x}", str, {"type": "string", "minLength": 1}),
        ("{x...}", str, {"type": "string"}),
    ],
)
def test_path_parameter_is_what_both_segment_and_annotation_accept(segment, annotation, want):
    def view(x: annotation) -> None: ...

    assert Described(view, f"GET /it/{segment}").parameters["x"]["schema"] == want


def test_rest_of_the_path_says_so():
    def view(path: str) -> None: ...

    got = Described(view, "GET /it/{path...}").parameters["path"]
    assert got["x-multi-segment"] is True
    assert "slashes" in got["description"]


def test_path_parameter_that_the_view_does_not_take_is_listed():
    def view(request: Request) -> None: ...

    got = Described(view, "GET /it/{id:int}").parameters["id"]["schema"]
    assert got == {"type": "integer", "minimum": 0}


class Filter(Struct, rename="camel"):
    first_day: date
    page_size: Annotated[int, Meta(le=50)] = 10


class PydanticFilter(pydantic.BaseModel):
    first_day: date = pydantic.Field(alias="firstDay")
    page_size: int | None = pydantic.Field(default=10, le=50, alias="pageSize")


@pytest.mark.parametrize("model", [Filter, PydanticFilter])
def test_query_model_gives_one_parameter_for_each_field(model):
    def view(filter: Annotated[model, Query()]) -> None: ...

    api = Described(view)
    got = {name: (each["required"], each["schema"]) for name, each in api.parameters.items()}
    want = {
        "firstDay": (True, {"type": "string", "format": "date"}),
        "pageSize": (False, {"type": "integer", "maximum": 50, "default": 10}),
    }
    assert got == want
    assert model.__name__ not in api.schemas


def test_optional_model_needs_its_required_fields_only_with_the_others():
    def in_query(filter: Annotated[Filter | None, Query()]) -> None: ...
    def in_form(filter: Annotated[Filter | None, Form()]) -> None: ...

    parameters = Described(in_query).parameters
    assert parameters["firstDay"]["required"] is False
    assert parameters["pageSize"]["description"] == "Needs `firstDay` too."
    form = Described(in_form, "POST /it")
    assert form.operation["requestBody"]["required"] is False
    assert form.body(URLENCODED)["dependentRequired"] == {"pageSize": ["firstDay"]}


def test_header_that_tools_ignore_is_named_in_the_description():
    def view(accept: Annotated[str, Header()] = "") -> None: ...

    assert Described(view).operation["description"] == "Reads the header `accept`."


def test_json_body_is_required_unless_it_is_optional():
    def needs(body: Item) -> None: ...
    def may_take(body: Item | None) -> None: ...

    got = Described(needs, "POST /it").operation["requestBody"]
    assert got == {"required": True, "content": {"application/json": {"schema": ref("Item")}}}
    assert Described(may_take, "POST /it").operation["requestBody"]["required"] is False


def test_body_members_make_one_model():
    def move(item: Annotated[Item, Body(name="from")], n: Annotated[int, Body(name="n")] = 1): ...

    api = Described(move, "POST /it")
    assert api.body() == ref("MoveBody")
    assert api.schemas["MoveBody"]["required"] == ["from"]
    want = {"from": ref("Item"), "n": {"type": "integer", "default": 1}}
    assert api.schemas["MoveBody"]["properties"] == want


def test_raw_body_is_binary_and_may_be_empty():
    def view(body: bytes) -> None: ...

    api = Described(view, "POST /it")
    assert api.body("application/octet-stream") == FILE
    assert api.operation["requestBody"]["required"] is False


def test_form_is_urlencoded_and_needs_no_checkbox():
    @dataclass
    class Signup:
        name: str
        topics: list[str]
        agrees: bool

    def view(form: Annotated[Signup, Form()]) -> None: ...

    api = Described(view, "POST /it")
    want = {
        "type": "object",
        "properties": {
            "name": {"type": "string"},
            "topics": {"type": "array", "items": {"type": "string"}, "default": []},
            "agrees": {"type": "boolean", "default": False},
        },
        "required": ["name"],
    }
    assert api.body(URLENCODED) == want
    assert api.client.post("/it", {"name": "Ada"}).status_int == 204


def test_form_with_files_is_only_multipart():
    def view(cover: Upload, more: list[Upload] = [], title: Annotated[str, Form()] = ""): ...

    api = Described(view, "POST /it")
    assert list(api.operation["requestBody"]["content"]) == [MULTIPART]
    got = api.body(MULTIPART)
    assert got["required"] == ["cover"]
    assert got["properties"]["cover"] == FILE
    assert got["properties"]["more"] == {"type": "array", "items": FILE}


def test_services_and_the_request_are_no_parameters():
    class Database: ...

    def view(request: Request, db: Database) -> None: ...

    config = Configurator()
    config.add_instance(Database())
    assert Described(view, config=config).operation.keys() == {"operationId", "responses"}
