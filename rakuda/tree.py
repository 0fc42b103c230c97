"""The frozen result of a commit. Dispatch, OpenAPI and the command all read this one tree."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias
from wsgiref.types import WSGIEnvironment

from rakuda.auth import Identity, Scheme, TokenScheme
from rakuda.binding.plan import Call as Call
from rakuda.binding.plan import Injected, Plan
from rakuda.errors import HTTPError
from rakuda.events import Event
from rakuda.problems import Finding, Location, Mistake
from rakuda.request import Middleware, Request
from rakuda.routing.overlaps import narrows
from rakuda.routing.patterns import Path
from rakuda.routing.trie import Trie

Lifetime: TypeAlias = Literal["request", "app"]
# One table for each node that has handlers, the nearest node's first.
ErrorHandlers: TypeAlias = tuple[Mapping[type[Exception], Callable[..., Any]], ...]


@dataclass(frozen=True, slots=True)
class Service:
    key: Any
    lifetime: Lifetime
    call: Call
    is_generator: bool
    has_clean_up: bool  # of its own, or in a request service that it is built on
    identities: tuple[type[Identity], ...]  # what it, or a service under it, requires
    location: Location
    takes_inputs: bool  # itself, or through a service under it
    errors: tuple[type[HTTPError], ...]  # its own


def reached(services: Mapping[Any, Service], injected: Iterable[Injected]) -> list[Service]:
    """The services that these arguments need, at any depth, in the order in which they are made."""
    found: list[Service] = []
    seen = set()

    def visit(needs: Iterable[Injected]) -> None:
        for each in needs:
            if each.kind == "service" and each.key in services and each.key not in seen:
                seen.add(each.key)
                visit(services[each.key].call.injected)
                found.append(services[each.key])

    visit(injected)
    return found


@dataclass(frozen=True, slots=True)
class Alternative:
    """One way to be identified: a function, and where its credential is."""

    call: Call
    scheme: Scheme
    takes_credential: bool


@dataclass(frozen=True, slots=True)
class Authenticator:
    """What one set_authenticator() declares."""

    alternatives: tuple[Alternative, ...]
    location: Location

    def choose(self, environ: WSGIEnvironment) -> Alternative | None:
        """The alternative that decides. Even a malformed credential keeps the later ones out."""
        for each in self.alternatives:
            if not each.takes_credential or each.scheme._is_present(environ):
                return each
        return None

    def token_scheme(self, environ: WSGIEnvironment) -> TokenScheme | None:
        """The scheme of the alternative that decides, if it does so by a token."""
        chosen = self.choose(environ)
        if chosen and chosen.takes_credential and isinstance(chosen.scheme, TokenScheme):
            return chosen.scheme
        return None


@dataclass(frozen=True, slots=True)
class Requirement:
    """What one level of the tree asks of an identity: all the scopes, and any one role."""

    scopes: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()


def scopes_of(requirements: Iterable[Requirement]) -> tuple[str, ...]:
    """All the scopes that are needed, those of the outermost level first."""
    return tuple(dict.fromkeys(scope for level in requirements for scope in level.scopes))


@dataclass(frozen=True, slots=True)
class Subscriber:
    event_type: type[Event]
    function: Callable[[Any], object]


@dataclass(frozen=True, slots=True)
class Scan:
    target: str
    location: Location
    found: int  # decorations, including those that a more specific scan took
    unused_ignores: tuple[tuple[str, str | None], ...]  # each with the name it may be a typo of


class BuiltInMiddleware:
    """What the commit and OpenAPI ask of rakuda's own middleware. Any other is only called."""

    def _check(self) -> Iterable[Mistake]:
        """What is wrong with its options."""
        return ()

    def _check_chain(
        self, outer: Sequence[Middleware], inner: Sequence[Middleware]
    ) -> Iterable[Mistake]:
        """What is wrong with its place among the others."""
        return ()

    def _refusals(self, method: str) -> tuple[type[HTTPError], ...]:
        """The errors with which it can refuse a request."""
        return ()

    def _form_fields(self) -> tuple[str, ...]:
        """The fields that it reads, which no view's model need know of."""
        return ()


class Templates(Protocol):
    def render(self, request: Request, name: str, values: Mapping[str, object]) -> str: ...


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Route:
    """One method and one pattern with its view. All that it inherits is already added in."""

    method: str
    full_path: Path
    name: str
    qualified_names: tuple[str, ...]
    kind: Literal["view", "mount", "static"]
    view: Callable[..., Any]  # for a mount, the WSGI app
    plan: Plan | None  # None for a mount
    constructor: Call | None  # builds `self` for a view that is a method
    services_plan: Plan | None  # makes those of `services=`, before the view's inputs are read
    services: tuple[Service, ...]  # all that it reaches, in the order in which they are made
    response_model: Any  # None unless it stands for the view's return annotation
    # A static folder's route only matches where this finds a file for the rest of the path.
    condition: Callable[[str, WSGIEnvironment], bool] | None
    location: Location
    status: int | None
    middleware: tuple[Middleware, ...]  # the whole chain, the outermost first
    errors: tuple[type[HTTPError], ...]
    error_handlers: ErrorHandlers
    authenticator: Authenticator | None
    requirements: tuple[Requirement, ...]  # empty for a public route
    identities: tuple[type[Identity], ...]  # the classes that the identity must be of
    public_on_purpose: bool
    max_body: int | None  # None for a mount with no limit of ours
    tags: tuple[str, ...]
    summary: str | None
    description: str | None
    operation_id: str | None
    deprecated: bool
    hidden: bool
    inherited: Mapping[str, Any]  # each inheritable option that it or one of its groups was given

    @property
    def path(self) -> str:
        return self.full_path.text

    @property
    def pattern(self) -> str:
        return f"{self.method} {self.full_path.text}"

    @property
    def plans(self) -> list[Plan]:
        return [each for each in (self.services_plan, self.plan) if each is not None]

    @property
    def required_services(self) -> tuple[Any, ...]:
        """The keys in its `services=` and in those of its groups, the outermost first."""
        return tuple(each.key for each in self.services_plan.injected) if self.services_plan else ()

    @property
    def is_guarded(self) -> bool:
        return bool(self.requirements or self.services_plan)

    def __repr__(self) -> str:
        return f"<Route {self.pattern}>"


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Node:
    """The root or a group."""

    name: str | None
    prefix: Path  # from the root
    adds_prefix: bool
    location: Location
    own_middleware: tuple[Middleware, ...]
    middleware: tuple[Middleware, ...]  # the whole chain, the outermost first
    error_handlers: ErrorHandlers
    authenticator: Authenticator | None
    requirements: tuple[Requirement, ...]
    required_services: tuple[Any, ...]  # as they were written
    max_body: int
    routes: tuple[Route, ...]
    children: tuple[Node, ...]

    def walk(self, above: tuple[Node, ...] = ()) -> Iterator[tuple[Node, ...]]:
        """The line of nodes from here down to each node, parents before their children."""
        line = (*above, self)
        yield line
        for child in self.children:
            yield from child.walk(line)

    def __repr__(self) -> str:
        return f"<Node {self.name or ''} {self.prefix or '/'}>"


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Tree:
    root: Node
    routes: tuple[Route, ...]  # of all nodes, sorted by path and method
    services: Mapping[Any, Service]  # each after those that it needs
    subscribers: tuple[Subscriber, ...]
    scans: tuple[Scan, ...]
    templates: Templates | None
    logger: logging.Logger
    strict_errors: bool
    max_streams: int | None
    task_threads: int
    base_url: str | None
    strict: bool
    # The rakuda.openapi.OpenAPI of each add_openapi(), with the node that it was called on.
    documents: tuple[tuple[Any, Node], ...] = field(default=())
    findings: tuple[Finding, ...] = ()  # what the commit noticed, and let pass

    def index(self) -> Trie[Route]:
        """A new index of the routes, for matching."""
        trie: Trie[Route] = Trie()
        for route in self.routes:
            trie.at(route.full_path).methods[route.method] = route
        return trie

    @property
    def max_body(self) -> int | None:
        """The largest body that any route takes; None if a mount sets its own limit."""
        limits = [route.max_body for route in self.routes]
        if None in limits:
            return None
        return max([limit for limit in limits if limit is not None], default=self.root.max_body)


def routes_outside(root: Node, is_relevant: Callable[[Node], bool]) -> Iterator[tuple[Route, Node]]:
    """The routes that spell out a relevant group's prefix, and stand in no group with it."""
    lines = list(root.walk())
    nodes = [node for *_, node in lines if node.adds_prefix and is_relevant(node)]
    relevant = {node.prefix.outline: node for node in reversed(nodes)}
    sizes = sorted({len(outline) for outline in relevant}, reverse=True)
    for line in lines if relevant else ():
        inside = {node.prefix.outline for node in line}
        for route in line[-1].routes:
            path, outline = route.full_path, route.full_path.outline
            around = [relevant[outline[:size]] for size in sizes if outline[:size] in relevant]
            if path.has_affixes:
                around += [node for node in nodes if narrows(path, node.prefix)]
            if outer := next((n for n in around if n.prefix.outline not in inside), None):
                yield route, outer
