"""Using what the route does not have: a middleware's values, an identity, a path's parameter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from rakuda.auth import Identity
from rakuda.check.attributes import OF_DICTS
from rakuda.check.codes import warning
from rakuda.check.project import Entry, Place, Project, capital, injected_into, patterns
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.members import MISSING, member
from rakuda.check.reader.traces import Trace, Tracer
from rakuda.check.shapes import with_article
from rakuda.check.templates import Templates, renders_of
from rakuda.errors import HTTPError, NotFound
from rakuda.events import RequestCompleted, RequestReceived
from rakuda.middleware import CSRF, RequestId, SecurityHeaders, Sessions, TrustedHosts
from rakuda.problems import Finding, Location, Mistake, did_you_mean, name_of
from rakuda.request import Middleware, Request
from rakuda.runtime import App
from rakuda.tree import BuiltInMiddleware, Route

_MIDDLEWARE: dict[str, type] = {
    "session": Sessions,
    "flash": Sessions,
    "flashes": Sessions,
    "csrf_token": CSRF,
    "csp_nonce": SecurityHeaders,
    "id": RequestId,
}
_IN_TEMPLATES = {*_MIDDLEWARE, "absolute_url_for"} - {"id"}
_OF_BODY = ("POST", "json", "json_body")
_BODILESS = ("GET", "HEAD")


class Need(NamedTuple):
    kind: str  # "request", "state", "matchdict", "url_for", "route" or "identity"
    name: str


class Providers:
    def __init__(self, project: Project, templates: Templates) -> None:
        self._project = project
        self._templates = templates
        self._needs = Tracer(self._needs_of)
        self._gifts = Tracer(_gifts_of)
        self._given: dict[int, set[Need | None]] = {}

    def findings(self) -> Iterator[Finding]:
        # What is done only under a condition may be meant for the routes that have what it needs.
        found: list[tuple[Entry, Trace[Need], list[Place]]] = []
        served: set[tuple[Need, Location | None]] = set()
        for entry in self._project.entries:
            for trace in self._needs.of(entry.body) if entry.body else ():
                places = self._places(entry)
                lacking = [each for each in places if not self._has(each, entry, trace)]
                if len(lacking) < len(places):
                    served.add((trace.item, trace.condition))
                    lacking = _surely_reached(entry, trace, lacking)
                if lacking:
                    found.append((entry, trace, lacking))
        seen = set()
        for entry, trace, lacking in found:
            is_excused = trace.condition and (trace.item, trace.condition) in served
            if not is_excused and (key := (entry, trace.item)) not in seen:
                seen.add(key)
                code, message, fix = self._verdict(entry, trace.item, lacking)
                yield warning(code, message, fix, *trace.places[::-1], lacking[0].location)
        yield from self._optional_identities()
        yield from self._identities_of_no_subclass()
        for call in self._project.calls(App.absolute_url_for):
            if self._project.tree.base_url is None and not call.at.forgives(RuntimeError):
                message = "app.absolute_url_for needs the site's address."
                fix = 'pass Configurator(base_url="https://...").'
                yield warning("missing-provider", message, fix, call.at.location)

    def _places(self, entry: Entry) -> Sequence[Place]:
        return entry.places or self._project.tree.routes

    def _needs_of(self, fact: f.Fact) -> Iterator[Trace[Need]]:
        if type(fact) is f.Read:
            yield from self._needs_of_read(v.part_of(fact.owner), fact.name, fact.at)
        elif type(fact) is f.Indexed and v.part_of(fact.owner) == "request.matchdict":
            yield from (Trace(Need("matchdict", key), KeyError, ()) for key in v.texts(fact.key))
        elif type(fact) is f.Called:
            first = v.texts(fact.arguments.get(0))
            if fact.function is Request.url_for:
                yield from (Trace(Need("url_for", x), LookupError, ()) for x in self._shared(first))
            elif (
                type(fact.target) is v.Method
                and fact.target.name == "get"
                and v.part_of(fact.target.owner) == "request.matchdict"
                and not fact.at.body.caller
            ):
                # It may be asked just in case, so it counts as under a condition.
                here = fact.at.location
                yield from (Trace(Need("matchdict.get", x), Warning, (), here) for x in first)
            for render in renders_of(fact):
                yield from self._needs_of_template(render.name, render.values)

    def _needs_of_read(self, owner: str, name: str, at: f.Spot) -> Iterator[Trace[Need]]:
        if owner == "request" and name in ("id", "identity", *_OF_BODY):
            # Nothing fails here, so where it is shared it may be asked just in case.
            is_shared = at.body.caller is not None or name == "identity"
            is_asked = any(type(x) is f.Tested and x.part == "request.id" for x in at.body.facts)
            if not (name == "id" and is_asked):
                yield Trace(Need(owner, name), RuntimeError, (), at.location if is_shared else None)
        elif owner == "request" and (name in _MIDDLEWARE or name == "absolute_url_for"):
            yield Trace(Need(owner, name), RuntimeError, ())
        elif owner == "request" and member(Request, name) is MISSING:
            if name in self._project.stores:
                yield Trace(Need(owner, name), AttributeError, ())
        elif owner == "optional identity" and not at.is_conditional:
            yield Trace(Need("identity", name), AttributeError, ())
        elif owner == "request.state" and name in OF_DICTS:
            return  # it is reported as an attribute
        elif (
            owner in ("request.state", "request.route", "request.identity")
            and not name.startswith("__")
            and (owner == "request.state" or not at.is_conditional)
        ):
            yield Trace(Need(owner.removeprefix("request."), name), AttributeError, ())

    def _needs_of_template(self, name: str, given: dict[str, v.Value]) -> Iterator[Trace[Need]]:
        page = self._templates.page(name)
        for use in page.uses if page else ():
            need, path = None, (use.name, *use.attributes)
            if page is None or use.name in given or use.name in page.defined:
                continue
            if path[0] in ("csrf_token", "csp_nonce") and use.is_needed:
                need = Need("request", path[0])
            elif not use.sees_values:
                continue
            elif path[0] == "request" and len(path) > 1 and path[1] in _IN_TEMPLATES:
                need = Need("request", path[1])
            elif path[:2] == ("request", "state") and len(path) > 2 and use.is_needed:
                need = Need("state", path[2])
            if need and all(each in given or each == "request" for each in use.conditions or ()):
                condition = None if use.conditions is None else use.place
                yield Trace(need, RuntimeError, (use.place,), condition)

    def _shared(self, names: list[str]) -> Iterator[str]:
        """Those that stand for several paths, of which the request's place must choose."""
        for name in names:
            if (
                name in self._project.route_names
                and not self._project.names.check(name)
                and self._ambiguity(name, None)
            ):
                yield name

    def _ambiguity(self, name: str, place: Place | None) -> Mistake | None:
        try:
            self._project.names.find(name, place)
        except Mistake as mistake:
            return mistake
        return None

    def _has(self, place: Place, entry: Entry, trace: Trace[Need]) -> bool:
        kind, name = need = trace.item
        route = place if isinstance(place, Route) else None
        if kind == "url_for":
            return self._ambiguity(name, place) is None
        if kind.startswith("matchdict"):
            path = place.full_path if isinstance(place, Route) else place.prefix
            return name in path.parameters
        if kind == "route":  # of a middleware, only the root's and a prefix's see misses
            if entry.subject in (RequestReceived, RequestCompleted):
                return bool(trace.condition) or self._has_catch_all
            sees_misses = entry.role == "middleware" and not route
            return bool(trace.condition) or not sees_misses or not self._takes_misses(place)
        if kind == "identity":
            is_public = (
                entry.role == "view"
                and route
                and not route.requirements
                and not any(x.kind == "identity" for s in route.services for x in s.call.injected)
            )
            return bool(trace.condition) or not is_public or self._may_be_refused_earlier
        if need == ("request", "identity"):
            return place.authenticator is not None
        if kind == "request" and name in _OF_BODY:
            return entry.role != "view" or self._takes_body(entry)
        outer = _outer(place, entry, trace)
        if need == ("request", "absolute_url_for"):
            is_checked = any(
                isinstance(each, TrustedHosts) or None in self._gives(each) for each in outer
            )
            return is_checked or self._project.tree.base_url is not None
        if any(need in self._gives(each) or None in self._gives(each) for each in outer):
            return True
        if kind == "request" and name in _MIDDLEWARE:
            return any(isinstance(each, _MIDDLEWARE[name]) for each in outer) or (
                name == "id" and self._is_set(need)
            )
        return self._is_set(need)

    def _takes_body(self, entry: Entry) -> bool:
        return any(getattr(each, "method", "") not in _BODILESS for each in entry.places)

    def _takes_misses(self, place: Place) -> bool:
        is_root = place is self._project.tree.root
        return (is_root or getattr(place, "adds_prefix", False)) and not self._has_catch_all

    @cached_property
    def _has_catch_all(self) -> bool:
        return any(x.method == "*" and x.full_path.has_rest for x in self._project.tree.routes)

    @cached_property
    def _may_be_refused_earlier(self) -> bool:
        """Whether something other than a guard may keep anonymous requests from a view."""
        return any(
            entry.body is None or any(x.item.name == "identity" for x in self._needs.of(entry.body))
            for entry in self._project.entries
            if entry.role in ("middleware", "factory", "class")
            and not isinstance(entry.target, BuiltInMiddleware)
            and (entry.body or entry.role == "middleware")
        )

    def _gives(self, middleware: Middleware) -> set[Need | None]:
        """What it sets on the request. None stands for anything at all."""
        if not self._given:
            for entry in self._project.entries:
                if entry.role == "middleware" and entry.body:
                    self._given[id(entry.target)] = {x.item for x in self._gifts.of(entry.body)}
                elif entry.role == "middleware":
                    is_ours = isinstance(entry.target, BuiltInMiddleware)
                    self._given[id(entry.target)] = set() if is_ours else {None}
        return self._given[id(middleware)]

    @cached_property
    def _set_anywhere(self) -> dict[Need, bool]:
        return {}

    def _is_set(self, need: Need) -> bool:
        """Whether code other than a middleware may set it, for whatever route."""
        if need not in self._set_anywhere:
            by_middleware = {
                trace.places[-1]
                for _, body in self._project.with_role("middleware")
                for trace in self._gifts.of(body)
            }
            lines = self._project.sources.lines_that_set(need.name) - by_middleware
            for store in self._project.stores.get(need.name, ()):
                if store.owner is not None and not _gifts_of(store):
                    lines.discard(store.at.location)
            is_set = any(f"self.{need.name}" not in each.source for each in lines)
            escapes = [x.at.location for x in self._project.reader.all(f.Escaped)]
            self._set_anywhere[need] = is_set or not by_middleware.issuperset(escapes)
        return self._set_anywhere[need]

    def _verdict(self, entry: Entry, need: Need, lacking: list[Place]) -> tuple[str, str, str]:
        kind, name = need
        who, where, first = capital(entry.label), patterns(lacking), lacking[0]
        if kind == "url_for" and (mistake := self._ambiguity(name, first)):
            return "unknown-route", mistake.message, mistake.fix
        if kind.startswith("matchdict"):
            known = first.full_path.parameters if isinstance(first, Route) else ()
            code = "unknown-path-parameter" if kind == "matchdict" else "never-true"
            fix = did_you_mean(name, known, f"use a name of the pattern, or add {{{name}}} to it.")
            return code, f'{who} reads the path parameter "{name}", which {where} lacks.', fix
        if kind == "route":
            message = f"{who} reads request.route.{name}, but request.route is None on a miss."
            return "missing-provider", message, "test whether request.route is None first."
        if kind == "identity":
            message = f"{who} reads the identity's {name}, but {where} lets in anonymous requests."
            fix = 'take a parameter of the type Identity, with no "| None", or test for None.'
            return "missing-provider", message, fix
        if need == ("request", "identity"):
            message = f"{who} reads request.identity, which is always None for {where}."
            return "never-provided", message, _ADD_AUTHENTICATOR
        if need == ("request", "absolute_url_for"):
            message = f"{who} calls absolute_url_for, which here works only for localhost."
            return "never-provided", message, _SET_BASE_URL
        if kind == "request" and name in _OF_BODY:
            message = f"{who} reads request.{name}, but {where} is not sent a body."
            return "body-on-get", message, "make it a POST route, or read the query."
        if kind == "request" and name in _MIDDLEWARE:
            cls = _MIDDLEWARE[name]
            fix = f"add use({cls.__name__}(...)) to its group, or to one above."
            if entry.role == "middleware" and any(isinstance(x, cls) for x in first.middleware):
                fix = f"use it after {cls.__name__}, as with after={cls.__name__}."
            message = (
                f"{who} needs request.{name}, but no {cls.__name__} runs before it for {where}."
            )
            return "never-provided" if name == "id" else "missing-provider", message, fix
        spelt = f"request.state.{name}" if kind == "state" else f"request.{name}"
        fix = did_you_mean(name, self._project.stores.keys() - {name}, "set it in a middleware.")
        for other, _ in self._project.with_role("middleware"):
            if need in self._gives(other.target):
                fix = f"use the middleware {name_of(other.target)} further out."
        return "missing-provider", f"{who} reads {spelt}, which nothing sets for {where}.", fix

    def _optional_identities(self) -> Iterator[Finding]:
        for entry, _ in self._project.with_role("view"):
            if all(each.authenticator is None for each in entry.places):
                route = entry.places[0]
                assert isinstance(route, Route)
                if any(each.kind == "identity" for each in injected_into(route)):
                    message = f"{capital(entry.label)} takes an identity, which is always None."
                    yield warning("never-provided", message, _ADD_AUTHENTICATOR, route.location)

    def _identities_of_no_subclass(self) -> Iterator[Finding]:
        gives = (v.NONE, v.Instance(Identity, True))
        plain = {
            id(entry.target)
            for entry, body in self._project.with_role("authenticator")
            if body.returns
            and all(x in gives for each in body.returns for x in v.options(each.value))
        }
        for route in self._project.tree.routes if plain else ():
            ways = route.authenticator.alternatives if route.authenticator else ()
            for cls in [each for each in route.identities if each is not Identity]:
                if ways and all(id(each.call.function) in plain for each in ways):
                    name, wanted = name_of(ways[0].call.function), with_article(cls)
                    message = f"{route.pattern} needs {wanted}, but {name} gives a plain Identity."
                    fix = f"return {wanted} from the authenticator."
                    yield warning("never-provided", message, fix, route.location)


_SET_BASE_URL = 'pass Configurator(base_url="https://..."), or use TrustedHosts.'
_ADD_AUTHENTICATOR = "call set_authenticator() on its group, or on one above."


def _gifts_of(fact: f.Fact) -> list[Trace[Need | None]]:
    if type(fact) is f.Stored and (owner := v.part_of(fact.owner)) in ("request", "request.state"):
        return [Trace(Need(owner.removeprefix("request."), fact.name), _Never, ())]
    return [Trace(None, _Never, ())] if type(fact) is f.Escaped else []


class _Never:
    """In the place of an error, for what no `except` takes away."""


def _outer(place: Place, entry: Entry, trace: Trace[Need]) -> tuple[Middleware, ...]:
    """The middleware that has run by then."""
    chain = place.middleware
    if entry.role == "middleware" and not trace.is_after_next:
        # With itself, for what it sets and then reads.
        return chain[: next(at for at, each in enumerate(chain) if each is entry.target) + 1]
    return () if entry.subject is RequestReceived else chain


def _surely_reached(entry: Entry, trace: Trace[Need], lacking: list[Place]) -> list[Place]:
    """Of the places that lack what others have, those where it is sure to be asked for."""
    if trace.condition or not entry.places:
        return []
    if entry.role == "error handler":
        return lacking if entry.subject in (Exception, HTTPError, NotFound) else []
    if entry.role == "authenticator":
        return [each for each in lacking if isinstance(each, Route) and each.requirements]
    if entry.role == "middleware":  # a group's misses may never be reached
        return [each for each in lacking if isinstance(each, Route) or trace.item.kind == "route"]
    return lacking
