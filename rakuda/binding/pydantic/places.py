"""Copies a schema of pydantic's, and says of each part what stands around it."""

from __future__ import annotations

from typing import Any, NamedTuple

from rakuda.binding.pydantic.screen_rules import (
    EXACT,
    FIELDS,
    OTHER_MOMENT,
    OWN_WAYS,
    Schema,
    is_of_model,
)

_NO_SCHEMAS = {"default", "metadata", "expected", "members", "config"}  # the user's own data
_NO_SCHEMAS |= {"serialization", "computed_fields", "json_schema_input_schema"}
# These hand a client's value inwards as it came, to one schema that must take it.
_DIRECT = frozenset(
    (*FIELDS, "model", "dataclass", "model-field", "dataclass-field", "typed-dict-field")
) | {"definitions", "default", "nullable", "function-after", "tagged-union"}
_DIRECT |= {"list", "tuple", "set", "frozenset", "dict"}


class Place(NamedTuple):
    holder: Any
    key: Any
    strict: bool | None = None  # as the nearest model's config says
    is_lenient: bool = False  # under a field's early validator, or a model's own __init__
    is_direct: bool = True


def copied(schema: Any) -> tuple[list[Any], list[Place]]:
    """A list that holds the copy, and the places of its schemas and tuples, the innermost first.

    There is no recursion, as a chain of models may be longer than Python's stack.
    """
    pending, found = [Place(root := [schema], 0)], []
    for place in pending:
        item = place.holder[place.key]
        new = place.holder[place.key] = dict(item) if type(item) is dict else list(item)
        is_schema = type(item) is dict and isinstance(item.get("type"), str)
        if is_schema or type(item) is tuple:
            found.append(place)
        strict, is_lenient, is_direct = _within(item, place) if is_schema else place[2:]
        for key, inner in new.items() if isinstance(new, dict) else enumerate(new):
            if type(inner) in (dict, list, tuple) and not (is_schema and key in _NO_SCHEMAS):
                is_key = is_schema and key == "keys_schema"  # which is always text
                pending.append(Place(new, key, strict, is_lenient, is_direct and not is_key))
    return root, found[::-1]


def _within(schema: Schema, place: Place) -> tuple[bool | None, bool, bool]:
    kind, config = schema["type"], schema.get("config", {})
    strict = config.get("strict") if "config" in schema else place.strict
    is_early = kind in ("function-before", "function-wrap") and not is_of_model(schema)
    is_lenient = place.is_lenient or is_early or bool(schema.get("custom_init"))
    is_direct = (
        place.is_direct
        and kind in _DIRECT
        and strict is None
        and (kind == "tagged-union" or "strict" not in schema)
        and not any(map(schema.get, (*OWN_WAYS, "validate_default")))
        and not config.get("validate_default")
    )
    return strict, is_lenient, is_direct


def needs_screen(schema: Any) -> bool:
    """False if strict single values would refuse all that the screening does, and no more."""
    for place in copied(schema)[1]:
        inner = place.holder[place.key]
        kind = inner["type"] if type(inner) is dict else ""
        if kind == "decimal" or (kind in OTHER_MOMENT and inner.get("strict")):
            return True
        if not place.is_direct and kind in (*EXACT, *OTHER_MOMENT, "definition-ref"):
            return True
    return False
