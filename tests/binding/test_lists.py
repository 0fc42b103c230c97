from typing import Annotated

import msgspec
import pydantic
import pytest
from support.asking import FORM, app_of, ask, echo, send

from rakuda import ConfigurationError, Configurator, Form, Header, Query


@pytest.mark.parametrize(
    ("query", "want"),
    [
        ("x[]=1&x[]=2", [1, 2]),
        ("x%5B%5D=1&x%5B%5D=2", [1, 2]),
        ("x[10]=3&x[0]=1&x[2]=2", [1, 2, 3]),
        ("x[]=3&x[0]=1", [1, 3]),
        ("x=1&x[]=2", [1]),
        ("x[a]=1&xx[]=1", []),
        ("x.1=2&x.0=1", [1, 2]),
    ],
)
def test_brackets_fill_a_list_in_a_query_and_in_a_form(query, want):
    assert ask(echo(list[int], []), "/?" + query).text == repr(want)
    form = echo(Annotated[list[int], Form()])
    assert ask(form, body=query.encode(), type=FORM).text == repr(want)


@pytest.mark.parametrize("name", ["x[-1]", "x[0][0]", "x[][]", "x[0].a", "x[ 0]", "x.0.1", "x["])
def test_a_broken_index_is_refused_and_gives_no_default(name):
    got = ask(echo(Annotated[list[int], Form()]), form={name: "1"}).errors
    assert got == [("form", "x", "Must give each item an index of 1 to 9 digits.")]


class Paged(msgspec.Struct):
    x: int = 1


class PydanticPaged(pydantic.BaseModel):
    x: int = 1


NO_LIST = "Must be a single value, with no brackets after its name."


@pytest.mark.parametrize("text", ["x[]=2", "x[0]=2", "x%5B%5D=2", "x%5b0%5d=2"])
@pytest.mark.parametrize("annotation", [int, str, Paged, PydanticPaged])
def test_a_single_value_that_is_sent_as_an_item_gives_no_default(annotation, text):
    in_query = ask(echo(Annotated[annotation, Query()], None), "/?" + text)
    in_form = ask(echo(Annotated[annotation, Form()], None), body=text.encode(), type=FORM)
    assert in_query.errors + in_form.errors == [("query", "x", NO_LIST), ("form", "x", NO_LIST)]


@pytest.mark.parametrize(("name", "want"), [("a.x[]", "a.x"), ("b[k][0]", "b.k")])
def test_a_nested_single_value_that_is_sent_as_an_item_gives_no_default(name, want):
    class Outer(msgspec.Struct):
        a: Paged | None = None
        b: dict[str, int | None] = {}

    assert ask(echo(Annotated[Outer, Form()]), form={name: "2"}).errors == [("form", want, NO_LIST)]


@pytest.mark.parametrize(
    ("query", "want"), [("x=3&x[]=2", "3"), ("x[max]=2", "1"), ("x.y=2", "1"), ("y=[0]", "1")]
)
def test_other_names_leave_a_single_value_alone(query, want):
    assert ask(echo(int, 1), "/?" + query).text == want


def test_an_error_keeps_the_clients_index():
    got = ask(echo(list[int]), "/?x[7]=a&x[2]=1").errors
    want = [("query", "x[7]", "Must be an integer.")]
    assert got == want


def test_an_input_named_with_brackets_keeps_its_values():
    def view(own: Annotated[list[int], Query(name="x[]")], x: list[int] | None) -> list[object]:
        return [own, x]

    assert ask(view, "/?x[]=1").json == [[1], None]


class Closed(msgspec.Struct, forbid_unknown_fields=True):
    ids: list[int] = []


class Aliased(pydantic.BaseModel, extra="forbid"):
    ids: list[int] = pydantic.Field([], validation_alias=pydantic.AliasChoices("id", "ids"))


@pytest.mark.parametrize("model", [Closed, Aliased])
def test_brackets_fill_the_list_of_a_model_that_forbids_other_fields(model):
    got = ask(echo(Annotated[model, Query()]), "/?ids[]=1&ids[]=2").text
    assert got == repr(model(ids=[1, 2]))


def table(first, second):
    def view(sku: Annotated[first, Form()], qty: Annotated[second, Form()]) -> list[object]:
        return [sku, qty]

    return view


@pytest.mark.parametrize(
    ("form", "want"),
    [
        ("sku=a&qty=&sku=b&qty=2", "qty[0]"),
        ("sku=a&sku=b&qty=+&qty=2", "qty[0]"),
        ("sku[]=a&qty[]=&sku[]=b&qty[]=2", "qty[0]"),
        ("sku=&qty=&sku=b&qty=2", "qty[0]"),
        ("sku=a&qty=1&sku=b&qty=", "qty[1]"),
        ("sku=a&qty=&sku=b&qty=2&sku=c", "qty[0]"),
        ("sku[]=a&qty[]=&sku[]=b&qty[]=2&qty[]=3", "qty[0]"),
    ],
)
def test_a_blank_that_would_break_the_rows_of_a_table_is_refused(form, want):
    got = ask(table(list[str], list[int]), body=form.encode(), type=FORM).errors
    assert got == [("form", want, "Is required.")]


@pytest.mark.parametrize(
    ("first", "second", "form", "want"),
    [
        (list[str], list[int | None], "sku=a&qty=&sku=b&qty=2", [["a", "b"], [None, 2]]),
        (list[str], list[int | None], "sku=a&qty=", [["a"], [None]]),
        (list[str], list[int], "sku=a&qty=1&sku=&qty=", [["a", ""], [1]]),
        (list[int], list[int], "sku=&qty=&sku=7&qty=2", [[7], [2]]),
        (list[str], list[int], "sku=a&qty=&qty=2", [["a"], [2]]),
        (list[str], list[int], "sku=a&sku=b&sku=c&qty=&qty=2", [["a", "b", "c"], [2]]),
        (list[str], set[int], "sku=a&qty=&sku=b&qty=2", [["a", "b"], [2]]),
    ],
)
def test_a_blank_that_moves_nothing_is_accepted(first, second, form, want):
    got = ask(table(first, second), body=form.encode(), type=FORM).json
    assert got == want


@pytest.mark.parametrize(
    ("header", "want"),
    [
        ('"a,b", W/"c,d",, e', ['"a,b"', 'W/"c,d"', "e"]),
        (r'for="a,\",b";x, y', [r'for="a,\",b";x', "y"]),
        ('5", 6"', ['5"', '6"']),
    ],
)
def test_a_comma_between_quotes_does_not_split_a_header(header, want):
    got = ask(echo(Annotated[list[str], Header()]), headers={"X": header}).text
    assert got == repr(want)


@pytest.mark.parametrize(
    ("annotation", "separator", "query", "want"),
    [
        (list[int], ",", "x=1,2", [1, 2]),
        (list[int], ",", "x=1%2C2&x=3,", [1, 2, 3]),
        (list[int], ",", "x[]=1,2", [1, 2]),
        (list[int | None], ",", "x=1,,2", [1, None, 2]),
        (list[str], ",", "x=", ()),
        (list[str], "|", "x=a,b|c", ["a,b", "c"]),
        (tuple[str, ...], " ", "x=a+b", ("a", "b")),
    ],
)
def test_a_separator_splits_each_value(annotation, separator, query, want):
    got = ask(echo(Annotated[annotation, Query(separator=separator)], ()), "/?" + query).text
    assert got == repr(want)


def test_split_items_are_counted_and_named_one_by_one():
    view = echo(Annotated[list[int], msgspec.Meta(max_length=2), Query(separator=",")])
    assert ask(view, "/?x=1,a").errors == [("query", "x[1]", "Must be an integer.")]
    assert ask(view, "/?x=1,2,3").errors == [("query", "x", "Must have at most 2 items.")]
    assert ask(view, "/?x=").errors == [("query", "x", "Is required.")]


@pytest.mark.parametrize(
    ("annotation", "separator", "want"),
    [(int, ",", "only a list has a separator"), (list[int], "", "'' is no separator")],
)
def test_a_separator_that_cannot_work_is_a_problem(annotation, separator, want):
    with pytest.raises(ConfigurationError, match=want):
        app_of(echo(Annotated[annotation, Query(separator=separator)]))


@pytest.mark.parametrize(
    ("separator", "want"),
    [
        (None, {}),
        (",", {"style": "form", "explode": False}),
        ("|", {"style": "pipeDelimited", "explode": False}),
        (" ", {"style": "spaceDelimited", "explode": False}),
        (";", {"description": "Each value is split at `;`."}),
    ],
)
def test_openapi_says_how_a_list_is_separated(separator, want):
    config = Configurator()
    config.get("/", echo(Annotated[list[int], Query(separator=separator)]))
    config.add_openapi(title="Lists", version="1")
    document = send(config.make_wsgi_app(), "/openapi.json").json
    [got] = document["paths"]["/"]["get"]["parameters"]
    schema = {"type": "array", "items": {"type": "integer"}, "minItems": 1}
    assert got == {"name": "x", "in": "query", "required": True, "schema": schema, **want}


@pytest.mark.parametrize("model", [Closed, Aliased])
def test_a_separator_on_a_model_splits_its_lists(model):
    got = ask(echo(Annotated[model, Query(separator=",")]), "/?ids=1,2").text
    assert got == repr(model(ids=[1, 2]))
