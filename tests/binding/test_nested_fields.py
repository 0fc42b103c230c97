import json
import tracemalloc
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Annotated, Any

import attrs
import msgspec
import pydantic
import pytest
import webtest
from msgspec import Meta
from pydantic_core import core_schema
from support.asking import FORM, app_of, ask, echo, echo_body, send

from rakuda import ConfigurationError, Configurator, Form, Query, Request, Upload
from rakuda.binding import InvalidFields
from rakuda.middleware import CSRF


class Address(msgspec.Struct):
    city: str
    floor: int = 0


class Line(msgspec.Struct):
    qty: Annotated[int, Meta(ge=1)]
    gift: bool
    tags: list[str]


class Order(msgspec.Struct):
    lines: list[Line]
    address: Address | None = None
    stock: dict[int, int] = {}


class PAddress(pydantic.BaseModel):
    city: str
    floor: int = 0


class PLine(pydantic.BaseModel):
    qty: Annotated[int, pydantic.Field(ge=1)]
    gift: bool
    tags: list[str]


class POrder(pydantic.BaseModel):
    lines: list[PLine]
    address: PAddress | None = None
    stock: dict[int, int] = {}


class Tree(msgspec.Struct):
    name: str = ""
    child: "Tree | None" = None


BOTH = pytest.mark.parametrize("model", [Order, POrder])
INDEX = "Must give each item an index of 1 to 9 digits."


def mirror(annotation, marker=Form):
    def view(x: Annotated[annotation, marker()]) -> annotation:
        return x

    return view


def post(view, text):
    return ask(view, method="POST", body=text.encode(), type=FORM)


def errors_of(answer):
    assert answer.status == 422
    return sorted((each["field"], each["message"]) for each in answer.json["errors"])


def line(qty, gift=False, tags=()):
    return {"qty": qty, "gift": gift, "tags": list(tags)}


@BOTH
@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("", {}),
        ("address=&lines=", {}),
        ("address.city=Oslo&address[floor]=2", {"address": {"city": "Oslo", "floor": 2}}),
        ("lines[999999999].qty=2&lines[10][qty]=1", {"lines": [line(1), line(2)]}),
        ("lines[01].qty=2&lines.1.gift=on", {"lines": [line(2, True)]}),
        ("lines[0].qty=1&lines[0].gift=0&lines[0].gift=1", {"lines": [line(1, True)]}),
        ("lines[0][qty]=1&lines[0][tags][]=a&lines[0][tags][]=b", {"lines": [line(1, tags="ab")]}),
        ("stock[7]=1&stock.8=2", {"stock": {"7": 1, "8": 2}}),
        ('address={"city":"Oslo"}', {"address": {"city": "Oslo", "floor": 0}}),
        ('address{}={"city":"Oslo"}', {"address": {"city": "Oslo", "floor": 0}}),
        ("address=null", {}),
        (f"lines={json.dumps([line(1), line(2)])}", {"lines": [line(1), line(2)]}),
        (f"lines={json.dumps(line(1))}&lines={json.dumps(line(2))}", {"lines": [line(1), line(2)]}),
        (f"lines[5].qty=2&lines[1]={json.dumps(line(1))}", {"lines": [line(1), line(2)]}),
        ("addressee.city=x&line[0].qty=x", {}),
    ],
)
def test_spellings_of_nested_fields(model, text, want):
    got = post(mirror(model), text).json
    assert got == {"lines": [], "address": None, "stock": {}} | want


@BOTH
@pytest.mark.parametrize(
    ("text", "want"),
    [
        (
            "lines[3][qty]=0&lines[7].qty=x&lines.9.gift=on&address[floor]=1",
            [
                ("address.city", "Is required."),
                ("lines[3].qty", "Must be at least 1."),
                ("lines[7].qty", "Must be an integer."),
                ("lines[9].qty", "Is required."),
            ],
        ),
        ("lines[][qty]=1", [("lines", INDEX)]),
        ("lines[qty][]=1", [("lines", INDEX)]),
        ("lines[-1].qty=1", [("lines", INDEX)]),
        ("lines[%D9%A1].qty=1", [("lines", INDEX)]),
        ("lines[1700000000000].qty=1", [("lines", INDEX)]),
        ("lines[0].qty=1&lines[0].tags[1234567890]=a", [("lines[0].tags", INDEX)]),
        ("lines[0=1", [("lines", "Must have its fields named as in a.b or a[b].")]),
        ("stock[a]=1", [("stock.a", "The key must be an integer.")]),
        ("lines=x", [("lines", "Must be JSON text, or be sent as separate fields.")]),
        ("address=Oslo", [("address", "Must be JSON text, or be sent as separate fields.")]),
        ('address={"city":"a","floor":"1"}', [("address.floor", "Must be an integer.")]),
        (
            'address={"city":"a"}&address.floor=1',
            [("address", "Must be sent as JSON or as separate fields, and not as both.")],
        ),
    ],
)
def test_errors_name_the_field_with_the_clients_index(model, text, want):
    assert errors_of(post(mirror(model), text)) == want


def test_long_index_of_a_plain_list_is_refused():
    got = errors_of(ask(echo(list[int], []), "/?x[0]=1&x[1234567890]=2"))
    assert got == [("x", INDEX)]


def test_wholly_blank_column_is_refused_and_not_dropped():
    def view(sku: list[str], qty: list[int]) -> None: ...

    got = errors_of(ask(view, "/?sku=a&qty=&sku=b&qty="))
    assert got == [("qty[0]", "Is required."), ("qty[1]", "Is required.")]


def test_pydantic_names_an_item_of_a_plain_list_by_the_clients_index():
    view = echo(list[pydantic.PositiveInt])
    assert errors_of(ask(view, "/?x[4]=1&x[9]=0")) == [("x[9]", "Must be greater than 0.")]
    assert errors_of(ask(view, "/?x=&x=0")) == [("x[1]", "Must be greater than 0.")]


@pytest.mark.parametrize("item", [Address, PAddress])
@pytest.mark.parametrize("marker", [Form, Query])
def test_parameter_may_be_a_list_of_models(item, marker):
    def asked(text):
        return ask(mirror(list[item], marker), "/?" + text, body=text.encode(), type=FORM)

    assert asked("x[2].city=b&x[1].city=a").json == [{"city": c, "floor": 0} for c in "ab"]
    got = errors_of(asked("x[2].floor=1&x[5].city=a&x[5].floor=z"))
    assert got == [("x[2].city", "Is required."), ("x[5].floor", "Must be an integer.")]


def test_model_that_is_needed_names_its_own_missing_fields():
    @dataclass
    class Letter:
        to: Address
        tree: Tree

    assert errors_of(post(mirror(Letter), "")) == [("to.city", "Is required.")]


def test_models_of_each_library_nest_in_each_other():
    @attrs.define
    class Middle:
        address: PAddress
        size: int = attrs.field(validator=attrs.validators.gt(0))

    @dataclass
    class Outer:
        middle: Middle

    view = echo(Annotated[Outer, Form()])
    got = post(view, "middle.address.city=a&middle.size=1").text
    assert got == repr(Outer(Middle(PAddress(city="a"), 1)))
    got = errors_of(post(view, "middle.address.city=a&middle.size=0"))
    assert got == [("middle.size", "Is not valid.")]


def test_dataclass_in_a_pydantic_model_follows_pydantics_rules():
    @dataclass
    class Inner:
        size: Annotated[int, pydantic.Field(gt=0, alias="n")]
        tags: list[str] = field(default_factory=list)

    class Outer(pydantic.BaseModel, str_strip_whitespace=True):
        inner: Inner

    assert post(mirror(Outer), "inner.n=1&inner.tags=+a+").json["inner"]["tags"] == ["a"]
    assert errors_of(post(mirror(Outer), "inner.n=0")) == [("inner.n", "Must be greater than 0.")]


def test_constraints_of_a_list_of_models_hold():
    class Few(msgspec.Struct):
        to: Annotated[list[Address], Meta(min_length=1, max_length=1)]

    assert errors_of(post(mirror(Few), "")) == [("to", "Is required.")]
    got = errors_of(post(mirror(Few), "to[0].city=a&to[1].city=b"))
    assert got == [("to", "Must have at most 1 item.")]


def test_inner_model_may_forbid_unknown_fields():
    class Closed(msgspec.Struct, forbid_unknown_fields=True, rename="camel"):
        post_code: str = ""

    class Outer(msgspec.Struct, forbid_unknown_fields=True):
        rows: list[Closed]

    assert post(mirror(Outer), "rows[0][postCode]=1").json == {"rows": [{"postCode": "1"}]}
    got = errors_of(post(mirror(Outer), "rows[4][post_code]=1"))
    assert got == [("rows[4].post_code", "Is not a known field.")]


def test_name_with_a_dot_that_the_route_reads_is_not_taken_apart():
    def view(order: Annotated[Order, Form()], city: Annotated[str, Form(name="address.city")]):
        return [order.address, city]

    assert post(view, "address.city=a").json == [None, "a"]


def test_separator_holds_for_the_lists_of_inner_models():
    view = echo(Annotated[Order, Query(separator=",")])
    got = ask(view, "/?lines[0].qty=1&lines[0].gift=0&lines[0].tags=a,b").text
    assert got == repr(Order([Line(1, False, ["a", "b"])]))


def test_pydantic_validators_run_once_and_see_nested_text():
    seen = []

    class Inner(pydantic.BaseModel):
        n: int

        @pydantic.model_validator(mode="after")
        def double(self):
            self.n *= 2
            return self

    class Outer(pydantic.BaseModel):
        inner: Inner

        @pydantic.model_validator(mode="before")
        @classmethod
        def look(cls, data):
            seen.append(data)
            return data

    assert post(mirror(Outer), "inner.n=2").json == {"inner": {"n": 4}}
    assert seen == [{"inner": {"n": "2"}, "inner.n": "2"}]


def test_validator_may_still_make_a_model_from_one_text():
    def from_text(value):
        return {"city": value} if isinstance(value, str) else value

    class Letter(pydantic.BaseModel):
        to: Annotated[PAddress, pydantic.BeforeValidator(from_text)]

    for text in ("to=Oslo", "to.city=Oslo"):
        assert post(mirror(Letter), text).json == {"to": {"city": "Oslo", "floor": 0}}


def test_dataclass_that_tells_pydantic_how_to_read_it_is_still_given_text():
    @dataclass
    class Point:
        x: int
        y: int

        @classmethod
        def __get_pydantic_core_schema__(cls, source, handler):
            return core_schema.no_info_before_validator_function(
                lambda text: dict(zip("xy", text.split(","), strict=False)), handler(source)
            )

    class Trip(pydantic.BaseModel):
        start: Point

    class Tour(pydantic.BaseModel):
        stops: list[Point]

    assert post(mirror(Trip), "start=1,2").json == {"start": {"x": 1, "y": 2}}
    assert post(mirror(Tour), "stops=3,4").json == {"stops": [{"x": 3, "y": 4}]}


def test_root_model_cannot_be_nested():
    class Outer(pydantic.BaseModel):
        ids: pydantic.RootModel[list[int]]

    with pytest.raises(ConfigurationError, match="use the type of its root"):
        app_of(mirror(Outer))


def test_what_cannot_be_nested_is_a_problem_that_names_the_way_to_it():
    @dataclass
    class Inner:
        data: Any

    @dataclass
    class Outer:
        rows: list[Inner]

    with pytest.raises(ConfigurationError, match=r'"rows" of .*Outer, in the field "data" of'):
        app_of(mirror(Outer))


class Stay(msgspec.Struct):
    first: int
    last: int

    def __post_init__(self):
        if self.last < self.first:
            raise InvalidFields({"first": "Is too late.", "last": "Is too early."})


class PStay(pydantic.BaseModel):
    first: int
    last: int

    @pydantic.model_validator(mode="after")
    def check(self):
        Stay(self.first, self.last)
        return self


@pytest.mark.parametrize("stay", [Stay, PStay])
def test_own_check_names_fields_in_a_form_and_in_json(stay):
    got = errors_of(post(mirror(list[stay]), "x[3].first=2&x[3].last=1"))
    assert got == [("x[3].first", "Is too late."), ("x[3].last", "Is too early.")]
    got = errors_of(ask(echo_body(list[stay]), json=[{"first": 2, "last": 1}]))
    assert got == [("[0].first", "Is too late."), ("[0].last", "Is too early.")]


class Details(msgspec.Struct):
    price: Decimal = Decimal(0)


class PDetails(pydantic.BaseModel):
    price: Decimal = Decimal(0)


@pytest.mark.parametrize("details", [Details, PDetails, pydantic.Json[PDetails]])
def test_json_beside_a_file(details):
    def view(file: Upload, details: Annotated[details, Form()]) -> list[str]:
        return [file.filename, str(details.price)]

    client, file = webtest.TestApp(app_of(view)), ("file", "a.pdf", b"x")
    text = '{"price": 0.10000000000000000001}'
    want = ["a.pdf", "0.10000000000000000001"]
    assert client.post("/", {"details": text}, upload_files=[file]).json == want
    blob = ("details", "blob", text.encode(), "application/json")
    assert client.post("/", upload_files=[file, blob]).json == want
    name = "price" if isinstance(details, type) else "details.price"
    assert client.post("/", {name: want[1]}, upload_files=[file]).json == want
    client.post("/", {name: "1", "details": text}, upload_files=[file], status=422)
    client.post("/", {"details": text[:-1]}, upload_files=[file], status=422)


def test_button_named_like_the_parameter_is_still_ignored():
    assert post(mirror(Address), "x=Send&city=a").json == {"city": "a", "floor": 0}


@pytest.mark.parametrize("base", [msgspec.Struct, pydantic.BaseModel])
def test_rows_may_hold_files(base):
    class Photo(base):
        caption: str
        file: Upload

    class Album(base):
        photos: list[Photo]

    def view(album: Annotated[Album, Form()]) -> list[object]:
        return [[each.caption, each.file.size] for each in album.photos]

    client, large = webtest.TestApp(app_of(view)), 2 * 1024 * 1024  # above the limit without files
    files = [("photos[4][file]", "a.png", bytes(large))]
    assert client.post("/", {"photos[4][caption]": "a"}, upload_files=files).json == [["a", large]]
    got = client.post("/", {"photos": '[{"caption": "a", "file": "x"}]'}, status=422).json
    assert [each["message"] for each in got["errors"]] == ["Must be sent as separate fields."]


def test_names_may_be_16_levels_deep():
    got = post(mirror(Tree), "child." * 16 + "name=x").text
    assert got.count('"child":{') == 16
    for name in ("child." * 17 + "name", "child" + "[child]" * 100_000):
        refused = post(mirror(Tree), name + "=x")
        want = 400, "The name of a field is nested more than 16 levels deep."
        assert (refused.status, refused.json["detail"]) == want


def test_json_in_a_field_has_the_limit_of_a_body():
    refused = post(mirror(Tree), "child=" + '{"child":' * 101 + "null" + "}" * 101)
    want = 400, "The JSON is nested more than 100 levels deep."
    assert (refused.status, refused.json["detail"]) == want


def test_large_indexes_take_no_more_memory_than_small_ones():
    app = app_of(mirror(Order))

    def peak(step):
        body = "&".join(f"lines[{100_000_000 + at * step}].qty=1" for at in range(800)).encode()
        tracemalloc.start()
        try:
            assert len(send(app, body=body, type=FORM).json["lines"]) == 800
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1_000_000) < 1.5 * peak(1)


def count(request: Request) -> int:
    return len(request.POST)


def test_nearest_max_fields_wins_and_is_named():
    config = Configurator(max_fields=2)
    config.post("/root", count, name="root")
    group = config.group("/big", max_fields=1200)
    group.post("/group", count, name="group")
    group.post("/own", count, name="own", max_fields=5)
    client = webtest.TestApp(config.make_wsgi_app())
    for path, limit in [("/root", 2), ("/big/group", 1200), ("/big/own", 5)]:
        for media_type in (FORM, "multipart/form-data"):
            assert client.post(path, [("a", "1")] * limit, content_type=media_type).json == limit
            got = client.post(path, [("a", "1")] * (limit + 1), content_type=media_type, status=413)
            assert got.json["detail"] == f"The form has more than {limit} fields."


def test_max_files_makes_room_for_its_files_among_the_fields():
    client, file = webtest.TestApp(app_of(count, max_files=1100)), ("f", "a.txt", b"x")
    assert client.post("/", upload_files=[file] * 1100).json == 1100
    got = client.post("/", upload_files=[file] * 1101, status=413).json["detail"]
    assert got == "The form has more than 1100 files."


def test_csrf_reads_the_form_within_the_routes_limit():
    def token(request: Request) -> str:
        return request.csrf_token

    config = Configurator()
    config.use(CSRF("s" * 32))
    config.get("/", token)
    config.post("/", count, max_fields=2000)
    client = webtest.TestApp(config.make_wsgi_app())
    fields = [("a", "1")] * 1500 + [("csrf_token", client.get("/").text)]
    assert client.post("/", fields).json == 1501
