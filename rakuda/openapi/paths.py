"""Which routes a document covers, and the path, method and id that each has in it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from rakuda.openapi.names import snake_case, unique_names
from rakuda.problems import Problem
from rakuda.routing.paths import join_path
from rakuda.routing.patterns import ANY_METHOD, Path
from rakuda.tree import Node, Route

STANDARD_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS", "TRACE")


@dataclass(frozen=True, slots=True)
class Slot:
    """One operation. OpenAPI has no room for two routes that differ only in a segment's type."""

    path: Path  # which names the parameters for every route with this template
    method: str
    routes: tuple[Route, ...]  # the most specific first


def covered(node: Node) -> list[Route]:
    """The routes at or under `node` that are not hidden."""
    routes = [route for line in node.walk() for route in line[-1].routes if not route.hidden]
    return sorted(routes, key=_precedence)


def _precedence(route: Route) -> tuple[object, ...]:
    return route.full_path.rank, route.method == ANY_METHOD, route.path, route.method


def template(path: Path) -> str:
    return "".join(
        f"/{join_path([kind.prefix])}{{{text}}}{join_path([kind.suffix])}"
        if kind
        else f"/{join_path([text])}"
        for kind, text in path.segments
    )


def slots(routes: list[Route]) -> list[Slot]:
    by_form: dict[object, list[Route]] = {}
    for route in routes:
        by_form.setdefault(route.full_path.outline, []).append(route)
    found = [slot for same in by_form.values() for slot in _slots_of_path(same)]
    return sorted(found, key=lambda slot: template(slot.path).split("/"))


def _slots_of_path(routes: list[Route]) -> Iterator[Slot]:
    named = {route.method for route in routes} - {ANY_METHOD}
    common = STANDARD_METHODS[:5] if any(route.method == ANY_METHOD for route in routes) else ()
    for method in (*STANDARD_METHODS, *sorted(named.difference(STANDARD_METHODS))):
        if method in named or method in common:
            by_shape: dict[object, Route] = {}
            for route in routes:
                if route.method in (method, ANY_METHOD):
                    by_shape.setdefault(route.full_path.shape, route)
            yield Slot(routes[0].full_path, method, tuple(by_shape.values()))


def operation_ids(found: list[Slot]) -> list[str]:
    """An id for each slot. One that was asked for stays, unless several slots share it."""
    asked = [_asked_id(slot) for slot in found]
    demand = Counter(asked)
    kept = {at: name for at, name in enumerate(asked) if name and demand[name] == 1}
    choices = [_id_choices(slot) for at, slot in enumerate(found) if at not in kept]
    others = iter(unique_names(choices, kept.values()))
    return [kept.get(at) or next(others) for at in range(len(found))]


def _asked_id(slot: Slot) -> str | None:
    return next((route.operation_id for route in slot.routes if route.operation_id), None)


def _id_choices(slot: Slot) -> list[str]:
    route, method = slot.routes[0], slot.method.lower()
    place = snake_case(template(slot.path)) or "root"
    name = _asked_id(slot) or snake_case(route.name)
    if not name or name == "lambda":
        return [f"{method}_{place}"]
    groups = max(route.qualified_names, key=len, default="").removesuffix(route.name)
    qualified = f"{snake_case(groups)}_{name}" if groups else name
    return [
        name,
        qualified,
        f"{name}_{method}",
        f"{qualified}_{method}",
        f"{name}_{method}_{place}",
    ]


def id_conflicts(routes: list[Route]) -> Iterator[Problem]:
    """One declaration may give several operations, which get a suffix. Two may not share an id."""
    by_id: dict[str, dict[object, Route]] = {}
    for route in routes:
        if route.operation_id is not None:
            declaration = route.location, id(route.view)
            by_id.setdefault(route.operation_id, {}).setdefault(declaration, route)
    for name, declared in sorted(by_id.items()):
        if len(declared) > 1:
            same = sorted(declared.values(), key=lambda route: route.pattern)
            yield Problem(
                f'{" and ".join(route.pattern for route in same)} have the operation id "{name}".',
                tuple(dict.fromkeys(route.location for route in same)),
                "give each an operation_id= of its own.",
            )
