"""The generated reader and the one-pass decoder answer as the complete rules do."""

import json
from typing import Annotated, get_args
from unittest import mock
from urllib.parse import quote, quote_plus

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.asking import (
    JSON,
    app_of,
    echo,
    send,
)
from support.inputs import (
    JSON_TYPES,
    OBJECTS,
    TEXT_TYPES,
    VALUES,
    WORDS,
    Leaf,
)

from rakuda import Header, Query
from rakuda.binding.input import generated as generate
from rakuda.binding.input import json_body as bodies
from rakuda.binding.input.reader import InputReader


def without_short_cuts(view, pattern):
    """An app in which InputReader and the careful decoder do all the work."""
    real = bodies.JSONType
    with (
        mock.patch.object(generate, "_read_quickly", return_value=False),
        mock.patch.object(bodies, "JSONType", lambda kind, _, *rest: real(kind, None, *rest)),
    ):
        return app_of(view, pattern)


def both_ways(view, pattern="* /"):
    return app_of(view, pattern), without_short_cuts(view, pattern)


def assert_same(apps, *args, **request):
    got, want = (send(app, *args, **request) for app in apps)
    assert (got.status, got.body) == (want.status, want.body), (args, request)
    assert got.status != 500, (args, request)


@pytest.mark.parametrize("annotation", TEXT_TYPES, ids=lambda each: repr(each)[:40])
def test_quick_path_agrees_with_the_full_rules_on_text(annotation):
    if annotation != list[int]:
        in_path = both_ways(echo(annotation), "/{x...}")
        for word in WORDS:
            assert_same(in_path, "/" + quote(word))
    if int in (annotation, *get_args(annotation)) and annotation != list[int]:
        in_segment = both_ways(echo(annotation), "/{x:int}")
        for word in WORDS:
            assert_same(in_segment, "/" + quote(word))
    for kind, default in ((annotation, ...), (annotation, "default"), (annotation | None, 7)):
        in_query = both_ways(echo(Annotated[kind, Query()], default))
        in_header = both_ways(echo(Annotated[kind, Header()], default))
        for word in WORDS:
            assert_same(in_query, "/?x=" + quote_plus(word))
            assert_same(in_header, headers={"X": word.encode().decode("latin-1")})


def several(id: int, x: int = 1, y: str | None = None, *, a: bool = False) -> str:
    return repr([id, x, y, a])


SEVERAL = both_ways(several, "/{id}")


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"xya=&&;+%1 é", "x=", "y=", "a=", "%78", "%26", "%C3%A9", "on"])))
def test_quick_path_agrees_with_the_full_rules_on_any_query(pieces):
    assert_same(SEVERAL, "/1?" + "".join(pieces))


def mirror(annotation):
    def view(body: annotation):
        return [repr(body), body]

    return view


JSON_APPS = [both_ways(mirror(annotation)) for annotation in JSON_TYPES]


@settings(max_examples=120)
@given(VALUES | OBJECTS, st.booleans())
@example({"y": {}, "x": 0}, True)
def test_quick_path_agrees_with_the_full_rules_on_json(value, is_ascii):
    body = json.dumps(value, ensure_ascii=is_ascii, indent=1).encode()
    for apps in JSON_APPS:
        assert_same(apps, body=body, type=JSON)


def test_well_formed_input_takes_the_quick_path():
    with mock.patch.object(
        InputReader, "read", autospec=True, side_effect=InputReader.read
    ) as read:
        apps = both_ways(several, "/{id}"), both_ways(mirror(Leaf))
        counts = []
        for in_query, in_body in zip(*apps, strict=True):
            send(in_query, "/1?x=2&a=on")
            send(in_body, json={"x": 1})
            counts.append(read.call_count)

    assert counts == [0, 2]
