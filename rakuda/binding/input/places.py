"""Where an error stands in a nested input, by the client's own indexes."""

from __future__ import annotations

import re

from rakuda.binding.constraints import Errors, joined
from rakuda.errors import Source

_INDEX = re.compile(r"\[([0-9]+)\]")
_STEP = re.compile(r"[.\[]|\Z")


class Inside(Errors):
    """The errors as one field sees them: what it calls "qty" may be "lines[0].qty"."""

    def __init__(self, outer: Errors, name: str, source: Source) -> None:
        self.found, self.indexes = outer.found, outer.indexes
        self.path = joined(outer.path, name)
        self._root: Errors = outer._root if isinstance(outer, Inside) else outer
        self._source = source

    def add(self, source: Source, field: str, message: str) -> None:
        self._root.add(self._source, joined(self.path, field), message)


def as_sent(field: str, source: Source, errors: Errors) -> str:
    """The field with the client's index in place of each position in a list."""
    name, *rest = _INDEX.split(field)
    for at, text in zip(map(int, rest[::2]), rest[1::2], strict=True):
        indexes = errors.indexes.get((source, joined(errors.path, name)), ())
        name += f"[{indexes[at] if at < len(indexes) else at}]{text}"
    return name


def failed_places(source: Source, errors: Errors) -> set[str]:
    """The fields that have an error, and those that hold such a field."""
    fields = [error.field for error in errors.found if error.source == source]
    return {field[: step.start()] for field in fields for step in _STEP.finditer(field)} - {""}
