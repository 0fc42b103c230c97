"""Constraints on values, and the messages for the API's caller. None repeats a value."""

from __future__ import annotations

import decimal
import dis
import enum
import operator
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from msgspec import inspect as mi

from rakuda.binding import formats
from rakuda.binding.demands import InvalidFields, Mismatch, Must, Test
from rakuda.binding.scalars import NATIVE, SCALARS, scalar_of
from rakuda.errors import InputError, Source
from rakuda.introspect.models import MAPPINGS, MODELS, Model, bare, failed_field
from rakuda.parsing.limits import MAX_INPUT_ERRORS

REQUIRED = "Is required."
UNKNOWN_FIELD = "Is not a known field."
NOT_VALID = "Is not valid."
OUT_OF_RANGE = "Holds a number that is out of range."
NEEDS_ZONE = Must("have a time zone")
NO_ZONE = Must("have no time zone")


def _is_multiple(value: float, step: float) -> bool:
    """By the digits as they are written: in binary, 19.99 is no multiple of 0.01."""
    numerator, denominator = decimal.Decimal(repr(value)).as_integer_ratio()
    step_numerator, step_denominator = decimal.Decimal(repr(step)).as_integer_ratio()
    return (numerator * step_denominator) % (denominator * step_numerator) == 0 or value % step == 0


BOUNDS: dict[str, tuple[Callable[[Any, Any], bool], str]] = {
    "ge": (operator.ge, "be at least {}"),
    "gt": (operator.gt, "be greater than {}"),
    "le": (operator.le, "be at most {}"),
    "lt": (operator.lt, "be less than {}"),
    "multiple_of": (_is_multiple, "be a multiple of {}"),
}


class Shape(enum.Enum):
    """What a type is in JSON."""

    SCALAR = enum.auto()
    ARRAY = enum.auto()
    OBJECT = enum.auto()


NOUNS: dict[type[mi.Type], str] = {
    mi.ListType: "an array",
    mi.DictType: "an object",
    **{kind: SCALARS[cls].noun for kind, cls in NATIVE.items()},
}

_ESCAPE_CLASS_OR_DOLLAR = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|(\$)", re.DOTALL)


class TooManyErrors(Exception):
    """The list of errors is full, so there is no need to look further."""


class Errors:
    """The invalid inputs of one request."""

    path = ""  # of the field that `add` starts from

    def __init__(self) -> None:
        self.found: list[InputError] = []
        # For each list whose positions are not the client's indexes, those indexes.
        self.indexes: dict[tuple[Source, str], Sequence[int]] = {}

    def add(self, source: Source, field: str, message: str) -> None:
        self.found.append(InputError(source, field, str(message)))
        if len(self.found) >= MAX_INPUT_ERRORS:
            raise TooManyErrors


def member_path(path: str, name: str) -> str:
    name = name if len(name) <= 64 else name[:64] + "…"  # a key can be the client's own
    return f"{path}.{name}" if path else name


def joined(path: str, below: str) -> str:
    return f"{path}.{below}" if path and below and below[0] != "[" else path + below


def shape_of(info: mi.Type) -> Shape:
    info = bare(info)
    if isinstance(info, mi.CollectionType | mi.TupleType | mi.NamedTupleType):
        return Shape.ARRAY
    if isinstance(info, (*MODELS, *MAPPINGS)):
        return Shape.ARRAY if getattr(info, "array_like", False) else Shape.OBJECT
    return Shape.SCALAR


def noun(info: mi.Type) -> str:
    info = bare(info)
    if isinstance(info, mi.UnionType):
        return " or ".join(dict.fromkeys(map(noun, info.types)))
    if isinstance(info, mi.EnumType):
        return one_of(member.value for member in info.cls)
    if isinstance(info, mi.LiteralType):
        return one_of(info.values)
    if (shape := shape_of(info)) is not Shape.SCALAR:
        return NOUNS[mi.ListType if shape is Shape.ARRAY else mi.DictType]
    row = scalar_of(info)
    return row.noun if row else "valid JSON"


def one_of(choices: Iterable[object]) -> str:
    return "one of: " + ", ".join(map(str, choices))


def must_be(info: mi.Type) -> str:
    return Must(f"be {noun(info)}")


def of_key(message: str) -> str:
    if isinstance(message, Must):
        return f"The key must {message.demand}."
    return re.sub("^Must ", "The key must ", message)  # the words of a model's author


def bound_message(name: str, bound: object) -> str:
    whole = isinstance(bound, float) and bound.is_integer()
    return Must(BOUNDS[name][1].format(int(bound) if whole else bound))  # type: ignore[call-overload]


def length_message(extreme: str, length: int, unit: str) -> str:
    return Must(f"have at {extreme} {length} {unit}{'' if length == 1 else 's'}")


def pattern_message(pattern: str) -> str:
    return formats.MESSAGES.get(pattern) or Mismatch(f"match the pattern {pattern}")


def constraints(info: mi.Type) -> list[Test]:
    """The tests that a value of the right type must pass, each with its message."""
    own = (getattr(info, "extra", None) or {}).get("message")  # from Meta(extra={"message": ...})
    info = bare(info)
    tests: list[Test] = []
    for name, (holds, _) in BOUNDS.items():
        if (bound := getattr(info, name, None)) is not None:
            tests.append((_against(holds, bound), bound_message(name, bound)))
    row = scalar_of(info)
    unit = row.unit if row else "item"
    if (shortest := getattr(info, "min_length", None)) is not None:
        tests.append((lambda v: len(v) >= shortest, length_message("least", shortest, unit)))
    if (longest := getattr(info, "max_length", None)) is not None:
        tests.append((lambda v: len(v) <= longest, length_message("most", longest, unit)))
    if (pattern := getattr(info, "pattern", None)) is not None:
        tests.append(
            (compile_pattern(pattern).search, str(own) if own else pattern_message(pattern))
        )
    if (zoned := getattr(info, "tz", None)) is not None:
        tests.append((lambda v: (v.tzinfo is not None) == zoned, NEEDS_ZONE if zoned else NO_ZONE))
    if own and pattern is None:  # beside a pattern, it would be untrue of a length
        tests = [(passes, str(own)) for passes, _ in tests]
    return [*tests, *row.tests] if row else tests


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """With `$` as JSON Schema means it. Python's own would let a final line break through."""
    compiled = re.compile(pattern)
    if compiled.flags & re.MULTILINE:
        return compiled
    return re.compile(_ESCAPE_CLASS_OR_DOLLAR.sub(lambda m: r"\Z" if m[1] else m[0], pattern))


def _against(holds: Callable[[Any, Any], bool], bound: object) -> Callable[[Any], bool]:
    return lambda value: holds(value, bound)


def check_messages(info: Model, error: ValueError) -> Mapping[str, str]:
    """What a model's own check says, by field."""
    if isinstance(error, InvalidFields):
        return error.messages
    return {failed_field(info, error) or "": check_message(error)}


def check_message(error: ValueError) -> str:
    """The message of a model's own check, if its author wrote one.

    What `int()`, the standard library or attrs's built-in validators raise repeats the value.
    """
    traceback = error.__traceback__
    while traceback is not None and traceback.tb_next is not None:
        traceback = traceback.tb_next
    if traceback is None:
        return NOT_VALID
    frame = traceback.tb_frame
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    is_foreign = package in sys.stdlib_module_names or package in ("attr", "pydantic")
    was_raised_here = dis.opname[frame.f_code.co_code[traceback.tb_lasti]] == "RAISE_VARARGS"
    return (was_raised_here and not is_foreign and str(error)) or NOT_VALID
