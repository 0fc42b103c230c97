"""WebOb's request, with every accessor that client input could break replaced."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import IO, TYPE_CHECKING, Any, Self
from urllib.parse import quote

from rakuda._webob import (
    BaseRequest,
    EnvironHeaders,
    GetDict,
    MultiDict,
    NestedMultiDict,
    in_utc,
    known_auth_schemes,
)
from rakuda.errors import HTTPError
from rakuda.parsing.body import handed_on, lent_stream, open_body, read_body, replace_body
from rakuda.parsing.cookies import parse_cookies
from rakuda.parsing.forms import FormPairs, read_form
from rakuda.parsing.jsontext import parse_json, read_json
from rakuda.parsing.limits import MAX_BODY, MAX_PARSED_HEADER, FormLimits
from rakuda.parsing.media import decode_text, find_codec, marked_codec, parse_content_type
from rakuda.parsing.query import parse_query, wsgi_bytes
from rakuda.parsing.uploads import Upload
from rakuda.responses.encoding import encode_json

PATH_SAFE = "/~!$&'()*+,;=:@"
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_LE, codecs.BOM_BE, codecs.BOM_UTF32_BE)
_PLAIN_PATH = re.compile(r"[\w/.~-]*", re.ASCII).fullmatch


def quote_path(path: str) -> str:
    """A WSGI path as it stands in a URL."""
    return path if _PLAIN_PATH(path) else quote(wsgi_bytes(path), PATH_SAFE)


def _absent_if_malformed(name: str, is_costly: Callable[[str], bool] | None = None) -> Any:
    """WebOb's property for a header, which reads a malformed value as if none was sent."""
    original, key = getattr(BaseRequest, name), "HTTP_" + name.upper()

    def get(request: BaseRequest) -> Any:
        if is_costly is None or not is_costly(request.environ.get(key, "")):
            with suppress(ValueError, OverflowError, TypeError, LookupError, OSError):
                return original.fget(request)
        return original.fget(BaseRequest({}))

    return property(get, original.fset, original.fdel, original.__doc__)


def _if_range(request: BaseRequest) -> Any:
    """A date that cannot be read matches nothing, so that the whole resource is sent."""
    with suppress(ValueError, OverflowError, OSError):
        condition = BaseRequest(request.environ).if_range
        if getattr(condition, "date", True) is not None:
            return condition
    return BaseRequest({"HTTP_IF_RANGE": '"malformed"'}).if_range


def _is_long(value: str) -> bool:
    """For the headers that WebOb parses in quadratic time."""
    return len(value) > MAX_PARSED_HEADER


def _has_long_parameters(value: str) -> bool:
    return _is_long(value) and value.partition(" ")[0] in known_auth_schemes  # Bearer is not one


def _lenient_path(name: str, key: str) -> Any:
    """A path that is not UTF-8 gets a 400, which middleware must still be able to log."""
    original = getattr(BaseRequest, name)

    def get(request: BaseRequest) -> str:
        """This part of the path, decoded as UTF-8."""
        return wsgi_bytes(request.environ.get(key, "")).decode(errors="replace")

    return property(get, original.fset, original.fdel)


class SafeRequest(BaseRequest):
    _form: FormPairs | HTTPError | None = None
    _closers: list[Callable[[], object]] | None = None
    _body_file: IO[bytes] | None = None
    # Each with the text that it was parsed from, which a middleware may replace.
    _query: tuple[str, GetDict] | None = None
    _cookies: tuple[str, Mapping[str, str]] | None = None

    _body_limit = MAX_BODY
    _form_limit = FormLimits()
    _raw_file: IO[bytes] | None = None
    _has_files = False  # of the body, each with a position that a reader moves

    def _max_body(self) -> int:
        return self._body_limit

    def _form_limits(self) -> FormLimits:
        return self._form_limit

    def _rewind(self) -> None:
        """Let the view read from the start what a middleware or an earlier try has read."""
        self._body_file = self._raw_file = None
        if isinstance(self._form, list):
            for _, value in self._form:
                if isinstance(value, Upload):
                    value.file.seek(0)

    def _on_end(self, close: Callable[[], object]) -> None:
        if self._closers is None:
            self._closers = []
        self._closers.append(close)

    def _read_form(self) -> FormPairs | None:
        """The form's fields, parsed once; None if the body is no form."""
        if self._form is None:
            self._has_files = True
            try:
                most = self._form_limits()
                self._form = read_form(self.environ, self._max_body(), most, self._on_end)
            except HTTPError as error:
                self._form = error
        if isinstance(self._form, HTTPError):
            raise self._form
        return self._form

    @property
    def GET(self) -> GetDict:
        """The query's fields: `get("q")` gives the last of a name, and `getall("tag")` every one.

        Changing them changes the query.
        """
        environ = self.environ
        text = environ.get("QUERY_STRING", "")
        if self._query is None or self._query[0] is not text or self._query[1].env is not environ:
            self._query = text, GetDict(parse_query(text), environ)
        return self._query[1]

    @property
    def POST(self) -> MultiDict[str, str | Upload]:  # type: ignore[override]
        """The form's fields, as text, and its files, as `Upload`s; empty if the body is no form.

        A malformed or oversized form raises a 4xx, which no route needs to declare.
        """
        pairs = self._read_form()
        return MultiDict.view_list([] if pairs is None else pairs)

    @property
    def params(self) -> NestedMultiDict[str, str | Upload]:  # type: ignore[override]
        """The fields of the query, then those of the form."""
        query: MultiDict[str, Any] = self.GET
        return NestedMultiDict(query, self.POST)

    @property  # type: ignore[override]
    def cookies(self) -> Mapping[str, str]:
        """The cookies by name, as text. Of two with one name, the first counts."""
        text = self.environ.get("HTTP_COOKIE", "")
        if self._cookies is None or self._cookies[0] is not text:
            self._cookies = text, MappingProxyType(parse_cookies(text))
        return self._cookies[1]

    @cookies.setter
    def cookies(self, cookies: Mapping[str, str]) -> None:
        BaseRequest(self.environ).cookies = dict(cookies)

    @property
    def body(self) -> bytes:
        """The whole body. Past the route's `max_body` it raises a 413."""
        return read_body(self.environ, self._max_body())

    @body.setter
    def body(self, value: bytes | None) -> None:
        if not isinstance(value, bytes | None):
            raise TypeError("request.body takes bytes; set request.text or request.json instead.")
        replace_body(self.environ, value or b"")
        self._form = self._body_file = self._raw_file = None

    @property  # type: ignore[override]
    def body_file(self) -> IO[bytes]:
        """The body as a file, which holds a large one on disk."""
        if self._body_file is None:
            self._has_files = True
            self._body_file = open_body(self.environ, self._max_body(), self._on_end)
        return self._body_file

    @body_file.setter
    def body_file(self, file: IO[bytes]) -> None:
        self.body = file.read()

    @property
    def body_file_seekable(self) -> IO[bytes]:
        """The same as `body_file`."""
        return self.body_file

    @property  # type: ignore[override]
    def body_file_raw(self) -> IO[bytes]:
        """The body as it arrives, with no limit on its size."""
        if self._raw_file is None:
            self._has_files = True
            self._raw_file = lent_stream(self.environ, self._on_end)
        return self._raw_file

    @body_file_raw.setter
    def body_file_raw(self, file: IO[bytes]) -> None:
        self.body_file = file

    def _codec(self) -> str:
        parameters = parse_content_type(self.environ.get("CONTENT_TYPE", ""))[1]
        return find_codec(parameters.get("charset"))

    @property
    def text(self) -> str:
        """The body, decoded by its byte-order mark or declared charset, or else as UTF-8."""
        body = self.body
        codec = (body.startswith(_BYTE_ORDER_MARKS) and marked_codec(body)) or self._codec()
        return decode_text(body, codec, "The body")

    @text.setter
    def text(self, value: str) -> None:
        self.body = value.encode(self._codec())

    @property
    def json(self) -> Any:
        """The body, decoded from JSON and not validated. For that, take a parameter named `body`.

        A malformed or oversized body raises a 4xx, which no route needs to declare.
        """
        return parse_json(read_json(self.environ, self._max_body()))

    @json.setter
    def json(self, value: Any) -> None:
        self.environ["CONTENT_TYPE"] = "application/json"
        self.body = encode_json(value)

    json_body = json

    @property
    def client_addr(self) -> str | None:
        """The peer's address. X-Forwarded-For counts only where the server trusts a proxy."""
        return self.remote_addr

    @property
    def path(self) -> str:
        """The path with SCRIPT_NAME, percent-encoded and without the query."""
        environ = self.environ
        return quote_path(environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", ""))

    @property
    def path_url(self) -> str:
        """`path` after the scheme and the client's Host. For a link, use `absolute_url_for`."""
        return self.host_url + self.path

    def copy(self) -> Self:
        """A request of its own with the same input. It knows no route and has no services."""
        other = type(self)(dict(self.environ))
        other.body, other._body_limit = self.body, self._max_body()
        other._form_limit = self._form_limits()
        return other

    def make_body_seekable(self) -> None:
        """Read the body into memory, so that `wsgi.input` can be read again."""
        self.environ["wsgi.input"] = io.BytesIO(self.body)

    def copy_body(self) -> None:
        """The same as `make_body_seekable`."""
        self.make_body_seekable()

    if not TYPE_CHECKING:  # the inherited types stand
        script_name = uscript_name = _lenient_path("script_name", "SCRIPT_NAME")
        path_info = upath_info = _lenient_path("path_info", "PATH_INFO")
        accept = _absent_if_malformed("accept")
        accept_charset = _absent_if_malformed("accept_charset")
        accept_encoding = _absent_if_malformed("accept_encoding")
        accept_language = _absent_if_malformed("accept_language")
        authorization = _absent_if_malformed("authorization", _has_long_parameters)
        cache_control = _absent_if_malformed("cache_control", _is_long)
        date = in_utc(_absent_if_malformed("date"))
        if_match = _absent_if_malformed("if_match")
        if_modified_since = in_utc(_absent_if_malformed("if_modified_since"))
        if_none_match = _absent_if_malformed("if_none_match")
        if_range = in_utc(BaseRequest.if_range.getter(_if_range))
        if_unmodified_since = in_utc(_absent_if_malformed("if_unmodified_since"))
        max_forwards = _absent_if_malformed("max_forwards")
        range = _absent_if_malformed("range")
        server_port = _absent_if_malformed("server_port")

        @BaseRequest.headers.getter
        def headers(self):
            return EnvironHeaders(self.environ)  # never kept, as FromWSGI swaps the environ

        @BaseRequest.content_type.getter
        def content_type(self):
            return parse_content_type(self.environ.get("CONTENT_TYPE", ""))[0]

        def __str__(self):
            return self.as_bytes().decode(errors="replace")

        as_text = __str__

        def decode(self, charset=None, errors="strict"):
            return self  # every accessor already obeys the declared charset

        def call_application(self, application, catch_exc_info=False):
            return BaseRequest(handed_on(self.environ, self._on_end)).call_application(
                application, catch_exc_info
            )
