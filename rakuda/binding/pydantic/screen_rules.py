"""What the screening of JSON for pydantic does with each kind of value."""

from __future__ import annotations

import enum
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from types import NoneType
from typing import Any, TypeAlias

import msgspec
from msgspec import Raw

Schema: TypeAlias = dict[str, Any]  # of pydantic-core

NUMBERS: frozenset[type] = frozenset((int, float, Raw))  # a Raw is a float as it was written
ALL: frozenset[type] = NUMBERS | {str, bool, NoneType, list, dict}
TEXT, ARRAY, OBJECT = frozenset([str]), frozenset([list]), frozenset([dict])
# With one of these, the model and not its field's type says what is wrong, and what follows.
OWN_WAYS = ("custom_init", "on_error", "custom_error_type")
FIELDS = ("model-fields", "dataclass-args", "typed-dict")
EXACT = {"int": frozenset([int]), "float": NUMBERS, "bool": frozenset([bool])}
# Digits that pydantic would count from 1970, but which spell a date: 2024 up to 20240102030405.
_COMPACT = r"\d{4}(\d\d){0,2}|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){1,2}"
NO_TIMESTAMP = re.compile(_COMPACT).fullmatch
# Text that pydantic would bend to fit.
OTHER_MOMENT = {
    "date": re.compile(rf"\d{{4}}-\d\d-\d\d[Tt _]|({_COMPACT})\Z").match,
    "datetime": re.compile(rf"\d{{4}}-\d\d-\d\d|{_COMPACT}").fullmatch,
}
decode_as_written = msgspec.json.Decoder(float_hook=Raw).decode


class Mode(enum.Enum):
    """What becomes of a value that pydantic would coerce."""

    REFUSE = enum.auto()
    DOUBT = enum.auto()  # a model's validator sees it first, and may mend it
    ALLOW = enum.auto()


@dataclass(slots=True)
class Findings:
    is_changed: bool = False
    lacks_digits: bool = False
    doubted: set[tuple[type, Any]] = field(default_factory=set)
    looked_at: set[tuple[int, int]] = field(default_factory=set)


def _unchanged(value: Any, findings: Findings) -> Any:
    return value


@dataclass(slots=True)
class Rule:
    takes: frozenset[type] = ALL  # what it may accept without coercion
    passes: frozenset[type] = ALL  # what needs no look
    look: Callable[[Any, Findings], Any] = _unchanged
    fits: Callable[[Any], bool] = lambda value: True  # at a glance, as a member of a union


def looked(rule: Rule, value: Any, findings: Findings) -> Any:
    return value if type(value) in rule.passes else rule.look(value, findings)


def is_of_model(validator: Schema) -> bool:
    """Whether a validator is that of a whole model, and not of one field."""
    while validator["type"].startswith("function-") and "schema" in validator:
        validator = validator["schema"]
    return validator["type"] in ("model", "dataclass", *FIELDS)


def _refused(value: Any, takes: frozenset[type], mode: Mode, findings: Findings) -> Any:
    if mode is Mode.DOUBT:
        seen = float(bytes(value)) if type(value) is Raw else value
        findings.doubted.add((type(seen), seen))
    elif mode is Mode.REFUSE:
        findings.is_changed = True
        wrong: tuple[Any, ...] = ([], {}, None, "?")
        return next((each for each in wrong if type(each) not in takes), value)
    return value


def for_exact(kind: str, mode: Mode) -> Rule:
    takes, is_other = EXACT.get(kind, TEXT), OTHER_MOMENT.get(kind)
    if mode is Mode.ALLOW:
        return Rule(ALL - {float, Raw} | takes)

    def look(value: Any, findings: Findings) -> Any:
        if is_other and type(value) is str and not is_other(value):
            return value
        return _refused(value, takes, mode, findings)

    passes = frozenset((NoneType, list, dict, *(() if is_other else takes)))
    return Rule(takes, passes, look, lambda value: not (is_other and is_other(value)))


def for_decimal(mode: Mode) -> Rule:
    def look(value: Any, findings: Findings) -> Any:
        if type(value) is not Raw:
            findings.lacks_digits = True
            return value
        text = bytes(value).decode()
        # A validator gets the float that it would get from pydantic, unless that is another number.
        with suppress(ArithmeticError):
            if mode is not Mode.REFUSE and Decimal(repr(float(text))) == Decimal(text):
                return value
        findings.is_changed = True
        return text

    return Rule(NUMBERS | TEXT, ALL - {float, Raw}, look)


def for_json_text(rule: Rule) -> Rule:
    def look(value: str, findings: Findings) -> Any:
        with suppress(msgspec.DecodeError, RecursionError):  # pydantic will say
            inner = looked(rule, decode_as_written(value), own := Findings())
            if own.is_changed:
                findings.is_changed = True
                return msgspec.json.encode(inner).decode()
        return value

    return Rule(TEXT, ALL if rule.passes == ALL else ALL - TEXT, look)


def for_items(container: Any, rule: Rule) -> Rule:
    passes, look_at_item = rule.passes, rule.look

    def look(value: Any, findings: Findings) -> Any:
        if not isinstance(value, container):  # such as a set, from a form
            return value
        for key, item in enumerate(value) if container is list else value.items():
            if type(item) not in passes:
                value[key] = look_at_item(item, findings)
        return value

    return Rule(frozenset([container]), ALL if passes == ALL else ALL - {container}, look)


def for_places(places: Sequence[Sequence[tuple[list[Any], Rule]]]) -> Rule:
    """For an object or array, of whose members each is at the first of its paths that exists."""
    places = [place for place in places if place[0][1].passes != ALL]
    named = [p for p in places if len(p) == 1 and list(map(type, p[0][0])) == [str]]
    simple = [(path[0], rule.passes, rule.look) for ((path, rule),) in named]
    others = [place for place in places if place not in named]

    def look(value: Any, findings: Findings) -> Any:
        if type(value) is dict:
            for key, passes, look_at_member in simple:
                if type(value.get(key)) not in passes and key in value:
                    value[key] = look_at_member(value[key], findings)
            if not others:
                return value
        for place in others:
            for path, rule in place:
                with suppress(LookupError, TypeError):
                    holder = value
                    for step in path[:-1]:
                        holder = holder[step]
                    holder[path[-1]] = looked(rule, holder[path[-1]], findings)
                    break
        return value

    return Rule(ARRAY | OBJECT, ALL - {list, dict} if places else ALL, look)


def for_union(members: list[Rule], lenient: list[Rule], mode: Mode) -> Rule:
    """`lenient` has the same members as they are when pydantic alone decides."""
    takes = frozenset[type]().union(*(member.takes for member in members))
    takers = {kind: [at for at, m in enumerate(members) if kind in m.takes] for kind in ALL}

    def look(value: Any, findings: Findings) -> Any:
        found = takers.get(type(value), [])
        if not found:
            return _refused(value, takes, mode, findings)
        if found[1:] and lenient:
            found = [at for at in found if members[at].fits(value)]
        if len(found) == 1:
            new = looked(members[found[0]], value, findings)
            if type(value) is Raw and type(new) is str and _any_fits(members[: found[0]], new):
                return value  # as text, an earlier member would take it from the Decimal
            is_swapped = type(new) in (list, dict) and type(value) is str
            return _refused(value, takes, mode, findings) if is_swapped else new
        if not found and type(value) is str:
            return _refused(value, takes, mode, findings)
        # Which of several models it is, is for pydantic to say; a Decimal still keeps its digits.
        for at in found if lenient and type(value) in (list, dict) else ():
            if (key := (id(value), id(lenient[at]))) not in findings.looked_at:
                findings.looked_at.add(key)  # or unions within unions would multiply the work
                looked(lenient[at], value, findings)
        return value

    passes = frozenset(
        kind
        for kind, found in takers.items()
        if (all(kind in members[at].passes for at in found) if found else kind in (list, dict))
    )
    return Rule(takes, passes, look, lambda value: _any_fits(members, value))


def _any_fits(members: list[Rule], value: Any) -> bool:
    return any(type(value) in member.takes and member.fits(value) for member in members)
