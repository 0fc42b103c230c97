"""What the document says of nested fields is sent to the app, as a client would send it."""

import json
from typing import Annotated

import msgspec
import pydantic
import pytest
from openapi_spec_validator import validate
from support.asking import FORM
from support.documents import Described, document_of, ref

from rakuda import Configurator, Form, Query, Submission, Upload

AS_JSON = {"contentType": "application/json"}


@pytest.fixture(params=[msgspec.Struct, pydantic.BaseModel])
def base(request):
    return request.param


@pytest.fixture
def order(base):
    class Place(base):
        city: str
        floor: int = 0

    class Order(base):
        home: Place
        stops: list[Place] = []
        work: Place | None = None
        stock: dict[str, int] = {}

    return Order


HOME = {"city": "Oslo", "floor": 2}


def test_nested_fields_of_a_form_are_json(order):
    def view(value: Annotated[order, Form()]) -> order:
        return value

    it = Described(view, "POST /it")
    validate(it.document)
    media = it.operation["requestBody"]["content"][FORM]
    value = {"home": HOME, "stops": [HOME], "work": HOME, "stock": {"a": 1}}
    assert media["encoding"] == dict.fromkeys(value, AS_JSON)
    assert media["schema"]["required"] == ["home"]
    assert it.fits(media["schema"], value)
    assert not it.fits(media["schema"], {"home": {"floor": 1}})
    assert it.client.post("/it", {name: json.dumps(v) for name, v in value.items()}).json == value


def test_nested_fields_of_a_query_go_by_their_names(order):
    def view(value: Annotated[order, Query()]) -> order:
        return value

    it = Described(view)
    validate(it.document)
    got = {name: each["required"] for name, each in it.parameters.items()}
    others = ["home.floor", "stops", "work.city", "work.floor", "stock"]
    assert got == {"home.city": True} | dict.fromkeys(others, False)
    assert it.parameters["work.floor"]["description"] == "Needs `work.city` too."
    assert it.parameters["home.floor"]["schema"]["default"] == 0
    assert it.parameters["stock"]["style"] == "deepObject"
    assert it.parameters["stops"]["content"]["application/json"]["schema"]["items"] == ref("Place")
    query = {"home.city": "Oslo", "home.floor": 2, "stops": json.dumps([HOME]), "stock[a]": 1}
    want = {"home": HOME, "stops": [HOME], "work": None, "stock": {"a": 1}}
    assert it.client.get("/it", query).json == want


def test_rows_with_files_go_by_their_names(base):
    class Photo(base):
        caption: str
        file: Upload

    def view(photos: Annotated[list[Photo], Form()]) -> list[str]:
        return [each.caption for each in photos]

    it = Described(view, "POST /it")
    validate(it.document)
    schema = it.body("multipart/form-data")
    assert list(schema["properties"]) == ["photos[0].caption", "photos[0].file"]
    assert schema["properties"]["photos[0].file"]["format"] == "binary"
    assert schema["dependentRequired"]["photos[0].file"] == ["photos[0].caption"]
    files = [("photos[0].file", "a.png", b"x")]
    assert it.client.post("/it", {"photos[0].caption": "a"}, upload_files=files).json == ["a"]


class Filter(msgspec.Struct):
    word: str = ""
    otherwise: "Filter | None" = None


def test_model_that_leads_back_to_itself_ends_in_json():
    def view(value: Annotated[Filter, Query()]) -> None: ...

    it = Described(view)
    validate(it.document)
    got = {name: "content" in each for name, each in it.parameters.items()}
    assert got == {"word": False, "otherwise.word": False, "otherwise.otherwise": True}


def test_submission_is_the_body_of_a_post_only_and_is_never_refused_as_invalid(order):
    def view(form: Submission[order]) -> str:
        return "page"

    config = Configurator()
    config.add_route("/it", view, method=["GET", "POST"])
    item = document_of(config)["paths"]["/it"]
    assert "requestBody" not in item["get"]
    assert "home" in item["post"]["requestBody"]["content"][FORM]["schema"]["properties"]
    assert list(item["get"]["responses"]) == ["200", "400"]
    assert list(item["post"]["responses"]) == ["200", "400", "413", "415"]


def test_routes_that_share_a_path_merge_their_json_fields():
    def by_id(
        key: int, a: Annotated[list[Filter], Form()], q: Annotated[list[Filter], Query()]
    ) -> None: ...

    def by_name(key: str, b: Annotated[list[Filter], Form()]) -> None: ...

    config = Configurator()
    config.post("/{key:int}", by_id)
    config.post("/{key}", by_name)
    document = document_of(config)
    validate(document)
    got = document["paths"]["/{key}"]["post"]["requestBody"]["content"][FORM]["encoding"]
    assert got == {"a": AS_JSON, "b": AS_JSON}
