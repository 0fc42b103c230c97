"""An operation's parameters and request body."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from msgspec import NODEFAULT
from msgspec import inspect as mi

from rakuda.binding.constraints import Errors
from rakuda.binding.input.fields import ABSENT, FAILED, Field
from rakuda.binding.input.groups import FieldGroup
from rakuda.binding.input.json_body import JSONBody, RawBody
from rakuda.binding.plan import Plan
from rakuda.introspect.models import MODELS, bare, is_pydantic_model
from rakuda.introspect.signatures import EMPTY
from rakuda.openapi.components import Schema, any_of
from rakuda.openapi.scalars import plain
from rakuda.openapi.schemas import Schemas, default_of, field_default, object_schema
from rakuda.parsing.media import MULTIPART, URLENCODED
from rakuda.responses.simple import BYTES, JSON
from rakuda.routing.patterns import Path
from rakuda.routing.segments import REST, Kind

BINARY: Schema = {"type": "string", "format": "binary", "contentMediaType": BYTES}

_STYLES = {",": "form", " ": "spaceDelimited", "|": "pipeDelimited"}
_STRICTER = {"minimum": max, "minLength": max, "maximum": min, "maxLength": min}
_REST = "The rest of the path. It may hold slashes, or be empty."


@dataclass(frozen=True, slots=True)
class _Input:
    field: Field
    schema: Schema
    required: bool
    # Fields of an optional model that must be sent as soon as this one is.
    needs: tuple[str, ...] = ()


def describe_inputs(plan: Plan, path: Path, schemas: Schemas) -> Schema:
    """The "parameters" and "requestBody" of an operation, where it has them."""
    inputs = _once_each(_inputs(plan, schemas))
    in_path = {each.field.name: each.schema for each in inputs if each.field.source == "path"}
    parameters = [
        _path_parameter(name, kind, in_path.get(name))
        for name, (_, kind) in path.parameters.items()
    ]
    parameters += [_parameter(each) for each in inputs if each.field.source not in ("path", "form")]
    body = _request_body(plan, [each for each in inputs if each.field.source == "form"], schemas)
    return {
        key: value for key, value in (("parameters", parameters), ("requestBody", body)) if value
    }


def _once_each(inputs: Iterable[_Input]) -> list[_Input]:
    """A view and its services may read one input, which must then suit them all."""
    found: dict[tuple[str, str], _Input] = {}
    for each in inputs:
        field = each.field
        key = field.source, field.name.lower() if field.source == "header" else field.name
        if (first := found.setdefault(key, each)) is not each:
            required = first.required or each.required
            a, b = dict(first.schema), dict(each.schema)
            if required or a.get("default") != b.get("default"):
                a.pop("default", None)
                b.pop("default", None)
            differing = {name: b[name] for name in b if a.get(name, b[name]) != b[name]}
            schema = b | a | ({"allOf": [*a.get("allOf", ()), differing]} if differing else {})
            found[key] = replace(first, schema=schema, required=required)
    return list(found.values())


def _inputs(plan: Plan, schemas: Schemas) -> Iterator[_Input]:
    for argument in plan.arguments:
        source = argument.source
        if isinstance(source, Field):
            yield _Input(source, _field_schema(source, source.default, schemas), source.required)
        elif isinstance(source, FieldGroup):
            yield from _group_inputs(source, schemas)


def _group_inputs(group: FieldGroup, schemas: Schemas) -> Iterator[_Input]:
    stated: dict[str, Schema] = {}
    defaults: dict[str, Any] = {}
    if is_pydantic_model(group.model):  # which checks the constraints itself
        stated = schemas.of(group.model, "input")["$ref"].schema.get("properties", {})
    elif isinstance(info := bare(mi.type_info(group.model)), MODELS):
        defaults = {field.encode_name: field_default(field) for field in info.fields}
    is_optional = group.default is not EMPTY
    needed = [field.name for field in group.fields if field.required and is_optional]
    for field in group.fields:
        default = defaults.get(field.name, EMPTY) if field.default is ABSENT else field.default
        schema = _field_schema(field, default, schemas)
        if stated.get(field.name) and not field.type.is_upload:
            schema = _without_null(stated[field.name])
        needs = tuple(name for name in needed if name != field.name)
        yield _Input(field, schema, field.required and not is_optional, needs)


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


def _parameter(given: _Input) -> Schema:
    field, notes, style = given.field, [], {}
    if given.needs:
        notes.append(f"Needs {', '.join(f'`{name}`' for name in given.needs)} too.")
    if field.separator in _STYLES:
        style = {"style": _STYLES[field.separator], "explode": False}
    elif field.separator:  # OpenAPI has no style for it, and a repeated key works too
        notes.append(f"Each value is split at `{field.separator}`.")
    note = " ".join(notes)
    return _described(field.name, field.source, given.required, given.schema, note) | style


def _path_parameter(name: str, kind: Kind, declared: Schema | None) -> Schema:
    schema = dict(kind.schema) if declared is None else _within_segment(declared, kind)
    if kind is REST:
        return _described(name, "path", True, schema, _REST) | {"x-multi-segment": True}
    return _described(name, "path", True, schema, "")


def _within_segment(schema: Schema, kind: Kind) -> Schema:
    """What both the pattern's segment and the view's annotation accept."""
    declared = schema.get("type")
    if declared in ("integer", "number") and kind.schema.get("type") == "integer":
        own = dict(kind.schema)
    elif declared == "string" and (
        kind.is_typed or not schema.keys() & {"format", "enum", "const"}
    ):
        own = dict(kind.text_schema or kind.schema)
    else:
        return schema
    for key in own.keys() & schema.keys() & _STRICTER.keys():
        own[key] = _STRICTER[key](own[key], schema[key])
    if "pattern" in own and "pattern" in schema:
        own["allOf"] = [{"pattern": own.pop("pattern")}]
    return schema | own


def _described(name: str, place: str, required: bool, schema: Schema, note: str) -> Schema:
    schema = dict(schema)
    parameter: Schema = {"name": name, "in": place, "required": required}
    if description := "\n\n".join(filter(None, (schema.pop("description", ""), note))):
        parameter["description"] = description
    if schema.pop("deprecated", False):
        parameter["deprecated"] = True
    parameter["schema"] = schema
    if schema.get("examples") and schema.get("format") != "decimal":
        parameter["example"] = schema["examples"][0]  # which pages fill in
    return parameter


def _request_body(plan: Plan, form: list[_Input], schemas: Schemas) -> Schema:
    if isinstance(plan.body, JSONBody):
        schema = schemas.of(plan.body.type.annotation, "input")
        return {"required": plan.body.required, "content": {JSON: {"schema": schema}}}
    if isinstance(plan.body, RawBody):
        return {
            "description": "Bytes of any media type.",
            "required": False,
            "content": {BYTES: {"schema": BINARY}},
        }
    if not form:
        return {}
    required = [each.field.name for each in form if each.required]
    schema = object_schema({each.field.name: each.schema for each in form}, required)
    if needs := {each.field.name: list(each.needs) for each in form if each.needs}:
        schema["dependentRequired"] = needs
    if plan.has_uploads:
        return {"required": bool(required), "content": {MULTIPART: {"schema": schema}}}
    # Listing both media types makes generators write two models, or broken code.
    return {
        "description": f"A form. {MULTIPART} is accepted too.",
        "required": bool(required),
        "content": {URLENCODED: {"schema": schema}},
    }
