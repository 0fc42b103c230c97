"""The index of patterns, segment by segment."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

from rakuda.routing.affixes import Affixes
from rakuda.routing.patterns import ANY_METHOD, Path
from rakuda.routing.segments import ANY, REST, Kind

T = TypeVar("T")


class Trie(Generic[T]):
    """One position in a path. `methods` holds the values of the patterns that end here."""

    __slots__ = ("affixes", "literals", "methods", "parameters", "whole")

    def __init__(self) -> None:
        self.literals: dict[str, Trie[T]] = {}
        self.parameters: dict[Kind, Trie[T]] = {}
        # The parameters again: those that are a whole segment, the widest first, and the others.
        self.whole: Sequence[tuple[Kind, Trie[T]]] = ()
        self.affixes: Affixes | None = None
        self.methods: dict[str, T] = {}

    def at(self, path: Path) -> Trie[T]:
        """The position where `path` ends, made if need be."""
        node = self
        for kind, text in path.segments:
            if not kind:
                node = node.literals.get(text) or node.literals.setdefault(text, Trie())
                continue
            node = node.parameters.get(kind) or node._add(kind)
        return node

    def _add(self, kind: Kind) -> Trie[T]:
        child = self.parameters[kind] = Trie()
        if kind.has_affixes:
            self.affixes = self.affixes or Affixes()
            self.affixes.add(kind)
        else:
            self.whole = sorted([*self.whole, (kind, child)], key=lambda x: x[0].rank, reverse=True)
        return child

    def children_for(self, segment: str) -> list[Trie[T]]:
        """The positions that one segment leads to."""
        literal = self.literals.get(segment)
        children = [literal] if literal else []
        if self.affixes:
            children += [self.parameters[kind] for kind in self.affixes.matching(segment)]
        for kind, child in self.whole:
            if kind is not REST and kind.test(segment):
                children.append(child)
        return children

    def matches(self, segments: Sequence[str]) -> list[dict[str, T]]:
        """The method tables of all patterns that match `path.split("/")`, the winner's first.

        A pattern that is a subset of another is at least as specific at every segment. So
        depth-first order gives the most specific route, and also decides accepted overlaps.
        """
        found: list[dict[str, T]] = []
        size = len(segments)
        pending = [(self, 1)]  # branches yet to follow, each with its next segment; the best last
        while pending:
            node, start = pending.pop()
            for at in range(start, size):
                segment = segments[at]
                if node.parameters:
                    for kind, child in node.whole:
                        if kind is REST:
                            pending.append((child, size))
                        elif segment if kind is ANY else kind.test(segment):
                            pending.append((child, at + 1))
                    if node.affixes:
                        for kind in reversed(node.affixes.matching(segment)):
                            pending.append((node.parameters[kind], at + 1))
                if segment not in node.literals:
                    break
                node = node.literals[segment]
            else:
                if node.methods:
                    found.append(node.methods)
        return found

    def walk(self) -> list[Trie[T]]:
        """This position and all under it."""
        found = [self]
        for node in found:
            found += node.literals.values()
            found += node.parameters.values()
        return found


def for_method(tables: Sequence[dict[str, T]], method: str) -> Iterator[T]:
    """The values in `tables` that take `method`, the winner first."""
    keys = dict.fromkeys((method, "GET" if method == "HEAD" else method, ANY_METHOD))
    return (table[key] for table in tables for key in keys if key in table)
