"""What the tests of the built-in middleware share."""

from contextlib import closing, contextmanager

from hypothesis import settings
from hypothesis import strategies as st
from webtest import TestApp

from rakuda import Configurator
from rakuda.responses import stream
from support import problem, start

SECRET = "0123456789abcdef0123456789abcdef"

quick = settings(max_examples=60)
header_values = st.text(st.characters(max_codepoint=255), max_size=60)


def hello():
    return "hello"


def crash():
    raise ZeroDivisionError("boom")


def letters():
    return stream(iter(["a", "bc"]), content_type="text/plain")


def broken_stream():
    def chunks():
        yield "a"
        raise ZeroDivisionError("boom")

    return stream(chunks(), content_type="text/plain")


def config_with(*middleware, routes={}):
    """Routes, given as {pattern: view}, that stand under the middleware."""
    config = Configurator()
    config.use(*middleware)
    for pattern, view in ({"GET /": hello, "GET /crash": crash} | routes).items():
        config.add_route(pattern, view)
    return config


def app_with(*middleware, routes={}):
    return config_with(*middleware, routes=routes).make_wsgi_app()


def client_with(*middleware, routes={}):
    return TestApp(app_with(*middleware, routes=routes))


def only_problem(*middleware):
    found = problem(config_with(*middleware))
    return f"{found.message} Fix: {found.fix}"


@contextmanager
def opened(app, *args, **extra):
    """The unread pieces of a streamed body, which is closed at the end."""
    with closing(start(app, *args, **extra)[2]) as body:
        yield iter(body)
