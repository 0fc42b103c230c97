"""Decides which route takes a request, and which group answers if none does.

Dispatch, `rakuda routes --match` and OpenAPI all ask here. Nothing is run and nothing is sent.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias
from wsgiref.types import WSGIEnvironment

from rakuda.routing.paths import corrections, is_clean
from rakuda.routing.patterns import Path
from rakuda.routing.trie import Trie, for_method
from rakuda.tree import Node, Route

Tables: TypeAlias = Sequence[dict[str, Route]]  # of the matching patterns, the winner's first
Line: TypeAlias = tuple[Node, ...]  # a node, after all those above it


@dataclass(slots=True)
class Preflight:
    """A browser asks whether it may send a request that `asked` would take."""

    asked: Route
    own: Route | None  # the route for OPTIONS itself
    methods: set[str]


@dataclass(slots=True)
class OtherMethods:
    """The path has routes, but only for these methods."""

    methods: set[str]


@dataclass(slots=True)
class Moved:
    """The path has no route, but this correction of it has."""

    segments: list[str]


@dataclass(slots=True)
class Barred:
    """A mounted app would read the path as one of `guarded`, without that route's guard."""

    mount: Route
    guarded: Route


Decision: TypeAlias = Route | Preflight | OtherMethods | Moved | Barred | None  # None: no route


class Resolver:
    def __init__(self, trie: Trie[Route]) -> None:
        self._trie = trie

    def resolve(self, environ: WSGIEnvironment, segments: Sequence[str]) -> Decision:
        tables = self._trie.matches(segments)
        if tables and is_clean(segments):
            method = environ["REQUEST_METHOD"]
            route = _winner(method, environ, segments, tables)
            if route and route.kind == "mount" and (barred := self._bar(route, environ, segments)):
                return barred
            if method == "OPTIONS" and "HTTP_ORIGIN" in environ:
                asked_method = environ.get("HTTP_ACCESS_CONTROL_REQUEST_METHOD")
                asked = asked_method and _winner(asked_method, environ, segments, tables)
                if asked and asked is not route:
                    return Preflight(asked, route, _methods(environ, segments, tables))
            if route:
                return route
            if methods := _methods(environ, segments, tables):
                return OtherMethods(methods)
        for candidate in corrections(segments):
            found = self._trie.matches(candidate)
            if found and _methods(environ, candidate, found):
                return Moved(candidate)
        return None

    def rivals(self, environ: WSGIEnvironment, segments: Sequence[str]) -> list[Route]:
        """All the routes that match a request which has a route, the winner first."""
        routes = for_method(self._trie.matches(segments), environ["REQUEST_METHOD"])
        return [route for route in routes if _takes(route, environ, segments)]

    def methods(self, environ: WSGIEnvironment, segments: Sequence[str]) -> set[str]:
        """The methods that have a route for a clean path, as they were declared."""
        return _methods(environ, segments, self._trie.matches(segments))

    def _bar(
        self, mount: Route, environ: WSGIEnvironment, segments: Sequence[str]
    ) -> Barred | None:
        """A mounted app reads /admin%2Fx as /admin/x, which may be behind another route's guard."""
        if "/" not in "".join(segments):
            return None
        as_read = ["", *filter(None, "/".join(segments).split("/"))]
        other = _winner(environ["REQUEST_METHOD"], environ, as_read, self._trie.matches(as_read))
        if other is None or _guards(other) <= _guards(mount):
            return None
        return Barred(mount, other)


def _guards(route: Route) -> set[object]:
    return {*route.requirements, *route.required_services}


def _winner(
    method: str, environ: WSGIEnvironment, segments: Sequence[str], tables: Tables
) -> Route | None:
    for route in for_method(tables, method):
        if _takes(route, environ, segments):
            return route
    return None


def _methods(environ: WSGIEnvironment, segments: Sequence[str], tables: Tables) -> set[str]:
    return {
        method
        for table in tables
        for method, route in table.items()
        if _takes(route, environ, segments)
    }


def _takes(route: Route, environ: WSGIEnvironment, segments: Sequence[str]) -> bool:
    """Whether a route whose pattern matches answers. A static folder passes on what it lacks."""
    # A guarded one takes every name, or anyone could learn which files exist.
    if route.condition is None or route.is_guarded:
        return True
    return route.condition("/".join(segments[len(route.full_path.segments) :]), environ)


class Coverage:
    """Which group answers for a path that has no route: the one with the longest prefix."""

    def __init__(self, root: Node) -> None:
        self._prefixes: Trie[Line] = Trie()
        for line in root.walk():
            here = self._prefixes.at(line[-1].prefix).methods
            here[""] = _common_line([here.get("", line), line])

    def group_for(self, segments: Sequence[str]) -> Node:
        positions, lines = [self._prefixes], [self._prefixes.methods[""]]
        for segment in segments[1:]:
            positions = [child for each in positions for child in each.children_for(segment)]
            if not positions:
                break
            lines = [each.methods[""] for each in positions if each.methods] or lines
        return _common_line(lines)[-1]

    def groups_near(self, path: Path) -> Iterator[Node]:
        """For each parameter, the group that answers when a wrong value makes the path miss."""
        samples = ["", *[segment.sample for segment in path.segments]]
        for at, kind in sorted(path.parameters.values(), key=lambda each: not each[1].is_typed):
            yield self.group_for([*samples[:at], kind.around("a/../b"), *samples[at + 1 :]])


def _common_line(lines: list[Line]) -> Line:
    """The line to the lowest node that is at or above each of them."""
    if len(lines) == 1:
        return lines[0]
    return tuple([level[0] for level in zip(*lines, strict=False) if len(set(level)) == 1])
