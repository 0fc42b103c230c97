"""The pattern language."""

from __future__ import annotations

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from rakuda.problems import Mistake, closest, did_you_mean
from rakuda.routing.segments import ANY, KINDS, REST, Kind, Segment

ANY_METHOD = "*"
COMMON_METHODS = ("DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "POST", "PUT")
MAX_SEGMENTS = 100

_METHOD = re.compile(r"[A-Z][A-Z_-]*|\*")
_PARAMETER = re.compile(r"([^{}?#]*)\{([^{}:.]*)(:[^{}]*|\.\.\.|)\}([^{}?#]*)")
# As Flask writes a parameter, and as Express and Pyramid do.
_ANGLED = re.compile(r"<(?:(\w+)(?:\(.*\))?:)?(\w+)>")
_SIGILED = re.compile(r"([:*])([A-Za-z_]\w*)")


@dataclass(frozen=True, slots=True)
class Path:
    """A path pattern. A trailing slash is a final empty literal; no segments is no prefix."""

    segments: tuple[Segment, ...] = ()
    # Each parameter's index in `path.split("/")`, and its kind.
    parameters: dict[str, tuple[int, Kind]] = field(init=False, compare=False, repr=False)
    text: str = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        text, parameters = "", {}
        for at, segment in enumerate(self.segments, 1):
            kind, name = segment
            text += "/" + (str(segment) if kind else name)
            if kind:
                parameters[name] = at, kind
        object.__setattr__(self, "parameters", parameters)
        object.__setattr__(self, "text", text)

    def __str__(self) -> str:
        return self.text

    @property
    def shape(self) -> tuple[str | Kind, ...]:
        """What the pattern matches, without the names of its parameters."""
        return tuple([kind or text for kind, text in self.segments])

    @property
    def outline(self) -> tuple[str, ...]:
        """As `shape`, but with "{}" for a parameter of any type."""
        return tuple([kind.around("{}") if kind else text for kind, text in self.segments])

    @property
    def has_affixes(self) -> bool:
        return any(kind.has_affixes for _, kind in self.parameters.values())

    @property
    def rank(self) -> list[tuple[object, ...]]:
        """Of the patterns that match one path, sorts the winner first."""
        return [segment.rank for segment in self.segments]

    @property
    def has_rest(self) -> bool:
        return bool(self.segments) and self.segments[-1].kind is REST

    def values(self, segments: Sequence[str]) -> dict[str, str]:
        """The parameters in the segments of a path that matches."""
        values = {}
        for name, (at, kind) in self.parameters.items():
            if kind is REST:
                values[name] = "/".join(segments[at:])
            else:
                text = segments[at]
                values[name] = kind.value_in(text) if kind.prefix or kind.suffix else text
        return values

    def join(self, tail: Path) -> Path:
        joined = Path(self.segments + tail.segments) if self.segments else tail
        names = [text for kind, text in joined.segments if kind]
        if len(joined.segments) > MAX_SEGMENTS:
            raise Mistake(f"A path has more than {MAX_SEGMENTS} segments.", "shorten it.")
        if len(names) != len(joined.parameters):
            name = next(name for name in names if names.count(name) > 1)
            raise Mistake(f'{joined} has two parameters named "{name}".', "rename one of them.")
        return joined


SLASH = Path((Segment(None, ""),))


def split_pattern(pattern: str) -> tuple[str | None, str]:
    """The method, if the pattern has one, and the path."""
    pattern = pattern.strip()
    words = pattern.split(None, 1)
    if not words or pattern.startswith("/"):
        path, _, last = pattern.rpartition(" ")
        if last in COMMON_METHODS:
            raise Mistake(f'"{pattern}" has its method last.', f'write "{last} {path}".')
        return None, pattern
    if len(words) == 1:
        head, slash, tail = pattern.partition("/")
        if slash and head in COMMON_METHODS:
            raise Mistake(f'"{pattern}" has no space after its method.', f'write "{head} /{tail}".')
        return (check_method(pattern), "") if _METHOD.fullmatch(pattern) else (None, pattern)
    if " /" in words[1] and not words[1].startswith("/"):
        raise Mistake(f'"{pattern}" has several methods.', _SEVERAL_METHODS)
    return check_method(words[0]), words[1]


_SEVERAL_METHODS = 'name one, or pass several as method=["GET", "POST"].'


@lru_cache(maxsize=64)
def check_method(method: str) -> str:
    if method in COMMON_METHODS or method == ANY_METHOD:
        return method
    if not _METHOD.fullmatch(method.upper()):
        raise Mistake(f'"{method}" is no HTTP method.', _SEVERAL_METHODS)
    if not method.isupper() or not method.isascii():
        raise Mistake(f'The method "{method}" is not in capitals.', f'write "{method.upper()}".')
    if method in ("ALL", "ANY"):
        raise Mistake(f'"{method}" is no HTTP method.', 'write "*" for any method.')
    # Other methods (PROPFIND, QUERY) are welcome, but not a slip of a common one.
    shuffled = (common for common in COMMON_METHODS if sorted(common) == sorted(method))
    if meant := next(shuffled, None) or closest(method, COMMON_METHODS, cutoff=0.8):
        raise Mistake(f'"{method}" is no HTTP method.', f'did you mean "{meant}"?')
    return method


def parse_route_path(text: str, prefix: Path) -> Path:
    """A route's whole path, given the prefix of its group."""
    if text in ("", "/"):
        return prefix if prefix.segments else SLASH
    return prefix.join(_parse(text))


def parse_prefix(text: str) -> Path:
    if text in ("", "/"):
        return Path()
    path = _parse(text)
    if path.has_rest:
        raise Mistake(f'The prefix "{text}" takes the rest of the path.', "move that to a route.")
    return Path(path.segments[:-1]) if path.segments[-1:] == SLASH.segments else path


def _parse(text: str) -> Path:
    if not text.startswith("/"):
        fix = "leave out the scheme and the host." if "://" in text else f'write "/{text}".'
        raise Mistake(f'The path "{text}" does not start with a slash.', fix)
    parts = text[1:].split("/")
    if parts[-1] == "{$}":
        parts[-1] = ""
    for part in parts[:-1]:
        if not part:
            raise Mistake(f'No request can match "{text}".', 'remove its "//".')
        if part == "{$}" or part.endswith("...}"):
            raise Mistake(f'"{part}" is not the last segment of "{text}".', "move it to the end.")
    try:
        return Path(tuple(map(_segment, parts)))
    except Mistake as mistake:
        raise Mistake(f'In "{text}", {mistake.message}', mistake.fix) from None


@lru_cache(maxsize=1024)
def _segment(part: str) -> Segment:
    if "{" not in part and "}" not in part:
        if not part.isalnum():
            _check_literal(part)
        return Segment(None, part)
    match = _PARAMETER.fullmatch(part)
    if match is None:
        if len(_PARAMETER.findall(part)) > 1 and "?" not in part:
            fix = "give each a segment of its own, or take one parameter and split its value."
            raise Mistake(f'"{part}" has more than one parameter.', fix)
        raise Mistake(f'"{part}" is neither a literal nor a parameter.', _PARAMETERS)
    prefix, name, spelling, suffix = match.groups()
    if not name.isidentifier() or keyword.iskeyword(name):
        fix = f"write {{{name[1:]}...}}." if _SIGILED.fullmatch(name) else "use a Python name."
        raise Mistake(f'"{name}" cannot name a parameter.', fix)
    kind = KINDS.get(spelling)
    if kind is None:
        raise _unknown_type(name, spelling[1:])
    for affix in filter(None, (prefix, suffix)):
        _check_text(affix)
        if kind is REST:
            fix = f"write {{{name}...}} alone, and look at its value in the view."
            raise Mistake(f'"{part}" has text beside the rest of the path.', fix)
    return Segment(kind.between(prefix, suffix), name)


def _unknown_type(name: str, type_name: str) -> Mistake:
    types = [each.spelling[1:] for each in KINDS.values() if each.is_typed]
    fix = f"use {' or '.join(types)}, or write {{{name}}} and annotate the view's parameter."
    if type_name in ("path", ".*", ".+"):
        fix = f"write {{{name}...}}."
    elif name in types:
        fix = f"write {{{type_name}:{name}}}."
    else:
        fix = did_you_mean(type_name.lower(), types, fix)
    return Mistake(f'"{type_name}" is no segment type.', fix)


_PARAMETERS = (
    "make a parameter a whole segment ({name}, {id:int}, {id:uuid} or {rest...}), or put text "
    "around it, as in {id}.csv."
)


def _check_literal(part: str) -> None:
    if part in (".", ".."):
        raise Mistake(f'no request can match "{part}".', "remove it.")
    _check_text(part)
    if match := _SIGILED.fullmatch(part):
        segment = Segment(REST if match[1] == "*" else ANY, match[2])
        raise Mistake(f'"{part}" is no parameter.', f"write {segment}.")


def _check_text(part: str) -> None:
    """Of a literal segment, or of an affix."""
    if not part.isprintable():
        raise Mistake(f"{part!r} holds a character that is not printable.", "remove it.")
    if "?" in part or "#" in part:
        raise Mistake(
            "there is a query or a fragment.",
            "leave it out; query fields are parameters of the view.",
        )
    if re.search(r"%[0-9A-Fa-f]{2}", part):
        raise Mistake(f'"{part}" is percent-encoded.', "write the characters themselves.")
    if part in ("*", "**"):
        raise Mistake(f'"{part}" is no wildcard.', "write {name} or {rest...}.")
    if match := _ANGLED.search(part):
        kind = REST if match[1] == "path" else KINDS.get(f":{match[1]}", ANY)
        fix = f"write {Segment(kind, match[2])}." if match[0] == part else _PARAMETERS
        raise Mistake(f'"{match[0]}" is no parameter.', fix)
