"""The view behind add_static."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypedDict, cast
from wsgiref.types import WSGIEnvironment

from rakuda.directories import existing_directory
from rakuda.errors import NotFound, exempt
from rakuda.problems import Mistake
from rakuda.request import Request
from rakuda.request.accessors import quote_path
from rakuda.request.request import query_suffix, script_prefix
from rakuda.responses.base import Response
from rakuda.responses.deferred import DeferredResponse
from rakuda.responses.files import caching_mistake, file
from rakuda.responses.folders import find_file
from rakuda.responses.simple import redirect

_REFUSED = re.compile(r"q=0(\.0*)?")


class StaticOptions(TypedDict, total=False):
    max_age: int | None
    """Seconds for which a client may use a file without asking. By default it asks each time."""
    immutable: bool
    """Whether a file's content never changes under its name. Needs `max_age`."""
    index: str | None
    """The file that answers for a folder: "index.html" by default, None for none."""
    fallback: str | None
    """The file that a browser gets when it navigates to a path that has none."""


class StaticFolder:
    """Serves the files of one folder. Raises Mistake for a bad folder or option."""

    def __init__(
        self, directory: str | os.PathLike[str], base: str, options: Mapping[str, Any]
    ) -> None:
        self.directory = existing_directory(directory, base, "static")
        self._max_age: int | None = options.get("max_age")
        self._immutable: bool = options.get("immutable", False)
        self._index: str | None = options.get("index", "index.html")
        self._fallback: str | None = options.get("fallback")
        if message := caching_mistake(self._max_age, self._immutable):
            raise Mistake(message, "pass, for example, max_age=31536000, immutable=True.")
        self._check_pages()

    def _check_pages(self) -> None:
        index, fallback = self._index, self._fallback
        if index is not None and not (
            isinstance(index, str) and re.fullmatch(r"[^./][^/]*", index)
        ):
            raise Mistake(
                f"index must be the name of a file, not {index!r}.",
                'pass a name such as "index.html", or None.',
            )
        if fallback is not None and not (
            isinstance(fallback, str) and find_file(self.directory, fallback)
        ):
            raise Mistake(
                f"The fallback {fallback!r} is not a file that {self.directory} serves.",
                'name a file inside the folder, such as "index.html".',
            )

    def has(self, rest: str, environ: WSGIEnvironment) -> bool:
        """Whether the folder answers for this rest of a path."""
        return self._has_file(rest, environ) or self._falls_back(rest, environ)

    def __call__(self, request: Request, path: str) -> Response:
        if (name := self._name_for(path, request.environ)) is not None:
            # These pages name the other files, so a stale one would keep an old release alive.
            is_page = name == self._fallback or name.rpartition("/")[2] == self._index
            max_age, immutable = (None, False) if is_page else (self._max_age, self._immutable)
            answer = file(name, directory=self.directory, max_age=max_age, immutable=immutable)
            with suppress(NotFound):  # opening it now saves looking for it first
                return cast(DeferredResponse, answer)._resolve(request)
        return self._without_file(request, path)

    def _without_file(self, request: Request, path: str) -> Response:
        if self._fallback is not None and self._falls_back(path, request.environ):
            vary = {"Vary": "Accept, Sec-Fetch-Mode"}
            return file(self._fallback, directory=self.directory, headers=vary)
        # Only a guarded folder gets this far: the app does not look inside it for a redirect.
        if not self._has_file(path + "/", request.environ):
            raise exempt(NotFound())
        target = script_prefix(request.environ) + quote_path(request.environ["PATH_INFO"]) + "/"
        return redirect(target + query_suffix(request.environ), status=308)

    def _name_for(self, rest: str, environ: WSGIEnvironment) -> str | None:
        if "/" in rest and _has_encoded_slash(environ):
            return None  # private%2Fa.txt would slip past a guarded route for private/
        if not rest or rest.endswith("/"):
            return None if self._index is None else rest + self._index
        return rest

    def _has_file(self, rest: str, environ: WSGIEnvironment) -> bool:
        name = self._name_for(rest, environ)
        return name is not None and find_file(self.directory, name) is not None

    def _falls_back(self, rest: str, environ: WSGIEnvironment) -> bool:
        if self._fallback is None or not _is_navigation(environ):
            return False
        # A folder with an index page gets the redirect that adds its slash.
        return not self._has_file(rest + "/", environ)

    def __repr__(self) -> str:
        return f"<StaticFolder {self.directory}>"


def _has_encoded_slash(environ: WSGIEnvironment) -> bool:
    target: str = environ.get("REQUEST_URI") or environ.get("RAW_URI") or ""
    return "%2f" in target.partition("?")[0].lower()


def _is_navigation(environ: WSGIEnvironment) -> bool:
    """Whether a browser is loading a page, as against a script, an image or a fetch()."""
    if environ.get("REQUEST_METHOD") not in ("GET", "HEAD"):
        return False
    mode: str | None = environ.get("HTTP_SEC_FETCH_MODE")
    if mode is not None:
        return mode == "navigate"
    # Browsers send that header only over HTTPS and to localhost.
    for item in environ.get("HTTP_ACCEPT", "").lower().replace(" ", "").split(","):
        media_type, *parameters = item.split(";")
        if media_type == "text/html":
            return not any(map(_REFUSED.fullmatch, parameters))
    return False
