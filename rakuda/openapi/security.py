"""Security schemes, and what each operation requires."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

from rakuda.auth import APIKey, Basic, Bearer, OAuth2, OpenIDConnect, Scheme
from rakuda.openapi.components import Schema
from rakuda.openapi.merging import distinct
from rakuda.openapi.names import camel_case, unique_names
from rakuda.problems import name_of
from rakuda.tree import Route, scopes_of

ANY_HTTPS = "https:"

_URL_KEYS = ("authorizationUrl", "tokenUrl", "openIdConnectUrl")


class Security:
    """One scheme for each authenticator: two that both take a token need different tokens."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self._ways = {
            route: [(each.scheme, each.call.function) for each in route.authenticator.alternatives]
            for route in routes
            if route.authenticator and (route.requirements or _takes_identity(route))
        }
        self._used = distinct(way for ways in self._ways.values() for way in ways)
        choices = [
            [_scheme_name(scheme), _scheme_name(scheme) + camel_case(name_of(function))]
            for scheme, function in self._used
        ]
        self._names = unique_names(choices)

    def schemes(self) -> dict[str, Schema]:
        described = (_scheme(way[0], self._scopes_asked_of(way)) for way in self._used)
        return dict(sorted(zip(self._names, described, strict=True)))

    def _scopes_asked_of(self, way: tuple[Scheme, Any]) -> Iterator[str]:
        for route, ways in self._ways.items():
            yield from scopes_of(route.requirements) if way in ways else ()

    def of(self, route: Route) -> Schema:
        """The operation's "security", and the roles, for which OpenAPI has no either-or."""
        if route not in self._ways:
            return {}
        names = dict.fromkeys(self._names[self._used.index(way)] for way in self._ways[route])
        security = [{name: _scopes(route)} for name in names]
        if not route.requirements:
            return {"security": [*security, {}]}
        roles = _role_choices(route)
        return {"security": security} | ({"x-roles": roles} if roles else {})


def under_prefix(document: Schema, prefix: str) -> Schema:
    """The document of an app that is served under `prefix`, which its sign-in paths follow."""

    def moved(holder: Schema) -> Schema:
        copy = dict(holder)
        for key, value in holder.items():
            if isinstance(value, dict):
                copy[key] = moved(value)
            elif key in _URL_KEYS and isinstance(value, str) and not re.match(r"[^/?]*:|//", value):
                copy[key] = f"{prefix}/{value.removeprefix('/')}"
        return copy

    document = {**document, "servers": [{"url": prefix}]}
    if schemes := document.get("components", {}).get("securitySchemes"):
        document["components"] = {**document["components"], "securitySchemes": moved(schemes)}
    return document


def sign_in_urls(document: Schema) -> Iterator[str]:
    """What the docs page fetches to get a token."""
    for scheme in document.get("components", {}).get("securitySchemes", {}).values():
        yield from (
            flow["tokenUrl"] for flow in scheme.get("flows", {}).values() if "tokenUrl" in flow
        )
        if "openIdConnectUrl" in scheme:
            yield scheme["openIdConnectUrl"]
            yield ANY_HTTPS  # only the provider knows where its token endpoint is


def rights_note(route: Route) -> str:
    """The same in words, as a page shows scopes only for OAuth."""
    needs = [f"the scope `{scope}`" for scope in _scopes(route)]
    needs += ["the role " + " or ".join(f"`{r}`" for r in roles) for roles in _role_choices(route)]
    return f"Needs {', and '.join(needs)}." if needs else ""


def _scopes(route: Route) -> list[str]:
    return sorted(scopes_of(route.requirements))


def _role_choices(route: Route) -> list[list[str]]:
    return distinct(sorted(level.roles) for level in route.requirements if level.roles)


def _takes_identity(route: Route) -> bool:
    holders = [route.plan, route.constructor, *(service.call for service in route.services)]
    return any(each.kind == "identity" for one in holders if one for each in one.injected)


def _scheme_name(scheme: Scheme) -> str:
    if isinstance(scheme, APIKey):
        return "APIKey" + scheme._places()[0][0].title()
    if isinstance(scheme, Bearer):
        return camel_case(scheme.word) or "Bearer"
    return next(
        kind.__name__ for kind in (Basic, OAuth2, OpenIDConnect) if isinstance(scheme, kind)
    )


def _flows(scheme: OAuth2, asked: Iterable[str]) -> Schema:
    scopes = sorted(asked) if scheme.scopes is None else scheme.scopes
    if not isinstance(scopes, Mapping):
        scopes = dict.fromkeys(sorted(scopes) if isinstance(scopes, Set) else scopes, "")
    flow = {"tokenUrl": scheme.token_url, "scopes": dict(scopes)}
    if scheme.authorization_url is None:
        return {"password": flow}
    return {"authorizationCode": {"authorizationUrl": scheme.authorization_url, **flow}}


def _scheme(scheme: Scheme, asked: Iterable[str]) -> Schema:
    """`asked` are the scopes that the guards behind it ask for."""
    if isinstance(scheme, OAuth2):
        return {"type": "oauth2", "flows": _flows(scheme, asked)}
    if isinstance(scheme, OpenIDConnect):
        return {"type": "openIdConnect", "openIdConnectUrl": scheme.url}
    if isinstance(scheme, APIKey):
        place, name = scheme._places()[0]
        return {"type": "apiKey", "in": place, "name": name}
    if isinstance(scheme, Basic):
        return {"type": "http", "scheme": "basic"}
    if scheme._follows_rfc_6750():
        return {"type": "http", "scheme": "bearer"}
    # Tools know no HTTP schemes but those two.
    description = f"Send `{scheme.word} <token>`, with the word."
    return {"type": "apiKey", "in": "header", "name": "Authorization", "description": description}
