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
from rakuda.routing.paths import join_path, split_path
from rakuda.routing.patterns import ANY_METHOD
from rakuda.runtime.context import Context, Shared
from rakuda.runtime.errors import ErrorRenderer, problem_response
from rakuda.runtime.pipeline import REQUEST_EVENTS, Endpoint, make_endpoint
from rakuda.runtime.resolve import Coverage, Moved, OtherMethods, Preflight, Resolver
from rakuda.runtime.views import RouteRunner
from rakuda.tree import Node, Route


class Dispatcher:
    def __init__(self, shared: Shared, runners: Mapping[Route, RouteRunner]) -> None:
        self._resolver = Resolver(shared.trie)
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
        decision = self._resolver.resolve(environ, segments)
        if decision is None:
            return self._misses.send(None, environ, start_response, segments)
        outcome: Outcome = None
        match decision:
            case Route():
                return self._runners[decision].endpoint(environ, start_response, segments)
            case Preflight():
                return self._preflight(decision)(environ, start_response, segments)
            case OtherMethods() if environ["REQUEST_METHOD"] == "OPTIONS":
                outcome = _options(decision.methods)
            case OtherMethods():
                outcome = MethodNotAllowed(headers=[_allow(decision.methods)])
            case Moved():
                outcome = _redirect(environ, decision.segments)
        return self._misses.send(outcome, environ, start_response, segments)

    def _preflight(self, preflight: Preflight) -> Endpoint:
        asked, own = preflight.asked, preflight.own
        if own is not None:
            runner, seen = self._runners[own], set(map(id, asked.middleware))
            rest = [each for each in own.middleware if id(each) not in seen]
            return make_endpoint(runner.context, [*asked.middleware, *rest], runner.core)

        def core(request: Request) -> Response:
            request._response = response = _options(preflight.methods)
            return response

        return make_endpoint(self._runners[asked].context, asked.middleware, core)


def _allow(declared: set[str]) -> tuple[str, str]:
    methods = declared | ({"OPTIONS", "HEAD"} if "GET" in declared else {"OPTIONS"})
    return "Allow", ", ".join(sorted(methods - {ANY_METHOD}))


def _options(methods: set[str]) -> Response:
    return build("204 No Content", [_allow(methods)], [])


def _redirect(environ: WSGIEnvironment, segments: Sequence[str]) -> Response:
    location = script_prefix(environ) + join_path(segments) + query_suffix(environ)
    return redirect(location, status=308)


Outcome: TypeAlias = HTTPError | Response | None  # None is the plain 404

_OUTCOME_KEY = "rakuda.miss"
_NOT_FOUND = problem_response(NotFound())
_STATUS, _HEADERS, _BODY = _NOT_FOUND.status, _NOT_FOUND.headerlist, _NOT_FOUND.body


class Misses:
    """Sends each of them through the group that covers its path."""

    def __init__(self, shared: Shared) -> None:
        self._endpoints: dict[Node, Endpoint] = {}
        self._group_for = Coverage(shared.tree.root).group_for
        is_observed = shared.bus.wants(*REQUEST_EVENTS)
        for *_, node in shared.tree.root.walk():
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
        if self._endpoints and (endpoint := self._endpoints.get(self._group_for(segments))):
            environ[_OUTCOME_KEY] = outcome or NotFound()
            return endpoint(environ, start_response, segments)
        if outcome is None:
            start_response(_STATUS, _HEADERS.copy())
            return [_BODY]
        response = problem_response(outcome) if isinstance(outcome, HTTPError) else outcome
        return send(response, environ, start_response)


def _answer(failures: ErrorRenderer, request: Request) -> Response:
    outcome: HTTPError | Response = request.environ[_OUTCOME_KEY]
    if isinstance(outcome, HTTPError):
        return failures.render(request, outcome)
    request._response = outcome
    return outcome
