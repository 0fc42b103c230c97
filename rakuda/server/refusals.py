"""What the server answers by itself, in the format of the app's own errors."""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import NoReturn
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec

from rakuda import errors
from rakuda.runtime.errors import PROBLEM_JSON


class Refusal:
    """A problem document. It is a WSGI app, and has the shape of waitress's errors."""

    def __init__(self, status: int, detail: str, headers: Iterable[tuple[str, str]] = ()) -> None:
        self.code, self.body, self._headers = status, detail, tuple(headers)

    def to_response(self, ident: str | None = None) -> tuple[str, list[tuple[str, str]], bytes]:
        title = errors.status_phrase(self.code)
        code = title.lower().replace(" ", "_")
        body = {"title": title, "status": self.code, "code": code, "detail": self.body}
        headers = [("Content-Type", PROBLEM_JSON), *self._headers]
        return errors.status_line(self.code), headers, msgspec.json.encode(body)

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        status, headers, body = self.to_response()
        start(status, headers)
        return [body]


class RefusedBody(io.RawIOBase):
    """Stands for a body that was too large to take in, so that nobody reads it as empty."""

    def __init__(self, detail: str) -> None:
        self._detail = detail

    def readinto(self, buffer: object) -> NoReturn:
        raise errors.exempt(errors.ContentTooLarge(self._detail))
