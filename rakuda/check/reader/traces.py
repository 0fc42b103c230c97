"""Gathers what a body does, itself or through its helpers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from rakuda.check.reader.facts import Body, Fact, Followed
from rakuda.problems import Location

T = TypeVar("T")


class Trace(NamedTuple, Generic[T]):
    item: T
    error: type  # what it raises where it goes wrong
    places: tuple[Location, ...]  # the line in this body, and then that of the deed itself
    condition: Location | None = None  # the innermost line on the way that is not always reached
    is_after_next: bool = False


# Gives a fact's items, each with its error, and with a place and a condition if it has its own.
Select: TypeAlias = Callable[[Fact], Iterable[Trace[T]]]


class Tracer(Generic[T]):
    def __init__(self, select: Select[T]) -> None:
        self._select = select
        self._traces: dict[Body, list[Trace[T]]] = {}

    def of(self, body: Body) -> list[Trace[T]]:
        """Without those whose error is caught on the way."""
        if body not in self._traces:
            self._traces[body] = []
            found: dict[object, Trace[T]] = {}
            for fact in body.facts:
                at = fact.at
                for each in self.of(fact.body) if type(fact) is Followed else self._select(fact):
                    if not issubclass(each.error, at.caught):
                        here = at.location
                        places = (here, *each.places[-1:])
                        condition = each.condition or (here if at.is_conditional else None)
                        is_late = each.is_after_next or at.is_after_next
                        trace = Trace(each.item, each.error, places, condition, is_late)
                        # A helper's deed counts once, however many ways lead to it.
                        found.setdefault((each.item, places[-1], bool(condition)), trace)
            self._traces[body] = list(found.values())
        return self._traces[body]
