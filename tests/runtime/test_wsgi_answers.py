"""The answer of a mounted app or of WSGI middleware, by PEP 3333 and RFC 9110."""

import io
import sys
from wsgiref.util import FileWrapper

import pytest
from support import call
from support.asking import app_of
from waitress.buffers import ReadOnlyFileBasedBuffer

from rakuda import Configurator, responses
from rakuda.middleware import FromWSGI

TEXT = [("Content-Type", "text/plain")]


def mounted(app):
    config = Configurator()
    config.mount("/", app)
    return config.make_wsgi_app()


def as_middleware(app):
    return app_of(lambda: None, middleware=[FromWSGI(lambda _: app)])


through = pytest.mark.parametrize("through", [mounted, as_middleware])


@through
def test_head_of_a_stream_claims_no_length(through):
    got = call(through(app_of(lambda: responses.stream(["abc"]))), "HEAD")
    assert (got.status, got.headers["Content-Length"]) == (200, None)


@pytest.mark.parametrize("through", [mounted, as_middleware, lambda app: app])
@pytest.mark.parametrize("wrapper", [ReadOnlyFileBasedBuffer, FileWrapper])
def test_a_range_is_only_its_own_bytes(through, wrapper, tmp_path):
    content = bytes(range(250)) * 2000
    (tmp_path / "film").write_bytes(content)
    app = through(app_of(lambda: responses.file(tmp_path / "film")))
    got = call(app, headers={"Range": "bytes=7-99999"}, **{"wsgi.file_wrapper": wrapper})
    assert (got.status, got.body) == (206, content[7:100_000])


@through
def test_a_wrapped_file_stops_at_its_content_length(through):
    def app(environ, start_response):
        start_response("200 OK", [*TEXT, ("Content-Length", "3")])
        return environ["wsgi.file_wrapper"](io.BytesIO(b"abcdef"), 2)

    assert call(through(app), **{"wsgi.file_wrapper": FileWrapper}).body == b"abc"


def failing_after(*chunks):
    def app(environ, start_response):
        def body():
            yield from chunks
            try:
                raise OSError("no database")
            except OSError:
                start_response("503 Service Unavailable", TEXT, sys.exc_info())
                yield b"sorry"

        start_response("200 OK", TEXT)
        return body()

    return app


@through
@pytest.mark.parametrize("chunks", [(), (b"", b"")])
def test_the_answer_can_be_replaced_before_its_first_byte(through, chunks):
    got = call(through(failing_after(*chunks)))
    assert (got.status, got.body) == (503, b"sorry")


@through
def test_after_its_first_byte_the_answer_breaks_off(through):
    with pytest.raises(OSError, match="no database"):
        call(through(failing_after(b"a")))


@through
def test_what_was_written_for_a_replaced_answer_is_dropped(through):
    def app(environ, start_response):
        start_response("200 OK", TEXT)(b"half")
        start_response("503 Service Unavailable", TEXT, (OSError, OSError(), None))
        return [b"sorry"]

    assert call(through(app)).body == b"sorry"
