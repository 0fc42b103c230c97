"""What a route does not use costs it nothing."""

import gc

import pytest
from support import make_environ

from rakuda import Configurator, Request, Response


class Pool:
    pass


def typed(id: int, body: dict[str, int], pool: Pool, limit: int = 1) -> dict[str, int]:
    return body


def alive():
    return [each for each in gc.get_objects() if type(each) in (Request, Response)]


@pytest.mark.parametrize(
    ("view", "want"),
    [
        (typed, set()),
        (lambda id: "text", set()),
        (lambda id: None, set()),
        (lambda request: "text", {Request, Response}),
    ],
)
def test_request_and_response_are_built_only_for_a_route_that_needs_them(view, want):
    config = Configurator()
    config.add_instance(Pool())
    config.post("/{id}", view)
    config.group("/other").get("/", lambda: None, middleware=[lambda r, call_next: call_next(r)])
    app = config.make_wsgi_app()
    earlier = alive()  # kept, so that no id is used again
    known, got = set(map(id, earlier)), []

    def start_response(status, headers):
        got.append((status[0], {type(each) for each in alive() if id(each) not in known}))

    app(make_environ("POST", "/1", b"{}", {"Content-Type": "application/json"}), start_response)

    assert got == [("2", want)]
