"""A model whose fields come from the query or from a form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import msgspec
from msgspec import inspect as mi

from rakuda.binding.constraints import UNKNOWN_FIELD, Errors, check_message, member_path
from rakuda.binding.input.fields import (
    ABSENT,
    FAILED,
    NO_BLANK,
    Field,
    fresh,
    make_field,
    text_type,
)
from rakuda.errors import Source
from rakuda.introspect.annotations import (
    Parts,
    field_annotations,
    refuse_ignored_constraints,
    substituted,
    take_apart,
    type_arguments,
)
from rakuda.introspect.models import (
    MODELS,
    Model,
    class_of,
    constructor,
    describe,
    failed_field,
    is_pydantic_model,
    unsettable_fields,
)
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.uploads import Upload
from rakuda.problems import Mistake, name_of

# Given the values by wire name and the names that have failed, gives the model or FAILED.
Builder = Callable[[dict[str, Any], set[str], Errors], Any]
Unknown = Literal["ignore", "forbid", "allow"]  # what a model does with fields that it lacks


@dataclass(frozen=True, slots=True)
class FieldGroup:
    source: Source
    model: Any
    fields: tuple[Field, ...]
    default: Any  # for when none of the fields was sent; EMPTY to build the model all the same
    build: Builder
    spellings: Mapping[str, Sequence[str]]  # every name of each field, its own first
    unknown: Unknown
    known: frozenset[str] = frozenset()  # all that the route reads from this source

    def read(self, given: Mapping[str, Sequence[str | Upload]], errors: Errors) -> Any:
        sent = {
            own: given[name]
            for own, names in self.spellings.items()
            for name in reversed(names)
            if name in given
        }
        values, failed = {}, set()
        for name in () if self.unknown == "ignore" else given:
            if name not in self.known and self.unknown == "forbid":
                errors.add(self.source, member_path("", name), UNKNOWN_FIELD)
            elif name not in self.known:
                values[name] = given[name] if given[name][1:] else given[name][0]
        if self.default is not EMPTY and not sent and not values:
            return fresh(self.default)
        for field in self.fields:
            value = field.read(sent.get(field.name, ()), errors)
            if value is FAILED:
                failed.add(field.name)
            elif value is not ABSENT:
                values[field.name] = value
        return self.build(values, failed, errors)


def make_group(source: Source, parts: Parts, default: Any) -> FieldGroup:
    model = parts.core
    if is_pydantic_model(model):
        from rakuda.binding.pydantic import models as pydantic_models

        declared = pydantic_models.text_fields(model)
        build = pydantic_models.builder(model, source)
        unknown: Unknown = pydantic_models.config_of(model).get("extra") or "ignore"
    else:
        info = describe(model)
        assert isinstance(info, MODELS)
        refuse_ignored_constraints(model)
        declared, build = _text_fields(info), _builder(info, source)
        unknown = "forbid" if getattr(info, "forbid_unknown_fields", False) else "ignore"
    fields = []
    for (name, *_), annotation, required in declared:
        try:
            inner = take_apart(annotation)
            if inner.marker is not None:
                raise Mistake("a marker has no effect.", "rename the field in the model's own way.")
            kind = text_type(inner.annotation)
            if NO_BLANK in inner.extras:
                kind = replace(kind, takes_blank=False)
            fields.append(make_field(source, name, kind, inner, EMPTY if required else ABSENT))
        except Mistake as mistake:
            message = f'in the field "{name}" of {name_of(model)}, {mistake.message}'
            raise Mistake(message, mistake.fix) from None
    if default is EMPTY and parts.optional:
        default = None
    spellings = {names[0]: names for names, _, _ in declared}
    return FieldGroup(source, model, tuple(fields), default, build, spellings, unknown)


def _text_fields(info: Model) -> list[tuple[list[str], Any, bool]]:
    if isinstance(info, mi.StructType):
        hints = {field.name: field.type for field in msgspec.structs.fields(info.cls)}
    else:
        cls, variables = class_of(info), type_arguments(info.cls)
        hints = {
            name: substituted(hint, variables) for name, hint in field_annotations(cls).items()
        }
    hidden = unsettable_fields(info)
    return [
        ([field.encode_name], hints.get(field.name, str), field.required)
        for field in info.fields
        if field.name not in hidden
    ]


def _builder(info: Model, source: Source) -> Builder:
    attributes = {field.encode_name: field.name for field in info.fields}
    construct = constructor(info)

    def build(values: dict[str, Any], failed: set[str], errors: Errors) -> Any:
        if failed:
            return FAILED
        try:
            return construct({attributes[name]: value for name, value in values.items()})
        except ValueError as error:
            errors.add(source, failed_field(info, error) or "", check_message(error))
            return FAILED

    return build
