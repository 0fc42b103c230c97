"""JSON Schemas of pydantic models. Imported only for an app that uses one."""

from __future__ import annotations

import enum
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import pydantic
from pydantic.json_schema import DefsRef, GenerateJsonSchema, JsonSchemaMode
from pydantic_core import SchemaValidator, ValidationError

from rakuda.binding.spellings import duration_schema, moment_schema

Schema: TypeAlias = dict[str, Any]

_CLASS = "x-rakuda-class"
_PREFIX = "#/$defs/"
_MODULE_OR_ID = re.compile(r"[^.\[\],]+\.|:\d+")
_SIMPLE = frozenset(("str", "int", "float", "bool", "literal"))


class Describer(GenerateJsonSchema):
    """Describes the inputs, or the outputs, of one document. It works out each model once."""

    def __init__(
        self,
        is_input: bool,
        refer: Callable[[Any, Callable[[], Schema], str], Schema],
        of_enum: Callable[[Any], Schema],
        plain: Callable[[Any], Any],
    ) -> None:
        """`refer(source, build, key)` and `of_enum` give references; `plain` gives JSON values."""
        super().__init__(by_alias=True, ref_template=_PREFIX + "{model}")
        self._is_input, self._refer, self._of_enum, self._plain = is_input, refer, of_enum, plain
        self.classes: list[Any] = []  # pydantic knows each definition only by a name

    @property
    def mode(self) -> JsonSchemaMode:
        forced = self._config.json_schema_mode_override
        return forced or ("validation" if self._is_input else "serialization")

    def describe(self, annotation: Any) -> Schema:
        """The schema of `annotation`, whose definitions become components."""
        schema: Schema = self._linked(
            self.sort(self.generate_inner(pydantic.TypeAdapter(annotation).core_schema))
        )
        return schema

    def _linked(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._linked(item) for key, item in value.items() if key != _CLASS}
        if isinstance(value, list):
            return [self._linked(item) for item in value]
        if isinstance(value, str) and value in self.json_to_defs_refs:
            return self._component(DefsRef(value.removeprefix(_PREFIX)))["$ref"]
        return self._plain(value)

    def _component(self, name: DefsRef) -> Schema:
        definition = dict(self.definitions[name])
        if _CLASS in definition:
            source, key = self.classes[definition[_CLASS]], "pydantic"
        else:  # an alias or a named tuple
            short = _MODULE_OR_ID.sub("", self.defs_to_core_refs[name][0])
            source, key = self.normalize_name(short), repr(definition)
        if isinstance(source, enum.EnumType):
            return self._of_enum(source)
        if definition.get("title") == getattr(source, "__name__", None):
            definition.pop("title", None)  # the component's own name is unique
        return self._refer(source, lambda: self._linked(self.sort(definition)), key)

    def _noted(self, schema: Schema, cls: Any) -> Schema:
        if cls is None:
            return schema
        self.classes.append(cls)
        return {**schema, _CLASS: len(self.classes) - 1}

    def model_schema(self, schema: Any) -> Schema:
        return self._noted(super().model_schema(schema), schema["cls"])

    def dataclass_schema(self, schema: Any) -> Schema:
        return self._noted(super().dataclass_schema(schema), schema["cls"])

    def typed_dict_schema(self, schema: Any) -> Schema:
        return self._noted(super().typed_dict_schema(schema), schema.get("cls"))

    def enum_schema(self, schema: Any) -> Schema:
        return self._noted(super().enum_schema(schema), schema["cls"])

    def datetime_schema(self, schema: Any) -> Schema:
        given = super().datetime_schema(schema)
        return moment_schema("date-time", _has_zone(schema)) if "format" in given else given

    def time_schema(self, schema: Any) -> Schema:
        given = super().time_schema(schema)
        return moment_schema("time", _has_zone(schema)) if "format" in given else given

    def timedelta_schema(self, schema: Any) -> Schema:
        given = super().timedelta_schema(schema)
        return duration_schema(has_years=True) if "format" in given else given

    def set_schema(self, schema: Any) -> Schema:
        return _forgiving_repeats(super().set_schema(schema))

    def frozenset_schema(self, schema: Any) -> Schema:
        return _forgiving_repeats(super().frozenset_schema(schema))

    def default_schema(self, schema: Any) -> Schema:
        result = super().default_schema(schema)
        if "default" not in result:
            return result
        # pydantic does not check a default, and validators refuse a schema with a wrong one.
        default = self._plain(result["default"])  # in which infinity has become null
        if default is None:  # as in `tags: list[str] = None`
            fits = result["default"] is None and _allows_null(result)
        else:
            fits = _passes_simple_checks(schema["schema"], default)
        if not fits:
            del result["default"]
        return result

    def encode_default(self, dft: Any) -> Any:
        encoded = super().encode_default(dft)
        return sorted(encoded, key=repr) if isinstance(dft, set | frozenset) else encoded

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}

    def emit_warning(self, kind: Any, detail: str) -> None:
        """A default with no JSON form is just left out."""


def _allows_null(schema: Schema) -> bool:
    if "anyOf" in schema:
        return any(map(_allows_null, schema["anyOf"]))
    if "enum" in schema:
        return None in schema["enum"]
    return schema.get("type", "null") == "null" and not schema.keys() & {"$ref", "oneOf"}


def _passes_simple_checks(schema: Any, value: Any) -> bool:
    """Runs none of the model's own validators, so what needs those passes."""
    if schema["type"] == "nullable":
        return value is None or _passes_simple_checks(schema["schema"], value)
    if schema["type"] == "list":
        items = schema.get("items_schema", {"type": "any"})
        return (
            isinstance(value, list)
            and schema.get("min_length", 0) <= len(value) <= schema.get("max_length", len(value))
            and all(_passes_simple_checks(items, item) for item in value)
        )
    if schema["type"] in _SIMPLE:
        try:
            SchemaValidator(schema).validate_python(value, strict=True)
        except ValidationError:
            return False
    return True


def _has_zone(schema: Any) -> bool | None:
    constraint = schema.get("tz_constraint")
    return None if constraint is None else constraint != "naive"


def _forgiving_repeats(schema: Schema) -> Schema:
    return {keyword: value for keyword, value in schema.items() if keyword != "uniqueItems"}
