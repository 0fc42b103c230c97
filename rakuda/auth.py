"""Identities, and the schemes by which clients present credentials."""

from __future__ import annotations

import base64
import re
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias
from wsgiref.types import WSGIEnvironment

from rakuda.parsing.cookies import parse_cookies
from rakuda.parsing.media import environ_key, header_text
from rakuda.parsing.query import last_values
from rakuda.problems import Mistake, shown
from rakuda.responses.headers import TOKEN

__all__ = ["APIKey", "Basic", "BasicCredential", "Bearer", "Identity", "OAuth2", "OpenIDConnect"]

SCOPE = re.compile(r"[!#-\[\]-~]+")  # RFC 6749, section 3.3

_REALM = "Restricted"
# With a host, or relative to the API. A fragment is not allowed (RFC 6749, sections 3.1 and 3.2).
_URL = re.compile(r"(?:https?://[^/?#\s]+|(?!//|[^/?]*:)[^#\s])[^#\s]*")


@dataclass(frozen=True)
class Identity:
    """Who is calling, and with which rights. An authenticator returns one.

        def from_token(credential: str, users: Users) -> Identity | None:
            user = users.by_token(credential)
            return Identity(user.id, roles=user.roles) if user else None

    A parameter of this type receives it, and gives a stranger a 401; `Identity | None` admits
    all. To carry more, subclass it with `@dataclass(frozen=True, kw_only=True)`.

    Args:
        id: Your own key for the caller.
        scopes: A guard's `scopes=` must all be among these.
        roles: One of a guard's `roles=` must be among these.
    """

    id: str | int
    """Your own key for the caller."""
    scopes: Collection[str] = ()
    """What the caller may do. A guard needs all of its `scopes=` to be here."""
    roles: Collection[str] = ()
    """What the caller is. A guard needs one of its `roles=` to be here."""


@dataclass(frozen=True, slots=True)
class BasicCredential:
    """The `username` and `password` that an authenticator gets as its `credential` under `Basic`.

    They may hold any character, so encode them before `hmac.compare_digest`.
    """

    username: str
    password: str = field(repr=False)


class _InAuthorization:
    """A scheme whose credential follows a word in the Authorization header."""

    __slots__ = ()
    word: str
    """What stands before the credential in the Authorization header."""

    def _source(self) -> tuple[str, str]:
        return "authorization", self.word.lower()

    def _is_present(self, environ: WSGIEnvironment) -> bool:
        first: list[str] = environ.get("HTTP_AUTHORIZATION", "").lower().split()[:1]
        return first == [self.word.lower()]


class TokenScheme(_InAuthorization):
    """The base of the schemes that read a token."""

    __slots__ = ()

    def _extract(self, environ: WSGIEnvironment) -> str | None:
        return _authorization(environ, self.word)

    def _follows_rfc_6750(self) -> bool:
        return self.word.lower() == "bearer"

    def _challenge(self) -> str:
        # RFC 6750, section 3, wants at least one parameter.
        return f'{self.word} realm="{_REALM}"' if self._follows_rfc_6750() else self.word

    def _how_to_send(self) -> str:
        return f'Send the header "Authorization: {self.word} <token>".'


@dataclass(frozen=True, slots=True)
class Bearer(TokenScheme):
    """A token in `Authorization: Bearer <token>`, which an authenticator gets as its `credential`.

        config.set_authenticator(from_token, Bearer())

    Args:
        word: Takes the place of "Bearer" in the header, as in `Bearer("Token")`.
    """

    word: str = "Bearer"

    def _check(self) -> None:
        if not isinstance(self.word, str) or not TOKEN.fullmatch(self.word):
            raise Mistake(f"{self.word!r} cannot name a scheme.", 'use one word, such as "Token".')


@dataclass(frozen=True, slots=True)
class OAuth2(TokenScheme):
    """A bearer token from an OAuth 2 flow, which "Authorize" on the docs page can run.

        config.set_authenticator(verify, OAuth2("/token", scopes={"read": "See your orders"}))

    It neither issues nor verifies tokens: the authenticator gets one as its `credential`.

    Args:
        token_url: Where a client gets a token: a path of this app, or a whole URL.
        authorization_url: Gives the authorization code flow, in place of the password flow.
        scopes: All that a token can have, as names or as names with their descriptions. Where
            this is the only scheme, a guard that asks for another is a problem at the commit.
    """

    token_url: str
    _: KW_ONLY
    authorization_url: str | None = None
    scopes: Mapping[str, str] | Collection[str] | None = field(default=None, hash=False)
    word: str = field(default="Bearer", init=False, repr=False)

    def _check(self) -> None:
        _check_url("token_url", self.token_url)
        if self.authorization_url is not None:
            _check_url("authorization_url", self.authorization_url)
        if (scopes := self.scopes) is None:
            return
        fix = 'pass names without spaces, as in ["read"] or {"read": "See your orders"}.'
        if (
            isinstance(scopes, str)
            or not isinstance(scopes, Collection)
            or not all(isinstance(name, str) and SCOPE.fullmatch(name) for name in scopes)
            or (
                isinstance(scopes, Mapping) and not all(isinstance(t, str) for t in scopes.values())
            )
        ):
            raise Mistake(f"scopes={shown(scopes)} is not valid for OAuth2.", fix)


@dataclass(frozen=True, slots=True)
class OpenIDConnect(TokenScheme):
    """A bearer token from an OpenID Connect provider. The authenticator verifies it.

    `url` is that of the provider's discovery document, from which the docs page learns its flows:
    `OpenIDConnect("https://id.example/.well-known/openid-configuration")`.
    """

    url: str
    word: str = field(default="Bearer", init=False, repr=False)

    def _check(self) -> None:
        _check_url("url", self.url)


@dataclass(frozen=True, slots=True)
class Basic(_InAuthorization):
    """A user name and a password (RFC 7617), which an authenticator gets as a `BasicCredential`.

        config.set_authenticator(from_password, Basic(realm="Staff"))

    Args:
        realm: Names the protected area in the 401's challenge, in printable ASCII.
    """

    realm: str = _REALM
    word: str = field(default="Basic", init=False, repr=False)

    def _extract(self, environ: WSGIEnvironment) -> BasicCredential | None:
        encoded = _authorization(environ, self.word)
        if encoded is None:
            return None
        try:
            decoded = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
        except ValueError:
            return None
        # Browsers send UTF-8, and some libraries Latin-1.
        username, colon, password = header_text(decoded.decode("latin-1")).partition(":")
        return BasicCredential(username, password) if colon else None

    def _challenge(self) -> str:
        realm = self.realm.replace("\\", "\\\\").replace('"', '\\"')
        return f'Basic realm="{realm}", charset="UTF-8"'

    def _how_to_send(self) -> str:
        return "Send a user name and a password by Basic authentication."

    def _check(self) -> None:
        if not (isinstance(self.realm, str) and self.realm.isascii() and self.realm.isprintable()):
            raise Mistake(f"{self.realm!r} cannot be a realm.", "use printable ASCII text.")


@dataclass(frozen=True, slots=True, kw_only=True)
class APIKey:
    """A key, which an authenticator gets as its `credential`. Name exactly one place for it.

        config.set_authenticator(from_key, APIKey(header="X-API-Key"))

    Args:
        header: The name of a header.
        query: The name of a query field.
        cookie: The name of a cookie, such as the session's.
    """

    header: str | None = None
    query: str | None = None
    cookie: str | None = None

    def _read(self, environ: WSGIEnvironment) -> str | None:
        if self.header is not None:
            key: str | None = environ.get(environ_key(self.header))
            return key and key.strip()
        if self.query is not None:
            return last_values(environ.get("QUERY_STRING", "")).get(self.query)
        return parse_cookies(environ.get("HTTP_COOKIE", "")).get(self.cookie or "")

    def _extract(self, environ: WSGIEnvironment) -> str | None:
        key = self._read(environ)
        return key if key and _is_visible_ascii(key) else None

    def _is_present(self, environ: WSGIEnvironment) -> bool:
        return self._read(environ) is not None

    def _source(self) -> tuple[str, str]:
        place, name = self._places()[0]
        return place, name.lower() if place == "header" else name

    def _places(self) -> list[tuple[str, str]]:
        places = (("header", self.header), ("query", self.query), ("cookie", self.cookie))
        return [(place, name) for place, name in places if name is not None]

    def _challenge(self) -> str:
        place, name = self._places()[0]
        return f'APIKey in="{place}", name="{name}"'

    def _how_to_send(self) -> str:
        place, name = self._places()[0]
        return f'Send an API key in the {"query field" if place == "query" else place} "{name}".'

    def _check(self) -> None:
        if len(self._places()) != 1:
            raise Mistake(
                "APIKey needs exactly one of header=, query= and cookie=.",
                'name one place, as in APIKey(header="X-API-Key").',
            )
        place, name = self._places()[0]
        if not isinstance(name, str) or not TOKEN.fullmatch(name):
            raise Mistake(f"{name!r} cannot name an API key.", "use letters, digits and hyphens.")
        if place == "header" and "_" in name:
            raise Mistake(f'Servers drop the header "{name}".', "use hyphens for its underscores.")


Scheme: TypeAlias = Bearer | OAuth2 | OpenIDConnect | Basic | APIKey


def _check_url(option: str, url: object) -> None:
    if not isinstance(url, str) or not _URL.fullmatch(url):
        fix = 'pass a path, such as "/token", or a URL that starts with "https://".'
        raise Mistake(f"{option}={shown(url)} is not valid.", fix)


def _authorization(environ: WSGIEnvironment, word: str) -> str | None:
    parts: list[str] = environ.get("HTTP_AUTHORIZATION", "").split()
    if len(parts) == 2 and parts[0].lower() == word.lower() and _is_visible_ascii(parts[1]):
        return parts[1]
    return None


def _is_visible_ascii(text: str) -> bool:
    # Anything else would crash an authenticator's hmac.compare_digest.
    return text.isascii() and text.isprintable()
