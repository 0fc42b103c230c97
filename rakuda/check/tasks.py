"""Tasks, and calls through the app, that cannot be made."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from types import MethodType
from typing import Any

from rakuda.check.codes import warning
from rakuda.check.project import Project
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.source import stored_names
from rakuda.check.wiring import is_connection
from rakuda.parsing.uploads import Upload
from rakuda.problems import Finding, name_of
from rakuda.runtime import App
from rakuda.runtime.app import built_in_services
from rakuda.runtime.services import Services
from rakuda.runtime.tasks import TASKS_SERVICE, Tasks
from rakuda.runtime.work import Work


def impossible_tasks(project: Project) -> Iterator[Finding]:
    tree = project.tree
    declared = {**built_in_services(), **tree.services}
    is_built_in = declared[Tasks].call is TASKS_SERVICE.call  # any other may take anything
    calls = project.calls(App.call) + (project.calls(Tasks.add) if is_built_in else [])
    services = Services(declared, _no_identity, tree.logger)
    for call in calls:
        given, place = call.arguments, call.at.location
        if call.at.forgives(TypeError) or call.at.forgives(LookupError):
            continue
        if given.get(0) == v.NO_RESULT or _is_plain_value(given.get(0)):
            fix = "pass the function and then its arguments, and do not call it."
            message = "The result of a call is given in the place of a function."
            yield warning("bad-call", message, fix, place)
        elif call.function is Tasks.add and (closed := _closed_by_then(project, given)):
            yield warning(
                "bad-call",
                f"This task would be given the {name_of(closed)}, which is closed by then.",
                "pass plain values such as an id, and let the task take its own services.",
                place,
            )
        elif (function := _function(given)) and not (given.has_more_args or given.has_more_kwargs):
            try:
                Work(services)._plan(function, given.args[1:], dict(given.kwargs))  # makes nothing
            except (TypeError, LookupError) as error:
                message, _, fix = str(error).partition(" Fix: ")
                yield warning("bad-call", message, fix or "correct the arguments.", place)


def _is_plain_value(value: v.Value) -> bool:
    return v.class_of(value) in (type(None), bool, int, str, list, dict)


def _no_identity(injected: object) -> Any:
    return None


def _function(given: f.Arguments) -> Any:
    target = given.get(0)
    if type(target) is v.Method and target.function is not None:
        return MethodType(target.function, object())
    return target.obj if type(target) is v.Known else None


def _captured(task: v.Value) -> list[v.Value]:
    """The services that a lambda or a nested function takes along."""
    if type(task) is not v.Local:
        return []
    body = task.definition.body if type(task.definition.body) is list else [task.definition.body]
    own = {*stored_names(body), *(x.arg for x in ast.walk(task.definition) if type(x) is ast.arg)}
    used = {x.id for each in body for x in ast.walk(each) if type(x) is ast.Name} - own
    return [
        x
        for name, x in task.reading.captured().items()
        if name in used and is_connection(v.class_of(x))
    ]


def _closed_by_then(project: Project, given: f.Arguments) -> type | None:
    for value in (*given.args, *dict(given.kwargs).values(), *_captured(given.get(0))):
        value = value.owner if type(value) is v.Method else value
        if type(value) is v.Instance:
            service = project.tree.services.get(value.cls) if value.is_injected else None
            has_clean_up = service and service.lifetime == "request" and service.has_clean_up
            if value == v.REQUEST or value.cls is Upload or has_clean_up:
                return value.cls
    return None
