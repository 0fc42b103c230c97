"""What happens in an app, as frozen records for subscribers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar
from wsgiref.types import StartResponse, WSGIEnvironment

from rakuda.auth import Identity
from rakuda.errors import HTTPError, ValidationFailed
from rakuda.request import Request, RouteInfo

__all__ = [
    "AppCreated",
    "AuthenticationFailed",
    "AuthorizationDenied",
    "BodyInvalid",
    "BodyMalformed",
    "DeclaredErrorRaised",
    "Event",
    "OutputInvalid",
    "ParamsInvalid",
    "RequestCompleted",
    "RequestFailed",
    "RequestReceived",
    "RouteRegistered",
    "ServerStarting",
    "ShutdownComplete",
    "ShutdownStarted",
    "UndeclaredErrorRaised",
    "ViewExecuting",
    "ViewFailed",
    "ViewSucceeded",
]

T = TypeVar("T")


class RunningApp(Protocol):
    """The App, as far as a subscriber needs it."""

    def __call__(self, environ: WSGIEnvironment, start: StartResponse, /) -> Iterable[bytes]: ...
    def service(self, type: Callable[..., T], /) -> T: ...
    def call(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> T: ...
    def url_for(self, name: str, /, **values: object) -> str: ...
    def absolute_url_for(self, name: str, /, **values: object) -> str: ...


@dataclass(frozen=True, slots=True)
class Event:
    """The base of all events. A subscriber to it gets every one.

        @subscriber(RequestCompleted)
        def count(event: RequestCompleted) -> None:
            hits[event.status] += 1

    The events of an app's life have `app`. Those of a request have `request` and `route`.
    """


@dataclass(frozen=True, slots=True)
class _AppEvent(Event):
    app: RunningApp


@dataclass(frozen=True, slots=True)
class _RequestEvent(Event):
    request: Request

    @property
    def route(self) -> RouteInfo | None:
        """The request's route; None if none matched."""
        return self.request.route


@dataclass(frozen=True, slots=True)
class _RequestEnded(_RequestEvent):
    status: int
    duration: float  # in seconds


@dataclass(frozen=True, slots=True)
class RouteRegistered(_AppEvent):
    """`app` has this `route`. There is one for each route, before AppCreated."""

    route: RouteInfo


@dataclass(frozen=True, slots=True)
class AppCreated(_AppEvent):
    """`app` is built and its services have started."""


@dataclass(frozen=True, slots=True)
class ServerStarting(_AppEvent):
    """rakuda's server listens at `url` and is about to take requests for `app`."""

    url: str


@dataclass(frozen=True, slots=True)
class ShutdownStarted(_AppEvent):
    """`app` was told to stop. Its services are still open."""


@dataclass(frozen=True, slots=True)
class ShutdownComplete(_AppEvent):
    """The services of `app` are closed."""


@dataclass(frozen=True, slots=True)
class RequestReceived(_RequestEvent):
    """`request` has been matched, and no middleware has run yet."""


@dataclass(frozen=True, slots=True)
class RequestCompleted(_RequestEnded):
    """`request` ended with a `status` below 500, after `duration` seconds and its clean-up."""


@dataclass(frozen=True, slots=True)
class RequestFailed(_RequestEnded):
    """`request` ended after `duration` seconds with a 5xx `status`, or its stream broke.

    `exception` is the cause, if one was raised.
    """

    exception: BaseException | None


@dataclass(frozen=True, slots=True)
class ViewExecuting(_RequestEvent):
    """The arguments are bound, and the view is about to be called for `request`."""


@dataclass(frozen=True, slots=True)
class ViewSucceeded(_RequestEvent):
    """The view returned after `duration` seconds, or raised a redirect, for `request`."""

    duration: float


@dataclass(frozen=True, slots=True)
class ViewFailed(_RequestEvent):
    """The view crashed on `request`: it raised `exception`, which is no HTTP error."""

    exception: Exception


@dataclass(frozen=True, slots=True)
class DeclaredErrorRaised(_RequestEvent):
    """The view raised `error`, which the route of `request` declares or need not declare."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class UndeclaredErrorRaised(_RequestEvent):
    """The view raised `error`, an HTTP error that the route of `request` does not declare."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class ParamsInvalid(_RequestEvent):
    """The path, query, headers or cookies of `request` were refused, with `error`."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class BodyMalformed(_RequestEvent):
    """The body of `request` was refused for its size, media type or syntax, with `error`."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class BodyInvalid(_RequestEvent):
    """The body or form of `request` holds values that are not valid, which `error` lists."""

    error: ValidationFailed


@dataclass(frozen=True, slots=True)
class OutputInvalid(_RequestEvent):
    """The view's result for `request` could not be sent as its type. `exception` says why."""

    exception: Exception


@dataclass(frozen=True, slots=True)
class AuthenticationFailed(_RequestEvent):
    """`request` needs an identity and has none, or the authenticator refused it."""


@dataclass(frozen=True, slots=True)
class AuthorizationDenied(_RequestEvent):
    """`identity` lacks a scope or role that the route of `request` needs."""

    identity: Identity
