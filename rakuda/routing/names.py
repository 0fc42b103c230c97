"""Finds the route that a name stands for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
        self._root = root
        self._by_name: dict[str, list[R]] = {}
        self._parents: dict[object, Group[R]] = {}  # of each route and group
        self._spread: dict[str, dict[object, list[R]]] = {}  # filled as names are asked for
        groups = [root]
        for group in groups:
            groups += group.children
            self._parents.update(dict.fromkeys((*group.routes, *group.children), group))
            for route in group.routes:
                for name in route.qualified_names:
                    self._by_name.setdefault(name, []).append(route)

    def find(self, name: str, place: R | Group[R] | None = None) -> list[R]:
        """The routes of the one path that has this name. Raises Mistake.

        Of several paths, the one counts that shares the deepest group with `place`.
        """
        if not isinstance(name, str):
            raise Mistake(f"{shown(name)} is no route name.", "pass the name, as a string.")
        routes = self._by_name.get(name)
        if routes is None:
            fix = did_you_mean(name, self._by_name, "see `rakuda routes` for the names.")
            raise Mistake(f'No route is named "{name}".', fix)
        if len(routes) == 1:
            return routes
        under = self._under_each_group(name)
        routes = next(under[each] for each in self._above(place or self._root) if each in under)
        if len(paths := _paths(routes)) > 1:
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
            under = self._under_each_group(name)
            return None if any(len(_paths(each)) == 1 for each in under.values()) else mistake
        return None

    def _under_each_group(self, name: str) -> dict[object, list[R]]:
        """The routes with this name that each group holds, itself or in the groups under it."""
        if name not in self._spread:
            under: dict[object, list[R]] = {}
            for route in self._by_name.get(name, ()):
                for group in self._above(self._parents[route]):
                    under.setdefault(group, []).append(route)
            self._spread[name] = under
        return self._spread[name]

    def _above(self, place: object) -> Iterator[object]:
        """It, and each group above it."""
        while place is not None:
            yield place
            place = self._parents.get(place)


def _paths(routes: list[R]) -> set[Path]:
    return {route.full_path for route in routes}
