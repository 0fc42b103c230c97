"""Sends a request to its route, or gives the answers that no view does: 404, 405 and the like."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TypeAlias
from wsgiref.types import StartResponse, WSGIEnvironment

from rakuda.errors import BadRequest, HTTPError, MethodNotAllowed, NotFound
from rakuda.parsing.query import wsgi_bytes
from rakuda.request import Request
from rakuda.request.request import query_suffix, script_prefix
from rakuda.responses.base import Response, build, close_body, send
from rakuda.responses.simple import redirect
from rakuda.routing.paths import corrections, is_clean, join_path, split_path
from rakuda.routing.patterns import ANY_METHOD
from rakuda.routing.trie import Trie, for_method
from rakuda.runtime.context import Context, Shared
from rakuda.runtime.errors import Failures, problem_response
from rakuda.runtime.pipeline import REQUEST_EVENTS, Endpoint, make_endpoint
from rakuda.runtime.views import RouteRunner
from rakuda.tree import Node, Route

Tables: TypeAlias = Sequence[dict[str, Route]]  # of the matching patterns, the winner's first


class Dispatcher:
    def __init__(self, shared: Shared, runners: Mapping[Route, RouteRunner]) -> None:
        self._trie = shared.trie
        self._runners = runners
        self._misses = Misses(shared)

    def dispatch(
        self, environ: WSGIEnvironment, start_response: StartResponse, raw_target: str
    ) -> Iterable[bytes]:
        if environ["REQUEST_METHOD"] != "HEAD":
            return self._answer(environ, start_response, raw_target)
        close_body(self._answer(environ, start_response, raw_target))
        return []

    def _answer(
        self, environ: WSGIEnvironment, start_response: StartResponse, raw_target: str
    ) -> Iterable[bytes]:
        path = environ.get("PATH_INFO", "")
        try:
            segments = split_path(path, environ.get("SCRIPT_NAME", ""), raw_target)
        except UnicodeError:
            segments = wsgi_bytes(path).decode(errors="replace").split("/")
            refusal = BadRequest("The path is not valid UTF-8.")
            return self._misses.send(refusal, environ, start_response, segments)
        tables = self._trie.matches(segments)
        if tables and not is_clean(segments):
            tables = []
        if tables and "%2" in raw_target and self._slips_past_guard(environ, segments, tables):
            return self._misses.send(None, environ, start_response, segments)
        if tables and (endpoint := self._endpoint(environ, segments, tables)):
            return endpoint(environ, start_response, segments)
        outcome = self._miss(environ, segments, tables)
        return self._misses.send(outcome, environ, start_response, segments)

    def _endpoint(
        self, environ: WSGIEnvironment, segments: Sequence[str], tables: Tables
    ) -> Endpoint | None:
        method = environ["REQUEST_METHOD"]
        route = self._winner(method, environ, segments, tables)
        if method == "OPTIONS" and "HTTP_ORIGIN" in environ:
            asked_method = environ.get("HTTP_ACCESS_CONTROL_REQUEST_METHOD")
            asked = asked_method and self._winner(asked_method, environ, segments, tables)
            if asked and asked is not route:
                return self._preflight(asked, route, self._allowed(environ, segments, tables))
        return None if route is None else self._runners[route].endpoint

    def _winner(
        self, method: str, environ: WSGIEnvironment, segments: Sequence[str], tables: Tables
    ) -> Route | None:
        for route in for_method(tables, method):
            if takes(route, environ, segments):
                return route
        return None

    def _slips_past_guard(
        self, environ: WSGIEnvironment, segments: Sequence[str], tables: Tables
    ) -> bool:
        """A mounted app reads /admin%2Fx as /admin/x, which may be behind another route's guard."""
        method = environ["REQUEST_METHOD"]
        mount = self._winner(method, environ, segments, tables)
        if mount is None or mount.kind != "mount":
            return False
        as_read = ["", *filter(None, "/".join(segments).split("/"))]
        other = self._winner(method, environ, as_read, self._trie.matches(as_read))
        return other is not None and not set(other.requirements) <= set(mount.requirements)

    def _preflight(self, asked: Route, own: Route | None, allowed: str) -> Endpoint:
        if own is not None:
            runner, seen = self._runners[own], set(map(id, asked.middleware))
            rest = [each for each in own.middleware if id(each) not in seen]
            return make_endpoint(runner.context, [*asked.middleware, *rest], runner.core)

        def core(request: Request) -> Response:
            request._response = response = _options(allowed)
            return response

        return make_endpoint(self._runners[asked].context, asked.middleware, core)

    def _miss(self, environ: WSGIEnvironment, segments: Sequence[str], tables: Tables) -> Outcome:
        if tables and (allowed := self._allowed(environ, segments, tables)):
            if environ["REQUEST_METHOD"] == "OPTIONS":
                return _options(allowed)
            return MethodNotAllowed(headers=[("Allow", allowed)])
        for candidate in corrections(segments):
            found = self._trie.matches(candidate)
            if found and self._allowed(environ, candidate, found):
                return _redirect(environ, candidate)
        return None

    def _allowed(self, environ: WSGIEnvironment, segments: Sequence[str], tables: Tables) -> str:
        """The value of Allow; empty if the path has no route after all."""
        methods = {
            method
            for table in tables
            for method, route in table.items()
            if takes(route, environ, segments)
        }
        if methods:
            methods |= {"OPTIONS", "HEAD"} if "GET" in methods else {"OPTIONS"}
        return ", ".join(sorted(methods - {ANY_METHOD}))


def takes(route: Route, environ: WSGIEnvironment, segments: Sequence[str]) -> bool:
    """Whether a route whose pattern matches answers. A static folder passes on what it lacks."""
    # A guarded one takes every name, or anyone could learn which files exist.
    if route.condition is None or route.requirements:
        return True
    return route.condition("/".join(segments[len(route.full_path.segments) :]), environ)


def _options(allowed: str) -> Response:
    return build("204 No Content", [("Allow", allowed)], [])


def _redirect(environ: WSGIEnvironment, segments: Sequence[str]) -> Response:
    location = script_prefix(environ) + join_path(segments) + query_suffix(environ)
    return redirect(location, status=308)


Outcome: TypeAlias = HTTPError | Response | None  # None is the plain 404
Line: TypeAlias = tuple[Node, ...]  # a node, after all those above it

_OUTCOME_KEY = "rakuda.miss"
_NOT_FOUND = problem_response(NotFound())


class Misses:
    """Sends each of them through the group that covers its path."""

    def __init__(self, shared: Shared) -> None:
        self._endpoints: dict[Node, Endpoint] = {}
        self._prefixes: Trie[Line] = Trie()
        is_observed = shared.bus.wants(*REQUEST_EVENTS)
        for line in shared.tree.root.walk():
            node = line[-1]
            here = self._prefixes.at(node.prefix).methods
            here[""] = common_line([here.get("", line), line])
            if node.middleware or node.error_handlers or is_observed:
                context = Context(shared, node)
                core = partial(_answer, context.failures)
                self._endpoints[node] = make_endpoint(context, node.middleware, core)

    def send(
        self,
        outcome: Outcome,
        environ: WSGIEnvironment,
        start_response: StartResponse,
        segments: Sequence[str],
    ) -> Iterable[bytes]:
        if self._endpoints and (endpoint := self._endpoints.get(self._covering(segments))):
            environ[_OUTCOME_KEY] = outcome or NotFound()
            return endpoint(environ, start_response, segments)
        if outcome is None:
            start_response(_NOT_FOUND._status, _NOT_FOUND._headerlist.copy())
            return [*_NOT_FOUND._app_iter]
        response = problem_response(outcome) if isinstance(outcome, HTTPError) else outcome
        return send(response, environ, start_response)

    def _covering(self, segments: Sequence[str]) -> Node:
        positions, lines = [self._prefixes], [self._prefixes.methods[""]]
        for segment in segments[1:]:
            positions = [child for each in positions for child in each.children_for(segment)]
            if not positions:
                break
            lines = [each.methods[""] for each in positions if each.methods] or lines
        return common_line(lines)[-1]


def _answer(failures: Failures, request: Request) -> Response:
    outcome: HTTPError | Response = request.environ[_OUTCOME_KEY]
    if isinstance(outcome, HTTPError):
        return failures.render(request, outcome)
    request._response = outcome
    return outcome


def common_line(lines: list[Line]) -> Line:
    """The line to the lowest node that is at or above each of them."""
    if len(lines) == 1:
        return lines[0]
    return tuple([level[0] for level in zip(*lines, strict=False) if len(set(level)) == 1])
