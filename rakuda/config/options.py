"""The options of the declarations: one row for each, and their types for the type checker.

A new option needs a row in `OPTIONS`, and its name in the TypedDict of the calls that take it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, TypedDict

from rakuda.config import option_checks as check
from rakuda.config.actions import Action
from rakuda.config.commit.problems import Problems
from rakuda.errors import HTTPError
from rakuda.openapi import OpenAPIOptions
from rakuda.problems import Mistake, closest
from rakuda.request import Middleware
from rakuda.request.links import check_base_url
from rakuda.static import StaticOptions
from rakuda.templates.folders import TemplateOptions

# Not Sequence[str], which a bare string would satisfy.
Words = list[str] | tuple[str, ...] | set[str] | frozenset[str]


class GuardOptions(TypedDict, total=False):
    middleware: Sequence[Middleware]
    auth: bool
    scopes: Words
    roles: Words
    services: Sequence[Callable[..., Any]]


class SharedOptions(GuardOptions, total=False):
    """What a group passes on to everything in it."""

    errors: Sequence[type[HTTPError]]
    max_body: int
    max_fields: int
    max_files: int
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
    response_model: object
    summary: str
    description: str
    operation_id: str
    override: bool


class RouteOptions(VerbOptions, total=False):
    """The options of `route()` and `add_route()`, for a function of yours that passes them on.

        def staff_route(pattern: str, **options: Unpack[RouteOptions]) -> Callable[[F], F]:
            options["roles"] = ["staff"]
            return route(pattern, **options)

    `rakuda.route` describes each. A later release may add more.
    """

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


class ServiceOptions(Overriding, total=False):
    errors: Sequence[type[HTTPError]]


class On(Enum):
    """The calls that take options, each with what a message calls it."""

    ROOT = "Configurator()"
    GROUP = "group()"
    ROUTE = "A route"
    VERB = "A shortcut such as get()"
    MOUNT = "mount()"
    STATIC = "add_static()"
    OPENAPI = "add_openapi()"
    TEMPLATES = "add_templates()"
    USE = "use()"
    SERVICE = "A service"
    ERROR_HANDLER = "An error handler"
    AUTHENTICATOR = "set_authenticator()"

    def options(self) -> set[str]:
        """The names of all the options that it takes."""
        rows = {name for name, option in OPTIONS.items() if self in option.calls}
        return rows.union(_PASSED_ON.get(self, ()))


def nearest(outer: Any, own: Any) -> Any:
    return own


def adding_up(outer: tuple[Any, ...], own: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(outer + own))


@dataclass(frozen=True, slots=True)
class Option:
    check: Callable[[str, Any], Any]  # given the name and the value, which is never None
    calls: tuple[On, ...]
    # Joins a group's value with one further in. The result is in `Route.inherited`.
    inherit: Callable[[Any, Any], Any] | None = None


_GROUPS = (On.ROOT, On.GROUP)
_VIEWS = (On.ROUTE, On.VERB)
_SHARED = (*_GROUPS, *_VIEWS)
_GUARDED = (*_SHARED, On.MOUNT, On.STATIC, On.OPENAPI)
_NAMED = (On.GROUP, *_VIEWS, On.MOUNT, On.STATIC)

OPTIONS: dict[str, Option] = {
    "allow_overlap": Option(check.flag, _SHARED, nearest),
    "deprecated": Option(check.flag, _SHARED, nearest),
    "errors": Option(check.errors, (*_SHARED, On.SERVICE), adding_up),
    "hidden": Option(check.flag, _SHARED, nearest),
    "max_body": Option(check.count, (*_SHARED, On.MOUNT), nearest),
    "max_fields": Option(check.count, _SHARED, nearest),
    "max_files": Option(check.count, _SHARED, nearest),
    "services": Option(check.types, _GUARDED, adding_up),
    "tags": Option(check.words, _SHARED, adding_up),
    "validate_output": Option(check.flag, _SHARED, nearest),
    # These reach inwards too, but as a chain and as requirements that keep each level apart.
    "auth": Option(check.flag, _GUARDED),
    "middleware": Option(check.items, _GUARDED),
    "roles": Option(check.roles, _GUARDED),
    "scopes": Option(check.words, _GUARDED),
    # These hold only where they are given.
    "after": Option(check.one_or_more, (On.USE,)),
    "base_url": Option(check_base_url, (On.ROOT,)),
    "before": Option(check.one_or_more, (On.USE,)),
    "description": Option(check.text, (*_VIEWS, On.OPENAPI)),
    "group": Option(check.later, (*_VIEWS, On.USE, On.ERROR_HANDLER, On.AUTHENTICATOR)),
    "lifetime": Option(check.lifetime, (On.SERVICE,)),
    "logger": Option(check.logger, (On.ROOT,)),
    "max_streams": Option(check.count, (On.ROOT,)),
    "method": Option(check.methods, (On.ROUTE,)),
    "name": Option(check.text, _NAMED),
    "operation_id": Option(check.text, _VIEWS),
    "override": Option(
        check.flag, (*_NAMED, On.SERVICE, On.ERROR_HANDLER, On.AUTHENTICATOR, On.TEMPLATES)
    ),
    "response_model": Option(check.later, _VIEWS),
    "status": Option(check.status, _VIEWS),
    "strict": Option(check.flag, (On.ROOT,)),
    "strict_errors": Option(check.flag, (On.ROOT,)),
    "summary": Option(check.text, _VIEWS),
    "task_threads": Option(check.count, (On.ROOT,)),
}

# What a folder or a document takes for itself, and checks.
_PASSED_ON = {
    On.STATIC: StaticOptions.__optional_keys__,
    On.OPENAPI: OpenAPIOptions.__optional_keys__,
    On.TEMPLATES: TemplateOptions.__optional_keys__,
}
_TAKING_NONE = ("docs_path", "index")


def sound_options(action: Action, call: On, problems: Problems, label: str = "") -> dict[str, Any]:
    """The options that are sound, with lists as tuples. The others become problems."""
    sound = {}
    for name, value in action.options.items():
        option = OPTIONS.get(name)
        try:
            if option is not None and call in option.calls:
                if value is not None:
                    sound[name] = option.check(name, value)
            elif name not in _PASSED_ON.get(call, ()):
                raise _unknown(name, call, label or call.value)
            elif value is not None or name in _TAKING_NONE:
                sound[name] = value
        except Mistake as mistake:
            problems.add(mistake, action.location)
            problems.doubt(action, _meant(name, call.options()) or name)
    return sound


def inherit(outer: Mapping[str, Any], own: Mapping[str, Any]) -> Mapping[str, Any]:
    """The inheritable options of a group or route: its groups' joined with its own."""
    joined = {
        name: join(outer[name], value) if name in outer else value
        for name, value in own.items()
        if name in OPTIONS and (join := OPTIONS[name].inherit)
    }
    return {**outer, **joined} if joined else outer


# What Flask, FastAPI and Pyramid call our options, and those of theirs that we do otherwise.
_RENAMED = {
    "dependencies": "services",
    "endpoint": "name",
    "include_in_schema": "hidden",
    "permission": "scopes",
    "request_method": "method",
    "route_name": "name",
    "status_code": "status",
}
_ELSEWHERE = {
    "debug": "remove it; errors are logged, and `rakuda serve --reload` restarts on a change.",
    "renderer": "remove it; a result is sent as JSON, and request.render() fills a template.",
    "settings": "remove it, and provide them as a service with add_instance().",
    "title": "pass it to add_openapi().",
    **dict.fromkeys(("prefix", "route_prefix", "url_prefix"), "pass the prefix to group() first."),
}


def _meant(name: str, known: Collection[str]) -> str | None:
    if name in known:
        return name
    return _RENAMED[name] if _RENAMED.get(name) in known else closest(name, known)


def _unknown(name: str, call: On, label: str) -> Mistake:
    known = call.options()
    if call in _GROUPS and name in On.ROUTE.options():
        fix = "remove it." if name in ("name", "override") else "pass it to each route."
    elif name in ("method", "methods") and call is On.VERB:
        fix = "remove it, or use add_route()."
    elif name in _ELSEWHERE:
        fix = _ELSEWHERE[name]
    elif meant := _meant(name, known):
        fix = f'did you mean "{meant}"?'
    else:
        fix = f"remove it. The options are {', '.join(sorted(known))}."
    return Mistake(f'{label} has no option "{name}".', fix)
