"""What msgspec knows of a type and its fields, and how a model is built from checked values."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar, get_origin

import msgspec
from msgspec import NODEFAULT
from msgspec import inspect as mi

from rakuda.introspect.sharing import shared
from rakuda.introspect.signatures import signature_of
from rakuda.problems import Mistake, MistakeKind, name_of

T = TypeVar("T")

MODELS = (mi.StructType, mi.DataclassType, mi.TypedDictType, mi.NamedTupleType)
Model = mi.StructType | mi.DataclassType | mi.TypedDictType | mi.NamedTupleType
MAPPINGS = (mi.DictType, mi.FrozenDictType)
_LONG_PATTERN = re.compile(r"""pattern=(?:"[^"]{60,}"|'(?:[^'\\]|\\.){60,}')""")  # as Email has


def is_pydantic_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and hasattr(annotation, "__pydantic_validator__")


def is_model(annotation: Any) -> bool:
    cls = get_origin(annotation) or annotation
    return isinstance(cls, type) and (
        msgspec.Struct in cls.__mro__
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
        return _type_info(annotation)
    except RecursionError:
        message = f"{name_of(annotation)} is not supported (an alias holds itself)."
        fix = "let a model refer to itself instead, or use Any."
        raise Mistake(message, fix, MistakeKind.UNSUPPORTED_TYPE) from None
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
        message = f"{name} is not supported ({reason})."
        raise Mistake(message, fix, MistakeKind.UNSUPPORTED_TYPE) from None


def _type_info(annotation: Any) -> mi.Type:
    """As msgspec's `type_info`, which would describe every model anew for each route."""
    translator: Any = getattr(mi, "_Translator", list)([annotation])
    if not hasattr(translator, "cache"):  # it is private, and only speed depends on it
        return mi.type_info(annotation)
    translator.cache = known = shared(_type_info)
    try:
        info: mi.Type = translator.run()[0]
    except BaseException:
        known.clear()  # as some are half-built
        raise
    return info


def describe_json(annotation: Any, is_scalar: Callable[[mi.Type], bool]) -> mi.Type:
    """As `describe_with_metadata`, for a type that must be wholly JSON."""
    info = describe_with_metadata(annotation)
    for part in walk(info) if gathered(info, _may_be_no_json) else ():
        if isinstance(part, mi.CustomType) and part.cls is not object and not is_scalar(part):
            message = f"{name_of(part.cls)} has no JSON form here."
            if is_pydantic_model(part.cls):
                raise Mistake(message, "make the model around it a pydantic model too.")
            fix = "use a Struct, dataclass, TypedDict, attrs class or pydantic model."
            raise Mistake(message, fix, MistakeKind.NO_MODEL)
        if isinstance(part, MAPPINGS) and _may_be_no_json(part):
            raise Mistake(f"{name_of(annotation)} has keys that JSON cannot hold.", "use str keys.")
    return info


def _may_be_no_json(part: mi.Type) -> list[bool]:
    no_keys = (*MODELS, mi.CollectionType, mi.TupleType, mi.BoolType)
    has_odd_keys = isinstance(part, MAPPINGS) and isinstance(bare(part.key_type), no_keys)
    return [True] if has_odd_keys or isinstance(part, mi.CustomType) else []


def bare(info: mi.Type) -> mi.Type:
    while isinstance(info, mi.Metadata):
        info = info.type
    return info


def is_any(info: mi.Type) -> bool:
    return isinstance(info, mi.AnyType | mi.RawType) or getattr(info, "cls", None) is object


def inner_types(info: mi.Type) -> Sequence[mi.Type]:
    if isinstance(info, MODELS):
        return [field.type for field in info.fields]
    if isinstance(info, mi.CollectionType):
        return [info.item_type]
    if isinstance(info, MAPPINGS):
        return [info.key_type, info.value_type]
    if isinstance(info, mi.TupleType):
        return info.item_types
    return info.types if isinstance(info, mi.UnionType) else ()


def walk(info: mi.Type, seen: dict[int, Any] | None = None) -> Iterator[mi.Type]:
    """`info` and every type within it, once each. It stops at those `seen`, and adds to them."""
    seen, pending = {} if seen is None else seen, [info]
    while pending:
        if id(part := bare(pending.pop())) not in seen:
            seen[id(part)] = part  # holding it keeps its id
            yield part
            pending += reversed(inner_types(part))


def gathered(info: mi.Type, own: Callable[[mi.Type], Iterable[T]]) -> frozenset[T]:
    """All that `own` gives for `info` and the types within it. Each is asked once in a commit."""
    seen, known = shared((own, "seen")), shared(own)
    new = list(walk(info, seen))
    try:
        known.update({id(part): found for part in new if (found := frozenset(own(part)))})
    except BaseException:
        for part in new:  # so that the next route meets the same mistake
            del seen[id(part)]
        raise
    holders: dict[int, list[int]] = {}
    for part in new if known else ():
        for inner in inner_types(part):
            holders.setdefault(id(bare(inner)), []).append(id(part))
    pending = [key for key in holders if key in known]
    while pending:
        found = known[key := pending.pop()]
        for holder in holders.get(key, ()):
            if not found <= (before := known.get(holder, frozenset())):
                known[holder] = before | found
                pending.append(holder)
    result: frozenset[T] = known.get(id(bare(info)), frozenset())
    return result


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
    signature = signature_of(cls)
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


def _lacks_defaults(part: mi.Type) -> list[bool]:
    return [True] if isinstance(part, MODELS) and class_defaults(part) else []


def default_filler(info: mi.Type) -> Callable[[Any], None] | None:
    """Gives the dataclasses in a decoded value their `class_defaults`; None if none has any."""
    lacks = partial(gathered, own=_lacks_defaults)
    if not lacks(info):
        return None
    plans: dict[type, tuple[dict[str, Any], set[str]]] = shared(default_filler)
    for part in walk(info, shared((default_filler, "seen"))):
        if isinstance(part, mi.StructType | mi.DataclassType) and lacks(part):
            nested = plans.setdefault(class_of(part), (class_defaults(part), set()))[1]
            nested.update(field.name for field in part.fields if lacks(field.type))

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

    return fill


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
