"""Projects a value onto a declared type, so that no other field can leave.

A value that is exactly of its declared type, with all that it holds, passes as it is. Anything
else is rebuilt from the declared fields alone.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from operator import attrgetter, countOf, is_, itemgetter
from typing import Any

import msgspec
from msgspec import NODEFAULT, UNSET
from msgspec import inspect as mi

from rakuda.binding.output.flat import LONG_LIST, Flat, as_flat
from rakuda.binding.scalars import NATIVE, to_json
from rakuda.introspect.models import (
    MAPPINGS,
    MODELS,
    Model,
    bare,
    class_defaults,
    class_of,
    is_any,
    omits_defaults,
    private_fields,
)
from rakuda.introspect.rows import is_named_row, named_items
from rakuda.introspect.sharing import shared

_MISSING: Any = object()
_SCALARS = frozenset(NATIVE.values()) - {bytes, bytearray, memoryview}
_NO_ROWS = _SCALARS | {list, tuple, set, msgspec.UnsetType}


class BadOutput(Exception):
    """What a view returned cannot be sent. The message says why."""


@dataclass(slots=True)
class Projection:
    project: Callable[[Any], Any]
    exact: frozenset[type] = frozenset()  # values of just these classes need no projecting
    model: type | None = None
    size: int = 0  # the number of fields
    exact_values: frozenset[type] = frozenset()  # a dict of just these needs no projecting
    flat: Flat | None = None
    flat_items: Flat | None = None  # for a list of flat models
    # For a list of dicts, or of objects of one class: far quicker than one by one. None for others.
    project_rows: Callable[[Sequence[Any]], list[Any] | None] | None = None


def _unchanged(value: Any) -> Any:
    return value


def _scalar(value: Any) -> Any:
    if type(value) in _SCALARS:
        return value
    if (
        isinstance(value, Mapping | list | tuple | set | frozenset | msgspec.Struct)
        or dataclasses.is_dataclass(value)
        or hasattr(value, "__attrs_attrs__")
        or hasattr(value, "__pydantic_serializer__")
    ):
        raise BadOutput(f"a {type(value).__name__} stands where a single value is declared")
    return to_json(value)


ANYTHING = Projection(_unchanged, _SCALARS | {dict, list})
_SCALAR = Projection(_scalar, _SCALARS)


class Projector:
    def __init__(self) -> None:
        # Holding each `info` keeps its id.
        self._made: dict[int, tuple[mi.Type, Projection]] = shared(Projector)

    def of(self, info: mi.Type) -> Projection:
        info = bare(info)
        if id(info) in self._made:
            return self._made[id(info)][1]
        if isinstance(info, MODELS):
            return self._model(info)
        if isinstance(info, mi.CollectionType):
            return _collection(self.of(info.item_type))
        if isinstance(info, MAPPINGS):
            return _mapping(self.of(info.value_type))
        if isinstance(info, mi.TupleType):
            return _tuple([self.of(item) for item in info.item_types])
        if isinstance(info, mi.UnionType):
            return _either([self.of(m) for m in info.types if not isinstance(m, mi.NoneType)])
        if isinstance(info, mi.EnumType):
            return Projection(_scalar, _SCALARS | {info.cls})
        return ANYTHING if is_any(info) else _SCALAR

    def _model(self, info: Model) -> Projection:
        cls, private = class_of(info), private_fields(info)
        public = [field for field in info.fields if field.name not in private]
        is_dict = isinstance(info, mi.TypedDictType)
        can_pass = not private and not is_dict and not _can_hold_more(cls)
        needed = frozenset(n for n, value in class_defaults(info).items() if value is not UNSET)
        fields: list[tuple[mi.Field, Projection]] = []
        checked: list[tuple[str, frozenset[type], Callable[[Any], Any]]] = []
        rebuild = _rebuilder(info, fields)

        def project(value: Any) -> Any:
            if type(value) is not cls or not can_pass:
                return rebuild(value, {})
            if needed and not value.__dict__.keys() >= needed:
                return rebuild(value, {})
            done, changed = {}, False
            for name, exact, project_field in checked:
                old = getattr(value, name, UNSET)
                if type(old) not in exact and old is not UNSET and old is not None:
                    new = done[name] = project_field(old)
                    changed = changed or new is not old
            return rebuild(value, done) if changed else value

        projection = Projection(project, model=None if is_dict else cls, size=len(public))
        projection.flat = as_flat(info) if can_pass and not needed else None
        projection.project_rows = _by_columns(info, fields, cls if can_pass else None)
        # Registered before its fields are, as they may lead back to it.
        self._made[id(info)] = info, projection
        fields.extend((field, self.of(field.type)) for field in public)
        checked.extend((f.name, p.exact, p.project) for f, p in fields if p is not ANYTHING)
        return projection


def _can_hold_more(cls: type) -> bool:
    """msgspec encodes every attribute of an attrs instance, and not only its fields."""
    if not hasattr(cls, "__attrs_attrs__"):
        return False
    slots = {name for base in cls.__mro__ for name in vars(base).get("__slots__", ())}
    fields = {"__weakref__", *(field.name for field in cls.__attrs_attrs__)}
    return cls.__dictoffset__ != 0 or not slots <= fields


def _rebuilder(
    info: Model, fields: list[tuple[mi.Field, Projection]]
) -> Callable[[Any, dict[str, Any]], Any]:
    cls = class_of(info)
    tag_field, tag = getattr(info, "tag_field", None), getattr(info, "tag", None)
    is_array = isinstance(info, mi.NamedTupleType) or getattr(info, "array_like", False)
    drops_defaults = omits_defaults(info) and not is_array

    def rebuild(value: Any, done: dict[str, Any]) -> Any:
        if type(value) is tuple and isinstance(info, mi.NamedTupleType):
            value = dict(zip(cls._fields, value, strict=False))
        get = _getter(value, cls.__name__)
        result = {}
        if tag_field:
            if not isinstance(value, cls) and get(tag_field, tag) != tag:
                raise BadOutput(f"a {type(value).__name__} has another tag than {cls.__name__}")
            result[tag_field] = tag
        for field, inner in fields:
            item = done[field.name] if field.name in done else get(field.name, _MISSING)
            if item is _MISSING:
                item = _item(field, info, value, get)
            if item is UNSET or (drops_defaults and _is_default(item, field)):
                continue
            if type(item) not in inner.exact and item is not None and field.name not in done:
                item = inner.project(item)
            result[field.encode_name] = item
        return list(result.values()) if is_array else result

    return rebuild


def _by_columns(
    info: Model, fields: list[tuple[mi.Field, Projection]], passing: type | None
) -> Callable[[Sequence[Any]], list[Any] | None] | None:
    """What `_rebuilder` makes of each row, with the loops over the rows left to C."""
    is_array = isinstance(info, mi.NamedTupleType) or getattr(info, "array_like", False)
    if is_array or getattr(info, "tag_field", None) or omits_defaults(info):
        return None

    @cache
    def copy_class() -> Any:
        names = {f"f{at}": field.encode_name for at, (field, _) in enumerate(fields)}
        return msgspec.defstruct("Copy", list(names), rename=names, gc=False)

    def project_rows(rows: Sequence[Any]) -> list[Any] | None:
        kind = type(rows[0])
        if kind is passing or not fields or countOf(map(type, rows), kind) != len(rows):
            return None
        if kind in _NO_ROWS or (kind is not dict and hasattr(rows[0], "keys")):
            return None
        if is_named_row(kind) and any(f.name not in rows[0]._fields for f, _ in fields):
            return None  # or a method, such as `count`, would stand in for the column
        getter: Any = itemgetter if kind is dict else attrgetter
        get: Any = dict.get if kind is dict else getattr
        columns = []
        for field, inner in fields:
            try:
                column = list(map(getter(field.name), rows))
            except (KeyError, AttributeError):
                column = [_item(field, info, row, partial(get, row)) for row in rows]
            # Counting is twice as quick as a set, and a column seldom holds two classes.
            first = type(column[0])
            if first not in inner.exact or countOf(map(type, column), first) < len(column):
                column = _each(inner, column)
            columns.append(column)
        return list(map(copy_class(), *columns))

    return project_rows


def _each(projection: Projection, column: list[Any]) -> list[Any]:
    if projection.project_rows and (rows := projection.project_rows(column)):
        return rows
    exact, project = projection.exact | {type(None), type(UNSET)}, projection.project
    return [item if type(item) in exact else project(item) for item in column]


def _item(field: mi.Field, info: Model, value: Any, get: Callable[[str, Any], Any]) -> Any:
    """What `value` has for a field under either of its names, or else the default."""
    item = get(field.name, _MISSING)
    if item is not _MISSING or (item := get(field.encode_name, _MISSING)) is not _MISSING:
        return item
    if field.required:
        raise BadOutput(f"a {type(value).__name__} lacks {class_of(info).__name__}.{field.name}")
    if field.default_factory is not NODEFAULT:
        return field.default_factory()
    return UNSET if field.default is NODEFAULT else field.default


def _getter(value: Any, declared: str) -> Callable[[str, Any], Any]:
    if isinstance(value, Mapping):
        return value.get
    if type(value) in _NO_ROWS:
        raise BadOutput(f"a {type(value).__name__} stands where {declared} is declared")
    if (columns := named_items(value)) is not None:
        return columns.get
    return lambda name, default: getattr(value, name, default)


def _is_default(item: Any, field: mi.Field) -> bool:
    """As msgspec judges it for omit_defaults."""
    is_empty = type(item) in (list, set, dict) and not item
    return item is field.default or (is_empty and field.default_factory is type(item))


def _collection(item: Projection) -> Projection:
    exact, project_item, flat = item.exact, item.project, item.flat

    def project(value: Any) -> Any:
        if type(value) is not list:
            if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
                raise BadOutput(f"a {type(value).__name__} stands where a list is declared")
            if type(value) not in (tuple, set, frozenset):
                value = list(value)
        if flat is not None:
            if data := flat.encode_all(value):
                return msgspec.Raw(data)
        elif item is ANYTHING or exact.issuperset(map(type, value)):
            return value
        if len(value) >= LONG_LIST and item.project_rows and (rows := item.project_rows([*value])):
            return rows
        items = [old if type(old) in exact else project_item(old) for old in value]
        return value if all(map(is_, items, value)) else items

    return Projection(project, frozenset([list] if item is ANYTHING else []), flat_items=flat)


def _mapping(item: Projection) -> Projection:
    def project(value: Any) -> Any:
        if not hasattr(value, "keys") and is_named_row(type(value)):
            value = value._mapping
        if not hasattr(value, "keys"):
            raise BadOutput(f"a {type(value).__name__} stands where a dict is declared")
        if type(value) is not dict:
            value = dict(value)
        if item is ANYTHING or item.exact.issuperset(map(type, value.values())):
            return value
        return {key: item.project(inner) for key, inner in value.items()}

    return Projection(project, frozenset([dict] if item is ANYTHING else []), None, 0, item.exact)


def _tuple(items: list[Projection]) -> Projection:
    def project(value: Any) -> Any:
        is_tuple = isinstance(value, tuple | list) or is_named_row(type(value))
        if not is_tuple or len(value) != len(items):
            raise BadOutput(f"a tuple of {len(items)} items is declared")
        return [inner.project(item) for inner, item in zip(items, value, strict=True)]

    return Projection(project)


def _either(members: list[Projection]) -> Projection:
    """For a union within a type, whose members msgspec demands to differ in shape or tag."""
    if any(member is ANYTHING for member in members):
        return ANYTHING
    exact = frozenset([type(None)]).union(*(member.exact for member in members))
    by_class = {member.model: member for member in members}
    fullest_first = sorted(members, key=lambda member: -member.size)

    def project(value: Any) -> Any:
        if type(value) in exact:
            return value
        for cls in type(value).__mro__:
            if cls in by_class:
                return by_class[cls].project(value)
        reasons = []
        for member in fullest_first:
            try:
                return member.project(value)
            except BadOutput as error:
                reasons.append(str(error))
        raise BadOutput("; ".join(reasons) or f"a {type(value).__name__} is not declared")

    return Projection(project, exact)
