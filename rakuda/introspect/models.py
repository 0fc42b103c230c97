"""Builds Structs, dataclasses, attrs classes and the like from values that were checked."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

from msgspec import inspect as mi

from rakuda.introspect.annotations import (
    MODELS,
    Model,
    class_defaults,
    class_of,
    private_fields,
    walk,
)
from rakuda.problems import Mistake, name_of


def unsettable_fields(info: Model) -> set[str]:
    """The fields that msgspec would let a client set, although their class does not."""
    if not isinstance(info, mi.DataclassType):
        return set()
    cls = class_of(info)
    declared = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else cls.__attrs_attrs__
    return private_fields(info) | {field.name for field in declared if not field.init}


def needs_constructor(info: Model) -> bool:
    """Whether msgspec, which never calls `__init__`, would skip code of the user's."""
    if not isinstance(info, mi.DataclassType):
        return False
    cls = class_of(info)
    code = getattr(cls.__init__, "__code__", None)
    is_generated = code is not None and code.co_filename.startswith("<")
    return not is_generated or any(field.converter for field in getattr(cls, "__attrs_attrs__", ()))


def constructor(info: Model) -> Callable[[dict[str, Any]], Any]:
    """Builds the model from its values by attribute name. Its own checks raise ValueError."""
    cls = class_of(info)
    aliases = {field.name: field.alias for field in getattr(cls, "__attrs_attrs__", ())}
    if isinstance(info, mi.DataclassType):
        _check_signature(info, aliases)
    if not aliases:
        return lambda values: cls(**values)
    return lambda values: cls(**{aliases[name]: value for name, value in values.items()})


def _check_signature(info: mi.DataclassType, aliases: dict[str, str]) -> None:
    cls, hidden = class_of(info), unsettable_fields(info)
    signature = inspect.signature(cls)
    for name in sorted(private_fields(info)):
        parameter = signature.parameters.get(aliases.get(name, name))
        if parameter is not None and parameter.default is parameter.empty:
            raise Mistake(
                f'the private field "{name}" of {name_of(cls)} has no default.',
                "give it one, or drop the underscore to let clients set it.",
            )
    settable = [field for field in info.fields if field.name not in hidden]
    try:
        for fields in (settable, [field for field in settable if field.required]):
            signature.bind(**{aliases.get(field.name, field.name): None for field in fields})
    except TypeError as error:
        raise Mistake(
            f"{name_of(cls)} cannot be built from its fields ({error}).",
            "let its __init__ take each field by name, and nothing else.",
        ) from None


def default_filler(parts: list[mi.Type]) -> Callable[[Any], None] | None:
    """Gives the dataclasses in a decoded value their `class_defaults`; None if none has any."""

    def lacks_defaults(info: mi.Type) -> bool:
        return any(isinstance(part, MODELS) and class_defaults(part) for part in walk(info))

    plans: dict[type, tuple[dict[str, Any], set[str]]] = {}
    for part in parts:
        if isinstance(part, mi.StructType | mi.DataclassType) and lacks_defaults(part):
            nested = plans.setdefault(class_of(part), (class_defaults(part), set()))[1]
            nested.update(field.name for field in part.fields if lacks_defaults(field.type))

    def fill(value: Any) -> None:
        if plan := plans.get(type(value)):
            defaults, nested = plan
            for name in defaults:
                value.__dict__.setdefault(name, defaults[name])
            for name in nested:
                fill(getattr(value, name, None))
        elif isinstance(value, (list, dict, tuple, set, frozenset)):
            for item in value.values() if type(value) is dict else value:
                fill(item)

    return fill if plans else None


def failed_field(info: Model, error: ValueError) -> str | None:
    """The field whose attrs validator raised `error`, if one did."""
    attributes = getattr(class_of(info), "__attrs_attrs__", ())
    traceback = error.__traceback__
    while traceback is not None:
        # A validator is given its attribute, and the error does not say which that was.
        for value in list(traceback.tb_frame.f_locals.values()):
            if attributes and type(value) is type(attributes[0]):
                return str(value.name)
        traceback = traceback.tb_next
    return None
