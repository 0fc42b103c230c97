"""Encodes models of single values as they are, and checks in the JSON that nothing else left."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import countOf
from typing import Any

from msgspec import inspect as mi

from rakuda.introspect.models import (
    MAPPINGS,
    MODELS,
    Model,
    bare,
    class_of,
    is_always_sent,
    is_any,
    walk,
)
from rakuda.responses.encoding import encode_json

_BRACE, _BRACKET = b"{["
LONG_LIST = 5  # from this length on, it pays to treat a list as a whole
_NESTING = (*MODELS, *MAPPINGS, mi.CollectionType, mi.TupleType)


@dataclass(frozen=True, slots=True)
class Flat:
    cls: type
    lists: int  # how many of its fields are lists

    def encode_all(self, values: Sequence[Any]) -> bytes | None:
        """The JSON of many instances of exactly this class; None if they need a closer look."""
        size = len(values)
        if size < LONG_LIST or countOf(map(type, values), self.cls) != size:
            return None
        try:
            data = encode_json(values)
        except TypeError:
            return None
        # Blanking out as many as are due is several times quicker than bytes.count.
        if _BRACE in data.replace(b"{", b" ", size):
            return None
        return None if _BRACKET in data.replace(b"[", b" ", 1 + self.lists * size) else data

    def encoder(self, otherwise: Callable[[Any], bytes]) -> Callable[[Any], bytes]:
        """For one instance of exactly this class."""
        lists = self.lists

        def encode(value: Any) -> bytes:
            try:
                data = encode_json(value)
            except TypeError:
                return otherwise(value)
            rest = data.replace(b"[", b" ", lists) if lists else data
            if _BRACKET in rest or _BRACE in data.removeprefix(b"{"):
                return otherwise(value)
            return data

        return encode


def as_flat(info: Model) -> Flat | None:
    if isinstance(info, mi.NamedTupleType) or getattr(info, "array_like", False):
        return None
    lists = [field for field in info.fields if not _is_scalar(field.type)]
    if all(_is_always_a_list(field, info) for field in lists):
        return Flat(class_of(info), len(lists))
    return None


def _is_scalar(info: mi.Type) -> bool:
    return not any(isinstance(part, _NESTING) or is_any(part) for part in walk(info))


def _is_always_a_list(field: mi.Field, model: Model) -> bool:
    """A list that may be missing from the JSON would leave room for one that is not declared."""
    info = bare(field.type)
    is_list = isinstance(info, mi.CollectionType) and _is_scalar(info.item_type)
    return is_list and is_always_sent(field, model) and field.default is not None
