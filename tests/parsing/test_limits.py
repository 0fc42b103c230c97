"""Each stated limit: what is just within it passes, and what is just past it is refused."""

import io
import json
import tracemalloc
from typing import Annotated, Any

import msgspec
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.asking import (
    FORM,
    JSON,
    MULTIPART,
    app_of,
    ask,
    echo,
    echo_body,
    file_part,
    multipart,
    send,
    text_part,
)

from rakuda import Form, Request, Upload

MIB = 1024 * 1024
CHUNKED = {"CONTENT_LENGTH": "", "wsgi.input_terminated": True}


def takes_json(body: Any): ...
def takes_bytes(body: bytes): ...
def takes_form(x: Annotated[str, Form()] = ""): ...
def takes_upload(photo: Upload | None): ...


def reads(name):
    def view(request: Request):
        getattr(request, name)

    return view


def padded(media_type, size):
    if media_type == MULTIPART:
        return multipart(
            file_part("a", "a", b"x" * (size - len(multipart(file_part("a", "a", b"")))))
        )
    return b'"' + b"x" * (size - 2) + b'"'


READERS = pytest.mark.parametrize(
    ("view", "media_type"),
    [
        (takes_json, JSON),
        (takes_bytes, JSON),
        (takes_form, FORM),
        (takes_form, MULTIPART),
        *[(reads(name), JSON) for name in ("body", "body_file", "text", "json", "json_body")],
        (reads("POST"), FORM),
        (reads("params"), MULTIPART),
    ],
)


@READERS
@pytest.mark.parametrize("environ", [{}, CHUNKED], ids=["length", "chunked"])
@pytest.mark.parametrize(("options", "limit"), [({}, MIB), ({"max_body": 200}, 200)])
def test_body_size(view, media_type, environ, options, limit):
    app = app_of(view, **options)
    within, past = (
        send(app, body=padded(media_type, size), type=media_type, environ=environ)
        for size in (limit, limit + 1)
    )
    assert within.status == 204
    assert past.problem == (413, f"The body is larger than the limit of {limit} bytes.")


@READERS
@pytest.mark.parametrize(("environ", "want"), [({}, 0), (CHUNKED, 201)], ids=["length", "chunked"])
def test_oversized_body_is_not_read_past_the_limit(view, media_type, environ, want):
    body = padded(media_type, 100_000)
    stream = io.BytesIO(body)
    app = app_of(view, max_body=200)
    answer = send(app, body=body, type=media_type, environ=environ | {"wsgi.input": stream})
    assert (answer.status, stream.tell()) == (413, want)


def test_absurd_content_length_is_a_413():
    got = ask(takes_json, json=1, environ={"CONTENT_LENGTH": "9" * 5000}).status
    assert got == 413


def test_route_with_uploads_takes_32_mib():
    app = app_of(takes_upload)
    sizes = (32 * MIB, 32 * MIB + 1)
    got = [send(app, body=padded(MULTIPART, size), type=MULTIPART).status for size in sizes]
    assert got == [204, 413]


class Tree(msgspec.Struct):
    child: "Tree | None" = None


class PydanticTree(pydantic.BaseModel):
    child: "PydanticTree | None" = None


TOO_DEEP = (400, "The JSON is nested more than 100 levels deep.")


@pytest.mark.parametrize("view", [echo_body(Tree), echo_body(PydanticTree), reads("json")])
@pytest.mark.parametrize("key", ["child", "ignored"])
def test_json_depth(view, key):
    app = app_of(view)
    within, *past = (
        send(app, body=f'{{"{key}":'.encode() * depth + b"null" + b"}" * depth, type=JSON)
        for depth in (100, 101, 50_000)
    )
    assert within.status < 300
    assert [answer.problem for answer in past] == [TOO_DEEP, TOO_DEEP]


@pytest.mark.parametrize("model", [Tree, PydanticTree])
def test_error_at_the_deepest_level_is_still_named(model):
    got = ask(echo_body(model), body=b'{"child":' * 100 + b"1" + b"}" * 100, type=JSON).errors
    want = [("body", ".".join(["child"] * 100), "Must be an object.")]
    assert got == want


def test_brackets_that_never_close_are_too_deep():
    assert ask(takes_json, body=b"[" * MIB, type=JSON).problem == TOO_DEEP


ANY_JSON = app_of(takes_json)


@settings(max_examples=60)
@given(st.integers(99, 102), st.lists(st.text('[]{}"\\', max_size=4), min_size=1, max_size=5))
def test_brackets_and_escapes_in_strings_do_not_count_as_depth(depth, texts):
    value = None
    for level in range(depth):
        text = texts[level % len(texts)]
        value = [text, value, text] if level % 3 else {text: value}
    got = send(ANY_JSON, body=json.dumps(value).encode(), type=JSON).status
    want = 204 if depth <= 100 else 400
    assert got == want


@pytest.mark.parametrize("view", [echo(str), echo(list[str]), reads("GET"), reads("params")])
def test_query_fields(view):
    within, past = (ask(view, "/?" + "&".join(["x"] * count)) for count in (1000, 1001))
    assert within.status < 300
    assert past.problem == (400, "The query has more than 1000 fields.")


@pytest.mark.parametrize("view", [takes_form, reads("POST")])
@pytest.mark.parametrize(
    ("make", "media_type", "limit", "what"),
    [
        (lambda count: b"&".join([b"x=1"] * count), FORM, 1000, "fields"),
        (lambda count: multipart(*[text_part("x", "1")] * count), MULTIPART, 1000, "fields"),
        (lambda count: multipart(*[file_part("f", "a", b"1")] * count), MULTIPART, 100, "files"),
        (lambda size: multipart(text_part("x", "1" * size)), MULTIPART, 8 * MIB, "bytes of text"),
    ],
)
def test_form_parts(view, make, media_type, limit, what):
    app = app_of(view, max_body=32 * MIB)
    within, past = (send(app, body=make(count), type=media_type) for count in (limit, limit + 1))
    assert within.status == 204
    assert past.problem == (413, f"The form has more than {limit} {what}.")


def test_urlencoded_form_is_held_to_the_text_limit_on_a_route_with_uploads():
    app = app_of(takes_upload)
    got = [send(app, body=b"x" * size, type=FORM).status for size in (8 * MIB, 8 * MIB + 1)]
    assert got == [204, 413]


@pytest.mark.parametrize("shift", ["", "a", "ab"])
def test_long_escaped_value_is_decoded_whole_in_little_memory(shift):
    def view(x: Annotated[str, Form()]) -> bool:
        return x == shift + "é" * 20_000

    app, body = app_of(view), f"x={shift}{'%C3%A9' * 20_000}".encode()
    tracemalloc.start()
    try:
        assert send(app, body=body, type=FORM).json is True
        assert tracemalloc.get_traced_memory()[1] < 20 * len(body)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("headers", [["X: " + "y" * 5000], ["X: y"] * 8])
def test_headers_of_a_part(headers):
    got = ask(takes_form, body=multipart(text_part("x", "1", *headers)), type=MULTIPART).problem
    want = 413, "A part of the form has more than 8 headers, or one of more than 4224 bytes."
    assert got == want


def test_number_length():
    app = app_of(echo(int))
    got = [send(app, "/?x=" + "9" * length).status for length in (400, 401)]
    assert got == [200, 422]


class Pair(msgspec.Struct):
    a: int
    b: int


class PydanticPair(pydantic.BaseModel):
    a: int
    b: int


class PydanticPairs(pydantic.BaseModel):
    pairs: list[PydanticPair]


@pytest.mark.parametrize("model", [Pair, PydanticPair])
@pytest.mark.parametrize("count", [50, 5000])
def test_at_most_100_errors_are_listed(model, count):
    answer = ask(echo_body(list[model]), json=[{}] * count)
    want = [("body", f"[{at}].{name}", "Is required.") for at in range(50) for name in "ab"]
    assert answer.errors == want
    assert answer.problem == (422, "At least 100 inputs are not valid.")


def test_pydantic_gives_up_on_a_huge_list_at_its_first_invalid_item():
    def view(body: PydanticPairs) -> int:
        return len(body.pairs)

    app, good = app_of(view), [{"a": 1, "b": 2}] * 10_001
    assert send(app, json={"pairs": good}).json == 10_001
    got = send(app, json={"pairs": [*good, {"a": 1}, {}]}).errors
    assert got == [("body", "pairs[10001].b", "Is required.")]


def test_long_key_is_cut_short_in_an_error():
    got = ask(echo_body(dict[str, int]), json={"k" * 10_000: None}).errors
    assert got == [("body", "k" * 64 + "…", "Must be an integer.")]
