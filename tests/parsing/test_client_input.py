"""Input as clients really send it: the clean result, or a message that names the cause."""

import codecs
import gzip
import io
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated
from urllib.parse import urlencode

import msgspec
import pydantic
import pytest
from support.asking import (
    FORM,
    JSON,
    MULTIPART,
    Trickle,
    app_of,
    ask,
    echo,
    file_part,
    multipart,
    send,
    text_part,
)

from rakuda import Form, Request, Upload
from rakuda.binding import Email


class Person(msgspec.Struct):
    name: str


class PydanticPerson(pydantic.BaseModel):
    name: str


def from_struct(body: Person) -> str:
    return body.name


def from_pydantic(body: PydanticPerson) -> str:
    return body.name


def from_request_json(request: Request) -> str:
    return request.json["name"]


def from_form(name: Annotated[str, Form()]) -> str:
    return name


def from_request_post(request: Request) -> str:
    return request.POST["name"]


def from_request_params(request: Request) -> str:
    return request.params["name"]


json_readers = pytest.mark.parametrize("view", [from_struct, from_pydantic, from_request_json])
form_readers = pytest.mark.parametrize("view", [from_form, from_request_post, from_request_params])
ZOE = '{"name": "Zoë"}'


@json_readers
@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (ZOE.encode(), JSON),
        (rb'{"name": "Zo\u00eb"}', JSON),
        (b"\r\n " + ZOE.encode() + b"\r\n", JSON),
        (ZOE.encode("utf-8-sig"), JSON),
        *[(ZOE.encode(codec), JSON) for codec in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")],
        (r'{"name": "Zo\u00eb"}'.encode("utf-16-le"), JSON),  # every byte is ASCII
        (ZOE.encode("utf-16"), JSON + "; charset=utf-8"),
        (ZOE.encode("utf-16-be"), JSON + "; charset=utf-16"),
        (ZOE.encode(), "Application/JSON"),
        (ZOE.encode(), 'application/json;Charset="UTF8"'),
        (ZOE.encode(), "application/merge-patch+json"),
        (ZOE.encode("latin-1"), JSON + "; charset=ISO-8859-1"),
    ],
)
def test_json_in_any_dress_gives_the_same_result(view, body, media_type):
    got = ask(view, body=body, type=media_type).text
    assert got == "Zoë"


SEND_JSON = "Send the body with Content-Type: application/json."
BAD_CHARSET = "The declared charset is not supported; send UTF-8."


@json_readers
@pytest.mark.parametrize(
    ("body", "media_type", "want"),
    [
        (ZOE.encode(), None, (415, SEND_JSON)),
        (ZOE.encode(), FORM, (415, SEND_JSON)),
        (ZOE.encode(), "text/plain; x=application/json", (415, SEND_JSON)),
        *[
            (ZOE.encode(), f"{JSON}; charset={name}", (415, BAD_CHARSET))
            for name in ("klingon", "zlib", "unicode_escape", "utf-7", "iso-2022-jp-2")
        ],
        (ZOE.encode("latin-1"), JSON, (400, "The body is not valid UTF-8.")),
        (b'{"name": "a", "ignored": "\xff"}', JSON, (400, "The body is not valid UTF-8.")),
        (ZOE.encode("utf-16")[:-1], JSON, (400, "The body is not valid UTF-16.")),
        (b'{"name": "a"', JSON, (400, "The body is not valid JSON: it ends too early.")),
        (b" ", JSON, (400, "The body is not valid JSON: it ends too early.")),
        (b'{"name": NaN}', JSON, (400, "The body is not valid JSON: invalid character at byte 9.")),
        (b"[1,]", JSON, (400, "The body is not valid JSON: trailing comma in array at byte 3.")),
    ],
)
def test_unreadable_json_is_refused_with_its_cause(view, body, media_type, want):
    got = ask(view, body=body, type=media_type).problem
    assert got == want


@json_readers
@pytest.mark.parametrize(
    "body",
    [b'{"name": "a"} {}', b'{"name": "a",}', rb'{"name": "\ud800"}', rb'{"name":"a","\udc00":1}'],
)
def test_trailing_data_and_lone_surrogates_are_malformed(view, body):
    assert ask(view, body=body, type=JSON).status == 400


@pytest.mark.parametrize(
    ("view", "media_type"), [(from_struct, JSON), (from_request_json, JSON), (from_form, FORM)]
)
def test_compressed_body_is_a_415(view, media_type):
    headers = {"Content-Encoding": "GZIP"}
    got = ask(view, body=gzip.compress(b"{}"), type=media_type, headers=headers).problem
    assert got == (415, "Send the body uncompressed.")


@pytest.mark.parametrize("length", ["", "0"])
def test_json_content_type_without_a_body(length):
    def optional(page: int = 1, body: Person | None = None):
        return [page, body]

    request = {"type": JSON, "environ": {"CONTENT_LENGTH": length}}
    assert ask(echo(int, 1), **request).text == "1"
    assert ask(optional, **request).json == [1, None]
    assert ask(from_struct, **request).errors == [("body", "", "Is required.")]
    assert ask(from_form, **request).errors == [("form", "name", "Is required.")]
    want = (400, "The request has no body, and JSON was expected.")
    assert ask(from_request_json, **request).problem == want


BODIES = pytest.mark.parametrize(
    ("view", "body", "media_type"),
    [
        (from_struct, ZOE.encode(), JSON),
        (from_request_json, ZOE.encode(), JSON),
        (from_form, b"name=Zo%C3%AB", FORM),
        (from_form, multipart(text_part("name", "Zoë")), MULTIPART),
    ],
    ids=["JSON", "request.json", "form", "multipart"],
)


@BODIES
@pytest.mark.parametrize(
    "framing",
    [
        {},
        {"CONTENT_LENGTH": "", "wsgi.input_terminated": True},
        {"CONTENT_LENGTH": "", "HTTP_TRANSFER_ENCODING": "Chunked"},
        {"CONTENT_LENGTH": "", "SERVER_PROTOCOL": "HTTP/2"},
    ],
    ids=["length", "terminated", "chunked", "HTTP/2"],
)
def test_body_that_arrives_in_pieces_is_read_whole(view, body, media_type, framing):
    got = ask(view, body=body, type=media_type, environ={"wsgi.input": Trickle(body)} | framing)
    assert got.text == "Zoë"


@BODIES
def test_nothing_past_the_declared_length_is_read(view, body, media_type):
    stream = io.BytesIO(body + b"GET /next")
    ask(view, body=body, type=media_type, environ={"wsgi.input": stream})
    assert stream.read() == b"GET /next"


class Broken:
    def read(self, size):
        raise ConnectionResetError


@BODIES
@pytest.mark.parametrize(
    ("environ", "want"),
    [
        ({"CONTENT_LENGTH": "999"}, "The body is shorter than its Content-Length."),
        ({"CONTENT_LENGTH": "-1"}, "Content-Length is not a number."),
        ({"CONTENT_LENGTH": "1²"}, "Content-Length is not a number."),
        ({"wsgi.input": Broken()}, "The body was cut off or wrongly chunked."),
        (
            {
                "CONTENT_LENGTH": "",
                "HTTP_TRANSFER_ENCODING": "chunked",
                "SERVER_SOFTWARE": "WSGIServer/0.2",
            },
            "This server cannot read a chunked body; send its length.",
        ),
    ],
)
def test_badly_framed_body_is_a_400(view, body, media_type, environ, want):
    got = ask(view, body=body, type=media_type, environ=environ).problem
    assert got == (400, want)


@form_readers
@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (b"name=Zo%C3%AB", FORM),
        (b"name=Zo%c3%ab\r\n", FORM.upper()),
        ("name=Zoë".encode(), FORM),
        (codecs.BOM_UTF8 + b"name=Zo%C3%AB", FORM),
        ("name=Zo%C3%AB\r\n".encode("utf-16"), FORM),
        ("name=Zoë".encode("utf-16-be"), FORM + "; charset=utf-16"),
        (b"name=Zo%EB", FORM + "; charset=ISO-8859-1"),
        (b"name=Zo%EB&_charset_=windows-1252", FORM),
        (multipart(text_part("name", "Zoë")), MULTIPART),
        (multipart(text_part("name", "Zoë")), 'Multipart/Form-Data; Boundary="BOUNDARY"'),
        (b"preamble\r\n" + multipart(text_part("name", "Zoë")) + b"epilogue", MULTIPART),
        (multipart(text_part("name", b"Zo\xeb")), MULTIPART + "; charset=latin1"),
        (multipart(text_part("name", b"Zo\xeb"), text_part("_charset_", "cp1252")), MULTIPART),
        (
            multipart(text_part("name", b"Zo\xeb", "content-type: text/plain; charset=latin1")),
            MULTIPART,
        ),
        (multipart(("content-disposition:form-data;name=name", "Zoë".encode())), MULTIPART),
    ],
)
def test_form_in_any_dress_gives_the_same_result(view, body, media_type):
    got = ask(view, body=body, type=media_type).text
    assert got == "Zoë"


@form_readers
@pytest.mark.parametrize(
    ("body", "media_type", "status", "cause"),
    [
        (b"name=Zo%EB", FORM, 400, "The form is not valid UTF-8."),
        (b"name=Zo\xeb", FORM, 400, "The form is not valid UTF-8."),
        (b"name=a", FORM + "; charset=klingon", 415, BAD_CHARSET),
        (multipart(text_part("name", b"Zo\xeb")), MULTIPART, 400, "is not valid UTF-8."),
        (
            multipart(text_part("name", "a", "Content-Type: text/plain; charset=klingon")),
            *(MULTIPART, 415, BAD_CHARSET),
        ),
        (
            multipart(text_part("name", "YQ==", "Content-Transfer-Encoding: base64")),
            *(MULTIPART, 400, "encoded as base64"),
        ),
        (multipart(text_part("name", "a")), "multipart/form-data", 400, "names no boundary"),
        (multipart(text_part("name", "a")), MULTIPART + "X", 400, "no part starts with the"),
        (multipart(text_part("name", "a"))[:-9], MULTIPART, 400, "it is cut off"),
        (multipart(text_part("name", "a")).replace(b"\r", b""), MULTIPART, 400, "end in CRLF"),
        (multipart(("X: y", b"a")), MULTIPART, 400, "missing Content-Disposition"),
    ],
)
def test_unreadable_form_is_refused_with_its_cause(view, body, media_type, status, cause):
    got_status, got_detail = ask(view, body=body, type=media_type).problem
    assert got_status == status
    assert cause in got_detail


@pytest.mark.parametrize("media_type", [None, JSON, "text/plain"])
def test_body_of_another_type_is_never_taken_for_a_form(media_type):
    request = {"body": b"name=a", "type": media_type}
    assert ask(from_form, **request).status == 415
    assert ask(lambda request: dict(request.POST), **request).json == {}


def test_nested_multipart_is_not_descended_into():
    content = b"x"
    for level in range(600):
        head = f'Content-Disposition: form-data; name="name"\r\n{nested_type(level)}'
        boundary = f"{level:04}"
        content = f"--{boundary}\r\n{head}\r\n\r\n".encode() + content
        content += f"\r\n--{boundary}--".encode()
    got = ask(from_form, body=content, type="multipart/form-data; boundary=0599").text
    assert got.startswith("--0598")


def nested_type(level):
    return f"Content-Type: multipart/mixed; boundary={level - 1:04}"


class StructProfile(msgspec.Struct):
    bio: str
    public: bool
    news: bool
    topics: list[str]
    age: int | None
    email: Email | None
    born: date | None
    call_at: datetime
    photo: Upload | None = None
    seats: int = 1


@dataclass
class DataclassProfile:
    bio: str
    public: bool
    news: bool
    topics: list[str]
    age: int | None
    email: Email | None
    born: date | None
    call_at: datetime
    photo: Upload | None = None
    seats: int = 1


class PydanticProfile(pydantic.BaseModel):
    bio: str
    public: bool
    news: bool
    topics: list[str]
    age: int | None
    email: Email | None
    born: date | None
    call_at: datetime
    photo: Upload | None = None
    seats: int = 1


BROWSER = {
    "bio": "one\r\ntwo & three",
    "public": "on",
    "age": "",
    "email": "",
    "born": "1815-12-10",
    "call_at": "2024-01-02T10:30",
    "seats": "",
}


@pytest.mark.parametrize("model", [StructProfile, DataclassProfile, PydanticProfile])
@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (urlencode(BROWSER | {"photo": ""}).encode(), FORM),
        (
            multipart(*(text_part(*item) for item in BROWSER.items()), file_part("photo", "", b"")),
            MULTIPART,
        ),
    ],
    ids=["URL-encoded", "multipart"],
)
def test_browser_form_with_checkboxes_blanks_and_an_untouched_file_input(model, body, media_type):
    got = ask(echo(Annotated[model, Form()]), body=body, type=media_type).text
    want = model(
        bio="one\r\ntwo & three",
        public=True,
        news=False,
        topics=[],
        age=None,
        email=None,
        born=date(1815, 12, 10),
        call_at=datetime(2024, 1, 2, 10, 30),
    )
    assert got == repr(want)


def test_ticked_checkbox_beats_the_hidden_field_before_it():
    app = app_of(echo(Annotated[bool, Form()]))
    got = [send(app, body=body, type=FORM).text for body in (b"x=0", b"x=0&x=1")]
    assert got == ["False", "True"]


def test_form_and_query_fields_are_kept_apart():
    got = ask(from_form, "/?name=a", form={"other": "b"}).errors
    assert got == [("form", "name", "Is required.")]
