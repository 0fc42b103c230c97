"""Adds up what OpenAPI allows only one of: responses of a status, operations of a path."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

from rakuda.openapi.components import Schema, any_of

T = TypeVar("T")


def distinct(values: Iterable[T]) -> list[T]:
    found: list[T] = []
    for value in values:
        if value not in found:
            found.append(value)
    return found


def paragraphs(texts: Iterable[str | None]) -> str:
    return "\n\n".join(distinct(text for text in texts if text))


def _grouped(pairs: Iterable[tuple[Any, T]]) -> dict[Any, list[T]]:
    groups: dict[Any, list[T]] = {}
    for key, value in pairs:
        groups.setdefault(key, []).append(value)
    return groups


def merge_responses(responses: Iterable[tuple[str, Schema]]) -> Schema:
    """The Responses Object for any of these (status, response) pairs."""
    return {status: _merge_response(same) for status, same in sorted(_grouped(responses).items())}


def _merge_response(responses: list[Schema]) -> Schema:
    merged: Schema = {"description": paragraphs(each["description"] for each in responses)}
    if headers := {name: h for each in responses for name, h in each.get("headers", {}).items()}:
        merged["headers"] = headers
    if content := _merge_content(responses):
        merged["content"] = content
    return merged


def _merge_content(holders: list[Schema]) -> Schema:
    by_type = _grouped(pair for each in holders for pair in each.get("content", {}).items())
    return {media_type: _merge_media(media) for media_type, media in by_type.items()}


def _merge_media(media: list[Schema]) -> Schema:
    keys = distinct(key for each in media for key in each)
    merged = {key: any_of([each.get(key, {}) for each in media]) for key in keys}
    if "encoding" in merged:  # which is no schema
        merged["encoding"] = {k: v for each in media for k, v in each.get("encoding", {}).items()}
    return merged


def merge_operations(by_pattern: dict[str, Schema]) -> Schema:
    """One operation that is true of every pattern. The first, most specific one leads."""
    operations = list(by_pattern.values())
    if len(operations) == 1:
        return operations[0]
    merged = dict(operations[0])
    merged["description"] = paragraphs(
        [
            "Several routes share this path. The first whose pattern fits answers.",
            *(
                paragraphs([f"**`{pattern}`**", each.get("summary"), each.get("description")])
                for pattern, each in by_pattern.items()
            ),
        ]
    )
    if tags := distinct(tag for each in operations for tag in each.get("tags", ())):
        merged["tags"] = tags
    if not all(each.get("deprecated") for each in operations):
        merged.pop("deprecated", None)
    merged["parameters"] = _merge_parameters(operations)
    if bodies := [each["requestBody"] for each in operations if "requestBody" in each]:
        required = sum(body["required"] for body in bodies) == len(operations)
        merged["requestBody"] = {"required": required, "content": _merge_content(bodies)}
    merged["responses"] = merge_responses(
        p for each in operations for p in each["responses"].items()
    )
    if any("security" in each for each in operations):
        merged["security"] = distinct(
            way for each in operations for way in each.get("security", [{}])
        )
    if any(each.get("x-roles") != merged.get("x-roles") for each in operations):
        merged.pop("x-roles", None)  # the description gives each route's
    return merged | {"x-patterns": list(by_pattern)}


def _merge_parameters(operations: list[Schema]) -> list[Schema]:
    by_name = _grouped(
        ((each["in"], each["name"].lower() if each["in"] == "header" else each["name"]), each)
        for operation in operations
        for each in operation.get("parameters", ())
    )
    merged = []
    for same in by_name.values():
        parameter = {key: value for each in reversed(same) for key, value in each.items()}
        parameter["required"] = sum(each["required"] for each in same) == len(operations)
        if schemas := [each["schema"] for each in same if "schema" in each]:
            parameter["schema"] = any_of(schemas)
            parameter.pop("content", None)  # OpenAPI allows only one of the two
        else:
            parameter["content"] = _merge_content(same)
        if description := paragraphs(each.get("description") for each in same):
            parameter["description"] = description
        merged.append(parameter)
    return merged
