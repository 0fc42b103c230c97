"""A redirect's fallback, and a stream as a download."""

from typing import Annotated

import msgspec
import pytest
from support import call
from support.asking import app_of

from rakuda import responses


@pytest.mark.parametrize(
    ("location", "want"),
    [("/", "/"), ("/a//b?c=//d#e", "/a//b?c=//d#e"), ("/café au lait", "/caf%C3%A9%20au%20lait")],
)
def test_a_path_on_this_site_is_followed(location, want):
    assert responses.redirect(location, fallback="/home").location == want


@pytest.mark.parametrize(
    "location",
    [
        None,
        7,
        b"/a",
        "",
        "a",
        " /a",
        "//a.test",
        "/\\a.test",
        "/\t/a.test",
        "/a\n",
        "/\x85",
        "https://a.test/",
    ],
)
def test_anything_else_gives_the_fallback(location):
    assert responses.redirect(location, fallback="/home").location == "/home"


def test_without_a_fallback_any_text_is_followed():
    assert responses.redirect("https://a.test/").location == "https://a.test/"
    with pytest.raises(TypeError, match="fallback="):
        responses.redirect(None)


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({}, ("application/octet-stream", None)),
        ({"download": True}, ("application/octet-stream", "attachment")),
        ({"download": "a.csv"}, ("text/csv; charset=utf-8", 'attachment; filename="a.csv"')),
        (
            {"download": "a\r\n.csv", "content_type": "a/b"},
            ("a/b", 'attachment; filename="a__.csv"'),
        ),
    ],
)
def test_stream_as_a_download(options, want):
    got = call(app_of(lambda: responses.stream(["a"], **options))).headers
    assert (got["Content-Type"], got["Content-Disposition"]) == want


def test_a_stream_in_utf_16_has_one_byte_order_mark():
    app = app_of(lambda: responses.stream(["a", "é"], content_type="text/csv; charset=utf-16"))
    assert call(app).body.decode("utf-16") == "aé"


class Point(msgspec.Struct):
    x: int


def test_an_annotated_event_stream_sends_only_declared_fields():
    def view() -> Annotated[responses.EventStream[Point], "Points."]:
        return responses.sse([{"x": 1, "secret": 2}])

    assert call(app_of(view)).text.endswith('data: {"x":1}\n\n')
