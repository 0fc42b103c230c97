"""A view's result that pydantic encodes."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any, ForwardRef, TypeVar, get_args, get_origin

import pydantic

from rakuda.binding.pydantic.adapters import adapter, config_of
from rakuda.binding.pydantic.errors import each_error
from rakuda.introspect.annotations import (
    Inner,
    has_fields,
    unchecked,
    union_members,
    within,
)
from rakuda.introspect.models import is_model, is_pydantic_model
from rakuda.introspect.rows import RowLoader
from rakuda.problems import Mistake, name_of


def encoder(annotation: Any, validate: bool) -> Callable[[Any], bytes]:
    """Encodes by the declared type, which also drops a subclass's fields. Raises ValueError."""
    model = adapter(annotation)
    _refuse_open_bounds(annotation)
    excluded = cache(lambda: set(_excluded_fields(model.core_schema)))
    is_built, declared = _built_test(annotation), RowLoader(annotation)
    classes = _classes(annotation)
    loads_lazily = cache(lambda: any(map(_loads_lazily, within(annotation, has_fields))))
    dump, is_list = model.serializer.to_json, get_origin(annotation) in (list, Sequence)

    def check(value: Any) -> None:
        try:
            plain = model.dump_python(value, round_trip=True, warnings=False)
            model.validate_python(plain, by_name=True)
        except pydantic.ValidationError as error:
            if any(
                d["type"] != "missing" or d["loc"][-1] not in excluded() for d in each_error(error)
            ):
                raise

    def encode(value: Any) -> bytes:
        try:
            if is_list and type(value) is not list and isinstance(value, list | tuple | Iterator):
                value = list(value)  # such as a relationship, or a query's result
            # Validating an instance would run its model's validators a second time.
            if not (isinstance(value, classes) or is_built([value])):
                value = _rows_as_dicts(value) if _holds_rows([value]) else value
                value = model.validate_python(
                    value, from_attributes=True, by_name=True, extra="ignore"
                )
            if "sqlmodel" in sys.modules or loads_lazily():
                declared.load([value])
            if validate:  # instances pass above unchecked
                check(value)
        except pydantic.ValidationError as error:  # whose text would put the whole row in the log
            faults = islice(each_error(error), 10)
            raise ValueError("; ".join(f"{d['msg']} at {d['loc']}" for d in faults)) from None
        return dump(value, by_alias=True, warnings="error")

    return encode


def _built_test(annotation: Any) -> Callable[[Any], bool]:
    """Says whether values are made of instances of the declared models already."""
    container, arguments = get_origin(annotation), get_args(annotation)
    if container in (dict, Mapping) and arguments[:1] in ((str,), (int,)):
        are_built = _built_test(arguments[1])
        return lambda values: all(
            type(each) is dict
            and set(map(type, each)) <= {arguments[0]}
            and are_built([*each.values()])
            for each in values
        )
    if arguments and (container in (list, Sequence) or arguments[1:] == (...,)):
        are_built, cls = _built_test(arguments[0]), tuple if container is tuple else list
        return lambda values: all(type(each) is cls and are_built(each) for each in values)
    classes = _classes(annotation)
    return lambda values: all(issubclass(cls, classes) for cls in set(map(type, values)))


def _classes(annotation: Any) -> tuple[type, ...]:
    """Those whose instances pydantic would take as they are."""
    return tuple(
        each
        for each in union_members(annotation)
        if each is type(None)
        or (
            is_pydantic_model(each)
            and config_of(each).get("revalidate_instances", "never") == "never"
        )
    )


def _loads_lazily(inner: Inner) -> bool:
    """Whether a model, or one derived from it, may fetch a field only when that is read."""
    pending = [inner.core] if is_pydantic_model(inner.core) else []
    for cls in pending:
        if getattr(cls, "__getattr__", None) not in (None, vars(pydantic.BaseModel)["__getattr__"]):
            return True
        pending += cls.__subclasses__()
    return False


def _is_row(cls: type) -> bool:
    """pydantic would look for attributes on a row, such as sqlite3's, that has only keys."""
    return hasattr(cls, "keys") and hasattr(cls, "__getitem__") and not is_pydantic_model(cls)


def _holds_rows(values: list[Any]) -> bool:
    """Level by level, which is several times quicker than converting."""
    for cls in set(map(type, values)):
        if cls in (dict, list, tuple):
            same: Any = [each for each in values if type(each) is cls]
            if _holds_rows([*chain.from_iterable(map(dict.values, same) if cls is dict else same)]):
                return True
        elif _is_row(cls) or hasattr(cls, "__next__"):
            return True
    return False


def _rows_as_dicts(value: Any) -> Any:
    if type(value) in (str, int):
        return value
    if type(value) in (list, tuple) or isinstance(value, Iterator):
        return (tuple if type(value) is tuple else list)(map(_rows_as_dicts, value))
    if _is_row(type(value)):
        return {key: _rows_as_dicts(item) for key, item in dict(value).items()}
    return value


def _refuse_open_bounds(annotation: Any) -> None:
    """Where only a TypeVar's bound names a model, pydantic sends all of a subclass's fields."""
    for core, _, owner in unchecked(annotation, is_model, _refuse_open_bounds):
        if not isinstance(core, TypeVar) or getattr(core, "has_default", bool)():
            continue
        if any(is_model(b.core) or isinstance(b.core, ForwardRef) for b in within(core.__bound__)):
            name = name_of(owner or annotation)
            raise Mistake(
                f"{name} lacks its type argument {core.__name__}, so pydantic "
                "would send undeclared fields.",
                f"name it, as in {name}[...]. If the field is inherited, derive from "
                "a pydantic model that is given the argument.",
            )


def _excluded_fields(schema: Any) -> Iterator[Any]:
    """The names and aliases of the fields that are never dumped."""
    if type(schema) in (dict, list, tuple):
        for key, item in schema.items() if type(schema) is dict else enumerate(schema):
            if type(item) is dict and item.get("serialization_exclude"):
                yield from (item.get("name", key), str(item.get("validation_alias")))
            yield from _excluded_fields(item)
