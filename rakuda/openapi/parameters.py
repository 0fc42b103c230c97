"""An operation's parameters and request body."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from rakuda.binding.input.json_body import JSONBody, RawBody
from rakuda.binding.plan import Plan
from rakuda.openapi.components import Schema
from rakuda.openapi.inputs import BINARY, Input, inputs_of
from rakuda.openapi.schemas import Schemas, object_schema
from rakuda.parsing.media import MULTIPART, URLENCODED
from rakuda.responses.simple import BYTES, JSON
from rakuda.routing.patterns import Path
from rakuda.routing.segments import REST, Kind

_STYLES = {",": "form", " ": "spaceDelimited", "|": "pipeDelimited"}
_STRICTER = {"minimum": max, "minLength": max, "maximum": min, "maxLength": min}
_REST = "The rest of the path. It may hold slashes, or be empty."


def describe_inputs(plan: Plan, path: Path, schemas: Schemas) -> Schema:
    """The "parameters" and "requestBody" of an operation, where it has them."""
    inputs = _once_each(inputs_of(plan, schemas))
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


def _once_each(inputs: Iterable[Input]) -> list[Input]:
    """A view and its services may read one input, which must then suit them all."""
    found: dict[tuple[str, str], Input] = {}
    for each in inputs:
        source = each.field.source
        key = source, each.name.lower() if source == "header" else each.name
        if (first := found.setdefault(key, each)) is not each:
            required = first.required or each.required
            a, b = dict(first.schema), dict(each.schema)
            if required or a.get("default") != b.get("default"):
                a.pop("default", None)
                b.pop("default", None)
            if (a.get("type") == "string") != (b.get("type") == "string"):
                # All is text on the wire, but a schema of two types would allow no value.
                a, b = (b, {}) if a.get("type") == "string" else (a, {})
            differing = {name: b[name] for name in b if a.get(name, b[name]) != b[name]}
            schema = b | a | ({"allOf": [*a.get("allOf", ()), differing]} if differing else {})
            found[key] = replace(first, schema=schema, required=required)
    return list(found.values())


def _parameter(given: Input) -> Schema:
    field, notes, style = given.field, [], {}
    if given.needs:
        notes.append(f"Needs {', '.join(f'`{name}`' for name in given.needs)} too.")
    if field.separator in _STYLES:
        style = {"style": _STYLES[field.separator], "explode": False}
    elif field.separator:  # OpenAPI has no style for it, and a repeated key works too
        notes.append(f"Each value is split at `{field.separator}`.")
    elif given.style == "deepObject":
        style = {"style": "deepObject", "explode": True}
    parameter = _described(given.name, field.source, given.required, given.schema, " ".join(notes))
    if given.style == "json":
        parameter.pop("example", None)
        parameter["content"] = {JSON: {"schema": parameter.pop("schema")}}
    return parameter | style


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


def _request_body(plan: Plan, form: list[Input], schemas: Schemas) -> Schema:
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
    required = [each.name for each in form if each.required]
    schema = object_schema({each.name: each.schema for each in form}, required)
    if needs := {each.name: list(each.needs) for each in form if each.needs}:
        schema["dependentRequired"] = needs
    media: Schema = {"schema": schema}
    if encoding := {each.name: {"contentType": JSON} for each in form if each.style == "json"}:
        media["encoding"] = encoding
    if plan.has_uploads:
        return {"required": bool(required), "content": {MULTIPART: media}}
    # Listing both media types makes generators write two models, or broken code.
    return {
        "description": f"A form. {MULTIPART} is accepted too.",
        "required": bool(required),
        "content": {URLENCODED: media},
    }
