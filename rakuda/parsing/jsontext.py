"""JSON bodies: their media type, encoding, depth and syntax."""

import re
from typing import Any
from wsgiref.types import WSGIEnvironment

import msgspec

from rakuda.errors import BadRequest, ContentTooLarge, HTTPError, UnsupportedMediaType, exempt
from rakuda.parsing.body import BODY_KEY, FAILURE_KEY, broken_stream, read_body
from rakuda.parsing.limits import MAX_FORM_TEXT, MAX_JSON_DEPTH, MAX_JSON_DIGITS
from rakuda.parsing.media import (
    decode_text,
    find_codec,
    is_json,
    marked_codec,
    parse_content_type,
    require_no_content_coding,
)
from rakuda.parsing.uploads import Upload

_USUAL_TYPES = ("application/json", "application/json; charset=utf-8")
# A look-up is quicker than checking the digits and converting them.
_SHORT_LENGTHS = {str(length): length for length in range(1, 1024)}
_BRACKETS = bytes.maketrans(b"{}", b"[]")
_OTHER_BYTES = bytes(set(range(256)) - set(b'[]{}"'))
_FAULT = re.compile(r"JSON is malformed: (.*) \(byte (\d+)\)")  # msgspec's words, and no input
_LONG_INTEGER = re.compile(rb"(?<![\d.])\d{%d}" % (MAX_JSON_DIGITS + 1))
_skip = msgspec.json.Decoder(msgspec.Raw).decode


def read_json(environ: WSGIEnvironment, limit: int) -> bytes:
    """The body as UTF-8 with no byte-order mark and a bounded depth; empty if there is none."""
    # The usual request is read here, in one piece. The rest would give the same, more slowly.
    try:
        length, media_type = _SHORT_LENGTHS[environ["CONTENT_LENGTH"]], environ["CONTENT_TYPE"]
    except KeyError:
        length, media_type = 0, ""
    if (
        media_type not in _USUAL_TYPES
        or length > limit
        or BODY_KEY in environ
        or FAILURE_KEY in environ
        or "HTTP_CONTENT_ENCODING" in environ
    ):
        return _normalized(environ, read_body(environ, limit))
    try:
        data: bytes = environ["wsgi.input"].read(length)
    except Exception as error:
        raise broken_stream(environ) from error
    if len(data) != length:
        return _normalized(environ, read_body(environ, limit, data))
    environ[BODY_KEY] = data
    if data.isascii() and 0 not in data and (length <= MAX_JSON_DEPTH or not is_too_deep(data)):
        return data
    return _normalized(environ, data)


def _normalized(environ: WSGIEnvironment, data: bytes) -> bytes:
    if not data:
        return data
    codec = "utf_8"
    if (header := environ.get("CONTENT_TYPE", "")) not in _USUAL_TYPES:
        media_type, parameters = parse_content_type(header)
        if not is_json(media_type):
            message = "Send the body with Content-Type: application/json."
            raise exempt(UnsupportedMediaType(message))
        codec = find_codec(parameters.get("charset"))
    require_no_content_coding(environ)
    return _in_utf_8(data, codec, "The body")


def field_json(value: str | Upload) -> bytes | None:
    """As `read_json`, for a field or a Blob of a form; None if it is not well-formed JSON."""
    if isinstance(value, str):
        data, codec = value.encode(errors="surrogatepass"), "utf_8"
    elif not is_json(value.content_type):
        return None
    elif value.size > MAX_FORM_TEXT:
        raise exempt(ContentTooLarge(f"The form has more than {MAX_FORM_TEXT} bytes of JSON."))
    else:
        data, codec = value.read(), find_codec(value.charset)
    data = _in_utf_8(data, codec, "A form field")
    try:
        _skip(data)
    except msgspec.DecodeError:
        return None
    return data


def _in_utf_8(data: bytes, codec: str, what: str) -> bytes:
    # A byte-order mark or the zero bytes of UTF-16 say more than a label does.
    codec = marked_codec(data) or codec
    if codec != "utf_8":
        data = decode_text(data, codec, what).encode()
    elif not data.isascii():
        decode_text(data, codec, what)  # msgspec checks only the strings that it keeps
    if is_too_deep(data):
        raise exempt(BadRequest(f"The JSON is nested more than {MAX_JSON_DEPTH} levels deep."))
    return data


def is_too_deep(data: bytes) -> bool:
    if len(data) <= MAX_JSON_DEPTH or data.count(b"[") + data.count(b"{") <= MAX_JSON_DEPTH:
        return False
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = data.translate(_BRACKETS, _OTHER_BYTES).replace(b'""', b"")
    brackets = b"".join(marks.split(b'"')[::2])
    # Each round removes the innermost pairs, so the number of rounds is the depth.
    for _ in range(MAX_JSON_DEPTH):
        rest = brackets.replace(b"[]", b"")
        if len(rest) == len(brackets):
            return rest.count(b"[") > MAX_JSON_DEPTH  # never closed
        brackets = rest
    return b"[" in brackets


def has_long_integer(data: bytes) -> bool:
    return _LONG_INTEGER.search(data) is not None


def check_syntax(data: bytes) -> None:
    try:
        _skip(data)
    except (msgspec.DecodeError, RecursionError) as error:
        raise _malformed(error) from None


def parse_json(data: bytes) -> Any:
    """Decode JSON with no declared type."""
    if not data:
        raise exempt(BadRequest("The request has no body, and JSON was expected."))
    try:
        return msgspec.json.decode(data)
    except msgspec.ValidationError:
        fault = (
            f"has more than {MAX_JSON_DIGITS} digits"
            if has_long_integer(data)
            else "is out of range"
        )
        raise exempt(BadRequest(f"The JSON holds a number that {fault}.")) from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise _malformed(error) from None


def _malformed(error: Exception) -> HTTPError:
    fault = _FAULT.fullmatch(str(error))
    where = f"{fault[1]} at byte {fault[2]}" if fault else "it ends too early"
    return exempt(BadRequest(f"The body is not valid JSON: {where}."))
