"""The kinds of parameter that a segment can hold. A new kind needs only its row in `KINDS`."""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from rakuda.routing.paths import has_dots


@dataclass(frozen=True, eq=False)
class Kind:
    """What a parameter matches, and what the view and OpenAPI make of it."""

    spelling: str  # what follows the name, inside the braces
    test: Callable[[str], object]  # of a decoded value
    sample: str  # a value for the example in a conflict
    type: type  # of a view's parameter that has no annotation
    schema: Mapping[str, Any]
    text_schema: Mapping[str, Any] | None = None  # for a view that takes text, if `schema` is not
    # The affixes: literal text around the braces. A row has none; see `between`.
    prefix: str = ""
    suffix: str = ""

    @property
    def is_typed(self) -> bool:
        return self.spelling.startswith(":")

    @property
    def has_affixes(self) -> bool:
        return bool(self.prefix or self.suffix)

    @cached_property
    def rank(self) -> tuple[object, ...]:
        """Sorts the winner first: more literal text, then a longer prefix, then a narrower type."""
        lengths = -len(self.prefix + self.suffix), -len(self.prefix)
        return *lengths, self is REST, not self.is_typed, self.spelling, self.prefix, self.suffix

    @property
    def example(self) -> str:
        """A segment that it matches."""
        return self.around(self.sample)

    def between(self, prefix: str, suffix: str) -> Kind:
        """This row with affixes. Kinds compare by identity, so each is made once."""
        if not (prefix or suffix):
            return self
        made = replace(self, prefix=prefix, suffix=suffix)
        return _WITH_AFFIXES.setdefault((self, prefix, suffix), made)

    def around(self, value: str) -> str:
        return self.prefix + value + self.suffix

    def value_in(self, segment: str) -> str:
        return segment[len(self.prefix) : len(segment) - len(self.suffix)]

    def accepts(self, segment: str) -> bool:
        """Whether it matches one decoded segment."""
        prefix, suffix = self.prefix, self.suffix
        if not (prefix or suffix):
            return bool(self.test(segment))
        if not (segment.startswith(prefix) and segment.endswith(suffix)):
            return False
        # The check for a clean path sees "@..", and not the value "..".
        value = self.value_in(segment)
        return bool(value and self.test(value)) and not has_dots(value)


_WITH_AFFIXES: dict[tuple[Kind, str, str], Kind] = {}


def is_digits(text: str) -> bool:
    return text.isascii() and text.isdigit()


INT = Kind(
    spelling=":int",
    test=is_digits,
    sample="1",
    type=int,
    schema={"type": "integer", "minimum": 0},
    text_schema={"type": "string", "pattern": "^[0-9]+$"},
)
UUID = Kind(
    spelling=":uuid",
    test=re.compile(r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}").fullmatch,
    sample="00000000-0000-0000-0000-000000000000",
    type=uuid.UUID,
    schema={"type": "string", "format": "uuid"},
)
ANY = Kind(spelling="", test=bool, sample="x", type=str, schema={"type": "string", "minLength": 1})
REST = Kind(spelling="...", test=lambda text: True, sample="x", type=str, schema={"type": "string"})

# No value may pass the tests of two typed rows, as neither of them is the more specific.
KINDS = {kind.spelling: kind for kind in (INT, UUID, ANY, REST)}


class Segment(NamedTuple):
    kind: Kind | None  # None for a literal
    text: str  # the literal, or the parameter's name

    def __str__(self) -> str:
        kind, text = self
        return kind.around(f"{{{text}{kind.spelling}}}") if kind else text

    @property
    def rank(self) -> tuple[object, ...]:
        return self.kind.rank if self.kind else ()

    @property
    def sample(self) -> str:
        """A segment of a request that it matches."""
        return self.kind.example if self.kind else self.text
