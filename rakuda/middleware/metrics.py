"""Request metrics for Prometheus."""

from __future__ import annotations

import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from time import perf_counter
from typing import TYPE_CHECKING, Any

from rakuda.middleware._checked import Checked
from rakuda.middleware._labels import method_label
from rakuda.middleware._options import Options
from rakuda.middleware._streams import at_stream_end
from rakuda.request import Handler, Request
from rakuda.responses.base import Response, is_stream
from rakuda.responses.simple import with_body

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry, Counter, Histogram

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_NO_ROUTE = "unmatched"
_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


class Metrics(Checked):
    """Counts and times requests by method, route pattern and status. Needs the extra `metrics`.

        metrics = Metrics()
        config.use(metrics)
        config.get("/metrics", metrics.view, hidden=True)

    Args:
        namespace: Goes before each metric's name.
        buckets: The upper bounds of the durations, in seconds.
        registry: The prometheus-client registry to join. By default the metrics are this object's
            own, and `view` adds those of the default registry.
    """

    _if_twice = "and be counted twice"
    _may_combine = True

    def __init__(
        self,
        *,
        namespace: str = "",
        buckets: Sequence[float] = _BUCKETS,
        registry: CollectorRegistry | None = None,
    ) -> None:
        options = self._options
        self._series: dict[tuple[str, str], _Series] = {}
        self._lock = threading.Lock()
        self._folder = os.environ.get(_FOLDER_VARIABLE)
        try:
            import prometheus_client as prometheus
        except ImportError:
            options.missing("prometheus-client")
            return
        if not isinstance(namespace, str) or not re.fullmatch(
            r"(?:[A-Za-z_]\w*)?", namespace, re.A
        ):
            options.refuse(f"namespace is {namespace!r}.", "use letters, digits and underscores.")
        if not _are_rising_numbers(buckets):
            options.refuse(f"buckets is {buckets!r}.", "list numbers of seconds, in rising order.")
        if registry is not None and not isinstance(registry, prometheus.CollectorRegistry):
            options.refuse(f"registry is {registry!r}.", "pass a CollectorRegistry.")
        if self._folder is not None:
            _check_folder(options, self._folder)
        if not options.mistakes:
            self._create(namespace, buckets)
            self._register(registry)

    def _create(self, namespace: str, buckets: Sequence[float]) -> None:
        from prometheus_client import Counter, Gauge, Histogram

        labels = ("method", "route")
        common: dict[str, Any] = {"namespace": namespace, "registry": None}
        self._total = Counter(
            "http_requests_total", "Requests that were answered.", (*labels, "status"), **common
        )
        self._duration = Histogram(
            "http_request_duration_seconds",
            "Time until the answer was ready, or its stream had ended.",
            labels,
            buckets=buckets,
            **common,
        )
        self._running = Gauge(
            "http_requests_in_progress",
            "Requests that are being answered.",
            labels,
            multiprocess_mode="livesum",
            **common,
        )

    def _register(self, registry: CollectorRegistry | None) -> None:
        from prometheus_client import REGISTRY
        from prometheus_client.multiprocess import MultiProcessCollector

        own = _Together(self._total, self._duration, self._running)
        try:
            if self._folder is not None:
                # Metrics of one name would overwrite each other in the process's files.
                REGISTRY.register(own)
                files = MultiProcessCollector(None, self._folder)  # type: ignore[no-untyped-call]
                self._shown = _Together(files)
            elif registry is not None:
                registry.register(own)
                self._shown = _Together(registry)
            else:
                REGISTRY.register(own)  # only to learn whether the names are free there
                REGISTRY.unregister(own)
                self._shown = _Together(own, REGISTRY)
        except ValueError:
            self._options.refuse(
                "this process already has metrics of the same names.",
                'share one Metrics object, or give each a namespace, such as namespace="shop".',
            )

    def view(self, request: Request) -> Response:
        """A view that gives Prometheus the metrics, in the format that `request` accepts."""
        from prometheus_client.exposition import choose_encoder

        try:
            encode, content_type = choose_encoder(request.environ.get("HTTP_ACCEPT", ""))
        except (ValueError, TypeError):  # a malformed version
            encode, content_type = choose_encoder("")
        return with_body(encode(self._shown), content_type, 200, [("Cache-Control", "no-store")])

    def __call__(self, request: Request, call_next: Handler) -> Response:
        method, route = request.environ["REQUEST_METHOD"], request.route
        path = route.path if route else _NO_ROUTE
        series = self._series.get((method, path)) or self._series_for(
            method_label(method, route), path
        )
        series.enter(1)
        started = perf_counter()
        try:
            response = call_next(request)
        except BaseException:  # such as KeyboardInterrupt
            series.leave()
            raise
        if is_stream(response):
            at_stream_end(request, response, partial(series.finish, response.status[:3], started))
        else:
            series.finish(response.status[:3], started)
        return response

    def _series_for(self, method: str, path: str) -> _Series:
        with self._lock:
            if (method, path) not in self._series:
                self._series[method, path] = _Series(self, (method, path))
            return self._series[method, path]


class _Series:
    """The metrics of one method and route, since looking them up costs more than counting."""

    def __init__(self, metrics: Metrics, labels: tuple[str, str]) -> None:
        gauge = metrics._running.labels(*labels)
        self.enter: Callable[[int], object] = gauge.inc
        self.leave: Callable[[], object] = gauge.dec
        if metrics._folder is None:  # a scrape can ask this process, and a deque needs no lock
            running: deque[int] = deque()
            gauge.set_function(running.__len__)
            self.enter, self.leave = running.append, running.pop
        self._duration: Histogram = metrics._duration.labels(*labels)
        self._total, self._labels = metrics._total, labels
        self._by_status: dict[str, Counter] = {}

    def finish(self, status: str, started: float, error: BaseException | None = None) -> None:
        self._duration.observe(perf_counter() - started)
        if status not in self._by_status:
            self._by_status[status] = self._total.labels(*self._labels, status)
        self._by_status[status].inc()
        self.leave()


class _Together:
    """Several collectors as one, so that a registry takes all of them or none."""

    def __init__(self, *collectors: Any) -> None:
        self._collectors = collectors

    def collect(self) -> Iterator[Any]:
        for collector in self._collectors:
            yield from collector.collect()

    describe = collect


def _are_rising_numbers(buckets: object) -> bool:
    return (
        isinstance(buckets, list | tuple)
        and all(type(each) in (int, float) for each in buckets)
        and all(low < high for low, high in pairwise([0, *buckets]))
        and any(each < float("inf") for each in buckets)
    )


def _check_folder(options: Options, folder: str) -> None:
    from prometheus_client import values

    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        options.refuse(
            f"{_FOLDER_VARIABLE} is {folder!r}, which is no folder that can be written to.",
            "create it, empty, before the server starts.",
        )
    elif values.ValueClass is values.MutexValue:
        options.refuse(
            f"{_FOLDER_VARIABLE} was set after prometheus-client was imported.",
            "set it in the environment that the server starts in.",
        )
