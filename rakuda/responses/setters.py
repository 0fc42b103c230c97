"""WebOb's response, with each setter replaced that would silently send something else."""

from __future__ import annotations

import logging
from datetime import UTC, date, datetime, time, timedelta
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING, Any, Literal

from rakuda._webob import BaseResponse, QuickResponse, in_utc
from rakuda.errors import header_list, with_defaults
from rakuda.responses.encoding import dump_json
from rakuda.responses.headers import declared_codec, quote_url

logger = logging.getLogger("rakuda")

SameSite = Literal["Strict", "Lax", "None", "strict", "lax", "none"]

_MAX_COOKIE = 4096  # for a name and its value together (RFC 6265bis, section 5.6)


class SafeResponse(QuickResponse):
    default_content_type = "text/plain"

    def set_cookie(  # type: ignore[override]
        self,
        name: str | bytes,
        value: str | bytes | None = "",
        max_age: int | timedelta | None = None,
        path: str | None = "/",
        domain: str | None = None,
        secure: bool = False,
        httponly: bool = False,
        comment: str | None = None,
        expires: date | timedelta | float | str | None = None,
        overwrite: bool = False,
        samesite: SameSite | None = None,
    ) -> None:
        """Add a cookie. One that browsers would drop is sent with a warning in the log.

            response.set_cookie("theme", "dark", max_age=86400, samesite="Lax")

        Args:
            name: With the prefix `__Host-` or `__Secure-`, the cookie is always `secure`.
            max_age: Its lifetime, in seconds or as a timedelta. By default, the browser's session.
            expires: Its end instead: a datetime (UTC if naive), a timestamp or an HTTP date.
            path, domain: Where the browser sends it. With no domain, to this host alone.
            secure: Send it only over HTTPS.
            httponly: Hide it from scripts.
            samesite: "Strict", "Lax" or "None", which needs `secure`.
            overwrite: Take back the cookies of this name that the response already has.
        """
        name = _text(name)
        if max_age is None and expires is not None:
            max_age = _lifetime(expires)
        if overwrite:
            self.unset_cookie(name, strict=False)
        secure = secure or name.lower().startswith(("__host-", "__secure-"))
        inherited: Any = super().set_cookie  # its stub is narrower than it is
        inherited(name, value, max_age, path, domain, secure, httponly, comment, samesite=samesite)
        if name.lower().startswith("__host-") and (domain or path != "/"):
            logger.warning(
                'Browsers drop the cookie %r. Fix: give it no domain, and the path "/".', name
            )
        if len(self.headerlist[-1][1].partition(";")[0]) - len("=") > _MAX_COOKIE:
            logger.warning(
                "Browsers drop the cookie %r, as it is over %d bytes.", name, _MAX_COOKIE
            )

    def delete_cookie(
        self,
        name: str | bytes,
        path: str | None = "/",
        domain: str | None = None,
        *,
        secure: bool = False,
        httponly: bool = False,
        samesite: SameSite | None = None,
    ) -> None:
        """Tell the browser to forget a cookie. Pass the options with which it was set."""
        secure = secure or (samesite or "").lower() == "none"
        self.set_cookie(name, None, None, path, domain, secure, httponly, samesite=samesite)

    def unset_cookie(self, name: str | bytes, strict: bool = True) -> None:
        """Take a cookie out of this response. If it has none such, `strict` raises KeyError."""
        start = _text(name) + "="
        kept = [
            (header, value)
            for header, value in self.headerlist
            if header.lower() != "set-cookie" or not value.startswith(start)
        ]
        if strict and len(kept) == len(self.headerlist):
            raise KeyError(f"No cookie has been set with the name {name!r}")
        self.headerlist[:] = kept

    if not TYPE_CHECKING:  # the inherited signatures stand

        def __init__(self, body=None, status=None, headerlist=None, *args, **options):
            if not (options or args or headerlist):  # the usual call, which names no charset
                body = body.encode() if isinstance(body, str) else body
                super().__init__(body, status, headerlist)
                return
            headers = options.pop("headers", None)
            if body is None and options and options.get("app_iter") is None and not args:
                for key in options.keys() & {"json", "json_body"}:
                    body = _json_bytes(options.pop(key))
                    options["content_type"] = options.get("content_type") or "application/json"
            if isinstance(body, str) and options.get("charset") is None and len(args) < 4:
                content_type = args[1] if len(args) > 1 else options.get("content_type")
                given = headerlist or [("Content-Type", content_type or "")]
                if headers:
                    given = with_defaults(given, headers := header_list(headers))
                body = body.encode(declared_codec(given) or "utf-8")
                options.pop("charset", None)
            super().__init__(body, status, headerlist, *args, **options)
            if headers:  # WebOb would put them in the place of all others, the type included
                self.headerlist = with_defaults(self.headerlist, headers)

        date = in_utc(BaseResponse.date)
        expires = in_utc(BaseResponse.expires)
        last_modified = in_utc(BaseResponse.last_modified)

        @property
        def retry_after(self):
            """Retry-After. Set seconds, a timedelta or a datetime; it reads as a UTC datetime."""
            moment = BaseResponse.retry_after.fget(self)
            return moment and moment.astimezone(UTC)  # WebOb adds seconds to the local time

        @retry_after.setter
        def retry_after(self, value):
            if isinstance(value, timedelta):
                value = value.total_seconds()
            in_utc(BaseResponse.retry_after).fset(self, value)

        retry_after = retry_after.deleter(BaseResponse.retry_after.fdel)

        @BaseResponse.location.setter
        def location(self, url):
            BaseResponse.location.fset(self, url if url is None else quote_url(url))

        @BaseResponse.json.setter
        def json(self, value):
            self.body = _json_bytes(value)
            if self.content_type in (None, self.default_content_type):
                self.content_type = "application/json"

        json_body = json

        def _expire(self, seconds=0, **directives):
            private = self.cache_control.private
            BaseResponse.cache_expires.fget(self)(seconds, **directives)
            # WebOb forgets it, and would hand one user's answer to shared caches.
            if private and directives.keys().isdisjoint(("private", "public")):
                self.cache_control.private = True if private == "*" else private

        cache_expires = property(
            lambda self: self._expire,
            _expire,
            doc="Call it with seconds to set Cache-Control and Expires; 0 forbids caching.",
        )


def _text(name: str | bytes) -> str:
    return name.decode() if isinstance(name, bytes) else name


def _json_bytes(value: object) -> bytes:
    return dump_json(value, separators=(",", ":")).encode()


def _lifetime(end: date | timedelta | float | str) -> int:
    """The seconds from now until `end`."""
    if isinstance(end, timedelta):
        return int(end.total_seconds())
    if isinstance(end, str):
        end = parsedate_to_datetime(end)
    elif not isinstance(end, date):
        end = datetime.fromtimestamp(end, UTC)
    if not isinstance(end, datetime):
        end = datetime.combine(end, time())
    left = end.replace(tzinfo=end.tzinfo or UTC) - datetime.now(UTC)
    return max(0, round(left.total_seconds()))
