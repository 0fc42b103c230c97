"""pydantic's errors, with the same fields and messages as those of any other model."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice
from typing import Any, Final, get_args

import msgspec
import pydantic
from msgspec import inspect as mi
from pydantic_core import ErrorDetails
from pydantic_core.core_schema import ErrorType

from rakuda.binding import constraints as rules
from rakuda.binding.constraints import Errors
from rakuda.binding.demands import InvalidFields, Must
from rakuda.binding.input.places import as_sent, failed_places
from rakuda.errors import Source

_MANY_ERRORS = 1000
_OWN_KINDS = frozenset(get_args(ErrorType))
CONSTRAINT: Final = "msgspec_meta"  # the type of our own error for a msgspec.Meta

# Outside strict mode pydantic takes "1" for an int and 1 for a bool, which msgspec refuses.
_COERCIONS = frozenset(("int_type", "float_type", "bool_type", "datetime_type", "date_type"))
_NOUNS = {
    "none": mi.NoneType,
    "bool": mi.BoolType,
    "int": mi.IntType,
    "float": mi.FloatType,
    "finite": mi.FloatType,
    "decimal": mi.DecimalType,
    "string": mi.StrType,
    "uuid": mi.UUIDType,
    "date": mi.DateType,
    "time": mi.TimeType,
    "datetime": mi.DateTimeType,
    "timedelta": mi.TimeDeltaType,
    "list": mi.ListType,
    "set": mi.ListType,
    "tuple": mi.ListType,
    "dict": mi.DictType,
    "model": mi.DictType,
    "dataclass": mi.DictType,
}
_WRONG_TYPE = re.compile(r"([a-z]+)_(?:\w+_)?(?:type|parsing|float|number|inexact|size)")
_FIXED = {
    "missing": rules.REQUIRED,
    "union_tag_not_found": rules.REQUIRED,
    "extra_forbidden": rules.UNKNOWN_FIELD,
    "json_invalid": Must("be JSON text"),
    "url_parsing": Must("be a URL"),
    "timezone_aware": rules.NEEDS_ZONE,
    "timezone_naive": rules.NO_ZONE,
}


def is_coercion(details: ErrorDetails) -> bool:
    return details["type"] in _COERCIONS


def each_error(error: pydantic.ValidationError) -> Iterator[ErrorDetails]:
    if error.error_count() <= _MANY_ERRORS:
        yield from error.errors(include_url=False)
        return
    # As text they cost a fifteenth, and only those that are asked for become objects.
    for item in msgspec.json.decode(error.json(include_url=False), type=list[msgspec.Raw]):
        details = msgspec.json.decode(item)
        yield details | {"loc": tuple(details["loc"])}


def report(
    found: Iterable[ErrorDetails], data: Any, source: Source, known: set[str], errors: Errors
) -> None:
    failed = failed_places(source, errors)  # pydantic was not given these, and would miss them
    for place, same in groupby(found, lambda details: _field(details, data)):
        field = as_sent(place, source, errors) if errors.indexes else place
        if field not in known and rules.joined(errors.path, field) not in failed:
            known.add(field)
            details, *others = islice(same, 20)  # a union gives one error for each member
            if isinstance(named := details.get("ctx", {}).get("error"), InvalidFields):
                for name, text in named.messages.items():
                    if rules.joined(errors.path, inner := rules.joined(field, name)) not in failed:
                        errors.add(source, inner, text)
                continue
            nouns = [_noun(each["type"]) for each in (details, *others)]
            message = _message(details)
            if all(nouns):
                message = Must(f"be {' or '.join(dict.fromkeys(nouns))}")
            is_key = details["loc"][-1:] == ("[key]",)
            errors.add(source, field, rules.of_key(message) if is_key else message)


def _field(details: ErrorDetails, data: Any) -> str:
    """The path in the input. pydantic's `loc` also holds labels, such as a union member's."""
    path, steps = "", details["loc"]
    for at, step in enumerate(steps, 1):
        is_last_name = not any(isinstance(later, str) for later in steps[at:])
        is_missing = is_last_name and details["type"] == "missing"
        if isinstance(data, str):  # in a field declared as Json[...]
            with suppress(msgspec.DecodeError, RecursionError):
                data = msgspec.json.decode(data)
        if isinstance(data, dict) and (step in data or is_missing):
            path, data = rules.member_path(path, str(step)), data.get(step)
        elif isinstance(data, list) and isinstance(step, int):
            path, data = f"{path}[{step}]", data[step] if step < len(data) else None
    if details["type"] in ("union_tag_invalid", "union_tag_not_found"):
        # Of its names the last is the client's. A function that picks the member has none.
        names = re.findall(r"'([^']*)'", details.get("ctx", {})["discriminator"])
        return rules.member_path(path, names[-1]) if names else path
    if details["type"] == CONSTRAINT and (within := details.get("ctx", {})["within"]):
        return path + within if within.startswith("[") else f"{path}.{within}"
    return path


def _noun(kind: str) -> str:
    """What was wanted, if the error is about a value's type."""
    wrong = _WRONG_TYPE.fullmatch(kind.replace("time_delta", "timedelta"))
    return rules.NOUNS[_NOUNS[wrong[1]]] if wrong and wrong[1] in _NOUNS else ""


def _message(details: ErrorDetails) -> str:
    """Our own words: pydantic's sometimes quote the input."""
    kind, context = details["type"], details.get("ctx", {})
    if kind in _FIXED:
        return _FIXED[kind]
    if kind not in _OWN_KINDS:  # ours, or one whose words a validator chose
        return details["msg"]
    if kind == "value_error" and "reason" in context:  # as only EmailStr and NameEmail give
        return Must("be an email address")
    for name in rules.BOUNDS.keys() & context.keys():
        return rules.bound_message(name, context[name])
    for key, extreme in (("min_length", "least"), ("max_length", "most")):
        if key in context:
            unit = "character" if kind.startswith("string") else "item"
            return rules.length_message(extreme, context[key], unit)
    for key, unit in (("max_digits", "digit"), ("decimal_places", "decimal place")):
        if key in context:
            return rules.length_message("most", context[key], unit)
    if "pattern" in context:
        return rules.pattern_message(context["pattern"])
    if choices := context.get("expected") or context.get("expected_tags"):
        names = re.split(r", | or ", str(choices))
        return Must(f"be {rules.one_of(name.strip(chr(39)) for name in names)}")
    if noun := _noun(kind):
        return Must(f"be {noun}")
    if isinstance(context.get("error"), ValueError):
        return rules.check_message(context["error"])
    return rules.NOT_VALID if context else details["msg"]
