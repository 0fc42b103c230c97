"""The tree as text and as plain data, for `print_routes` and `rakuda routes`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from rakuda.problems import name_of
from rakuda.tree import Node, Requirement, Route, Service, Tree, scopes_of

HEADINGS = ("ROUTE", "NAME", "VIEW", "WHERE", "MIDDLEWARE", "REQUIRES", "SERVICES")


def tree_text(tree: Tree) -> str:
    rows = [HEADINGS, *table_rows(tree)]
    table = [row for row in rows if not isinstance(row, str)]
    shown = [at for at in range(len(HEADINGS)) if at < 4 or any(row[at] for row in table[1:])]
    widths = {at: max(len(row[at]) for row in table) for at in shown}
    lines = [
        row if isinstance(row, str) else "  ".join(row[at].ljust(widths[at]) for at in shown)
        for row in rows
    ]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def table_rows(tree: Tree) -> list[str | tuple[str, ...]]:
    """A string for each group's heading, and a cell under each of HEADINGS for each route."""
    return list(_rows(tree.root, None, ""))


def _rows(node: Node, parent: Node | None, indent: str) -> Iterator[str | tuple[str, ...]]:
    """A string for each group's heading, and cells for each route."""
    words = ["group" if indent else "root", str(node.prefix) if node.adds_prefix else ""]
    words.append(f'"{node.name}"' if node.name else "")
    if node.own_middleware:
        words.append(f"uses {', '.join(map(name_of, node.own_middleware))}")
    if parent is None or node.authenticator is not parent.authenticator:
        ways = [f"{each['function']} ({each['scheme']})" for each in _alternatives(node)]
        words.append(f"identifies by {' or '.join(ways)}" if ways else "")
    yield indent + " ".join(filter(None, words))
    for route in node.routes:
        yield (
            f"{indent}  {route.pattern}",
            route.name,
            view_name(route),
            str(route.location),
            " > ".join(map(name_of, route.middleware)),
            requirements_text(route.requirements),
            ", ".join(name_of(each.key) for each in route.services),
        )
    for child in node.children:
        yield from _rows(child, node, indent + "  ")


def _alternatives(place: Node | Route) -> list[dict[str, str]]:
    """The authenticators in the order in which they are asked, where there is a choice."""
    alternatives = place.authenticator.alternatives if place.authenticator else ()
    return [
        {"function": name_of(each.call.function), "scheme": type(each.scheme).__name__}
        for each in alternatives
        if len(alternatives) > 1
    ]


def view_name(route: Route) -> str:
    view = route.view
    while isinstance(view, partial):
        view = view.func
    module = getattr(view, "__module__", None)
    is_users = route.kind == "view" and isinstance(module, str)
    return f"{module}.{name_of(route.view)}" if is_users else name_of(route.view)


def requirements_text(requirements: Sequence[Requirement]) -> str:
    parts = [f"scope {scope}" for level in requirements for scope in level.scopes]
    parts += [f"role {' or '.join(level.roles)}" for level in requirements if level.roles]
    return ", ".join(dict.fromkeys(parts)) or ("identity" if requirements else "")


def node_data(node: Node) -> dict[str, Any]:
    return {
        "name": node.name,
        "prefix": str(node.prefix),
        "middleware": [name_of(each) for each in node.own_middleware],
        "routes": [route_data(route) for route in node.routes],
        "groups": [node_data(child) for child in node.children],
    }


def route_data(route: Route) -> dict[str, Any]:
    levels = route.requirements
    requires = {
        "scopes": list(scopes_of(levels)),
        "roles": [list(level.roles) for level in levels if level.roles],
    }
    data = {
        "method": route.method,
        "path": route.path,
        "name": route.name,
        "kind": route.kind,
        "view": view_name(route),
        "file": route.location.short_file,
        "line": route.location.line,
        "middleware": [name_of(each) for each in route.middleware],
        "requires": requires if levels else None,
    }
    if route.services:
        data["services"] = [_service_data(each, route) for each in route.services]
    return data | ({"authenticators": ways} if (ways := _alternatives(route)) else {})


def _service_data(service: Service, route: Route) -> dict[str, Any]:
    fields = [field for argument in service.call.inputs for field in argument.fields]
    return {
        "type": name_of(service.key),
        "lifetime": service.lifetime,
        "required": service.key in route.required_services,
        "inputs": [{"in": field.source, "name": field.name} for field in fields],
    }
