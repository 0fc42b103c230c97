"""A model whose fields come from the query or from a form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import msgspec
from msgspec import inspect as mi

from rakuda.binding.constraints import UNKNOWN_FIELD, Errors, check_message, member_path
from rakuda.binding.input.fields import (
    ABSENT,
    FAILED,
    Field,
    TextType,
    fresh,
    make_field,
    text_type,
)
from rakuda.errors import Source
from rakuda.introspect.annotations import (
    Parts,
    field_annotations,
    needs_pydantic,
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
    is_model,
    is_pydantic_model,
    unsettable_fields,
)
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.uploads import Upload
from rakuda.problems import Mistake, name_of

# Given the values by wire name and the names that have failed, gives the model or FAILED.
Builder = Callable[[dict[str, Any], set[str], Errors], Any]
# What a model does with fields that it lacks. One that may "rewrite" its input sees them too.
Unknown = Literal["ignore", "forbid", "allow", "rewrite"]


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
        if self.default is not EMPTY and not sent and (not values or self.unknown == "rewrite"):
            return fresh(self.default)
        for field in self.fields:
            if self.unknown == "rewrite" and field.required and field.name not in sent:
                continue  # the model may find it elsewhere, and says so if not
            value = field.read(sent.get(field.name, ()), errors)
            if value is FAILED:
                failed.add(field.name)
            elif value is not ABSENT:
                values[field.name] = value
        return self.build(values, failed, errors)


@dataclass(frozen=True, slots=True)
class _Declared:
    """One field of a model, of whichever library."""

    names: list[str]  # as a client may spell it, its own name first
    annotation: Any
    required: bool
    text_type: Callable[[Parts], TextType] = lambda parts: text_type(parts.annotation)


def parameter_type(annotation: Any) -> TextType:
    """As `text_type`, for a view's own parameter, which may also be pydantic's to judge."""
    if not needs_pydantic(annotation):
        return text_type(annotation)
    from rakuda.binding.pydantic import text

    return text.parameter_type(annotation)


def is_group(parts: Parts) -> bool:
    """Whether this is a model that comes field by field, and not as one JSON text."""
    if not (parts.extras and needs_pydantic(parts.annotation)):
        return is_model(parts.core)
    from rakuda.binding.pydantic import text

    return is_model(parts.core) and not text.is_json_text(parts)


def make_group(source: Source, parts: Parts, default: Any) -> FieldGroup:
    model, unknown = parts.core, _unknown(parts.core)
    if is_pydantic_model(model):
        from rakuda.binding.pydantic import text

        build, declared = text.builder(model, source), _pydantic_fields(model)
    else:
        info = describe(model)
        assert isinstance(info, MODELS)
        refuse_ignored_constraints(model)
        declared, build = _text_fields(info), _builder(info, source)
    fields = []
    for each in declared:
        name = each.names[0]
        try:
            inner = take_apart(each.annotation)
            if inner.marker is not None:
                raise Mistake("a marker has no effect.", "rename the field in the model's own way.")
            kind = each.text_type(inner)
            if kind.container:  # for Query(separator=...)
                inner = replace(inner, marker=parts.marker)
            fields.append(make_field(source, name, kind, inner, EMPTY if each.required else ABSENT))
        except Mistake as mistake:
            message = f'in the field "{name}" of {name_of(model)}, {mistake.message}'
            raise Mistake(message, mistake.fix) from None
    if default is EMPTY and parts.optional:
        default = None
    spellings = {each.names[0]: each.names for each in declared}
    return FieldGroup(source, model, tuple(fields), default, build, spellings, unknown)


def _unknown(model: Any) -> Unknown:
    if not is_pydantic_model(model):
        return "forbid" if getattr(describe(model), "forbid_unknown_fields", False) else "ignore"
    from rakuda.binding.pydantic import adapters, text

    extra: Unknown = adapters.config_of(model).get("extra") or "ignore"
    return "rewrite" if text.sees_text_first(model) else extra


def _pydantic_fields(model: Any) -> list[_Declared]:
    from rakuda.binding.pydantic import adapters, text

    return [
        _Declared(
            text.wire_names(name, field, adapters.config_of(model)),
            field.rebuild_annotation(),
            field.is_required(),
            partial(
                text.field_type,
                is_seen_first=text.sees_text_first(model, name),
                is_required=field.is_required(),
            ),
        )
        for name, field in model.__pydantic_fields__.items()
    ]


def _text_fields(info: Model) -> list[_Declared]:
    if isinstance(info, mi.StructType):
        hints = {field.name: field.type for field in msgspec.structs.fields(info.cls)}
    else:
        cls, variables = class_of(info), type_arguments(info.cls)
        hints = {
            name: substituted(hint, variables) for name, hint in field_annotations(cls).items()
        }
    hidden = unsettable_fields(info)
    return [
        _Declared([field.encode_name], hints.get(field.name, str), field.required)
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
