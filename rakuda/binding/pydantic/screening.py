"""Looks over decoded JSON before pydantic gets it, and runs none of the model's code.

pydantic then validates once, in the mode that the model asks for. Two things are changed first.
A value that it would coerce, as "1" to an int, is swapped for one that it refuses, so that the
error comes in its place among the others. And a number for a Decimal is quoted, as pydantic would
pass it through a float. Most models need none of this; see `places.needs_screen`.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from functools import cache
from types import NoneType
from typing import Any

import msgspec

from rakuda.binding.pydantic.screen_rules import (
    ALL,
    ARRAY,
    EXACT,
    FIELDS,
    OBJECT,
    OTHER_MOMENT,
    OWN_WAYS,
    TEXT,
    Findings,
    Mode,
    Rule,
    Schema,
    decode_as_written,
    for_decimal,
    for_exact,
    for_items,
    for_json_text,
    for_places,
    for_union,
    is_of_model,
    looked,
)

# Where each schema that only wraps another keeps it.
_WRAPPERS = {
    **dict.fromkeys(("default", "definitions", "function-after", "custom-error"), "schema"),
    **dict.fromkeys(("model", "dataclass"), "schema"),
    "json-or-python": "json_schema",
    "lax-or-strict": "lax_schema",
    "call": "arguments_schema",
}


class Screen:
    def __init__(self, schema: Any, *, coerces: bool = False) -> None:
        self._definitions: dict[str, Schema] = {}
        self._rules: dict[tuple[int, Mode], Rule] = {}
        self._building = threading.RLock()
        self._root = self._rule(schema, Mode.ALLOW if coerces else Mode.REFUSE, {})

    def look(self, data: bytes, decoded: Any) -> tuple[bytes, set[tuple[type, Any]]]:
        """The JSON for pydantic, and the values that must not reach their fields as they are."""
        decoded = looked(self._root, decoded, findings := Findings())
        if findings.lacks_digits:
            decoded = looked(self._root, decode_as_written(data), findings := Findings())
        return msgspec.json.encode(decoded) if findings.is_changed else data, findings.doubted

    def look_at_text(self, value: Any) -> Any:
        """For a parameter, or the fields of a form, which may be JSON text."""
        return looked(self._root, value, Findings())

    def _rule(self, schema: Schema | None, mode: Mode, config: Mapping[str, Any]) -> Rule:
        if schema is None:
            return Rule()
        key, config = (id(schema), mode), schema.get("config", config)
        if key in self._rules:
            return self._rules[key]

        @cache
        def built() -> Rule:
            with self._building:
                return self._build(schema, mode, config)

        look: Callable[[Any, Findings], Any]

        def look_at_first(value: Any, findings: Findings) -> Any:
            nonlocal look
            if is_model:  # which is only given objects, so `passes` need not be asked again
                look = built().look
            return looked(built(), value, findings)

        look = look_at_first
        # This stands in for a type that leads back to itself. For a model it stays, so that
        # a long chain of them is followed only as far as a body goes.
        is_model = schema["type"] == "model" and schema["schema"]["type"] in FIELDS
        self._rules[key] = Rule(
            OBJECT if is_model else ALL,
            ALL - OBJECT if is_model else frozenset(),
            lambda value, findings: look(value, findings),
            lambda value: built().fits(value),
        )
        if not is_model:
            self._rules[key] = built()
        return self._rules[key]

    def _build(self, schema: Schema, mode: Mode, config: Mapping[str, Any]) -> Rule:
        kind = schema["type"]
        self._definitions.update({each["ref"]: each for each in schema.get("definitions", ())})
        # pydantic marks each discriminated union as not strict, whatever its members are.
        own = {} if kind == "tagged-union" else schema
        if own.get("strict", config.get("strict")) is False or any(map(schema.get, OWN_WAYS)):
            mode = Mode.ALLOW

        def inner(each: Schema | None, mode: Mode = mode) -> Rule:
            return self._rule(each, mode, config)

        if kind in _WRAPPERS:
            return inner(schema[_WRAPPERS[kind]])
        if kind in EXACT or kind in OTHER_MOMENT:
            return for_exact(kind, mode)
        if kind in FIELDS:
            return _fields(schema, config, inner)
        match kind:
            case "definition-ref":
                return inner(self._definitions[schema["schema_ref"]])
            case "function-before" | "function-wrap":
                may_doubt = mode is not Mode.ALLOW and is_of_model(schema)
                rule = inner(schema["schema"], Mode.DOUBT if may_doubt else Mode.ALLOW)
                return Rule(ALL, rule.passes, rule.look)
            case "chain":
                return inner(schema["steps"][0])
            case "decimal":
                return for_decimal(mode)
            case "json":
                return for_json_text(inner(schema.get("schema"), Mode.ALLOW))
            case "nullable":
                return for_union([Rule(frozenset([NoneType])), inner(schema["schema"])], [], mode)
            case "union" | "tagged-union":
                given = schema["choices"].values() if kind != "union" else schema["choices"]
                choices = [each[0] if type(each) is tuple else each for each in given]
                lenient = [inner(each, Mode.ALLOW) for each in choices]
                return for_union([inner(each) for each in choices], lenient, mode)
            case "list" | "set" | "frozenset" | "deque" | "generator":
                return for_items(list, inner(schema.get("items_schema")))
            case "dict" | "ordered-dict" | "frozendict":
                return for_items(dict, inner(schema.get("values_schema")))
            case "tuple" if schema.get("variadic_item_index") == 0:
                return for_items(list, inner(schema["items_schema"][0]))
            case "tuple" if "variadic_item_index" not in schema:
                return for_places(
                    [[([at], inner(s))] for at, s in enumerate(schema["items_schema"])]
                )
            case "named-tuple" | "arguments":
                named = enumerate(schema.get("fields") or schema.get("arguments_schema", ()))
                return for_places(
                    [[([k], inner(f["schema"])) for k in (at, f["name"])] for at, f in named]
                )
            case "str" if not config.get("coerce_numbers_to_str"):
                return Rule(TEXT)
            case "literal":
                return Rule(fits=lambda value: value in _choices(schema))
        return Rule()


def _choices(literal: Schema) -> list[Any]:
    return [getattr(each, "value", each) for each in literal["expected"]]


def _fields(schema: Schema, config: Mapping[str, Any], rule_of: Callable[[Schema], Rule]) -> Rule:
    given = schema["fields"]
    declared = given if type(given) is dict else {each["name"]: each for each in given}
    places, required = [], []
    for name, each in declared.items():
        places.append([(path, rule_of(each["schema"])) for path in _paths(name, each, config)])
        if each.get("required", each["schema"]["type"] != "default"):
            required.append(places[-1])
    tags = [
        (path[0], _choices(literal))
        for place, each in zip(places, declared.values(), strict=True)
        if (literal := each["schema"].get("schema", each["schema"]))["type"] == "literal"
        for path, _ in place
        if not path[1:] and each["schema"]["type"] in ("literal", "default")
    ]

    def fits(value: dict[str, Any]) -> bool:
        has_all = all(any(path[0] in value for path, _ in place) for place in required)
        return has_all and all(value[key] in choices for key, choices in tags if key in value)

    rule = for_places(places)
    return Rule(OBJECT, rule.passes | ARRAY, rule.look, fits)


def _paths(name: str, schema: Schema, config: Mapping[str, Any]) -> list[list[Any]]:
    """Where pydantic looks for a field, in its order."""
    alias = schema.get("validation_alias")
    if not alias or config.get("validate_by_alias") is False:
        return [[name]]
    paths = [[alias]] if type(alias) is str else alias if type(alias[0]) is list else [alias]
    return [*paths, [name]] if config.get("validate_by_name") else paths
