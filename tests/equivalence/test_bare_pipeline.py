"""A route that builds no Request answers exactly as it would inside a middleware."""

from dataclasses import dataclass
from unittest import mock
from urllib.parse import urlencode

import msgspec
import webob.exc
from hypothesis import given, settings
from hypothesis import strategies as st
from support import call

from rakuda import Configurator, Response, responses
from rakuda.errors import Conflict, NotFound
from rakuda.runtime.views import RouteRunner


class Point(msgspec.Struct):
    x: int


@dataclass
class Row:
    x: int
    secret: str = "hidden"


def fail(error):
    raise error


# Each makes a view's result from its input.
RESULTS = [
    lambda text: None,
    lambda text: text,
    lambda text: text.encode(),
    lambda text: len(text),
    lambda text: {"text": text * 200},
    lambda text: [text, None],
    lambda text: Point(len(text)),
    lambda text: Row(len(text)),
    lambda text: [Row(1), Point(2)],
    lambda text: {"unsendable": object()},
    lambda text: (text, 201),
    lambda text: Response(text, status=202),
    lambda text: responses.text(text, status=205, headers={"X-Text": text}),
    lambda text: responses.redirect("/" + text),
    lambda text: responses.stream([text, b"!"]),
    lambda text: responses.sse([text, Row(1)]),
    lambda text: responses.file(__file__),
    lambda text: NotFound(text),
    lambda text: fail(NotFound(text)),
    lambda text: fail(Conflict(text)),
    lambda text: fail(KeyError(text)),
    lambda text: fail(webob.exc.HTTPFound(location="/there")),
]
ANNOTATIONS = [
    *(..., None, str, bytes, int, dict, list, Point, Point | None, list[Point], Response),
    responses.EventStream[Point | str],
]


def passing_on(request, call_next):
    return call_next(request)


def on_key_error(request, error):
    return responses.text("handled", status=400)


def answer(result, annotation, options, has_handler, request, middleware):
    """What the client gets, and whether the bare pipeline gave it."""

    def view(text: str, count: int = 0):
        return result(text)

    if annotation is not ...:
        view.__annotations__["return"] = annotation
    config = Configurator()
    config.add_route("/", view, method=["GET", "POST"], middleware=middleware, **options)
    if has_handler:
        config.add_error_handler(KeyError, on_key_error)
    bare = RouteRunner._answer_directly
    with mock.patch.object(RouteRunner, "_answer_directly", autospec=True, side_effect=bare) as spy:
        return call(config, *request), spy.called


queries = st.fixed_dictionaries(
    {"text": st.text(max_size=8)}, optional={"count": st.sampled_from(["1", "2", "3", "x"])}
)


@settings(max_examples=400)
@given(
    result=st.sampled_from(RESULTS),
    annotation=st.just(...) | st.sampled_from(ANNOTATIONS),
    options=st.fixed_dictionaries(
        {}, optional={"status": st.sampled_from([200, 201]), "errors": st.just([NotFound])}
    ),
    has_handler=st.booleans(),
    method=st.sampled_from(["GET", "HEAD", "POST"]),
    query=queries,
)
def test_bare_pipeline_answers_as_the_full_one(
    result, annotation, options, has_handler, method, query
):
    case = result, annotation, options, has_handler, (method, "/?" + urlencode(query))
    got, got_bare = answer(*case, [])
    want, want_bare = answer(*case, [passing_on])
    assert (got_bare, want_bare) == (True, False)
    assert got == want
