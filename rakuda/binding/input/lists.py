"""The ways in which clients send a list: `ids=1&ids=2`, `ids[]=1`, `ids[0]=1` and `ids=1,2`.

The names that lead into a nested field are gathered under it in the same pass.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import TypeAlias

from rakuda.binding.demands import Must
from rakuda.binding.input.fields import BAD_INDEX, Blank, Field, Items, is_blank
from rakuda.errors import BadRequest, exempt
from rakuda.parsing.limits import MAX_INDEX_DIGITS, MAX_NAME_DEPTH
from rakuda.parsing.uploads import Upload

Given: TypeAlias = dict[str, list[str | Upload]]
Pairs: TypeAlias = Sequence[tuple[str, str | Upload]]

_NO_LIST = Must("be a single value, with no brackets after its name")
_INDEX = re.compile(rf"\[([0-9]{{0,{MAX_INDEX_DIGITS}}})\]|\.([0-9]{{1,{MAX_INDEX_DIGITS}}})")
# With a word in it, as in `price[max]`, it is another field, which the view may read itself.
_LIKE_AN_INDEX = re.compile(r"\[(?![^\W\d])|\.[0-9]").match
# A comma between quotes separates nothing (RFC 9110, 5.6.1 and 5.6.4).
_HEADER_ITEM = re.compile(r'(?:(?<![^\s,=/])"(?:[^"\\]|\\.)*+"?|[^,])++')


class Branch(list[str | Upload]):
    """What was sent under a nested field's own name, with what was sent below it."""

    def __init__(self, own: Iterable[str | Upload]) -> None:
        super().__init__(own)
        self.below: Given = {}  # by the rest of the name, such as "[0].qty"


def header_items(text: str) -> list[str]:
    pieces = _HEADER_ITEM.findall(text) if '"' in text else text.split(",")
    return [item for piece in pieces if (item := piece.strip())]


def gather_lists(
    given: Given, lists: Mapping[str, Field], names: Container[str], sent: Pairs = ()
) -> None:
    """Put the items of each list under its plain name.

    `names` are all that the route reads. `sent` has the fields in the client's order.
    """
    if "[" in (text := "".join(given)) or "." in text or "{" in text:
        _gather(given, lists, names)
    with_blanks = []
    for name, field in lists.items():
        if name in given and not field.is_nested and not getattr(given[name], "flaw", None):
            if field.separator:
                given[name] = _split(given[name], field.separator)
            if any(map(is_blank, given[name])):
                with_blanks.append(name)
    for name in with_blanks:
        if lists[name].type.is_ordered and lists[name].type.blank is Blank.DROPPED:
            _mark_gaps(name, given, lists, sent)


def holder_of(key: str, names: Iterable[str]) -> str | None:
    """The longest of the names that `key` leads into."""
    fitting = [n for n in names if key.startswith(n) and key.startswith((".", "[", "{}"), len(n))]
    return max(fitting, key=len) if fitting else None


def _gather(given: Given, lists: Mapping[str, Field], names: Container[str]) -> None:
    found: dict[str, list[tuple[int | None, str | Upload]]] = {}
    flaws: dict[str, str] = {}  # or the field would silently get its default
    for key in list(given):
        if key in names:
            continue
        if (name := holder_of(key, lists)) is None:
            name, bracket, rest = key.rpartition("[")
            if name in names and name not in given and _INDEX.fullmatch(bracket + rest):
                flaws[name] = _NO_LIST
                del given[key]
        elif lists[name].is_nested:
            _branch_off(given, name, key)
        elif name not in given and (match := _INDEX.fullmatch(key, len(name))):
            index = int(digits) if (digits := match[1] or match[2]) else None
            found.setdefault(name, []).extend((index, item) for item in given.pop(key))
        elif name not in given and _LIKE_AN_INDEX(key, len(name)):
            flaws[name] = BAD_INDEX
            del given[key]
    for name, pairs in found.items():
        numbered = sorted(((at, item) for at, item in pairs if at is not None), key=itemgetter(0))
        after = numbered[-1][0] + 1 if numbered else 0
        numbered += enumerate((item for at, item in pairs if at is None), after)
        given[name] = Items([item for _, item in numbered], [at for at, _ in numbered])
    for name, flaw in flaws.items():
        items = given[name] = Items([""], [0])
        items.flaw = flaw


def _branch_off(given: Given, name: str, key: str) -> None:
    rest = key[len(name) :]
    if rest.count(".") + rest.count("[") > MAX_NAME_DEPTH:
        message = f"The name of a field is nested more than {MAX_NAME_DEPTH} levels deep."
        raise exempt(BadRequest(message))
    if not isinstance(branch := given.get(name, ()), Branch):
        branch = given[name] = Branch(branch)
    if rest == "{}":  # how axios marks JSON
        branch += given.pop(key)
    else:
        branch.below[rest] = given.pop(key)


def _split(values: Iterable[str | Upload], separator: str) -> list[str | Upload]:
    """`ids=` is how an empty list is written, so it holds no item."""
    return [item for value in values if value for item in str(value).split(separator)]


def _mark_gaps(name: str, given: Given, lists: Mapping[str, Field], sent: Pairs) -> None:
    """In a table, whose columns are as long or are sent in turns, a dropped blank breaks rows."""
    items = given[name]
    blanks = [at for at, item in enumerate(items) if is_blank(item)]
    if len(items) == 1:
        return
    last = max((at for at, item in enumerate(items) if not is_blank(item)), default=-1)
    gaps: set[int] = set()
    for other, column in given.items():
        if other != name and len(column) == len(items):
            drops_too = other in lists and lists[other].type.blank is Blank.DROPPED
            gaps.update(
                at for at in blanks if not is_blank(column[at]) or (at < last and not drops_too)
            )
        elif other != name and other in lists and column[1:] and _take_turns(name, other, sent):
            gaps.update(at for at in blanks if at < last)
    indexes: Sequence[int] = items.indexes if isinstance(items, Items) else range(len(items))
    given[name] = Items(items, indexes, gaps)


def _take_turns(one: str, other: str, sent: Pairs) -> bool:
    names = (name.partition("[")[0] for name, _ in sent)
    return len(list(groupby(name for name in names if name in (one, other)))) > 2
