"""The models, and what the apps without typed binding would each write for themselves."""

from collections.abc import Iterator
from typing import Annotated

import msgspec
from workloads import CATALOG

JSON = "application/json"
BOOLEANS = {"true": True, "false": False}


class Message(msgspec.Struct):
    message: str


class Selection(msgspec.Struct):
    id: int
    limit: int
    active: bool


class Order(msgspec.Struct):
    sku: str
    quantity: Annotated[int, msgspec.Meta(ge=1)]
    price: float
    tags: list[str]


class Product(msgspec.Struct):
    id: int
    name: str


PRODUCTS = [Product(**product) for product in CATALOG]

encode = msgspec.json.Encoder().encode
decode_order = msgspec.json.Decoder(Order).decode


class Connection:
    def __init__(self) -> None:
        self.open = True


def connect() -> Iterator[Connection]:
    connection = Connection()
    try:
        yield connection
    finally:
        connection.open = False


def view_source(template, entry, *, parameter="{0}", value="{0}"):
    """A table route's view as a user would write it, with its parameters spelled out."""
    fields = "".join(f", {name!r}: {value.format(name)}" for name in entry.parameters)
    return template.format(
        name=entry.name,
        parameters=", ".join(map(parameter.format, entry.parameters)),
        result=f"{{'matched': {entry.name!r}{fields}}}",
    )


def table_view(template, entry, namespace, **spelling):
    defined = {}
    exec(view_source(template, entry, **spelling), namespace, defined)
    return defined[entry.name]
