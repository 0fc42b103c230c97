"""The Configurator. Its methods only record; `commit` does the rest."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from logging import Logger
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, TextIO, TypeVar, Unpack, cast
from wsgiref.types import WSGIApplication

from rakuda.auth import Identity, Scheme
from rakuda.config import actions as a
from rakuda.config import options as o
from rakuda.config.commit.steps import build_tree
from rakuda.config.decorators import GroupAndOverride
from rakuda.config.hints import no_such_method, no_view
from rakuda.config.includes import CommitInsideInclude, failed_include, includeme, owner_of
from rakuda.config.listing import tree_text
from rakuda.config.record import Record
from rakuda.config.values import legible, legible_options
from rakuda.events import Event
from rakuda.introspect.signatures import names_around
from rakuda.problems import ConfigurationError, Location, Problem, caller_frame, shown
from rakuda.request import Middleware, Request
from rakuda.runtime import App
from rakuda.templates.folders import TemplateOptions
from rakuda.tree import Lifetime, Tree

F = TypeVar("F", bound=Callable[..., Any])
E = TypeVar("E", bound=Event)
X = TypeVar("X", bound=Exception)
View = Callable[..., Any]
Authenticate = Callable[..., Identity | None]


def _not_a_decorator(method: F) -> F:
    """Makes a problem of `@config.get("/")`, the habit of Flask and FastAPI."""

    @wraps(method)
    def declare(self: Configurator, /, *args: Any, **options: Any) -> Any:
        if len(args) != 1 or "view" in options:
            return method(self, *args, **options)
        self._add(a.FailedCall, {}, no_view(method.__name__, legible(args[0])), "route")
        return lambda view: view

    return cast("F", declare)


class Configurator:
    """Records the declarations of an app, or of one group in it, until the commit checks them.

        config = Configurator()
        config.scan("shop")
        app = config.make_wsgi_app()

    Args:
        logger: Where the app logs; by default the logger "rakuda".
        strict_errors: Whether an `HTTPError` that a route's `errors=` lacks becomes a 500.
        max_streams: How many event streams may be open at once. The default depends on the server.
        task_threads: How many threads run `Tasks`. With 0, each request runs its own as it ends.
        base_url: The site's address, such as "https://example.com/shop", for `absolute_url_for`.
        strict: Whether the certain findings of `rakuda check` stop the app too.
        **shared: The options that every route inherits, as for `group()`.
    """

    __module__ = "rakuda"
    __slots__ = ("_group", "_record")

    def __init__(
        self,
        logger: Logger | None = None,
        strict_errors: bool = True,
        *,
        max_streams: int | None = None,
        task_threads: int = 4,
        base_url: str | None = None,
        strict: bool = False,
        **shared: Unpack[o.SharedOptions],
    ) -> None:
        own: dict[str, Any] = {
            "logger": logger,
            "strict_errors": strict_errors,
            "max_streams": max_streams,
        }
        own |= {"task_threads": task_threads, "base_url": base_url, "strict": strict}
        self._group = a.GroupAction(
            Location.of_caller(), legible_options({**own, **shared}), "", None
        )
        self._record = Record(self._group, self._of)

    # Routes

    @_not_a_decorator
    def add_route(self, pattern: str, view: View, **options: Unpack[o.RouteOptions]) -> None:
        """Serve `view` at `[METHOD ]path`, with no decorator and no scan.

            config.add_route("GET /users/{id:int}", user, errors=[NotFound])

        `pattern` and the options are those of `rakuda.route`.
        """
        self._route(None, pattern, view, options)

    @_not_a_decorator
    def get(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        """Serve `view` for GET requests to `path`. It answers HEAD too.

            config.get("/users/{id:int}", user)

        This is no decorator. The options are those of `rakuda.route`, without `method`.
        """
        self._route("GET", path, view, options)

    @_not_a_decorator
    def post(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        """Serve `view` for POST requests to `path`.

            config.post("/users", add_user, status=201)

        This is no decorator. The options are those of `rakuda.route`, without `method`.
        """
        self._route("POST", path, view, options)

    @_not_a_decorator
    def put(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        """Serve `view` for PUT requests to `path`.

            config.put("/users/{id:int}", replace_user)

        This is no decorator. The options are those of `rakuda.route`, without `method`.
        """
        self._route("PUT", path, view, options)

    @_not_a_decorator
    def patch(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        """Serve `view` for PATCH requests to `path`.

            config.patch("/users/{id:int}", change_user)

        This is no decorator. The options are those of `rakuda.route`, without `method`.
        """
        self._route("PATCH", path, view, options)

    @_not_a_decorator
    def delete(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        """Serve `view` for DELETE requests to `path`.

            config.delete("/users/{id:int}", remove_user)

        This is no decorator. The options are those of `rakuda.route`, without `method`.
        """
        self._route("DELETE", path, view, options)

    @_not_a_decorator
    def head(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        """Serve `view` for HEAD requests to `path`. Without this, the GET route answers them.

            config.head("/report", report_headers)

        This is no decorator. The options are those of `rakuda.route`, without `method`.
        """
        self._route("HEAD", path, view, options)

    @_not_a_decorator
    def options(self, path: str, view: View, **options: Unpack[o.VerbOptions]) -> None:
        """Serve `view` for OPTIONS requests to `path`. Without this, rakuda answers them.

            config.options("/users", describe_users)

        This is no decorator. The options are those of `rakuda.route`, without `method`.
        """
        self._route("OPTIONS", path, view, options)

    def mount(
        self, prefix: str, wsgi_app: WSGIApplication, **options: Unpack[o.MountOptions]
    ) -> None:
        """Hand all under `prefix` to a WSGI app, behind this group's middleware and guards.

            config.mount("/legacy", flask_app, auth=True)

        Args:
            prefix: Moves from the request's PATH_INFO to its SCRIPT_NAME.
            wsgi_app: Any WSGI app.
            name: The name for `url_for`.
            max_body: The largest request body, in bytes.
            override: Replace another mount at this prefix.
            middleware, auth, scopes, roles, services: As for `rakuda.route`.
        """
        self._add(a.MountAction, options, prefix, wsgi_app)

    def add_static(
        self, prefix: str, directory: str | os.PathLike[str], **options: Unpack[o.FolderOptions]
    ) -> None:
        """Serve a folder's files.

            config.add_static("/static", "public", max_age=3600)

        Args:
            prefix: The path under which they are served.
            directory: The folder. A relative one starts at the calling file.
            max_age: Seconds for which a client may use a file without asking; by default none.
            immutable: Whether a file's content never changes under its name. Needs `max_age`.
            index: The file that answers for a folder: "index.html" by default, None for none.
            fallback: The page that a browser gets when it navigates to a path with no file.
            name: The name for `url_for(name, path="css/site.css")`.
            override: Replace another folder at this prefix.
            middleware, auth, scopes, roles, services: As for `rakuda.route`.
        """
        self._add(a.StaticAction, options, prefix, directory)

    def add_openapi(
        self, *, title: str, version: str, **options: Unpack[o.DocumentOptions]
    ) -> None:
        """Serve the OpenAPI document at /openapi.json, and its page at /docs.

            config.add_openapi(title="Shop", version="1.0")

        Args:
            title: The API's name.
            version: The API's version.
            description: An introduction, in Markdown.
            path: Where the document is served.
            docs_path: Where the page is served; None for no page.
            servers: The API's base URLs. By default there is one, which follows SCRIPT_NAME.
            tag_descriptions: Text for each tag. These tags are listed first, in this order.
            amend: A function that changes the finished document, a dict, in place.
            middleware, auth, scopes, roles, services: As for `rakuda.route`.
        """
        self._add(a.OpenAPIAction, options, title, version)

    # Structure

    def group(
        self, prefix: str = "", name: str | None = None, **shared: Unpack[o.GroupOptions]
    ) -> Configurator:
        """A Configurator for a group within this one. What is declared on it inherits `shared`.

            admin = config.group("/admin", name="admin", roles=["admin"])
            admin.scan("shop.admin")

        The options mean what they do for `rakuda.route`.

        Args:
            prefix: Goes before each path in the group, and may have parameters.
            name: For `group="admin"` on a declaration, and for `url_for("admin.stats")`.
            middleware, services, errors, tags: Add to those of the groups above.
            auth, scopes, roles: Guards. Those of every level must hold.
            max_body, max_fields, max_files: Limits. The nearest wins.
            validate_output, allow_overlap, deprecated, hidden: The nearest wins.
            override: Replace the other group of this name, with all that is in it.
        """
        group = a.GroupAction(
            self._record.location(), legible_options(shared), legible(prefix), legible(name)
        )
        self._record.add(self._group, group)
        return self._of(self._record, group)

    def include(
        self, fn_or_module: Callable[[Configurator], object] | ModuleType | str, prefix: str = ""
    ) -> None:
        """Run `fn(config)`, or a module's `includeme(config)`, once for this group and prefix.

            config.include("shop.blog", "/blog")

        Args:
            fn_or_module: A function, a module or its dotted name. What it raises is a problem
                at the commit.
            prefix: If given, the function gets a new group with this prefix.
        """
        location, record = self._record.location(), self._record
        fn_or_module, prefix = legible(fn_or_module), legible(prefix)
        config, function = self, None
        record.running_includes += 1
        try:
            function = includeme(fn_or_module)
            place = prefix.rstrip("/") if isinstance(prefix, str) else shown(prefix)
            if record.is_new_include(self._group, place, function):
                config = self.group(prefix) if place else self
                function(config)
        except Exception as error:
            failure = failed_include(fn_or_module, function, error, location)
            record.add(config._group, failure)
        finally:
            record.running_includes -= 1

    def scan(
        self,
        target: ModuleType | str | None = None,
        ignore: str | Sequence[str] = (),
        *,
        categories: str | Sequence[str | None] = (),
    ) -> None:
        """Give this group what is decorated in a package or module. The commit imports it.

            config.scan("shop", ignore=[".scripts"])

        A module that several scans cover belongs to the one with the most specific target.

        Args:
            target: A module or its dotted name, which may be relative; by default the
                caller's package.
            ignore: Dotted names of packages, modules, classes or functions to leave out.
                One that starts with a dot is relative to the target.
            categories: The venusian categories to run besides "rakuda".
        """
        self._add(
            a.ScanAction, {}, target, ignore, categories, caller_frame().f_globals, self._record
        )

    def use(self, *middleware: Middleware, **options: Unpack[o.UseOptions]) -> None:
        """Add middleware to this group. It runs in the order written, the outermost first.

            config.use(RequestId(), AccessLog())

        Args:
            *middleware: Each is called as `middleware(request, call_next)`, and gives a response.
            before: Middleware, its class or a list of them, that these run outside of.
            after: Likewise, those that these run inside of.
        """
        self._record.location()
        for position, each in enumerate(middleware):
            self._add(a.UseAction, options, each, position)

    def add_error_handler(
        self,
        exc_type: type[X],
        fn: Callable[[Request, X], object],
        **options: Unpack[GroupAndOverride],
    ) -> None:
        """Answer exceptions within this group with `fn(request, exc)`.

            config.add_error_handler(KeyError, lambda request, exc: NotFound())

        Args:
            exc_type: The class of the exceptions, which includes its subclasses.
            fn: Returns the answer, such as a response or an `HTTPError`.
            group: The name of a group within this one, to which it is added instead.
            override: Replace that group's other handler for the same class.
        """
        self._add(a.ErrorHandlerAction, options, fn, exc_type)

    def set_authenticator(
        self,
        fn: Authenticate | Sequence[tuple[Authenticate, Scheme]],
        scheme: Scheme | None = None,
        **options: Unpack[GroupAndOverride],
    ) -> None:
        """Say how this group's callers are identified.

            config.set_authenticator(from_token, Bearer())
            config.set_authenticator([(from_token, Bearer()), (from_key, APIKey(cookie="key"))])

        Args:
            fn: Returns an Identity or None, and may take `credential`, the request and services.
                Or a list of (function, scheme) pairs; the first whose credential is there decides.
            scheme: Where the credential is read; by default Bearer().
            group: The name of a group within this one, on which it is set instead.
            override: Replace that group's other authenticator.
        """
        self._add(a.AuthenticatorAction, options, fn, scheme)

    # What belongs to the whole app

    def add_service(
        self,
        type: Callable[..., Any],
        factory: Callable[..., Any] | None = None,
        lifetime: Lifetime = "request",
        **options: Unpack[o.ServiceOptions],
    ) -> None:
        """Provide a service to the whole app. A parameter of this type then receives it.

            config.add_service(Mailer, smtp_mailer, "app")

        Args:
            type: The type that asks for it.
            factory: Makes it, and may take other services and the request's inputs; by default
                the class itself. In a generator, what follows `yield` is the clean-up.
            lifetime: "request" makes one for each request that needs it, "app" just one.
            errors: The `HTTPError` classes that it may raise, for OpenAPI.
            override: Replace another service of the same type.
        """
        factory = type if factory is None else factory
        self._add(a.ServiceAction, {"lifetime": lifetime, **options}, factory, type)

    def add_instance(
        self, obj: object, type: Callable[..., Any] | None = None, **options: Unpack[o.Overriding]
    ) -> None:
        """Provide a ready object as a service to the whole app. rakuda never closes it.

            config.add_instance(FakeMailer(), Mailer, override=True)

        Args:
            obj: Shared by all requests, and so by all threads.
            type: The type that asks for it; by default the object's class.
            override: Replace another service of the same type.
        """
        given = legible_options({**options, "lifetime": "app"})
        # The object is only ever handed on, so it may be anything.
        action = a.ServiceAction(self._record.location(), given, obj, legible(type), True)
        self._record.add(self._group, action)

    def add_subscriber(self, event_type: type[E], fn: Callable[[E], object]) -> None:
        """Call `fn(event)` for the whole app's events of one kind.

            config.add_subscriber(RequestCompleted, count)

        Args:
            event_type: A class from `rakuda.events`, which includes its subclasses.
            fn: Runs on the event's thread. If it fails, that is logged and changes no answer.
        """
        self._add(a.SubscriberAction, {}, fn, event_type)

    def add_templates(
        self, directory: str | os.PathLike[str], **options: Unpack[TemplateOptions]
    ) -> None:
        """Add Jinja2 templates, for `responses.template()`. Needs the extra `templates`.

            config.add_templates("templates", filters={"money": money})

        Args:
            directory: The folder. A relative one starts at the calling file.
            filters: Filters by name, for the templates of every folder.
            globals: Values and functions by name, for the templates of every folder.
            tests: Tests by name, as in `{% if user is staff %}`, for every folder.
            extensions: Jinja2 extensions, as classes or import paths such as "jinja2.ext.i18n".
            setup: A function that is given the `jinja2.Environment` before templates are compiled.
            override: This folder's files, filters, globals and tests win over other folders'.
        """
        self._add(a.TemplatesAction, options, directory)

    # The commit

    def copy(self, *, task_threads: int | None = None) -> Self:
        """An unfrozen Configurator with the same declarations, before or after the commit.

            config = shop.config.copy()
            config.add_instance(FakeMailer(), Mailer, override=True)

        What is then declared on one does not reach the other, and no include runs again. On a
        group, this copies the whole app and gives that group of the copy. Objects that were
        declared, such as middleware and instances, are shared.

        Args:
            task_threads: In place of the original's. With 0, a test's tasks have run by the time
                that it gets its answer.
        """
        record = self._record.copy()
        if task_threads is not None:
            record.changes = a.Action(Location.of_caller(), {"task_threads": task_threads})
        return self._of(record, self._group)

    def commit(self) -> Tree:
        """Run the scans, check all declarations of the app, and freeze them. No service starts.

        Returns the tree of groups and routes; a second call returns the same one.

        Raises:
            ConfigurationError: With every problem, each with its file, line and fix.
        """
        record = self._record
        if record.running_includes:
            raise CommitInsideInclude(Location.of_caller())
        if record.tree is None:
            tree, problems = self._build()
            if problems:
                raise ConfigurationError(problems)
            if tree.strict:
                from rakuda.check.rules import certain_problems  # which no other app pays for

                if problems := certain_problems(tree):
                    raise ConfigurationError(problems)
            record.tree = tree
        return record.tree

    def make_wsgi_app(self) -> App:
        """Commit, start the app's services, and give the WSGI app.

            with config.make_wsgi_app() as app:  # closes the services afterwards
                rakuda.serve(app)

        Raises:
            ConfigurationError: With every problem of the commit.
        """
        return App(self.commit())

    def print_routes(self, file: TextIO | None = None) -> None:
        """Write the app's groups and routes to `file`, by default standard output.

        Before the commit this freezes nothing, and also lists any problems.
        """
        tree, problems = (self._record.tree, []) if self._record.tree else self._build()
        text = tree_text(tree) + (f"\n{ConfigurationError(problems)}\n" if problems else "")
        (file or sys.stdout).write(text)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        pass

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name):
            raise no_such_method(self, name)

    @classmethod
    def _of(cls, record: Record, group: a.GroupAction) -> Self:
        config = object.__new__(cls)
        config._record, config._group = record, group
        return config

    def _build(self) -> tuple[Tree, list[Problem]]:
        with self._record.committing():
            return build_tree(self._record.root, self._record.actions, self._record.changes)

    def _route(self, verb: str | None, pattern: str, view: View, options: a.Options) -> None:
        view = legible(view)
        self._add(a.RouteAction, options, view, pattern, verb, owner_of(view), names_around(view))

    def _add(self, kind: Callable[..., a.Action], options: a.Options, *values: object) -> None:
        action = kind(self._record.location(), legible_options(options), *map(legible, values))
        self._record.add(self._group, action)
