"""Routes as they are declared: views, mounts, folders and documents, with their patterns read."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any, Literal

from rakuda.config.actions import Action, MountAction, OpenAPIAction, RouteAction, StaticAction
from rakuda.config.commit.groups import Group
from rakuda.config.commit.problems import Problems
from rakuda.config.options import GuardOptions, On, sound_options
from rakuda.introspect.signatures import innermost, require_arguments
from rakuda.openapi import OpenAPI
from rakuda.problems import Location, Mistake, shown
from rakuda.routing.patterns import (
    ANY_METHOD,
    Path,
    parse_prefix,
    parse_route_path,
    split_pattern,
)
from rakuda.routing.segments import REST, Segment
from rakuda.static import StaticFolder, StaticOptions


@dataclass(slots=True, eq=False)
class Draft:
    action: Action
    group: Group
    options: dict[str, Any]
    view: Any
    default_name: str
    kind: Literal["view", "mount", "static"] = "view"
    owner: type | None = None
    # Empty if the pattern has a problem. Conflicts and overrides take some away.
    patterns: list[tuple[str, Path]] = field(default_factory=list)
    path: Path | None = None  # what the view's parameters are checked against
    is_replaced: bool = False  # wholly, through override=True

    @property
    def location(self) -> Location:
        return self.action.location

    @property
    def override(self) -> bool:
        return self.action.override

    def option(self, name: str) -> Any:
        """The route's own value, or else its groups'."""
        return self.options.get(name, self.group.inherited.get(name))


def draft_route(action: RouteAction, group: Group, problems: Problems) -> Draft:
    on, label = (On.ROUTE, "") if action.verb is None else (On.VERB, f"{action.verb.lower()}()")
    options = sound_options(action, on, problems, label)
    view = action.function
    draft = Draft(action, group, options, view, _default_name(view), owner=action.owner)
    try:
        method, text = split_pattern(_pattern(action))
        draft.path = path = parse_route_path(text, group.prefix)
        methods = _methods(method, (action.verb,) if action.verb else options.get("method"))
        # With method= refused or misspelt, the route may not be the GET that it seems.
        if method or action.verb or not problems.is_doubted(action, "method"):
            draft.patterns = [(method, path) for method in methods]
    except Mistake as mistake:
        problems.add(mistake, action.location)
    return draft


def _pattern(action: RouteAction) -> str:
    pattern, view = action.pattern, action.function
    if isinstance(view, str) and "/" in view:
        raise Mistake(
            f'A route has the path "{view}" in the place of its view.',
            f'pass the pattern and then the view, as in add_route("{view}", view, name=...).',
        )
    if not isinstance(pattern, str):
        given = "no pattern" if pattern is None else f"{shown(pattern)} as its pattern"
        raise Mistake(f"A route has {given}.", 'pass one first, as in @route("GET /users").')
    return pattern


def _default_name(view: Any) -> str:
    name = getattr(view, "__name__", None)
    if isinstance(name, str):
        return name
    inner = getattr(innermost(view), "__name__", "__call__") if callable(view) else "__call__"
    return type(view).__name__ if inner == "__call__" else inner


def _methods(in_pattern: str | None, given: tuple[str, ...] | None) -> tuple[str, ...]:
    if given is None:
        return (in_pattern or "GET",)
    if in_pattern is not None and given != (in_pattern,):
        raise Mistake(
            f"A route has the method {in_pattern} in its pattern, and {', '.join(given)} besides.",
            "give the method in one place.",
        )
    return given


def draft_mount(action: MountAction, group: Group, problems: Problems) -> Draft:
    options = sound_options(action, On.MOUNT, problems)
    draft = Draft(action, group, options | {"allow_overlap": True}, action.app, "mount", "mount")
    try:
        prefix = _prefix(action.prefix, group)
        if hasattr(type(action.app), "make_wsgi_app"):
            raise Mistake("A Configurator is not a WSGI app.", "mount config.make_wsgi_app().")
        require_arguments(action.app, "mounted app", "environ", "start_response")
        name = "rest"
        while name in prefix.parameters:
            name += "_"
        paths = [prefix] if prefix.segments else []
        draft.patterns = [(ANY_METHOD, each) for each in (*paths, _with_rest(prefix, name))]
    except Mistake as mistake:
        problems.add(mistake, action.location)
    return draft


def draft_static(action: StaticAction, group: Group, problems: Problems) -> Draft:
    options = sound_options(action, On.STATIC, problems)
    own = _take(options, StaticOptions.__optional_keys__)
    options |= {"allow_overlap": True, "hidden": True, "validate_output": False}
    draft = Draft(action, group, options, None, "static", "static")
    try:
        path = _with_rest(_prefix(action.prefix, group), "path")
        draft.view = StaticFolder(action.directory, folder_of(action.location), own)
        draft.path, draft.patterns = path, [("GET", path)]
    except Mistake as mistake:
        problems.add(mistake, action.location)
    return draft


def draft_document(
    action: OpenAPIAction, group: Group, problems: Problems
) -> tuple[OpenAPI, list[Draft]]:
    options = sound_options(action, On.OPENAPI, problems)
    shared = _take(options, GuardOptions.__optional_keys__)
    document = OpenAPI(action.title, action.version, options)
    mistakes = list(document.check())
    drafts = []
    for pattern, name, view in () if mistakes else document.routes():
        own = shared | {
            "hidden": True,
            "validate_output": False,
            "allow_overlap": "...}" in pattern,
        }
        draft = Draft(action, group, own, view, name)
        try:
            method, text = split_pattern(pattern)
            draft.path = parse_route_path(text, group.prefix)
            draft.patterns = [(method or "GET", draft.path)]
        except Mistake as mistake:
            mistakes.append(mistake)
            break
        drafts.append(draft)
    for wrong in mistakes:
        problems.add(wrong, action.location)
    return document, drafts


def _take(options: dict[str, Any], names: frozenset[str]) -> dict[str, Any]:
    return {name: options.pop(name) for name in sorted(options.keys() & names)}


def folder_of(location: Location) -> str:
    """What a relative folder in a declaration is relative to."""
    return os.path.dirname(os.path.abspath(location.file))


def _prefix(text: object, group: Group) -> Path:
    if not isinstance(text, str):
        raise Mistake(f"{shown(text)} is no prefix.", 'pass a path first, such as "/files".')
    return group.prefix.join(parse_prefix(text))


def _with_rest(prefix: Path, name: str) -> Path:
    return prefix.join(Path((Segment(REST, name),)))
