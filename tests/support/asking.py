"""Puts one request, byte for byte, to an app of one view."""

import io
import json as jsonlib
from urllib.parse import urlencode

from rakuda import Configurator
from support import call

JSON = "application/json"
FORM = "application/x-www-form-urlencoded"
MULTIPART = "multipart/form-data; boundary=BOUNDARY"


def app_of(view, pattern="* /", **options):
    config = Configurator()
    config.add_route(pattern, view, **options)
    return config.make_wsgi_app()


def ask(view, target="/", *, pattern="* /", **request):
    return send(app_of(view, pattern), target, **request)


def send(
    app,
    target="/",
    *,
    method=None,
    body=b"",
    type=None,
    json=...,
    form=None,
    headers={},
    environ={},
):
    if json is not ...:
        body, type = jsonlib.dumps(json).encode(), JSON
    if form is not None:
        body, type = urlencode(form).encode(), FORM
    headers = headers if type is None else {"Content-Type": type, **headers}
    return call(app, method or ("POST" if body else "GET"), target, body, headers, **environ)


def echo(annotation, default=...):
    """A view that answers with the repr of its parameter `x`."""

    def view(x) -> str:
        return repr(x)

    view.__annotations__["x"] = annotation
    view.__defaults__ = () if default is ... else (default,)
    return view


def echo_body(annotation):
    def view(body: annotation) -> str:
        return repr(body)

    return view


def returning(value, annotation=...):
    def view():
        return value

    if annotation is not ...:
        view.__annotations__["return"] = annotation
    return view


def text_part(name, value, *headers):
    head = "\r\n".join([f'Content-Disposition: form-data; name="{name}"', *headers])
    return head, value.encode() if isinstance(value, str) else value


def file_part(name, filename, content, media_type="application/octet-stream"):
    disposition = f'Content-Disposition: form-data; name="{name}"; filename="{filename}"'
    return f"{disposition}\r\nContent-Type: {media_type}", content


def multipart(*parts):
    pieces = [b"--BOUNDARY\r\n%b\r\n\r\n%b\r\n" % (head.encode(), data) for head, data in parts]
    return b"".join(pieces) + b"--BOUNDARY--\r\n"


class Trickle:
    """A stream that, like a socket, gives less than it is asked for and cannot be rewound."""

    def __init__(self, data, step=3):
        self._stream, self._step = io.BytesIO(data), step

    def read(self, size):
        return self._stream.read(min(size, self._step))
