"""All is async, so that nothing goes to a thread."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException
from fastapi.middleware.cors import CORSMiddleware
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from workloads import ORIGIN, TOKENS

from apps.shared import Connection
from apps.with_fastapi import Selection, hello, orders


async def find_user(sent: Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())]) -> str:
    if sent.credentials not in TOKENS:
        raise HTTPException(401)
    return TOKENS[sent.credentials]


async def connect() -> AsyncIterator[Connection]:
    connection = Connection()
    try:
        yield connection
    finally:
        connection.open = False


async def item(
    id: int,
    limit: int,
    active: bool,
    user: Annotated[str, Depends(find_user)],
    connection: Annotated[Connection, Depends(connect)],
) -> Selection:
    return Selection(id=id, limit=limit, active=active and connection.open)


plain = FastAPI(openapi_url=None)
plain.get("/hello")(hello)
plain.post("/orders")(orders)

api = FastAPI(openapi_url=None)
api.add_middleware(CORSMiddleware, allow_origins=[ORIGIN])
api.get("/items/{id:int}")(item)
