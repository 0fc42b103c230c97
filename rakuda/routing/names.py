"""Finds the route that a name stands for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

from rakuda.problems import Mistake, did_you_mean, shown
from rakuda.routing.patterns import Path


class Named(Protocol):
    @property
    def method(self) -> str: ...
    @property
    def full_path(self) -> Path: ...
    @property
    def qualified_names(self) -> tuple[str, ...]: ...


R = TypeVar("R", bound=Named)
R_co = TypeVar("R_co", bound=Named, covariant=True)


class Group(Protocol[R_co]):
    @property
    def routes(self) -> Sequence[R_co]: ...
    @property
    def children(self) -> Sequence[Group[R_co]]: ...


class RouteNames(Generic[R]):
    def __init__(self, root: Group[R]) -> None:
        self._by_name: dict[str, list[R]] = {}
        groups = [root]
        for group in groups:
            groups += group.children
            for route in group.routes:
                for name in route.qualified_names:
                    self._by_name.setdefault(name, []).append(route)

    def find(self, name: str) -> list[R]:
        """The routes of the one path that has this name. Raises Mistake."""
        if not isinstance(name, str):
            raise Mistake(f"{shown(name)} is no route name.", "pass the name, as a string.")
        routes = self._by_name.get(name)
        if routes is None:
            fix = did_you_mean(name, self._by_name, "see `rakuda routes` for the names.")
            raise Mistake(f'No route is named "{name}".', fix)
        if len(routes) > 1 and len(paths := {route.full_path for route in routes}) > 1:
            raise Mistake(
                f'"{name}" names {" and ".join(sorted(map(str, paths)))}.',
                f'qualify it with the name of a group, as in "v1.{name}", or give one route '
                "another name=.",
            )
        return routes

    def check(self, name: str) -> Mistake | None:
        """Why no request can use this name, if that is so."""
        try:
            self.find(name)
        except Mistake as mistake:
            return mistake
        return None
