"""All is async, so that nothing goes to a thread. The models are msgspec's."""

from collections.abc import AsyncGenerator

from litestar import Litestar, get, post
from litestar.config.cors import CORSConfig
from litestar.di import Provide
from litestar.exceptions import NotAuthorizedException
from litestar.middleware import AbstractAuthenticationMiddleware, AuthenticationResult
from workloads import ORIGIN, TOKENS

from apps.shared import Connection, Message, Order, Selection


class Bearer(AbstractAuthenticationMiddleware):
    async def authenticate_request(self, connection):
        token = connection.headers.get("authorization", "").removeprefix("Bearer ")
        if token not in TOKENS:
            raise NotAuthorizedException
        return AuthenticationResult(TOKENS[token], token)


async def connect() -> AsyncGenerator[Connection, None]:
    connection = Connection()
    try:
        yield connection
    finally:
        connection.open = False


@get("/hello")
async def hello() -> Message:
    return Message("Hello, World!")


@post("/orders", status_code=200)
async def order(data: Order) -> Order:
    return data


@get("/items/{id:int}", dependencies={"connection": Provide(connect)})
async def item(id: int, limit: int, active: bool, connection: Connection) -> Selection:
    return Selection(id, limit, active and connection.open)


plain = Litestar([hello, order], openapi_config=None)
api = Litestar([item], middleware=[Bearer], cors_config=CORSConfig([ORIGIN]), openapi_config=None)
