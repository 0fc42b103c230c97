"""Hands a request to a mounted WSGI app."""

from __future__ import annotations

from collections.abc import Sequence
from wsgiref.types import WSGIEnvironment

from rakuda.binding.input.generated import Invoke
from rakuda.parsing.body import declared_length, handed_on, read_body
from rakuda.request import Request
from rakuda.responses.base import Response
from rakuda.responses.wsgi import call_wsgi
from rakuda.tree import Route


def mount_invoke(route: Route) -> Invoke:
    app, limit = route.view, route.max_body
    prefix_size = len(route.full_path.segments) - route.full_path.has_rest

    def invoke(environ: WSGIEnvironment, segments: Sequence[str], request: Request) -> Response:
        if limit is not None and declared_length(environ, limit) is None:
            read_body(environ, limit)  # a chunked body has to be counted
        segments = segments or route.path.split("/")  # a literal match splits nothing
        # A middleware may read the body afterwards, or try again.
        inner = handed_on(environ, request._on_end if route.middleware else None)
        prefix, rest = segments[: prefix_size + 1], segments[prefix_size + 1 :]
        inner["SCRIPT_NAME"] = environ.get("SCRIPT_NAME", "").rstrip("/") + _wsgi_path(prefix)
        inner["PATH_INFO"] = _wsgi_path(["", *rest])
        return call_wsgi(app, inner)

    return invoke


def _wsgi_path(segments: Sequence[str]) -> str:
    return "/".join(segments).encode().decode("latin-1")
