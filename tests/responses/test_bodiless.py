"""The statuses that have no body."""

import pytest
from support import call, client
from support.asking import app_of, returning

from rakuda import Response, responses


def by_parameter(response: Response) -> dict:
    response.status = 205
    return {"a": 1}


@pytest.mark.parametrize(
    ("view", "options"),
    [
        (returning({"a": 1}, dict), {"status": 205}),
        (returning("text"), {"status": 205}),
        (returning(None, None), {"status": 205}),
        (returning(responses.text("text", status=205)), {}),
        (lambda: responses.stream(["text"], status=205), {}),
        (by_parameter, {}),
    ],
)
def test_a_205_says_that_it_is_empty_and_is(view, options):
    answer = client(app_of(view, **options)).get("/")
    got = answer.status_code, answer.headers["Content-Length"], answer.body
    want = 205, "0", b""
    assert got == want


@pytest.mark.parametrize("status", [204, 304])
def test_the_others_have_no_headers_of_a_body(status):
    answer = call(app_of(lambda: responses.text("text", status=status)))
    got = answer.status, answer.headerlist, answer.body
    want = status, [], b""
    assert got == want
