"""Finds patterns that overlap with neither more specific, without comparing all pairs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Generic, TypeVar

from rakuda.routing.affixes import Affixes, extends, is_within, shared_segment
from rakuda.routing.patterns import ANY_METHOD, Path
from rakuda.routing.segments import REST, Kind, Segment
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


def ambiguous_pairs(root: Trie[T]) -> Iterator[tuple[T, T]]:
    """Each such pair once, the one that would win first."""
    for node in root.walk():
        # Two different patterns part ways at exactly one position, where one of them wins.
        if node.parameters and len(node.parameters) + len(node.literals) > 1:
            here = _Branches([node])
            yield from _where_first_wins(here, here, False)


def _descend(ones: list[Trie[T]], others: list[Trie[T]], crossed: bool) -> Iterator[tuple[T, T]]:
    """Walk two sides in step. The first has won; `crossed` says that it is no subset."""
    first, second = _Branches(ones), _Branches(others)
    yield from _ends(first, second, crossed)
    for text in first.literals.keys() & second.literals.keys():
        yield from _descend(first.literals[text], second.literals[text], crossed)
    for kind in first.parameters.keys() & second.parameters.keys():
        yield from _descend(first.parameters[kind], second.parameters[kind], crossed)
    yield from _where_first_wins(first, second, crossed)
    yield from ((b, a) for a, b in _where_first_wins(second, first, True))


def _where_first_wins(
    first: _Branches[T], second: _Branches[T], crossed: bool
) -> Iterator[tuple[T, T]]:
    """Follow each parameter of the second side, with the branches that take segments from it."""
    for (kind, is_subset), winners in _rivals(first, second).items() if second.parameters else ():
        losers = second.parameters[kind]
        if kind is REST:
            ends = _Branches(end for each in winners for end in each.walk())
            yield from _ends(ends, _Branches(losers), crossed)
        else:
            yield from _descend(winners, losers, crossed or not is_subset)


def _rivals(first: _Branches[T], second: _Branches[T]) -> dict[tuple[Kind, bool], list[Trie[T]]]:
    """Those branches, by the parameter and by whether they lie wholly within it."""
    whole = [kind for kind in second.parameters if not kind.has_affixes]
    affixes = Affixes(kind for kind in second.parameters if kind.has_affixes)
    found: dict[tuple[Kind, bool], list[Trie[T]]] = {}
    for text, children in first.literals.items():
        for kind in (*[each for each in whole if each.test(text)], *affixes.matching(text)):
            found.setdefault((kind, True), []).extend(children)
    for own, children in first.parameters.items():
        for kind in (*whole, *affixes.near(own)) if own.has_affixes else whole:
            if own.rank < kind.rank:
                is_subset = is_within(own, kind)
                if is_subset or shared_segment(own, kind):
                    found.setdefault((kind, is_subset), []).extend(children)
    return found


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
    shared = [_shared(a, b) for a, b in zip(one, other, strict=False)]
    tail = [segment.sample for segment in max(one, other, key=len)[len(shared) :]]
    return f"{'GET' if method == ANY_METHOD else method} /{'/'.join(shared + tail)}"


def _shared(one: Segment, other: Segment) -> str:
    if one.kind and other.kind:
        return shared_segment(one.kind, other.kind) or ""
    return other.text if one.kind else one.text


def narrows(path: Path, prefix: Path) -> bool:
    """Whether a path spells out a prefix but for added affixes, as /{id}.csv does /{id}."""
    pairs = zip(path.segments, prefix.segments, strict=False)
    return len(path.segments) >= len(prefix.segments) and all(_narrows(*pair) for pair in pairs)


def _narrows(own: Segment, other: Segment) -> bool:
    if not (own.kind and other.kind):
        return own == other
    if not extends(own.kind, other.kind):
        return False
    return extends(other.kind, own.kind) or shared_segment(own.kind, other.kind) is not None
