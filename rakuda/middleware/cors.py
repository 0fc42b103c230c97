"""Cross-origin resource sharing, by the Fetch standard."""

from collections.abc import Iterable

from rakuda.errors import Forbidden
from rakuda.middleware._checked import Checked
from rakuda.middleware._headers import add_vary, is_preflight
from rakuda.middleware._origins import allowed_origins
from rakuda.request import Handler, Request
from rakuda.responses.base import Response, build
from rakuda.responses.headers import TOKEN, header_value

_ALLOW_ORIGIN = "Access-Control-Allow-Origin"
_PREFLIGHT_VARY = ("Vary", "Origin, Access-Control-Request-Method, Access-Control-Request-Headers")
# A browser sends these without asking, so refusing them would protect nothing.
_SAFELISTED_HEADERS = ("accept", "accept-language", "content-language")


class CORSRefused(Forbidden):
    """The preflight asks for something that is not allowed."""

    code = "cors_refused"


class CORS(Checked):
    """Lets scripts from other origins call these routes and read the answers.

        config.use(CORS(origins=["https://app.example.com"], credentials=True))

    Args:
        origins: Such as "https://example.com" and "https://*.example.com", or just "*".
        methods: Those that a script may use; by default any.
        headers: Those that it may send; ["*"] for any.
        expose_headers: Those of the answer that it may read.
        credentials: Let it send cookies.
        max_age: Seconds for which browsers keep a preflight's answer.
    """

    _if_twice = "and the outer one would answer every preflight"

    def __init__(
        self,
        *,
        origins: Iterable[str],
        methods: Iterable[str] | None = None,
        headers: Iterable[str] = ("Authorization", "Content-Type"),
        expose_headers: Iterable[str] = (),
        credentials: bool = False,
        max_age: int = 600,
    ) -> None:
        options = self._options
        origins = options.strings("origins", origins, may_be_empty=False)
        self._is_public = "*" in origins
        self._origins = allowed_origins(options, "origins", (o for o in origins if o != "*"))

        methods = options.tokens(
            "methods", ["*"] if methods is None else methods, may_be_empty=False
        )
        self._methods = {method.upper() for method in methods}
        if "GET" in self._methods:
            self._methods.add("HEAD")
        self._takes_any_method = "*" in self._methods
        headers = options.tokens("headers", headers)
        self._headers = {*_SAFELISTED_HEADERS, *(name.lower() for name in headers)}
        exposed = options.tokens("expose_headers", expose_headers)

        shared = []
        if options.flag("credentials", credentials):
            shared.append(("Access-Control-Allow-Credentials", "true"))
            self._refuse_wildcards(exposed)
        elif self._is_public and len(set(origins)) > 1:
            options.refuse(
                'origins has "*" beside other entries.', 'keep either "*" or the others.'
            )
        max_age = options.number("max_age", max_age, 0)
        self._on_preflight = [*shared, ("Access-Control-Max-Age", str(max_age)), _PREFLIGHT_VARY]
        self._on_response = shared
        if exposed:
            self._on_response.append(("Access-Control-Expose-Headers", ", ".join(exposed)))

    def _refuse_wildcards(self, exposed: list[str]) -> None:
        if self._is_public:
            self._options.refuse(
                'credentials=True with the origin "*" would let any site act as your visitors.',
                "list the origins, or remove credentials=True.",
            )
        if "*" in exposed:
            self._options.refuse(
                'with credentials=True, browsers read "*" in expose_headers as a plain name.',
                "list the headers.",
            )

    def __call__(self, request: Request, call_next: Handler) -> Response:
        environ = request.environ
        origin = environ.get("HTTP_ORIGIN")
        method = environ["REQUEST_METHOD"]
        if method == "OPTIONS" and origin is not None and is_preflight(environ):
            return self._preflight(request, origin)
        response = call_next(request)
        headers = response.headerlist
        if not self._takes_any_method and method not in self._methods:
            return response
        # Caches must not mix answers up: "*" goes on every one, and otherwise Vary does.
        if self._is_public:
            origin = "*"
        else:
            add_vary(headers, "Origin")
            if origin not in self._origins.exact and (not origin or origin not in self._origins):
                return response
        if header_value(headers, "access-control-allow-origin") is None:
            headers.append((_ALLOW_ORIGIN, origin))
            headers += self._on_response
        return response

    def _preflight(self, request: Request, origin: str) -> Response:
        # Answered here, since a preflight has no credentials to satisfy anything further in.
        # One for a path with no route is allowed too, so that the script gets to see the 404.
        if not self._is_public and origin not in self._origins:
            raise _refused("This origin is not allowed.")
        method = request.environ["HTTP_ACCESS_CONTROL_REQUEST_METHOD"]
        is_allowed = self._takes_any_method or method in self._methods
        if not is_allowed or method == "*" or not TOKEN.fullmatch(method):  # "*" would grant all
            raise _refused("The requested method is not allowed from other origins.")
        asked = request.environ.get("HTTP_ACCESS_CONTROL_REQUEST_HEADERS", "").lower()
        names = [name for part in asked.split(",") if (name := part.strip(" \t"))]
        for name in names:
            if not TOKEN.fullmatch(name):
                raise _refused("Access-Control-Request-Headers is malformed.")
            if self._headers.isdisjoint(("*", name)):
                raise _refused(f"The header {name[:100]} is not allowed from other origins.")
        # Only what was asked for: another method of this path may stand under another policy,
        # and "*" would cover neither Authorization nor a request with credentials.
        headers = [
            (_ALLOW_ORIGIN, "*" if self._is_public else origin),
            ("Access-Control-Allow-Methods", method),
            *self._on_preflight,
        ]
        if names:
            headers.append(("Access-Control-Allow-Headers", ", ".join(names)))
        return build("204 No Content", headers, [])


def _refused(detail: str) -> CORSRefused:
    return CORSRefused(detail, headers=[_PREFLIGHT_VARY])
