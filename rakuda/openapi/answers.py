"""What an operation answers when all goes well."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, get_args, get_origin

from rakuda.binding.output.encoders import Output
from rakuda.binding.plan import Plan
from rakuda.errors import status_phrase
from rakuda.introspect.annotations import is_subclass, take_apart, union_members
from rakuda.openapi.components import Schema, any_of
from rakuda.openapi.inputs import BINARY
from rakuda.openapi.schemas import Schemas, object_schema
from rakuda.responses import EventStream
from rakuda.responses.headers import BODILESS
from rakuda.responses.simple import BYTES, JSON

ANY_CONTENT: Schema = {"*/*": {}}


def describe_answers(
    plan: Plan, status: int | None, schemas: Schemas
) -> Iterator[tuple[str, Schema]]:
    output = plan.output
    streams = event_streams(output)
    content = _content(output, schemas)
    is_opaque = not output.is_declared or len(streams) < len(output.response_types)
    if content:
        yield _answer(status or 200, content)
    if output.may_be_none:
        yield _answer(status or 204, {})
    if streams:
        yield _answer(200, {"text/event-stream": _events(streams, schemas)})
    if is_opaque:
        if not content:
            yield _answer(status or 200, ANY_CONTENT)
        yield "default", {"description": "A response that the view builds.", "content": ANY_CONTENT}
    elif any(each.kind == "response" for each in plan.injected):
        described = {"description": "A status that the view sets."}
        yield "2XX", described | ({"content": content} if content else {})


def event_streams(output: Output) -> list[Any]:
    cores = [take_apart(member).core for member in output.response_types]
    return [core for core in cores if is_subclass(get_origin(core) or core, EventStream)]


def _answer(status: int, content: Schema) -> tuple[str, Schema]:
    response: Schema = {"description": status_phrase(status)}
    if content and str(status) not in BODILESS:
        response["content"] = content
    return str(status), response


def _content(output: Output, schemas: Schemas) -> Schema:
    content = {}
    if output.json_types:
        content[JSON] = {"schema": schemas.of_any(output.json_types)}
    if output.text_types:
        content["text/plain"] = {"schema": schemas.of_any(output.text_types)}
    if output.may_be_bytes:
        content[BYTES] = {"schema": BINARY}
    return content


def _events(streams: list[Any], schemas: Schemas) -> Schema:
    """Some tools apply the schema to each event and others to the whole text, so it fits both."""
    members = [
        member for stream in streams for member in union_members((*get_args(stream), Any)[0])
    ]
    models = [each for each in members if take_apart(each).core not in (str, type(None))]
    text: Schema = {"type": "string"}
    data = [text] if any(take_apart(each).core in (str, Any, object) for each in members) else []
    if models and (schema := schemas.of_any(models)):
        data.insert(0, {**text, "contentMediaType": JSON, "contentSchema": schema})
    fields = {"data": any_of(data or [text]), "event": text, "id": text}
    return {"schema": {"anyOf": [object_schema(fields, ["data"]), text]}}
