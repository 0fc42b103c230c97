"""Errors that a view lets out and its route does not declare."""

from __future__ import annotations

from collections.abc import Iterator

from rakuda.check.codes import warning
from rakuda.check.project import Project, patterns
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.traces import Trace, Tracer
from rakuda.errors import HTTPError
from rakuda.problems import Finding, name_of
from rakuda.tree import Route


def error_class(value: v.Value) -> type[HTTPError] | None:
    """The class of HTTPError that a value is, or is surely an instance of."""
    if type(value) is v.Instance and not value.is_exact:
        return None
    cls = v.known_class(value) or v.class_of(value)
    return cls if cls is not None and issubclass(cls, HTTPError) else None


def raised_errors() -> Tracer[type[HTTPError]]:
    def select(fact: f.Fact) -> list[Trace[type[HTTPError]]]:
        cls = error_class(fact.value) if type(fact) is f.Raised else None
        return [] if cls is None else [Trace(cls, cls, ())]

    return Tracer(select)


def undeclared_errors(project: Project) -> Iterator[Finding]:
    if not project.tree.strict_errors:
        return
    raised = raised_errors()
    for entry, body in project.with_role("view", "class"):
        found = [(each.item, each.places[::-1]) for each in raised.of(body)]
        for each in body.returns:  # one that is returned is raised for the view
            if v.is_a(each.value, HTTPError) and (cls := error_class(each.value)):
                found.append((cls, (each.at.location,)))
        for cls, places in found:
            routes = [x for x in entry.places if type(x) is Route and not issubclass(cls, x.errors)]
            if routes:
                verb = "does" if len(routes) == 1 else "do"
                yield warning(
                    "undeclared-error",
                    f"{name_of(entry.target)} raises {cls.__name__}, which {patterns(routes)} "
                    f"{verb} not declare, so the answer would be a 500.",
                    f"add errors=[{cls.__name__}] to the route or to a group above it.",
                    *places,
                    *(route.location for route in routes[:3]),
                )
