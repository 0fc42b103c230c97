"""Declarations that are legal, and almost surely not what was meant."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import Any

from rakuda.binding.plan import Argument, Injected
from rakuda.check.codes import warning
from rakuda.check.project import Entry, Place, Project, capital
from rakuda.check.raises import raised_errors
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.members import subclasses
from rakuda.introspect.annotations import take_apart
from rakuda.introspect.signatures import read_signature
from rakuda.middleware import CORS, CSRF, RateLimit
from rakuda.problems import Finding, Location, Mistake, closest, name_of
from rakuda.request import Middleware
from rakuda.tree import Route, routes_outside

_CONNECTION = re.compile(
    r"sqlite3\.(Connection|Cursor)|sqlalchemy\.orm\.session\.Session"
    r"|sqlalchemy\.engine\.base\.Connection|psycopg\.Connection|psycopg2\.extensions\.connection"
).fullmatch
_PER_REQUEST = "open one for each request, in a generator factory with the default lifetime."


def doubtful_wiring(project: Project) -> Iterator[Finding]:
    yield from _missed_middleware(project)
    yield from _doubled_prefixes(project)
    yield from _inherited_views(project)
    yield from _bodies_on_get(project)
    yield from _unknown_labels(project)
    yield from _shared_connections(project)
    yield from _cors_inside_refusals(project)


def _missed_middleware(project: Project) -> Iterator[Finding]:
    for route, node in routes_outside(project.tree.root, lambda node: bool(node.own_middleware)):
        if missed := [each for each in node.own_middleware if each not in route.middleware]:
            way = f'pass group="{node.name}"' if node.name else "declare it on that group"
            yield warning(
                "missed-middleware",
                f"{route.pattern} spells out the prefix {node.prefix} but is not in that group, "
                f"so it misses the middleware {', '.join(map(name_of, missed))}.",
                f"{way} and drop the prefix; if it is meant, put the route in a second "
                f'group("{node.prefix}").',
                route.location,
                node.location,
            )


def _doubled_prefixes(project: Project) -> Iterator[Finding]:
    for node in project.nodes:
        prefix = str(node.prefix)
        if prefix.strip("/") and not node.prefix.parameters:
            places: list[Place] = [*(x for x in node.routes if not x.hidden), *node.children]
            for each in [x for x in places if f"{_path(x)}/".startswith(f"{prefix}{prefix}/")]:
                yield warning(
                    "doubled-prefix",
                    f"{_path(each)} has the prefix {prefix} twice, as its group adds that too.",
                    "drop the prefix here.",
                    each.location,
                    node.location,
                )


def _path(place: Place) -> str:
    return place.path if isinstance(place, Route) else str(place.prefix)


def _inherited_views(project: Project) -> Iterator[Finding]:
    """`Child.show` is the very function `Parent.show`, so only the source tells them apart."""
    for entry in project.entries:
        heirs = {x.__name__ for x in subclasses(entry.target)} if entry.role == "class" else set()
        for route in entry.places if heirs - {name_of(entry.target)} else ():
            file, base = project.file_at(route.location), name_of(entry.target)
            calls = file.calls.get(route.location.line, []) if file else []
            for given in [
                x for call in calls for x in (*call.args, *(k.value for k in call.keywords))
            ]:
                *_, owner, method = ["", *ast.unparse(given).split(".")]
                if (
                    owner in heirs - {base}
                    and method == name_of(getattr(route, "view", None)).rpartition(".")[2]
                ):
                    yield warning(
                        "inherited-view",
                        f"{owner}.{method} is inherited, so a {base} is built and not a {owner}.",
                        f"define {method} in {owner}, where it can call super().{method}().",
                        route.location,
                    )


def _bodies_on_get(project: Project) -> Iterator[Finding]:
    for entry in project.entries:
        route = entry.places[0] if entry.role == "view" else None
        if (
            isinstance(route, Route)
            and route.plan
            and (route.plan.body or route.plan.reads_form)
            and not any(each.is_submission for each in route.plan.groups)  # it is then blank
            and all(getattr(each, "method", "") in ("GET", "HEAD") for each in entry.places)
        ):
            yield warning(
                "body-on-get",
                f"{route.pattern} takes a {'body' if route.plan.body else 'form'}, which "
                "browsers and proxies do not send with GET.",
                "make it a POST route, or mark the parameter with Query().",
                route.location,
            )


def _unknown_labels(project: Project) -> Iterator[Finding]:
    """`Annotated[Session, "replcia"]` gets the plain Session."""
    labels: dict[Any, set[str]] = {}
    for parts in map(take_apart, project.tree.services):
        if own := {each for each in parts.extras if isinstance(each, str)}:
            labels.setdefault(parts.core, set()).update(own)
    for entry in project.entries if labels else ():
        arguments, place = _arguments(entry)
        sources = {each.name: each.source for each in arguments if type(each.source) is Injected}
        plain = {name: each.key for name, each in sources.items() if each.key in labels}
        try:
            parameters = read_signature(entry.target, entry.role).parameters if plain else ()
        except Mistake:
            continue
        for each in [each for each in parameters if each.name in plain]:
            key = plain[each.name]
            for label in take_apart(each.annotation).extras:
                if isinstance(label, str) and " " not in label:  # with spaces it is a comment
                    meant = closest(label, labels[key], 0)
                    yield warning(
                        "unknown-label",
                        f'No {name_of(key)} is registered as "{label}", so the parameter '
                        f'"{each.name}" of {entry.label} gets the plain one.',
                        f'did you mean "{meant}"?',
                        *place,
                    )


def _arguments(entry: Entry) -> tuple[tuple[Argument, ...], list[Location]]:
    if entry.role == "factory":
        return entry.subject.call.arguments, [entry.subject.location]
    route = entry.places[0] if entry.role in ("view", "class") else None
    if not isinstance(route, Route) or route.plan is None:
        return (), []
    call = route.constructor if entry.role == "class" else route.plan
    return call.arguments if call else (), [route.location]


def is_connection(cls: object) -> bool:
    bases = getattr(cls, "__mro__", ())
    return any(_CONNECTION(f"{each.__module__}.{each.__name__}") for each in bases)


def _shared_connections(project: Project) -> Iterator[Finding]:
    for key, service in project.tree.services.items():
        cls, file = take_apart(key).core, project.file_at(service.location)
        cls = getattr(cls, "__supertype__", cls)
        if service.lifetime != "app" or not isinstance(cls, type) or file is None:
            continue
        held = [
            n for n, x in project.reader.fields(cls).items() if v.part_of(x) == "sqlite3.connect"
        ]
        if held or (is_connection(cls) and not _is_meant(project, cls)):
            what = f'holds a SQLite connection in "{held[0]}"' if held else "is one connection"
            message = f"The service {name_of(key)} {what}, which all threads would share."
            yield warning("shared-connection", message, _PER_REQUEST, service.location)
    seen = set()
    for read in project.reader.all(f.Read):
        if type(read.owner) is v.Known and read.owner not in seen:
            seen.add(read.owner)
            if is_connection(cls := type(read.owner.obj)) and not _is_meant(project, cls):
                message = f"This {name_of(cls)} is made once, so all threads would share it."
                yield warning("shared-connection", message, _PER_REQUEST, read.at.location)


def _is_meant(project: Project, cls: type) -> bool:
    return cls.__module__ == "sqlite3" and bool(project.sources.holding("check_same_thread"))


def _cors_inside_refusals(project: Project) -> Iterator[Finding]:
    entries = {id(each.target): each for each in project.entries if each.role == "middleware"}
    for cors in [each for each in entries.values() if isinstance(each.target, CORS)]:
        outer: dict[int, Location] = {}
        for place in cors.places:
            for each in place.middleware[: place.middleware.index(cors.target)]:
                outer.setdefault(id(each), place.location)
        for key, place_of in outer.items():
            if _refuses(project, entry := entries[key]):
                yield warning(
                    "cors-order",
                    f"{capital(entry.label)} runs before CORS, so a browser hides its refusals "
                    "from the script, and it may refuse the preflight.",
                    f"use CORS further out, as with before={name_of(entry.target)}.",
                    _written_at(project, "CORS(") or place_of,
                )


def _written_at(project: Project, text: str) -> Location | None:
    """The tree does not keep where a middleware is used, but there may be only one such line."""
    found = [
        Location(file.path, number)
        for file in project.sources.holding(text)
        for number, line in enumerate(file.text.split("\n"), 1)
        if text in line
    ]
    return found[0] if len(found) == 1 else None


def _refuses(project: Project, entry: Entry) -> bool:
    middleware: Middleware = entry.target
    if entry.body is None:
        return isinstance(middleware, CSRF | RateLimit)
    tests = [each for each in entry.body.facts if type(each) is f.Tested]
    if any(each.part == "request.method" for each in tests):
        return False  # it may well let the preflight pass
    raised = [each.item.status for each in raised_errors().of(entry.body) if not each.is_after_next]
    for each in entry.body.facts:
        if type(each) is f.Called and not each.at.is_after_next:
            raised.append(getattr(dict(each.arguments.kwargs).get("status"), "value", 0))
    return any(status in (401, 403, 429) for status in raised)
