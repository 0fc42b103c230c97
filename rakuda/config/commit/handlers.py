"""Checks error handlers and subscribers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable
from types import MappingProxyType
from typing import Any

from rakuda._webob import HTTPException
from rakuda.config.actions import ErrorHandlerAction, SubscriberAction
from rakuda.config.commit.factories import sameness
from rakuda.config.commit.groups import Group
from rakuda.config.commit.problems import Problems, settle
from rakuda.config.options import On, sound_options
from rakuda.events import Event
from rakuda.introspect.annotations import is_subclass
from rakuda.introspect.signatures import require_arguments
from rakuda.problems import Mistake, name_of, shown
from rakuda.runtime.errors import model_encoder
from rakuda.tree import Subscriber


def set_error_handlers(
    root: Group, declared: dict[Group, list[ErrorHandlerAction]], problems: Problems
) -> None:
    for group in root.downwards():
        inherited = group.parent.error_handlers if group.parent else ()
        table = _table(group, declared.get(group, []), problems)
        group.error_handlers = (MappingProxyType(table), *inherited) if table else inherited


def _table(
    group: Group, actions: list[ErrorHandlerAction], problems: Problems
) -> dict[type[Exception], Callable[..., Any]]:
    rivals: dict[type[Exception], list[ErrorHandlerAction]] = {}
    for action in actions:
        sound_options(action, On.ERROR_HANDLER, problems)
        try:
            _check_exception_class(action.exc_type)
            rivals.setdefault(action.exc_type, []).append(action)
            require_arguments(action.function, "error handler", "request", "exc")
            _refuse_generator(action.function, "error handler")
            _check_result(action.function)
        except Mistake as mistake:
            problems.add(mistake, action.location)
    return {
        cls: settle(
            each,
            f"The handler for {name_of(cls)} on {group.label}",
            problems,
            "error_handler",
            takes_group=True,
        ).function
        for cls, each in sorted(rivals.items(), key=lambda item: repr(item[0]))
    }


def _check_exception_class(cls: Any) -> None:
    if not is_subclass(cls, Exception):
        raise Mistake(
            f"An error handler needs an exception class, and got {shown(cls)}.",
            "name a subclass of Exception, as in @error_handler(NotFound).",
        )
    if issubclass(cls, HTTPException):
        raise Mistake(
            f"{name_of(cls)} never reaches a handler, as webob.exc errors become rakuda's.",
            "name the class from rakuda.errors that has the same status.",
        )


def _refuse_generator(function: Any, role: str) -> None:
    if inspect.isgeneratorfunction(function):
        raise Mistake(
            f"The {role} {name_of(function)} is a generator, so its code would never run.",
            "remove the yield; only a service's factory may have one.",
        )


def _check_result(handler: Any) -> None:
    try:
        model_encoder(handler)
    except Mistake as mistake:
        message = f"The result of {name_of(handler)} cannot be encoded: {mistake.message}"
        raise Mistake(message, mistake.fix) from None


def subscribers(actions: list[SubscriberAction], problems: Problems) -> tuple[Subscriber, ...]:
    found: dict[Hashable, Subscriber] = {}
    ordered = sorted(actions, key=lambda each: (each.location.sort_key(), name_of(each.function)))
    for action in ordered:
        try:
            if not is_subclass(action.event_type, Event):
                raise Mistake(
                    f"A subscriber needs an event class, and got {shown(action.event_type)}.",
                    "name one from rakuda.events, as in @subscriber(RequestCompleted).",
                )
            require_arguments(action.function, "subscriber", "event")
            _refuse_generator(action.function, "subscriber")
        except Mistake as mistake:
            problems.add(mistake, action.location)
            continue
        key = action.event_type, sameness(action.function)
        found.setdefault(key, Subscriber(action.event_type, action.function))
    return tuple(found.values())
