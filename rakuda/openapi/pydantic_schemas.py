"""Joins pydantic's schemas to a document's components."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rakuda.binding.pydantic.schemas import Describer
from rakuda.openapi.components import Components, Direction, Schema
from rakuda.openapi.scalars import plain


def pydantic_schema(
    annotation: Any, direction: Direction, components: Components, of_enum: Callable[[Any], Schema]
) -> Schema:
    def refer(source: Any, build: Callable[[], Schema], key: str) -> Schema:
        return components.refer(source, build, direction=direction, key=key)

    if direction not in components.describers:
        describer = Describer(direction == "input", refer, of_enum, plain)
        components.describers[direction] = describer.describe
    return components.describers[direction](annotation)
