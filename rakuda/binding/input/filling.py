"""Writes a record as the text of a form's fields: the reverse of reading the form."""

from __future__ import annotations

import enum
import inspect
from collections.abc import Iterable, Iterator, Mapping, Set
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any, TypeAlias

import msgspec
from msgspec import inspect as mi

from rakuda.binding.input.fields import Field
from rakuda.binding.input.groups import FieldGroup
from rakuda.binding.input.nested import DictShape, ModelShape, NestedField
from rakuda.binding.scalars import SCALARS, as_text
from rakuda.introspect.models import is_model
from rakuda.introspect.rows import named_items
from rakuda.problems import name_of

Texts: TypeAlias = Iterator[tuple[str, str]]

_PLAIN_DIGITS = 30  # a Decimal that would need more zeros keeps its exponent


def texts_by_field(
    group: FieldGroup, record: Any, path: str = ""
) -> dict[str, list[tuple[str, str]]]:
    """For each field that the record has, the names and texts of its inputs."""
    if type(record) in (*SCALARS, list, tuple):
        raise _unfit(record, path)
    items, found = named_items(record), {}
    for field, declared in zip(group.fields, group.declared, strict=True):
        if field.type.is_upload or declared.is_secret:
            continue
        value = _value_in(record, items, (declared.attribute, *declared.names))
        if value is msgspec.UNSET:
            continue
        name = f"{path}.{field.name}" if path else field.name
        if value is not None and declared.is_json_text and not field.is_nested:
            from pydantic_core import to_json

            value = to_json(value).decode()
        texts = list(_texts(field, value, name))
        # A template takes "false" for true, and would tick the box.
        is_box = isinstance(field.type.info, mi.BoolType) and not field.optional
        is_off = field.default is False or declared.default is False
        if is_box and is_off and texts == [(name, "false")]:
            texts = [(name, "")]
        found[field.name] = texts
    return found


def _value_in(record: Any, items: Mapping[Any, Any] | None, names: Iterable[str]) -> Any:
    unset = msgspec.UNSET
    for name in names:
        value = getattr(record, name, unset) if items is None else items.get(name, unset)
        if value is not unset and not inspect.isroutine(value):  # such as a tuple's `count`
            return value
    return unset


def _texts(field: Field, value: Any, name: str) -> Texts:
    kind = field.type
    if value is None:
        if not (kind.container or kind.takes_blank):  # to those, a blank is a value
            yield name, ""
    elif isinstance(field, NestedField) and not (field.keeps_text and isinstance(value, str)):
        yield from _nested_texts(field, value, name)
    elif kind.container and not isinstance(value, str):
        texts = [_text(each, kind.info, name) for each in _items(value, name)]
        yield from ((name, text) for text in (sorted(texts) if isinstance(value, Set) else texts))
    else:
        yield name, _text(value, kind.info, name)


def _nested_texts(field: NestedField, value: Any, name: str) -> Texts:
    shape = field.shape
    if isinstance(shape, ModelShape):
        for texts in texts_by_field(shape.group, value, name).values():
            yield from texts
        return
    if not isinstance(shape, DictShape):
        rows = [(f"{name}[{at}]", each) for at, each in enumerate(_items(value, name))]
    elif isinstance(value, Mapping):
        rows = [(f"{name}.{as_text(key)}", each) for key, each in value.items()]
    else:
        raise _unfit(value, name)
    kind = shape.item.type
    for place, each in () if kind.is_upload else rows:
        # A row with nothing to show is still a row. But in a list of texts, a blank is an item.
        empty = [] if kind.container and kind.takes_blank else [(place, "")]
        yield from list(_texts(shape.item, each, place)) or empty


def _items(value: Any, name: str) -> Iterable[Any]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise _unfit(value, name)
    return value


def _text(value: Any, info: mi.Type, name: str) -> str:
    if value is None or hasattr(value, "get_secret_value"):
        return ""
    kinds = {type(each) for each in getattr(info, "types", [info])} - {mi.NoneType}
    if kinds == {mi.BoolType} and type(value) is int:  # as SQLite keeps one
        value = bool(value)
    elif kinds == {mi.DateType} and isinstance(value, datetime):
        value = value.date()
    match value:
        case enum.Enum():
            return as_text(value)
        case datetime() | time() if value.tzinfo is None:
            # An input shows nothing for a time that is finer than milliseconds.
            unit = "seconds" if value.second else "minutes"
            return value.isoformat(timespec="milliseconds" if value.microsecond >= 1000 else unit)
        case Decimal() if abs(value.adjusted()) <= _PLAIN_DIGITS:
            return format(value, "f")
        case timedelta():
            return str(msgspec.to_builtins(value))
        case bytes():
            return value.decode(errors="replace")
    cls: Any = type(value)
    if is_model(cls) or (cls.__str__ is object.__str__ and not isinstance(value, tuple(SCALARS))):
        raise _unfit(value, name)
    return as_text(value)


def _unfit(value: Any, name: str) -> TypeError:
    place = f'the field "{name}"' if name else "a form"
    return TypeError(
        f"A value of the type {name_of(type(value))} cannot fill {place}. "
        "Pass a model, a row or a dict whose values have the types of the form's fields."
    )
