"""A request's path: splitting, decoding and cleaning it.

Segments are always as from `path.split("/")`, so the first is empty.
"""

from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import quote, unquote_to_bytes

from rakuda.parsing.query import wsgi_bytes

_DOTS = frozenset((".", ".."))


def split_path(path_info: str, script_name: str, raw_target: str) -> list[str]:
    """The decoded segments of a WSGI path. Raises UnicodeError if it is not UTF-8."""
    if "%2" in raw_target or "//" in raw_target:
        segments = _split_raw(*map(wsgi_bytes, (raw_target, script_name, path_info)))
        if segments is not None:
            return [segment.decode() for segment in segments]
    return (path_info if path_info.isascii() else wsgi_bytes(path_info).decode()).split("/")


def _split_raw(target: bytes, script_name: bytes, path: bytes) -> list[bytes] | None:
    """Split the path as it was sent, or give None if that disagrees with the WSGI path."""
    target = target.partition(b"?")[0].partition(b"#")[0]
    if not target.startswith(b"/"):  # the absolute form
        target = b"/" + target.partition(b"://")[2].partition(b"/")[2]
    segments = [unquote_to_bytes(segment) for segment in target.split(b"/")]
    # A proxy may have removed the script name from the target.
    for skipped in dict.fromkeys((script_name.count(b"/"), 0)):
        tail = [b"", *segments[skipped + 1 :]]
        if skipped and b"/".join(segments[: skipped + 1]) != script_name:
            continue
        joined = b"/".join(tail)
        # waitress drops extra slashes at the start.
        if path == joined or (joined and path == b"/" + joined.lstrip(b"/")):
            return tail
    return None


def is_clean(segments: Sequence[str]) -> bool:
    """Whether the path is one that a pattern may match."""
    if len(segments) < 2 or segments[0] or "" in segments[1:-1]:
        return False
    path = "/".join(segments)  # a decoded segment may hold slashes of its own
    return "/." not in path or not has_dots(path)


def has_dots(text: str) -> bool:
    """Whether it has a "." or ".." component."""
    return "." in text and not _DOTS.isdisjoint(text.split("/"))


def corrections(segments: Sequence[str]) -> Iterator[list[str]]:
    """The paths that a miss may have meant: cleaned, then also with its final slash toggled."""
    if segments[0]:
        return
    kept = [""]
    for segment in segments[1:]:
        if segment == ".." and len(kept) > 1:
            kept.pop()
        elif segment and segment not in _DOTS:
            kept.append(segment)
    slashed = [*kept, ""]
    ends_in_slash = segments[-1] == "" or segments[-1] in _DOTS  # RFC 3986, 5.2.4
    for candidate in (slashed, kept) if ends_in_slash else (kept, slashed):
        if candidate != segments and is_clean(candidate):
            yield candidate


def join_path(segments: Iterable[str]) -> str:
    """The path for a URL."""
    return "/".join([quote(segment, safe="~!$&'()*+,;=:@") for segment in segments])
