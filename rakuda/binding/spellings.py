"""How numbers, booleans and times are spelt: their parsers, and their patterns for schemas."""

from __future__ import annotations

import datetime
import decimal
import math
import re
import uuid
from collections.abc import Callable
from typing import Any, TypeAlias

import msgspec

from rakuda.binding.demands import Must

Parse: TypeAlias = Callable[[str], Any]

FLOAT_RANGE = Must("be a number from -1.79e308 to 1.79e308")
BOOLEANS = dict.fromkeys(("true", "1", "on", "yes"), True) | dict.fromkeys(
    ("false", "0", "off", "no"), False
)
_NUMBER = r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?"
_DATE = r"\d{4}-\d\d-\d\d"
# Browsers leave out the seconds, and an unescaped + in a query arrives as a space. The hours are
# spelt out because Python 3.14 takes 24:00, for the start of the day if there is no date.
_TIME = r"([01]\d|2[0-3]):\d\d(:\d\d(\.\d+)?)?(z|[+ -]\d\d(:?[0-5]\d)?)?"
_NO_SECONDS = re.compile(rb'"(?:[\d-]{10}[Tt ])?\d\d:\d\d"')
_BELOW_MICROSECONDS = re.compile(rb"(:\d\d\.\d{6})\d+")
# Two patterns, as `re` searches quickly only for one that starts with plain text.
_ROUNDS_UP = re.compile(rb"\.\d{6}[5-9](?<=:\d\d\.\d{7})")
_ESCAPED_IN_TIME = re.compile(rb"\\u00(?:3[\daA]|2[eE])")
_BACKSLASH, _DOT = b"\\."  # `in` is much quicker for a byte's number than for bytes


class BeyondFloats(ValueError):
    """The text is a number, but a float would make it infinity."""


def _strict(pattern: str, parse: Parse) -> Parse:
    """Python's own parsers take more than they should: 1_000, NaN, digits of any script."""
    matches = re.compile(pattern, re.ASCII | re.IGNORECASE).fullmatch

    def parse_strictly(text: str) -> Any:
        if not matches(text := text.strip()):
            raise ValueError
        return parse(text)

    return parse_strictly


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise BeyondFloats
    return value


def _time(text: str) -> datetime.time:
    return datetime.time.fromisoformat(text.upper().replace(" ", "+"))


def _datetime(text: str) -> datetime.datetime:
    return datetime.datetime.combine(datetime.date.fromisoformat(text[:10]), _time(text[11:]))


_any_integer = _strict(r"[+-]?\d+", int)
parse_float = _strict(_NUMBER, _finite)
parse_decimal = _strict(_NUMBER, decimal.Decimal)
parse_uuid = _strict(r"[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}", uuid.UUID)
parse_date = _strict(_DATE, datetime.date.fromisoformat)
parse_time = _strict(_TIME, _time)
parse_datetime = _strict(f"{_DATE}[t ]{_TIME}", _datetime)


def parse_int(text: str) -> Any:
    return int(text) if text.isdigit() and text.isascii() else _any_integer(text)


def parse_bool(text: str) -> bool:
    if (value := BOOLEANS.get(text.strip().lower())) is None:
        raise ValueError
    return value


def parse_seconds(text: str) -> datetime.timedelta:
    return datetime.timedelta(seconds=parse_float(text))


def parse_name(cls: Parse, text: str) -> Any:
    """A path or an address. In "C:\\temp\\new", TOML reads a tab and a line break."""
    if not text.strip() or min(text) < " ":
        raise ValueError
    return cls(text)


def mend_time(json: bytes) -> bytes:
    """Browsers give no seconds, and msgspec would round 23:59:59.9999999 into the next day."""
    if json.startswith(b'"') and b"\\" in json:
        json = msgspec.json.encode(msgspec.json.decode(json))
    if _NO_SECONDS.fullmatch(json):
        return json[:-1] + b':00"'
    return _BELOW_MICROSECONDS.sub(rb"\1", json)


def may_round_a_time(json: bytes) -> bool:
    """Whether a body may hold a time that msgspec rounds up, perhaps behind escapes."""
    if _BACKSLASH in json and _ESCAPED_IN_TIME.search(json):
        return True
    return _DOT in json and _ROUNDS_UP.search(json) is not None


# For schemas, so with no lookahead, which some tools' regular expressions lack.
DECIMAL_PATTERN = r"^[+-]?[0-9]+(\.[0-9]+)?([Ee][+-]?[0-9]{1,3})?$"
_YEAR = "([1-9][0-9]{3}|0[1-9][0-9]{2}|00[1-9][0-9]|000[1-9])"
_DAY = "((0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"
_BY_FOUR = "(0[48]|[2468][048]|[13579][26])"
_REAL_DATE = f"({_YEAR}-{_DAY}|([0-9]{{2}}{_BY_FOUR}|{_BY_FOUR}00)-02-29)"
_REAL_TIME = r"([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]+)?"
_LOCAL = {"time": _REAL_TIME, "date-time": f"{_REAL_DATE}T{_REAL_TIME}"}


def moment_schema(name: str, has_zone: bool | None) -> dict[str, Any]:
    """The formats "time" and "date-time" demand an offset, which Python's types may lack."""
    zoned = {"type": "string", "format": name}
    local = {"type": "string", "format": f"{name}-local", "pattern": f"^{_LOCAL[name]}$"}
    if has_zone is None:
        return {"anyOf": [zoned, local]}
    example = "12:00:00" if name == "time" else "2030-01-02T12:00:00"
    return zoned if has_zone else {**local, "examples": [example]}


def duration_schema(has_years: bool) -> dict[str, Any]:
    """The format "duration" has months, and lacks signs and fractions."""
    seconds = r"[0-9]+(\.[0-9]+)?S"
    minutes = f"([0-9]+M({seconds})?|{seconds})"
    time = f"T([0-9]+H{minutes}?|{minutes})"
    days = "([0-9]+Y([0-9]+D)?|[0-9]+D)" if has_years else "[0-9]+D"
    pattern = f"^-?P({days}({time})?|{time})$"
    return {"type": "string", "pattern": pattern, "examples": ["PT90S"]}
