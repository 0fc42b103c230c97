"""Routes that share models share the work on them, and each still gets all of its checks."""

from dataclasses import dataclass, field
from decimal import Decimal
from unittest import mock

import msgspec
import pydantic
import pytest
from support.asking import echo_body, returning, send

from rakuda import ConfigurationError, Configurator
from rakuda.binding.input import json_body


def config_of(*models):
    config = Configurator()
    for at, model in enumerate(models):
        config.post(f"/{at}", echo_body(model), name=f"r{at}")
    return config


def holder(at, model):
    return msgspec.defstruct(f"Holder{at}", [("inner", model)])


@dataclass
class Account:
    price: Decimal
    likes: int = 0
    balance: int = field(init=False, default=0)
    friend: "Account | None" = None


def test_every_route_keeps_the_rules_of_a_shared_model():
    app = config_of(*(holder(at, Account) for at in range(3))).make_wsgi_app()
    for at in range(3):
        odd = {"price": 1, "friend": {"price": "NaN"}}
        got = send(app, f"/{at}", json={"inner": odd}).errors
        assert got == [("body", "inner.friend.price", "Must be a decimal number.")]
        assert "balance=0" in send(app, f"/{at}", json={"inner": {"price": 1, "balance": 9}}).text


@dataclass
class NeedsPrivate:
    _owner: str


@dataclass
class Ignoring:
    size: pydantic.PositiveInt


@pytest.mark.parametrize("model", [NeedsPrivate, Ignoring, set[list[int]], complex])
def test_every_route_reports_a_shared_mistake(model):
    config = Configurator()
    for at in range(3):
        view = echo_body(holder(at, model))
        view.__name__ = view.__qualname__ = f"view{at}"
        config.post(f"/{at}", view)

    with pytest.raises(ConfigurationError) as caught:
        config.make_wsgi_app()
    assert len(caught.value.problems) == 3


def test_commit_looks_at_a_shared_model_once():
    with mock.patch.object(json_body, "constructor", wraps=json_body.constructor) as looked:
        config_of(*(holder(at, Account) for at in range(20))).make_wsgi_app()

    got = [call.args[0].cls for call in looked.call_args_list].count(Account)
    assert got == 1


def test_document_describes_a_shared_pydantic_model_once():
    modes = []

    class Customer(pydantic.BaseModel):
        @classmethod
        def __get_pydantic_json_schema__(cls, schema, handler):
            modes.append(handler.mode)
            return handler(schema)

    config = config_of(*(pydantic.create_model(f"M{at}", by=Customer) for at in range(20)))
    config.add_openapi(title="t", version="1")

    assert send(config.make_wsgi_app(), "/openapi.json").status == 200
    assert modes == ["validation"]


def test_model_that_fetches_its_fields_when_they_are_read_is_sent_whole():
    class Person(pydantic.BaseModel):
        name: str

    class Lazy(Person):
        def __getattr__(self, name):
            return "Ada" if name == "name" else super().__getattr__(name)

    config = Configurator()
    config.get("/", returning([Lazy.model_construct()], list[Person]))

    assert send(config.make_wsgi_app()).json == [{"name": "Ada"}]
