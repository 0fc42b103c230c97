"""Which callables can be views, and which signatures are problems at the commit."""

from __future__ import annotations

import functools
import sys
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, NewType, Optional, TypeVar
from uuid import UUID

import msgspec
import pydantic
import pytest
from msgspec import Meta
from support.asking import app_of, ask, echo
from typing_extensions import TypeAliasType

from rakuda import Body, ConfigurationError, Cookie, Form, Header, Query, Request, Upload
from rakuda.binding import Email

if TYPE_CHECKING:
    from fractions import Fraction

UserId = NewType("UserId", int)


class Item(msgspec.Struct):
    name: str
    parts: list[Item] = []


class WithBytes(msgspec.Struct):
    data: bytes


def plain(id: int, body: Item, verbose: bool = False) -> list[object]:
    return [id, body.parts[0].name, verbose]


def wrapped_by_any(view):
    @functools.wraps(view)
    def wrapper(*args, **kwargs):
        return view(*args, **kwargs)

    return wrapper


def wrapped_by_position(view):
    @functools.wraps(view)
    def wrapper(*args):
        return view(*args)

    return wrapper


def wrapped_by_name(view):
    @functools.wraps(view)
    def wrapper(**kwargs):
        return view(**kwargs)

    return wrapper


def with_extra(extra: object, id: int, body: Item, verbose: bool = False) -> list[object]:
    return plain(id, body, verbose)


def every_kind(id: int, /, body: Item, *, verbose: bool = False) -> list[object]:
    return plain(id, body, verbose)


class Callable:
    def __call__(self, id: int, body: Item, verbose: bool = False) -> list[object]:
        return plain(id, body, verbose)


VIEWS = {
    "function": plain,
    "wrapped": wrapped_by_any(wrapped_by_any(plain)),
    "wrapped by position": wrapped_by_position(plain),
    "wrapped by name": wrapped_by_name(plain),
    "positional and keyword only": every_kind,
    "wrapped positional only": wrapped_by_any(every_kind),
    "partial": functools.partial(with_extra, object()),
    "partial by keyword": functools.partial(with_extra, extra=object()),
    "partial of a wrapper": functools.partial(wrapped_by_any(with_extra), object()),
    "callable object": Callable(),
    "bound method": Callable().__call__,
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_postponed_annotations_resolve_for_every_kind_of_callable(view):
    body = {"name": "kit", "parts": [{"name": "bolt"}]}
    got = ask(view, "/7?verbose=on", pattern="POST /{id}", json=body).json
    want = [7, "bolt", True]
    assert got == want


def test_request_is_given_by_type_or_by_name():
    def by_type(r: Request):
        return r.matchdict

    got = [ask(view, "/7", pattern="/{id:int}").json for view in (by_type, lambda request: {})]
    want = [{"id": "7"}, {}]
    assert got == want


def test_parameters_may_be_named_like_anything():
    def view(environ: int, segments: int, view: int, query: int, text: int, *, a0: int, c2: int):
        return [environ, segments, view, query, text, a0, c2]

    got = ask(view, "/?environ=1&segments=2&view=3&query=4&text=5&a0=6&c2=7").json
    want = [1, 2, 3, 4, 5, 6, 7]
    assert got == want


def only_problem(view, pattern="POST /"):
    with pytest.raises(ConfigurationError) as caught:
        app_of(view, pattern)
    assert len(caught.value.problems) == 1
    return str(caught.value)


class Opaque:
    pass


class Other(msgspec.Struct):
    size: int


class HoldsOpaque(msgspec.Struct):
    inner: list[Opaque]


class Checked(pydantic.BaseModel):
    size: int


class HoldsPydantic(msgspec.Struct):
    inner: Checked


class IgnoredMeta(pydantic.BaseModel):
    size: Annotated[int, Meta(ge=1)]


@dataclass
class IgnoredField:
    size: Annotated[int, pydantic.Field(ge=1)]


@dataclass
class IgnoredDefault:
    size: int = pydantic.Field(ge=1)


@dataclass
class NeedsPrivate:
    _owner: str


@dataclass(init=False)
class OddInit:
    size: int

    def __init__(self, length):
        self.size = length


class Unresolved(msgspec.Struct):
    part: Fraction


class MarkedInside(msgspec.Struct):
    size: Annotated[int, Header()]


UNBINDABLE = [
    (Opaque, "no service provides Opaque"),
    (Item, 'name the parameter "body"'),
    (dict[str, int], "the query cannot hold dict[str, int]"),
    (list, "such as int or list[str]"),
    (Annotated[Email, Meta(max_length=9)], "Meta(pattern=..., max_length=254"),
    (UserId, "mark it with Query()"),
    (Annotated[bytes, Query()], "text cannot become"),
    (Annotated[WithBytes, Query()], 'in the field "data" of WithBytes'),
    (Annotated[Other, Query(name="o")], "drop name="),
    (Annotated[MarkedInside, Query()], "a marker has no effect"),
    (Annotated[Upload, Query()], "a file cannot come from the query"),
    (Annotated[list[str], Cookie()], "never a list"),
    (Annotated[str, Header(name="X_Y")], "no server passes on"),
    (Annotated[str, Query(name="")], "is no name"),
    (Annotated[str, Query(), Header()], "names two sources"),
    (Annotated[int, Meta(min_length=1)], "is not supported"),
    (Annotated[Decimal, Meta(ge=0)], "check a Decimal's range"),
    (Annotated[int, pydantic.Field(alias="y")], "pass name= to the marker"),
    (Annotated[int, pydantic.Field(default=1)], "give the parameter itself the default"),
    (Annotated[int, pydantic.Field(ge=1), Meta(le=9)], "state the constraint with pydantic.Field"),
    (Checked, "no service provides Checked"),
    (Annotated[Opaque, Body()], "Opaque has no JSON form"),
    (Annotated[HoldsOpaque, Body()], "Opaque has no JSON form"),
    (Annotated[Item | Other, Body()], "tag=True"),
    (Annotated[str | date, Body()], "distinct in JSON"),
    (Annotated[dict[tuple[int, int], int], Body()], "keys that JSON cannot hold"),
    (Annotated[set[list[int]], Body()], "cannot hold mutable items"),
    (Annotated[Other | Checked, Body()], "pydantic cannot handle"),
    (Annotated[set[Other], Body()], "cannot hold mutable items"),
    (Annotated[Unresolved, Body()], "Fraction"),
    (Annotated[HoldsPydantic, Body()], "make the model around it a pydantic model"),
    (Annotated[IgnoredMeta, Body()], "state the constraint with pydantic.Field"),
    (Annotated[list[IgnoredField], Body()], "state the constraint with msgspec.Meta"),
    (Annotated[IgnoredDefault, Body()], "state the constraint with msgspec.Meta"),
    (Annotated[IgnoredDefault, Query()], "state the constraint with msgspec.Meta"),
    (Annotated[NeedsPrivate, Body()], 'the private field "_owner"'),
    (Annotated[OddInit, Body()], "cannot be built from its fields"),
    (Annotated[bytes, Meta(max_length=9), Body()], "max_body="),
    (Annotated[Opaque, Body(name="o")], "Opaque has no JSON form"),
]


@pytest.mark.parametrize(("annotation", "want"), UNBINDABLE)
def test_what_cannot_be_bound_is_a_problem_that_names_the_parameter(annotation, want):
    got = only_problem(echo(annotation))
    assert '"x"' in got
    assert want in got


def unannotated(thing): ...
def variadic(**extras): ...
def hidden_import(part: Fraction): ...
def marker_as_default(page: int = Query()): ...
def field_as_default(page: int = pydantic.Field(ge=1)): ...
def two_bodies(body: Item, note: Annotated[str, Form()]): ...
def one_field_twice(a: int, b: Annotated[int, Query(name="a")]): ...
def misspelt(idd): ...
def marked_in_path(id: Annotated[int, Query()]): ...
def never_matches(id: UUID): ...
def opaque_result() -> list[Opaque]: ...
def lazy_result() -> Iterator[int]: ...
def generator_result() -> Generator[int, None, None]: ...
def hidden_result() -> Fraction: ...
async def asynchronous(): ...
def generator():
    yield b""


@pytest.mark.parametrize(
    ("view", "pattern", "want"),
    [
        (unannotated, "/", '"thing" of unannotated cannot be bound: it has no annotation'),
        (variadic, "/", '"extras" of the view variadic takes any number of arguments'),
        (hidden_import, "/", '"part" of the view hidden_import has an annotation that cannot'),
        (marker_as_default, "/", "write Annotated[T, Query()]"),
        (field_as_default, "/", "state the constraint with msgspec.Meta"),
        (two_bodies, "POST /", "takes the request's body in more than one way"),
        (one_field_twice, "/", 'takes "a" from the query twice'),
        (misspelt, "/{id}", 'rename the view\'s "idd" to "id", or the pattern\'s "id" to "idd".'),
        (marked_in_path, "/{id}", "takes from somewhere else"),
        (never_matches, "/{id:int}", "its segment only matches int"),
        (opaque_result, "/", "The result of opaque_result cannot be encoded"),
        (lazy_result, "/", "responses.stream"),
        (generator_result, "/", "responses.stream"),
        (hidden_result, "/", "The result of the view hidden_result has an annotation"),
        (asynchronous, "/", "is async"),
        (functools.partial(asynchronous), "/", "is async"),
        (generator, "/", "is a generator"),
    ],
)
def test_wrong_signature_is_one_problem(view, pattern, want):
    got = " ".join(only_problem(view, pattern).split())
    assert want in got


def test_every_wrong_parameter_of_a_view_is_reported():
    def view(first: Opaque, second, third: Fraction) -> Opaque: ...

    with pytest.raises(ConfigurationError) as caught:
        app_of(view)
    assert len(caught.value.problems) == 4


def test_view_may_name_the_models_of_the_function_that_defines_it():
    class Item(msgspec.Struct):  # which hides the module's
        id: int

    def view(body: list[Item]) -> Item:
        return {"id": body[0].id, "name": "secret", "parts": []}

    assert ask(view, json=[{"id": 1}]).json == {"id": 1}


def test_local_names_of_a_later_definition_are_not_used():
    views = []
    for kind in (int, str):

        def view(x: kind): ...

        views.append(view)

    assert "cannot be resolved" in only_problem(views[0])


def test_quoted_name_means_what_it_does_in_each_module():
    got = []
    for kind in (int, str):
        names = {"Optional": Optional, "Key": kind}
        source = 'def view(x: Optional["Key"]): return [x]'
        exec(compile(source, "module.py", "exec", dont_inherit=True), names)
        got += ask(names["view"], "/?x=1").json
    assert got == [1, "1"]


def passing_on(function):
    return functools.wraps(function)(lambda *args, **options: function(*args, **options))


def test_client_cannot_set_what_a_wrapped_partial_has_fixed():
    def view(page: int, is_admin: bool):
        return [page, is_admin]

    wrapped = passing_on(functools.partial(view, is_admin=False))
    assert ask(wrapped, "/?page=2&is_admin=1").json == [2, False]


@pytest.mark.parametrize(("view", "want"), [(asynchronous, "plain def"), (generator, "stream(")])
def test_wrapped_view_that_never_ran_is_a_500_with_the_fix(view, want, caplog):
    assert ask(passing_on(view)).status == 500
    assert want in caplog.text


def test_type_aliases_are_seen_through():
    variable = TypeVar("variable")
    maybe = TypeAliasType("maybe", variable | None, type_params=(variable,))
    token = TypeAliasType("token", Annotated[str, Header()])
    assert ask(echo(maybe[int])).text == "None"
    assert ask(echo(maybe[int]), "/?x=1").text == "1"
    assert ask(echo(token), headers={"X": "a"}).text == "'a'"


if sys.version_info >= (3, 12):  # which alone can spell one

    def test_alias_that_holds_itself_is_a_problem():
        names = {}
        exec("type Nested = list[Nested] | int", names)
        nested = names["Nested"]
        assert "an alias holds itself" in only_problem(echo(Annotated[nested, Body()]))
