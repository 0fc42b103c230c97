"""A route as HTML, and the page for a request that no route takes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from urllib.parse import quote

from rakuda.config.listing import view_name
from rakuda.dev.markup import Content, Html, Page, heading, tag
from rakuda.routing.patterns import COMMON_METHODS, Path
from rakuda.routing.segments import REST, Segment
from rakuda.tree import Route, Tree

_NEAREST = 5
_MOST_SEGMENTS, _LONGEST_SEGMENT = 20, 50  # of a path, only so much is compared


def route_row(route: Route, *more: Content, href: str | None = None) -> Html:
    method = route.method.lower() if route.method in COMMON_METHODS else "other"
    path = [
        ("/", tag("var", str(segment)) if segment.kind else segment.text)
        for segment in route.full_path.segments
    ]
    return tag(
        "div.route",
        tag(f"span.method.{method}", route.method),
        tag("code.path", tag("a", path, href=href) if href else path),
        tag("span.view", view_name(route) if route.kind == "view" else route.kind),
        tag("code.place", str(route.location)),
        more,
    )


def link_to(route: Route, prefix: str) -> str | None:
    """Its URL, if a browser can just open it."""
    if route.method != "GET" or route.full_path.parameters:
        return None
    return prefix + quote(route.path)


def chips(**kinds: Iterable[str]) -> Html | None:
    """Short labels, coloured by their kind."""
    made = [
        tag(f"span.chip.{kind}", tag("small", kind), " ", text)
        for kind, texts in kinds.items()
        for text in texts
    ]
    return tag("div.chips", made) if made else None


def miss_page(
    tree: Tree, label: str, method: str, segments: Sequence[str], hint: str, prefix: str
) -> Page:
    title = f"No route matches {method} {'/'.join(segments)}"
    if not tree.routes:
        hint = "The app has no routes. @route takes effect through config.scan()."
    rows = [route_row(each, href=link_to(each, prefix)) for each in nearest(tree, method, segments)]
    content = [
        heading(label, title, tag("p.message", hint)),
        [tag("h2", "The nearest routes"), tag("div.card", rows)] if rows else None,
    ]
    return Page(title, content)


def nearest(tree: Tree, method: str, segments: Sequence[str]) -> list[Route]:
    """The routes whose paths are most like this one; of equals, those of its method."""
    asked = [text[:_LONGEST_SEGMENT] for text in segments[1 : _MOST_SEGMENTS + 1]]
    return sorted(
        tree.routes, key=lambda route: (_distance(route.full_path, asked), route.method != method)
    )[:_NEAREST]


def _distance(path: Path, asked: list[str]) -> float:
    """The edit distance by segments, where leaving one out or adding one costs 1."""
    row = [float(at) for at in range(len(asked) + 1)]
    for segment in path.segments:
        above, row = row, [row[0] + 1]
        extra = 0.5 if segment.kind is REST else 1
        for at, text in enumerate(asked):
            row.append(min(above[at] + _cost(segment, text), above[at + 1] + 1, row[at] + extra))
    return row[-1]


@lru_cache(maxsize=4096)
def _cost(segment: Segment, text: str) -> float:
    """Of reading `text` as this segment. A parameter says less than a literal that is close."""
    if segment.kind is not None:
        return 0.3 if segment.kind.accepts(text) else 0.6
    return 1.5 * (1 - SequenceMatcher(None, segment.text.lower(), text.lower()).ratio())
