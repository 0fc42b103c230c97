"""WSGI middleware as rakuda middleware."""

from collections.abc import Callable, Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rakuda.middleware._checked import Checked
from rakuda.parsing.body import handed_on
from rakuda.problems import name_of
from rakuda.request import Handler, Request
from rakuda.responses.base import Response
from rakuda.responses.wsgi import call_wsgi


class FromWSGI(Checked):
    """Runs WSGI middleware on a group or route.

        config.use(FromWSGI(lambda app: SomeMiddleware(app, option=1)))

    The route is matched before it runs, and exceptions reach it as responses. So one that
    rewrites the path or catches exceptions must wrap the whole App instead.

    Args:
        factory: Is called once with a WSGI app, and returns that app inside the middleware.
    """

    def __init__(self, factory: Callable[[WSGIApplication], WSGIApplication]) -> None:
        options = self._options
        self._name = name_of(factory)
        self._key = f"rakuda.from_wsgi.{id(self)}"
        self._has_warned = False
        fix = "pass a function from app to app, such as lambda app: Middleware(app, option=1)."
        try:
            self._wrapped = factory(self._rest_of_chain)
        except Exception as error:
            options.refuse(f"{self._name}(app) raised {error!r}.", fix)
        else:
            if not callable(self._wrapped):
                options.refuse(f"{self._name}(app) returned {self._wrapped!r}.", fix)

    def __call__(self, request: Request, call_next: Handler) -> Response:
        environ = handed_on(request.environ, request._on_end)
        environ[self._key] = request, call_next
        return call_wsgi(self._wrapped, environ)

    def _rest_of_chain(
        self, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        call: tuple[Request, Handler] | None = environ.get(self._key)
        if call is None:
            raise RuntimeError(
                f"{self._name} called the app with an environ of its own. "
                "Fix: wrap the whole App in it, instead of using FromWSGI."
            )
        request, call_next = call
        original = request.environ
        if environ.get("PATH_INFO") != original.get("PATH_INFO") and not self._has_warned:
            self._has_warned = True
            request.log.warning(
                "%s changed the path, but the route was already matched. "
                "Fix: wrap the whole App in it, instead of using FromWSGI.",
                self._name,
            )
        request.environ = environ
        try:
            response = call_next(request)
        finally:
            request.environ = original
        start_response(response.status, response.headerlist)
        return response.app_iter
