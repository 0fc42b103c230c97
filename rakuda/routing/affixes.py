"""Parameters with text before or after them: finding them, and comparing two."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from rakuda.routing.segments import Kind

T = TypeVar("T")


class _Letters(Generic[T]):
    """Values by their key, letter by letter."""

    __slots__ = ("after", "value")

    def __init__(self) -> None:
        self.after: dict[str, _Letters[T]] = {}
        self.value: T | None = None

    def setdefault(self, key: str, make: Callable[[], T]) -> T:
        node = self
        for letter in key:
            node = node.after.get(letter) or node.after.setdefault(letter, _Letters())
        if node.value is None:
            node.value = make()
        return node.value

    def along(self, text: str, and_longer: bool = False) -> list[T]:
        """The values of the keys that `text` goes on from, and maybe of those that start so."""
        found, node = [], self
        for letter in text:
            if node.value is not None:
                found.append(node.value)
            if letter not in node.after:
                return found
            node = node.after[letter]
        below = [node] if and_longer else []
        for node in below:
            below += node.after.values()
        return found + [node.value for node in below if node.value is not None]


class Affixes:
    """The kinds with affixes at one position. A look-up's time depends on the segment alone."""

    __slots__ = ("_by_prefix",)

    def __init__(self, kinds: Iterable[Kind] = ()) -> None:
        # And then by the suffix, read backwards.
        self._by_prefix: _Letters[_Letters[list[Kind]]] = _Letters()
        for kind in kinds:
            self.add(kind)

    def add(self, kind: Kind) -> None:
        by_suffix = self._by_prefix.setdefault(kind.prefix, _Letters)
        by_suffix.setdefault(kind.suffix[::-1], list).append(kind)

    def matching(self, segment: str) -> list[Kind]:
        """The kinds that accept a segment, the winner first."""
        found = []
        for by_suffix in self._by_prefix.along(segment):
            for kinds in by_suffix.along(segment[::-1]):
                for kind in kinds:
                    if kind.accepts(segment):
                        found.append(kind)
        return sorted(found, key=lambda kind: kind.rank) if len(found) > 1 else found

    def near(self, kind: Kind) -> Iterator[Kind]:
        """The kinds whose affixes do not contradict those of `kind`."""
        for by_suffix in self._by_prefix.along(kind.prefix, and_longer=True):
            for kinds in by_suffix.along(kind.suffix[::-1], and_longer=True):
                yield from kinds


def extends(one: Kind, other: Kind) -> bool:
    """Whether the affixes of one hold those of the other."""
    return one.prefix.startswith(other.prefix) and one.suffix.endswith(other.suffix)


def is_within(narrow: Kind, wide: Kind) -> bool:
    """Whether `wide`, which ranks later, matches every segment that `narrow` does."""
    if not extends(narrow, wide):
        return False
    # A type can take in text of its own sort: 1{n:int} lies within {n:int}.
    return not wide.is_typed or (narrow.test is wide.test and wide.accepts(narrow.example))


def shared_segment(one: Kind, other: Kind) -> str | None:
    """A segment that both match, if there is one."""
    if not (_may_meet(one, other) and _may_meet(other, one)):
        return None
    found = (text for text in _candidates(one, other) if one.accepts(text) and other.accepts(text))
    return next(found, None)


def _may_meet(kind: Kind, other: Kind) -> bool:
    """A quick refusal: where the other's affix is longer, its next letter is in the value."""
    first, last = other.prefix[len(kind.prefix) :], other.suffix[::-1][len(kind.suffix) :]
    if first and not kind.test(first[0] + kind.sample[1:]):
        return False
    return not last or bool(kind.test(kind.sample[:-1] + last[0]))


def _candidates(one: Kind, other: Kind) -> Iterator[str]:
    start, end = max(one.prefix, other.prefix, key=len), max(one.suffix, other.suffix, key=len)
    yield start + one.sample + end
    yield start + other.sample + end
    # One's affix may lie on the other's typed value, as in 12ab{x} and {id:uuid}, or reach across
    # it, as in 12a{x} and {n:int}ab. So write the affixes over values of each useful length.
    for kind in (one, other):
        spare = len(start + end) - len(kind.prefix + kind.suffix)
        values = [kind.sample, *[kind.sample[0] * size for size in range(2, spare + 2)]]
        for value in filter(kind.test, values) if kind.is_typed else ():
            text = start + kind.around(value)[len(start) :]
            yield text[: len(text) - len(end)] + end
