"""A JSON body that pydantic validates."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import pydantic

from rakuda.binding.constraints import Errors, member_path
from rakuda.binding.input.fields import FAILED
from rakuda.binding.pydantic.adapters import Coercion, adapter, input_validator
from rakuda.binding.pydantic.errors import each_error, report
from rakuda.binding.pydantic.leaves import DOUBTED
from rakuda.binding.pydantic.places import needs_screen
from rakuda.binding.pydantic.screening import Screen
from rakuda.binding.spellings import FLOAT_RANGE
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.jsontext import parse_json

# Each object can lack all of its fields, and pydantic keeps every error that it finds.
_MANY_OBJECTS = 10_000
_MANY_VALUES = 100_000
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_BEYOND_FLOATS = b"0" * (sys.float_info.max_10_exp + 1)


def decoder(annotation: Any) -> Callable[[bytes, Errors], Any]:
    model = adapter(annotation)
    # These go through every model that this one leads to, so they wait until they are needed.
    screen = cache(lambda: Screen(model.core_schema) if needs_screen(model.core_schema) else None)

    @cache
    def validator(fails_fast: bool, doubts: bool) -> Any:
        screened = Coercion.DOUBTED if doubts else Coercion.SCREENED
        coercion = screened if screen() else Coercion.STRICT
        return input_validator(annotation, model, fails_fast, coercion).validate_json

    def decode(data: bytes, errors: Errors) -> Any:
        plain, size = parse_json(data), len(data)  # pydantic alone would take NaN and 1e999
        if size > 300 and _overflows(data, plain, errors):
            return FAILED
        is_huge = size > _MANY_OBJECTS and (
            data.count(b"{") > _MANY_OBJECTS
            or (size > _MANY_VALUES and data.count(b",") > _MANY_VALUES)
        )
        token = None
        if found := screen():
            data, doubted = found.look(data, plain)
            token = DOUBTED.set(doubted) if doubted else None
        try:
            return validator(is_huge, token is not None)(data)
        except pydantic.ValidationError as error:
            report(each_error(error), plain, "body", set(), errors)
            return FAILED
        finally:
            if token is not None:
                DOUBTED.reset(token)

    return decode


def field_decoder(annotation: Any) -> Callable[[bytes, Errors], Any]:
    """For JSON in a field of a form. It gives plain values, for the outer model to validate."""
    screen = Screen(adapter(annotation).core_schema)

    def decode(data: bytes, errors: Errors) -> Any:
        if _overflows(data, plain := parse_json(data), errors):
            return FAILED
        return parse_json(screen.look(data, plain)[0])

    return decode


def _overflows(data: bytes, plain: Any, errors: Errors) -> bool:
    return _BEYOND_FLOATS in data.translate(_DIGITS_AS_ZEROS) and _beyond_floats(plain, "", errors)


def _beyond_floats(value: Any, path: str, errors: Errors) -> bool:
    """Reports the integers that pydantic would turn into infinity."""
    if type(value) is dict:
        inner = [
            _beyond_floats(item, member_path(path, key), errors) for key, item in value.items()
        ]
        return any(inner)
    if type(value) is list:
        inner = [_beyond_floats(item, f"{path}[{at}]", errors) for at, item in enumerate(value)]
        return any(inner)
    if is_beyond := type(value) is int and abs(value) > sys.float_info.max:
        errors.add("body", path, FLOAT_RANGE)
    return is_beyond


def members_model(name: str, members: list[tuple[str, str, Any, Any]]) -> Any:
    fields: dict[str, Any] = {
        attribute: (Annotated[kind, pydantic.Field(alias=wire)], ... if value is EMPTY else value)
        for attribute, wire, kind, value in members
    }
    return pydantic.create_model(name, **fields)
