"""The Configurator. Its methods only record; `commit` does the rest."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from logging import Logger
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, TextIO, TypeVar, Unpack, cast
from wsgiref.types import WSGIApplication

from rakuda.auth import Identity, Scheme
from rakuda.config import actions as a
from rakuda.config import options as o
from rakuda.config.commit.steps import build_tree
from rakuda.config.hints import no_such_method, no_view
from rakuda.config.includes import CommitInsideInclude, failed_include, includeme, owner_of
from rakuda.config.listing import tree_text
from rakuda.config.values import legible, legible_options
from rakuda.events import Event
from rakuda.introspect.signatures import names_around
from rakuda.problems import ConfigurationError, Location, Mistake, caller_frame, shown
from rakuda.request import Middleware, Request
from rakuda.runtime import App
from rakuda.templates.folders import TemplateOptions
from rakuda.tree import Lifetime, Tree

F = TypeVar("F", bound=Callable[..., Any])
E = TypeVar("E", bound=Event)
X = TypeVar("X", bound=Exception)
View = Callable[..., Any]


@dataclass(slots=True)
class _Record:
    """What the Configurators of one app share."""

    root: a.GroupAction
    actions: list[a.Placed] = field(default_factory=list)
    included: dict[tuple[a.GroupAction, str], list[object]] = field(default_factory=dict)
    running_includes: int = 0
    tree: Tree | None = None


def _not_a_decorator(method: F) -> F:
    """Makes a problem of `@config.get("/")`, the habit of Flask and FastAPI."""

    @wraps(method)
    def declare(self: Configurator, /, *args: Any, **options: Any) -> Any:
        if len(args) != 1 or "view" in options:
            return method(self, *args, **options)
        self._add(a.Failure, {}, no_view(method.__name__, legible(args[0])), "route")
        return lambda view: view

    return cast("F", declare)


class Configurator:
    """Records the declarations of an app, or of one group in it. Their order never matters."""

    __module__ = "rakuda"
    __slots__ = ("_group", "_record")

    def __init__(
        self,
        logger: Logger | None = None,
        strict_errors: bool = True,
        *,
        max_streams: int | None = None,
        **shared: Unpack[o.SharedOptions],
    ) -> None:
        own = {"logger": logger, "strict_errors": strict_errors, "max_streams": max_streams}
        self._group = a.GroupAction(
            Location.of_caller(), legible_options({**own, **shared}), "", None
        )
        self._record = _Record(self._group)

    # Routes

    @_not_a_decorator
    def add_route(self, pattern: str, view: View, **options: Unpack[o.RouteOptions]) -> None:
        """Serve `view` at `[METHOD ]path`."""
        self._route(None, pattern, view, options)

    @_not_a_decorator
    def get(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        self._route("GET", path, view, options)

    @_not_a_decorator
    def post(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        self._route("POST", path, view, options)

    @_not_a_decorator
    def put(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        self._route("PUT", path, view, options)

    @_not_a_decorator
    def patch(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        self._route("PATCH", path, view, options)

    @_not_a_decorator
    def delete(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        self._route("DELETE", path, view, options)

    @_not_a_decorator
    def head(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        self._route("HEAD", path, view, options)

    @_not_a_decorator
    def options(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        self._route("OPTIONS", path, view, options)

    def mount(
        self, prefix: str, wsgi_app: WSGIApplication, **options: Unpack[o.MountOptions]
    ) -> None:
        """Hand all under `prefix` to a WSGI app, behind this group's middleware and guards."""
        self._add(a.MountAction, options, prefix, wsgi_app)

    def add_static(
        self, prefix: str, directory: str | os.PathLike[str], **options: Unpack[o.FolderOptions]
    ) -> None:
        """Serve a folder's files. A relative `directory` starts at the calling file."""
        self._add(a.StaticAction, options, prefix, directory)

    def add_openapi(
        self, *, title: str, version: str, **options: Unpack[o.DocumentOptions]
    ) -> None:
        """Serve the OpenAPI document at /openapi.json, and its page at /docs."""
        self._add(a.OpenAPIAction, options, title, version)

    # Structure

    def group(
        self, prefix: str = "", name: str | None = None, **shared: Unpack[o.GroupOptions]
    ) -> Configurator:
        """A group within this one. All that is declared on it inherits `shared`."""
        child = object.__new__(type(self))
        child._record = self._record
        child._group = a.GroupAction(
            self._open_location(), legible_options(shared), legible(prefix), legible(name)
        )
        self._record.actions.append((self._group, child._group))
        return child

    def include(
        self, fn_or_module: Callable[[Configurator], object] | ModuleType | str, prefix: str = ""
    ) -> None:
        """Run `fn(config)`, or a module's `includeme(config)`, here or on a new group."""
        location, record = self._open_location(), self._record
        fn_or_module, prefix = legible(fn_or_module), legible(prefix)
        config, function = self, None
        record.running_includes += 1
        try:
            function = includeme(fn_or_module)
            place = self._group, prefix.rstrip("/") if isinstance(prefix, str) else shown(prefix)
            if function not in record.included.setdefault(place, []):
                record.included[place].append(function)
                config = self.group(prefix) if place[1] else self
                function(config)
        except Exception as error:
            failure = failed_include(fn_or_module, function, error, location)
            record.actions.append((config._group, failure))
        finally:
            record.running_includes -= 1

    def scan(
        self, target: ModuleType | str | None = None, ignore: str | Sequence[str] = ()
    ) -> None:
        """Find the decorated functions of a package or module; by default, the caller's."""
        self._add(a.ScanAction, {}, target, ignore, caller_frame().f_globals)

    def use(self, *middleware: Middleware, **options: Unpack[o.UseOptions]) -> None:
        """Add middleware to this group. `before` and `after` name others, or their classes."""
        self._open_location()
        for position, each in enumerate(middleware):
            self._add(a.UseAction, options, each, position)

    def add_error_handler(
        self,
        exc_type: type[X],
        fn: Callable[[Request, X], object],
        **options: Unpack[o.Overriding],
    ) -> None:
        """Answer exceptions of this class, within this group, with `fn(request, exc)`."""
        self._add(a.ErrorHandlerAction, options, fn, exc_type)

    def set_authenticator(
        self,
        fn: Callable[..., Identity | None],
        scheme: Scheme | None = None,
        **options: Unpack[o.Overriding],
    ) -> None:
        """Let `fn` find the caller's identity within this group. The default scheme is Bearer()."""
        self._add(a.AuthenticatorAction, options, fn, scheme)

    # What belongs to the whole app

    def add_service(
        self,
        type: Callable[..., Any],
        factory: Callable[..., Any] | None = None,
        lifetime: Lifetime = "request",
        **options: Unpack[o.Overriding],
    ) -> None:
        """Provide `type` through `factory`, which by default is the class itself."""
        factory = type if factory is None else factory
        self._add(a.ServiceAction, {"lifetime": lifetime, **options}, factory, type)

    def add_instance(
        self, obj: object, type: Callable[..., Any] | None = None, **options: Unpack[o.Overriding]
    ) -> None:
        """Provide a ready object as `type`, which by default is its class."""
        given = legible_options({**options, "lifetime": "app"})
        # The object is only ever handed on, so it may be anything.
        action = a.ServiceAction(self._open_location(), given, obj, legible(type), True)
        self._record.actions.append((self._group, action))

    def add_subscriber(self, event_type: type[E], fn: Callable[[E], object]) -> None:
        """Call `fn(event)` for each event of this class or a subclass."""
        self._add(a.SubscriberAction, {}, fn, event_type)

    def add_templates(
        self, directory: str | os.PathLike[str], **options: Unpack[TemplateOptions]
    ) -> None:
        """Add a folder of Jinja2 templates. A relative one starts at the calling file."""
        self._add(a.TemplatesAction, options, directory)

    # The commit

    def commit(self) -> Tree:
        """Check all declarations and freeze them. Raises ConfigurationError with every problem."""
        record = self._record
        if record.running_includes:
            raise CommitInsideInclude(Location.of_caller())
        if record.tree is None:
            tree, problems = build_tree(record.root, record.actions)
            if problems:
                raise ConfigurationError(problems)
            record.tree = tree
            record.actions.clear()
        return record.tree

    def make_wsgi_app(self) -> App:
        """Commit, start the app's services, and give the WSGI app."""
        return App(self.commit())

    def print_routes(self, file: TextIO | None = None) -> None:
        """Show the tree. Before the commit this freezes nothing, and also lists any problems."""
        record = self._record
        tree, problems = (
            (record.tree, []) if record.tree else build_tree(record.root, record.actions)
        )
        text = tree_text(tree) + (f"\n{ConfigurationError(problems)}\n" if problems else "")
        (file or sys.stdout).write(text)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        pass

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name):
            raise no_such_method(self, name)

    def _route(self, verb: str | None, pattern: str, view: View, options: a.Options) -> None:
        view = legible(view)
        self._add(a.RouteAction, options, view, pattern, verb, owner_of(view), names_around(view))

    def _add(self, kind: Callable[..., a.Action], options: a.Options, *values: object) -> None:
        action = kind(self._open_location(), legible_options(options), *map(legible, values))
        self._record.actions.append((self._group, action))

    def _open_location(self) -> Location:
        """The caller's line, provided that declaring is still allowed."""
        location = Location.of_caller()
        if self._record.tree is not None:
            mistake = Mistake(
                "This is declared after the commit, when the Configurator is frozen.",
                "declare it before commit() or make_wsgi_app() is called.",
            )
            raise ConfigurationError([mistake.at(location)])
        return location
