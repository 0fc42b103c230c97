"""A pydantic adapter for an annotation, and the few places where its validator is amended."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping
from types import UnionType
from typing import Any, Literal, get_args, get_origin

import msgspec
import pydantic
from pydantic_core import PydanticCustomError, SchemaValidator, core_schema

from rakuda.binding.constraints import Errors
from rakuda.binding.formats import ForPydantic
from rakuda.binding.input.json_errors import CarefulDecoder
from rakuda.binding.pydantic import leaves, tables
from rakuda.binding.pydantic.errors import CONSTRAINT
from rakuda.binding.pydantic.places import Place, copied
from rakuda.binding.pydantic.screen_rules import EXACT, OTHER_MOMENT, Schema
from rakuda.introspect.annotations import (
    Inner,
    Parts,
    field_types,
    peeled,
    unchecked,
    union_of,
    within,
)
from rakuda.introspect.models import describe_with_metadata, is_pydantic_model
from rakuda.problems import Mistake, MistakeKind, name_of
from rakuda.responses.encoding import encode_json

_COLLECTIONS = ("list", "deque", "tuple", "set", "frozenset", "dict", "ordered-dict")
_MODELS = ("model", "dataclass", "typed-dict", "named-tuple", "call")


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


class Coercion(enum.Enum):
    """What keeps pydantic from taking "1" for an int."""

    ALLOWED = enum.auto()  # nothing, as the values are text
    STRICT = enum.auto()  # each single value is made strict
    SCREENED = enum.auto()  # the screening has seen to it
    DOUBTED = enum.auto()  # likewise, but for the values in `leaves.DOUBTED`


def input_validator(
    annotation: Any,
    model: pydantic.TypeAdapter[Any],
    fails_fast: bool,
    coercion: Coercion = Coercion.ALLOWED,
) -> Any:
    """The adapter's own validator, unless that would let a client's value through unchecked.

    With `fails_fast`, it gives up on each collection at the first invalid item.
    """
    root, places = copied(model.core_schema)
    is_changed = False
    for place in places:
        if type(schema := place.holder[place.key]) is list:
            place.holder[place.key] = tuple(schema)
        elif new := _amended(schema, place, fails_fast, coercion):
            place.holder[place.key], is_changed = new, True
    if not is_changed:
        return model.validator
    try:  # or each model's ready-made validator would stand in for its part of the schema
        return SchemaValidator(root[0], _use_prebuilt=False)
    except TypeError:  # pydantic 2.12, which is below the extra's bound
        return SchemaValidator(root[0])


def _amended(schema: Schema, place: Place, fails_fast: bool, coercion: Coercion) -> Any:
    """What is to stand in for one schema, if anything."""
    kind = schema["type"]
    if kind in _COLLECTIONS:
        return fails_fast and schema | {"fail_fast": True}
    if kind == "decimal":
        return "max_digits" not in schema and leaves.with_limit(schema)
    if kind in EXACT or kind in OTHER_MOMENT:
        # Text is validated outside strict mode, whatever the model says.
        if coercion is not Coercion.ALLOWED and schema.get("strict", place.strict) is not None:
            return None
        if place.is_lenient or coercion is Coercion.ALLOWED:
            return kind == "datetime" and leaves.without_false_timestamps(schema)
        if coercion is Coercion.SCREENED:
            return None
        return leaves.without_coercion(schema, coercion is Coercion.DOUBTED)
    has_meta = kind in _MODELS and _enforce_meta(schema)
    if schema.get("custom_init") and config_of(schema["cls"]).get("table"):
        return tables.validated_row(schema)
    if schema.get("custom_init") and tables.has_plain_init(schema["cls"]):
        return schema | {"custom_init": False}  # it only calls the class's own, unamended validator
    return has_meta and schema


def _enforce_meta(schema: Schema) -> bool:
    """Amends the fields whose msgspec.Meta pydantic would ignore. Says whether there are any."""
    cls, holder = schema.get("cls") or schema.get("function"), schema
    if not isinstance(cls, type) or schema.get("root_model"):
        return False
    while "fields" not in holder or holder["type"] == "dataclass":
        if not (holder := holder.get("schema") or holder.get("arguments_schema", {})):
            return False  # a class that has given itself another schema
        if holder["type"] == "arguments":  # a named tuple, before pydantic 2.14
            holder = {"type": "named-tuple", "fields": holder["arguments_schema"]}
    fields, hints, has_any = holder["fields"], field_types(cls), False
    for name, field in fields.items() if type(fields) is dict else ((f["name"], f) for f in fields):
        if any(map(_has_meta, within(hints.get(name)))) and (check := _meta_check(hints[name])):
            place = field["schema"] if field["schema"]["type"] == "default" else field
            place["schema"] = core_schema.no_info_after_validator_function(check, place["schema"])
            has_any = True
    return has_any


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
