"""Random models, written out as clients write them, against their JSON."""

import dataclasses
import datetime
import json
from typing import Annotated, NamedTuple
from urllib.parse import urlencode

import attrs
import msgspec
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.asking import FORM, send

from rakuda import Configurator, Form, Query, Submission, Upload

SCALARS = {
    int: st.integers(-(10**20), 10**20),
    bool: st.booleans(),
    float: st.floats(allow_nan=False, allow_infinity=False),
    str: st.text(st.characters(codec="utf-8"), max_size=4),
    datetime.date: st.dates().map(str),
}
LIBRARIES = {
    "msgspec": lambda fields: msgspec.defstruct("Model", list(fields.items())),
    "dataclasses": lambda fields: dataclasses.make_dataclass("Model", list(fields.items())),
    "attrs": lambda fields: attrs.define(type("Model", (), {"__annotations__": fields})),
    "pydantic": lambda fields: pydantic.create_model("Model", **fields),
}


class Spelling(NamedTuple):
    member: str
    index: str
    item: str  # of a list of texts
    json_from: int = 99  # the depth from which a field is JSON


SPELLINGS = {
    "a page": Spelling("{}.{}", "{}[{}]", "{}"),
    "jQuery and axios": Spelling("{}[{}]", "{}[{}]", "{}[]"),
    "PHP": Spelling("{}[{}]", "{}[{}]", "{}[{}]"),
    "axios with dots": Spelling("{}.{}", "{}.{}", "{}.{}"),
    "JSON fields": Spelling("{}.{}", "{}[{}]", "{}", 1),
    "JSON further in": Spelling("{}[{}]", "{}[{}]", "{}[]", 2),
}


@st.composite
def types(draw, make, depth, kinds=("scalar", "model", "model", "optional", "list", "dict")):
    """An annotation, with a strategy for its JSON values. An empty list has no spelling."""
    kind = draw(st.sampled_from(kinds if depth else ["scalar"]))
    if kind == "scalar":
        return draw(st.sampled_from(list(SCALARS.items())))
    if kind == "model":
        names = draw(st.lists(st.sampled_from(["a", "ab", "b_1"]), min_size=1, unique=True))
        fields = {name: draw(types(make, depth - 1)) for name in names}
        values = st.fixed_dictionaries({name: each[1] for name, each in fields.items()})
        return make({name: each[0] for name, each in fields.items()}), values
    if kind == "optional":
        inner, values = draw(types(make, depth, ["model"]))
        return inner | None, st.none() | values
    inner, values = draw(types(make, depth - 1, ["scalar", "model", "model", "list"]))
    if kind == "list":
        return list[inner], st.lists(values, min_size=1, max_size=3)
    return dict[str, inner], st.dictionaries(st.sampled_from("k0é"), values, min_size=1)


def is_text(value):
    return not isinstance(value, dict | list)


def written(name, value, spelling, gap, depth=1):
    if is_text(value):
        yield name, "" if value is None else value if isinstance(value, str) else json.dumps(value)
    elif isinstance(value, list) and all(map(is_text, value)):
        for at, item in enumerate(value):
            yield from written(spelling.item.format(name, at * gap), item, spelling, gap)
    elif depth >= spelling.json_from:
        yield name, json.dumps(value)
    elif isinstance(value, list):
        for at, item in reversed(list(enumerate(value))):
            yield from written(
                spelling.index.format(name, at * gap), item, spelling, gap, depth + 1
            )
    else:
        for key, item in value.items():
            yield from written(spelling.member.format(name, key), item, spelling, gap, depth + 1)


def app_for(model, seen, with_json=True):
    def from_json(body: model) -> None:
        seen.append(body)

    def from_query(value: Annotated[model, Query()]) -> None:
        seen.append(value)

    def from_form(value: Annotated[model, Form()]) -> None:
        seen.append(value)

    def from_submission(form: Submission[model]) -> None:
        seen.append(form.value)

    config = Configurator()
    for view in (from_form, from_submission, *((from_json, from_query) if with_json else ())):
        config.post("/" + view.__name__, view)
    return config.make_wsgi_app()


@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=40, deadline=None)
@given(data=st.data(), gap=st.sampled_from([1, 7, 499_999_999]))
def test_every_spelling_binds_to_the_value_of_the_json(library, data, gap):
    model, values = data.draw(types(LIBRARIES[library], 4, ["model"]))
    value, seen = data.draw(values), []
    app = app_for(model, seen)
    assert send(app, "/from_json", json=value).status == 204
    want = seen.pop()
    for spelling in SPELLINGS.values():
        pairs = [pair for item in value.items() for pair in written(*item, spelling, gap)]
        send(app, "/from_form", form=pairs)
        send(app, "/from_submission", form=pairs)
        send(app, "/from_query?" + urlencode(pairs), method="POST")
        assert seen == [want] * 3, pairs
        seen.clear()


class Node(msgspec.Struct, forbid_unknown_fields=True):
    n: int = 0
    ids: list[int] = []
    one: "Node | None" = None
    rows: "list[Node]" = []
    map: "dict[int, list[list[Node | None]]]" = {}


class Text(pydantic.BaseModel, extra="allow"):
    n: pydantic.PositiveInt = 1
    one: "Text | None" = None


class PNode(pydantic.BaseModel, extra="allow"):
    n: pydantic.PositiveInt = 1
    ids: list[pydantic.PositiveInt] = []
    one: "PNode | None" = None
    rows: "list[PNode]" = []
    map: "dict[int, list[list[PNode | None]]]" = {}
    text: pydantic.Json[Text] | None = None


@dataclasses.dataclass
class Mixed:
    one: PNode | None
    rows: list[Node]
    map: dict[str, Upload]


WORDS = ["n", "ids", "one", "rows", "map", "text", "value", "0", "7", "", "-1", "9" * 5000, "é"]
STEPS = st.builds(
    str.format,
    st.sampled_from([".{}", "[{}]"] * 4 + ["[{}", "{}]", "{{}}"]),
    st.sampled_from(WORDS),
)
NAMES = st.text(max_size=6) | st.builds(
    lambda first, steps: first + "".join(steps), st.sampled_from(WORDS[:7]), st.lists(STEPS)
)
TEXTS = st.sampled_from(["", " ", "0", "1", "x", "{}", "[]", "[{}]", "null", "{", '{"n":1e999}'])


@pytest.mark.parametrize("model", [Node, PNode, Mixed])
def test_no_field_name_gives_a_500(model):
    app = app_for(model, [], with_json=False)

    @settings(max_examples=200, deadline=None)
    @given(st.lists(st.tuples(NAMES, TEXTS), max_size=5))
    def check(pairs):
        body = urlencode(pairs, errors="surrogatepass").encode()
        got = send(app, "/from_form", method="POST", body=body, type=FORM).status
        assert got in (204, 400, 422)
        got = send(app, "/from_submission", method="POST", body=body, type=FORM).status
        assert got in (204, 400)

    check()
