"""The WSGI apps of `--dev`: one around the user's app, and one in place of an app that failed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rakuda.dev.access import gets_pages
from rakuda.dev.failures import broken_page, crash_page
from rakuda.dev.markup import HEADERS, OVERVIEW_PATH, Page, render
from rakuda.dev.overview import overview_page
from rakuda.dev.routes import miss_page
from rakuda.errors import status_line
from rakuda.parsing.query import wsgi_bytes
from rakuda.request import Request
from rakuda.request.log import printable
from rakuda.request.request import script_prefix
from rakuda.responses.base import close_body
from rakuda.routing.paths import split_path
from rakuda.runtime.errors import FAILURES_KEY
from rakuda.runtime.explain import hint_for
from rakuda.runtime.resolve import Resolver
from rakuda.tree import Route, Tree

Headers = list[tuple[str, str]]

_KEPT_HEADERS = ("allow", "set-cookie")  # so that the app behaves as it does without --dev


class DevApp:
    """Gives a browser on this machine a page in place of a 500, a 404 or a 405."""

    def __init__(self, app: WSGIApplication, tree: Tree) -> None:
        self._app = app
        self._tree = tree
        self._templates = None
        if tree.templates is not None:
            from rakuda.dev.templates import LiveTemplates  # Jinja2 is an extra

            self._templates = LiveTemplates(tree)

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        error = self._templates.refresh() if self._templates else None
        if not gets_pages(environ):
            return self._app(environ, start)
        if error is not None:
            return _send(broken_page(error), 503, environ, start)
        if environ["PATH_INFO"].removesuffix("/") == OVERVIEW_PATH:
            request = parse_qs(environ.get("QUERY_STRING", "")).get("match", [""])[0]
            page = overview_page(self._tree, request, script_prefix(environ))
            return _send(page, 200, environ, start)
        return _Exchange(self._tree, environ, start).run(self._app)


class BrokenApp:
    """Shows a browser on this machine why the app did not load."""

    def __init__(self, error: BaseException, otherwise: WSGIApplication) -> None:
        self._error = error
        self._otherwise = otherwise

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if not gets_pages(environ):
            return self._otherwise(environ, start)
        return _send(broken_page(self._error), 503, environ, start)


class _Exchange:
    """One request that may get a page."""

    def __init__(self, tree: Tree, environ: WSGIEnvironment, start: StartResponse) -> None:
        self._tree = tree
        self._environ = environ
        self._as_sent = dict(environ)  # middleware may change the path and the method
        self._start = start
        self._failures: list[tuple[Request, BaseException, bool]] = []
        self._has_started = False
        self._replacement: list[bytes] | None = None
        environ[FAILURES_KEY] = self._failures

    def run(self, app: WSGIApplication) -> Iterable[bytes]:
        try:
            body = app(self._environ, self._on_start)
        except Exception as error:  # of WSGI middleware around the App
            if self._has_started:
                raise
            self._tree.logger.exception("%s failed.", printable(self._request_line()))
            page = crash_page(self._request_line(), None, [error])
            return _send(page, 500, self._as_sent, self._start)
        if not self._has_started:
            return self._late(body)
        if self._replacement is None:
            return body
        close_body(body)
        return self._replacement

    def _late(self, body: Iterable[bytes]) -> Iterator[bytes]:
        """WSGI middleware that is a generator gives its status only with its first chunk."""
        try:
            for chunk in body:
                if self._replacement is None:
                    yield chunk
        finally:
            close_body(body)
        yield from self._replacement or ()

    def _on_start(
        self, status: str, headers: Headers, exc_info: Any = None
    ) -> Callable[[bytes], object]:
        self._has_started = True
        page = self._page_for(status, headers)
        if page is None:
            self._replacement = None
            return self._start(status, headers, exc_info)
        kept = [(name, value) for name, value in headers if name.lower() in _KEPT_HEADERS]
        self._replacement = _send(
            page,
            int(status[:3]),
            self._as_sent,
            lambda status, headers, *_: self._start(status, headers + kept, exc_info),
        )
        return lambda chunk: None

    def _page_for(self, status: str, headers: Headers) -> Page | None:
        routes = [each.route for each, _, _ in self._failures if isinstance(each.route, Route)]
        crashes = [error for _, error, is_crash in self._failures if is_crash]
        if status.startswith("500") and crashes:
            return crash_page(self._request_line(), routes[0] if routes else None, crashes)
        if status[:3] not in ("404", "405") or routes or _is_html(headers):
            return None  # a route's own refusal, or a page that the app has for it
        environ = self._environ
        try:
            raw = environ.get("REQUEST_URI", "")
            segments = split_path(environ["PATH_INFO"], environ["SCRIPT_NAME"], raw)
        except UnicodeError:
            return None
        decision = Resolver(self._tree.index()).resolve(environ, segments)
        if isinstance(decision, Route):
            return None
        method, prefix = environ["REQUEST_METHOD"], script_prefix(environ)
        label = status.replace(" ", " · ", 1)
        return miss_page(self._tree, label, method, segments, hint_for(decision), prefix)

    def _request_line(self) -> str:
        """Without the query, which may hold a token."""
        sent = self._as_sent
        path = wsgi_bytes(sent["SCRIPT_NAME"] + sent["PATH_INFO"]).decode(errors="replace")
        return f"{sent['REQUEST_METHOD']} {path}"


def _is_html(headers: Headers) -> bool:
    return any(name.lower() == "content-type" and "html" in value for name, value in headers)


def _send(page: Page, status: int, environ: WSGIEnvironment, start: StartResponse) -> list[bytes]:
    body = render(page, script_prefix(environ))
    start(status_line(status), [*HEADERS, ("Content-Length", str(len(body)))])
    return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]
