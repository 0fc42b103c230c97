"""Named inputs: one field of the path, query, headers, cookies or form."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from msgspec import inspect as mi

from rakuda.binding import formats
from rakuda.binding.constraints import REQUIRED, Errors, constraints
from rakuda.binding.converters import Converter, converter
from rakuda.binding.demands import Invalid, Test
from rakuda.errors import Source
from rakuda.introspect.annotations import (
    Parts,
    bare,
    describe_with_metadata,
    refuse_ignored_constraints,
)
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.uploads import Upload
from rakuda.problems import Mistake, name_of

ABSENT: Any = object()  # as a default: leave the field to its model
FAILED: Any = object()
NO_BLANK: Any = object()  # in Annotated: text that stands for another type, so a blank is no value

CONTAINERS = {mi.SetType: set, mi.FrozenSetType: frozenset, mi.VarTupleType: tuple}


@dataclass(frozen=True, slots=True)
class TextType:
    """How text, or a file, becomes a value of one annotation."""

    annotation: Any  # with its constraints, without None
    info: mi.Type  # of one item
    convert: Converter | None  # None for an Upload
    container: Callable[[list[Any]], Any] | None
    container_tests: Sequence[Test]
    takes_blank: bool  # for other types, a blank value stands for none

    @property
    def is_upload(self) -> bool:
        return self.convert is None


def _takes_blank(info: mi.Type) -> bool:
    match bare(info):
        case mi.StrType(pattern=pattern):
            return pattern not in formats.MESSAGES
        case mi.UnionType(types=members):
            return any(map(_takes_blank, members))
        case mi.LiteralType(values=values):
            return any(not str(value).strip() for value in values)
        case mi.EnumType(cls=cls):
            return any(not str(member.value).strip() for member in cls)
    return False


def text_type(annotation: Any) -> TextType:
    described = item = describe_with_metadata(annotation)
    info = bare(described)
    refuse_ignored_constraints(annotation)
    container: Callable[[list[Any]], Any] | None = None
    if isinstance(info, mi.CollectionType):
        item, container = info.item_type, CONTAINERS.get(type(info), list)
    convert, item = converter(item), bare(item)
    if convert is None and getattr(item, "cls", None) is not Upload:
        raise Mistake(
            f"text cannot become {name_of(annotation)}.",
            "use str, int, float, bool, an enum, Literal, UUID, date, time, datetime or Decimal.",
        )
    tests = constraints(described) if container else ()
    return TextType(annotation, item, convert, container, tests, _takes_blank(item))


@dataclass(frozen=True, slots=True)
class Field:
    source: Source
    name: str  # as the client spells it
    type: TextType
    optional: bool  # takes None
    default: Any  # EMPTY if the field is required

    @property
    def required(self) -> bool:
        return self.default is EMPTY

    def read(self, given: Sequence[str | Upload], errors: Errors) -> Any:
        """The value from all that was sent under this name, or FAILED."""
        kind = self.type
        sent = list(enumerate(given)) if kind.container else [(0, last) for last in given[-1:]]
        if not kind.takes_blank and self.source != "path":
            sent = [(at, item) for at, item in sent if isinstance(item, Upload) or item.strip()]
        if not sent:
            return self._fallback(was_blank=bool(given), errors=errors)
        if kind.container is None:
            return self._convert(sent[0][1], self.name, errors)
        items = [self._convert(item, f"{self.name}[{at}]", errors) for at, item in sent]
        if any(item is FAILED for item in items):
            return FAILED
        value = kind.container(items)
        for passes, message in kind.container_tests:
            if not passes(value):
                errors.add(self.source, self.name, message)
                return FAILED
        return value

    def _fallback(self, was_blank: bool, errors: Errors) -> Any:
        if was_blank and self.optional:
            return None
        if self.default is EMPTY:
            errors.add(self.source, self.name, REQUIRED)
            return FAILED
        return fresh(self.default)

    def _convert(self, item: str | Upload, field: str, errors: Errors) -> Any:
        convert = self.type.convert
        try:
            if isinstance(item, Upload):
                if convert is None:
                    return item
                raise Invalid("Must be text, and not a file.")
            if convert is None:
                raise Invalid("Must be a file, sent as multipart/form-data.")
            return convert(item)
        except Invalid as invalid:
            errors.add(self.source, field, invalid.args[0])
            return FAILED


def fresh(default: Any) -> Any:
    """A default that one request cannot change for the next."""
    return default if type(default).__hash__ is not None else copy.deepcopy(default)


def make_field(source: Source, name: str, kind: TextType, parts: Parts, default: Any) -> Field:
    if kind.is_upload and source != "form":
        raise Mistake(f"a file cannot come from the {source}.", "use Form(), or no marker.")
    if kind.container and source in ("path", "cookie"):
        raise Mistake(f"a {source} value is never a list.", "take a str and split it.")
    if source == "path":
        return Field(source, name, kind, False, EMPTY)
    if default is EMPTY and parts.optional:
        default = None
    if default is EMPTY and source == "form" and not kind.is_upload:
        # A browser sends nothing for a checkbox that is not ticked, nor for a group of them.
        if kind.container and all(passes([]) for passes, _ in kind.container_tests):
            default = kind.container([])
        elif not kind.container and isinstance(kind.info, mi.BoolType):
            default = False
    return Field(source, name, kind, parts.optional, default)
