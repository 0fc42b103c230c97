"""The named inputs of a plan, each with its schema."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from msgspec import NODEFAULT
from msgspec import inspect as mi

from rakuda.binding.constraints import Errors, joined
from rakuda.binding.input.fields import ABSENT, FAILED, Field
from rakuda.binding.input.groups import FieldGroup
from rakuda.binding.input.nested import DictShape, ListShape, ModelShape, NestedField
from rakuda.binding.plan import Plan
from rakuda.introspect.models import MODELS, describe, is_pydantic_model
from rakuda.introspect.signatures import EMPTY
from rakuda.openapi.components import Schema, any_of
from rakuda.openapi.merging import paragraphs
from rakuda.openapi.scalars import plain
from rakuda.openapi.schemas import Schemas, default_of, field_default
from rakuda.responses.simple import BYTES

BINARY: Schema = {"type": "string", "format": "binary", "contentMediaType": BYTES}


@dataclass(frozen=True, slots=True)
class Input:
    field: Field
    name: str  # with those of the fields around it, as in "address.city"
    schema: Schema
    required: bool
    # Fields of an optional model that must be sent as soon as this one is.
    needs: tuple[str, ...] = ()
    style: Literal["text", "json", "deepObject"] = "text"


def inputs_of(plan: Plan, schemas: Schemas) -> Iterator[Input]:
    for argument in plan.arguments:
        source = argument.source
        if isinstance(source, Field):
            yield from _inputs(source, source.name, source.default, None, schemas, ())
        elif isinstance(source, FieldGroup):
            is_pydantic = is_pydantic_model(source.model)
            stated = schemas.of(source.model, "input") if is_pydantic else None
            found = _group_inputs(source, "", stated, schemas, ())
            yield from found if source.default is EMPTY else _optional(found)


def _group_inputs(
    group: FieldGroup, path: str, stated: Schema | None, schemas: Schemas, around: tuple[Any, ...]
) -> Iterator[Input]:
    """`stated` is the model's schema if it is pydantic's, which checks the constraints itself."""
    properties: dict[str, Schema] = {}
    defaults: dict[str, Any] = {}
    if stated is not None:
        properties = _resolved(stated).get("properties", {})
    elif isinstance(info := describe(group.model), MODELS):
        defaults = {field.encode_name: field_default(field) for field in info.fields}
    for field in group.fields:
        default = defaults.get(field.name, EMPTY) if field.default is ABSENT else field.default
        own = None if stated is None else properties.get(field.name, {})
        yield from _inputs(field, joined(path, field.name), default, own, schemas, around)


def _inputs(
    field: Field,
    name: str,
    default: Any,
    stated: Schema | None,
    schemas: Schemas,
    around: tuple[Any, ...],
) -> Iterator[Input]:
    if isinstance(field, NestedField) and field.finish is None:
        if stated is None and field.type.judge:
            stated = schemas.of(field.type.annotation, "input")
        yield from _nested_inputs(field, name, stated, schemas, around)
    elif stated and not field.type.is_upload:
        yield Input(field, name, _without_null(stated), field.required)
    else:
        yield Input(field, name, _field_schema(field, default, schemas), field.required)


def _nested_inputs(
    field: NestedField, name: str, stated: Schema | None, schemas: Schemas, around: tuple[Any, ...]
) -> Iterator[Input]:
    """OpenAPI has no style for nested names. So this is JSON, or else each field by its name."""
    shape, in_query = field.shape, field.source == "query"
    takes_json = not (field.has_uploads or field.keeps_text) and field.json() is not None
    # More tools can send `address.city=` in a query than JSON.
    if takes_json and not (in_query and isinstance(shape, ModelShape) and shape not in around):
        schema = _without_null(stated or schemas.of(field.type.annotation, "input"))
        is_flat = in_query and isinstance(shape, DictShape) and not shape.item.is_gathered
        yield Input(field, name, schema, _is_needed(field), (), "deepObject" if is_flat else "json")
    elif isinstance(shape, ModelShape):
        if shape not in around:
            found = _group_inputs(shape.group, name, stated, schemas, (*around, shape))
            yield from found if field.required else _optional(found)
    else:
        is_list = isinstance(shape, ListShape)
        if stated is not None:
            inner = _resolved(stated).get("items" if is_list else "additionalProperties")
            stated = inner if isinstance(inner, dict) else {}
        item, what = (f"{name}[0]", "index") if is_list else (f"{name}[key]", "key")
        note = f"Each item of `{name}` has its own {what}, as `{item}` shows for one."
        found = (
            _noted(each, note) for each in _inputs(shape.item, item, EMPTY, stated, schemas, around)
        )
        yield from found if field.required else _optional(found)


def _noted(given: Input, note: str) -> Input:
    description = paragraphs([given.schema.get("description"), note])
    return replace(given, schema=given.schema | {"description": description})


def _is_needed(field: Field) -> bool:
    """A model that needs none of its fields is built even if none is sent."""
    if field.required and isinstance(field, NestedField) and isinstance(field.shape, ModelShape):
        return any(map(_is_needed, field.shape.group.fields))
    return field.required


def _optional(inputs: Iterable[Input]) -> Iterator[Input]:
    """For fields that may all be left out."""
    found = list(inputs)
    needed = [each.name for each in found if each.required]
    for each in found:
        needs = (*each.needs, *(name for name in needed if name != each.name))
        yield replace(each, required=False, needs=needs)


def _resolved(schema: Schema) -> Schema:
    schema = _without_null(schema)
    return schema["$ref"].schema if "$ref" in schema else schema


def _field_schema(field: Field, default: Any, schemas: Schemas) -> Schema:
    has_default = default is not EMPTY and default is not None
    if field.type.judge:  # whose type only pydantic knows
        schema = _without_null(schemas.of(field.type.annotation, "input"))
        stated = _judged_default(field, default) if has_default else {}
    else:
        info = mi.type_info(field.type.annotation)
        # Text is spelt as JSON is on its way out: a Decimal, say, is never a number.
        schema = _without_null(schemas.of_info(info, "output"))
        stated = default_of(info, default if has_default else NODEFAULT)
    if field.type.container and field.required:
        schema["minItems"] = max(1, schema.get("minItems", 0))  # an empty list cannot be sent
    if field.type.is_upload:
        return schema | ({"items": BINARY} if field.type.container else BINARY)
    return schema | stated


def _judged_default(field: Field, default: Any) -> Schema:
    """As `default_of`: only a value that a client could send."""
    assert field.type.judge is not None
    try:
        is_valid = field.type.judge(default, field.source, field.name, Errors()) is not FAILED
        return {"default": plain(default)} if is_valid else {}
    except Exception:  # a value with no JSON form, such as a secret, or a validator's own error
        return {}


def _without_null(schema: Schema) -> Schema:
    """Text has no null: an optional field is left out instead."""
    rest = {key: value for key, value in schema.items() if (key, value) != ("default", None)}
    if "enum" in rest:
        rest["enum"] = [value for value in rest["enum"] if value is not None]
    members = [member for member in rest.pop("anyOf", ()) if member != {"type": "null"}]
    return any_of(members) | rest if members else rest
