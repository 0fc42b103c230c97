"""Delivers events to subscribers. A view is only wrapped for its events if someone listens."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, ParamSpec

from rakuda import events
from rakuda._webob import HTTPException
from rakuda.binding.input.reader import OnRefusal
from rakuda.errors import HTTPError, ValidationFailed
from rakuda.events import Event
from rakuda.problems import name_of
from rakuda.request import Request
from rakuda.runtime.webob_errors import from_webob
from rakuda.tree import Route, Subscriber

P = ParamSpec("P")


class Bus:
    def __init__(self, subscribers: Sequence[Subscriber], logger: logging.Logger) -> None:
        self._subscribers = subscribers
        self._logger = logger
        self._by_type: dict[object, list[Callable[[Event], object]]] = {}

    def _listeners(self, event_type: object) -> list[Callable[[Event], object]]:
        if event_type not in self._by_type:
            assert isinstance(event_type, type)
            self._by_type[event_type] = [
                each.function
                for each in self._subscribers
                if issubclass(event_type, each.event_type)
            ]
        return self._by_type[event_type]

    def wants(self, *event_types: type[Event]) -> bool:
        return bool(self._subscribers) and any(map(self._listeners, event_types))

    def emit(self, event_type: Callable[P, Event], *args: P.args, **kwargs: P.kwargs) -> None:
        """Make the event, if anyone listens for it, and hand it to each of them."""
        if listeners := self._listeners(event_type):
            event = event_type(*args, **kwargs)
            for listener in listeners:
                try:
                    listener(event)
                except Exception:
                    self._logger.exception(
                        "The subscriber %s failed on %s.", name_of(listener), name_of(event_type)
                    )


VIEW_EVENTS = (
    events.ViewExecuting,
    events.ViewSucceeded,
    events.ViewFailed,
    events.DeclaredErrorRaised,
    events.UndeclaredErrorRaised,
)
INPUT_EVENTS = (events.ParamsInvalid, events.BodyMalformed, events.BodyInvalid)


def is_declared(error: HTTPError, route: Route) -> bool:
    return error._exempt or isinstance(error, route.errors)


def observe_view(route: Route, bus: Bus) -> Callable[..., Any] | None:
    if not bus.wants(*VIEW_EVENTS):
        return None
    view = route.view

    def observe(request: Request, /, *args: Any, **kwargs: Any) -> Any:
        bus.emit(events.ViewExecuting, request)
        started = perf_counter()
        try:
            value = view(*args, **kwargs)
            if isinstance(value, HTTPError):
                raise value
        except HTTPError as error:
            declared = is_declared(error, route)
            bus.emit(
                events.DeclaredErrorRaised if declared else events.UndeclaredErrorRaised,
                request,
                error,
            )
            raise
        except HTTPException as error:
            if error.wsgi_response.status_code >= 400:
                bus.emit(events.DeclaredErrorRaised, request, from_webob(error.wsgi_response))
            else:
                bus.emit(events.ViewSucceeded, request, perf_counter() - started)
            raise
        except Exception as error:
            bus.emit(events.ViewFailed, request, error)
            raise
        bus.emit(events.ViewSucceeded, request, perf_counter() - started)
        return value

    return observe


def observe_refusals(bus: Bus) -> OnRefusal | None:
    if not bus.wants(*INPUT_EVENTS):
        return None

    def on_refusal(request: Request, part: str, error: HTTPError) -> None:
        if part == "params":
            bus.emit(events.ParamsInvalid, request, error)
        elif isinstance(error, ValidationFailed):
            bus.emit(events.BodyInvalid, request, error)
        else:
            bus.emit(events.BodyMalformed, request, error)

    return on_refusal
