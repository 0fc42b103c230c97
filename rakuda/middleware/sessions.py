"""Sessions in a signed cookie."""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from weakref import ref
from wsgiref.types import WSGIEnvironment

import msgspec

from rakuda.middleware._checked import Checked
from rakuda.middleware._cookies import OwnCookie, SameSite
from rakuda.middleware._headers import mark_personal
from rakuda.middleware._signing import SIGNATURE, Secrets, Signer, decode, encode
from rakuda.problems import shown
from rakuda.request import Handler, Request
from rakuda.request.flashes import shorten_flashes
from rakuda.responses.base import Response, close_body, is_stream

# "v1.<Unix time of the last change>.<JSON>.<signature of all that>"
_COOKIE = rf"v1\.[0-9]{{1,12}}\.[A-Za-z0-9_-]+\.{SIGNATURE}"
_LARGEST_COOKIE = 4096  # the name and the value; browsers drop a larger one without a word
_LONGEST_AGE = 400 * 24 * 3600  # browsers keep no cookie longer
_EMPTY = b"{}"
_EXACT = frozenset((str, int, bool, type(None)))
_NOT_THE_SAME = (
    "The session's %s will not come back as it was stored: %s. "
    "Fix: store only str, int, float, bool, None, lists, and dicts with str keys."
)
_TOO_LATE = (
    "The session was changed after Sessions had set its cookie, so the change is lost. "
    "Fix: change it in the view, not in a stream or in a middleware further out."
)
_FLASHES_CUT = (
    "The flash messages did not fit in the session's cookie, so the oldest were dropped or the "
    "last was cut. Fix: show request.flashes() on every page, and keep the messages short."
)


class Sessions(Checked):
    """Provides `request.session`, a dict of JSON values that visitors can read but not change.

        config.use(Sessions(settings.secret))

    It is kept in a signed cookie of at most 4 KB, and the server stores nothing.

    Args:
        secret: At least 32 characters. To replace it, pass `[new, old]`: the first signs, and all
            are accepted.
        cookie_name: With the prefix `__Host-`, browsers let no subdomain set the cookie.
        max_age: Seconds from a session's last change until it ends.
        secure: By default the cookie is Secure, except over plain HTTP to localhost.
        same_site: "lax", "strict" or "none".
        domain: Shares the cookie with this domain's subdomains.
    """

    _if_twice = "and there is only one request.session"

    def __init__(
        self,
        secret: Secrets,
        *,
        cookie_name: str = "session",
        max_age: int = 14 * 24 * 3600,
        secure: bool | None = None,
        same_site: SameSite = "lax",
        domain: str | None = None,
    ) -> None:
        options = self._options
        self._cookie = OwnCookie(
            options, cookie_name, _COOKIE, secure=secure, same_site=same_site, domain=domain
        )
        # With the name in the key, one area's session is worthless in another's cookie.
        self._signer = Signer(options, secret, f"rakuda.session.v1:{self._cookie.name}")
        self._max_age = options.number("max_age", max_age, 1, _LONGEST_AGE)
        self._warned: set[tuple[object, str]] = set()

    def _warn(self, request: Request, kind: str, message: str, *values: object) -> None:
        """Once for each route and kind of mistake."""
        if (key := (request.route, kind)) not in self._warned:
            self._warned.add(key)
            request.log.warning(message, *values)

    def __call__(self, request: Request, call_next: Handler) -> Response:
        visit = _Visit(self, request.environ)
        request._get_session = visit.get_session
        request._undo_session = visit.undo
        response = call_next(request)
        visit.answered = ref(request)
        if visit.session is not None:
            try:
                # After a failure, such as that of a database commit, the changes may be untrue.
                cookie = visit.new_cookie(request) if response.status < "500" else None
            except Exception:
                close_body(response.app_iter)
                raise
            mark_personal(response, cookie)
            if is_stream(response):  # whose code may hold the session already
                visit.get_session()
        return response


class _Visit:
    """One request's session, opened when it is first asked for."""

    session: dict[str, Any] | None = None
    _stored = _EMPTY
    _changed_at = 0
    _has_old_secret = False
    answered: ref[Request] | None = None  # weak, as a cycle would keep every request alive longer

    def __init__(self, sessions: Sessions, environ: WSGIEnvironment) -> None:
        self._sessions = sessions
        self._environ = environ

    def get_session(self) -> dict[str, Any]:
        if self.session is None:
            self._open()
            self.session = msgspec.json.decode(self._stored)
        if self.answered is not None and (request := self.answered()) is not None:
            self.answered = None
            request._on_end(partial(self._report_change, request, repr(self.session)))
        return self.session

    def undo(self) -> None:
        """Back to what the visitor sent. An error handler may still make changes of its own."""
        if self.session is not None:
            self.session.clear()
            self.session.update(msgspec.json.decode(self._stored))

    def _report_change(self, request: Request, before: str) -> None:
        if repr(self.session) != before:
            self._sessions._warn(request, "late", _TOO_LATE)

    def _open(self) -> None:
        sessions = self._sessions
        for value in sessions._cookie.values(self._environ):
            message, _, signature = value.rpartition(".")
            position = sessions._signer.signed_with(message, signature)
            _, changed_at, payload = message.split(".")
            if position is not None and time.time() < int(changed_at) + sessions._max_age:
                self._stored = decode(payload)
                self._changed_at = int(changed_at)
                self._has_old_secret = position > 0
                return

    def new_cookie(self, request: Request) -> tuple[str, str] | None:
        # Comparing the JSON also notices a change deep inside a value.
        payload = _to_json(self.session)
        if payload == self._stored and not self._has_old_secret:
            return None
        sessions = self._sessions
        for key, item in (self.session or {}).items():
            if type(key) is not str or type(item) not in _EXACT:
                for change in _changes({key: item}):
                    sessions._warn(request, change, _NOT_THE_SAME, shown(key), change)
        value, max_age = self._sealed(payload)
        room = _LARGEST_COOKIE - len(sessions._cookie.name)
        # A message may quote what a visitor typed, which must not cause a 500.
        while len(value) >= room and shorten_flashes(self.session or {}):
            sessions._warn(request, "flashes", _FLASHES_CUT)
            value, max_age = self._sealed(_to_json(self.session))
        size = len(sessions._cookie.name) + len(value)
        if size >= _LARGEST_COOKIE:
            raise ValueError(
                f"The session needs a cookie of {size + 1} bytes, and browsers keep at most "
                f"{_LARGEST_COOKIE}. Fix: store large values on the server, and only their id "
                "in the session."
            )
        return sessions._cookie.header(self._environ, value, max_age)

    def _sealed(self, payload: bytes) -> tuple[str, int]:
        """The cookie's value and its lifetime."""
        if payload == _EMPTY:
            return "", 0
        sessions, now = self._sessions, int(time.time())
        changed_at = self._changed_at if payload == self._stored else now
        message = f"v1.{changed_at}.{encode(payload)}"
        return f"{message}.{sessions._signer.sign(message)}", changed_at + sessions._max_age - now


def _changes(value: Any) -> Iterator[str]:
    """How JSON alters a value. The words never hold the value, which may be a secret."""
    kind = type(value)
    if kind is dict:
        for key, item in value.items():
            if type(key) is not str:
                yield f"a key of type {type(key).__name__} becomes a str"
            yield from _changes(item)
    elif kind is list:
        for item in value:
            yield from _changes(item)
    elif kind is float and not math.isfinite(value):
        yield "a float that is not finite becomes None"
    elif kind is not float and kind not in _EXACT:
        becomes = type(msgspec.json.decode(_to_json(value))).__name__
        yield f"a value of type {kind.__name__} becomes a plain {becomes}"


def _to_json(session: object) -> bytes:
    try:
        return msgspec.json.encode(session)
    except TypeError as error:
        raise TypeError(
            f"The session cannot be saved: {error}. Fix: store only what JSON can hold."
        ) from None
