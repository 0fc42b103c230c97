import os
import subprocess
import sys

import pytest
from hypothesis import given
from opentelemetry import baggage, trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import SpanKind, StatusCode
from support import call
from support.middleware import (
    app_with,
    broken_stream,
    config_with,
    header_values,
    hello,
    only_problem,
    opened,
    quick,
)

from rakuda.middleware import Tracing
from rakuda.responses import stream, text

TRACE_ID, PARENT_ID = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"


class Traced:
    def __init__(self):
        exporter, provider = InMemorySpanExporter(), TracerProvider(shutdown_on_exit=False)
        provider.add_span_processor(SimpleSpanProcessor(exporter))
        self.spans = exporter.get_finished_spans
        tracer = provider.get_tracer("shop")

        def user(id: int):
            with tracer.start_as_current_span("query"):
                return baggage.get_baggage("plan", None) or "none"

        def rows():
            with tracer.start_as_current_span("export"):
                yield "a"
                tracer.start_span("row").end()
                yield "b"

        routes = {
            "GET /u/{id}": user,
            "GET /export": lambda: stream(rows()),
            "GET /broken": broken_stream,
            "GET /busy": lambda: text("", status=503),
            "* /any": hello,
        }
        self.app = app_with(Tracing(tracer_provider=provider), routes=routes)


@pytest.fixture
def traced():
    return Traced()


def test_span_follows_the_http_conventions(traced):
    url = "/u/7?key=secret&secret"
    headers = {"User-Agent": "curl/8", "Host": "shop.example:8443"}
    call(
        traced.app,
        "GET",
        url,
        headers=headers,
        HTTPS="on",
        REMOTE_ADDR="::1",
        SERVER_PROTOCOL="HTTP/1.1",
    )
    span = traced.spans()[-1]
    want = {
        "http.request.method": "GET",
        "http.route": "/u/{id}",
        "http.response.status_code": 200,
        "url.scheme": "https",
        "url.path": "/u/7",
        "url.query": "key=REDACTED&REDACTED",
        "server.address": "shop.example",
        "server.port": 8443,
        "client.address": "::1",
        "user_agent.original": "curl/8",
        "network.protocol.version": "1.1",
    }
    assert (span.name, span.kind, dict(span.attributes)) == ("GET /u/{id}", SpanKind.SERVER, want)


def test_span_continues_traceparent_and_holds_those_of_the_view(traced):
    headers = {"traceparent": f"00-{TRACE_ID}-{PARENT_ID}-01", "baggage": "plan=gold"}
    assert call(traced.app, "GET", "/u/7", headers=headers).body == b"gold"
    inner, server = traced.spans()
    assert (server.context.trace_id, server.parent.span_id) == (
        int(TRACE_ID, 16),
        int(PARENT_ID, 16),
    )
    assert inner.parent.span_id == server.context.span_id
    assert trace.get_current_span() is trace.INVALID_SPAN


@quick
@given(header_values)
def test_malformed_headers_start_a_new_trace(junk):
    traced = Traced()
    headers = dict.fromkeys(["traceparent", "tracestate", "baggage", "Host"], junk)
    assert call(traced.app, headers=headers).status == 200
    assert [span.parent for span in traced.spans()] == [None]


@pytest.mark.parametrize(
    ("method", "path", "want"),
    [("GET", "/none/1", "GET"), ("JUNK", "/none", "HTTP"), ("JUNK", "/any", "HTTP /any")],
)
def test_clients_cannot_add_span_names(traced, method, path, want):
    call(traced.app, method, path)
    assert [span.name for span in traced.spans()] == [want]


@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("/crash", (StatusCode.ERROR, "ZeroDivisionError", ["exception"])),
        ("/busy", (StatusCode.ERROR, "503", [])),
        ("/none", (StatusCode.UNSET, None, [])),
    ],
)
def test_only_a_server_error_marks_the_span(traced, path, want):
    call(traced.app, "GET", path)
    (span,) = traced.spans()
    events = [event.name for event in span.events]
    assert (span.status.status_code, span.attributes.get("error.type"), events) == want


def test_span_lasts_as_long_as_the_stream_and_is_current_only_inside_it(traced, caplog):
    with opened(traced.app, "GET", "/export") as chunks:
        for _ in chunks:
            assert trace.get_current_span() is trace.INVALID_SPAN
    row, export, server = traced.spans()
    got = row.parent.span_id, export.parent.span_id
    assert got == (export.context.span_id, server.context.span_id)
    assert caplog.records == []


def test_abandoned_stream_leaves_no_span_current_in_the_thread(traced):
    with opened(traced.app, "GET", "/export") as chunks:
        next(chunks)
    assert [span.name for span in traced.spans()] == ["export", "GET /export"]
    assert trace.get_current_span() is trace.INVALID_SPAN


def test_broken_stream_marks_the_span(traced):
    with pytest.raises(ZeroDivisionError):
        call(traced.app, "GET", "/broken")
    assert traced.spans()[0].attributes["error.type"] == "ZeroDivisionError"


def test_works_with_no_provider_set_up():
    assert call(app_with(Tracing())).body == b"hello"


def test_wrong_provider_is_a_problem():
    assert "pass a TracerProvider" in only_problem(Tracing(tracer_provider="otlp"))


def test_two_for_one_route_are_a_problem():
    assert "Tracing twice" in only_problem(Tracing(), Tracing())


def test_missing_library_is_a_problem(monkeypatch):
    monkeypatch.setitem(sys.modules, "opentelemetry", None)
    assert 'pip install "opentelemetry-api"' in only_problem(Tracing())


def test_importing_the_middleware_imports_no_extra():
    script = "import sys, rakuda.middleware; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"opentelemetry", "prometheus_client", "limits", "redis"}.isdisjoint(modules)


def recording():
    exporter, provider = InMemorySpanExporter(), TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    return provider, exporter.get_finished_spans


@pytest.mark.parametrize("headers", [{}, {"traceparent": f"00-{TRACE_ID}-{PARENT_ID}-01"}])
def test_mounted_apps_span_is_a_child_of_the_mounts(headers):
    provider, spans = recording()
    config = config_with(Tracing(tracer_provider=provider))
    config.mount("/m", app_with(Tracing(tracer_provider=provider)))
    call(config, "GET", "/m/", headers=headers)
    inner, outer = spans()
    assert inner.parent == outer.context
    assert (outer.kind, inner.kind) == (SpanKind.SERVER, SpanKind.INTERNAL)


def test_traceparent_wins_over_a_current_span_of_another_trace():
    provider, spans = recording()
    app = app_with(Tracing(tracer_provider=provider))
    with provider.get_tracer("job").start_as_current_span("job"):
        call(app, headers={"traceparent": f"00-{TRACE_ID}-{PARENT_ID}-01"})
    got = spans()[0].kind, spans()[0].context.trace_id
    assert got == (SpanKind.SERVER, int(TRACE_ID, 16))


def test_unknown_propagator_is_a_problem():
    code = (
        "from rakuda import Configurator, middleware\n"
        "Configurator(middleware=[middleware.Tracing()]).commit()"
    )
    environment = os.environ | {"OTEL_PROPAGATORS": "nonesuch"}
    got = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False
    )
    assert "Fix: correct OTEL_PROPAGATORS." in got.stderr
