"""Whether a value that is written out fits the type that it is to be sent as."""

from __future__ import annotations

import dataclasses
import re
import sys
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
from msgspec import inspect as mi

from rakuda.check.reader import values as v
from rakuda.check.reader.members import MISSING, is_row, member
from rakuda.introspect.annotations import take_apart, uses_pydantic
from rakuda.introspect.models import (
    MAPPINGS,
    MODELS,
    bare,
    class_of,
    describe,
    is_model,
    is_pydantic_model,
)
from rakuda.problems import Mistake, closest, name_of

NO_ASYNC = "make that function a plain def, or pass the call to asyncio.run()."

_TAKES_AN = re.compile("[aeio]|u[npr]|http", re.I).match
_SCALARS: dict[type, tuple[type, ...]] = {
    mi.IntType: (int,),
    mi.FloatType: (int, float),
    mi.BoolType: (bool, int),  # as databases give them
    mi.StrType: (str,),
    mi.NoneType: (type(None),),
}


class Misfit(NamedTuple):
    reason: str  # empty if the value as a whole is of another kind
    is_crash: bool  # or else it is sent as it is


def kind_of(value: v.Value) -> str | None:
    """What a message calls a value whose class is sure."""
    cls = v.class_of(value)
    if cls is None or type(value) is v.Known or (type(value) is v.Instance and not value.is_exact):
        return None
    if cls in (type(None), bytes):
        return "bytes" if cls is bytes else "None"
    return with_article(cls)


def with_article(cls: type) -> str:
    return f"{'an' if _TAKES_AN(cls.__name__) else 'a'} {name_of(cls)}"


def leaves(value: v.Value) -> list[v.Value]:
    """The value itself, or else all that is in its lists and dicts."""
    if type(value) is v.Items:
        return [leaf for each in value.items for leaf in leaves(each)]
    if type(value) is v.Entries:
        return [leaf for _, each in value.entries for leaf in leaves(each)]
    return [value]


def is_unencodable(value: v.Value) -> bool:
    """Whether it is or holds an object of a plain class, of which JSON can make nothing."""
    return any(map(_is_plain_object, leaves(value)))


def _is_plain_object(value: v.Value) -> bool:
    cls = v.class_of(value)
    return (
        cls is not None
        and (is_row(cls) or (kind_of(value) is not None and cls.__bases__ == (object,)))
        and type(value) is v.Instance
        and type(member(cls, "__module__")) is str
        and cls.__module__.partition(".")[0] not in sys.stdlib_module_names
        and not is_model(cls)
        and all(member(cls, each) is MISSING for each in ("__iter__", "__getitem__", "__html__"))
    )


def misfit(value: v.Value, annotation: Any) -> Misfit | None:
    try:
        info = _described(annotation)
    except (Mistake, TypeError):  # an annotation may have no hash
        return None
    return next(_misfits(value, info, ""), None)


@lru_cache(maxsize=1024, typed=True)
def _described(annotation: Any) -> mi.Type:
    core = take_apart(annotation).core
    return mi.CustomType(core) if uses_pydantic(core) and isinstance(core, type) else describe(core)


def _misfits(value: v.Value, info: mi.Type, path: str) -> Iterator[Misfit]:
    info, cls, kind = bare(info), v.class_of(value), kind_of(value)
    if cls is None or kind is None:
        return
    wrong_kind = f'"{path}" is {kind}' if path else ""
    is_container = cls in (dict, list, set, tuple)
    is_scalar = cls in (str, int, float, bool, type(None))
    if isinstance(info, mi.UnionType):
        found = [next(_misfits(value, each, path), None) for each in info.types]
        if all(found):
            yield Misfit(wrong_kind, False)
    elif type(info) in _SCALARS:
        if is_container or (is_scalar and cls not in _SCALARS[type(info)]):
            yield Misfit(wrong_kind, is_container)
    elif isinstance(info, mi.CollectionType):
        if cls is dict or is_scalar or is_record(cls):
            yield Misfit(wrong_kind, cls is not type(None))
        for item in value.items if type(value) is v.Items else ():
            yield from _misfits(item, info.item_type, f"{path}[]")
    elif isinstance(info, MAPPINGS):
        if is_scalar or cls in (list, set, tuple):
            yield Misfit(wrong_kind, cls is not type(None))
        for key, item in value.entries if type(value) is v.Entries else ():
            if type(info.value_type) is mi.AnyType and is_unencodable(item):
                yield Misfit(f'"{_join(path, key)}" has no JSON form', True)
            yield from _misfits(item, info.value_type, _join(path, key))
    elif (fields := _fields(info)) is not None:
        if is_scalar or cls in (list, set) or type(value) is v.Items:
            yield Misfit(wrong_kind, cls is not type(None))
        yield from _field_misfits(value, cls, fields, path)


class _Field(NamedTuple):
    names: tuple[str, ...]
    is_required: bool
    info: mi.Type


def required_fields(model: type) -> list[str]:
    """Those that a pydantic model is sure to need under their own names."""
    return [each.names[0] for each in _fields(mi.CustomType(model)) or () if each.is_required]


def _fields(info: mi.Type) -> list[_Field] | None:
    if isinstance(info, MODELS) and not isinstance(info, mi.NamedTupleType):
        public = [each for each in info.fields if not each.name.startswith("_")]
        is_array = getattr(info, "array_like", False) and class_of(info)
        fields = [_Field((x.name, x.encode_name), x.required, x.type) for x in public]
        return None if is_array else fields
    model: Any = getattr(info, "cls", None)
    if not (isinstance(info, mi.CustomType) and is_pydantic_model(model)):
        return None
    described = getattr(model, "model_fields", {})
    has_aliases = any(each.validation_alias or each.alias for each in described.values())
    if has_aliases or "root" in described or model.__pydantic_decorators__.model_validators:
        return None
    return [_Field((name,), x.is_required(), mi.AnyType()) for name, x in described.items()] or None


def _field_misfits(value: v.Value, cls: type, fields: list[_Field], path: str) -> Iterator[Misfit]:
    if is_record(cls) and member(cls, "__getattr__") is MISSING:
        own = (
            {each.name for each in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else ()
        )
        is_fixed = not own or member(cls, "__post_init__") is MISSING
        for name in [each.names[0] for each in fields if each.is_required and is_fixed]:
            if name not in own and member(cls, name) is MISSING:
                yield Misfit(f'"{_join(path, name)}" is missing', True)
    if type(value) is not v.Entries:
        return
    given = dict(value.entries)
    spare = given.keys() - {name for each in fields for name in each.names}
    for field in fields:
        key = next((each for each in field.names if each in given), None)
        if key is not None:
            yield from _misfits(given[key], field.info, _join(path, key))
        elif field.is_required and not value.is_open:
            yield Misfit(f'"{_join(path, field.names[0])}" is missing', True)
        elif not value.is_open and (typo := closest(field.names[0], spare, 0.8)):
            yield Misfit(f'"{typo}" is dropped, as the field is named "{field.names[0]}"', False)


def is_record(cls: type) -> bool:
    is_plain = member(cls, "__iter__") is MISSING and member(cls, "__getitem__") is MISSING
    return is_plain and (issubclass(cls, msgspec.Struct) or dataclasses.is_dataclass(cls))


def _join(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key
