"""A field that the declared return type lacks never leaves."""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from types import MappingProxyType, SimpleNamespace
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypedDict, TypeVar

import attrs
import msgspec
import pydantic
import pytest
from msgspec import UNSET, Meta, UnsetType
from support import problem
from support.asking import app_of, ask, returning, send

from rakuda import Configurator

T = TypeVar("T")
ADA = {"id": 1, "name": "Ada"}
ROW = ADA | {"password": "s3cret"}


class User(msgspec.Struct):
    id: int
    name: str


class StoredUser(User):
    password: str


@dataclass
class DataclassUser:
    id: int
    name: str


@dataclass
class StoredDataclassUser(DataclassUser):
    password: str


@attrs.define(slots=False)
class AttrsUser:
    id: int
    name: str


class DictUser(TypedDict):
    id: int
    name: str


class PydanticUser(pydantic.BaseModel):
    id: int
    name: str


class ClosedPydanticUser(PydanticUser, extra="forbid"):
    pass


class OpenPydanticUser(PydanticUser, extra="allow"):
    pass


class StoredPydanticUser(PydanticUser):
    password: str


def with_attribute(user):
    user.password = "s3cret"
    return user


def database_row():
    with closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row
        return database.execute("select 1 id, 'Ada' name, 's3cret' password").fetchone()


MODELS = [
    User,
    DataclassUser,
    AttrsUser,
    DictUser,
    PydanticUser,
    ClosedPydanticUser,
    OpenPydanticUser,
]
SOURCES = [
    ROW,
    MappingProxyType(ROW),
    SimpleNamespace(**ROW),
    database_row(),
    StoredUser(**ROW),
    StoredDataclassUser(**ROW),
    StoredPydanticUser(**ROW),
    with_attribute(DataclassUser(**ADA)),
    with_attribute(AttrsUser(**ADA)),
]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("value", SOURCES, ids=lambda value: type(value).__name__)
def test_anything_is_projected_onto_the_declared_type(model, value):
    for annotation, returned, want in [
        (model, value, ADA),
        (model | None, value, ADA),
        (list[model], [model(**ADA), value], [ADA, ADA]),
        (Sequence[model | None], (None, value), [None, ADA]),
        (list[model], iter([value]), [ADA]),
        (Mapping[str, list[model]], {"a": [value]}, {"a": [ADA]}),
        (tuple[str, model], ("a", value), ["a", ADA]),
        (model | list[model], [value], [ADA]),
    ]:
        got = ask(returning(returned, annotation)).json
        assert got == want, annotation


class Page(msgspec.Struct, Generic[T], rename="camel"):
    top_items: list[T]
    next_page: "Page[T] | None" = None


@dataclass
class Team:
    lead: DataclassUser
    members: dict[str, DataclassUser]


class PydanticTeam(pydantic.BaseModel):
    lead: PydanticUser
    members: dict[str, PydanticUser]


def test_exact_generic_and_recursive_model_is_searched_to_the_bottom():
    value = Page([User(**ADA)], Page([], Page([StoredUser(**ROW)])))
    got = ask(returning(value, Page[User])).json
    last = {"topItems": [ADA], "nextPage": None}
    assert got == {"topItems": [ADA], "nextPage": {"topItems": [], "nextPage": last}}


@pytest.mark.parametrize(
    ("team", "stored"), [(Team, StoredDataclassUser), (PydanticTeam, StoredPydanticUser)]
)
def test_subclass_inside_an_exact_model_is_projected(team, stored):
    value = team(lead=stored(**ROW), members={"a": stored(**ROW)})
    assert ask(returning(value, team)).json == {"lead": ADA, "members": {"a": ADA}}
    assert value.lead.password == "s3cret"  # the view's own object is left alone


@dataclass
class WithPrivate:
    id: int
    _token: str = "s3cret"


class Cat(msgspec.Struct, tag="cat"):
    name: str


class Dog(msgspec.Struct, tag="dog"):
    name: str


class StoredDog(Dog, tag="stored"):
    chip: str


class Sparse(msgspec.Struct, omit_defaults=True):
    id: int
    tags: list[str] = []
    bio: str | UnsetType = UNSET
    admin: bool = False


@dataclass
class WithDefaults:
    id: int
    tags: list[str] = field(default_factory=list)


@dataclass
class Counted:
    views: int = field(init=False, default=0)
    likes: int = 0


class Pair(NamedTuple):
    user: User
    score: int


class Open(msgspec.Struct):
    data: Any


@pytest.mark.parametrize(
    ("annotation", "value", "want"),
    [
        (WithPrivate, WithPrivate(1), {"id": 1}),
        (list[Cat | Dog], [StoredDog("Rex", "s3cret")], [{"type": "dog", "name": "Rex"}]),
        (Cat | Dog, {"type": "dog", "name": "Rex", "chip": 1}, {"type": "dog", "name": "Rex"}),
        (Sparse, ROW, {"id": 1}),
        (WithDefaults, ROW, {"id": 1, "tags": []}),
        (Counted, Counted(), {"views": 0, "likes": 0}),
        (list[Counted], msgspec.convert([{"views": 1}], list[Counted]), [{"views": 1, "likes": 0}]),
        (Page[int], {"topItems": [1]}, {"topItems": [1], "nextPage": None}),
        (Pair, Pair(StoredUser(**ROW), 3), [ADA, 3]),
        (Open, Open(ROW), {"data": ROW}),
        (dict, ROW, ROW),
        (Any, StoredUser(**ROW), ROW),
    ],
)
def test_projection_keeps_the_wire_form_of_the_declared_type(annotation, value, want):
    assert ask(returning(value, annotation)).json == want


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (User, {"id": 1, "password": "s3cret"}),
        (PydanticUser, {"id": 1, "password": "s3cret"}),
        (User, [ROW]),
        (list[User], ROW),
        (list[str], [ROW]),
        (dict[str, str], {"user": StoredUser(**ROW)}),
        (User, {"id": 1, "name": ROW}),
        (int, ROW),
        (str, ROW),
        (None, ROW),
    ],
)
def test_value_of_another_shape_is_a_500_that_leaks_nothing(annotation, value, caplog):
    answer = ask(returning(value, annotation))
    assert answer.status == 500
    assert "cannot be sent" in caplog.text
    assert "s3cret" not in answer.text + caplog.text


class Score(msgspec.Struct):
    points: Annotated[int, Meta(ge=0)]


class PydanticScore(pydantic.BaseModel):
    points: Annotated[int, pydantic.Field(ge=0)]


@dataclass
class GuardedScore:
    points: int
    _secret: str


class ExcludingScore(PydanticScore):
    secret: str = pydantic.Field(exclude=True, alias="Secret")


@pytest.mark.parametrize(
    ("annotation", "good", "bad"),
    [
        (GuardedScore, GuardedScore(1, "s"), GuardedScore("1", "s")),
        (Annotated[float, Meta(multiple_of=0.01)], 19.99, 0.015),
        (
            ExcludingScore,
            ExcludingScore(points=1, Secret="s"),
            ExcludingScore.model_construct(points=-1, secret="s"),
        ),
        (Score, Score(1), Score(-1)),
        (Score, Score(1), Score("1")),
        (Score, {"points": 1}, None),
        (Score, Score(1), "text"),
        (Score | bytes, b"a", "text"),
        (list[Score], [Score(1)], [Score(1), {"points": -1}]),
        (PydanticScore, PydanticScore(points=1), PydanticScore.model_construct(points=-1)),
        (float, 1.5, float("nan")),
        (Literal["a"], "a", "b"),
        (Annotated[str, Meta(max_length=1)], "a", "ab"),
    ],
)
def test_validate_output_turns_a_wrong_value_into_a_500(annotation, good, bad):
    got = [
        send(app_of(returning(value, annotation), validate_output=validate)).status
        for value, validate in ((good, True), (bad, True), (bad, False))
    ]
    assert got in ([200, 500, 200], [200, 500, 204])


class Tagged(msgspec.Struct):
    name: str
    tags: list[str] = []


class MaybeTagged(msgspec.Struct):
    name: str
    tags: list[str] | None = None


class SparselyTagged(Tagged, omit_defaults=True):
    pass


class Listing(msgspec.Struct, Generic[T]):
    items: list[T]
    title: str = ""


class RowTuple(NamedTuple):
    password: str


STRAYS = [ROW, StoredUser(**ROW), StoredDataclassUser(**ROW), RowTuple("s3cret"), [ROW]]
HOLDERS = {
    User: lambda value: User(1, value),
    DataclassUser: lambda value: DataclassUser(1, value),
    Tagged: lambda value: Tagged("Ada", ["a", value]),
    MaybeTagged: lambda value: MaybeTagged(value),
    SparselyTagged: lambda value: SparselyTagged(value),
    Listing[User]: lambda value: Listing([], value),
}


def placings(model, last):
    many = [*[HOLDERS[model]("fine")] * 20, last]
    return [
        (last, model),
        (last, model | None),
        ([last], list[model]),
        (many, list[model]),
        ({"key": last}, dict[str, model]),
        (Listing(many), Listing[model]),
    ]


@pytest.mark.parametrize("model", HOLDERS)
@pytest.mark.parametrize("stray", STRAYS)
def test_object_in_a_scalar_field_of_the_declared_class_never_leaves(model, stray):
    for value, annotation in placings(model, HOLDERS[model](stray)):
        got = ask(returning(value, annotation))
        assert got.status == 500
        assert "s3cret" not in got.text


@pytest.mark.parametrize("model", HOLDERS)
@pytest.mark.parametrize("text", ["plain", '{"a":[1]}'])
def test_text_that_looks_like_an_object_is_sent(model, text):
    for value, annotation in placings(model, HOLDERS[model](text)):
        got = ask(returning(value, annotation)).body
        want = msgspec.json.encode(value)
        assert got == want


def test_list_field_of_the_declared_class_takes_any_iterable():
    rows = [Tagged("Ada", {"a": 1}.keys())] * 20
    got = ask(returning(rows, list[Tagged])).json
    want = [{"name": "Ada", "tags": ["a"]}] * 20
    assert got == want


Person = TypeVar("Person", bound=PydanticUser)


class People(pydantic.BaseModel, Generic[Person]):
    items: list[Person]


class MorePeople(People):
    pass


@dataclass
class Seat(Generic[Person]):
    holder: Person


@dataclass
class FrontSeat(Seat[PydanticUser]):
    pass


def holding(annotation):
    return pydantic.create_model("Holder", it=(annotation, ...))


@pytest.mark.parametrize(
    ("annotation", "name"),
    [
        (People, "People"),
        (list[People] | None, "People"),
        (MorePeople, "MorePeople"),
        (holding(dict[str, Annotated[People, "noted"]]), "People"),
        (holding(People[PydanticUser] | People), "People"),
        (holding(Seat), "Seat"),
        (holding(FrontSeat), "FrontSeat"),
    ],
)
def test_pydantic_model_without_the_argument_of_a_bound_type_variable(annotation, name):
    config = Configurator()
    config.get("/", returning(None, annotation))

    got = problem(config)

    assert f"{name} lacks its type argument Person" in got.message


@pytest.mark.parametrize(
    ("annotation", "value", "want"),
    [
        (People[PydanticUser], People(items=[StoredPydanticUser(**ROW)]), {"items": [ADA]}),
        (
            holding(Seat[PydanticUser]),
            {"it": Seat(StoredPydanticUser(**ROW))},
            {"it": {"holder": ADA}},
        ),
    ],
)
def test_pydantic_model_with_the_argument_of_a_bound_type_variable(annotation, value, want):
    got = ask(returning(value, annotation)).json

    assert got == want
