"""The ways in which clients send a list: `ids=1&ids=2`, `ids[]=1`, `ids[0]=1` and `ids=1,2`."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from operator import itemgetter

from rakuda.binding.input.fields import Blank, Field, Items, is_blank
from rakuda.parsing.uploads import Upload

_BRACKETS = re.compile(r"(.+)\[([0-9]{0,9})\]", re.DOTALL)
# A comma between quotes separates nothing (RFC 9110, 5.6.1 and 5.6.4).
_HEADER_ITEM = re.compile(r'(?:(?<![^\s,=/])"(?:[^"\\]|\\.)*+"?|[^,])++')


def header_items(text: str) -> list[str]:
    pieces = _HEADER_ITEM.findall(text) if '"' in text else text.split(",")
    return [item for piece in pieces if (item := piece.strip())]


def gather_lists(
    given: dict[str, list[str | Upload]], lists: Mapping[str, Field], names: Container[str]
) -> None:
    """Put the items of each list under its plain name. `names` are all that the route reads."""
    if "[" in "".join(given):
        _drop_brackets(given, lists, names)
    with_blanks = []
    for name, field in lists.items():
        if name in given:
            if field.separator:
                given[name] = _split(given[name], field.separator)
            if any(map(is_blank, given[name])):
                with_blanks.append(name)
    for name in with_blanks:
        if lists[name].type.is_ordered and lists[name].type.blank is Blank.DROPPED:
            _mark_gaps(name, given, lists)


def _drop_brackets(
    given: dict[str, list[str | Upload]], lists: Container[str], names: Container[str]
) -> None:
    found: dict[str, list[tuple[int | None, str | Upload]]] = {}
    for key in list(given):
        match = _BRACKETS.fullmatch(key)
        if match and match[1] in lists and match[1] not in given and key not in names:
            index = int(match[2]) if match[2] else None
            found.setdefault(match[1], []).extend((index, item) for item in given.pop(key))
    for name, pairs in found.items():
        numbered = sorted(((at, item) for at, item in pairs if at is not None), key=itemgetter(0))
        after = numbered[-1][0] + 1 if numbered else 0
        numbered += enumerate((item for at, item in pairs if at is None), after)
        given[name] = Items([item for _, item in numbered], [at for at, _ in numbered])


def _split(values: Iterable[str | Upload], separator: str) -> list[str | Upload]:
    """`ids=` is how an empty list is written, so it holds no item."""
    return [item for value in values if value for item in str(value).split(separator)]


def _mark_gaps(name: str, given: dict[str, list[str | Upload]], lists: Mapping[str, Field]) -> None:
    """Two lists of one length are the columns of a table, where a dropped blank breaks the rows."""
    items = given[name]
    blanks = [at for at, item in enumerate(items) if is_blank(item)]
    if len(blanks) == len(items):
        return
    last = max(at for at, item in enumerate(items) if not is_blank(item))
    gaps: set[int] = set()
    for other, column in given.items():
        if other != name and len(column) == len(items):
            drops_too = other in lists and lists[other].type.blank is Blank.DROPPED
            gaps.update(
                at for at in blanks if not is_blank(column[at]) or (at < last and not drops_too)
            )
    indexes: Sequence[int] = items.indexes if isinstance(items, Items) else range(len(items))
    given[name] = Items(items, indexes, gaps)
