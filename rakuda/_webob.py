"""The one door to WebOb, and the one place that knows its private fields.

The exception is the hot path in responses/base.py, where a call would cost too much.
"""

import warnings
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from operator import attrgetter
from typing import TYPE_CHECKING, Any

with warnings.catch_warnings():  # of WebOb's use of `cgi`, on Python 3.11 and 3.12
    warnings.filterwarnings("ignore", "'cgi' is deprecated", DeprecationWarning)
    from webob.descriptors import known_auth_schemes
    from webob.exc import HTTPException
    from webob.headers import EnvironHeaders, ResponseHeaders
    from webob.multidict import GetDict, MultiDict, NestedMultiDict
    from webob.request import BaseRequest
    from webob.response import Response as BaseResponse

__all__ = [
    "BaseRequest",
    "BaseResponse",
    "EnvironHeaders",
    "GetDict",
    "HTTPException",
    "MultiDict",
    "NestedMultiDict",
    "QuickResponse",
    "in_utc",
    "known_auth_schemes",
    "set_parts",
    "swap_body",
]

_new = object.__new__


class _Headers(ResponseHeaders):
    """WebOb's view of a header list, with a quicker way to set one."""

    _items: list[tuple[str, str]]

    def __setitem__(self, key: str, value: str) -> None:
        items = self._items
        size = len(key)
        for name, _ in items:
            if len(name) == size and name.lower() == key.lower():
                items[:] = [item for item in items if item[0].lower() != key.lower()]
                break
        items.append((key, value))


class QuickResponse(BaseResponse):
    """A response that needs no constructor, and whose parts are read without a Python call."""

    conditional_response = False

    _status: str
    _headerlist: list[tuple[str, str]]
    _app_iter: Iterable[bytes]
    _headers: ResponseHeaders | None = None

    if not TYPE_CHECKING:  # the inherited types stand
        status = BaseResponse.status.getter(attrgetter("_status"))
        headerlist = BaseResponse.headerlist.getter(attrgetter("_headerlist"))
        app_iter = BaseResponse.app_iter.getter(attrgetter("_app_iter"))

        @BaseResponse.headers.getter
        def headers(self):
            view = self._headers
            if view is None:
                view = self._headers = _new(_Headers)
                view._items = self._headerlist
            return view

        def _update_cache_control(self, control):
            directives = getattr(control, "properties", control)  # WebOb passes either
            for name, value in directives.items():
                if isinstance(value, timedelta):  # WebOb would write max-age="1:00:00"
                    dict.__setitem__(directives, name, int(value.total_seconds()))
            super()._update_cache_control(directives)


def in_utc(header: Any) -> Any:
    """WebOb's property for a date, whose setter would label any clock's time as GMT."""

    def set_date(message: object, value: object) -> None:
        if isinstance(value, timedelta):
            value = datetime.now(UTC) + value
        elif isinstance(value, datetime) and value.tzinfo is not None:
            value = value.astimezone(UTC)
        header.fset(message, value)

    return header.setter(set_date)


def set_parts(
    response: QuickResponse, status: str, headers: list[tuple[str, str]], body: Iterable[bytes]
) -> None:
    """Fill a response that was made without its constructor."""
    response._status, response._headerlist, response._app_iter = status, headers, body


def swap_body(response: QuickResponse, body: Iterable[bytes]) -> None:
    """Replace the body and nothing else. To set `app_iter` would also drop Content-Length."""
    response._app_iter = body
