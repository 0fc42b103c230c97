"""What most tests need: a client, a raw WSGI call, and the commit's problems."""

import io
from pathlib import Path
from urllib.parse import unquote_to_bytes
from wsgiref.util import setup_testing_defaults
from wsgiref.validate import validator

import pytest
from webtest import TestApp

from rakuda import ConfigurationError, Configurator
from support.answers import Answer

ROOT = Path(__file__).parents[2]


def as_app(app):
    return app.make_wsgi_app() if isinstance(app, Configurator) else app


def client(app, **options):
    """A WebTest client for a Configurator or an app, with every exchange checked by wsgiref."""
    checked = validator(as_app(app))

    def bridge(environ, start_response):
        # WebOb would otherwise seek on the validator's stream, which cannot.
        environ.pop("webob.is_body_seekable", None)
        return checked(dict(environ), start_response)

    return TestApp(bridge, lint=False, **options)


def make_environ(method="GET", target="/", body=b"", headers=None, **extra):
    """The environ that waitress would make. `target` is as on the wire."""
    path, _, query = target.partition("?")
    path_info = unquote_to_bytes(path.encode("latin-1")).decode("latin-1")
    environ = {
        "REQUEST_METHOD": method,
        "REQUEST_URI": target,
        "SCRIPT_NAME": "",
        "PATH_INFO": "/" + path_info.lstrip("/") if path_info.startswith("/") else path_info,
        "QUERY_STRING": query,
        "REMOTE_ADDR": "127.0.0.1",
        "wsgi.input": io.BytesIO(body),
    }
    if body:
        environ["CONTENT_LENGTH"] = str(len(body))
    for name, value in (headers or {}).items():
        key = name.upper().replace("-", "_")
        environ[key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"] = value
    environ.update(extra)
    setup_testing_defaults(environ)
    return environ


def start(app, *args, **extra):
    """The status, headers and unread body of a call. The caller closes the body."""
    status_line, headerlist, body = _start(app, *args, **extra)
    return int(status_line[:3]), headerlist, body


def _start(app, *args, **extra):
    started = []
    body = as_app(app)(make_environ(*args, **extra), lambda *head: started.append(head))
    [(status, headerlist)] = started
    return status, headerlist, body


def call(app, method="GET", target="/", body=b"", headers=None, **extra):
    """One raw WSGI call, for input that WebTest would tidy up. `extra` goes into the environ."""
    status, headerlist, chunks = _start(app, method, target, body, headers, **extra)
    try:
        return Answer(status, headerlist, b"".join(chunks))
    finally:
        if hasattr(chunks, "close"):
            chunks.close()


def problems(config):
    """The problems of a commit that must fail."""
    with pytest.raises(ConfigurationError) as caught:
        config.commit()
    return list(caught.value.problems)


def problem(config):
    """The problem of a commit that must find exactly one."""
    found = problems(config)
    assert len(found) == 1, str(ConfigurationError(found))
    return found[0]
