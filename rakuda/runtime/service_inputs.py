"""Reads the inputs of services that no view's call reads: `services=` and `request.service()`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any
from wsgiref.types import WSGIEnvironment

from rakuda.binding.input.generated import Invoke, generate_invoke
from rakuda.binding.input.reader import InputReader
from rakuda.binding.plan import Injected, Plan
from rakuda.problems import name_of
from rakuda.request import Request
from rakuda.routing.patterns import Path
from rakuda.runtime.events import Bus, observe_refusals
from rakuda.runtime.services import Provider, Services
from rakuda.tree import Route, reached


def after_required_services(
    route: Route, invoke: Invoke, services: Services, bus: Bus, on_retry: Provider | None
) -> Invoke:
    """`invoke`, once the route's `services=` have been made."""
    plan = route.services_plan
    if plan is None:
        return invoke
    providers = [services.provider(each) for each in plan.injected]
    read = _invoke(plan, route.full_path, services, bus, on_retry) if plan.fields else None

    def invoke_after(environ: WSGIEnvironment, segments: Sequence[str], request: Request) -> Any:
        if read is not None:
            read(environ, segments, request)
        else:
            for provide in providers:
                provide(request)
        return invoke(environ, segments, request)

    return invoke_after


def forgetter(route: Route) -> Provider | None:
    """For a middleware's second try, which may have other inputs. Closed services are gone."""
    keys = [each.key for each in route.services if each.takes_inputs and not each.has_clean_up]

    def forget(request: Request) -> None:
        for key in keys if request._services else ():
            request._services.pop(key, None)

    return forget if keys and route.middleware else None


def on_demand(key: Any, path: Path, route: Route | None, services: Services, bus: Bus) -> Provider:
    """Makes a service that takes inputs, for requests to one route or group."""
    injected = [Injected("service", key)]
    needed = reached(services.declared, injected)
    for service in needed:
        for name in service.call.path_names:
            if name not in path.parameters:
                raise LookupError(
                    f'The service {name_of(service.key)} takes "{name}" from the path, which '
                    f"{path or '/'} lacks. Fix: ask for {name_of(key)} only on routes that have it."
                )
    plan = Plan.of_services(injected).with_inputs_of(each.call for each in needed)
    plan = plan.beside(name for each in (route.plans if route else ()) for name in each.names)
    invoke = _invoke(plan, path, services, bus, None)

    def provide(request: Request) -> Any:
        # It may be a factory that asks, while other services still wait for their inputs.
        others = request._inputs
        try:
            return invoke(request.environ, request._segments, request)[0]
        finally:
            request._inputs = others

    return provide


def _invoke(
    plan: Plan, path: Path, services: Services, bus: Bus, on_retry: Provider | None
) -> Invoke:
    reader = InputReader(plan, path, 0, observe_refusals(bus))  # no service reads the body
    gather: Callable[..., Any] = lambda *made: made  # noqa: E731
    return generate_invoke(gather, plan, path, 0, reader, services.provider, None, on_retry)
