"""The Request class."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType, SimpleNamespace
from typing import Any, TypeAlias, TypeVar
from urllib.parse import quote

from rakuda.auth import Identity
from rakuda.parsing.limits import FormLimits
from rakuda.parsing.query import wsgi_bytes
from rakuda.request.accessors import SafeRequest, quote_path
from rakuda.request.context import Context, Monitor, RouteInfo, Session
from rakuda.request.flashes import Flash, add_flash, read_flashes
from rakuda.request.links import trusted_origin
from rakuda.request.log import RequestLog
from rakuda.responses.base import Response
from rakuda.responses.deferred import StreamLimits
from rakuda.responses.simple import html

T = TypeVar("T")


class Request(SafeRequest):
    """WebOb's request, with the matched route and access to the app's services.

        def search(request: Request) -> str:
            return request.GET.get("q", "")

    A view gets it through a parameter of this type, or one named `request`. The raw input is in
    `GET`, `POST`, `headers`, `cookies`, `body` and `json`; typed parameters validate it for you.
    """

    exception: BaseException | None = None
    """The exception from further in that `call_next` has rendered, if any."""

    id: str | None = None
    """The request's id, where the RequestId middleware is in use."""

    # Defaults stand on the class, so that a request costs only what it uses.
    _context: Context | None = None
    _segments: Sequence[str] = ()
    _matchdict: dict[str, str] | None = None
    _state: SimpleNamespace | None = None
    _services: Any = None
    _open_services: tuple[tuple[Any, Any], ...] = ()  # each with its clean-up, the oldest first
    _inputs: Mapping[Any, Any] = MappingProxyType({})  # those of services, by the factory's call
    _tasks: Any = None
    _monitor: Monitor | None = None
    _identity: tuple[Identity | None] | BaseException | None = None
    _credential: object = None
    _no_identity = "This needs valid credentials."  # what a 401 says
    _reply: Response | None = None  # the view's Response parameter
    _response: object = object()  # the last one that is known to be this request's own
    _bodies: tuple[Iterable[bytes], ...] = ()  # to close, even if a middleware drops one
    _started: float | None = None
    # Set by a stream whose producer is still busy when it closes, to put off the clean-up.
    _after_stream: Callable[[Callable[[], object]], object] | None = None

    # Middleware sets these to functions, so that a value is only made when it is asked for.
    _get_session: Callable[[], Session] | None = None
    _undo_session: Callable[[], None] | None = None
    _get_csrf_token: Callable[[], str] | None = None
    _get_csp_nonce: Callable[[], str] | None = None

    def _max_body(self) -> int:
        return self._context.max_body if self._context else self._body_limit

    def _form_limits(self) -> FormLimits:
        return self._context.form_limits if self._context else self._form_limit

    def _in_app(self) -> Context:
        if self._context is None:
            raise RuntimeError("This request was not made by a rakuda app.")
        return self._context

    def _is_personal(self) -> bool:
        return self._identity is not None or getattr(self.route, "is_guarded", False)

    def _stream_limits(self) -> StreamLimits:
        return self._in_app().streams

    def _render(self, name: str, values: Mapping[str, object]) -> str:
        return self._in_app().render(self, name, values)

    @property
    def route(self) -> RouteInfo | None:
        """The matched route, with `name`, `method`, `path` and `view`; None if none matched."""
        return self._context.route if self._context else None

    @property
    def matchdict(self) -> dict[str, str]:
        """The path's parameters, as decoded strings: `{"id": "7"}` for `/users/{id:int}`."""
        if self._matchdict is None:
            self._matchdict = self._context.matchdict(self._segments) if self._context else {}
        return self._matchdict

    @property
    def state(self) -> SimpleNamespace:
        """A namespace for your own values, from middleware to the view: `request.state.tenant`.

        It starts empty for each request. Reading what was not set raises AttributeError.
        """
        if self._state is None:
            self._state = SimpleNamespace()
        return self._state

    @property
    def identity(self) -> Identity | None:
        """Who is calling; None for an anonymous caller, or where no authenticator is set.

        The nearest group's authenticator runs when this is first read, and at most once.
        """
        return self._in_app().identify(self)

    @property
    def log(self) -> logging.LoggerAdapter[logging.Logger]:
        """The app's logger, adding `method`, `path`, `route` and `request_id` to records."""
        return RequestLog(self._in_app().logger, self)

    @property
    def session(self) -> Session:
        """The visitor's session, a dict of JSON values. Needs the Sessions middleware.

            request.session["cart"] = [7, 9]

        It lives in a signed cookie of at most 4 KB, which the visitor can read but not change.
        Changes are saved with the answer, unless that is a 5xx. `clear()` ends the session.
        """
        return _provided(self._get_session, "session", "Sessions")

    @property
    def csrf_token(self) -> str:
        """A token for this visitor's forms. Needs the CSRF middleware.

            <input type="hidden" name="csrf_token" value="{{ csrf_token }}">

        Reading it sets the middleware's cookie, if the visitor has none yet.
        """
        return _provided(self._get_csrf_token, "csrf_token", "CSRF")

    @property
    def csp_nonce(self) -> str:
        """The nonce for inline scripts and styles. Needs the SecurityHeaders middleware.

            <script nonce="{{ csp_nonce }}">...</script>

        It is new for each request.
        """
        return _provided(self._get_csp_nonce, "csp_nonce", "SecurityHeaders")

    # Callable rather than type[T], which type checkers refuse for a Protocol.
    def service(self, type: Callable[..., T], /) -> T:
        """The service that is registered for `type`. If it takes inputs, they are read now.

            db = request.service(Database)

        It is the same object that a view's parameter of this type gets. This is for middleware
        and error handlers; a view takes a parameter. Raises LookupError for an unknown type.
        """
        service: T = self._in_app().service(self, type)
        return service

    def url_for(self, name: str, /, **values: object) -> str:
        """The path of a named route. Values that its pattern does not name become the query.

            request.url_for("user", id=7, tab="posts")  # "/users/7?tab=posts"

        A route's name is its `name=`, or else its view's. Of several routes with one name, this
        takes the one that shares the deepest group with the current route; "v1.user" picks a
        group. In the query a list repeats its key, and None is left out.

        Raises LookupError for an unknown or ambiguous name, and ValueError for values that
        would not lead back to the route.
        """
        path = self._in_app().url_for(name, values)
        return script_prefix(self.environ) + path

    def absolute_url_for(self, name: str, /, **values: object) -> str:
        """The whole URL of the route `name`, for a link in an e-mail or a feed. See `url_for`.

            request.absolute_url_for("reset", token=token)  # "https://example.com/reset/..."

        It starts with `Configurator(base_url=)`. Without that it uses the request's own host, if
        TrustedHosts has checked it or it is loopback, and otherwise raises RuntimeError.
        """
        context = self._in_app()
        base = context.base_url or trusted_origin(self) + script_prefix(self.environ)
        return base + context.url_for(name, values)

    def render(self, name: str, /, **values: object) -> Response:
        """An HTML response from the template `name`, rendered at once.

            body = request.render("mail/welcome.html", user=user).text

        Every keyword goes to the template. For a status or headers, use `responses.template`.
        """
        return html(self._render(name, values))

    def flash(self, message: str, category: str = "info") -> None:
        """Keep `message` in the session until a page shows it. Needs the Sessions middleware.

            request.flash("Your order is on its way.", "success")

        It is kept as plain text, so a template escapes it. `category` is any word of yours.
        """
        add_flash(_provided(self._get_session, "flash()", "Sessions"), message, category)

    def flashes(self) -> list[Flash]:
        """Take the messages of `flash()` out of the session, the oldest first.

            {% for each in request.flashes() %}<p>{{ each.message }}</p>{% endfor %}

        Each has `message` and `category`. A second call finds none. A HEAD request shows no
        page, so it leaves them in the session.
        """
        session = _provided(self._get_session, "flashes()", "Sessions")
        return read_flashes(session, keep=self.method == "HEAD")


Handler: TypeAlias = Callable[[Request], Response]
"""The type of a middleware's `call_next`, which runs all that lies further in.

    def stamp(request: Request, call_next: Handler) -> Response:
        return call_next(request)

An exception from further in comes back as its response, and is in `request.exception`.
"""

Middleware: TypeAlias = Callable[[Request, Handler], Response]


def script_prefix(environ: dict[str, Any]) -> str:
    """SCRIPT_NAME for a URL, such that the URL cannot be read as one of another host."""
    name = environ.get("SCRIPT_NAME", "").strip("/")
    return "/" + quote_path(name) if name else ""


def query_suffix(environ: dict[str, Any]) -> str:
    """The query with its "?", for a redirect that keeps it; empty if there is none."""
    query = environ.get("QUERY_STRING")
    return "?" + quote(wsgi_bytes(query), safe="%/?:@!$&'()*+,;=[]") if query else ""


def _provided(get: Callable[[], T] | None, attribute: str, middleware: str) -> T:
    if get is None:
        raise RuntimeError(
            f"request.{attribute} needs a middleware that has not run for this request. "
            f"Fix: add config.use(rakuda.middleware.{middleware}(...)) further out."
        )
    return get()
