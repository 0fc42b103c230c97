"""JSON Schemas of single values, and Python values as the document shows them."""

from __future__ import annotations

from collections.abc import Iterable, Set
from typing import Any

import msgspec
from msgspec import inspect as mi

from rakuda.binding.scalars import scalar_of, to_json
from rakuda.openapi.components import Schema
from rakuda.responses.encoding import encode_json

_KEYWORDS = {
    "ge": "minimum",
    "gt": "exclusiveMinimum",
    "le": "maximum",
    "lt": "exclusiveMaximum",
    "multiple_of": "multipleOf",
    "min_length": "minLength",
    "max_length": "maxLength",
    "pattern": "pattern",
}
_JSON_TYPES = {str: "string", int: "integer", float: "number", bool: "boolean", type(None): "null"}


def scalar_schema(info: mi.Type) -> Schema:
    """The schema of a type that holds no others; {} for one that can be anything."""
    if isinstance(info, mi.LiteralType):
        return choice_schema(info.values)
    limits = {
        keyword: value
        for name, keyword in _KEYWORDS.items()
        if (value := getattr(info, name, None)) is not None
    }
    row = scalar_of(info)
    schema = {} if row is None else row.schema(info) if callable(row.schema) else row.schema
    if schema.get("contentEncoding") == "base64":
        limits = {keyword: 4 * -(-size // 3) for keyword, size in limits.items()}
    return {**schema, **limits}


def choice_schema(choices: Iterable[Any]) -> Schema:
    values = [plain(choice) for choice in choices]
    kinds = {_JSON_TYPES.get(type(value)) for value in values}
    schema: Schema = {"type": kinds.pop()} if len(kinds) == 1 and None not in kinds else {}
    return schema | ({"const": values[0]} if len(values) == 1 else {"enum": values})


def plain(value: Any) -> Any:
    """A value as JSON has it, with its sets in an order that no hash seed changes."""
    if isinstance(value, Set):
        return sorted(map(plain, value), key=lambda item: (len(repr(item)), repr(item)))
    if isinstance(value, list) or type(value) is tuple:
        return [plain(item) for item in value]
    if isinstance(value, dict):
        value = {key: plain(item) for key, item in value.items()}
    else:
        value = msgspec.to_builtins(value, order="deterministic", enc_hook=_decoded)
    return _decoded(value)


def _decoded(value: Any) -> Any:
    return msgspec.json.decode(encode_json(to_json(value)))
