"""The options of each declaration: their types for the type checker, and their checks."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypedDict

from rakuda.config.actions import Action
from rakuda.config.commit.findings import Findings
from rakuda.errors import HTTPError, definition_mistake
from rakuda.openapi import OpenAPIOptions
from rakuda.problems import Mistake, closest, shown
from rakuda.request import Middleware
from rakuda.routing.patterns import check_method
from rakuda.runtime.errors import detail_encoders
from rakuda.static import StaticOptions

# Not Sequence[str], which a bare string would satisfy.
Words = list[str] | tuple[str, ...] | set[str] | frozenset[str]


class GuardOptions(TypedDict, total=False):
    middleware: Sequence[Middleware]
    auth: bool
    scopes: Words
    roles: Words


class SharedOptions(GuardOptions, total=False):
    """What a group passes on to everything in it."""

    errors: Sequence[type[HTTPError]]
    max_body: int
    validate_output: bool
    tags: Words
    deprecated: bool
    hidden: bool
    allow_overlap: bool


class GroupOptions(SharedOptions, total=False):
    override: bool


class VerbOptions(SharedOptions, total=False):
    name: str
    group: str
    status: int
    summary: str
    description: str
    operation_id: str
    override: bool


class RouteOptions(VerbOptions, total=False):
    method: str | Words


class MountOptions(GuardOptions, total=False):
    name: str
    max_body: int
    override: bool


class FolderOptions(GuardOptions, StaticOptions, total=False):
    name: str
    override: bool


class DocumentOptions(GuardOptions, OpenAPIOptions, total=False):
    pass


class UseOptions(TypedDict, total=False):
    before: Middleware | type | Sequence[Middleware | type]
    after: Middleware | type | Sequence[Middleware | type]


class InGroup(TypedDict, total=False):
    group: str


class Overriding(TypedDict, total=False):
    override: bool


def names(*kinds: Any) -> frozenset[str]:
    return frozenset(name for kind in kinds for name in kind.__optional_keys__)


def check_options(
    action: Action, known: Collection[str], call: str, findings: Findings
) -> dict[str, Any]:
    """The options that are sound, with lists as tuples. The others become problems."""
    sound = {}
    for name, value in action.options.items():
        try:
            if name not in known:
                raise _unknown(name, known, call)
            if name not in _CHECKS:  # its taker checks it, and may give None a meaning
                if value is not None or name in _TAKING_NONE:
                    sound[name] = value
            elif value is not None:
                sound[name] = _CHECKS[name](name, value)
        except Mistake as mistake:
            findings.add(mistake, action.location)
            findings.doubt(action, _meant(name, known) or name)
    return sound


_TAKING_NONE = ("docs_path", "index")

# What Flask, FastAPI and Pyramid call our options, and those of theirs that we do otherwise.
_RENAMED = {
    "endpoint": "name",
    "include_in_schema": "hidden",
    "permission": "scopes",
    "request_method": "method",
    "route_name": "name",
    "status_code": "status",
}
_ELSEWHERE = {
    "debug": "remove it; errors are logged, and `rakuda serve --reload` restarts on a change.",
    "dependencies": "remove it; a view takes services as parameters, or use middleware=.",
    "renderer": "remove it; a result is sent as JSON, and request.render() fills a template.",
    "response_model": "remove it, and annotate the view's result.",
    "settings": "remove it, and provide them as a service with add_instance().",
    "title": "pass it to add_openapi().",
    **dict.fromkeys(("prefix", "route_prefix", "url_prefix"), "pass the prefix to group() first."),
}


def _meant(name: str, known: Collection[str]) -> str | None:
    if name in known:
        return name
    return _RENAMED[name] if _RENAMED.get(name) in known else closest(name, known)


def _unknown(name: str, known: Collection[str], call: str) -> Mistake:
    if name in RouteOptions.__optional_keys__ and call in ("group()", "Configurator()"):
        fix = "remove it." if name in ("name", "override") else "pass it to each route."
    elif name in ("method", "methods") and "status" in known and "method" not in known:
        fix = "remove it, or use add_route()."
    elif name in _ELSEWHERE:
        fix = _ELSEWHERE[name]
    elif meant := _meant(name, known):
        fix = f'did you mean "{meant}"?'
    else:
        fix = f"remove it. The options are {', '.join(sorted(known))}."
    return Mistake(f'{call} has no option "{name}".', fix)


def _wrong(name: str, value: object, wanted: str) -> Mistake:
    return Mistake(f"{name}={shown(value)} is not valid.", f"pass {wanted}.")


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise _wrong(name, value, "True or False")
    return value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _wrong(name, value, "a string that is not empty")
    return value


def _count(name: str, value: Any) -> int:
    if type(value) is not int or value < 0:
        raise _wrong(name, value, "a whole number that is not negative")
    return value


def _status(name: str, value: Any) -> int:
    if not isinstance(value, int) or not 200 <= value <= 599:
        raise _wrong(name, value, "a number from 200 to 599")
    return int(value)


def _list(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        is_item = isinstance(value, str) or callable(value)
        raise _wrong(name, value, f"a list, as in {name}=[{shown(value)}]" if is_item else "a list")
    return tuple(value)


def _words(name: str, value: Any) -> tuple[str, ...]:
    is_set = isinstance(value, set | frozenset)
    words = tuple(value) if is_set else _list(name, value)
    if not all(isinstance(word, str) and word.strip() for word in words):
        raise _wrong(name, value, "a list of strings that are not empty")
    return tuple(sorted(words) if is_set else dict.fromkeys(words))


def _roles(name: str, value: Any) -> tuple[str, ...]:
    if roles := _words(name, value):
        return roles
    raise Mistake("roles=[] lets nobody in.", "name a role, or pass auth=True for any identity.")


def _methods(name: str, value: Any) -> tuple[str, ...]:
    if methods := _words(name, [value] if isinstance(value, str) else value):
        return tuple(map(check_method, methods))
    raise _wrong(name, value, "at least one method")


def _errors(name: str, value: Any) -> tuple[type[HTTPError], ...]:
    classes = _list(name, value)
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, HTTPError)):
            raise Mistake(
                f"{shown(cls)} in errors= is no subclass of HTTPError.",
                "list classes from rakuda.errors, or your own subclasses of them.",
            )
        if mistake := definition_mistake(cls):
            raise mistake
    for each in classes:
        detail_encoders(each)
    return classes


def _one_or_more(name: str, value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _logger(name: str, value: Any) -> logging.Logger:
    if not isinstance(value, logging.Logger):
        raise _wrong(name, value, "a logging.Logger, or nothing")
    return value


def _lifetime(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in ("request", "app"):
        raise _wrong(name, value, '"request" or "app"')
    return str(value)


_FLAGS = "allow_overlap auth deprecated hidden override strict_errors validate_output"
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(_FLAGS.split(), _flag),
    **dict.fromkeys(("description", "name", "operation_id", "summary"), _text),
    **dict.fromkeys(("max_body", "max_streams"), _count),
    **dict.fromkeys(("scopes", "tags"), _words),
    **dict.fromkeys(("after", "before"), _one_or_more),
    "errors": _errors,
    "lifetime": _lifetime,
    "logger": _logger,
    "method": _methods,
    "middleware": _list,
    "roles": _roles,
    "status": _status,
}
