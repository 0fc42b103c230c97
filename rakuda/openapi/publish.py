"""One `add_openapi` call: its routes, and the document that they serve."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from rakuda.openapi.options import DEFAULTS, check_options
from rakuda.openapi.paths import covered, id_conflicts
from rakuda.problems import Location, Mistake, Problem
from rakuda.request import Request
from rakuda.request.request import script_prefix
from rakuda.responses.base import Response
from rakuda.responses.encoding import encode_json
from rakuda.responses.simple import JSON, with_body
from rakuda.routing.paths import join_path
from rakuda.tree import Node, Route, Tree

if TYPE_CHECKING:
    from rakuda.openapi.page import Assets

_OWN_SERVER = [{"url": "/"}]


class OpenAPI:
    def __init__(self, title: str, version: str, options: Mapping[str, Any]) -> None:
        self.title = title
        self.version = version
        self.options: Mapping[str, Any] = {**DEFAULTS, **options}
        self._place: tuple[Tree, Node] | None = None
        self._routes: dict[str, Route] = {}
        self._assets: Assets | None = None
        self._lock = threading.Lock()
        self._document: dict[str, Any] | None = None
        self._encoded: tuple[str, bytes] | None = None  # for the latest script prefix

    def check(self) -> Iterator[Mistake]:
        return check_options(self.title, self.version, self.options)

    def routes(self) -> Iterator[tuple[str, str, Callable[..., Any]]]:
        """The pattern, name and view of each route that this needs."""
        yield f"GET {self.options['path']}", "openapi", self.openapi
        if (docs_path := self.options["docs_path"]) is None:
            return
        from rakuda.openapi.page import SCRIPT, STYLE, find_assets

        yield f"GET {docs_path}", "openapi_page", self.openapi_page
        self._assets = find_assets()
        if self._assets is not None:
            yield f"GET {docs_path.rstrip('/')}/{SCRIPT}", "openapi_script", self.openapi_script
            yield f"GET {docs_path.rstrip('/')}/{STYLE}", "openapi_style", self.openapi_style

    def bind(self, tree: Tree, node: Node) -> Iterator[Problem]:
        """Take the committed tree, and give what is wrong with a document of it."""
        self._place, self._document, self._encoded = (tree, node), None, None
        self._routes = {
            route.view.__name__: route
            for route in node.routes
            if getattr(route.view, "__self__", None) is self
        }
        routes = covered(node)
        problems = list(id_conflicts(routes))
        if not routes and node is not tree.root:
            problems.append(
                Problem(
                    "This OpenAPI document describes its own group, which has no routes.",
                    self.locations,
                    "call add_openapi() further up; it takes path=, middleware= and guards itself.",
                )
            )
        return iter(problems)

    @property
    def path(self) -> str:
        """Where the document is served, with the prefixes of its groups."""
        route = self._routes.get("openapi")
        return route.path if route else str(self.options["path"])

    @property
    def locations(self) -> tuple[Location, ...]:
        """Where add_openapi() was called."""
        return tuple(dict.fromkeys(route.location for route in self._routes.values()))

    def document(self) -> dict[str, Any]:
        """The document, which is made on the first call."""
        with self._lock:
            if self._document is None:
                from rakuda.openapi.document import build_document

                assert self._place is not None
                document = build_document(*self._place, self.title, self.version, self.options)
                if "amend" in self.options:
                    self.options["amend"](document)
                self._document = document
            return self._document

    def openapi(self, request: Request) -> Response:
        prefix, encoded = script_prefix(request.environ), self._encoded
        if encoded is None or encoded[0] != prefix:
            document = self.document()
            if prefix and "servers" not in self.options and document.get("servers") == _OWN_SERVER:
                from rakuda.openapi.security import under_prefix

                document = under_prefix(document, prefix)
            encoded = self._encoded = prefix, encode_json(document)
        return with_body(encoded[1], JSON, 200, None)

    def openapi_page(self, request: Request) -> Response:
        from rakuda.openapi.page import SCRIPT, STYLE, render_page
        from rakuda.openapi.security import sign_in_urls

        assets = {}
        if self._assets is not None:
            for name, view in ((SCRIPT, "openapi_script"), (STYLE, "openapi_style")):
                assets[name] = f"{self._url(request, view)}?v={self._assets.version}"
        servers = [server["url"] for server in self.document().get("servers", ())]
        fetched = [*servers, *sign_in_urls(self.document())]
        return render_page(self.title, self._url(request, "openapi"), assets, fetched)

    def openapi_script(self, request: Request) -> Response:
        return self._asset(request)

    def openapi_style(self, request: Request) -> Response:
        return self._asset(request)

    def _asset(self, request: Request) -> Response:
        assert self._assets is not None and request.route is not None
        return self._assets.response(request.route.path.rpartition("/")[2])

    def _url(self, request: Request, view: str) -> str:
        # Not url_for, as the names repeat where an app has several documents.
        segments = self._routes[view].full_path.segments
        texts = [kind.around(request.matchdict[text]) if kind else text for kind, text in segments]
        return script_prefix(request.environ) + join_path(["", *texts])
