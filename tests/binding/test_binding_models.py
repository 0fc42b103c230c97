"""Query and form models, and where pydantic must answer as a Struct does."""

from datetime import timedelta
from typing import Annotated

import msgspec
import pydantic
import pytest
from msgspec import Meta
from support import client
from support.asking import ask, echo, echo_body

from rakuda import Configurator, Form, Identity, Query
from rakuda.auth import APIKey
from rakuda.middleware import CSRF


class ClosedStruct(msgspec.Struct, forbid_unknown_fields=True):
    page: int = 1


class ClosedModel(pydantic.BaseModel, extra="forbid"):
    page: int = 1


CLOSED = pytest.mark.parametrize("model", [ClosedStruct, ClosedModel])


@CLOSED
def test_model_that_forbids_unknown_fields_lists_them(model):
    got = [
        ask(echo(Annotated[model, Query()]), "/?pgae=2&page=x").errors,
        ask(echo(Annotated[model | None, Query()]), "/?pgae=2").errors,
        ask(echo(Annotated[model, Form()]), "/?other=1", form={"pgae": "2"}).errors,
    ]
    want = [
        [("query", "pgae", "Is not a known field."), ("query", "page", "Must be an integer.")],
        [("query", "pgae", "Is not a known field.")],
        [("form", "pgae", "Is not a known field.")],
    ]
    assert got == want


@CLOSED
def test_fields_that_others_read_are_not_unknown(model):
    def view(query: Annotated[model, Query()], form: Annotated[model, Form()], sort: str):
        return [query.page, form.page, sort]

    def find_user(credential: str) -> Identity:
        return Identity(credential)

    config = Configurator(middleware=[CSRF("s" * 32, field="token")])
    config.set_authenticator(find_user, APIKey(query="key"))
    config.get("/", lambda request: request.csrf_token)
    config.post("/", view, auth=True)
    browser = client(config)
    form = {"token": browser.get("/").text, "_charset_": "UTF-8", "page": "3"}

    got = browser.post("/?key=k&page=2&sort=name", form).json
    assert got == [2, 3, "name"]


def test_model_that_allows_unknown_fields_gets_them():
    class Open(pydantic.BaseModel, extra="allow"):
        page: int = 1

    def view(query: Annotated[Open, Query()], sort: str):
        return query.model_dump()

    got = ask(view, "/?a=1&b=2&b=3&sort=name").json
    want = {"page": 1, "a": "1", "b": ["2", "3"]}
    assert got == want


@pytest.mark.parametrize(
    ("query", "want"), [("perPage=1", 1), ("limit=2", 2), ("size=3", 3), ("size=3&perPage=1", 1)]
)
def test_every_name_that_pydantic_takes_for_a_field_is_read(query, want):
    class Paging(pydantic.BaseModel, populate_by_name=True, extra="forbid"):
        size: int = pydantic.Field(9, validation_alias=pydantic.AliasChoices("perPage", "limit"))

    got = ask(echo(Annotated[Paging, Query()]), f"/?{query}").text
    assert got == f"Paging(size={want})"


@pytest.mark.parametrize("strict", [False, True])
def test_types_that_only_pydantic_converts_work_in_a_form(strict):
    class Profile(pydantic.BaseModel, strict=strict):
        site: pydantic.HttpUrl | None = None
        wait: timedelta
        ids: frozenset[pydantic.PositiveInt]

    def view(form: Annotated[Profile, Form()]):
        return [form.site, form.wait.seconds, sorted(form.ids)]

    got = ask(view, form=[("site", ""), ("wait", "PT5S"), ("ids", "1"), ("ids", "2")]).json
    assert got == [None, 5, [1, 2]]


class StructOffer(msgspec.Struct):
    price: Annotated[float, Meta(multiple_of=0.01)] = 0.0
    lasts: timedelta = timedelta()
    stock: dict[int, float] = {}
    code: int | str = 0


class ModelOffer(pydantic.BaseModel):
    price: float = pydantic.Field(0.0, multiple_of=0.01)
    lasts: timedelta = timedelta()
    stock: dict[int, float] = {}
    code: int | str = 0


OFFERS = pytest.mark.parametrize("model", [StructOffer, ModelOffer])


@OFFERS
def test_durations_keys_and_unions_get_the_same_messages(model):
    offer = {"price": 0.015, "lasts": "long", "stock": {"a": 1}, "code": []}
    got = ask(echo_body(model), json=offer).errors
    want = [
        ("body", "price", "Must be a multiple of 0.01."),
        ("body", "lasts", "Must be an ISO 8601 duration."),
        ("body", "stock.a", "The key must be an integer."),
        ("body", "code", "Must be an integer or a string."),
    ]
    assert got == want


@OFFERS
def test_price_in_cents_is_a_multiple_of_a_cent(model):
    assert "price=19.99" in ask(echo_body(model), json={"price": 19.99}).text


@OFFERS
def test_huge_integer_never_becomes_infinity(model):
    got = ask(echo_body(list[model]), json=[{"stock": {"1": -(10**400)}}]).errors
    assert [field for _, field, _ in got] == ["[0].stock.1"]
