"""The cookie that a middleware owns: its attributes, and how it is read and set."""

import re
from typing import Literal, TypeAlias
from wsgiref.types import WSGIEnvironment

from rakuda.middleware._options import Options
from rakuda.middleware._origins import NAME
from rakuda.request.links import LOOPBACK

SameSite: TypeAlias = Literal["lax", "strict", "none"]


class OwnCookie:
    """An HttpOnly cookie for the whole site, whose value is of the form `pattern`."""

    def __init__(
        self,
        options: Options,
        name: object,
        pattern: str,
        *,
        secure: object,
        same_site: object,
        domain: object = None,
        lock_to_host: bool = False,
    ) -> None:
        self.name = options.token("cookie_name", name)
        self._secure = None if secure is None else options.flag("secure", secure)
        same_site = options.choice("same_site", same_site, ("lax", "strict", "none"))
        has_prefix = self.name.lower().startswith(("__host-", "__secure-"))
        if has_prefix or same_site == "none":
            if secure is False:
                what = f"the name {self.name}" if has_prefix else 'same_site="none"'
                options.refuse(
                    f"browsers drop a cookie with {what} unless it is Secure.",
                    "remove secure=False.",
                )
            self._secure = True
        attributes = (
            f"; Path=/{self._domain(options, domain)}; HttpOnly; SameSite={same_site.title()}"
        )
        # Browsers let no subdomain, and no plain-HTTP page, set a cookie with this prefix.
        secure_name = f"__Host-{self.name}" if lock_to_host and not has_prefix else self.name
        # Each pair is indexed by whether the cookie is Secure.
        self._names = (self.name, secure_name)
        self._attributes = (attributes, attributes + "; Secure")
        self._finders = [
            re.compile(rf"(?:^|;) ?{re.escape(each)}=({pattern})(?=;|\Z)").findall
            for each in self._names
        ]

    def _domain(self, options: Options, domain: object) -> str:
        if domain is None:
            return ""
        if not isinstance(domain, str) or not re.fullmatch(rf"\.?{NAME}", domain.lower()):
            options.refuse(f"domain is {domain!r}.", 'pass a bare name, such as "example.com".')
        elif self.name.lower().startswith("__host-"):
            options.refuse(
                f"browsers drop a cookie with the name {self.name} if it has a domain.",
                "remove domain=, or use the prefix __Secure-.",
            )
        return f"; Domain={domain}"

    def is_secure(self, environ: WSGIEnvironment) -> bool:
        if self._secure is not None:
            return self._secure
        # Not by the scheme alone: behind a proxy that ends TLS, it often reads "http".
        return environ["wsgi.url_scheme"] == "https" or not LOOPBACK.fullmatch(
            environ.get("HTTP_HOST", "")
        )

    def values(self, environ: WSGIEnvironment) -> list[str]:
        """All well-formed values, as a parent domain may have set a cookie of the same name."""
        header = environ.get("HTTP_COOKIE")
        return self._finders[self.is_secure(environ)](header) if header else []

    def header(self, environ: WSGIEnvironment, value: str, max_age: int) -> tuple[str, str]:
        secure = self.is_secure(environ)
        return (
            "Set-Cookie",
            f"{self._names[secure]}={value}; Max-Age={max_age}{self._attributes[secure]}",
        )
