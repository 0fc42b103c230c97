import logging
import os

from workloads import HOST, ORIGIN, STAMPS, TOKENS

from apps.shared import (
    PRODUCTS,
    Connection,
    Message,
    Order,
    Product,
    Selection,
    connect,
    table_view,
)
from rakuda import Configurator, Handler, Identity, Request, Response
from rakuda import middleware as builtin

VIEW = "def {name}({parameters}) -> dict[str, str]:\n    return {result}\n"


class CostedProduct(Product):
    cost: int


def hello() -> Message:
    return Message("Hello, World!")


def item(id: int, limit: int, active: bool) -> Selection:
    return Selection(id, limit, active)


def order(body: Order) -> Order:
    return body


def catalog() -> list[Product]:
    return PRODUCTS


def catalog_with_costs() -> list[Product]:
    """Shows that the field guard is on: the last product's cost must not leave."""
    return [*PRODUCTS[:-1], CostedProduct(PRODUCTS[-1].id, PRODUCTS[-1].name, cost=5)]


def account(identity: Identity, connection: Connection) -> Message:
    return Message(f"Hello, {identity.id}!" if connection.open else "closed too early")


def find_user(credential: str) -> Identity | None:
    name = TOKENS.get(credential)
    return Identity(name) if name else None


def stamp(name, value):
    def set_header(request: Request, call_next: Handler) -> Response:
        response = call_next(request)
        response.headers[name] = value
        return response

    return set_header


def log_access_to_nowhere():
    log = logging.getLogger("rakuda.access")
    if not log.handlers:  # each line is formatted and written, as in production
        log.addHandler(logging.FileHandler(os.devnull))
        log.setLevel(logging.INFO)
        log.propagate = False


def production_stack():
    log_access_to_nowhere()
    return [
        builtin.RequestId(),
        builtin.AccessLog(),
        builtin.TrustedHosts([HOST]),
        builtin.SecurityHeaders(),
        builtin.CORS(origins=[ORIGIN]),
        builtin.Gzip(),
    ]


MIDDLEWARE = {
    None: list,
    "stamps": lambda: [stamp(*header) for header in STAMPS],
    "stack": production_stack,
    "metered": lambda: [
        builtin.Metrics(),
        *production_stack(),
        builtin.RateLimit("1000000000/minute"),
    ],
}


def build(table, middleware=None):
    config = Configurator(middleware=MIDDLEWARE[middleware]())
    declare(config, table)
    return config.make_wsgi_app()


def declare(config, table):
    config.get("/hello", hello)
    config.get("/items/{id:int}", item)
    config.post("/orders", order)
    config.get("/catalog", catalog)
    config.get("/catalog-with-costs", catalog_with_costs)
    config.get("/account", account)
    config.set_authenticator(find_user)
    config.add_service(Connection, connect)
    for entry in table:
        view = table_view(VIEW, entry, globals(), parameter="{0}: str")
        config.add_route(f"{entry.method} {entry.path}", view)
