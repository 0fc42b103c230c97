import os
import subprocess
import sys
import textwrap

import pytest
from hypothesis import given
from prometheus_client import REGISTRY, CollectorRegistry, Counter
from prometheus_client.parser import text_string_to_metric_families
from support import call
from support.middleware import (
    app_with,
    header_values,
    hello,
    letters,
    only_problem,
    opened,
    quick,
)

from rakuda.errors import BadGateway
from rakuda.middleware import Metrics


def app(*outer, **options):
    metrics = Metrics(**options)
    routes = {
        "GET /metrics": metrics.view,
        "GET /u/{id}": lambda id: id,
        "GET /letters": letters,
        "PURGE /cache": hello,
        "* /any": hello,
    }
    return app_with(*outer, metrics, routes=routes)


def samples(text, name):
    """{"label values, by the labels' names": value}, without the scrapes themselves."""
    return {
        " ".join(value for _, value in sorted(sample.labels.items())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and sample.labels.get("route") != "/metrics"
    }


def scrape(application, name="http_requests_total"):
    return samples(call(application, "GET", "/metrics").text, name)


def test_requests_are_counted_by_method_pattern_and_status():
    application = app()
    for path in ("/u/1", "/u/2", "/crash"):
        call(application, "GET", path)
    assert scrape(application) == {"GET /u/{id} 200": 2, "GET /crash 500": 1}


def test_clients_cannot_add_series():
    application = app()
    for number in range(3):
        call(application, "GET", f"/none/{number}")
        call(application, f"M{number}", "/any")
        call(application, f"M{number}")
        call(application, "PURGE", "/cache")
    want = {
        "GET unmatched 404": 3,
        "_OTHER /any 200": 3,
        "_OTHER unmatched 405": 3,
        "PURGE /cache 200": 3,
    }
    assert scrape(application) == want


def test_durations_fall_in_the_given_buckets_under_the_namespace():
    application = app(namespace="shop", buckets=[1e-9, 3600])
    call(application)
    got = scrape(application, "shop_http_request_duration_seconds_bucket")
    assert got == {"1e-09 GET /": 0, "3600.0 GET /": 1, "+Inf GET /": 1}


def test_stream_is_in_progress_until_it_closes():
    application = app()
    with opened(application, "GET", "/letters"):
        assert scrape(application, "http_requests_in_progress") == {"GET /letters": 1}
        assert scrape(application) == {}
    assert scrape(application, "http_requests_in_progress") == {"GET /letters": 0}
    assert scrape(application) == {"GET /letters 200": 1}


def test_stream_that_is_dropped_further_out_is_no_longer_in_progress():
    def drop(request, call_next):
        response = call_next(request)
        return BadGateway() if request.path == "/letters" else response

    application = app(drop)
    call(application, "GET", "/letters")
    assert scrape(application, "http_requests_in_progress") == {"GET /letters": 0}


def test_two_apps_in_one_process_count_apart():
    first, second = app(), app()
    call(first)
    assert (scrape(first), scrape(second)) == ({"GET / 200": 1}, {})


def test_metrics_of_the_default_registry_are_shown_too():
    orders = Counter("orders_total", "Orders.")
    try:
        orders.inc()
        assert scrape(app(), "orders_total") == {"": 1}
    finally:
        REGISTRY.unregister(orders)


def test_given_registry_gets_the_metrics_once():
    registry = CollectorRegistry()
    call(app(registry=registry))
    labels = {"method": "GET", "route": "/", "status": "200"}
    assert registry.get_sample_value("http_requests_total", labels) == 1
    assert "give each a namespace" in only_problem(Metrics(registry=registry))


def test_openmetrics_is_sent_when_it_is_asked_for():
    answer = call(
        app(), "GET", "/metrics", headers={"Accept": "application/openmetrics-text; version=1.0.0"}
    )
    assert answer.body.endswith(b"# EOF\n")


@quick
@given(header_values)
def test_junk_in_accept_does_no_harm(junk):
    assert (
        call(app(), "GET", "/metrics", headers={"Accept": f"text/plain;version={junk}"}).status
        == 200
    )


def test_processes_add_up_in_multi_process_mode(tmp_path):
    script = """
        from rakuda import ConfigurationError, Configurator, Request
        from rakuda.middleware import Metrics

        def visit(metrics):
            config = Configurator()
            config.use(metrics)
            config.get("/", lambda: "hello")
            config.get("/metrics", metrics.view)
            app = config.make_wsgi_app()
            Request.blank("/").get_response(app)
            return Request.blank("/metrics").get_response(app).text

        visit(Metrics())
        print(visit(Metrics(namespace="other")))
        try:
            visit(Metrics())
        except ConfigurationError as error:
            print("#", error.problems[0].fix)
    """
    for _ in range(2):
        text = subprocess.check_output(
            [sys.executable, "-c", textwrap.dedent(script)],
            env={**os.environ, "PROMETHEUS_MULTIPROC_DIR": str(tmp_path)},
            text=True,
        )
    assert samples(text, "http_requests_total") == {"GET / 200": 2}
    assert samples(text, "other_http_requests_total") == {"GET / 200": 2}
    assert "give each a namespace" in text


@pytest.mark.parametrize(("folder", "want"), [("none", "create it"), (".", "was set after")])
def test_unusable_multi_process_mode_is_a_problem(monkeypatch, tmp_path, folder, want):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path / folder))
    assert want in only_problem(Metrics())


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"namespace": "my-shop"}, "letters, digits and underscores"),
        ({"buckets": [1, 0.5]}, "rising order"),
        ({"buckets": []}, "rising order"),
        ({"registry": "default"}, "pass a CollectorRegistry"),
    ],
)
def test_wrong_option_is_a_problem(options, want):
    assert want in only_problem(Metrics(**options))


def test_missing_library_is_a_problem(monkeypatch):
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    assert 'pip install "prometheus-client"' in only_problem(Metrics())
