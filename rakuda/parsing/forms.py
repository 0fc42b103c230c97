"""URL-encoded and multipart form bodies."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, TypeAlias
from wsgiref.types import WSGIEnvironment

from multipart import (  # type: ignore[import-untyped]
    MultipartError,
    MultipartSegment,
    ParserLimitReached,
    PushMultipartParser,
)

from rakuda.errors import BadRequest, ContentTooLarge, HTTPError, exempt
from rakuda.parsing.body import (
    BODY_KEY,
    OnEnd,
    declared_length,
    read_body,
    refuse_body,
    rereadable_chunks,
)
from rakuda.parsing.limits import MAX_FORM_TEXT, SPOOL_SIZE, FormLimits
from rakuda.parsing.media import (
    MULTIPART,
    URLENCODED,
    decode_text,
    find_codec,
    marked_codec,
    parse_content_type,
    require_no_content_coding,
)
from rakuda.parsing.parts import MAX_HEADER_SIZE, MAX_HEADERS, Disposition, tidied
from rakuda.parsing.query import parse_pairs
from rakuda.parsing.uploads import Upload, UploadFile

FormPairs: TypeAlias = list[tuple[str, str | Upload]]

_CHARSET_FIELD = re.compile(r"(?:^|&)_charset_=([\w-]+)", re.ASCII)


def read_form(
    environ: WSGIEnvironment, limit: int, most: FormLimits, on_end: OnEnd
) -> FormPairs | None:
    """The form's fields in order, or None if the body is no form.

    `on_end` is given the `close` of every file that is opened.
    """
    media_type, parameters = parse_content_type(environ.get("CONTENT_TYPE", ""))
    if media_type not in (URLENCODED, MULTIPART):
        return None
    if declared_length(environ, limit) == 0:
        return []
    require_no_content_coding(environ)
    if media_type == URLENCODED:
        data = read_body(environ, min(limit, MAX_FORM_TEXT))  # it is all text, and all in memory
        return [*_parse_urlencoded(data, parameters.get("charset"), most)]
    codec = find_codec(parameters.get("charset"))
    if not parameters.get("boundary"):
        raise exempt(BadRequest("The multipart Content-Type names no boundary."))
    try:
        chunks = rereadable_chunks(environ, limit, on_end)
        parts = _split(chunks, parameters["boundary"], most, on_end)
    except HTTPError as error:
        if BODY_KEY not in environ:
            refuse_body(environ, error)
        raise
    return _decode_parts(parts, codec)


def _parse_urlencoded(data: bytes, charset: str | None, most: FormLimits) -> list[tuple[str, str]]:
    # A body that was saved in a file tends to gain a byte-order mark and a final line break.
    if marked := marked_codec(data):
        data, charset = decode_text(data, marked, "The form").encode(), "utf-8"
    text = data.decode("latin-1").rstrip("\r\n")
    if charset is None and "_charset_" in text and (field := _CHARSET_FIELD.search(text)):
        charset = field[1]
    codec = find_codec(charset)
    if text and text.count("&") >= most.fields:
        raise _too_many(f"{most.fields} fields")
    return parse_pairs(text, codec, "The form")


@dataclass(slots=True)
class _Part:
    head: MultipartSegment
    names: Disposition
    content: bytearray | IO[bytes]


def _split(chunks: Iterable[bytes], boundary: str, most: FormLimits, on_end: OnEnd) -> list[_Part]:
    parts: list[_Part] = []
    files = text_size = 0
    try:
        # Latin-1 keeps the headers' bytes, to be decoded once the form's charset is known.
        parser = PushMultipartParser(
            boundary,
            header_charset="latin1",
            max_header_count=MAX_HEADERS,
            max_header_size=MAX_HEADER_SIZE,
        )
        for event in (event for chunk in tidied(chunks, boundary) for event in parser.parse(chunk)):
            if isinstance(event, MultipartSegment):
                if len(event.headerlist) > 1:  # one is its Content-Disposition
                    _require_plain(event)
                names = Disposition(event)
                files += names.is_file
                if files > most.files:
                    raise _too_many(f"{most.files} files")
                if len(parts) >= most.fields:
                    raise _too_many(f"{most.fields} fields")
                parts.append(
                    _Part(event, names, _new_file(on_end) if names.is_file else bytearray())
                )
            elif event and isinstance(content := parts[-1].content, bytearray):
                text_size += len(event)
                if text_size > MAX_FORM_TEXT:
                    raise _too_many(f"{MAX_FORM_TEXT} bytes of text")
                content += event
            elif event and not isinstance(content, bytearray):
                content.write(event)
        parser.close()
    except ParserLimitReached:
        limits = f"more than {MAX_HEADERS} headers, or one of more than {MAX_HEADER_SIZE} bytes"
        raise exempt(ContentTooLarge(f"A part of the form has {limits}.")) from None
    except MultipartError as error:
        reason = _reason(error, has_parts=bool(parts))
        raise exempt(BadRequest(f"The multipart form is malformed: {reason}.")) from None
    return parts


def _new_file(on_end: OnEnd) -> IO[bytes]:
    file = UploadFile(SPOOL_SIZE)
    on_end(file.free)
    return file


def _reason(error: Exception, has_parts: bool) -> str:
    reason = str(error.args[0]) if error.args else "Unknown fault"
    if "Unexpected end" in reason:
        lacking = "it is cut off, or lacks its closing boundary"
        return lacking if has_parts else "no part starts with the boundary that Content-Type names"
    hint = "; lines end in CRLF" if "line break" in reason or " after " in reason else ""
    return reason[0].lower() + reason[1:] + hint


def _require_plain(head: MultipartSegment) -> None:
    """RFC 7578 (4.7) has retired these encodings, and to ignore one would garble the part."""
    coding = head.header("Content-Transfer-Encoding", "").strip().lower()
    if coding in ("base64", "quoted-printable"):
        raise exempt(BadRequest(f"A part of the form is encoded as {coding}; send it as it is."))


def _decode_parts(parts: list[_Part], codec: str) -> FormPairs:
    for part in parts:
        if part.head.name == "_charset_" and isinstance(part.content, bytearray):  # RFC 7578, 4.6
            codec = find_codec(part.content[:40].decode("latin-1"), codec)
    pairs: FormPairs = []
    for part in parts:
        head, content = part.head, part.content
        name = part.names.text("name", codec)
        media_type, charset = "", None
        if head.content_type is not None:  # which a text field seldom has
            media_type, parameters = parse_content_type(head.header("Content-Type"))
            charset = parameters.get("charset") or None
        if isinstance(content, bytearray):
            text = decode_text(bytes(content), find_codec(charset, codec), "A form field")
            pairs.append((name, text))
            continue
        filename = part.names.text("filename", codec)
        if filename or head.size:  # a file input that was left untouched has neither
            content.seek(0)
            media_type = media_type or "application/octet-stream"
            upload = Upload(
                content, filename=filename, content_type=media_type, size=head.size, charset=charset
            )
            pairs.append((name, upload))
    return pairs


def _too_many(what: str) -> HTTPError:
    return exempt(ContentTooLarge(f"The form has more than {what}."))
