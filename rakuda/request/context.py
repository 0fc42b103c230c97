"""What a Request needs from the layers above it, as protocols that they fulfil."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from rakuda.auth import Identity
from rakuda.parsing.limits import FormLimits
from rakuda.responses.deferred import StreamLimits

if TYPE_CHECKING:
    from rakuda.request.request import Request

Session: TypeAlias = MutableMapping[str, Any]


class RouteInfo(Protocol):
    """The public face of a route."""

    @property
    def method(self) -> str:
        """The method, or "*"."""

    @property
    def path(self) -> str:
        """The path pattern with all its prefixes, such as "/api/users/{id}"."""

    @property
    def pattern(self) -> str:
        """The method and the path."""

    @property
    def name(self) -> str:
        """The name for `url_for`."""

    @property
    def view(self) -> Callable[..., Any]:
        """The function that answers; for a mount, the WSGI app."""

    @property
    def tags(self) -> tuple[str, ...]:
        """Its `tags=`, with those of its groups."""


class Monitor(Protocol):
    """An error tracker that follows one request, or one task."""

    def crash(self, error: BaseException) -> None:
        """Told of an exception just before it is logged."""

    def task(self, name: str) -> AbstractContextManager[Monitor]:
        """Entered for as long as one of the request's tasks runs."""


class Context(Protocol):
    """The route, or for a miss the group, that a request has arrived at."""

    @property
    def route(self) -> RouteInfo | None: ...

    @property
    def max_body(self) -> int: ...

    @property
    def form_limits(self) -> FormLimits: ...

    @property
    def base_url(self) -> str | None: ...

    @property
    def logger(self) -> logging.Logger: ...

    @property
    def streams(self) -> StreamLimits: ...

    @property
    def identify(self) -> Callable[[Request], Identity | None]: ...

    def matchdict(self, segments: Sequence[str]) -> dict[str, str]: ...
    def url_for(self, name: str, values: Mapping[str, object]) -> str: ...
    def service(self, request: Request, key: object) -> Any: ...
    def render(self, request: Request, name: str, values: Mapping[str, object]) -> str: ...
