"""A JSON body that pydantic validates."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import pydantic
from pydantic_core import ErrorDetails

from rakuda.binding.constraints import Errors, member_path
from rakuda.binding.demands import Must
from rakuda.binding.input.fields import FAILED
from rakuda.binding.pydantic.adapters import adapter, input_validator
from rakuda.binding.pydantic.errors import each_error, is_coercion, report
from rakuda.binding.pydantic.screening import Screen
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.jsontext import parse_json

# Each object can lack all of its fields, and pydantic keeps every error that it finds.
_MANY_OBJECTS = 10_000
_MANY_VALUES = 100_000
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_BEYOND_FLOATS = b"0" * (sys.float_info.max_10_exp + 1)
_OUT_OF_RANGE = Must("lie between -1.79e308 and 1.79e308")


def decoder(annotation: Any) -> Callable[[bytes, Errors], Any]:
    model = adapter(annotation)
    # These go through every model that this one leads to, so they wait until they are needed.
    screen = cache(lambda: Screen(model.core_schema))
    validator = cache(lambda fails_fast: input_validator(annotation, model, fails_fast))

    def decode(data: bytes, errors: Errors) -> Any:
        plain = parse_json(data)  # pydantic alone would take NaN and 1e999
        if _BEYOND_FLOATS in data.translate(_DIGITS_AS_ZEROS) and _beyond_floats(plain, "", errors):
            return FAILED
        is_huge = len(data) > _MANY_OBJECTS and (
            data.count(b"{") > _MANY_OBJECTS or data.count(b",") > _MANY_VALUES
        )
        validate = validator(is_huge).validate_json
        data, doubted = screen().look(data, plain)
        if doubted:  # only strict mode shows whether the model's validator has mended them
            try:
                return validate(data, strict=True)
            except pydantic.ValidationError as error:
                if found := _unmended(list(each_error(error)), doubted):
                    report(found, plain, "body", set(), errors)
                    return FAILED
        try:
            return validate(data)
        except pydantic.ValidationError as error:
            report(each_error(error), plain, "body", set(), errors)
            return FAILED

    return decode


def _unmended(strict: list[ErrorDetails], doubted: list[Any]) -> list[ErrorDetails]:
    """If a doubted value has reached its field, the errors that hold outside strict mode too."""
    sent = set(map(repr, doubted))

    def is_unmended(details: ErrorDetails) -> bool:
        return is_coercion(details) and repr(details["input"]) in sent

    def is_certain(details: ErrorDetails) -> bool:
        return not details["type"].endswith(("_type", "is_instance_of"))

    if not any(map(is_unmended, strict)):
        return []
    return [each for each in strict if is_unmended(each) or is_certain(each)]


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
        errors.add("body", path, _OUT_OF_RANGE)
    return is_beyond


def members_model(name: str, members: list[tuple[str, str, Any, Any]]) -> Any:
    fields: dict[str, Any] = {
        attribute: (Annotated[kind, pydantic.Field(alias=wire)], ... if value is EMPTY else value)
        for attribute, wire, kind, value in members
    }
    return pydantic.create_model(name, **fields)
