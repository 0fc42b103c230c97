"""An OpenTelemetry span for each request, by the semantic conventions for HTTP servers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any
from wsgiref.types import WSGIEnvironment

from rakuda.errors import HTTPError
from rakuda.middleware._checked import Checked
from rakuda.middleware._labels import OTHER_METHOD, method_label
from rakuda.middleware._origins import split_host
from rakuda.middleware._streams import at_stream_end, run_steps
from rakuda.parsing.media import environ_key
from rakuda.request import Handler, Request
from rakuda.responses.base import Response, is_stream

if TYPE_CHECKING:
    from opentelemetry.context import Context
    from opentelemetry.trace import Span, SpanKind, TracerProvider

_LONGEST_VALUE = 1000


class Tracing(Checked):
    """Runs each request in an OpenTelemetry server span. Needs the extra `tracing`.

        config.use(Tracing())

    The span is named by the route, and continues the caller's `traceparent`.

    Args:
        tracer_provider: Where the spans go; by default OpenTelemetry's global one.
    """

    _if_twice = "and get two server spans"

    def __init__(self, *, tracer_provider: TracerProvider | None = None) -> None:
        options = self._options
        try:
            from opentelemetry import context, propagate, trace
        except ImportError:
            options.missing("opentelemetry-api")
            return
        except ValueError as error:  # the import loads the propagators
            options.refuse(f"OpenTelemetry cannot start: {error}", "correct OTEL_PROPAGATORS.")
            return
        if tracer_provider is not None and not isinstance(tracer_provider, trace.TracerProvider):
            options.refuse(f"tracer_provider is {tracer_provider!r}.", "pass a TracerProvider.")
            return
        self._context, self._propagate, self._trace = context, propagate, trace
        self._tracer = trace.get_tracer("rakuda", tracer_provider=tracer_provider)

    def __call__(self, request: Request, call_next: Handler) -> Response:
        route = request.route
        method = method_label(request.environ["REQUEST_METHOD"], route)
        name = "HTTP" if method == OTHER_METHOD else method
        parent, kind = self._place(request.environ)
        span = self._tracer.start_span(
            f"{name} {route.path}" if route else name,
            parent,
            kind,
            _attributes(request, method),  # given at the start, for a sampler to see
        )
        current = self._trace.set_span_in_context(span, parent)
        token = self._context.attach(current)
        try:
            response = call_next(request)
        except BaseException:  # such as KeyboardInterrupt
            span.end()
            raise
        finally:
            self._context.detach(token)
        status = int(response.status[:3])
        if is_stream(response):
            run_steps(response, _InContext(self._context, current).run)
            at_stream_end(request, response, partial(self._end, span, request, status))
        else:
            self._end(span, request, status, None)
        return response

    def _place(self, environ: WSGIEnvironment) -> tuple[Context, SpanKind]:
        """Under a span that this process opened for the request, as in a mount, or the caller's."""
        trace = self._trace
        remote = self._propagate.extract(environ, getter=_HEADERS)
        outer = trace.get_current_span().get_span_context()
        if outer.is_valid:
            caller = trace.get_current_span(remote).get_span_context()
            if not caller.is_valid or caller.trace_id == outer.trace_id:
                return self._context.get_current(), trace.SpanKind.INTERNAL
        return remote, trace.SpanKind.SERVER

    def _end(self, span: Span, request: Request, status: int, error: BaseException | None) -> None:
        span.set_attribute("http.response.status_code", status)
        if error is not None or status >= 500:  # a 4xx is the client's error, not the server's
            error = error or request.exception
            is_crash = error is not None and not isinstance(error, HTTPError)
            span.set_attribute("error.type", _type_name(error) if is_crash else str(status))
            span.set_status(self._trace.StatusCode.ERROR)
            if error is not None:
                span.record_exception(error)
        span.end()


class _InContext:
    """Keeps a stream's span current while its code runs, and not while the server's does."""

    def __init__(self, contexts: ModuleType, current: Context) -> None:
        self._contexts = contexts
        self._current = current

    def run(self, step: Callable[..., Any], *arguments: object) -> Any:
        token = self._contexts.attach(self._current)
        try:
            return step(*arguments)
        finally:
            self._current = self._contexts.get_current()  # it may be inside a span of its own
            self._contexts.detach(token)


class _Headers:
    """How a propagator reads a WSGI environ."""

    def get(self, environ: WSGIEnvironment, header: str) -> list[str] | None:
        value = environ.get(environ_key(header))
        return None if value is None else [value]

    def keys(self, environ: WSGIEnvironment) -> list[str]:
        return [key[5:].lower().replace("_", "-") for key in environ if key.startswith("HTTP_")]


_HEADERS: Any = _Headers()


def _attributes(request: Request, method: str) -> dict[str, str | int]:
    environ, route = request.environ, request.route
    attributes: dict[str, str | int] = {
        "http.request.method": method,
        "url.path": request.path[:_LONGEST_VALUE],
        "url.scheme": environ["wsgi.url_scheme"],
    }
    if method == OTHER_METHOD:
        attributes["http.request.method_original"] = environ["REQUEST_METHOD"][:_LONGEST_VALUE]
    if route is not None:
        attributes["http.route"] = route.path
    if query := environ.get("QUERY_STRING"):
        attributes["url.query"] = _without_values(query[:_LONGEST_VALUE])
    if host := split_host(environ.get("HTTP_HOST", "")):
        attributes["server.address"] = host[0].strip("[]")
        attributes["server.port"] = host[1] or (443 if attributes["url.scheme"] == "https" else 80)
    if address := environ.get("REMOTE_ADDR"):
        attributes["client.address"] = address
    if agent := environ.get("HTTP_USER_AGENT"):
        attributes["user_agent.original"] = agent[:_LONGEST_VALUE]
    if protocol := environ.get("SERVER_PROTOCOL"):
        attributes["network.protocol.version"] = protocol.removeprefix("HTTP/")
    return attributes


def _without_values(query: str) -> str:
    """Any value may be a key or a token, and so may a field that has no name."""
    fields = (field.partition("=") for field in query.split("&") if field)
    return "&".join(f"{name}=REDACTED" if equals else "REDACTED" for name, equals, _ in fields)


def _type_name(error: BaseException | None) -> str:
    cls = type(error)
    return f"{cls.__module__}.{cls.__qualname__}".removeprefix("builtins.")
