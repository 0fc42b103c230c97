"""A single parameter may have pydantic's types and constraints."""

from typing import Annotated

import annotated_types
import pydantic
import pytest
from openapi_spec_validator import validate
from pydantic import EmailStr, Field, PositiveInt
from support.asking import MULTIPART, ask, echo, file_part, multipart, send, text_part

from rakuda import Body, Configurator, Cookie, Form, Header, Query, Upload

Size = Annotated[int, Field(le=100)]


def from_each_source(annotation, text):
    yield "query", ask(echo(annotation), f"/?x={text}")
    yield "path", ask(echo(annotation), f"/{text}", pattern="/{x}")
    yield "header", ask(echo(Annotated[annotation, Header()]), headers={"X": text})
    yield "cookie", ask(echo(Annotated[annotation, Cookie()]), headers={"Cookie": f"x={text}"})
    yield "form", ask(echo(Annotated[annotation, Form()]), form={"x": text})


@pytest.mark.parametrize(
    ("annotation", "good", "want", "bad", "message"),
    [
        (Size, "100", 100, "101", "Must be at most 100."),
        (Size | None, "007", 7, "1_0", "Must be an integer."),
        (PositiveInt, "1", 1, "0", "Must be greater than 0."),
        (pydantic.StrictInt, "1", 1, "a", "Must be an integer."),
        (Annotated[int, annotated_types.Ge(1)], "1", 1, "0", "Must be at least 1."),
        (EmailStr, "a@EXAMPLE.org", "a@example.org", "a", "Must be an email address."),
        (pydantic.Json[list[int]], "[1]", [1], "[", "Must be JSON text."),
        (
            Annotated[int, pydantic.BeforeValidator(lambda t: int(t, 16))],
            "ff",
            255,
            "z",
            "Is not valid.",
        ),
    ],
)
def test_pydantic_judges_a_parameter_from_any_source(annotation, good, want, bad, message):
    for source, answer in from_each_source(annotation, good):
        assert answer.text == repr(want), source
    for source, answer in from_each_source(annotation, bad):
        assert answer.errors == [(source, "x", message)]


def test_list_is_judged_whole_and_by_item():
    view = echo(Annotated[list[PositiveInt], Field(max_length=2), Query(separator=",")])

    assert ask(view, "/?x=1,2").text == "[1, 2]"
    assert ask(view, "/?x=1,0").errors == [("query", "x[1]", "Must be greater than 0.")]
    assert ask(view, "/?x=1,2,3").errors == [("query", "x", "Must have at most 2 items.")]


def test_absent_or_blank_parameter_takes_its_default():
    got = [ask(echo(Size, 20), target).text for target in ("/", "/?x=")]
    assert got == ["20", "20"]


def test_body_and_its_members_are_judged():
    whole, member = Annotated[list[PositiveInt], Body()], Annotated[Size, Body(name="x")]

    assert ask(echo(whole), json=[1, 0]).errors == [("body", "[1]", "Must be greater than 0.")]
    assert ask(echo(member), json={"x": 101}).errors == [("body", "x", "Must be at most 100.")]


def test_json_text_is_taken_beside_a_file():
    class Details(pydantic.BaseModel):
        pages: int

    def view(file: Upload, details: Annotated[pydantic.Json[Details], Form()]) -> int:
        return details.pages

    body = multipart(file_part("file", "a.pdf", b"x"), text_part("details", '{"pages": 3}'))
    assert ask(view, body=body, type=MULTIPART).json == 3


def test_document_shows_the_rules():
    def view(
        id: PositiveInt,
        email: EmailStr | None = None,
        size: Annotated[Size, Field(description="Rows on a page.")] = 20,
    ) -> None: ...

    config = Configurator()
    config.add_openapi(title="t", version="1")
    config.get("/{id}", view)
    document = send(config.make_wsgi_app(), "/openapi.json").json
    validate(document)

    parameters = document["paths"]["/{id}"]["get"]["parameters"]
    got = [(each["required"], each.get("description"), each["schema"]) for each in parameters]
    want = [
        (True, None, {"type": "integer", "exclusiveMinimum": 0}),
        (False, None, {"type": "string", "format": "email"}),
        (False, "Rows on a page.", {"type": "integer", "maximum": 100, "default": 20}),
    ]
    assert got == want
