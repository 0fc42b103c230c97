"""Plans the fields of a model that comes from the query or from a form, and of those within it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, get_args, get_origin

import msgspec
from msgspec import inspect as mi

from rakuda.binding.constraints import Errors, check_messages, constraints
from rakuda.binding.input.fields import ABSENT, FAILED, Field, TextType, make_field, text_type
from rakuda.binding.input.groups import Builder, Declared, FieldGroup, Unknown, is_json_text
from rakuda.binding.input.json_body import JSONType, json_type
from rakuda.binding.input.nested import DictShape, ListShape, ModelShape, NestedField, Shape
from rakuda.binding.markers import Form
from rakuda.binding.submission import Submission
from rakuda.errors import Source
from rakuda.introspect.annotations import (
    Marker,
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
    describe_with_metadata,
    is_model,
    is_pydantic_model,
    unsettable_fields,
)
from rakuda.introspect.signatures import EMPTY
from rakuda.problems import Mistake, name_of


def parameter_type(annotation: Any) -> TextType:
    """As `text_type`, for a view's own parameter, which may also be pydantic's to judge."""
    if not needs_pydantic(annotation):
        return text_type(annotation)
    from rakuda.binding.pydantic import text

    return text.parameter_type(annotation)


def is_group(parts: Parts) -> bool:
    """Whether this is a model whose fields have no name in front."""
    return is_model(parts.core) and not (parts.extras and is_json_text(parts))


def make_group(source: Source, parts: Parts, default: Any, name: str | None = None) -> FieldGroup:
    """In a form, the parameter's `name` may hold the whole model as JSON."""
    model = parts.core
    planner = _Planner(source, parts.marker, {}, in_pydantic=is_pydantic_model(model))
    group = planner.group(model, is_outermost=True)
    if default is EMPTY and parts.optional:
        default = None
    if name and source == "form" and name not in group.members:
        takes_json = group.unknown in ("ignore", "forbid")  # the others have a use for any field
        as_json = name, planner.json(model, is_outermost=True)
        group = replace(group, as_json=as_json if takes_json else None)
    return replace(group, default=default)


def nested_parameter(source: Source, name: str, parts: Parts, default: Any) -> Field | None:
    """For a parameter of the query or a form that is a list of models, or pydantic's Json[...]."""
    item = _item_of(parts.core)
    if source in ("query", "form") and is_model(
        parts.core if item is None else take_apart(item).core
    ):
        return _Planner(source, parts.marker, {}).field(name, parts, default)
    return None


def is_submission(parts: Parts) -> bool:
    return (get_origin(parts.core) or parts.core) is Submission


def make_submission(parts: Parts, default: Any) -> FieldGroup:
    inner = take_apart(next(iter(get_args(parts.core)), None))
    if inner.optional or inner.marker or not is_group(inner):
        fix = "write Submission[Model], with a Struct, dataclass, attrs class or pydantic model."
        raise Mistake("a Submission needs a model.", fix)
    if parts.marker is not None and (type(parts.marker) is not Form or parts.marker.name):
        raise Mistake("a Submission is always the whole form.", "remove its marker.")
    if parts.optional or default is not EMPTY:
        fix = "remove its default or `| None`. Its `value` is None until a valid form is sent."
        raise Mistake("a view always gets a Submission.", fix)
    return replace(make_group("form", inner, EMPTY), is_submission=True)


@dataclass(frozen=True, slots=True)
class _Planner:
    source: Source
    marker: Marker | None
    shapes: dict[Any, ModelShape]
    # Within a pydantic model we only gather values, so that each validator runs once.
    in_pydantic: bool = False
    is_seen_first: bool = False  # by a validator, which is given text

    def group(self, model: Any, is_outermost: bool = False) -> FieldGroup:
        build: Builder = lambda values, failed, errors: values  # noqa: E731
        unknown: Unknown = "ignore"
        sees_names = False
        if self.in_pydantic:
            from rakuda.binding.pydantic import adapters, text

            build = text.builder(model, self.source) if is_outermost else build
            declared, unknown = (
                _pydantic_fields(model),
                adapters.config_of(model).get("extra") or unknown,
            )
            if text.sees_text_first(model):
                sees_names = unknown == "ignore"
                unknown = "rewrite"
        else:
            info = describe(model)
            assert isinstance(info, MODELS)
            refuse_ignored_constraints(model)
            declared, build = _text_fields(info), _builder(info, self.source)
            unknown = "forbid" if getattr(info, "forbid_unknown_fields", False) else unknown
        fields = tuple(self._member(each, model) for each in declared)
        spellings = {each.names[0]: each.names for each in declared}
        return FieldGroup(
            self.source,
            model,
            fields,
            EMPTY,
            build,
            spellings,
            unknown,
            sees_names=sees_names,
            declared=declared,
        )

    def _member(self, declared: Declared, model: Any) -> Field:
        name = declared.names[0]
        planner = replace(self, is_seen_first=True) if declared.is_seen_first else self
        try:
            parts = take_apart(declared.annotation)
            if parts.marker is not None:
                raise Mistake("a marker has no effect.", "rename the field in the model's own way.")
            return planner.field(name, parts, EMPTY if declared.required else ABSENT)
        except Mistake as mistake:
            message = f'in the field "{name}" of {name_of(model)}, {mistake.message}'
            raise Mistake(message, mistake.fix) from None

    def field(self, name: str, parts: Parts, default: Any) -> Field:
        if _is_nested(parts.core):
            if not self.in_pydantic and needs_pydantic(parts.annotation):
                return self._judged(name, parts, default)
            planned = set(self.shapes)
            try:
                return self._nested(name, parts, default)
            except Mistake as mistake:
                for key in self.shapes.keys() - planned:  # as some are half-built
                    del self.shapes[key]
                with suppress(Mistake):  # a validator may make it from one text
                    return self._text(name, parts, default)
                raise mistake
        return self._text(name, parts, default)

    def _text(self, name: str, parts: Parts, default: Any) -> Field:
        if self.in_pydantic:
            from rakuda.binding.pydantic import text

            kind = text.field_type(parts, self.is_seen_first, is_required=default is EMPTY)
        else:
            kind = text_type(parts.annotation)
        # The marker holds Query(separator=...).
        parts = replace(parts, marker=self.marker if kind.container else None)
        return make_field(self.source, name, kind, parts, default)

    def _judged(self, name: str, parts: Parts, default: Any) -> Field:
        """The outermost field that is pydantic's."""
        from rakuda.binding.pydantic import text

        text.refuse_alias_or_default(parts)
        field = replace(self, in_pydantic=True).field(name, parts, default)
        judge = text.judge_of(parts.annotation)
        return replace(field, type=replace(field.type, annotation=parts.annotation, judge=judge))

    def _nested(self, name: str, parts: Parts, default: Any) -> NestedField:
        planner, keeps_text, finish = self, False, None
        if self.in_pydantic:
            from rakuda.binding.pydantic import text

            is_seen_first = self.is_seen_first or text.has_early_validator(parts)
            planner = replace(self, is_seen_first=is_seen_first)
            finish = text.as_json_text if text.is_json_text(parts) else None
            keeps_text = is_seen_first or finish is not None or text.has_own_schema(parts)
        shape = planner._shape(parts.core)
        if keeps_text:
            plain = self._text(name, parts, default)
        else:
            tests = (
                () if self.in_pydantic else constraints(describe_with_metadata(parts.annotation))
            )
            container = shape.container if isinstance(shape, ListShape) else None
            kind = TextType(parts.annotation, mi.AnyType(), str, container, tests, False)
            if isinstance(shape, DictShape) and self.source == "form" and default is EMPTY:
                # As for a list, since a dict may be a group of checkboxes.
                default = {} if not parts.optional and all(ok({}) for ok, _ in tests) else EMPTY
            plain = make_field(self.source, name, kind, replace(parts, marker=None), default)
        # pydantic applies its own constraints, and the validators, once it has the value.
        decoded = replace(parts, extras=()) if self.in_pydantic else parts
        return NestedField(
            self.source,
            name,
            replace(plain.type, annotation=parts.annotation),
            plain.optional,
            plain.default,
            shape=shape,
            json=self.json(decoded.nullable_annotation),
            keeps_text=keeps_text,
            is_partial=self.in_pydantic,
            finish=finish,
        )

    def _shape(self, core: Any) -> Shape:
        if getattr(core, "__pydantic_root_model__", False):
            raise Mistake(f"text cannot become {name_of(core)}.", "use the type of its root.")
        if is_model(core):
            key = core, self.in_pydantic, self.is_seen_first
            if key not in self.shapes:
                shape = self.shapes[key] = ModelShape()
                shape.group = self.group(core)
            return self.shapes[key]
        if (item := _item_of(core)) is not None:
            is_tuple = get_origin(core) is tuple and not self.in_pydantic
            return ListShape(self.field("", take_apart(item), EMPTY), tuple if is_tuple else list)
        key_type, item = (str if each is Any else each for each in get_args(core) or (str, str))
        kind = text_type(str if self.in_pydantic else key_type)
        if kind.convert is None or kind.container:
            raise Mistake(f"text cannot become a key of {name_of(core)}.", "use str keys.")
        return DictShape(kind.convert, self.field("", take_apart(item), EMPTY))

    def json(self, annotation: Any, is_outermost: bool = False) -> Callable[[], JSONType | None]:
        @cache  # most forms are never sent any
        def decoder() -> JSONType | None:
            try:
                if not self.in_pydantic:
                    return json_type(annotation)
                from rakuda.binding.pydantic import bodies

                make = bodies.decoder if is_outermost else bodies.field_decoder
                return JSONType(annotation, None, make(annotation))
            except Mistake:
                return None

        return decoder


def _item_of(core: Any) -> Any:
    """The type of a list's items; None if this is no list."""
    origin, arguments = get_origin(core), get_args(core)
    is_list = origin in (list, Sequence) or (origin is tuple and arguments[1:] == (...,))
    return arguments[0] if is_list and arguments else None


def _is_nested(core: Any) -> bool:
    if (item := _item_of(core)) is None:
        return is_model(core) or (get_origin(core) or core) in (dict, Mapping)
    inner = take_apart(item).core
    return _item_of(inner) is not None or _is_nested(inner)


def _pydantic_fields(model: Any) -> list[Declared]:
    from rakuda.binding.pydantic import adapters, text

    return [
        Declared(
            name,
            text.wire_names(name, field, adapters.config_of(model)),
            field.rebuild_annotation(),
            field.is_required(),
            field.default,
            text.sees_text_first(model, name),
        )
        for name, field in text.fields_of(model).items()
    ]


def _text_fields(info: Model) -> list[Declared]:
    if isinstance(info, mi.StructType):
        hints = {field.name: field.type for field in msgspec.structs.fields(info.cls)}
    else:
        cls, variables = class_of(info), type_arguments(info.cls)
        hints = {
            name: substituted(hint, variables) for name, hint in field_annotations(cls).items()
        }
    hidden = unsettable_fields(info)
    return [
        Declared(
            field.name,
            [field.encode_name],
            hints.get(field.name, str),
            field.required,
            field.default,
        )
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
            for name, message in check_messages(info, error).items():
                errors.add(source, name, message)
            return FAILED

    return build
