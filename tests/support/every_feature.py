"""An app that uses everything that an OpenAPI document can describe. It keeps no state."""

import enum
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated, Any, Generic, Literal, NamedTuple, NotRequired, TypedDict, TypeVar
from uuid import UUID

import attrs
import pydantic
from msgspec import UNSET, Meta, Struct, UnsetType

from rakuda import (
    Body,
    Configurator,
    Cookie,
    Form,
    Header,
    Identity,
    Query,
    Request,
    Response,
    Upload,
    responses,
)
from rakuda.auth import APIKey, Basic, BasicCredential, Bearer
from rakuda.binding import Email, Url
from rakuda.errors import Conflict, Gone, HTTPError, NotFound
from rakuda.middleware import RateLimit, RequestId, SecurityHeaders
from rakuda.responses import EventStream, ServerSentEvent

T = TypeVar("T")
Name = Annotated[str, Meta(min_length=1, max_length=40, description="As shown.", examples=["Tea"])]
Moment = Annotated[datetime, Meta(tz=True)]

ADMIN_TOKEN, READER_TOKEN, KEY, PASSWORD = "admin-token", "reader-token", "a-key", "a-password"
NOON = datetime(2030, 1, 2, 12, tzinfo=UTC)


class Colour(enum.Enum):
    """How a product looks."""

    RED = "red"
    GREEN = "green"


class Size(enum.IntEnum):
    SMALL = 1
    LARGE = 2


class NewProduct(Struct, rename="camel", forbid_unknown_fields=True):
    """A product that is not stored yet."""

    name: Name
    unit_price: Decimal
    colour: Colour = Colour.RED
    labels: frozenset[str] = frozenset({"new", "fresh", "local", "small"})
    homepage: Url | None = None


class Product(Struct, rename="camel"):
    id: int
    name: Name
    unit_price: Decimal
    added: Moment
    colour: Colour = Colour.RED


class ProductPatch(Struct):
    name: Name | UnsetType = UNSET


class Page(Struct, Generic[T]):
    items: list[T]
    total: int


class Filter(Struct):
    q: str = ""
    colours: list[Colour] = []
    limit: Annotated[int, Meta(ge=1, le=100, description="How many to list.")] = 20


class Category(Struct):
    name: str
    children: list["Category"] = []


class Card(Struct, tag="card"):
    number: Annotated[str, Meta(pattern="^[0-9]{4}$")]


class Invoice(Struct, tag="invoice"):
    address: Email


class Point(NamedTuple):
    x: float
    y: float


@attrs.define
class Address:
    street: str
    floor: int = 0


class Note(TypedDict):
    text: str
    pinned: NotRequired[bool]


@dataclass
class Order:
    payment: Card | Invoice
    quantities: dict[Colour, Annotated[int, Meta(gt=0, lt=1000)]]
    address: Address
    notes: list[Note] = field(default_factory=list)
    state: str = field(default="open", init=False)
    _margin: float = 0.3


class Values(Struct):
    id: UUID
    day: date
    at: datetime
    clock: time
    wait: timedelta
    price: Decimal
    blob: bytes
    size: Size
    ratio: Annotated[float, Meta(ge=0, le=1)]
    mode: Literal["on", "off"]
    by_number: dict[int, str]
    extra: Any = None


class Shape(Struct):
    corner: Point
    label: tuple[str, int]


class Review(pydantic.BaseModel):
    """What a customer thinks."""

    stars: int = pydantic.Field(ge=1, le=5)
    author: Email = pydantic.Field(alias="authorEmail")
    colour: Colour | None = None
    written: datetime | None = None

    @pydantic.computed_field
    @property
    def is_praise(self) -> bool:
        return self.stars > 3


class ReviewSearch(pydantic.BaseModel):
    least: int = pydantic.Field(default=1, ge=1, le=5)


@dataclass
class Signup:
    email: Email
    age: Annotated[int, Meta(ge=18)]
    topics: list[str]
    newsletter: bool


class Stock:
    class Item(Struct):
        shelf: int


class Cart:
    class Item(Struct):
        quantity: int


class Tick(Struct):
    count: int


class OutOfStock(Conflict):
    """Too few are left."""

    colour: Colour
    left: int


class PaymentDeclined(Conflict):
    """The bank refused."""


class LegacyError(Struct):
    message: str


def product(id=1, name="Tea"):
    return Product(id, name, Decimal("4.50"), NOON)


def list_products(filter: Annotated[Filter, Query()], who: Identity | None) -> Page[Product]:
    """List products.

    The newest come **first**.
    """
    return Page([product()][: filter.limit], 1)


def get_product(id: int) -> Product:
    """Fetch one product."""
    if id % 2 == 0:
        raise NotFound("Only odd products exist.")
    return product(id)


def get_product_by_slug(slug: Annotated[str, Meta(max_length=20)]) -> Product | None:
    """Find a product by its name."""
    return product(name=slug) if slug.isalpha() else None


def create_product(body: NewProduct, response: Response) -> Product:
    """Add a product."""
    response.headers["Location"] = "/products/1"
    return Product(1, body.name, body.unit_price, NOON, body.colour)


def change_product(product_id: int, body: ProductPatch | None) -> Product:
    return product(product_id, body.name if body and body.name else "Tea")


def delete_product(id: int) -> None:
    pass


def place_order(body: Order) -> Order:
    """Order products."""
    for colour, quantity in body.quantities.items():
        if quantity > 500:
            raise OutOfStock("Too many.", colour=colour, left=500)
    if body.payment == Card("0000"):
        raise PaymentDeclined
    return body


def get_payment(id: UUID) -> Card | Invoice:
    return Card("1234") if id.int % 2 else Invoice("ada@example.com")


def echo_values(body: Values) -> Values:
    return body


def echo_shape(body: Shape) -> Shape:
    return body


def echo_category(body: Category) -> Category:
    return body


def add_review(body: Review) -> Review:
    return body


def list_reviews(search: Annotated[ReviewSearch, Query()]) -> list[Review]:
    return [Review(stars=search.least, authorEmail="ada@example.com", written=datetime(2030, 1, 2))]


def move_stock(
    item: Annotated[Stock.Item, Body(name="from")], count: Annotated[int, Body(name="count")] = 1
) -> Cart.Item:
    return Cart.Item(count)


def search(
    day: date,
    ids: list[int],
    trace: Annotated[UUID | None, Header(name="X-Trace")],
    theme: Annotated[Literal["light", "dark"], Cookie()] = "light",
    since: datetime | None = None,
    price: Decimal | None = None,
    size: Size = Size.SMALL,
    exact: bool = False,
    old: Annotated[str | None, Meta(extra_json_schema={"deprecated": True})] = None,
) -> dict[str, str]:
    return {"day": str(day), "ids": str(ids), "theme": theme}


def list_flags(x_flags: Annotated[list[Literal["a", "b"]], Header()] = ["a"]) -> list[str]:
    return x_flags


def sign_up(form: Annotated[Signup, Form()]) -> str:
    return f"Welcome, {form.email}"


def upload_pictures(
    cover: Upload, more: list[Upload], caption: Annotated[str, Form()] = ""
) -> list[int]:
    return [len(each.read()) for each in (cover, *more)]


def reverse_bytes(body: bytes) -> bytes:
    return body[::-1]


def read_file(path: str) -> str:
    return f"file {path}"


def ticks() -> EventStream[Tick]:
    return responses.sse([Tick(1), ServerSentEvent(Tick(2), event="last", id=2)])


def home() -> Response:
    return responses.html("<h1>Shop</h1>")


def ping(request: Request) -> str:
    return request.method


def me(who: Identity) -> dict[str, str]:
    """Say who is calling."""
    return {"id": str(who.id)}


def shelf(name: str) -> list[str]:
    return [name]


def legacy_product(id: int) -> Product:
    if id > 10:
        raise Gone
    if id > 5:
        raise KeyError(id)
    return product(id)


def as_legacy_error(request: Request, error: HTTPError) -> LegacyError:
    return LegacyError(error.title)


def as_not_found(request: Request, error: KeyError) -> NotFound:
    return NotFound()


def by_token(credential: str) -> Identity | None:
    known = {ADMIN_TOKEN: Identity("ada", ["write"], ["admin"]), READER_TOKEN: Identity("bob")}
    return known.get(credential)


def by_key(credential: str) -> Identity | None:
    return Identity("partner") if credential == KEY else None


def by_password(credential: BasicCredential) -> Identity | None:
    return Identity(credential.username) if credential.password == PASSWORD else None


def other_app(environ, start_response):
    start_response("204 No Content", [])
    return []


def products(config):
    group = config.group("/products", tags=["products"])
    group.get("/", list_products)
    group.get("/{id:int}", get_product, errors=[NotFound])
    group.post("/", create_product, status=201, scopes=["write"])
    group.patch("/{product_id:int}", change_product, auth=True)
    group.delete("/{id:int}", delete_product, roles={"admin", "owner", "buyer"})
    named = config.group("/catalogue", tags=["products"])
    named.get("/{id:int}", get_product, errors=[NotFound], operation_id="look_up")
    named.get("/{slug}", get_product_by_slug)


def orders(config):
    group = config.group(tags={"orders", "sales", "stock"})
    group.post("/orders", place_order, status=201, errors=[OutOfStock, PaymentDeclined])
    group.get("/payments/{id:uuid}", get_payment)
    group.post("/stock/moves", move_stock)
    group.post("/reviews", add_review)
    group.get("/reviews", list_reviews)


def bodies(config):
    config.post("/values", echo_values, validate_output=True)
    config.post("/shapes", echo_shape)
    config.put("/categories", echo_category)
    config.post("/signups", sign_up)
    config.post("/pictures", upload_pictures)
    config.post("/reversed", reverse_bytes, max_body=64)


def pages(config):
    config.get("/", home)
    config.get("/search", search, middleware=[RateLimit("1000000/minute")])
    config.get("/files/{path...}", read_file)
    config.get("/flags", list_flags)
    config.get("/ticks", ticks)
    config.add_route("* /ping", ping)
    config.add_route("PURGE /cache", ping, name="purge")
    config.get("/secret", home, name="secret", hidden=True)
    config.group("/shops/{shop:int}").get("/shelves/{name}", shelf)
    config.mount("/other", other_app)


def accounts(config):
    config.set_authenticator(by_token)
    config.get("/me", me, tags=["accounts"])
    for name, authenticator, scheme in (
        ("partner", by_key, APIKey(header="X-API-Key")),
        ("feed", by_key, APIKey(query="key")),
        ("browser", by_key, APIKey(cookie="key")),
        ("staff", by_password, Basic()),
        ("mobile", by_key, Bearer("Token")),
    ):
        group = config.group(f"/{name}", name=name, tags=["accounts"])
        group.set_authenticator(authenticator, scheme=scheme)
        group.get("/me", me)


def legacy(config):
    group = config.group("/v0", name="v0")
    group.add_error_handler(HTTPError, as_legacy_error)
    group.add_error_handler(KeyError, as_not_found)
    group.get("/products/{id:int}", legacy_product, errors=[Gone], deprecated=True)


def documents(config):
    config.use(RequestId(), SecurityHeaders())
    config.add_openapi(
        title="Shop",
        version="1.0",
        description="Sells **tea**.",
        tag_descriptions={"products": "What is for sale."},
    )


PARTS = (products, orders, bodies, pages, accounts, legacy, documents)


def make_config(parts=PARTS):
    config = Configurator()
    for part in parts:
        config.include(part)
    return config
