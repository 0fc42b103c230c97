"""Protection from cross-site request forgery."""

import re
from collections.abc import Callable, Iterable, Sequence
from secrets import token_urlsafe
from wsgiref.types import WSGIEnvironment

from rakuda.errors import Forbidden, HTTPError
from rakuda.middleware._checked import Checked
from rakuda.middleware._cookies import OwnCookie, SameSite
from rakuda.middleware._headers import mark_personal
from rakuda.middleware._origins import allowed_origins, origin_of
from rakuda.middleware._signing import SIGNATURE, Secrets, Signer
from rakuda.middleware.sessions import Sessions
from rakuda.parsing.media import environ_key
from rakuda.problems import Mistake
from rakuda.request import Handler, Middleware, Request
from rakuda.responses.base import Response, is_stream
from rakuda.responses.headers import header_value
from rakuda.tree import Route

_SAFE_METHODS = frozenset(("GET", "HEAD", "OPTIONS", "TRACE"))
_SENT_BY_BROWSERS = ("basic", "digest", "negotiate", "ntlm")  # as a word in Authorization
_COOKIE_AGE = 365 * 24 * 3600
# The cookie is "v1.<random>". A token is "v1.<salt>.<signature of salt and cookie>".
_COOKIE = r"v1\.[A-Za-z0-9_-]{43}"
_TOKEN = re.compile(rf"v1\.([A-Za-z0-9_-]{{22}})\.({SIGNATURE})")


class CSRFRefused(Forbidden):
    """The 403 with which `CSRF` refuses a request. Handle it to show a page of your own.

        @error_handler(CSRFRefused)
        def stale_form(request: Request, exc: CSRFRefused) -> Response:
            return responses.html("<p>Please reload the page.</p>", status=403)

    Its `code` says which check failed: "csrf_cross_origin", "csrf_cookie_missing",
    "csrf_token_missing" or "csrf_token_invalid".
    """


class CSRFCrossOrigin(CSRFRefused):
    """The request comes from a page of another origin."""


class CSRFCookieMissing(CSRFRefused):
    """The request has no CSRF cookie."""


class CSRFTokenMissing(CSRFRefused):
    """The request has no CSRF token."""


class CSRFTokenInvalid(CSRFRefused):
    """The CSRF token was not made for this visitor."""


class CSRF(Checked):
    """Refuses a request that changes something, unless it comes from one of this site's pages.

        config.use(Sessions(secret), CSRF(secret))

    Each form must send `request.csrf_token` back. A refusal is a `CSRFRefused`, which is a 403.

    Args:
        secret: At least 32 characters, or a list of such. `Sessions` may share it.
        trusted_origins: Other origins whose pages may post here. They still need a token.
        field: The form field that holds the token.
        header: The header in which a script sends it instead.
        cookie_name: When the cookie is Secure, `__Host-` goes before it.
        secure: By default the cookie is Secure, except over plain HTTP to localhost.
        same_site: "lax", "strict" or "none", which a trusted origin on another site needs.
        exempt: `exempt(request)` returns True for one that needs no check, such as a webhook's.
        exempt_bearer: A caller who is identified by a bearer token needs no CSRF token.
    """

    _if_twice = "and a form holds only one token"

    def __init__(
        self,
        secret: Secrets,
        *,
        trusted_origins: Iterable[str] = (),
        field: str = "csrf_token",
        header: str = "X-CSRF-Token",
        cookie_name: str = "csrf",
        secure: bool | None = None,
        same_site: SameSite = "lax",
        exempt: Callable[[Request], bool] | None = None,
        exempt_bearer: bool = False,
    ) -> None:
        options = self._options
        self._signer = Signer(options, secret, "rakuda.csrf.v1")
        trusted = options.strings("trusted_origins", trusted_origins)
        self._trusted = allowed_origins(options, "trusted_origins", trusted)
        self._field = options.token("field", field)
        self._header = options.token("header", header)
        self._header_key = environ_key(self._header)
        self._cookie = OwnCookie(
            options, cookie_name, _COOKIE, secure=secure, same_site=same_site, lock_to_host=True
        )
        if exempt is not None:
            options.function("exempt", exempt, '"webhook" in request.route.tags')
        self._exempt = exempt
        self._exempt_bearer = options.flag("exempt_bearer", exempt_bearer)

    def _refusals(self, method: str) -> tuple[type[HTTPError], ...]:
        if method in _SAFE_METHODS:
            return ()
        return CSRFCrossOrigin, CSRFCookieMissing, CSRFTokenMissing, CSRFTokenInvalid

    def _form_fields(self) -> tuple[str, ...]:
        return (self._field,)

    def _check_chain(
        self, outer: Sequence[Middleware], inner: Sequence[Middleware]
    ) -> Iterable[Mistake]:
        yield from super()._check_chain(outer, inner)
        for other in (*outer, *inner):
            if not isinstance(other, Sessions) or self._options.mistakes or other._options.mistakes:
                continue
            if other._cookie.name == self._cookie.name:
                yield Mistake(
                    f'CSRF and Sessions both use the cookie "{self._cookie.name}".',
                    "give one of them another cookie_name.",
                )

    def __call__(self, request: Request, call_next: Handler) -> Response:
        environ = request.environ
        visitor = _Visitor(self, environ)
        request._get_csrf_token = visitor.get_token  # before the checks, for an error page
        if (
            environ["REQUEST_METHOD"] not in _SAFE_METHODS
            and request.route is not None  # a miss changes nothing, and stays a 404 or 405
            and not (self._exempt and self._exempt(request))
        ):
            self._check_origin(environ)
            if not (self._exempt_bearer and _is_identified_by_token(request)):
                self._check_token(request)
        response = call_next(request)
        if visitor.token is None and _is_streamed_page(response):
            visitor.get_token()  # it may ask once the headers, and so the cookie, are gone
        if visitor.token is not None:
            value = visitor.new_cookie
            cookie = self._cookie.header(environ, value, _COOKIE_AGE) if value else None
            mark_personal(response, cookie)
        return response

    def _check_origin(self, environ: WSGIEnvironment) -> None:
        site, origin = environ.get("HTTP_SEC_FETCH_SITE"), environ.get("HTTP_ORIGIN")
        if site in ("same-origin", "none") or (origin is not None and origin in self._trusted):
            return
        if site in ("cross-site", "same-site"):
            raise CSRFCrossOrigin(f"Sec-Fetch-Site is {site}, and the origin is not a trusted one.")
        if origin is None:  # not a browser, or an old one: the token decides
            return
        # HTTPS is always accepted, as behind a proxy that ends TLS the scheme often reads "http".
        own = origin_of(environ["wsgi.url_scheme"], environ.get("HTTP_HOST", ""))
        if origin not in (own, origin_of("https", own.partition("://")[2])):
            raise CSRFCrossOrigin("Origin is neither this site nor a trusted origin.")

    def _check_token(self, request: Request) -> None:
        cookies = self._cookie.values(request.environ)
        if not cookies:
            raise CSRFCookieMissing(f"The CSRF cookie is missing. {self._advice(request.environ)}")
        token = request.environ.get(self._header_key) or self._from_form(request)
        if not token:
            raise CSRFTokenMissing(
                f"The CSRF token is missing. Send it in the form field {self._field} "
                f"or the header {self._header}."
            )
        match = _TOKEN.fullmatch(token)
        if not match or self._signer.signed_with(f"{match[1]}.{cookies[0]}", match[2]) is None:
            raise CSRFTokenInvalid("The CSRF token does not fit the CSRF cookie. Reload the page.")

    def _advice(self, environ: WSGIEnvironment) -> str:
        if self._exempt_bearer and "HTTP_AUTHORIZATION" in environ:
            return "A valid bearer token would need none, but the Authorization header has none."
        if self._cookie.is_secure(environ) and environ.get("HTTP_ORIGIN", "").startswith("http:"):
            return "It is a Secure cookie, so open the page over HTTPS."
        return "Allow cookies and reload the page."

    def _from_form(self, request: Request) -> str | None:
        for name, value in request._read_form() or ():
            if name == self._field and isinstance(value, str):
                return value
        return None


class _Visitor:
    """One request's token, made when it is first asked for."""

    token: str | None = None
    new_cookie: str | None = None

    def __init__(self, csrf: CSRF, environ: WSGIEnvironment) -> None:
        self._csrf = csrf
        self._environ = environ

    def get_token(self) -> str:
        if self.token is None:
            if cookies := self._csrf._cookie.values(self._environ):
                cookie = cookies[0]
            else:
                cookie = self.new_cookie = f"v1.{token_urlsafe(32)}"
            # A new salt for each page keeps compression from leaking the token (BREACH).
            salt = token_urlsafe(16)
            self.token = f"v1.{salt}.{self._csrf._signer.sign(f'{salt}.{cookie}')}"
        return self.token


def _is_identified_by_token(request: Request) -> bool:
    """No browser adds a token by itself, so no other site can borrow one."""
    route = request.route
    authenticator = route.authenticator if isinstance(route, Route) else None
    scheme = authenticator.token_scheme(request.environ) if authenticator else None
    # Any other authenticator is left alone, as it may need a session that is opened further in.
    if scheme is None or scheme.word.lower() in _SENT_BY_BROWSERS or request.identity is None:
        return False
    # A middleware may have changed the header since the identity was found.
    token = scheme._extract(request.environ)
    return token is not None and token == request._credential


def _is_streamed_page(response: Response) -> bool:
    return is_stream(response) and "html" in (
        header_value(response.headerlist, "content-type") or ""
    )
