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
    """The base of all events. A subscriber to it gets every one."""


@dataclass(frozen=True, slots=True)
class _AppEvent(Event):
    app: RunningApp


@dataclass(frozen=True, slots=True)
class _RequestEvent(Event):
    request: Request

    @property
    def route(self) -> RouteInfo | None:
        return self.request.route


@dataclass(frozen=True, slots=True)
class _RequestEnded(_RequestEvent):
    status: int
    duration: float  # in seconds


@dataclass(frozen=True, slots=True)
class RouteRegistered(_AppEvent):
    """Once for each route, before AppCreated."""

    route: RouteInfo


@dataclass(frozen=True, slots=True)
class AppCreated(_AppEvent):
    """The app is built and its services have started."""


@dataclass(frozen=True, slots=True)
class ServerStarting(_AppEvent):
    """rakuda's server listens at `url` and is about to take requests."""

    url: str


@dataclass(frozen=True, slots=True)
class ShutdownStarted(_AppEvent):
    """The app was told to stop. Its services are still open."""


@dataclass(frozen=True, slots=True)
class ShutdownComplete(_AppEvent):
    """The app's services are closed."""


@dataclass(frozen=True, slots=True)
class RequestReceived(_RequestEvent):
    """A request has been matched, and no middleware has run yet."""


@dataclass(frozen=True, slots=True)
class RequestCompleted(_RequestEnded):
    """A request ended with a status below 500."""


@dataclass(frozen=True, slots=True)
class RequestFailed(_RequestEnded):
    """A request ended with a 5xx status, or its stream broke."""

    exception: BaseException | None


@dataclass(frozen=True, slots=True)
class ViewExecuting(_RequestEvent):
    """The arguments are bound, and the view is about to be called."""


@dataclass(frozen=True, slots=True)
class ViewSucceeded(_RequestEvent):
    """The view returned after `duration` seconds."""

    duration: float


@dataclass(frozen=True, slots=True)
class ViewFailed(_RequestEvent):
    """The view raised something other than an HTTP error."""

    exception: Exception


@dataclass(frozen=True, slots=True)
class DeclaredErrorRaised(_RequestEvent):
    """The view raised an HTTP error that its route declares, or that needs no declaring."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class UndeclaredErrorRaised(_RequestEvent):
    """The view raised an HTTP error that its route does not declare."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class ParamsInvalid(_RequestEvent):
    """The path, query, headers or cookies were refused."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class BodyMalformed(_RequestEvent):
    """The body was refused for its size, media type or syntax."""

    error: HTTPError


@dataclass(frozen=True, slots=True)
class BodyInvalid(_RequestEvent):
    """The body or form holds values that are not valid."""

    error: ValidationFailed


@dataclass(frozen=True, slots=True)
class OutputInvalid(_RequestEvent):
    """What the view returned could not be sent as its declared type."""

    exception: Exception


@dataclass(frozen=True, slots=True)
class AuthenticationFailed(_RequestEvent):
    """A route needs an identity and got none, or the authenticator refused the request."""


@dataclass(frozen=True, slots=True)
class AuthorizationDenied(_RequestEvent):
    """The identity lacks a scope or role that the route needs."""

    identity: Identity
