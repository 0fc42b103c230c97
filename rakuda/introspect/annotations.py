"""Takes annotations apart."""

from __future__ import annotations

import dataclasses
import re
import types
import typing
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Union, get_args, get_origin

import msgspec
from msgspec import NODEFAULT
from msgspec import inspect as mi

from rakuda.errors import Source
from rakuda.problems import Mistake, name_of

MODELS = (mi.StructType, mi.DataclassType, mi.TypedDictType, mi.NamedTupleType)
Model = mi.StructType | mi.DataclassType | mi.TypedDictType | mi.NamedTupleType
MAPPINGS = (mi.DictType, mi.FrozenDictType)
_LONG_PATTERN = re.compile(r"""pattern=(?:"[^"]{60,}"|'(?:[^'\\]|\\.){60,}')""")  # as Email has
_CONSTRAINT_MODULES = (
    *("annotated_types", "fastapi.params"),
    *("pydantic.fields", "pydantic.functional_validators", "pydantic.types"),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Marker:
    """In `Annotated`, says where a parameter comes from."""

    source: ClassVar[Source]
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Parts:
    """An annotation with `Annotated` and `| None` peeled off."""

    core: Any
    optional: bool = False
    marker: Marker | None = None
    extras: tuple[Any, ...] = ()

    @property
    def annotation(self) -> Any:
        """The core with its constraints."""
        return Annotated[self.core, *self.extras] if self.extras else self.core

    @property
    def nullable_annotation(self) -> Any:
        return union_of([self.annotation, None]) if self.optional else self.annotation


def take_apart(annotation: Any) -> Parts:
    if type(annotation) is type:
        return Parts(annotation)
    optional, marker = False, None
    extras: list[Any] = []
    while True:
        annotation = _unaliased(annotation)
        members = union_members(annotation)
        if get_origin(annotation) is Annotated:
            annotation, *metadata = get_args(annotation)
            for item in metadata:
                if isinstance(item, type) and issubclass(item, Marker):
                    item = item()
                if not isinstance(item, Marker):
                    extras.append(item)
                elif marker is not None:
                    raise Mistake("it names two sources.", "keep one marker.")
                else:
                    marker = item
        elif get_origin(annotation) in (typing.Required, typing.NotRequired):
            annotation = get_args(annotation)[0]
        elif len(members) > 1 and (types.NoneType in members or msgspec.UnsetType in members):
            optional = optional or types.NoneType in members
            kept = [m for m in members if m not in (types.NoneType, msgspec.UnsetType)]
            annotation = union_of(kept or [None])
        else:
            return Parts(annotation, optional, marker, tuple(extras))


def _unaliased(annotation: Any) -> Any:
    """What `type X = ...` or `type X[T] = ...` stands for."""
    while type(alias := get_origin(annotation) or annotation).__name__ == "TypeAliasType":
        variables = dict(zip(alias.__type_params__, get_args(annotation), strict=False))
        annotation = substituted(alias.__value__, variables)
    return annotation


def type_arguments(annotation: Any) -> dict[Any, Any]:
    """What a generic class was given for each of its variables."""
    variables = getattr(get_origin(annotation), "__parameters__", ())
    return dict(zip(variables, get_args(annotation), strict=False))


def substituted(hint: Any, variables: dict[Any, Any]) -> Any:
    if isinstance(hint, typing.TypeVar):
        return variables.get(hint, hint)
    inner = () if isinstance(hint, type) or not variables else getattr(hint, "__parameters__", ())
    return hint[tuple(variables.get(variable, variable) for variable in inner)] if inner else hint


def field_annotations(cls: type) -> dict[str, Any]:
    own = {each.__name__: each for each in getattr(cls, "__type_params__", ())}
    return typing.get_type_hints(cls, localns=own or None, include_extras=True)


def union_members(annotation: Any) -> tuple[Any, ...]:
    annotation = _unaliased(annotation)
    if get_origin(annotation) in (Union, types.UnionType):
        return tuple(inner for member in get_args(annotation) for inner in union_members(member))
    return (types.NoneType if annotation is None else annotation,)


def union_of(members: list[Any]) -> Any:
    return Union[tuple(members)]  # noqa: UP007


def is_subclass(annotation: Any, base: type) -> bool:
    return isinstance(annotation, type) and base in annotation.__mro__


def is_pydantic_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and hasattr(annotation, "__pydantic_validator__")


def uses_pydantic(annotation: Any, outer: tuple[Any, ...] = ()) -> bool:
    if annotation in outer:  # an alias that holds itself
        return False
    plain, outer = _unaliased(annotation), (*outer, annotation)
    return is_pydantic_model(plain) or any(uses_pydantic(each, outer) for each in get_args(plain))


def is_model(annotation: Any) -> bool:
    cls = get_origin(annotation) or annotation
    return isinstance(cls, type) and (
        is_subclass(cls, msgspec.Struct)
        or dataclasses.is_dataclass(cls)
        or hasattr(cls, "__attrs_attrs__")
        or hasattr(cls, "__required_keys__")
        or is_pydantic_model(cls)
    )


def describe(annotation: Any) -> mi.Type:
    """msgspec's description of a type."""
    return bare(describe_with_metadata(annotation))


def describe_with_metadata(annotation: Any) -> mi.Type:
    try:
        return mi.type_info(annotation)
    except RecursionError:
        message = f"{name_of(annotation)} is not supported (an alias holds itself)."
        raise Mistake(message, "let a model refer to itself instead, or use Any.") from None
    except (TypeError, NameError, ValueError, NotImplementedError) as error:
        reason = str(error).partition(" - type `")[0].rstrip(".")  # which repeats the annotation
        fix = "use a type that msgspec supports."
        if isinstance(error, NameError):
            fix = "define that name at the top level of the model's module."
        elif "Multiple `Meta`" in reason:
            fix = "state each constraint once; Email and Url have a pattern and a max_length."
        elif "multiple Struct" in reason or "more than one" in reason:
            fix = "make the union's members Structs with tag=True, or otherwise distinct in JSON."
        elif "Can only set" in reason and "Decimal" in str(error):
            fix = "check a Decimal's range in __post_init__ or in the view."
        elif "Can only set" in reason:
            fix = "put it on a type that can take it, as in Annotated[int, Meta(ge=1)] | None."
        name = _LONG_PATTERN.sub("pattern=...", name_of(annotation))
        raise Mistake(f"{name} is not supported ({reason}).", fix) from None


def describe_json(annotation: Any) -> mi.Type:
    """As `describe_with_metadata`, for a type that must be wholly JSON."""
    info = describe_with_metadata(annotation)
    for part in walk(info):
        if isinstance(part, mi.CustomType) and part.cls is not object:
            fix = "use a Struct, dataclass, TypedDict, attrs class or pydantic model."
            if is_pydantic_model(part.cls):
                fix = "make the model around it a pydantic model too."
            raise Mistake(f"{name_of(part.cls)} has no JSON form here.", fix)
        if isinstance(part, MAPPINGS) and isinstance(
            bare(part.key_type), (*MODELS, mi.CollectionType, mi.TupleType, mi.BoolType)
        ):
            raise Mistake(f"{name_of(annotation)} has keys that JSON cannot hold.", "use str keys.")
    return info


def refuse_ignored_constraints(annotation: Any, seen: dict[int, Any] | None = None) -> None:
    """msgspec skips the constraints of pydantic and annotated-types without a word."""
    seen = {} if seen is None else seen
    if id(annotation) in seen:  # a model or an alias may lead back to itself
        return
    seen[id(annotation)] = annotation
    annotation = _unaliased(getattr(annotation, "__supertype__", annotation))
    inner, cls = list(get_args(annotation)), get_origin(annotation) or annotation
    if cls is Annotated:
        inner, extras = inner[:1], inner[1:]
        for extra in extras:
            refuse_foreign_constraint(extra)
    elif cls is not annotation:
        inner.append(cls)
    elif is_model(cls):
        for field in getattr(cls, "__dataclass_fields__", {}).values():
            refuse_foreign_constraint(field.default)
        with suppress(NameError):  # msgspec knows of more names, such as a class's own parameters
            inner.extend(field_annotations(cls).values())
    for item in inner:
        if get_origin(item) is not typing.ClassVar:
            refuse_ignored_constraints(item, seen)


def refuse_foreign_constraint(value: object) -> None:
    if type(value).__module__.startswith(_CONSTRAINT_MODULES):
        raise Mistake(
            f"{type(value).__name__} is not supported outside a pydantic model.",
            "state the constraint with msgspec.Meta, as in Annotated[int, Meta(ge=1)].",
        )


def bare(info: mi.Type) -> mi.Type:
    while isinstance(info, mi.Metadata):
        info = info.type
    return info


def is_any(info: mi.Type) -> bool:
    return isinstance(info, mi.AnyType | mi.RawType) or getattr(info, "cls", None) is object


def walk(info: mi.Type, seen: set[int] | None = None) -> Iterator[mi.Type]:
    """`info` and every type within it, once each."""
    seen = set() if seen is None else seen
    info = bare(info)
    if id(info) in seen:
        return
    seen.add(id(info))
    yield info
    children: typing.Sequence[mi.Type] = ()
    if isinstance(info, MODELS):
        children = [field.type for field in info.fields]
    elif isinstance(info, mi.CollectionType):
        children = [info.item_type]
    elif isinstance(info, MAPPINGS):
        children = [info.key_type, info.value_type]
    elif isinstance(info, mi.TupleType):
        children = info.item_types
    elif isinstance(info, mi.UnionType):
        children = info.types
    for child in children:
        yield from walk(child, seen)


def class_of(info: Model) -> Any:
    return get_origin(info.cls) or info.cls


def private_fields(info: Model) -> set[str]:
    """The fields of a dataclass or attrs class that never travel."""
    if not isinstance(info, mi.DataclassType):
        return set()
    return {field.name for field in info.fields if field.name.startswith("_")}


def omits_defaults(info: Model) -> bool:
    return isinstance(info, mi.StructType) and class_of(info).__struct_config__.omit_defaults


def is_always_sent(field: mi.Field, info: Model) -> bool:
    has_default = field.default is not NODEFAULT or field.default_factory is not NODEFAULT
    return field.required or (has_default and not omits_defaults(info))


def class_defaults(info: Model) -> dict[str, Any]:
    """The defaults that a dataclass's instance may leave to its class.

    msgspec does so when it decodes one, and then leaves those fields out when it encodes it.
    """
    cls = class_of(info)
    if not dataclasses.is_dataclass(cls):
        return {}
    defaults = {f.name: f.default for f in info.fields if f.default is not NODEFAULT}
    return {name: value for name, value in defaults.items() if getattr(cls, name, ...) is value}
