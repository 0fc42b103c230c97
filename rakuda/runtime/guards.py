"""Finds out who is calling, and whether they may."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

from rakuda._webob import HTTPException
from rakuda.auth import SCOPE, Basic, Identity, TokenScheme
from rakuda.binding.plan import Injected
from rakuda.errors import Forbidden, HTTPError, Unauthorized, exempt
from rakuda.events import AuthenticationFailed, AuthorizationDenied, Event
from rakuda.problems import name_of
from rakuda.request import Request
from rakuda.runtime.events import Bus
from rakuda.runtime.services import Provider
from rakuda.tree import Alternative, Authenticator, Call, Requirement, Route, scopes_of

Identify: TypeAlias = Callable[[Request], Identity | None]

_RUNNING = Exception()
_NOT_ACCEPTED = "The credentials are not valid."
_PLAIN = frozenset((tuple, list, set, frozenset))


def nobody(request: Request) -> None:
    """Identifies the caller where no authenticator is set."""


def identifier(
    authenticator: Authenticator, caller: Callable[[Call], Provider], bus: Bus
) -> Identify:
    """A function that asks the authenticator, at most once for a request."""
    alternatives = authenticator.alternatives
    names = " or ".join(name_of(each.call.function) for each in alternatives)
    if len(alternatives) == 1:
        find = _finder(alternatives[0], caller)
    else:
        find = _first_present(authenticator, caller)

    def identify(request: Request) -> Identity | None:
        known = request._identity
        if type(known) is tuple:
            return known[0]
        if known is _RUNNING:
            raise RuntimeError(
                f"The authenticator {names} asks for the identity that it is to find."
            )
        if isinstance(known, BaseException):
            raise known
        request._identity = _RUNNING
        try:
            identity = find(request)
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


def _finder(alternative: Alternative, caller: Callable[[Call], Provider]) -> Identify:
    scheme, takes_credential = alternative.scheme, alternative.takes_credential
    extract, call = scheme._extract, caller(alternative.call)
    name = name_of(alternative.call.function)

    def find(request: Request) -> Identity | None:
        if takes_credential:
            credential = request._credential = extract(request.environ)
            if credential is None:
                request._no_identity = scheme._how_to_send()
                return None
        identity: Identity | None = call(request)
        if identity is None:
            if takes_credential:
                request._no_identity = _NOT_ACCEPTED
        else:
            _check_identity(identity, name)
        return identity

    return find


def _first_present(authenticator: Authenticator, caller: Callable[[Call], Provider]) -> Identify:
    finders = {id(each): _finder(each, caller) for each in authenticator.alternatives}
    ways = dict.fromkeys(each.scheme._how_to_send() for each in authenticator.alternatives)
    how_to_send = " Or: ".join(ways)

    def find(request: Request) -> Identity | None:
        if (chosen := authenticator.choose(request.environ)) is not None:
            return finders[id(chosen)](request)
        request._no_identity = how_to_send
        return None

    return find


def challenges(authenticator: Authenticator, request: Request) -> str:
    """The WWW-Authenticate of a 401."""
    known = request._identity
    is_refused = known == (None,) or isinstance(known, BaseException)
    refused = _bearer_scheme(authenticator, request) if is_refused else None
    # Browsers read only a line's first challenge, and Basic is the one that they can answer.
    schemes = sorted(
        (each.scheme for each in authenticator.alternatives), key=lambda s: not isinstance(s, Basic)
    )
    found = dict.fromkeys(scheme._challenge() for scheme in schemes)
    with_error = refused and refused._challenge()
    return ", ".join(
        f'{each}, error="invalid_token"' if each == with_error else each for each in found
    )


def _bearer_scheme(authenticator: Authenticator | None, request: Request) -> TokenScheme | None:
    """The scheme of the client's token, if RFC 6750's error codes apply to it."""
    scheme = authenticator.token_scheme(request.environ) if authenticator else None
    return scheme if scheme and scheme._follows_rfc_6750() else None


def _too_few_rights(request: Request, reason: str, scopes: tuple[str, ...]) -> Forbidden:
    route = request.route
    if not isinstance(route, Route) or not (scheme := _bearer_scheme(route.authenticator, request)):
        return Forbidden(reason)
    challenge = f'{scheme._challenge()}, error="insufficient_scope"'
    if scopes and all(map(SCOPE.fullmatch, scopes)):  # the header has no way to escape others
        challenge += f', scope="{" ".join(scopes)}"'
    return Forbidden(reason, headers=[("WWW-Authenticate", challenge)])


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
    scopes = scopes_of(requirements)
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
            raise exempt(_too_few_rights(request, reason, scopes))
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
