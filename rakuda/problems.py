"""What a commit finds wrong, and where the user wrote it."""

from __future__ import annotations

import functools
import linecache
import os
import reprlib
import sys
import textwrap
import traceback
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from types import CodeType, FrameType, ModuleType
from typing import Any, Literal

_OWN_FOLDER = os.path.dirname(__file__) + os.sep


class Location:
    """A line of the user's source."""

    __slots__ = ("_line", "file", "module")

    def __init__(self, file: str, line: int, module: str = "") -> None:
        self.file = file
        self.module = module
        self._line: int | tuple[CodeType, int] = line

    @classmethod
    def of_frame(cls, frame: FrameType) -> Location:
        location = cls(frame.f_code.co_filename, 0, module_name(frame.f_globals))
        # f_lineno scans the module's line table from its start, which would make importing
        # a large module quadratic. Most lines are never asked for.
        location._line = (frame.f_code, frame.f_lasti)
        return location

    @classmethod
    def of_caller(cls) -> Location:
        return cls.of_frame(caller_frame())

    @classmethod
    def of_function(cls, function: object) -> Location | None:
        code = getattr(function, "__code__", None)
        if not isinstance(code, CodeType):
            return None
        return cls(code.co_filename, code.co_firstlineno, getattr(function, "__module__", ""))

    @property
    def line(self) -> int:
        if not isinstance(self._line, int):
            self._line = _LINES.find(*self._line)
        return self._line

    @property
    def source(self) -> str:
        return linecache.getline(self.file, self.line).strip()

    @property
    def short_file(self) -> str:
        """The file, relative to the current folder if it lies there."""
        return self.file.removeprefix(os.getcwd().rstrip(os.sep) + os.sep)

    def sort_key(self) -> tuple[str, int, str]:
        return self.module, self.line, self.file

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Location) and (self.file, self.line) == (other.file, other.line)

    def __hash__(self) -> int:
        return hash((self.file, self.line))

    def __str__(self) -> str:
        return f"{self.short_file}:{self.line}"

    def __repr__(self) -> str:
        return f"<Location {self}>"


class _LineFinder:
    """Turns bytecode offsets into lines, keeping the tables of the last few modules."""

    def __init__(self) -> None:
        self._tables: dict[int, tuple[CodeType, list[int], list[int | None]]] = {}

    def find(self, code: CodeType, offset: int) -> int:
        # Keyed by id, as hashing a code object visits every function in it.
        table = self._tables.get(id(code))
        if table is None:
            ranges = list(code.co_lines())
            table = code, [start for start, _, _ in ranges], [line for _, _, line in ranges]
            if len(self._tables) >= 256:
                self._tables.clear()
            self._tables[id(code)] = table
        return table[2][bisect_right(table[1], offset) - 1] or code.co_firstlineno


_LINES = _LineFinder()


def is_own_file(file: str) -> bool:
    return file.startswith(_OWN_FOLDER)


def caller_frame() -> FrameType:
    """The innermost frame that is not rakuda's own."""
    frame = sys._getframe(1)
    while frame.f_code.co_filename.startswith(_OWN_FOLDER) and frame.f_back is not None:
        frame = frame.f_back
    return frame


def module_name(namespace: dict[str, Any]) -> str:
    """A module's name, the same whether it is imported or run as a script."""
    name: str = namespace.get("__name__", "")
    if name != "__main__":
        return name
    spec = namespace.get("__spec__")
    if spec is not None:
        return str(spec.name)
    file = namespace.get("__file__")
    if not file:
        return name
    folder, base = os.path.split(os.path.abspath(file))
    parts = [os.path.splitext(base)[0]]
    while os.path.isfile(os.path.join(folder, "__init__.py")) and os.path.basename(folder):
        folder, package = os.path.split(folder)
        parts.insert(0, package)
    return ".".join(parts)


@dataclass(frozen=True, slots=True)
class Problem:
    """Something that stops the commit: what is wrong, where it is written, and how to mend it."""

    message: str
    locations: tuple[Location, ...]
    fix: str
    cause: BaseException | None = field(default=None, compare=False)

    def __str__(self) -> str:
        lines = [self.message]
        for location in self.locations:
            lines.append(f'  File "{location.short_file}", line {location.line}')
            if location.source:
                lines.append(f"    {location.source}")
        if self.cause is not None:
            lines.append(textwrap.indent(format_cause(self.cause), "  "))
        if self.fix:
            lines.append(f"Fix: {self.fix}")
        return "\n".join(lines)


@dataclass(frozen=True, slots=True)
class Finding:
    """What `rakuda check` reports, under a stable code."""

    severity: Literal["error", "warning"]
    code: str
    problem: Problem


class ConfigurationError(Exception):
    """Every problem that was found before the first request. Print it to see them all.

    Each of its `problems` has a `message`, `locations` and a `fix`. Your own code may raise it:

        raise ConfigurationError("The database is too old.", fix="run the migrations.")

    Args:
        message: What is wrong.
        fix: What to do about it.
    """

    __module__ = "rakuda"

    def __init__(self, message: str | Iterable[Problem], *, fix: str | None = None) -> None:
        if isinstance(message, str):
            message = [Problem(message, (Location.of_caller(),), fix or "")]
        self.problems = tuple(message)
        """Each has a `message`, a `fix`, and `locations` with `file` and `line`."""
        super().__init__(self.problems)

    def __str__(self) -> str:
        count = len(self.problems)
        parts = [f"{count} problem{'' if count == 1 else 's'}"]
        for number, problem in enumerate(self.problems, 1):
            label = f"{number}. "
            parts.append(label + textwrap.indent(str(problem), " " * len(label)).lstrip())
        return "\n\n".join(parts)


class MistakeKind(Enum):
    """Marks the few mistakes that later code treats apart, so that none goes by a message."""

    NO_ANNOTATION = auto()
    NO_MODEL = auto()
    UNRESOLVED_RESULT = auto()
    UNSUPPORTED_TYPE = auto()
    VARIADIC = auto()


class Mistake(Exception):
    """A problem without its place: a check states it, and the commit adds the location."""

    def __init__(self, message: str, fix: str, kind: MistakeKind | None = None) -> None:
        super().__init__(message, fix)
        self.kind = kind
        self.message = message
        self.fix = fix

    def at(self, *locations: Location) -> Problem:
        return Problem(self.message, locations, self.fix)


def closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    from difflib import get_close_matches  # a sound app never needs it

    return next(iter(get_close_matches(name, sorted(known), n=1, cutoff=cutoff)), None)


def did_you_mean(name: str, known: Iterable[str], otherwise: str) -> str:
    """The fix for an unknown name: the closest known one, or else `otherwise`."""
    meant = closest(name, known)
    return otherwise if meant is None else f'did you mean "{meant}"?'


def name_of(thing: object) -> str:
    """What messages and listings call a function, class, type or callable object."""
    if isinstance(thing, functools.partial) and not hasattr(thing, "__qualname__"):
        return name_of(thing.func)
    if hasattr(thing, "__origin__") or hasattr(thing, "__args__"):
        return repr(thing).replace("typing.", "")
    name = getattr(thing, "__qualname__", None)
    if not isinstance(name, str):
        return type(thing).__name__
    short = str(getattr(thing, "__name__", name))
    return name.rpartition("<locals>.")[2] if name.endswith(short) else short


def shown(value: object) -> str:
    """What messages call a value that may be anything."""
    if isinstance(value, list | tuple) and len(value) <= 6 and any(map(callable, value)):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, ModuleType):
        return f"the module {value.__name__}"
    if callable(value):
        return name_of(value)
    is_nameless = type(value).__repr__ is object.__repr__
    return f"{type(value).__name__}(...)" if is_nameless else _SHORT.repr(value)


_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


def user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """The traceback of `error` without rakuda, venusian and the import machinery."""
    return [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not is_own_file(frame.filename)
        and not frame.filename.startswith("<frozen ")
        and os.path.basename(os.path.dirname(frame.filename)) not in ("venusian", "importlib")
    ]


def placed(error: ConfigurationError) -> ConfigurationError:
    """With the user's line that led to it on each problem that has none, as a setting's."""
    frames = user_frames(error)
    if not frames or all(each.locations for each in error.problems):
        return error
    place = Location(frames[-1].filename, frames[-1].lineno or 0)
    return ConfigurationError(replace(x, locations=x.locations or (place,)) for x in error.problems)


def format_cause(error: BaseException) -> str:
    frames = traceback.format_list(user_frames(error))
    heading = ["Traceback (most recent call last):\n"] if frames else []
    return "".join([*heading, *frames, *traceback.format_exception_only(error)]).rstrip()
