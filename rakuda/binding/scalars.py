"""The table of scalars: all that binding, OpenAPI, settings and `url_for` know about each.

To add a type, add a row. `Scalar(Fraction, "a fraction", Fraction)` is a whole one.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from pathlib import PurePath
from types import NoneType
from typing import Any
from uuid import UUID

import msgspec
from msgspec import inspect as mi

from rakuda.binding import spellings
from rakuda.binding.demands import Must, Test
from rakuda.binding.doubts import odd_decimal
from rakuda.binding.spellings import Parse
from rakuda.parsing.limits import MAX_NUMBER_LENGTH
from rakuda.responses.encoding import to_builtin


class Use(enum.Flag):
    """Where a scalar may stand."""

    TEXT = enum.auto()  # a path, query, header, cookie or form
    JSON = enum.auto()
    SETTINGS = enum.auto()


@dataclass(frozen=True, slots=True)
class Scalar:
    """One type. If msgspec does not know it, it is a string in JSON: as `parse` and `write` say."""

    cls: type
    noun: str  # as in "Must be an integer."
    parse: Parse  # from text; raises ValueError or ArithmeticError
    # Its JSON Schema, or a function from msgspec's description of the annotation to that.
    schema: Mapping[str, Any] | Callable[[Any], Mapping[str, Any]] = field(
        default_factory=lambda: {"type": "string"}
    )
    _: KW_ONLY
    write: Callable[[Any], str] = str  # to the text that `parse` reads back
    uses: Use = Use.TEXT | Use.JSON | Use.SETTINGS
    setting_noun: str = ""  # as in "make it text.", if that is not `noun`
    is_quoted: bool = True  # is a string in JSON and TOML
    takes_number: bool = False  # though it is quoted, it may come as a number
    longest: int | None = None  # the most characters that a client may spell it with
    unit: str = "item"  # of min_length and max_length
    family: str = ""  # no text is a value of two families, so their segments cannot be mixed up
    key_pattern: str = ""  # for the schema of a dict's keys, if it is not quoted
    tests: Sequence[Test] = ()  # that every value from a client must pass
    # Where msgspec reads its JSON otherwise than we do: whether a body may hold such JSON,
    # and what makes one value right for msgspec.
    doubt: Callable[[bytes], bool] | None = None
    mend: Callable[[bytes], bytes] | None = None


def is_within_limits(value: Decimal) -> bool:
    # 1e999999 is finite, but rounding it or making it an int would tie up a thread.
    return abs(value.adjusted()) <= MAX_NUMBER_LENGTH and (
        len(str(value)) <= MAX_NUMBER_LENGTH or len(value.as_tuple().digits) <= MAX_NUMBER_LENGTH
    )


DECIMAL_LIMITS = Must(
    f"have at most {MAX_NUMBER_LENGTH} digits, "
    f"and an exponent from -{MAX_NUMBER_LENGTH} to {MAX_NUMBER_LENGTH}"
)


def _binary(cls: type) -> Scalar:
    return Scalar(
        cls,
        "base64 text",
        lambda text: cls(text.encode(errors="surrogateescape")),
        {"type": "string", "format": "byte", "contentEncoding": "base64"},
        # The others are base64 in a setting too, which msgspec sees to.
        uses=Use.JSON | Use.SETTINGS if cls is bytes else Use.JSON,
        setting_noun="text" if cls is bytes else "",
        unit="byte" if cls is bytes else "item",
    )


def _moment(cls: type, noun: str, parse: Parse, format: str, setting_noun: str) -> Scalar:
    return Scalar(
        cls,
        noun,
        parse,
        lambda info: spellings.moment_schema(format, info.tz),
        write=lambda value: value.isoformat(),
        setting_noun=setting_noun,
        family="day" if cls is datetime else "time",
        doubt=spellings.may_round_a_time,
        mend=spellings.mend_time,
    )


def _name(cls: type, noun: str) -> Scalar:
    """For settings only: a view that asks for a Path wants a service, and not a client's text."""
    return Scalar(cls, noun, partial(spellings.parse_name, cls), uses=Use.SETTINGS)


_ROWS = (
    Scalar(NoneType, "null", NoneType, {"type": "null"}, uses=Use.JSON, is_quoted=False),
    Scalar(str, "a string", str, setting_noun="text", unit="character"),
    Scalar(
        bool,
        "true or false",
        spellings.parse_bool,
        {"type": "boolean"},
        write=lambda value: "true" if value else "false",
        is_quoted=False,
        family="number",
    ),
    Scalar(
        int,
        "an integer",
        spellings.parse_int,
        {"type": "integer"},
        is_quoted=False,
        longest=MAX_NUMBER_LENGTH,
        family="number",
        key_pattern="^-?(0|[1-9][0-9]*)$",
    ),
    Scalar(
        float,
        "a number",
        spellings.parse_float,
        {"type": "number"},
        is_quoted=False,
        takes_number=True,
        longest=MAX_NUMBER_LENGTH,
        family="number",
        key_pattern=r"^-?(0|[1-9][0-9]*)(\.[0-9]+)?([Ee][+-]?[0-9]+)?$",
    ),
    Scalar(
        Decimal,
        "a decimal number",
        spellings.parse_decimal,
        {
            "type": "string",
            "format": "decimal",
            "pattern": spellings.DECIMAL_PATTERN,
            "examples": ["9.95"],
        },
        setting_noun="a number",
        takes_number=True,
        longest=MAX_NUMBER_LENGTH,
        family="number",
        tests=[
            (Decimal.is_finite, Must("be a decimal number")),
            (is_within_limits, DECIMAL_LIMITS),
        ],
        doubt=odd_decimal,
    ),
    Scalar(
        UUID, "a UUID", spellings.parse_uuid, {"type": "string", "format": "uuid"}, family="uuid"
    ),
    Scalar(
        date,
        "a date (YYYY-MM-DD)",
        spellings.parse_date,
        {"type": "string", "format": "date"},
        write=date.isoformat,
        family="day",
        setting_noun="a date such as 2030-01-31",
    ),
    _moment(time, "a time (HH:MM:SS)", spellings.parse_time, "time", "a time such as 18:30:00"),
    _moment(
        datetime,
        "a date and time (YYYY-MM-DDTHH:MM:SS)",
        spellings.parse_datetime,
        "date-time",
        "a date and time such as 2030-01-31T18:30:00Z",
    ),
    Scalar(
        timedelta,
        "an ISO 8601 duration",
        spellings.parse_seconds,
        spellings.duration_schema(has_years=False),
        uses=Use.JSON | Use.SETTINGS,
        setting_noun="a number of seconds, or a duration such as PT15M",
    ),
    _binary(bytes),
    _binary(bytearray),
    _binary(memoryview),
    _name(IPv4Address, "an IPv4 address"),
    _name(IPv6Address, "an IPv6 address"),
    _name(IPv4Network, "an IPv4 network"),
    _name(IPv6Network, "an IPv6 network"),
)
SCALARS: dict[type, Scalar] = {row.cls: row for row in _ROWS}
# The classes that msgspec knows, by the class of its description of them.
NATIVE: dict[type[mi.Type], type] = {
    kind: cls for cls in SCALARS if (kind := type(mi.type_info(cls))) is not mi.CustomType
}


def scalar_of(info: mi.Type, use: Use | None = None) -> Scalar | None:
    """The row for a type without its metadata, if it has one that may be used so."""
    cls: Any = info.cls if isinstance(info, mi.CustomType) else NATIVE.get(type(info))
    is_path = isinstance(cls, type) and issubclass(cls, PurePath)
    row = _name(cls, "a path") if is_path else SCALARS.get(cls)
    return row if row and (use is None or use in row.uses) else None


def may_share_text(one: mi.Type, other: mi.Type) -> bool:
    """False if no text is a value of both types."""
    return len({row.family for row in map(scalar_of, (one, other)) if row and row.family}) < 2


def is_json_scalar(info: mi.Type) -> bool:
    return scalar_of(info, Use.JSON) is not None


def from_json(cls: type, value: object) -> Any:
    """msgspec's `dec_hook`, for the rows that it does not know."""
    if cls is object:
        return value
    if not isinstance(value, str):
        raise ValueError(f"Expected {SCALARS[cls].noun}")
    try:
        return SCALARS[cls].parse(value)
    except ArithmeticError as error:
        raise ValueError(f"Expected {SCALARS[cls].noun}") from error


def to_json(value: Any) -> Any:
    """The text for a value of a row that msgspec does not know. Anything else as it is."""
    row = SCALARS.get(type(value))
    is_ours = row and Use.JSON in row.uses and row.cls not in NATIVE.values()
    return row.write(value) if row and is_ours else value


def _to_builtin(value: Any) -> Any:
    return to_builtin(value) if (text := to_json(value)) is value else text


# For a view's result, which may hold such a value where no type is declared.
encode_json = msgspec.json.Encoder(enc_hook=_to_builtin).encode


def as_text(value: object) -> str:
    """A value as a URL holds it, so that binding reads it back."""
    if isinstance(value, enum.Enum):
        value = value.value
    for cls in type(value).__mro__:
        if row := SCALARS.get(cls):
            return row.write(value)
    return str(value)
