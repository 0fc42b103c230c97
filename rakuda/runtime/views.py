"""The inner end of a route's pipeline: guard, binding, view, result and clean-up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from rakuda._webob import BaseResponse, HTTPException
from rakuda.binding.input.generated import Invoke, generate_invoke
from rakuda.binding.input.reader import InputReader
from rakuda.binding.output.encoders import BadOutput, Output, plan_output
from rakuda.binding.plan import Injected, Plan
from rakuda.errors import HTTPError, InternalServerError, status_line
from rakuda.events import OutputInvalid
from rakuda.introspect.signatures import EMPTY
from rakuda.problems import name_of
from rakuda.request import Request
from rakuda.responses.base import Response, build, close_body, is_stream
from rakuda.responses.headers import BODILESS, constant_header
from rakuda.responses.simple import JSON
from rakuda.responses.sse import EventStream
from rakuda.runtime.blame import none_check
from rakuda.runtime.context import Context, Shared
from rakuda.runtime.events import (
    INPUT_EVENTS,
    VIEW_EVENTS,
    is_declared,
    observe_refusals,
    observe_view,
)
from rakuda.runtime.guards import make_guard
from rakuda.runtime.mounts import mount_invoke
from rakuda.runtime.pipeline import REQUEST_EVENTS, Endpoint, make_endpoint
from rakuda.runtime.results import (
    add_reply,
    head_and_body,
    reply_provider,
    stream_encoder,
    to_response,
)
from rakuda.runtime.service_inputs import after_required_services, forgetter
from rakuda.runtime.services import Provider, unwind
from rakuda.tree import Route

_ANY_OUTPUT = plan_output(EMPTY, False)
_JSON_TYPE = constant_header("Content-Type", JSON)
_SHORT = 1024
_LENGTHS = [("Content-Length", str(size)) for size in range(_SHORT)]  # quicker than formatting
_NO_ENCODERS: dict[type, Callable[[Any], bytes]] = {}


class RouteRunner:
    """Answers the requests of one route."""

    __slots__ = (
        "_encode_items",
        "_encoders",
        "_guard",
        "_invoke",
        "_json_status",
        "_on_none",
        "_output",
        "_route_status",
        "context",
        "endpoint",
        "route",
    )

    def __init__(self, shared: Shared, route: Route) -> None:
        self.route = route
        self.context = context = Context(shared, route)
        plan = route.plan
        # Whichever reads the inputs of services first can tell that this is a second try.
        on_retry = forgetter(route)
        own = None if route.services_plan and route.services_plan.fields else on_retry
        invoke = mount_invoke(route) if plan is None else self._view_invoke(plan, own)
        self._invoke = after_required_services(route, invoke, shared.services, shared.bus, on_retry)
        self._output: Output = _ANY_OUTPUT if plan is None else plan.output
        self._encode_items = stream_encoder(self._output)
        self._route_status = None if route.status is None else status_line(route.status)
        self._json_status = self._route_status or "200 OK"
        self._on_none = none_check(route, shared.tree.logger, shared.tree.strict)
        self._guard = None
        if route.requirements:
            self._guard = make_guard(route.requirements, route.identities, shared.bus)
        is_plain = str(route.status) not in BODILESS and not (
            plan and any(each.kind == "response" for each in plan.injected)
        )
        self._encoders = self._output.encoders if is_plain else _NO_ENCODERS
        self.endpoint: Endpoint = self._answer_directly
        if not is_plain or self._needs_request():
            self.endpoint = make_endpoint(context, route.middleware, self.core)

    def _needs_request(self) -> bool:
        route, shared = self.route, self.context.shared
        if route.plan is None or route.plan.reads_form or route.middleware or route.is_guarded:
            return True
        return shared.bus.wants(*REQUEST_EVENTS, *VIEW_EVENTS, *INPUT_EVENTS) or not all(
            each.kind == "service" and shared.services.lives_with_app(each.key)
            for each in route.plan.injected
        )

    def _view_invoke(self, plan: Plan, on_retry: Provider | None) -> Invoke:
        route, limit, bus = self.route, self.context.max_body, self.context.shared.bus
        reader = InputReader(plan, route.full_path, limit, observe_refusals(bus))
        observe = observe_view(route, bus)
        return generate_invoke(
            route.view, plan, route.full_path, limit, reader, self._provider, observe, on_retry
        )

    def _provider(self, injected: Injected) -> Provider:
        services = self.context.shared.services
        if injected.kind == "response":
            return reply_provider(self.route.status)
        if injected.kind == "self" and self.route.constructor is not None:
            return services.caller(self.route.constructor)
        return services.provider(injected)

    def _answer_directly(
        self, environ: WSGIEnvironment, start_response: StartResponse, segments: Sequence[str]
    ) -> Iterable[bytes]:
        """The endpoint of a route that needs no Request. It builds none unless it must."""
        invoke = self._invoke
        try:
            value = invoke(environ, segments, None)
        except BaseException as error:
            return self._detour(self._fail, error)(environ, start_response, segments)
        encode = self._encoders.get(type(value))
        if encode is None:
            return self._send_other(value, environ, start_response, segments)
        try:
            body = encode(value)
        except Exception as error:
            return self._detour(self._fail, _bad_output(error))(environ, start_response, segments)
        size = len(body)
        length = _LENGTHS[size] if size < _SHORT else ("Content-Length", str(size))
        start_response(self._json_status, [_JSON_TYPE, length])
        return [body]

    def _send_other(
        self,
        value: Any,
        environ: WSGIEnvironment,
        start_response: StartResponse,
        segments: Sequence[str],
    ) -> Iterable[bytes]:
        if isinstance(value, BaseResponse):
            return self._detour(self._send_returned, value)(environ, start_response, segments)
        try:
            if value is None and self._on_none is not None:
                self._on_none()
            status, headers, body = head_and_body(value, self._output, self._route_status)
        except BaseException as error:
            return self._detour(self._fail, error)(environ, start_response, segments)
        start_response(status, headers)
        return body

    def _detour(self, finish: Callable[[Request, Any], Response], outcome: object) -> Endpoint:
        return make_endpoint(self.context, (), lambda request: finish(request, outcome))

    def _send_returned(self, request: Request, value: BaseResponse) -> Response:
        try:
            return self._to_response(request, value)
        except BaseException as error:
            return self._fail(request, error)

    def core(self, request: Request) -> Response:
        """What the innermost middleware calls."""
        if request._context is not self.context:
            raise TypeError("call_next got another Request. Fix: change and pass the given one.")
        mark = len(request._open_services)
        invoke, guard = self._invoke, self._guard
        try:
            request.exception = None  # a middleware may be trying again
            if request._has_files:
                request._rewind()
            if guard is not None:
                guard(request)
            value = invoke(request.environ, request._segments, request)
            encode = self._encoders.get(type(value))
            if encode is None:
                response = self._to_response(request, value)
            else:
                try:
                    body = encode(value)
                except Exception as error:
                    raise _bad_output(error) from error
                size = len(body)
                length = _LENGTHS[size] if size < _SHORT else ("Content-Length", str(size))
                request._response = response = build(
                    self._json_status, [_JSON_TYPE, length], [body]
                )
        except BaseException as error:
            reply, request._reply = request._reply, None
            error = unwind(request, mark, error) or error
            response = self._fail(request, error)
            if reply and isinstance(error, HTTPException) and error.wsgi_response.status < "400":
                add_reply(response, reply)
            return response
        # A stream still needs its services. They close with it, at the pipeline's outer end.
        if request._open_services and (encode is not None or not is_stream(response)):
            failure = unwind(request, mark, None)
            if failure is not None:
                close_body(response.app_iter)
                if request._undo_session is not None:  # it may tell of what was rolled back
                    request._undo_session()
                return self._fail(request, failure)
        return response

    def _to_response(self, request: Request, value: Any) -> Response:
        if value is None and self._on_none is not None:
            self._on_none()
        if self._encode_items is not None and isinstance(value, EventStream):
            value._encode = self._encode_items
        return to_response(request, value, self._output, self._route_status)

    def _fail(self, request: Request, error: BaseException) -> Response:
        route, shared = self.route, self.context.shared
        if isinstance(error, BadOutput):
            shared.bus.emit(OutputInvalid, request, error)
        must_declare = shared.tree.strict_errors and route.kind != "mount"
        if not (must_declare and isinstance(error, HTTPError)) or is_declared(error, route):
            return self.context.failures.render(request, error)
        name = type(error).__name__
        if request._monitor is not None:
            request._monitor.crash(error)
        request.log.warning(
            "%s raised %s, which %s does not declare, so the answer is a 500. "
            "Fix: add errors=[%s] to the route at %s.",
            *(name_of(route.view), name, route.pattern, name, route.location),
            exc_info=error,
        )
        return self.context.failures.render(request, error, InternalServerError())


def _bad_output(error: Exception) -> BadOutput:
    bad_output = BadOutput(f"The view's result cannot be sent: {error}")
    bad_output.__cause__ = error
    return bad_output
