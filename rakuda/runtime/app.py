"""The WSGI app."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NoReturn, Self, TypeVar, final
from wsgiref.types import StartResponse, WSGIEnvironment

from rakuda.events import AppCreated, RouteRegistered
from rakuda.request.links import app_base
from rakuda.runtime.collector import collector_paused
from rakuda.runtime.context import Shared
from rakuda.runtime.dispatch import Dispatcher
from rakuda.runtime.exit import close_at_exit
from rakuda.runtime.fast_routes import NOWHERE, Step, first_steps, literal_table
from rakuda.runtime.lifecycle import Lifecycle
from rakuda.runtime.pipeline import Endpoint
from rakuda.runtime.tasks import TASKS_SERVICE, Tasks
from rakuda.runtime.views import RouteRunner
from rakuda.runtime.work import Work, refuse_generator
from rakuda.tree import Call, Service, Tree

T = TypeVar("T")


@final
class App:
    """An immutable WSGI app, for any WSGI server. `Configurator.make_wsgi_app()` makes it.

        with config.make_wsgi_app() as app:  # closes its services afterwards
            rakuda.serve(app)

    A view, a request service or a task gets it through a parameter of this type.
    """

    __module__ = "rakuda"
    __slots__ = ("__weakref__", "_dispatcher", "_first_steps", "_lifecycle", "_literals", "_shared")

    _shared: Shared
    _lifecycle: Lifecycle
    _dispatcher: Dispatcher
    _literals: dict[str, dict[str, Endpoint]]
    _first_steps: dict[str, Step]

    def __init__(self, tree: Tree) -> None:
        with collector_paused():
            shared = Shared(self, tree, built_in_services(self))
        shared.services.start()
        try:
            with collector_paused():
                self._build(shared)
            for route in tree.routes:
                shared.bus.emit(RouteRegistered, self, route)
            shared.bus.emit(AppCreated, self)
        except BaseException:
            shared.services.close()
            raise
        close_at_exit(self.close)

    def _build(self, shared: Shared) -> None:
        runners = {route: RouteRunner(shared, route) for route in shared.tree.routes}
        endpoints = {route: runner.endpoint for route, runner in runners.items()}
        for name, value in {
            "_shared": shared,
            "_lifecycle": shared.lifecycle,
            "_dispatcher": Dispatcher(shared, runners),
            "_literals": literal_table(shared.tree.routes, endpoints),
            "_first_steps": first_steps(shared.trie, endpoints),
        }.items():
            object.__setattr__(self, name, value)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        raw = environ.get("REQUEST_URI") or environ.get("RAW_URI", "")
        # Only an encoded or doubled slash makes the target say more than PATH_INFO does.
        if not ("//" in raw or ("%2" in raw and ("%2F" in raw or "%2f" in raw))):
            path, method = environ.get("PATH_INFO", ""), environ["REQUEST_METHOD"]
            literals = self._literals
            if path in literals and (endpoint := literals[path].get(method)):
                return endpoint(environ, start_response, ())
            if path.isascii():
                step = self._first_steps.get(method, NOWHERE)
                segments = path.split("/")
                for segment in segments:
                    step = step.literals.get(segment, step.other) or step.by_type(segment)
                if endpoint := step.endpoint:
                    return endpoint(environ, start_response, segments)
        return self._dispatcher.dispatch(environ, start_response, raw)

    @property
    def tree(self) -> Tree:
        """The result of the commit. Its records are provisional."""
        return self._shared.tree

    def service(self, type: Callable[..., T], /) -> T:
        """The app-lifetime service that is registered for `type`: `app.service(Engine)`.

        Raises LookupError for any other. For a request service, use `app.call` or `app.work`.
        """
        service: T = self._shared.services.for_app(type)
        return service

    def call(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        """Call `fn` from a job or a script, with services for the parameters that are left open.

            app.call(send_invitation, 7, "ann@example.org")

        The services' clean-up sees any exception, so a transaction commits or rolls back. Then
        the tasks that were added run. Returns the result of `fn`, or raises what it raised.

        Raises:
            TypeError: If the arguments and the services do not fill the parameters.
            LookupError: If a service needs the request, its inputs or the identity.
        """
        refuse_generator(fn)
        with self.work() as work:
            return work.call(fn, *args, **kwargs)

    def work(self, *, given: Mapping[Any, object] | None = None) -> Work:
        """A unit of work: request services that last for a `with` block, outside any request.

            with app.work(given={Identity: Identity("cron")}) as work:
                work.service(Session).add(report)
                work.call(send_report, report.id)

        Args:
            given: Objects that stand in for the identity or for services, by type. They are
                never closed.
        """
        return Work(self._shared.services, given)

    def url_for(self, name: str, /, **values: object) -> str:
        """The path of the route `name`. Values that its pattern does not name become the query.

            app.url_for("user", id=7, tab="posts")  # "/users/7?tab=posts"

        It lacks the SCRIPT_NAME that only a request has, so in a view use `request.url_for`.
        """
        return self._shared.urls.build(name, values)

    def absolute_url_for(self, name: str, /, **values: object) -> str:
        """The whole URL of the route `name`, for a link that a job sends.

            app.absolute_url_for("user", id=7)  # "https://example.com/users/7"

        It is `Configurator(base_url=)` and then what `url_for` gives.
        Raises RuntimeError if the app has no `base_url`.
        """
        return app_base(self.tree.base_url) + self.url_for(name, **values)

    def close(self) -> None:
        """End the event streams, wait for the tasks, and close the app's services, once."""
        self._lifecycle.close(self._shared.services.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("An App is immutable. Fix: declare it on the Configurator.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("An App is immutable.")

    def __repr__(self) -> str:
        return f"<rakuda.App with {len(self.tree.routes)} routes>"


def built_in_services(app: App | None = None) -> dict[Any, Service]:
    """What every app provides. Leave out `app` to plan calls without making them."""
    # For a request, as app services are made before the App is whole.
    itself = replace(TASKS_SERVICE, key=App, call=Call(lambda: app, ()), has_clean_up=False)
    return {Tasks: TASKS_SERVICE, App: itself}
