"""A Sentry scope for each request and task, and one event for each crash."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from rakuda.middleware._checked import Checked
from rakuda.middleware._streams import run_steps
from rakuda.request import Handler, Request
from rakuda.responses.base import Response, is_stream

if TYPE_CHECKING:
    from sentry_sdk import Scope
    from sentry_sdk.types import Event, Hint

_REPORTED = "_rakuda_reported"
_MECHANISM = {"type": "rakuda", "handled": False}
_NO_ROUTE = "no route"


class Sentry(Checked):
    """Gives each request its own Sentry scope, named by its route, and reports each crash once.

        sentry_sdk.init(dsn=settings.sentry_dsn)
        config.use(Sentry(), RequestId())

    Put it first, so that what other middleware does is in the scope too. It also reports the
    crashes of streams, clean-ups and the request's tasks. Needs the extra `sentry`.
    """

    _if_twice = "and lose what was set in the outer scope"

    def __init__(self) -> None:
        try:
            _install()
        except ImportError:
            self._options.missing("sentry-sdk")

    def __call__(self, request: Request, call_next: Handler) -> Response:
        from sentry_sdk import get_isolation_scope

        scope = get_isolation_scope().fork()
        # Whatever ran on this thread outside any scope has left these behind.
        scope.set_user(None)
        scope.clear_breadcrumbs()
        scope.set_new_propagation_context()
        scope.add_event_processor(partial(_add_request, request))
        name = request.route.pattern if request.route else _NO_ROUTE
        request._monitor = monitor = _Monitor(scope, name, "route")
        with monitor.entered():
            response = call_next(request)
        if is_stream(response):
            run_steps(response, monitor.run)
        return response


class _Monitor:
    def __init__(self, scope: Scope, name: str, source: str) -> None:
        self._scope = scope
        self._name = name
        self._seen: list[BaseException] = []
        scope.set_transaction_name(name, source)
        scope.add_event_processor(self._mark_unhandled)

    @contextmanager
    def entered(self) -> Iterator[None]:
        from sentry_sdk.scope import use_isolation_scope

        with use_isolation_scope(self._scope):
            yield

    def run(self, step: Callable[..., Any], *arguments: object) -> Any:
        """One step of a stream, whose exception goes to the server and not to an error handler."""
        with self.entered():
            try:
                return step(*arguments)
            except Exception as error:
                self.crash(error)
                raise

    def crash(self, error: BaseException) -> None:
        from sentry_sdk import capture_exception

        if any(each is error for each in self._seen):
            return
        self._seen.append(error)
        vars(error).pop(_REPORTED, None)  # one object may be raised by many requests
        with self.entered():
            capture_exception(error)
        vars(error)[_REPORTED] = True

    def _mark_unhandled(self, event: Event, hint: Hint) -> Event:
        values = event.get("exception", {}).get("values")
        if values and any(each is _error_of(hint) for each in self._seen):
            values[-1]["mechanism"] = (values[-1].get("mechanism") or {}) | _MECHANISM
        return event

    @contextmanager
    def task(self, name: str) -> Iterator[_Monitor]:
        scope = self._scope.fork()
        scope.set_tag("route", self._name)
        monitor = _Monitor(scope, name, "task")
        with monitor.entered():
            yield monitor


def _add_request(request: Request, event: Event, hint: Hint) -> Event:
    """Without the query, the headers and the body, which may all hold secrets."""
    host = request.environ.get("HTTP_HOST", "")
    url = f"{request.environ['wsgi.url_scheme']}://{host}{request.path}"
    event.setdefault("request", {"method": request.method, "url": url})
    if request.id is not None:
        event.setdefault("tags", {}).setdefault("request_id", request.id)
    for value in event.get("exception", {}).get("values", ()):
        for frame in (value.get("stacktrace") or {}).get("frames", ()):
            if _is_ours(frame):
                frame.pop("vars", None)  # among them the environ, with all its headers
    return event


def _is_ours(frame: dict[str, Any]) -> bool:
    module, file = frame.get("module") or "", frame.get("abs_path") or ""
    return module.startswith("rakuda.") or file.endswith("<rakuda view call>")


@cache
def _install() -> None:
    from sentry_sdk.scope import add_global_event_processor

    add_global_event_processor(_drop_repeat)


def _drop_repeat(event: Event, hint: Hint) -> Event | None:
    """A crash is logged too, by rakuda or by the server, and Sentry makes events of the log."""
    return None if hasattr(_error_of(hint), _REPORTED) else event


def _error_of(hint: Hint) -> object:
    return (hint.get("exc_info") or (None, None))[1]
