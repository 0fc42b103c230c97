"""Converts text to a declared type: that of a request's field, or of a setting."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from msgspec import inspect as mi

from rakuda.binding.constraints import constraints, must_be, noun
from rakuda.binding.demands import Invalid, Must, WrongType
from rakuda.binding.scalars import Use, scalar_of
from rakuda.binding.spellings import FLOAT_RANGE, BeyondFloats, Parse, parse_bool, parse_int
from rakuda.introspect.models import bare

Converter: TypeAlias = Callable[[str], Any]


def converter(info: mi.Type, use: Use = Use.TEXT) -> Converter | None:
    """A function that gives the value or raises Invalid; None if text cannot become this type."""
    parse = _parser(bare(info), use)
    if parse is None:
        return None
    tests = constraints(info)
    if parse is str and not tests:
        return str
    row, message = scalar_of(bare(info)), must_be(info)
    longest = (row and row.longest) or sys.maxsize

    def convert(text: str) -> Any:
        if len(text) > longest and len(text.strip()) > longest:
            raise Invalid(Must(f"be {noun(info)} of at most {longest} characters"))
        try:
            value = parse(text)
        except BeyondFloats:
            raise Invalid(FLOAT_RANGE) from None
        except (ValueError, KeyError, ArithmeticError):
            raise WrongType(message) from None
        for passes, failure in tests:
            if not passes(value):
                raise Invalid(failure)
        return value

    return convert


def _parser(info: mi.Type, use: Use) -> Parse | None:
    if isinstance(info, mi.EnumType):
        return _choice({member.value: member for member in info.cls})
    if isinstance(info, mi.LiteralType):
        return _choice({value: value for value in info.values})
    if isinstance(info, mi.UnionType):
        return _first_that_fits(list(info.types), use)
    row = scalar_of(info, use)
    return row.parse if row else None


def _choice(choices: dict[Any, Any]) -> Parse:
    by_text = {str(key): value for key, value in choices.items()}
    parse_key = parse_bool if any(isinstance(key, bool) for key in choices) else parse_int
    return lambda text: by_text[text if text in by_text else str(parse_key(text))]


def _first_that_fits(members: list[mi.Type], use: Use) -> Parse | None:
    members = [member for member in members if not isinstance(member, mi.NoneType)]
    members.sort(key=lambda member: isinstance(bare(member), mi.StrType))  # a string always fits
    kinds = [type(bare(member)) for member in members]
    if mi.IntType in kinds and mi.FloatType in kinds[: kinds.index(mi.IntType)]:
        # As in JSON: a float would round a long integer.
        members.insert(kinds.index(mi.FloatType), members.pop(kinds.index(mi.IntType)))
    attempts = [found for member in members if (found := converter(member, use))]
    if len(attempts) < len(members):
        return None

    def parse(text: str) -> Any:
        failure: Exception = ValueError()
        for convert in attempts:
            try:
                return convert(text)
            except WrongType:
                pass
            except Invalid as invalid:  # a constraint says more than the list of types
                failure = Invalid(*invalid.args)
        raise failure

    return parse
