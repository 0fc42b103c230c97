"""Converts one value to its annotation, and says in words what an annotation takes."""

from __future__ import annotations

import math
import re
from collections import abc
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any, Final, Literal, get_args, get_origin

import msgspec
from msgspec import inspect as mi

from rakuda.binding.converters import converter
from rakuda.binding.demands import Invalid
from rakuda.binding.scalars import SCALARS, Scalar, Use, scalar_of
from rakuda.introspect.annotations import Parts, is_subclass, take_apart, union_members
from rakuda.introspect.models import is_any, is_model, walk
from rakuda.settings.files import exact_number

_QUOTED = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)')\s*""")
_QUOTED_JSON = re.compile(r"""(["'])([\[{].*[\]}])\1""", re.DOTALL)
_OTHER_SYNTAX = re.compile(r"""\(["']|"[^"]*"[\s;]+["']""")  # ("a", "b") and "a" "b"
# In a Content-Security-Policy, these words need their quotes.
_POLICY_WORD = re.compile(
    r"'(self|none|strict-dynamic|report-sample|(wasm-)?unsafe-[a-z-]+|(nonce|sha\d+)-[^,]+)'"
)
_ITEM = re.compile(r"""(?:^|,)((?:\s*(?:"[^"]*"|'[^']*'))?[^,]*)""")
_SETS = (set, abc.Set, abc.MutableSet)
_LISTS = (list, tuple, frozenset, abc.Sequence, abc.MutableSequence, abc.Collection, *_SETS)
_TABLES = (dict, abc.Mapping, abc.MutableMapping)
_CONSTRAINTS = {
    "ge": "at least {}",
    "gt": "above {}",
    "le": "at most {}",
    "lt": "below {}",
    "multiple_of": "a multiple of {}",
    "min_length": "of length {} or more",
    "max_length": "of length {} or less",
    "pattern": "matching {}",
}


class Text(str):
    """Text from the environment, where only the annotation tells whether 1 is a number."""


def _parts(annotation: Any) -> Parts:
    """As `take_apart`, and through Final and NewType, which mean nothing to a setting."""
    outer = take_apart(annotation)
    if get_origin(outer.core) is Final:
        inner = _parts(get_args(outer.core)[0])
    elif hasattr(outer.core, "__supertype__"):
        inner = _parts(outer.core.__supertype__)
    else:
        return outer
    return Parts(inner.core, inner.optional or outer.optional, None, inner.extras + outer.extras)


def bare(annotation: Any) -> Any:
    """The type without its constraints and without `| None`."""
    return _parts(annotation).core


def is_optional(annotation: Any) -> bool:
    return _parts(annotation).optional


def _scalar(annotation: Any) -> Scalar | None:
    kind = bare(annotation)
    is_plain = isinstance(kind, type) and not is_model(kind)
    return scalar_of(mi.type_info(kind), Use.SETTINGS) if is_plain else None


def _container(annotation: Any) -> Any:
    kind = bare(annotation)
    return get_origin(kind) or kind


def item_types(annotation: Any, count: int) -> list[Any] | None:
    """The type of each of `count` items, if the annotation takes a list of that length."""
    if _container(annotation) not in _LISTS:
        return None
    arguments = get_args(bare(annotation)) or (Any, ...)
    if _container(annotation) is tuple and arguments[-1] is not ...:
        return list(arguments) if len(arguments) == count else None
    return [arguments[0]] * count


def entry_types(annotation: Any) -> tuple[Any, ...] | None:
    """The key and value types, if the annotation takes a table of free keys."""
    if _container(annotation) not in _TABLES:
        return None
    return get_args(bare(annotation)) or (str, Any)


def leaf_types(annotation: Any) -> Iterator[Any]:
    if _container(annotation) in _LISTS + _TABLES:
        for argument in get_args(bare(annotation)):
            if argument is not ...:
                yield from leaf_types(argument)
    else:
        yield annotation


def is_supported(annotation: Any) -> bool:
    try:
        info = mi.type_info(annotation)
    except TypeError:
        return False
    members = getattr(info, "types", [info])
    return all(scalar_of(each, Use.SETTINGS) for each in members if isinstance(each, mi.CustomType))


def unpack(annotation: Any, raw: object) -> object:
    """A variable that stands for a container, as a list or a dict. Anything else as it is."""
    if not isinstance(raw, Text) or _container(annotation) not in _LISTS + _TABLES:
        return raw
    text = raw.strip()
    # A shell takes quotes off. `docker run --env-file`, Compose's lists and cmd.exe do not.
    text = json[2] if (json := _QUOTED_JSON.fullmatch(text)) else unquoted(text).strip()
    if text.startswith(("[", "{")):
        return msgspec.json.Decoder(float_hook=_finite_number).decode(text)
    if _OTHER_SYNTAX.match(text):
        raise ValueError
    if not text and is_optional(annotation):
        return None
    if _container(annotation) in _TABLES:
        return raw if text else {}
    return _items(annotation, text)


def _finite_number(text: str) -> object:
    SCALARS[float].parse(text)  # which refuses 1e999
    return exact_number(text)


def unquoted(text: str) -> str:
    match = _QUOTED.fullmatch(text)
    return text if match is None or _POLICY_WORD.fullmatch(text) else match[1] or match[2] or ""


def _items(annotation: Any, text: str) -> list[Text]:
    """A blank is dropped, unless it holds a place: in a tuple of fixed length, or as a None."""
    items = [item.strip() for item in _ITEM.findall(" " + text)] if text else []
    types = item_types(annotation, len(items))
    is_fixed = types is not None and item_types(annotation, len(items) + 1) is None
    keeps_blanks = is_fixed or bool(types and is_optional(types[0]) and bare(types[0]) is not str)
    return [Text(unquoted(item)) for item in items if item or keeps_blanks]


def collect(annotation: Any, items: list[Any] | dict[Any, Any]) -> object:
    """The container for items that are converted already."""
    for extra in _parts(annotation).extras:
        if isinstance(extra, msgspec.Meta):
            longest = math.inf if extra.max_length is None else extra.max_length
            if not (extra.min_length or 0) <= len(items) <= longest:
                raise ValueError
    kind = _container(annotation)
    if kind in (tuple, frozenset):
        return kind(items)
    return set(items) if kind in _SETS else items


def convert(annotation: Any, raw: object) -> object:
    """Raises ValueError if no reading of `raw` fits."""
    info, row = mi.type_info(annotation), _scalar(annotation)
    if row and row.cls is timedelta and type(raw) in (int, Decimal):
        raw = Text(raw)
    if isinstance(raw, str) and (read := converter(info, Use.SETTINGS if row else Use.TEXT)):
        with suppress(Invalid):
            value = read(str(raw))
            # In TOML and JSON, "1" is no number.
            if isinstance(raw, Text) or getattr(SCALARS.get(type(value)), "is_quoted", False):
                return value
        if row and row.cls in (str, bytes):  # to msgspec, bytes would be base64
            raw = str(raw) if row.cls is str else raw.encode(errors="surrogateescape")
    # msgspec takes a little more than the converters: a Flag, a TypedDict, 1_000 for a Decimal.
    for reading in _readings(raw) if isinstance(raw, Text) else [_with_numbers(raw, info)]:
        with suppress(ValueError, ArithmeticError):
            value = msgspec.convert(reading, annotation, dec_hook=_from_text)
            if isinstance(value, float) and math.isnan(value):
                continue
            if not isinstance(value, Decimal) or value.is_finite():
                return value
    raise ValueError


def _readings(raw: Text) -> Iterator[object]:
    yield str(raw)
    yield raw.strip()
    if not raw.strip():
        yield None
    for cls in (int, float, bool):
        with suppress(ValueError):
            yield SCALARS[cls].parse(raw)


def _with_numbers(raw: object, info: mi.Type) -> object:
    """Fractions are read as Decimals. They stay so only for a type that asks for one."""
    parts = list(walk(info))
    asks = any(isinstance(part, mi.DecimalType) for part in parts) and not any(map(is_any, parts))
    takes_float = any(isinstance(each, mi.FloatType) for each in getattr(info, "types", ()))
    return raw if asks and not takes_float else with_floats(raw)


def with_floats(raw: object) -> object:
    if isinstance(raw, dict):
        return {key: with_floats(item) for key, item in raw.items()}
    if isinstance(raw, list):
        return [with_floats(item) for item in raw]
    return float(raw) if isinstance(raw, Decimal) else raw


def _from_text(cls: type, value: object) -> object:
    if not isinstance(value, str) or (row := _scalar(cls)) is None:
        raise ValueError
    return row.parse(value)


def describe(annotation: Any) -> str:
    outer = _parts(annotation)
    members = [_parts(member) for member in union_members(outer.core)]
    rules = [
        words.format(getattr(extra, name))
        for parts in (*members, outer)
        for extra in parts.extras
        if isinstance(extra, msgspec.Meta)
        for name, words in _CONSTRAINTS.items()
        if getattr(extra, name) is not None
    ]
    nouns = " or ".join(_noun(member.core) for member in members)
    return f"{nouns} ({', '.join(rules)})" if rules else nouns


def _noun(kind: Any) -> str:
    arguments = get_args(kind)
    if get_origin(kind) is Literal or (isinstance(kind, type) and issubclass(kind, Enum)):
        choices = [getattr(choice, "value", choice) for choice in arguments or kind]
        return "one of " + ", ".join(msgspec.json.encode(choice).decode() for choice in choices)
    if _container(kind) is tuple and arguments and arguments[-1] is not ...:
        return f"a list of {len(arguments)}: {', '.join(map(describe, arguments))}"
    if _container(kind) in _LISTS:
        return f"a list, each item {describe(arguments[0])}" if arguments else "a list"
    if row := _scalar(kind):
        return row.setting_noun or row.noun
    return "any value" if kind is Any else "a table"


def fix(annotation: Any, raw: object) -> str:
    """How to mend a value that does not fit, without quoting it."""
    hint = ""
    if isinstance(raw, Text):
        if _container(annotation) in _LISTS:
            hint = "; write it as JSON, or with commas between the items"
        elif _container(annotation) in _TABLES:
            hint = ", written as a JSON object"
        elif unquoted(raw) != raw:
            hint = ", without quotes"
    elif isinstance(raw, str) and is_subclass(bare(annotation), PurePath):
        hint = ", in single quotes if it holds backslashes"
    elif isinstance(raw, str) and (row := _scalar(annotation)) and not row.is_quoted:
        hint = ", without quotes"
    elif bare(annotation) is str and not isinstance(raw, str):
        hint = ", in quotes"
    return f"make it {describe(annotation)}{hint}."
