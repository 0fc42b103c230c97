"""The response headers that switch on a browser's own defences."""

import re
from collections.abc import Iterable, Mapping, Sequence
from secrets import token_urlsafe
from typing import Literal

from rakuda.middleware._checked import Checked
from rakuda.middleware._options import Options
from rakuda.problems import Mistake, did_you_mean
from rakuda.request import Handler, Middleware, Request
from rakuda.responses.base import Response, is_stream
from rakuda.responses.headers import constant_header

# No frame-ancestors, which would overrule frame_options and a view's own X-Frame-Options.
_DEFAULT_CSP = (
    "default-src 'self'; script-src 'self' {nonce}; style-src 'self' {nonce}; "
    "img-src 'self' data:; object-src 'none'; base-uri 'none'; form-action 'self'"
)
_NONCE = "{nonce}"
_VISIT_KEY = "rakuda.security_headers"
_HSTS_KEY = "strict-transport-security"
_HSTS = re.compile(r"max-age=[0-9]+(?: ?; ?(?:includeSubDomains|preload))*;?", re.IGNORECASE)
_REFERRER_POLICIES = (
    "strict-origin-when-cross-origin",
    "no-referrer",
    "no-referrer-when-downgrade",
    "origin",
    "origin-when-cross-origin",
    "same-origin",
    "strict-origin",
    "unsafe-url",
)
_DIRECTIVES = frozenset(
    (
        *("base-uri", "block-all-mixed-content", "child-src", "connect-src", "default-src"),
        *("fenced-frame-src", "font-src", "form-action", "frame-ancestors", "frame-src"),
        *("img-src", "manifest-src", "media-src", "object-src", "report-to", "report-uri"),
        *("require-trusted-types-for", "sandbox", "script-src", "script-src-attr"),
        *("script-src-elem", "style-src", "style-src-attr", "style-src-elem", "trusted-types"),
        *("upgrade-insecure-requests", "webrtc", "worker-src"),
    )
)
_KEYWORDS = ("self", "none", "unsafe-inline", "unsafe-eval", "strict-dynamic", "wasm-unsafe-eval")


class SecurityHeaders(Checked):
    """Adds Content-Security-Policy, HSTS, nosniff, and the frame and referrer policies.

        config.use(SecurityHeaders(frame_options="SAMEORIGIN"))

    None leaves a header out. A header that the response already has is kept. Where a request
    passes through several SecurityHeaders, only the innermost counts.

    Args:
        csp: The Content-Security-Policy, in which `{nonce}` stands for `request.csp_nonce`.
        csp_report_only: Have browsers report what breaks the policy, and not block it.
        hsts: The value of Strict-Transport-Security.
        frame_options: Who may show the page in a frame: "DENY" or "SAMEORIGIN".
        referrer_policy: The value of Referrer-Policy.
        extra: More headers, by name.
    """

    def __init__(
        self,
        *,
        csp: str | None = _DEFAULT_CSP,
        csp_report_only: bool = False,
        hsts: str | None = "max-age=31536000",
        frame_options: Literal["DENY", "SAMEORIGIN"] | None = "DENY",
        referrer_policy: str | None = "strict-origin-when-cross-origin",
        extra: Mapping[str, str] | None = None,
    ) -> None:
        options = self._options
        csp = options.header_value("csp", csp)
        _check_policy(options, csp or "")
        self._csp_name = "Content-Security-Policy"
        if options.flag("csp_report_only", csp_report_only):
            self._csp_name += "-Report-Only"
        self._csp_key = self._csp_name.lower()
        self._csp = csp
        self._csp_without_nonce = constant_header(
            self._csp_name, (csp or "").replace(f" {_NONCE}", "")
        )
        # A nonce switches 'unsafe-inline' off, so beside that it must stand in every policy.
        self._always_has_nonce = "'unsafe-inline'" in (csp or "").lower()

        hsts = self._hsts = options.header_value("hsts", hsts)
        if hsts is not None and not _HSTS.fullmatch(hsts):
            options.refuse(f"hsts is {hsts!r}.", 'write "max-age=31536000; includeSubDomains".')
        fixed = {"X-Content-Type-Options": "nosniff"}
        if frame_options is not None:
            fixed["X-Frame-Options"] = options.choice(
                "frame_options", frame_options, ("DENY", "SAMEORIGIN")
            )
        if referrer_policy is not None:
            fixed["Referrer-Policy"] = options.choice(
                "referrer_policy", referrer_policy, _REFERRER_POLICIES
            )
        self._over_http = {
            name.lower(): constant_header(name, value) for name, value in fixed.items()
        }
        extra_headers = _extra_headers(options, extra)
        for option, value, key in (("csp", csp, self._csp_key), ("hsts", hsts, _HSTS_KEY)):
            if value is not None and key in extra_headers:
                options.refuse(
                    f"extra has {extra_headers[key][0]}, which {option} also sets.",
                    f"move it to {option}=, or pass {option}=None.",
                )
        self._over_http |= extra_headers
        self._over_https = dict(self._over_http)
        if hsts is not None:  # never over plain HTTP (RFC 6797, 7.2)
            self._over_https[_HSTS_KEY] = constant_header("Strict-Transport-Security", hsts)
        self._keys = frozenset((*self._over_https, self._csp_key))
        self._key_sizes = frozenset(map(len, self._keys))

    def _check_chain(
        self, outer: Sequence[Middleware], inner: Sequence[Middleware]
    ) -> Iterable[Mistake]:
        replaced = next((each for each in outer if isinstance(each, SecurityHeaders)), None)
        if replaced is None or self._options.mistakes or replaced._options.mistakes:
            return
        if self._hsts not in (None, replaced._hsts):
            yield Mistake(
                f"SecurityHeaders: hsts is {self._hsts!r} here and {replaced._hsts!r} further out, "
                "and a browser applies the last that it saw to the whole host.",
                f"pass hsts={replaced._hsts!r} here too.",
            )

    def __call__(self, request: Request, call_next: Handler) -> Response:
        # The outermost adds the headers, so that every error gets them; the innermost picks them.
        environ = request.environ
        if _VISIT_KEY in environ and request._get_csp_nonce is not None:
            environ[_VISIT_KEY].policy = self
            return call_next(request)
        visit = environ[_VISIT_KEY] = _Visit()
        visit.policy = self
        request._get_csp_nonce = visit.get_nonce
        response = call_next(request)
        del environ[_VISIT_KEY]  # a middleware further out may try again
        visit.policy._apply(response, visit, environ["wsgi.url_scheme"] == "https")
        return response

    def _apply(self, response: Response, visit: "_Visit", is_https: bool) -> None:
        headers = response.headerlist
        present: tuple[str, ...] = ()
        for name, _ in headers:
            if len(name) in self._key_sizes and name.lower() in self._keys:
                present += (name.lower(),)
        fixed = self._over_https if is_https else self._over_http
        headers += _without(fixed, present) if present else fixed.values()
        # A 304 updates the cached page's headers, and that page holds its old nonce.
        if self._csp is None or self._csp_key in present or response.status[:3] == "304":
            return
        # A stream may yet ask for it.
        if visit.nonce is not None or self._always_has_nonce or is_stream(response):
            policy = self._csp.replace(_NONCE, f"'nonce-{visit.get_nonce()}'")
            headers.append((self._csp_name, policy))
        else:
            headers.append(self._csp_without_nonce)


def _without(headers: dict[str, tuple[str, str]], keys: Sequence[str]) -> list[tuple[str, str]]:
    return [header for key, header in headers.items() if key not in keys]


class _Visit:
    policy: SecurityHeaders
    nonce: str | None = None

    def get_nonce(self) -> str:
        if self.nonce is None:
            self.nonce = token_urlsafe(18)
        return self.nonce


def _check_policy(options: Options, csp: str) -> None:
    """Find the slips that a browser would pass over in silence."""
    seen = set()
    for directive, *sources in (part.split() for part in csp.split(";") if part.strip()):
        directive = directive.lower()
        if directive not in _DIRECTIVES:
            fix = did_you_mean(directive, _DIRECTIVES, "pass csp=None, and the policy in extra=.")
            options.refuse(f'csp has the unknown directive "{directive}".', fix)
        elif directive in seen:
            options.refuse(f"csp has {directive} twice, and only the first counts.", "merge them.")
        seen.add(directive)
        for source in sources:
            if source in _KEYWORDS:
                options.refuse(f"in csp, {source} without quotes is a host.", f"write '{source}'.")
            elif source in _DIRECTIVES:
                options.refuse(f"in csp, {source} is read as a host.", f'put ";" before {source}.')
            elif "{" in source and source != _NONCE:
                options.refuse(f"csp holds {source}.", f"write just {_NONCE}, without quotes.")


def _extra_headers(options: Options, extra: object) -> dict[str, tuple[str, str]]:
    if extra is None:
        return {}
    if not isinstance(extra, Mapping):
        options.refuse(f"extra is {extra!r}.", "pass a dict of header names and values.")
        return {}
    headers = {}
    for name, value in extra.items():
        key = options.token("extra", name).lower()
        if (text := options.header_value(f"extra[{name!r}]", value)) is not None:
            if _NONCE in text:
                options.refuse(f"{_NONCE} in extra would be sent as it is.", "use it in csp= only.")
            headers[key] = (name, text)
    return headers
