"""The list of routes for a terminal in which the table would not fit."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from rakuda.config.listing import requirements_text, table_rows, tree_text, view_name
from rakuda.problems import name_of
from rakuda.tree import Node, Route, Tree

_LEAST_WIDTH = 20


def fitted_text(tree: Tree, width: int) -> str:
    """The table if it fits. Otherwise the same facts, with a few lines for each route."""
    table = tree_text(tree)
    if max(map(len, table.splitlines())) <= width:
        return table
    width = max(width, _LEAST_WIDTH)
    headings = [row for row in table_rows(tree) if isinstance(row, str)]
    lines: list[str] = []
    for (*above, node), heading in zip(tree.root.walk(), headings, strict=True):
        indent = min(2 * len(above), width // 4)
        lines += _wrapped(heading.lstrip(), indent, width)
        for route in node.routes:
            lines += _route_lines(route, node, indent + 2, width)
    return "".join(f"{line}\n" for line in lines)


def _route_lines(route: Route, node: Node, indent: int, width: int) -> Iterator[str]:
    first, place = " " * indent + route.pattern, str(route.location)
    details = list(_details(route, node))
    if len(first) + 2 + len(place) <= width:
        yield first + place.rjust(width - len(first))
    else:
        yield from _wrapped(route.pattern, indent, width)
        details.insert(0, place)
    yield from _wrapped("; ".join(details), indent + 4, width)


def _details(route: Route, node: Node) -> Iterator[str]:
    view = view_name(route)
    yield view if view.rpartition(".")[2] == route.name else f'{view} named "{route.name}"'
    # The headings above it name the middleware that it gets from its groups.
    if route.middleware != node.middleware:
        yield f"middleware {' > '.join(map(name_of, route.middleware)) or 'none'}"
    if route.requirements:
        yield f"requires {requirements_text(route.requirements)}"
    if route.services:
        yield f"services {', '.join(name_of(each.key) for each in route.services)}"


def _wrapped(text: str, indent: int, width: int) -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + 2),
        break_on_hyphens=False,
    )
