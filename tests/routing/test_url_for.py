import datetime
import enum

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import call

from rakuda import Configurator


class Colour(enum.Enum):
    RED = "red"


def echo(request):
    return request.matchdict


def link(request):
    return request.url_for("user", id=1)


def make_app():
    config = Configurator()
    config.get("/link", link)
    config.get("/users/{id:int}", echo, name="user")
    config.add_route("/tags/{name}", echo, name="tag", method=["GET", "PUT"])
    config.get("/tags/new", echo)
    config.get("/files/{path...}", echo, name="file")
    for version in ("v1", "v2"):
        config.group(f"/{version}", name=version).group("/x").get("/items", echo, name="items")
    return config.make_wsgi_app()


APP = make_app()


@pytest.mark.parametrize(
    ("name", "values", "want"),
    [
        ("link", {}, "/link"),
        ("v2.items", {}, "/v2/x/items"),
        ("tag", {"name": "ci/cd é?"}, "/tags/ci%2Fcd%20%C3%A9%3F"),
        ("file", {"path": "a b/c"}, "/files/a%20b/c"),
        ("file", {"path": ""}, "/files/"),
        ("user", {"id": 0, "q": "a&b c", "skip": None}, "/users/0?q=a%26b%20c"),
        ("link", {"n": [2, 1], "s": {"b", "a"}}, "/link?n=2&n=1&s=a&s=b"),
        ("link", {"on": True, "c": Colour.RED}, "/link?on=true&c=red"),
        ("link", {"day": datetime.date(2024, 2, 1)}, "/link?day=2024-02-01"),
    ],
)
def test_values_fill_the_path_and_then_the_query(name, values, want):
    assert APP.url_for(name, **values) == want


@pytest.mark.parametrize(
    ("name", "values", "want"),
    [
        ("user", {}, 'needs a value for "id"'),
        ("user", {"id": -1}, "cannot be"),
        ("tag", {"name": ""}, "cannot be"),
        ("tag", {"name": ".."}, "cannot be"),
        ("tag", {"name": "new"}, "lead to GET /tags/new"),
        ("tag", {"name": ["a"]}, "no form in a URL"),
        ("file", {"path": "a/../b"}, "cannot be"),
        ("file", {"path": "/a"}, "cannot be"),
        ("link", {"q": b"a"}, "no form in a URL"),
        ("link", {"q": {"a": 1}}, "no form in a URL"),
    ],
)
def test_values_that_would_not_come_back_raise(name, values, want):
    with pytest.raises(ValueError, match=want):
        APP.url_for(name, **values)


@pytest.mark.parametrize(
    ("name", "want"),
    [("usr", 'did you mean "user"'), ("items", "/v1/x/items and /v2/x/items"), (link, "a string")],
)
def test_unknown_or_ambiguous_name_raises(name, want):
    with pytest.raises(LookupError, match=want):
        APP.url_for(name)


def test_request_adds_its_script_name():
    assert call(APP, "GET", "/link", SCRIPT_NAME="/my app").text == "/my%20app/users/1"


@settings(max_examples=300)
@given(
    st.sampled_from([("tag", "name"), ("file", "path")]),
    st.text("/.%2Ff?#+ é\\\0", min_size=1, max_size=6),
)
def test_any_value_comes_back_unless_it_is_an_unclean_path(route, value):
    name, parameter = route
    parts = value.split("/")
    if {".", ".."} & set(parts) or (name == "file" and "" in parts[:-1]):
        with pytest.raises(ValueError, match="cannot be"):
            APP.url_for(name, **{parameter: value})
    else:
        assert call(APP, "GET", APP.url_for(name, **{parameter: value})).json == {parameter: value}
