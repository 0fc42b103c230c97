"""Picks the member of a union that a returned value is meant as."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from functools import cache, partial
from itertools import islice
from typing import Any, Literal, get_args, get_origin

from rakuda.binding.output.projection import ANYTHING, BadOutput, Projection
from rakuda.introspect.annotations import field_types, has_fields, peeled, union_members
from rakuda.introspect.rows import named_items

# How well a value fits: being an instance outweighs any number of matching names.
_INSTANCE = 1_000_000
_OTHER_TAG = -_INSTANCE
_SAMPLE = 100  # items of each collection
_TAKES: dict[Any, tuple[type, ...]] = {str: (str,), int: (int,), float: (int, float), bool: (bool,)}
_MISSING: Any = object()


def one_of(annotations: Sequence[Any], members: Sequence[Projection]) -> Projection:
    """The projection for the members of a return type, which also lets None through."""
    if any(member is ANYTHING for member in members):
        return ANYTHING
    exact = frozenset([type(None)]).union(*(member.exact for member in members))
    models = [member.model for member in members]
    by_class = {each.model: each for each in members if models.count(each.model) == 1}
    fullest_first = sorted(zip(annotations, members, strict=True), key=lambda it: -it[1].size)
    fields_of = cache(field_types)
    has_list = not all(has_fields(peeled(each)[0]) for each in annotations)

    def project(value: Any) -> Any:
        if type(value) in exact:
            return value
        if type(value) in by_class:
            return by_class[type(value)].project(value)
        if has_list and _is_lazy(value):  # to see its items, and so that no attempt uses it up
            value = list(value)
        reasons = []
        for _, member in sorted(fullest_first, key=lambda it: -_fit(it[0], value, fields_of)):
            try:
                return member.project(value)
            except BadOutput as error:
                reasons.append(str(error))
                if member.model and isinstance(value, member.model):
                    break  # as another member, it might give away fields that its own lacks
        raise BadOutput("; ".join(reasons) or f"a {type(value).__name__} is not declared")

    return Projection(project, exact)


def _is_lazy(value: Any) -> bool:
    """As a generator, or an ORM's query."""
    return isinstance(value, Iterable) and not (isinstance(value, Sized) or has_fields(type(value)))


def _fit(annotation: Any, value: Any, fields_of: Callable[[Any], dict[str, Any]]) -> int:
    core = peeled(annotation)[0]
    if len(members := union_members(core)) > 1:
        return max(_fit(member, value, fields_of) for member in members)
    cls, arguments = get_origin(core) or core, get_args(core)
    if cls is Literal:
        plain = value.value if isinstance(value, enum.Enum) else value
        return 0 if plain in [getattr(each, "value", each) for each in arguments] else _OTHER_TAG
    if has_fields(core):
        return _fit_of_model(core, value, fields_of)
    if cls in _TAKES and type(value) in _TAKES:
        return 0 if type(value) in _TAKES[cls] else -1
    if not arguments or isinstance(value, str | bytes):
        return 0
    if isinstance(value, Mapping):
        items = value.values() if len(arguments) == 2 and cls is not tuple else ()
        return sum(_fit(arguments[1], item, fields_of) for item in islice(items, _SAMPLE))
    if not isinstance(value, list | tuple | set | frozenset):
        return 0
    kinds = arguments if cls is tuple and ... not in arguments else arguments[:1] * _SAMPLE
    return sum(_fit(kind, item, fields_of) for kind, item in zip(kinds, value, strict=False))


def _fit_of_model(model: Any, value: Any, fields_of: Callable[[Any], dict[str, Any]]) -> int:
    cls, bases, score = get_origin(model) or model, type(value).__mro__, 0
    if cls in bases:
        score = _INSTANCE - 1000 * bases.index(cls)  # the nearest base wins
        if cls is model:
            return score
    elif getattr(cls, "__pydantic_root_model__", False):
        return _fit(fields_of(model)["root"], value, fields_of)
    elif value is None or isinstance(value, str | list):
        return 0
    row = named_items(value)
    get: Any = partial(getattr, value) if row is None else row.get
    is_known = cls in bases or not row
    for name, annotation in fields_of(model).items():
        item = get(name, _MISSING)
        if item is _MISSING:
            item = get(_sent_name(cls, name), _MISSING)
        if item is not _MISSING:
            score += 1 + _fit(annotation, item, fields_of)
            is_known = True
    return score if is_known else -1  # a declared dict would keep what this model drops


def _sent_name(cls: Any, name: str) -> str:
    if field := getattr(cls, "__pydantic_fields__", {}).get(name):
        return field.validation_alias if isinstance(field.validation_alias, str) else name
    if name in (names := getattr(cls, "__struct_fields__", ())):
        return str(cls.__struct_encode_fields__[names.index(name)])
    return name
