"""The JSON encoder behind every answer."""

import json
import sys
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from rakuda.introspect.rows import ANY_ROWS, load_fields


def to_builtin(value: Any) -> Any:
    if isinstance(value, str):
        return str.__str__(value)  # a subclass, such as Markup
    if hasattr(type(value), "__pydantic_serializer__"):
        if "sqlmodel" in sys.modules:  # a commit empties its rows, wherever they stand
            ANY_ROWS.load([value])
        else:
            load_fields([value], type(value), is_declared=False)
        return value.model_dump(mode="json", by_alias=True)
    if isinstance(value, Mapping):
        return dict(value)
    for number in (int, float):
        if isinstance(value, number):
            return number(value)
    raise TypeError(
        f"A {type(value).__name__} cannot be sent as JSON. "
        "Fix: annotate the view's return type with a model that names the fields to send."
    )


encode_json = msgspec.json.Encoder(enc_hook=to_builtin).encode


def dump_json(value: object, hook: Callable[[Any], Any] = to_builtin, **layout: Any) -> str:
    """`json.dumps`, for every value that an answer can hold and with the same spellings."""
    try:
        return json.dumps(value, allow_nan=False, **layout)
    except (TypeError, ValueError):  # msgspec knows more types, but fewer kinds of key
        return json.dumps(json.loads(msgspec.json.encode(value, enc_hook=hook)), **layout)
