"""What `include` runs, and the class behind a view that is a method."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

from rakuda.config.actions import FailedCall
from rakuda.config.scan.imports import absolute_name, failure_problem, missing_part, no_such_module
from rakuda.introspect.signatures import innermost, require_arguments
from rakuda.introspect.sources import read_source
from rakuda.problems import Location, Mistake, caller_frame, name_of, shown


class CommitInsideInclude(Exception):
    """Ends an included function that commits, which would freeze what is still to come."""

    def __init__(self, location: Location) -> None:
        self.location = location


def includeme(target: object) -> Callable[[Any], object]:
    """Raises Mistake, or whatever importing a dotted name raises."""
    if isinstance(target, str):
        name = absolute_name(target, caller_frame().f_globals, "include")
        try:
            target = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if missing := missing_part(name, error):
                raise no_such_module(missing, "include") from None
            raise
    if hasattr(type(target), "make_wsgi_app"):
        raise Mistake(
            "A Configurator cannot be included in another.",
            "make its declarations in a function that takes a Configurator, and include that.",
        )
    if isinstance(target, ModuleType):
        if not hasattr(target, "includeme"):
            raise Mistake(
                f"The module {target.__name__} has no includeme().",
                "add `def includeme(config): ...` to it, or scan() it if it has decorators.",
            )
        target = target.includeme
    require_arguments(target, "included function", "config")
    assert callable(target)
    if inspect.isgeneratorfunction(target):
        raise Mistake(
            f"The included function {name_of(target)} is a generator, so it would never run.",
            "remove its yield.",
        )
    return target


def failed_include(
    target: object, function: object, error: Exception, call: Location
) -> FailedCall:
    """`function` is None if the target led to none."""
    if isinstance(error, CommitInsideInclude):
        mistake = Mistake(
            f"The included function {name_of(function)} starts the commit.",
            "remove that; commit once, when everything is included.",
        )
        problem = mistake.at(error.location)
    elif isinstance(error, Mistake):
        problem = error.at(call)
    else:
        label = target if isinstance(target, str) else shown(target)
        problem = failure_problem(f"Including {label} failed.", error, call)
    written = None if function is None else Location.of_function(innermost(function))
    source = read_source(written.file) if written else None
    if source and "scan(" in source:  # it may have led to any other file
        source = None
    return FailedCall(call, {}, problem, source)


def owner_of(view: object) -> type | None:
    """The class of a method that was passed as `Class.method`."""
    if not inspect.isfunction(view):
        return None
    *owners, name = view.__qualname__.rpartition("<locals>.")[2].split(".")
    if not owners:
        return None
    frame = caller_frame()
    for namespace in (getattr(inspect.unwrap(view), "__globals__", {}), frame.f_locals):
        found = namespace.get(owners[0])
        for inner in owners[1:]:
            found = getattr(found, inner, None)
        if isinstance(found, type) and vars(found).get(name) is view:  # not a static method
            return found
    return None
