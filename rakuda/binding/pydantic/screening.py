"""Looks over decoded JSON before pydantic gets it, and runs none of the model's code.

pydantic then validates once, in the mode that the model asks for. Two things are changed first.
A value that it would coerce, as "1" to an int, is swapped for one that it refuses, so that the
error comes in its place among the others. And a number for a Decimal is quoted, as pydantic would
pass it through a float.
"""

from __future__ import annotations

import enum
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from types import NoneType
from typing import Any

import msgspec
from msgspec import Raw

from rakuda.binding.pydantic.adapters import Schema

_NUMBERS: frozenset[type] = frozenset((int, float, Raw))  # a Raw is a float as it was written
_ALL: frozenset[type] = _NUMBERS | {str, bool, NoneType, list, dict}
_TEXT, _ARRAY, _OBJECT = frozenset([str]), frozenset([list]), frozenset([dict])
_EXACT = {"int": frozenset([int]), "float": _NUMBERS, "bool": frozenset([bool])}
# Text that pydantic would bend to fit. It reads "2024" and "20240102" as seconds since 1970.
_OTHER_MOMENT = {
    "date": re.compile(r"\d{4}-\d\d-\d\d[Tt _]").match,
    "datetime": re.compile(r"\d{4}(-\d\d-\d\d|\d\d|\d{4})?").fullmatch,
}
# With one of these, the model and not its field's type says what is wrong, and what follows.
_OWN_WAYS = ("custom_init", "on_error", "custom_error_type")
_FIELDS = ("model-fields", "dataclass-args", "typed-dict")
# Where each schema that only wraps another keeps it.
_WRAPPERS = {
    **dict.fromkeys(("default", "definitions", "function-after", "custom-error"), "schema"),
    **dict.fromkeys(("model", "dataclass"), "schema"),
    "json-or-python": "json_schema",
    "lax-or-strict": "lax_schema",
    "call": "arguments_schema",
}
_decode_as_written = msgspec.json.Decoder(float_hook=Raw).decode


class _Mode(enum.Enum):
    """What becomes of a value that pydantic would coerce."""

    REFUSE = enum.auto()
    DOUBT = enum.auto()  # a model's validator sees it first, and may mend it
    ALLOW = enum.auto()


@dataclass(slots=True)
class Findings:
    is_changed: bool = False
    lacks_digits: bool = False
    doubted: list[Any] = field(default_factory=list)


def _unchanged(value: Any, findings: Findings) -> Any:
    return value


@dataclass(slots=True)
class _Rule:
    takes: frozenset[type] = _ALL  # what it may accept without coercion
    passes: frozenset[type] = _ALL  # what needs no look
    look: Callable[[Any, Findings], Any] = _unchanged
    fits: Callable[[Any], bool] = lambda value: True  # at a glance, as a member of a union


class Screen:
    def __init__(self, schema: Any, *, coerces: bool = False) -> None:
        self._definitions: dict[str, Schema] = {}
        self._rules: dict[tuple[int, _Mode], _Rule] = {}
        self._building = threading.RLock()
        self._root = self._rule(schema, _Mode.ALLOW if coerces else _Mode.REFUSE, {})

    def look(self, data: bytes, decoded: Any) -> tuple[bytes, list[Any]]:
        """The JSON for pydantic, and the values that must not reach their fields as they are."""
        decoded = _looked(self._root, decoded, findings := Findings())
        if findings.lacks_digits:
            decoded = _looked(self._root, _decode_as_written(data), findings := Findings())
        return msgspec.json.encode(decoded) if findings.is_changed else data, findings.doubted

    def look_at_text(self, value: Any) -> Any:
        """For a parameter, or the fields of a form, which may be JSON text."""
        return _looked(self._root, value, Findings())

    def _rule(self, schema: Schema | None, mode: _Mode, config: Mapping[str, Any]) -> _Rule:
        if schema is None:
            return _Rule()
        key, config = (id(schema), mode), schema.get("config", config)
        if key in self._rules:
            return self._rules[key]

        @cache
        def built() -> _Rule:
            with self._building:
                return self._build(schema, mode, config)

        # This stands in for a type that leads back to itself. For a model it stays, so that
        # a long chain of them is followed only as far as a body goes.
        is_model = schema["type"] == "model" and schema["schema"]["type"] in _FIELDS
        self._rules[key] = _Rule(
            _OBJECT if is_model else _ALL,
            _ALL - _OBJECT if is_model else frozenset(),
            lambda value, findings: _looked(built(), value, findings),
            lambda value: built().fits(value),
        )
        if not is_model:
            self._rules[key] = built()
        return self._rules[key]

    def _build(self, schema: Schema, mode: _Mode, config: Mapping[str, Any]) -> _Rule:
        kind = schema["type"]
        self._definitions.update({each["ref"]: each for each in schema.get("definitions", ())})
        if schema.get("strict", config.get("strict")) is False or any(map(schema.get, _OWN_WAYS)):
            mode = _Mode.ALLOW

        def inner(each: Schema | None, mode: _Mode = mode) -> _Rule:
            return self._rule(each, mode, config)

        if kind in _WRAPPERS:
            return inner(schema[_WRAPPERS[kind]])
        if kind in _EXACT or kind in _OTHER_MOMENT:
            return _uncoerced(kind, mode)
        if kind in _FIELDS:
            return _fields(schema, config, inner)
        match kind:
            case "definition-ref":
                return inner(self._definitions[schema["schema_ref"]])
            case "function-before" | "function-wrap":
                may_doubt = mode is not _Mode.ALLOW and _is_of_model(schema)
                rule = inner(schema["schema"], _Mode.DOUBT if may_doubt else _Mode.ALLOW)
                return _Rule(_ALL, rule.passes, rule.look)
            case "chain":
                return inner(schema["steps"][0])
            case "decimal":
                return _decimal(mode)
            case "json":
                return _json_text(inner(schema.get("schema"), _Mode.ALLOW))
            case "nullable":
                return _union([_Rule(frozenset([NoneType])), inner(schema["schema"])], [], mode)
            case "union" | "tagged-union":
                given = schema["choices"].values() if kind != "union" else schema["choices"]
                choices = [each[0] if type(each) is tuple else each for each in given]
                lenient = [inner(each, _Mode.ALLOW) for each in choices]
                return _union([inner(each) for each in choices], lenient, mode)
            case "list" | "set" | "frozenset" | "deque" | "generator":
                return _items(list, inner(schema.get("items_schema")))
            case "dict":
                return _items(dict, inner(schema.get("values_schema")))
            case "tuple" if schema.get("variadic_item_index") == 0:
                return _items(list, inner(schema["items_schema"][0]))
            case "tuple" if "variadic_item_index" not in schema:
                return _places([[([at], inner(s))] for at, s in enumerate(schema["items_schema"])])
            case "named-tuple" | "arguments":
                named = enumerate(schema.get("fields") or schema.get("arguments_schema", ()))
                return _places(
                    [[([k], inner(f["schema"])) for k in (at, f["name"])] for at, f in named]
                )
            case "str" if not config.get("coerce_numbers_to_str"):
                return _Rule(_TEXT)
            case "literal":
                return _Rule(fits=lambda value: value in _choices(schema))
        return _Rule()


def _looked(rule: _Rule, value: Any, findings: Findings) -> Any:
    return value if type(value) in rule.passes else rule.look(value, findings)


def _is_of_model(validator: Schema) -> bool:
    while validator["type"].startswith("function-") and "schema" in validator:
        validator = validator["schema"]
    return validator["type"] in ("model", "dataclass", *_FIELDS)


def _choices(literal: Schema) -> list[Any]:
    return [getattr(each, "value", each) for each in literal["expected"]]


def _refused(value: Any, takes: frozenset[type], mode: _Mode, findings: Findings) -> Any:
    if mode is _Mode.DOUBT:
        findings.doubted.append(value)
    elif mode is _Mode.REFUSE:
        findings.is_changed = True
        wrong: tuple[Any, ...] = ([], {}, None, "?")
        return next((each for each in wrong if type(each) not in takes), value)
    return value


def _uncoerced(kind: str, mode: _Mode) -> _Rule:
    takes, is_other = _EXACT.get(kind, _TEXT), _OTHER_MOMENT.get(kind)
    if mode is _Mode.ALLOW:
        return _Rule(_ALL - {float, Raw} | takes)

    def look(value: Any, findings: Findings) -> Any:
        if is_other and type(value) is str and not is_other(value):
            return value
        return _refused(value, takes, mode, findings)

    passes = frozenset((NoneType, list, dict, *(() if is_other else takes)))
    return _Rule(takes, passes, look, lambda value: not (is_other and is_other(value)))


def _decimal(mode: _Mode) -> _Rule:
    def look(value: Any, findings: Findings) -> Any:
        if type(value) is not Raw:
            findings.lacks_digits = True
            return value
        text = bytes(value).decode()
        # A validator gets the float that it would get from pydantic, unless that is another number.
        with suppress(ArithmeticError):
            if mode is not _Mode.REFUSE and Decimal(repr(float(text))) == Decimal(text):
                return value
        findings.is_changed = True
        return text

    return _Rule(_NUMBERS | _TEXT, _ALL - {float, Raw}, look)


def _json_text(rule: _Rule) -> _Rule:
    def look(value: str, findings: Findings) -> Any:
        with suppress(msgspec.DecodeError, RecursionError):  # pydantic will say
            inner = _looked(rule, _decode_as_written(value), own := Findings())
            if own.is_changed:
                findings.is_changed = True
                return msgspec.json.encode(inner).decode()
        return value

    return _Rule(_TEXT, _ALL if rule.passes == _ALL else _ALL - _TEXT, look)


def _items(container: Any, rule: _Rule) -> _Rule:
    passes, look_at_item = rule.passes, rule.look

    def look(value: Any, findings: Findings) -> Any:
        if not isinstance(value, container):  # such as a set, from a form
            return value
        for key, item in enumerate(value) if container is list else value.items():
            if type(item) not in passes:
                value[key] = look_at_item(item, findings)
        return value

    return _Rule(frozenset([container]), _ALL if passes == _ALL else _ALL - {container}, look)


def _fields(schema: Schema, config: Mapping[str, Any], rule_of: Callable[[Schema], _Rule]) -> _Rule:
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

    rule = _places(places)
    return _Rule(_OBJECT, rule.passes | _ARRAY, rule.look, fits)


def _paths(name: str, schema: Schema, config: Mapping[str, Any]) -> list[list[Any]]:
    """Where pydantic looks for a field, in its order."""
    alias = schema.get("validation_alias")
    if not alias or config.get("validate_by_alias") is False:
        return [[name]]
    paths = [[alias]] if type(alias) is str else alias if type(alias[0]) is list else [alias]
    return [*paths, [name]] if config.get("validate_by_name") else paths


def _places(places: Sequence[Sequence[tuple[list[Any], _Rule]]]) -> _Rule:
    """For an object or array, of whose members each is at the first of its paths that exists."""
    places = [place for place in places if place[0][1].passes != _ALL]
    named = [p for p in places if len(p) == 1 and list(map(type, p[0][0])) == [str]]
    simple = [(path[0], rule.passes, rule.look) for ((path, rule),) in named]
    others = [place for place in places if place not in named]

    def look(value: Any, findings: Findings) -> Any:
        for key, passes, look_at_member in simple if type(value) is dict else ():
            if key in value and type(value[key]) not in passes:
                value[key] = look_at_member(value[key], findings)
        for place in others:
            for path, rule in place:
                with suppress(LookupError, TypeError):
                    holder = value
                    for step in path[:-1]:
                        holder = holder[step]
                    holder[path[-1]] = _looked(rule, holder[path[-1]], findings)
                    break
        return value

    return _Rule(_ARRAY | _OBJECT, _ALL - {list, dict} if places else _ALL, look)


def _union(members: list[_Rule], lenient: list[_Rule], mode: _Mode) -> _Rule:
    """`lenient` has the same members as they are when pydantic alone decides."""
    takes = frozenset[type]().union(*(member.takes for member in members))
    takers = {kind: [at for at, m in enumerate(members) if kind in m.takes] for kind in _ALL}

    def look(value: Any, findings: Findings) -> Any:
        found = takers.get(type(value), [])
        if not found:
            return _refused(value, takes, mode, findings)
        if found[1:] and lenient:
            found = [at for at in found if members[at].fits(value)]
        if len(found) == 1:
            new = _looked(members[found[0]], value, findings)
            is_swapped = type(new) in (list, dict) and type(value) is str
            return _refused(value, takes, mode, findings) if is_swapped else new
        if not found and type(value) is str:
            return _refused(value, takes, mode, findings)
        # Which of several models it is, is for pydantic to say; a Decimal still keeps its digits.
        for at in found if lenient and type(value) in (list, dict) else ():
            if type(value) not in lenient[at].passes:
                return lenient[at].look(value, findings)
        return value

    passes = frozenset(
        kind
        for kind, found in takers.items()
        if (all(kind in members[at].passes for at in found) if found else kind in (list, dict))
    )
    return _Rule(takes, passes, look, lambda value: _any_fits(members, value))


def _any_fits(members: list[_Rule], value: Any) -> bool:
    return any(type(value) in member.takes and member.fits(value) for member in members)
