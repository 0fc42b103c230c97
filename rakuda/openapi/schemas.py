"""JSON Schemas of the types that views take and return.

msgspec can write schemas, but of its own rules. Ours differ: private fields never travel, a
client cannot set a field that the constructor lacks, and a set forgives repeated items.
"""

from __future__ import annotations

import enum
from collections.abc import Iterable, Sequence
from typing import Any

from msgspec import NODEFAULT
from msgspec import inspect as mi

from rakuda.binding.constraints import Errors
from rakuda.binding.input.fields import FAILED
from rakuda.binding.input.json_errors import CarefulDecoder
from rakuda.binding.output.projection import Projector
from rakuda.binding.scalars import scalar_of
from rakuda.introspect.annotations import field_annotations, needs_pydantic, uses_pydantic
from rakuda.introspect.models import (
    MAPPINGS,
    MODELS,
    Model,
    bare,
    class_of,
    describe_with_metadata,
    is_always_sent,
    is_any,
    private_fields,
    unsettable_fields,
)
from rakuda.openapi.components import Components, Direction, Schema, any_of, own_doc, tagged_union
from rakuda.openapi.scalars import choice_schema, plain, scalar_schema
from rakuda.responses.encoding import encode_json

_EMPTY_LISTS = (list, set, frozenset, tuple)
_EMPTY_FACTORIES = (dict, *_EMPTY_LISTS)


class Schemas:
    """Describes types for one document, and collects the named ones in `components`."""

    def __init__(self) -> None:
        self.components = Components()
        self._known: dict[tuple[int, Direction], tuple[Any, Schema]] = {}

    def of(self, annotation: Any, direction: Direction) -> Schema:
        key = id(annotation), direction
        if key not in self._known:  # holding the annotation keeps its id
            self._known[key] = annotation, self._describe(annotation, direction)
        return self._known[key][1]

    def _describe(self, annotation: Any, direction: Direction) -> Schema:
        if (needs_pydantic if direction == "input" else uses_pydantic)(annotation):
            from rakuda.openapi.pydantic_schemas import pydantic_schema

            return pydantic_schema(annotation, direction, self.components, self.of_enum)
        return self.of_info(describe_with_metadata(annotation), direction)

    def of_any(self, annotations: Sequence[Any]) -> Schema:
        """An output that is one of these, which need not be a union that msgspec could decode."""
        if len(annotations) > 1 and not any(map(uses_pydantic, annotations)):
            return self._union(map(describe_with_metadata, annotations), "output")
        return any_of([self.of(annotation, "output") for annotation in annotations])

    def of_info(self, info: mi.Type, direction: Direction) -> Schema:
        if isinstance(info, mi.Metadata):
            return {**self.of_info(info.type, direction), **plain(info.extra_json_schema or {})}
        if isinstance(info, MODELS):
            return self.components.refer(
                info.cls, lambda: self._model(info, direction), direction=direction, fits_twin=True
            )
        if isinstance(info, mi.EnumType):
            return self.of_enum(info.cls)
        if isinstance(info, mi.UnionType):
            return self._union(info.types, direction)
        if isinstance(info, mi.CollectionType):
            items = self.of_info(info.item_type, direction)
            return {"type": "array", "items": items, **_sizes(info, "Items")}
        if isinstance(info, mi.TupleType):
            places = [self.of_info(item, direction) for item in info.item_types]
            return _positions(places, len(places), is_closed=True)
        if isinstance(info, MAPPINGS):
            return self._mapping(info, direction)
        row = scalar_of(info)
        if row and row.is_quoted and row.takes_number and direction == "input":
            return {"anyOf": [scalar_schema(info), {"type": "number"}]}
        return scalar_schema(info)

    def of_enum(self, cls: type[enum.Enum]) -> Schema:
        def build() -> Schema:
            if issubclass(cls, enum.Flag):  # whose members combine
                return {**own_doc(cls), "type": "integer", "minimum": 0}
            schema = choice_schema(member.value for member in cls)
            if "const" in schema:
                schema["enum"] = [schema.pop("const")]
            return own_doc(cls) | schema

        return self.components.refer(cls, build)

    def _union(self, members: Iterable[mi.Type], direction: Direction) -> Schema:
        # Sorted, as typing's cache makes the order of a union depend on the order of imports.
        members = sorted(members, key=_rank)
        tagged = [
            struct
            for member in members
            if isinstance(struct := bare(member), mi.StructType)
            and isinstance(struct.tag, str)
            and not struct.array_like
        ]
        by_tag = {str(struct.tag): self.of_info(struct, direction) for struct in tagged}
        if len(tagged) < 2 or len(by_tag) < len(tagged) or len({s.tag_field for s in tagged}) > 1:
            return any_of([self.of_info(member, direction) for member in members])
        others = [
            self.of_info(member, direction) for member in members if bare(member) not in tagged
        ]
        return any_of([tagged_union(str(tagged[0].tag_field), by_tag), *others])

    def _mapping(self, info: mi.DictType | mi.FrozenDictType, direction: Direction) -> Schema:
        values = self.of_info(info.value_type, direction)
        schema = {"type": "object", "additionalProperties": values or True}
        if names := _key_schema(bare(info.key_type)):
            schema["propertyNames"] = names
        return schema | _sizes(info, "Properties")

    def _model(self, info: Model, direction: Direction) -> Schema:
        cls, private, unsettable = class_of(info), private_fields(info), unsettable_fields(info)
        properties, required = {}, []
        if isinstance(info, mi.StructType) and info.tag_field is not None:
            properties[info.tag_field] = choice_schema([info.tag])
            required.append(info.tag_field)
        # A TypedDict's fields may come from a set.
        fields = info.fields
        if isinstance(info, mi.TypedDictType):
            order = list(field_annotations(cls))
            fields = tuple(sorted(fields, key=lambda field: order.index(field.name)))
        for field in fields:
            if field.name in private:
                continue
            if field.name in unsettable:
                schema = {**self.of_info(field.type, "output"), "readOnly": True}
            else:
                schema = self.of_info(field.type, direction)
                if direction == "input":
                    schema = schema | default_of(field.type, field_default(field))
            properties[field.encode_name] = schema
            if direction == "input":
                is_required = field.required and field.name not in unsettable
            else:
                is_required = is_always_sent(field, info)
            if is_required:
                required.append(field.encode_name)
        is_closed = getattr(info, "forbid_unknown_fields", isinstance(info, mi.NamedTupleType))
        if isinstance(info, mi.NamedTupleType) or getattr(info, "array_like", False):
            return own_doc(cls) | _positions(list(properties.values()), len(required), is_closed)
        closed = {"additionalProperties": False} if is_closed else {}
        return own_doc(cls) | object_schema(properties, required) | closed


def object_schema(properties: dict[str, Schema], required: list[str]) -> Schema:
    return {"type": "object", "properties": properties} | (
        {"required": required} if required else {}
    )


def field_default(field: mi.Field) -> Any:
    """NODEFAULT also for a factory such as uuid4, whose value says nothing of the next."""
    return field.default_factory() if field.default_factory in _EMPTY_FACTORIES else field.default


def default_of(info: mi.Type, value: Any) -> Schema:
    """The "default" keyword, unless a client could not send that value: validators refuse those."""
    if value is NODEFAULT:
        return {}
    # The usual defaults are judged without going through all the models that the type leads to.
    if value is None:
        return {"default": None} if _takes_null(info) else {}
    inner = bare(info)
    if isinstance(inner, mi.CollectionType) and type(value) in _EMPTY_LISTS and not value:
        return {} if inner.min_length else {"default": []}
    try:
        shown = plain(Projector().of(info).project(value))
        is_valid = CarefulDecoder(info).decode(encode_json(shown), Errors()) is not FAILED
    except Exception:  # a sentinel, or anything that the model's own checks raise
        return {}
    return {"default": shown} if is_valid and shown is not None else {}


def _takes_null(info: mi.Type) -> bool:
    info = bare(info)
    if isinstance(info, mi.UnionType):
        return any(map(_takes_null, info.types))
    return is_any(info) or isinstance(info, mi.NoneType) or None in getattr(info, "values", ())


def _rank(member: mi.Type) -> tuple[bool, str, str]:
    info = bare(member)
    cls = getattr(info, "cls", None)
    return isinstance(info, mi.NoneType), type(info).__name__, repr(cls) if cls else ""


def _sizes(info: mi.CollectionType | mi.DictType | mi.FrozenDictType, unit: str) -> Schema:
    sizes = {f"min{unit}": info.min_length, f"max{unit}": info.max_length}
    return {keyword: size for keyword, size in sizes.items() if size is not None}


def _positions(items: list[Schema], least: int, is_closed: bool) -> Schema:
    schema: Schema = {"type": "array", "minItems": least}
    if items:
        schema["prefixItems"] = items
    return schema | ({"maxItems": len(items)} if is_closed else {})


def _key_schema(info: mi.Type) -> Schema:
    """What a dict's keys look like, now that they are strings."""
    if isinstance(info, mi.EnumType | mi.LiteralType):
        values = [m.value for m in info.cls] if isinstance(info, mi.EnumType) else info.values
        return {"enum": [str(value) for value in values]}
    if isinstance(info, mi.IntType):
        # Of a key's bounds, a pattern of reasonable length can give only the sign.
        least = info.ge if info.gt is None else info.gt + 1
        if least is not None and least >= 0:
            return {"pattern": "^[1-9][0-9]*$" if least else "^(0|[1-9][0-9]*)$"}
    if (row := scalar_of(info)) and row.key_pattern:
        return {"pattern": row.key_pattern}
    schema = scalar_schema(info)
    return {key: value for key, value in schema.items() if key != "type"}
