"""Database rows in a result. pydantic dumps what one holds, which after a commit is nothing."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from rakuda.introspect.annotations import Inner, field_types, has_fields, within
from rakuda.introspect.models import is_pydantic_model

_SEQUENCES = (list, tuple, set, frozenset, deque)
_DEEP = 8  # from here on, what a value holds may be itself


def named_items(value: Any) -> dict[Any, Any] | None:
    """The columns of a row that is no object with attributes alone, such as sqlite3's."""
    if hasattr(value, "keys") and hasattr(value, "__getitem__"):
        return dict(value)
    if is_named_row(type(value)):
        return dict(value._mapping)
    return None


def is_named_row(cls: type) -> bool:
    """As SQLAlchemy's Row, which acts as a tuple, and has methods such as `count`."""
    return hasattr(cls, "_mapping") and hasattr(cls, "_fields")


class RowLoader:
    """Finds the models in a value of one annotation, level by level, and reads what they lack."""

    def __init__(self, annotation: Any) -> None:
        found = list(within(annotation))
        is_as_any = any(type(e).__name__ == "SerializeAsAny" for it in found for e in it.extras)
        cores = [] if is_as_any else [each.core for each in found if has_fields(each.core)]
        self._models = {get_origin(core) or core: core for core in cores}
        self._is_open = is_as_any or any(map(_is_open, found))  # a model is sent as its own class
        self.may_hold_rows = self._is_open or bool(cores)

    def load(self, values: list[Any], depth: int = 0) -> None:
        if depth > _DEEP:
            values = list({id(each): each for each in values}.values())
        classes = set(map(type, values))
        for cls in classes:
            same: Any = [it for it in values if type(it) is cls] if len(classes) > 1 else values
            if declared := next(filter(self._models.__contains__, cls.__mro__), None):
                _load_model(self._models[declared], same, depth, is_declared=True)
            elif issubclass(cls, _SEQUENCES):
                self.load([*chain.from_iterable(same)], depth + 1)
            elif issubclass(cls, dict):
                self.load([*chain.from_iterable(map(dict.values, same))], depth + 1)
                for origin, model in self._models.items():
                    if hasattr(origin, "__required_keys__"):
                        _load_within(model, same, dict.get, depth)
            elif self._is_open and _has_fields(cls):
                _load_model(cls, same, depth, is_declared=False)


def _is_open(inner: Inner) -> bool:
    core = inner.core
    is_bare = not get_args(core) and (get_origin(core) or core) in (*_SEQUENCES, dict)
    return core is Any or core is object or isinstance(core, TypeVar) or is_bare


_has_fields: Callable[[Any], bool] = lru_cache(maxsize=1024)(has_fields)
ANY_ROWS = RowLoader(Any)


def _load_model(model: Any, instances: list[Any], depth: int, is_declared: bool) -> None:
    if is_pydantic_model(model):
        load_fields(instances, model, is_declared)
        if _config(model).get("extra") == "allow":
            ANY_ROWS.load([each.__pydantic_extra__ for each in instances], depth + 1)
    _load_within(model, instances, getattr if is_declared else _held, depth)


def _config(model: Any) -> Any:
    return getattr(model, "model_config", {})


def _held(instance: Any, name: str, default: Any) -> Any:
    """As getattr, but it fetches no column."""
    cls: Any = type(instance)
    if hasattr(instance, "_sa_instance_state") and name not in _computed(cls):
        return vars(instance).get(name, default)
    return getattr(instance, name, default)


def _load_within(model: Any, values: list[Any], get: Callable[..., Any], depth: int) -> None:
    for name, loader in _holding_fields(model):
        loader.load([get(each, name, None) for each in values], depth + 1)


@lru_cache(maxsize=1024)
def _holding_fields(model: Any) -> list[tuple[str, RowLoader]]:
    loaders = [
        (name, RowLoader(it)) for name, it in (field_types(model) | _computed(model)).items()
    ]
    return [(name, loader) for name, loader in loaders if loader.may_hold_rows]


@lru_cache(maxsize=1024)
def _computed(model: Any) -> dict[str, Any]:
    """The computed fields that give rows. Only those are worth computing one more time."""
    found = {}
    for name, info in getattr(model, "__pydantic_computed_fields__", {}).items():
        function = getattr(info.wrapped_property, "fget", None) or info.wrapped_property.func
        with suppress(NameError):
            returns = get_type_hints(function).get("return", info.return_type)
            if any(_config(each.core).get("table") for each in within(returns, has_fields)):
                found[name] = returns
    return found


def load_fields(instances: list[Any], model: Any, is_declared: bool) -> None:
    """Reads the fields that instances of a pydantic model lack, so that an ORM loads them.

    Where no type promises the field, a column that the query has left out stays out.
    """
    names = model.__pydantic_fields__.keys()
    for each in instances:
        if not names <= (held := getattr(each, "__dict__", model.__pydantic_fields__)).keys():
            lacking = names - held.keys()
            if not is_declared and (state := held.get("_sa_instance_state")):
                lacking &= state.expired_attributes
            for name in lacking:
                with suppress(AttributeError):  # model_construct() may leave a field out
                    held[name] = getattr(each, name)
