"""Named inputs: one field of the path, query, headers, cookies or form."""

from __future__ import annotations

import copy
import enum
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from msgspec import inspect as mi

from rakuda.binding import formats
from rakuda.binding.constraints import REQUIRED, Errors, constraints, joined
from rakuda.binding.converters import Converter, converter
from rakuda.binding.demands import Invalid, Must, Test
from rakuda.binding.markers import Query
from rakuda.errors import Source
from rakuda.introspect.annotations import Parts, refuse_ignored_constraints
from rakuda.introspect.models import bare, describe_with_metadata
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.limits import MAX_INDEX_DIGITS
from rakuda.parsing.uploads import Upload
from rakuda.problems import Mistake, name_of

ABSENT: Any = object()  # as a default: leave the field to its model
FAILED: Any = object()

BAD_INDEX = Must(f"give each item an index of 1 to {MAX_INDEX_DIGITS} digits")
CONTAINERS = {mi.SetType: set, mi.FrozenSetType: frozenset, mi.VarTupleType: tuple}


class Blank(enum.Enum):
    """What becomes of a blank item of a list."""

    KEPT = enum.auto()
    NONE = enum.auto()
    DROPPED = enum.auto()


class Items(list[str | Upload]):
    """A list's items, with the client's index of each, and the places that must not be blank."""

    flaw: str | None = None  # what is wrong with the names under which they were sent

    def __init__(
        self, items: Iterable[str | Upload], indexes: Sequence[int], gaps: Container[int] = ()
    ) -> None:
        super().__init__(items)
        self.indexes = indexes
        self.gaps = gaps


def is_blank(item: str | Upload) -> bool:
    return isinstance(item, str) and not item.strip()


@dataclass(frozen=True, slots=True)
class TextType:
    """How text, or a file, becomes a value of one annotation."""

    annotation: Any  # with its constraints, without None
    info: mi.Type  # of one item
    convert: Converter | None  # None for an Upload
    container: Callable[[list[Any]], Any] | None
    container_tests: Sequence[Test]
    takes_blank: bool  # for other types, a blank value stands for none
    # pydantic's say on a converted value. Given it, its source and its name, gives it or FAILED.
    judge: Callable[[Any, Source, str, Errors], Any] | None = None

    @property
    def is_upload(self) -> bool:
        return self.convert is None

    @property
    def is_ordered(self) -> bool:
        return self.container in (list, tuple)

    @property
    def blank(self) -> Blank:
        if self.takes_blank:
            return Blank.KEPT
        may_be_none = isinstance(self.info, mi.UnionType) and self.info.includes_none
        return Blank.NONE if may_be_none and self.is_ordered else Blank.DROPPED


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
    separator: str | None = None  # between the items of a list, within one value

    @property
    def required(self) -> bool:
        return self.default is EMPTY

    @property
    def is_nested(self) -> bool:
        return False

    @property
    def is_gathered(self) -> bool:
        """Whether it also comes under longer names, such as `ids[0]` or `address.city`."""
        return self.is_nested or self.type.container is not None

    @property
    def has_uploads(self) -> bool:
        return self.type.is_upload

    def read(self, given: Sequence[str | Upload], errors: Errors) -> Any:
        """The value from all that was sent under this name, or FAILED."""
        kind = self.type
        if isinstance(given, Items) and given.flaw:
            errors.add(self.source, self.name, given.flaw)
            return FAILED
        if kind.container is None:
            if given and (kind.takes_blank or self.source == "path" or not is_blank(given[-1])):
                return self._judged(self._convert(given[-1], self.name, errors), errors)
            return self._fallback(was_blank=bool(given), errors=errors)
        items = self._items(given, errors)
        if not items:
            return self._fallback(was_blank=bool(given), errors=errors)
        if any(item is FAILED for item in items):
            return FAILED
        if isinstance(given, Items) or len(items) < len(given):
            self._note_indexes(given, len(items) < len(given), errors)
        return self._checked(kind.container(items), errors)

    def _note_indexes(self, given: Sequence[str | Upload], has_lost: bool, errors: Errors) -> None:
        indexes = given.indexes if isinstance(given, Items) else range(len(given))
        if has_lost:
            indexes = [at for at, item in zip(indexes, given, strict=True) if not is_blank(item)]
        errors.indexes[self.source, joined(errors.path, self.name)] = indexes

    def _checked(self, value: Any, errors: Errors) -> Any:
        for passes, message in self.type.container_tests:
            if not passes(value):
                errors.add(self.source, self.name, message)
                return FAILED
        return self._judged(value, errors)

    def _judged(self, value: Any, errors: Errors) -> Any:
        judge = self.type.judge
        return (
            judge(value, self.source, self.name, errors) if judge and value is not FAILED else value
        )

    def _items(self, given: Sequence[str | Upload], errors: Errors) -> list[Any]:
        if (convert := self.type.convert) is not None:
            try:  # the usual list, in which no item is blank or wrong
                items = [convert(item) for item in given if isinstance(item, str) and item.strip()]
                if len(items) == len(given):
                    return items
            except Invalid:
                pass
        blank, items = self.type.blank, []
        for at, item in enumerate(given):
            place = f"{self.name}[{given.indexes[at] if isinstance(given, Items) else at}]"
            if blank is Blank.KEPT or not is_blank(item):
                items.append(self._convert(item, place, errors))
            elif blank is Blank.NONE:
                items.append(None)
            elif isinstance(given, Items) and at in given.gaps:
                errors.add(self.source, place, REQUIRED)
                items.append(FAILED)
        return items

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


def _separator_of(parts: Parts) -> str | None:
    separator = parts.marker.separator if isinstance(parts.marker, Query) else None
    if separator is not None and not (isinstance(separator, str) and separator):
        raise Mistake(f"{separator!r} is no separator.", 'pass a string, as in separator=",".')
    return separator


def make_field(source: Source, name: str, kind: TextType, parts: Parts, default: Any) -> Field:
    separator = _separator_of(parts)
    if separator and not kind.container:
        raise Mistake("only a list has a separator.", "make it a list, or drop separator=.")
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
    return Field(source, name, kind, parts.optional, default, separator)
