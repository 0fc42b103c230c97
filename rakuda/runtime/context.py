"""What the requests of one App, and of one route or group in it, have at hand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from rakuda.binding.scalars import as_text
from rakuda.events import RunningApp
from rakuda.parsing.limits import form_limits
from rakuda.request import Request
from rakuda.routing.names import RouteNames
from rakuda.routing.urls import Urls
from rakuda.runtime.errors import ErrorRenderer
from rakuda.runtime.events import Bus
from rakuda.runtime.guards import Identify, identifier, identity_provider, nobody
from rakuda.runtime.lifecycle import Lifecycle
from rakuda.runtime.service_inputs import on_demand
from rakuda.runtime.services import Provider, Services
from rakuda.runtime.task_pool import TaskPool
from rakuda.tree import Authenticator, Node, Route, Service, Tree


class Shared:
    """The parts that all routes of one App share."""

    def __init__(self, app: RunningApp, tree: Tree, built_in: Mapping[Any, Service]) -> None:
        self.tree = tree
        self.bus = Bus(tree.subscribers, tree.logger)
        tasks = TaskPool(tree.task_threads, tree.logger)
        self.lifecycle = Lifecycle(app, self.bus, tree.logger, tree.max_streams, tasks)
        self.services = Services(
            {**built_in, **tree.services},
            partial(identity_provider, bus=self.bus),
            tree.logger,
        )
        self.trie = tree.index()
        self.urls = Urls(RouteNames(tree.root), self.trie, as_text)
        self._by_place: dict[tuple[int, int], tuple[Identify, ErrorRenderer]] = {}

    def for_place(self, place: Route | Node) -> tuple[Identify, ErrorRenderer]:
        """Made once for all the routes that inherit the same authenticator and handlers."""
        key = id(place.authenticator), id(place.error_handlers)
        if key not in self._by_place:
            failures = ErrorRenderer(place.error_handlers, place.authenticator)
            self._by_place[key] = self._identify(place.authenticator), failures
        return self._by_place[key]

    def _identify(self, authenticator: Authenticator | None) -> Identify:
        if authenticator is None:
            return nobody
        return identifier(authenticator, self.services.caller, self.bus)


class Context:
    """Where a request has arrived: at a route, or for a miss at a group."""

    __slots__ = (
        "_on_demand",
        "_path",
        "_place",
        "failures",
        "form_limits",
        "identify",
        "logger",
        "max_body",
        "route",
        "shared",
        "streams",
    )

    def __init__(self, shared: Shared, place: Route | Node) -> None:
        self.shared = shared
        self.route = place if isinstance(place, Route) else None
        self.max_body = shared.tree.root.max_body if place.max_body is None else place.max_body
        self.form_limits = form_limits(self.route.inherited if self.route else {})
        self.logger = shared.tree.logger
        self.streams = shared.lifecycle
        self.identify, self.failures = shared.for_place(place)
        self._on_demand: dict[Any, Provider] = {}
        self._place = place
        self._path = place.full_path if isinstance(place, Route) else place.prefix

    @property
    def base_url(self) -> str | None:
        return self.shared.tree.base_url

    def matchdict(self, segments: Sequence[str]) -> dict[str, str]:
        return self._path.values(segments)

    def url_for(self, name: str, values: Mapping[str, object]) -> str:
        return self.shared.urls.build(name, values, self._place)

    def service(self, request: Request, key: object) -> Any:
        services = self.shared.services
        key = services.registered(key)
        if not services.declared[key].takes_inputs or key in (request._services or ()):
            return services.for_request(request, key)
        if key not in self._on_demand:
            self._on_demand[key] = on_demand(key, self._path, self.route, services, self.shared.bus)
        return self._on_demand[key](request)

    def render(self, request: Request, name: str, values: Mapping[str, object]) -> str:
        templates = self.shared.tree.templates
        if templates is None:
            raise LookupError(f'No folder holds "{name}". Fix: call config.add_templates(folder).')
        return templates.render(request, name, values)
