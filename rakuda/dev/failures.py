"""The pages for a crash and for a broken edit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rakuda.dev.markup import Html, Page, count, heading, tag
from rakuda.dev.routes import route_row
from rakuda.dev.source import describe, exceptions, excerpt
from rakuda.errors import HTTPError
from rakuda.problems import ConfigurationError, Problem
from rakuda.tree import Route


def crash_page(request: str, route: Route | None, errors: Sequence[BaseException]) -> Page:
    kind, message = describe(errors[0])
    fix = None
    if isinstance(errors[0], HTTPError) and route is not None:
        message = f"{route.pattern} does not declare this error, so the answer is a 500."
        fix = _fix(f"add errors=[{kind}] to the route, or to a group above it.")
    content = [
        heading(f"500 · {request}", kind, tag("p.message", message), fix),
        tag("div.card", route_row(route)) if route else None,
        tag("h2", "Traceback", tag("span.note", "the innermost call first")),
        list(exceptions(errors)),
    ]
    return Page(f"{kind} in {request}", content)


def broken_page(error: BaseException) -> Page:
    """Why the app cannot be served as its files now are."""
    if isinstance(error, ConfigurationError):
        title = count(len(error.problems), "problem")
        found = [tag("section.problem", _problem(each)) for each in error.problems]
    else:
        title, message = describe(error)
        found = [tag("p.message", message), *exceptions([error])]
    note = tag("p.note", "Save a change, and load this page again.")
    return Page(title, [heading("503 · The app cannot be served", title, note), found])


def _problem(problem: Problem) -> Iterator[Html]:
    yield tag("h2", problem.message)
    if problem.cause is None:
        yield from (excerpt(place.file, place.line) for place in problem.locations)
    else:  # the problem's place is one of its frames
        yield tag("p.message", ": ".join(filter(None, describe(problem.cause))))
        yield from exceptions([problem.cause])
    if problem.fix:
        yield _fix(problem.fix)


def _fix(text: str) -> Html:
    return tag("p.fix", tag("b", "Fix: "), text)
