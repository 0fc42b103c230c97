"""Conditional and partial requests (RFC 9110, sections 13 and 14).

A malformed header counts as absent, so the client gets the whole, current file.
"""

import re
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from wsgiref.types import WSGIEnvironment

from rakuda.errors import PreconditionFailed, RangeNotSatisfiable, exempt

MAX_RANGES = 16

_ETAG = re.compile(r'(?:W/)?"[^"]*"')
_RANGE = re.compile(r"([0-9]{0,30})-([0-9]{0,30})")


@dataclass(frozen=True, slots=True)
class Version:
    """What tells one state of a file from another."""

    etag: str | None
    modified: int | None  # whole seconds, as in the header
    is_ordered: bool = True  # whether a later version always has a later date


def parse_date(value: str | None) -> int | None:
    if not value or "," in value.strip()[len("Wednesday,") :]:  # a list is no date (13.1.3)
        return None
    try:
        moment = parsedate_to_datetime(value)
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError, IndexError):
        return None


def check_preconditions(environ: WSGIEnvironment, version: Version) -> None:
    """Raises a 412 if the client asked for a version that this is not."""
    if tags := environ.get("HTTP_IF_MATCH"):
        if tags.strip() != "*" and not (
            _is_strong(version) and version.etag in _ETAG.findall(tags)
        ):
            raise exempt(PreconditionFailed("The file does not have an ETag that If-Match names."))
        return
    since = parse_date(environ.get("HTTP_IF_UNMODIFIED_SINCE"))
    if since is not None and version.modified is not None and version.modified > since:
        raise exempt(PreconditionFailed("The file has changed since If-Unmodified-Since."))


def client_is_current(environ: WSGIEnvironment, version: Version) -> bool:
    """Whether the answer is a 304."""
    if tags := environ.get("HTTP_IF_NONE_MATCH"):
        held = [tag.removeprefix("W/") for tag in _ETAG.findall(tags) or [tags.strip()]]
        return held == ["*"] or (version.etag or "").removeprefix("W/") in filter(None, held)
    since = parse_date(environ.get("HTTP_IF_MODIFIED_SINCE"))
    if since is None or version.modified is None:
        return False
    return version.modified <= since if version.is_ordered else version.modified == since


def requested_ranges(environ: WSGIEnvironment, version: Version, size: int) -> list[range]:
    """The parts to send, none of which overlap; empty for the whole file. Raises a 416."""
    unit, _, text = environ.get("HTTP_RANGE", "").partition("=")
    if unit.strip().lower() != "bytes" or not size or not _if_range_holds(environ, version):
        return []
    specs = [spec for piece in text.split(",") if (spec := piece.strip())]
    if not 0 < len(specs) <= MAX_RANGES:
        return []
    parts = []
    for spec in specs:
        part = _parse_range(spec, size)
        if part is None:
            return []
        if part:
            parts.append(part)
    if not parts:
        raise exempt(
            RangeNotSatisfiable(
                f"The range lies outside the file's {size} bytes.",
                headers={"Content-Range": f"bytes */{size}"},
            )
        )
    merged = _merged(parts)
    return parts if len(merged) == len(parts) else merged  # the client's order, where it can be


def content_range(part: range, size: int) -> str:
    return f"bytes {part.start}-{part.stop - 1}/{size}"


def _is_strong(version: Version) -> bool:
    return version.etag is not None and not version.etag.startswith("W/")


def _if_range_holds(environ: WSGIEnvironment, version: Version) -> bool:
    value: str | None = environ.get("HTTP_IF_RANGE")
    if not value:
        return True
    if '"' in value:
        return _is_strong(version) and value.strip() == version.etag
    return version.modified is not None and parse_date(value) == version.modified


def _parse_range(spec: str, size: int) -> range | None:
    """None if it is malformed, and an empty range if it lies outside the file."""
    match = _RANGE.fullmatch(spec)
    if match is None or spec == "-":
        return None
    first, last = match.groups()
    if not first:
        return range(max(size - int(last), 0), size)
    if not last:
        return range(int(first), size)
    return range(int(first), min(int(last) + 1, size)) if int(first) <= int(last) else None


def _merged(parts: list[range]) -> list[range]:
    """Overlaps are joined, so that no request gets more bytes than the file has."""
    merged: list[range] = []
    for part in sorted(parts, key=lambda part: part.start):
        if merged and part.start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, part.stop))
        else:
            merged.append(part)
    return merged
