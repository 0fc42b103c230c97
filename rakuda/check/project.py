"""An app as the rules see it: its tree, and the bodies of all that it calls."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

from rakuda.auth import Basic, BasicCredential
from rakuda.binding.plan import Argument, Injected
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.calls import Reader
from rakuda.check.reader.members import of_type
from rakuda.check.reader.source import SourceFile, Sources
from rakuda.problems import Location, closest, name_of
from rakuda.responses.base import Response
from rakuda.routing.names import RouteNames
from rakuda.routing.trie import Trie
from rakuda.runtime import App
from rakuda.runtime.tasks import Tasks
from rakuda.runtime.work import Work
from rakuda.tree import Call, Node, Route, Tree

Role: TypeAlias = Literal[
    "view", "class", "middleware", "factory", "authenticator", "error handler", "subscriber", "task"
]
Place: TypeAlias = Route | Node

# Looking for a similar name takes a pass over all names, which must not be made for each route.
_MAX_COMPARISONS = 200_000
_CALLERS = {id(each) for each in (Tasks.add, App.call, Work.call)}


@dataclass(eq=False, slots=True)
class Entry:
    """A function that the app calls."""

    role: Role
    target: Any
    body: f.Body | None  # None if it is a library's, or has no source
    places: list[Place] = field(default_factory=list)  # where it runs; empty if that is not known
    subject: Any = None  # its service, or the class of its exception or event

    @property
    def label(self) -> str:
        name = self.body.name if self.target is None and self.body else name_of(self.target)
        return f"the {self.role} {name}"


class Project:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.sources = Sources([tree.root.location.module])
        self.reader = Reader(self.sources)
        self.home = self.file_at(tree.root.location)
        self.nodes = [line[-1] for line in tree.root.walk()]
        self.entries: list[Entry] = []
        self._comparisons = 0
        self._enter_views()
        self._enter_around_views()
        self._enter_services()
        for each in tree.subscribers:
            event = v.Instance(each.event_type)
            self._enter("subscriber", each.function, f.Arguments((event,)), [], each.event_type)
        self._enter_tasks()

    def with_role(self, *roles: Role) -> list[tuple[Entry, f.Body]]:
        return [(each, each.body) for each in self.entries if each.role in roles and each.body]

    def calls(self, *functions: object) -> list[f.Called]:
        return [call for each in functions for call in self._calls.get(id(each), ())]

    def file_at(self, location: Location) -> SourceFile | None:
        module = sys.modules.get(location.module)
        return self.sources.file(location.file, vars(module) if module else {})

    def closest(self, name: str, known: Collection[str], cutoff: float = 0.6) -> str | None:
        return closest(name, known, cutoff) if self.may_compare(len(known)) else None

    def may_compare(self, count: int) -> bool:
        self._comparisons += count if count > 100 else 0
        return self._comparisons <= _MAX_COMPARISONS

    @cached_property
    def names(self) -> RouteNames[Route]:
        return RouteNames(self.tree.root)

    @cached_property
    def route_names(self) -> set[str]:
        return {name for route in self.tree.routes for name in route.qualified_names}

    @cached_property
    def trie(self) -> Trie[Route]:
        return self.tree.index()

    @cached_property
    def stores(self) -> dict[str, list[f.Stored]]:
        """By the name of the attribute."""
        found: dict[str, list[f.Stored]] = {}
        for store in self.reader.all(f.Stored):
            found.setdefault(store.name, []).append(store)
        return found

    @cached_property
    def _calls(self) -> dict[int, list[f.Called]]:
        found: dict[int, list[f.Called]] = {}
        for call in self.reader.all(f.Called):
            found.setdefault(id(call.function), []).append(call)
        return found

    def _enter(
        self,
        role: Role,
        target: Any,
        arguments: f.Arguments,
        places: list[Place],
        subject: Any = None,
        methods: v.Value = None,
    ) -> None:
        function = target
        if isinstance(target, type):
            function = getattr(target, "__init__")  # noqa: B009
            arguments = f.Arguments((v.Instance(target, True), *arguments.args), arguments.kwargs)
        body = self.reader.enter(v.Known(function), arguments, methods)
        self.entries.append(Entry(role, target, body, places, subject))

    def _enter_views(self) -> None:
        views: dict[tuple[int, int], list[Any]] = {}
        classes: dict[int, list[Any]] = {}
        for route in self.tree.routes:
            if route.kind == "view":
                views.setdefault((id(route.view), id(route.constructor)), []).append(route)
            if route.constructor:
                classes.setdefault(id(route.constructor), []).append(route)
        for routes in views.values():
            first = routes[0]
            methods = dict.fromkeys([v.Constant(route.method) for route in routes])
            taken = None if v.Constant("*") in methods else v.Items(tuple, tuple(methods))
            arguments = self._arguments(first.plan.arguments, first.constructor)
            self._enter("view", first.view, arguments, routes, methods=taken)
        for routes in classes.values():
            call = routes[0].constructor
            self._enter("class", call.function, self._arguments(call.arguments), routes)

    def _enter_around_views(self) -> None:
        everywhere: list[Place] = [*self.tree.routes, *self.nodes]
        for each, places in _grouped(everywhere, lambda place: place.middleware):
            self._enter("middleware", each, f.Arguments((v.REQUEST, v.CALL_NEXT)), places)
        for table, places in _grouped(everywhere, lambda place: place.error_handlers):
            for cls, handler in table.items():
                arguments = f.Arguments((v.REQUEST, v.Instance(cls)))
                self._enter("error handler", handler, arguments, places, cls)
        for each, places in _grouped(everywhere, lambda place: filter(None, [place.authenticator])):
            for way in each.alternatives:
                cls = BasicCredential if isinstance(way.scheme, Basic) else str
                arguments = self._arguments(way.call.arguments, None, v.Instance(cls, True))
                self._enter("authenticator", way.call.function, arguments, places)

    def _enter_services(self) -> None:
        users: dict[Any, list[Place]] = {key: [] for key in self.tree.services}
        for route in self.tree.routes if users else ():
            for service in route.services:
                users.get(service.key, []).append(route)
        for key, service in self.tree.services.items():
            arguments = self._arguments(service.call.arguments)
            self._enter("factory", service.call.function, arguments, users[key], service)

    def _enter_tasks(self) -> None:
        for call in self.reader.all(f.Called):  # which grows, as a task may add others
            if id(call.function) in _CALLERS:
                given = call.arguments
                # What the arguments leave open is a service, which its annotation tells.
                arguments = f.Arguments(given.args[1:], given.kwargs, True, True)
                body = self.reader.enter(given.get(0), arguments)
                function = getattr(given.get(0), "obj", None) or getattr(
                    given.get(0), "function", None
                )
                self.entries.append(Entry("task", function, body))

    def _arguments(
        self, arguments: Sequence[Argument], owner: Call | None = None, credential: v.Value = None
    ) -> f.Arguments:
        args, kwargs = [], []
        for each in [each for each in arguments if each.taker is None]:
            value: v.Value = v.INPUT
            if type(source := each.source) is Injected:
                value = credential if source.kind == "credential" else self._injected(source, owner)
            if each.by_keyword:
                kwargs.append((each.name, value))
            else:
                args.append(value)
        return f.Arguments(tuple(args), tuple(kwargs))

    def _injected(self, injected: Injected, owner: Call | None) -> v.Value:
        key = injected.key
        match injected.kind:
            case "request":
                return v.REQUEST
            case "response":
                return v.Instance(Response)
            case "self" if owner and isinstance(owner.function, type):
                return v.Instance(owner.function, True)
            case "service" if isinstance(key, type) and key in self.tree.services:
                made = self.tree.services[key].call.function
                cls = made if isinstance(made, type) else key
                return v.Instance(cls, cls is made, is_injected=cls is key)
            case "identity" if injected.optional and isinstance(key, type):
                return v.Instance(key, part="optional identity")
            case "service" | "identity":
                return of_type(key)
        return None


def injected_into(route: Route) -> list[Injected]:
    own = route.plan.injected if route.plan else []
    return own + route.constructor.injected if route.constructor else own


def _grouped(
    places: list[Place], things: Callable[[Place], Iterable[Any]]
) -> Iterable[tuple[Any, list[Place]]]:
    found: dict[int, tuple[Any, list[Place]]] = {}
    for place in places:
        for thing in things(place):
            if id(thing) not in found:
                found[id(thing)] = thing, []
            found[id(thing)][1].append(place)
    return found.values()


def patterns(places: Sequence[Place]) -> str:
    """How a message names some routes, or a group's misses."""
    routes = [place.pattern for place in places if isinstance(place, Route)]
    if not routes:
        return "a request that matches no route"
    more = f" and {len(routes) - 3} more" if len(routes) > 3 else ""
    return " and ".join(routes[:3]) + more


def capital(text: str) -> str:
    return text[0].upper() + text[1:]
