"""Prints what ordinary and awkward bodies cost at two sizes, as the table in docs/limits.md."""

import io
import time
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

import msgspec
import pydantic

from rakuda import Configurator, Form, Upload

SIZES = (256 * 1024, 1024 * 1024)
JSON = "application/json"
FORM = "application/x-www-form-urlencoded"
MULTIPART = "multipart/form-data; boundary=B"
PRICE = b'{"price":9.95}'
ITEM = b'{"id":1,"name":"some text"}'


class Item(msgspec.Struct):
    id: int
    name: str


class PydanticItem(pydantic.BaseModel):
    id: int
    name: str


class Priced(pydantic.BaseModel):
    price: Decimal = Decimal(0)


@dataclass
class Tiny:
    id: int = 0


class Chain(msgspec.Struct):
    next: "Chain | None" = None
    ids: list[int] = []


def taking(annotation):
    def view(body: annotation): ...

    return view


def form(text: Annotated[str, Form()]): ...
def upload(file: Upload): ...


def array(item, last):
    return b"[", item + b",", last + b"]"


FILE_HEAD = b'--B\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
DEEP = b"[" * 99 + b"]" * 99
# The view, the media type, the body's start, its repeated middle and its end, and the status.
CASES = {
    "Structs, valid": (taking(list[Item]), JSON, *array(ITEM, ITEM), 204),
    "Structs, the last one invalid": (taking(list[Item]), JSON, *array(ITEM, b"1"), 422),
    "Structs, all invalid": (taking(list[Item]), JSON, *array(b"{}", b"{}"), 422),
    "Empty objects, the last one invalid": (taking(list[Tiny]), JSON, *array(b"{}", b"1"), 422),
    "pydantic models, valid": (taking(list[PydanticItem]), JSON, *array(ITEM, ITEM), 204),
    "pydantic models, all invalid": (taking(list[PydanticItem]), JSON, *array(b"{}", b"{}"), 422),
    "pydantic models, each with a `Decimal`": (
        taking(list[Priced]),
        JSON,
        *array(PRICE, PRICE),
        204,
    ),
    "Empty pydantic models, the last one invalid": (
        *(taking(list[Priced]), JSON),
        *(*array(b"{}", b"1"), 422),
    ),
    "Arrays, each nested to the limit": (taking(Any), JSON, *array(DEEP, DEEP), 204),
    "Integers at the deepest level, the last one invalid": (
        *(taking(Chain), JSON),
        *(b'{"next":' * 98 + b'{"ids":[', b"1,", b'""]' + b"}" * 99, 422),
    ),
    "A URL-encoded form of escapes": (form, FORM, b"text=", b"%41", b"", 204),
    "A URL-encoded form of broken escapes": (form, FORM, b"text=", b"%", b"", 204),
    "An upload of line breaks": (upload, MULTIPART, FILE_HEAD, b"\r\n", b"\r\n--B--", 204),
}


def cpu_time(app, media_type, body, want):
    environ = {
        "REQUEST_METHOD": "POST",
        "PATH_INFO": "/",
        "CONTENT_TYPE": media_type,
        "CONTENT_LENGTH": str(len(body)),
        "wsgi.input": io.BytesIO(body),
    }
    statuses = []
    start = time.process_time()
    app(environ, lambda status, headers: statuses.append(int(status[:3])))
    elapsed = time.process_time() - start
    assert statuses == [want]
    return elapsed


def main():
    for name, (view, media_type, start, middle, end, status) in CASES.items():
        config = Configurator()
        config.post("/", view)
        app = config.make_wsgi_app()
        cells = []
        for size in SIZES:
            body = start + middle * ((size - len(start + end)) // len(middle)) + end
            best = min(cpu_time(app, media_type, body, status) for _ in range(3))
            cells.append(f"{best * 1000:,.0f} ms")
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
