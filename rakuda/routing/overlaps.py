"""Finds patterns that overlap with neither more specific, without comparing all pairs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Generic, TypeVar

from rakuda.routing.patterns import ANY_METHOD, Path
from rakuda.routing.segments import REST, Kind
from rakuda.routing.trie import Trie

T = TypeVar("T")


class _Branches(Generic[T]):
    """Positions that are followed as one, so that a thousand of them are compared only once."""

    def __init__(self, positions: Iterable[Trie[T]]) -> None:
        self.methods: dict[str, list[T]] = {}
        self.literals: dict[str, list[Trie[T]]] = {}
        self.parameters: dict[Kind, list[Trie[T]]] = {}
        for position in positions:
            for method, value in position.methods.items():
                self.methods.setdefault(method, []).append(value)
            for text, child in position.literals.items():
                self.literals.setdefault(text, []).append(child)
            for kind, child in position.parameters.items():
                self.parameters.setdefault(kind, []).append(child)

    def narrower_than(self, kind: Kind) -> list[Trie[T]]:
        found = [each for text, each in self.literals.items() if kind.test(text)]
        if not kind.is_typed:
            found += [each for other, each in self.parameters.items() if other.rank < kind.rank]
        return [child for children in found for child in children]


def ambiguous_pairs(root: Trie[T]) -> Iterator[tuple[T, T]]:
    """Each such pair once, the one that would win first."""
    for node in root.walk():
        # Two different patterns part ways at exactly one position, where one is narrower.
        if node.parameters and len(node.parameters) + len(node.literals) > 1:
            here = _Branches([node])
            for kind, wide in here.parameters.items():
                yield from _under(here.narrower_than(kind), wide, kind, False)


def _under(
    narrow: list[Trie[T]], wide: list[Trie[T]], kind: Kind, crossed: bool
) -> Iterator[tuple[T, T]]:
    if narrow and kind is REST:
        ends = _Branches(end for each in narrow for end in each.walk())
        yield from _ends(ends, _Branches(wide), crossed)
    elif narrow:
        yield from _descend(narrow, wide, crossed)


def _descend(ones: list[Trie[T]], others: list[Trie[T]], crossed: bool) -> Iterator[tuple[T, T]]:
    """Walk two sides in step. The first was narrower once; `crossed` says the second was too."""
    first, second = _Branches(ones), _Branches(others)
    yield from _ends(first, second, crossed)
    for text in first.literals.keys() & second.literals.keys():
        yield from _descend(first.literals[text], second.literals[text], crossed)
    for kind, wide in second.parameters.items():
        if kind in first.parameters:
            yield from _descend(first.parameters[kind], wide, crossed)
        yield from _under(first.narrower_than(kind), wide, kind, crossed)
    for kind, wide in first.parameters.items():
        yield from ((b, a) for a, b in _under(second.narrower_than(kind), wide, kind, True))


def _ends(first: _Branches[T], second: _Branches[T], crossed: bool) -> Iterator[tuple[T, T]]:
    for one, winners in first.methods.items():
        for other, losers in second.methods.items():
            if crossed if _covers(other, one) else _covers(one, other):
                yield from product(winners, losers)


def _covers(wide: str, narrow: str) -> bool:
    return wide in (narrow, ANY_METHOD) or (wide, narrow) == ("GET", "HEAD")


def example_request(first: tuple[str, Path], second: tuple[str, Path]) -> str:
    """A request that both of two overlapping patterns match."""
    method = second[0] if _covers(first[0], second[0]) else first[0]
    one, other = first[1].segments, second[1].segments
    shared = [min(a, b, key=lambda each: each.rank) for a, b in zip(one, other, strict=False)]
    segments = (*shared, *max(one, other, key=len)[len(shared) :])
    path = "/".join(segment.sample for segment in segments)
    return f"{'GET' if method == ANY_METHOD else method} /{path}"
