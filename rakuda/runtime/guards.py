"""Finds out who is calling, and whether they may."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

from rakuda._webob import HTTPException
from rakuda.auth import Identity
from rakuda.binding.plan import Injected
from rakuda.errors import Forbidden, HTTPError, Unauthorized, exempt
from rakuda.events import AuthenticationFailed, AuthorizationDenied, Event
from rakuda.problems import name_of
from rakuda.request import Request
from rakuda.runtime.events import Bus
from rakuda.runtime.services import Provider
from rakuda.tree import Authenticator, Requirement

Identify: TypeAlias = Callable[[Request], Identity | None]

_RUNNING = Exception()
_NOT_ACCEPTED = "The credentials are not valid."
_PLAIN = frozenset((tuple, list, set, frozenset))


def nobody(request: Request) -> None:
    """Identifies the caller where no authenticator is set."""


def make_identify(authenticator: Authenticator, call: Provider, bus: Bus) -> Identify:
    takes_credential = any(each.kind == "credential" for each in authenticator.call.injected)
    extract, name = authenticator.scheme._extract, name_of(authenticator.call.function)
    how_to_send = authenticator.scheme._how_to_send()

    def identify(request: Request) -> Identity | None:
        known = request._identity
        if type(known) is tuple:
            return known[0]
        if known is _RUNNING:
            raise RuntimeError(
                f"The authenticator {name} asks for the identity that it is to find."
            )
        if isinstance(known, BaseException):
            raise known
        request._identity = _RUNNING
        try:
            if takes_credential:
                credential = request._credential = extract(request.environ)
            identity = None if takes_credential and credential is None else call(request)
            if identity is not None:
                _check_identity(identity, name)
            elif takes_credential:
                request._no_identity = how_to_send if credential is None else _NOT_ACCEPTED
        except BaseException as error:
            # Kept, so that a middleware that swallows it cannot open the way for the request.
            request._identity = error
            if isinstance(error, HTTPError):
                exempt(error)
            if _status_of(error) in (401, 403):
                _announce(bus, AuthenticationFailed, request)
            raise
        request._identity = (identity,)
        return identity

    return identify


def _check_identity(identity: object, authenticator: str) -> None:
    if not isinstance(identity, Identity):
        raise TypeError(
            f"The authenticator {authenticator} returned a {type(identity).__name__}. "
            "Fix: return an Identity, or None."
        )
    if identity.id is None:  # as Identity(session.get("user")) is for a stranger
        raise TypeError(
            f"The authenticator {authenticator} returned an Identity whose id is None. "
            "Fix: return None when nobody is known."
        )
    if type(identity.scopes) in _PLAIN and type(identity.roles) in _PLAIN:
        return
    for name, given in (("scopes", identity.scopes), ("roles", identity.roles)):
        # "admin" is in "not-admin", and in {"admin": False}.
        if isinstance(given, str | bytes | Mapping) or not isinstance(given, Collection):
            raise TypeError(
                f"The authenticator {authenticator} gave the {name} as {type(given).__name__}. "
                "Fix: pass a list of strings."
            )


def _status_of(error: BaseException) -> int | None:
    if isinstance(error, HTTPException):
        return error.wsgi_response.status_code
    return error.status if isinstance(error, HTTPError) else None


def _announce(bus: Bus, event_type: type[Event], request: Request, *values: object) -> None:
    """Once for a request: a subscriber that asks for the identity is itself refused."""
    if bus.wants(event_type):
        announced = vars(request).setdefault("_announced", set())
        if event_type not in announced:
            announced.add(event_type)
            make: Callable[..., Event] = event_type
            bus.emit(make, request, *values)


def make_guard(
    requirements: tuple[Requirement, ...], classes: tuple[type[Identity], ...], bus: Bus
) -> Callable[[Request], Identity]:
    """A function that gives the identity, or raises the 401 or 403."""
    scopes = tuple(dict.fromkeys(scope for level in requirements for scope in level.scopes))
    role_choices = tuple(level.roles for level in requirements if level.roles)
    subclasses = tuple(cls for cls in classes if cls is not Identity)
    asks_for_more = bool(scopes or role_choices or subclasses)

    def lack(identity: Identity) -> str | None:
        for scope in scopes:
            if scope not in identity.scopes:
                missing = [scope for scope in scopes if scope not in identity.scopes]
                return f"This needs the scope{'s' * (len(missing) > 1)} {', '.join(missing)}."
        for roles in role_choices:
            if not any(role in identity.roles for role in roles):
                return f"This needs the role {' or '.join(roles)}."
        for cls in subclasses:
            if not isinstance(identity, cls):
                return "This needs another kind of account."
        return None

    def guard(request: Request) -> Identity:
        identity = request.identity
        if identity is None:
            _announce(bus, AuthenticationFailed, request)
            raise exempt(Unauthorized(request._no_identity))
        if asks_for_more and (reason := lack(identity)):
            _announce(bus, AuthorizationDenied, request, identity)
            raise exempt(Forbidden(reason))
        return identity

    return guard


def identity_provider(injected: Injected, bus: Bus) -> Provider:
    cls = injected.key
    if injected.optional:
        return lambda request: found if isinstance(found := request.identity, cls) else None
    guard = make_guard((), (cls,), bus)

    def provide(request: Request) -> Identity:
        known = request._identity
        # A route's guard has checked already, but a middleware may ask for a service before it.
        if type(known) is tuple and isinstance(identity := known[0], cls):
            return identity  # type: ignore[no-any-return]
        return guard(request)

    return provide
