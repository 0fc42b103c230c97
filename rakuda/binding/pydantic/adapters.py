"""A pydantic adapter for an annotation, and the few places where its validator is amended."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import UnionType
from typing import Any, Literal, TypeAlias, get_args, get_origin

import msgspec
import pydantic
from pydantic_core import PydanticCustomError, SchemaValidator, core_schema

from rakuda.binding.constraints import Errors
from rakuda.binding.formats import ForPydantic
from rakuda.binding.input.json_errors import CarefulDecoder
from rakuda.binding.pydantic.errors import CONSTRAINT
from rakuda.introspect.annotations import (
    Inner,
    Parts,
    field_types,
    has_fields,
    peeled,
    unchecked,
    union_of,
    within,
)
from rakuda.introspect.models import describe_with_metadata, is_pydantic_model
from rakuda.problems import Mistake, MistakeKind, name_of
from rakuda.responses.encoding import encode_json

Schema: TypeAlias = dict[str, Any]  # of pydantic-core

_COLLECTIONS = ("list", "tuple", "set", "frozenset", "dict")
_NO_SCHEMAS = ("default", "metadata", "serialization", "expected", "members")


def adapter(annotation: Any) -> pydantic.TypeAdapter[Any]:
    try:
        result: pydantic.TypeAdapter[Any] = pydantic.TypeAdapter(annotation)
        result.rebuild(raise_errors=True)
    except (pydantic.PydanticUserError, pydantic.PydanticUndefinedAnnotation) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        message = f"pydantic cannot handle {name_of(annotation)} ({reason})."
        raise Mistake(message, "use pydantic models, with top-level names, throughout.") from None
    # A Meta behind an alias may be meant for other models too, so it is enforced instead.
    for inner in unchecked(annotation, is_pydantic_model, adapter, unaliases=False):
        if _has_meta(inner):
            raise Mistake(
                f"pydantic would ignore the msgspec.Meta of {name_of(inner.core)}.",
                "state the constraint with pydantic.Field.",
                MistakeKind.UNSUPPORTED_TYPE,
            )
    return result


def _has_meta(inner: Inner) -> bool:
    """Email and Url have a Meta, but tell pydantic the same in its own way."""
    metas = sum(isinstance(each, msgspec.Meta) for each in inner.extras)
    return metas > sum(isinstance(each, ForPydantic) for each in inner.extras)


def config_of(model: Any) -> Mapping[str, Any]:
    return getattr(model, "model_config", None) or getattr(model, "__pydantic_config__", {})


def input_validator(annotation: Any, model: pydantic.TypeAdapter[Any], fails_fast: bool) -> Any:
    """The adapter's own validator, unless that would let a client's value through unchecked.

    With `fails_fast`, it gives up on each collection at the first invalid item.
    """
    found = within(annotation, has_fields)
    if not (fails_fast or any(_has_meta(each) or _is_table(each.core) for each in found)):
        return model.validator

    def copy(schema: Any) -> Any:
        if type(schema) in (list, tuple):
            return type(schema)(map(copy, schema))
        if type(schema) is not dict:
            return schema
        if not isinstance(kind := schema.get("type"), str):  # fields by name, or choices by tag
            return {key: copy(item) for key, item in schema.items()}
        new = {key: item if key in _NO_SCHEMAS else copy(item) for key, item in schema.items()}
        if kind in _COLLECTIONS and fails_fast:
            new["fail_fast"] = True
        elif kind in ("model", "dataclass", "typed-dict", "named-tuple", "call"):
            _enforce_meta(new)
        if new.get("custom_init") and _is_table(new["cls"]):
            return _validated_row(new)
        if new.get("custom_init") and new["cls"].__init__.__module__.startswith("sqlmodel."):
            new["custom_init"] = False  # it only calls the class's own, unamended validator
        return new

    schema = copy(model.core_schema)
    try:  # or each model's ready-made validator would stand in for its part of the schema
        return SchemaValidator(schema, _use_prebuilt=False)
    except TypeError:  # pydantic 2.12, which is below the extra's bound
        return SchemaValidator(schema)


def _is_table(model: Any) -> bool:
    return is_pydantic_model(model) and bool(config_of(model).get("table"))


def _validated_row(schema: Schema) -> Any:
    """A SQLModel table checks nothing in its __init__, to which pydantic leaves everything."""
    cls = schema["cls"]

    def build(checked: Any) -> Any:
        row = cls(**vars(checked))  # which makes it known to SQLAlchemy
        vars(row).update(vars(checked))
        object.__setattr__(row, "__pydantic_fields_set__", checked.model_fields_set)
        return row

    inner = {key: item for key, item in schema.items() if key not in ("ref", "post_init")}
    return core_schema.no_info_after_validator_function(
        build, inner | {"custom_init": False}, ref=schema.get("ref")
    )


def _enforce_meta(schema: Schema) -> None:
    """Amends the fields whose msgspec.Meta pydantic would ignore."""
    cls, holder = schema.get("cls") or schema.get("function"), schema
    if not isinstance(cls, type) or schema.get("root_model"):
        return
    while "fields" not in holder or holder["type"] == "dataclass":
        if not (holder := holder.get("schema") or holder.get("arguments_schema", {})):
            return  # a class that has given itself another schema
        if holder["type"] == "arguments":  # a named tuple, before pydantic 2.14
            holder = {"type": "named-tuple", "fields": holder["arguments_schema"]}
    fields, hints = holder["fields"], field_types(cls)
    for name, field in fields.items() if type(fields) is dict else ((f["name"], f) for f in fields):
        if any(map(_has_meta, within(hints.get(name)))) and (check := _meta_check(hints[name])):
            place = field["schema"] if field["schema"]["type"] == "default" else field
            place["schema"] = core_schema.no_info_after_validator_function(check, place["schema"])


def _unfolded(annotation: Any) -> Any:
    """With no aliases, of which msgspec knows fewer kinds than pydantic."""
    core, extras = peeled(annotation)
    if (origin := get_origin(core)) not in (None, Literal):
        inner = [_unfolded(each) for each in get_args(core)]
        core = union_of(inner) if origin is UnionType else origin[tuple(inner)]
    return Parts(core, extras=extras).annotation


def _meta_check(annotation: Any) -> Callable[[Any], Any] | None:
    try:
        decoder = CarefulDecoder(describe_with_metadata(_unfolded(annotation)), builds_models=False)
    except (Mistake, RecursionError):
        return None  # a Meta that msgspec could not enforce either

    def check(value: Any) -> Any:
        decoder.decode(encode_json(value), errors := Errors())
        if errors.found:
            context = {"within": errors.found[0].field, "message": errors.found[0].message}
            raise PydanticCustomError(CONSTRAINT, "{message}", context)
        return value

    return check
