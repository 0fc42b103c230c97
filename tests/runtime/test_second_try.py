"""A middleware may call the rest of the chain again, and each try gets the whole request."""

import io
from typing import Annotated

import pytest
from support import call
from support.asking import FORM, JSON, MULTIPART, Trickle, app_of, file_part, multipart, send

from rakuda import Configurator, Form, Request, Response, Upload, responses
from rakuda.middleware import FromWSGI


def twice(request, call_next):
    call_next(request)
    return call_next(request)


def transparent(app):
    return app


CHAINS = [[twice], [twice, FromWSGI(transparent)], [FromWSGI(transparent), twice]]


@pytest.fixture(params=[10, 200_000])
def content(request):
    return b"0123456789" * (request.param // 10)


@pytest.fixture(params=["file", "socket", "chunked"])
def post(request):
    def post(app, body, type="application/octet-stream"):
        environ = {} if request.param == "file" else {"wsgi.input": Trickle(body, 5000)}
        if request.param == "chunked":
            environ |= {"CONTENT_LENGTH": "", "wsgi.input_terminated": True}
        return send(app, body=body, type=type, environ=environ)

    return post


def by_file(photo: Upload) -> bytes:
    return photo.file.read()


def by_with(photo: Upload) -> bytes:
    with photo.file as file:
        return file.read()


def by_text(photo: Upload) -> str:
    return io.TextIOWrapper(photo.file, "ascii").read()  # which closes the file as it goes


def by_post(request: Request) -> bytes:
    return request.POST["photo"].file.read()


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("view", [by_file, by_with, by_text, by_post])
def test_upload(view, chain, content, post):
    got = post(
        app_of(view, middleware=chain), multipart(file_part("photo", "a", content)), MULTIPART
    )
    assert got.body == content


def test_upload_that_a_middleware_has_read_and_that_the_request_frees():
    files = []

    def scanning(request, call_next):
        files.append(request.POST["photo"].file)
        files[0].read()
        return call_next(request)

    body = multipart(file_part("photo", "a", b"abc"))
    got = send(app_of(by_file, middleware=[scanning]), body=body, type=MULTIPART)
    assert (got.body, files[0].closed) == (b"abc", True)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize(
    "view",
    [
        lambda request: request.body,
        lambda request: request.body_file.read(),
        lambda request: request.body_file_raw.read(),
        lambda request: request.get_response(echo).body,
    ],
)
def test_body(view, chain, content, post):
    assert post(app_of(view, middleware=chain), content).body == content


@pytest.mark.parametrize("chain", CHAINS)
def test_json_and_form(chain, post):
    def from_json(body: list[int]) -> int:
        return body.pop()

    def from_form(a: Annotated[list[int], Form()]) -> int:
        return a.pop()

    assert post(app_of(from_json, middleware=chain), b"[1,2]", JSON).json == 2
    assert post(app_of(from_form, middleware=chain), b"a=1&a=2", FORM).json == 2


def echo(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    stream = environ["wsgi.input"]
    return [stream.read(3) + stream.readline()]


def reading_afterwards(request, call_next):
    call_next(request)
    return Response(request.body)


@pytest.mark.parametrize("chain", [*CHAINS, [reading_afterwards]])
def test_mount(chain, content, post):
    config = Configurator()
    config.mount("/", echo, middleware=chain)
    assert post(config, content).body == content


def test_wsgi_middleware_that_changes_the_body_starts_from_the_original():
    def reversing(app):
        def wrapped(environ, start_response):
            environ["wsgi.input"] = io.BytesIO(environ["wsgi.input"].read(3)[::-1])
            return app(environ, start_response)

        return wrapped

    app = app_of(lambda request: request.body, middleware=[twice, FromWSGI(reversing)])
    assert send(app, body=b"abc").body == b"cba"


@pytest.mark.parametrize("first_fails", [False, True])
def test_response_parameter_starts_blank(first_fails):
    tries = iter("12")

    def view(response: Response) -> None:
        response.set_cookie("try", number := next(tries))
        if number == "1":
            response.status = 202
            if first_fails:
                raise OSError

    got = call(app_of(view, middleware=[twice]))
    assert (got.status, got.headers.get_all("Set-Cookie")) == (204, ["try=2; Path=/"])


def test_the_stream_of_each_try_is_closed():
    files = []

    def view():
        files.append(io.BytesIO(b"abc"))
        return responses.stream(files[-1])

    got = call(app_of(view, middleware=[twice])).body, [file.closed for file in files]
    assert got == (b"abc", [True, True])


@pytest.mark.parametrize("make", [responses.stream, lambda chunks: Response(app_iter=chunks)])
def test_a_stream_that_is_returned_again_is_no_empty_200(make, caplog):
    shared = make(chunk for chunk in [b"abc"])
    app = app_of(lambda: shared)
    assert [call(app).status, call(app).status] == [200, 500]
    assert "already been read" in caplog.text


def test_a_stream_that_a_middleware_used_up_is_no_empty_200(caplog):
    def counting(request, call_next):
        response = call_next(request)
        response.headers["X-Size"] = str(sum(map(len, response.app_iter)))
        return response

    assert call(app_of(lambda: responses.stream(["abc"]), middleware=[counting])).status == 500
    assert "already been read" in caplog.text
