"""Checks that are put around single values in pydantic's validator."""

from __future__ import annotations

from collections.abc import Container
from contextvars import ContextVar
from decimal import Decimal
from typing import Any

from pydantic_core import PydanticCustomError, PydanticKnownError, core_schema

from rakuda.binding.pydantic.errors import CONSTRAINT
from rakuda.binding.pydantic.screen_rules import EXACT, NO_TIMESTAMP, OTHER_MOMENT, Schema
from rakuda.binding.scalars import DECIMAL_LIMITS, is_within_limits

_SENT = (str, int, float, bool)
# The values of the body in hand that pydantic would coerce, each with its class.
DOUBTED: ContextVar[Container[tuple[type, Any]]] = ContextVar("doubted")


def with_limit(schema: Schema) -> Any:
    """For a Decimal."""
    ref = schema.pop("ref", None)
    return core_schema.no_info_after_validator_function(_within_limits, schema, ref=ref)


def _within_limits(value: Decimal) -> Decimal:
    if is_within_limits(value):
        return value
    raise PydanticCustomError(CONSTRAINT, "{message}", {"within": "", "message": DECIMAL_LIMITS})


def without_false_timestamps(schema: Schema) -> Any:
    """For a datetime, so that "20240102" is not a day in 1970."""

    def check(value: Any) -> Any:
        if type(value) is str and NO_TIMESTAMP(value):
            raise PydanticKnownError("datetime_type")
        return value

    ref = schema.pop("ref", None)
    return core_schema.no_info_before_validator_function(check, schema, ref=ref)


def without_coercion(schema: Schema, only_doubted: bool) -> Any:
    """Refuses what pydantic would coerce; if `only_doubted`, just where the client has sent it."""
    kind = schema["type"]
    if kind in EXACT and not only_doubted:
        return schema | {"strict": True}
    takes, is_other = EXACT.get(kind, {str}), OTHER_MOMENT.get(kind)
    refusal: Any = f"{kind}_type"

    def check(value: Any) -> Any:
        if type(value) in takes and not (is_other and is_other(value)):
            return value
        if only_doubted and not (type(value) in _SENT and (type(value), value) in DOUBTED.get()):
            return value
        raise PydanticKnownError(refusal)

    ref = schema.pop("ref", None)
    return core_schema.no_info_before_validator_function(check, schema, ref=ref)
