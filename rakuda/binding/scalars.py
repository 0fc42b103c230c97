"""Converts the text of a path, query, header, cookie or form field to a declared type."""

from __future__ import annotations

import datetime
import decimal
import math
import re
import uuid
from collections.abc import Callable
from typing import Any, TypeAlias

from msgspec import inspect as mi

from rakuda.binding.constraints import Invalid, constraints, must_be
from rakuda.introspect.annotations import bare
from rakuda.parsing.limits import MAX_NUMBER_LENGTH

Converter: TypeAlias = Callable[[str], Any]

BOOLEANS = dict.fromkeys(("true", "1", "on", "yes"), True) | dict.fromkeys(
    ("false", "0", "off", "no"), False
)
_NUMBER = r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,4})?"
_DATE = r"\d{4}-\d\d-\d\d"
# Browsers leave out the seconds, and an unescaped + in a query arrives as a space.
_TIME = r"\d\d:\d\d(:\d\d(\.\d+)?)?(z|[+ -]\d\d(:?\d\d)?)?"


def _strict(pattern: str, parse: Converter) -> Converter:
    """Python's own parsers take more than they should: 1_000, NaN, digits of any script."""
    matches = re.compile(pattern, re.ASCII | re.IGNORECASE).fullmatch

    def convert(text: str) -> Any:
        text = text.strip()
        if len(text) > MAX_NUMBER_LENGTH or not matches(text):
            raise ValueError
        return parse(text)

    return convert


_any_integer = _strict(r"[+-]?\d+", int)


def _integer(text: str) -> int:
    if text.isdigit() and text.isascii() and len(text) < 19:
        return int(text)
    value: int = _any_integer(text)
    return value


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError
    return value


def _time(text: str) -> datetime.time:
    return datetime.time.fromisoformat(text.upper().replace(" ", "+"))


def _datetime(text: str) -> datetime.datetime:
    return datetime.datetime.combine(datetime.date.fromisoformat(text[:10]), _time(text[11:]))


_PARSERS: dict[type[mi.Type], Converter] = {
    mi.StrType: str,
    mi.IntType: _integer,
    mi.FloatType: _strict(_NUMBER, _finite),
    mi.DecimalType: _strict(_NUMBER, decimal.Decimal),
    mi.BoolType: lambda text: BOOLEANS[text.strip().lower()],
    mi.UUIDType: _strict(r"[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}", uuid.UUID),
    mi.DateType: _strict(_DATE, datetime.date.fromisoformat),
    mi.TimeType: _strict(_TIME, _time),
    mi.DateTimeType: _strict(f"{_DATE}[t ]{_TIME}", _datetime),
}


def converter(info: mi.Type) -> Converter | None:
    """A function that gives the value or raises Invalid; None if text cannot become this type."""
    parse = _parser(bare(info))
    if parse is None:
        return None
    tests = constraints(info)
    if parse is str and not tests:
        return str
    message = must_be(info)

    def convert(text: str) -> Any:
        try:
            value = parse(text)
        except (ValueError, KeyError):
            raise Invalid(message) from None
        for passes, failure in tests:
            if not passes(value):
                raise Invalid(failure)
        return value

    return convert


def _parser(info: mi.Type) -> Converter | None:
    if isinstance(info, mi.EnumType):
        return _choice({member.value: member for member in info.cls})
    if isinstance(info, mi.LiteralType):
        return _choice({value: value for value in info.values})
    if isinstance(info, mi.UnionType):
        return _first_that_fits(list(info.types))
    return _PARSERS.get(type(info))


def _choice(choices: dict[Any, Any]) -> Converter:
    by_text = {str(key): value for key, value in choices.items()}
    takes_booleans = any(isinstance(key, bool) for key in choices)

    def parse(text: str) -> Any:
        if text in by_text:
            return by_text[text]
        return by_text[str(_PARSERS[mi.BoolType](text) if takes_booleans else _integer(text))]

    return parse


def _first_that_fits(members: list[mi.Type]) -> Converter | None:
    members = [member for member in members if not isinstance(member, mi.NoneType)]
    members.sort(key=lambda member: isinstance(bare(member), mi.StrType))  # a string always fits
    attempts = [(found, must_be(member)) for member in members if (found := converter(member))]
    if len(attempts) < len(members):
        return None

    def parse(text: str) -> Any:
        failure: Exception = ValueError()
        for convert, wrong_type in attempts:
            try:
                return convert(text)
            except Invalid as invalid:
                if invalid.args[0] != wrong_type:  # a constraint says more than the list of types
                    failure = Invalid(*invalid.args)
        raise failure

    return parse
