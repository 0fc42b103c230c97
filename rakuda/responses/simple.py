"""Responses of one media type, and redirects."""

import re
from typing import Literal, TypeAlias, overload

from rakuda.errors import Headers, header_list, status_line, with_defaults
from rakuda.responses.base import Response, build
from rakuda.responses.encoding import encode_json
from rakuda.responses.headers import declared_codec, quote_url

Redirect: TypeAlias = Literal[301, 302, 303, 307, 308]

JSON = "application/json"
TEXT = "text/plain; charset=utf-8"
HTML = "text/html; charset=utf-8"
BYTES = "application/octet-stream"

# Browsers read "//" as the start of a host, take a backslash for a slash, and skip tabs.
_is_local = re.compile(r"/(?!/)[^\\\x00-\x1f\x7f-\x9f]*").fullmatch


def json(data: object, *, status: int = 200, headers: Headers | None = None) -> Response:
    """`data` as JSON, whole: with no declared type, no field is held back.

        return responses.json({"id": 7}, status=201, headers={"Location": "/users/7"})

    It takes dicts, lists, models, dates, decimals, UUIDs and enums, and raises TypeError for what
    JSON cannot hold. To send only a model's declared fields, return the model from the view.
    `headers` is a mapping or a list of pairs.
    """
    return with_body(encode_json(data), JSON, status, headers)


def text(body: str, *, status: int = 200, headers: Headers | None = None) -> Response:
    """`body` as plain text, in UTF-8 unless a `Content-Type` in `headers` names another charset.

        return responses.text("a,b\\n", headers={"Content-Type": "text/csv; charset=utf-8"})

    As for every helper, `headers` is a mapping or a list of pairs.
    """
    return _with_text(body, TEXT, status, headers)


def html(body: str, *, status: int = 200, headers: Headers | None = None) -> Response:
    """A page. `body` is sent as it is, so escape what users wrote, or use `template`.

        return responses.html(f"<h1>No {markupsafe.escape(name)} here</h1>", status=404)

    It is sent as UTF-8, unless a `Content-Type` in `headers` names another charset.
    """
    return _with_text(body, HTML, status, headers)


def xml(body: str | bytes, *, status: int = 200, headers: Headers | None = None) -> Response:
    """`body` as an XML document. Text is sent as UTF-8; bytes keep the encoding that they declare.

        return responses.xml(ElementTree.tostring(feed))

    Nothing is escaped. The type is application/xml, unless `headers` has a `Content-Type`.
    """
    if isinstance(body, bytes):
        return with_body(body, "application/xml", status, headers)
    return _with_text(body, "application/xml; charset=utf-8", status, headers)


@overload
def redirect(
    location: str, fallback: None = None, *, status: Redirect = ..., headers: Headers | None = ...
) -> Response: ...
@overload
def redirect(
    location: object, fallback: str, *, status: Redirect = ..., headers: Headers | None = ...
) -> Response: ...
def redirect(
    location: object,
    fallback: str | None = None,
    *,
    status: Redirect = 303,
    headers: Headers | None = None,
) -> Response:
    """Send the client to `location`.

        return responses.redirect(request.GET.get("next"), fallback="/")

    Args:
        fallback: Where to go instead, unless `location` is a path on this site. Give one
            whenever `location` comes from the client.
        status: 301, 302, 303, 307 or 308. The default, 303, is followed with GET.
        headers: More headers, as a mapping or pairs.
    """
    if status not in (301, 302, 303, 307, 308):
        raise ValueError(f"{status} is not the status of a redirect.")
    if fallback is not None and not (isinstance(location, str) and _is_local(location)):
        location = fallback
    if not isinstance(location, str):
        raise TypeError(f"redirect() takes a str, not {location!r}. Fix: pass fallback= too.")
    response = with_body(b"", TEXT, status, headers)
    response.headers["Location"] = quote_url(location)
    return response


def with_body(body: bytes, content_type: str, status: int, headers: Headers | None) -> Response:
    fields = [("Content-Type", content_type)]
    if headers:
        fields = [
            each for each in with_defaults(fields, headers) if each[0].lower() != "content-length"
        ]
    fields.append(("Content-Length", str(len(body))))
    return build(status_line(status), fields, [body])


def _with_text(body: str, content_type: str, status: int, headers: Headers | None) -> Response:
    if headers and (codec := declared_codec(headers := header_list(headers))):
        return with_body(body.encode(codec), content_type, status, headers)
    return with_body(body.encode(errors="replace"), content_type, status, headers)
