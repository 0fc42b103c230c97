"""Tables that find the route for most requests in a few dict look-ups.

They follow the most specific branch and never back out of it. Where that ends at a route, the
full search would have found the same one first. Where it does not, they give no answer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from rakuda.routing.affixes import Affixes
from rakuda.routing.patterns import ANY_METHOD, COMMON_METHODS
from rakuda.routing.segments import ANY, Kind, is_digits
from rakuda.routing.trie import Trie
from rakuda.runtime.pipeline import Endpoint
from rakuda.tree import Route

# HEAD and OPTIONS have rules of their own, and other methods are rare.
_METHODS = frozenset(COMMON_METHODS) - {"HEAD", "OPTIONS"}


class Step:
    """One position in the paths of one method."""

    __slots__ = ("endpoint", "literals", "other", "typed", "untyped")

    def __init__(self) -> None:
        self.endpoint: Endpoint | None = None
        self.literals: dict[str, Step] = _NO_LITERALS
        self.other: Step | None = NOWHERE  # for any other segment; None if its type decides
        self.typed: tuple[tuple[Callable[[str], object], Step], ...] = ()
        self.untyped = NOWHERE

    def by_type(self, segment: str) -> Step:
        for test, step in self.typed:
            if test(segment):
                return step
        return self.untyped


class _AffixStep(Step):
    """A position where a parameter has text around it. Other positions pay nothing for that."""

    __slots__ = ("affixes", "below")

    def __init__(self, affixes: Affixes) -> None:
        super().__init__()
        self.affixes = affixes  # of all methods
        self.below: dict[Kind, Step] = {}

    def by_type(self, segment: str) -> Step:
        for kind in self.affixes.matching(segment):
            if kind in self.below:
                return self.below[kind]
        return super().by_type(segment)


_NO_LITERALS: dict[str, Step] = {}
NOWHERE: Step = object.__new__(Step)  # a dead end, which leads to itself
NOWHERE.__init__()  # type: ignore[misc]
# No parameter matches these.
_UNCLEAN = dict.fromkeys(("", ".", ".."), NOWHERE)


def literal_table(
    routes: Iterable[Route], endpoints: Mapping[Route, Endpoint]
) -> dict[str, dict[str, Endpoint]]:
    """The routes without parameters, by path and method."""
    table: dict[str, dict[str, Endpoint]] = {}
    for route in routes:
        if route.method in _METHODS and not route.full_path.parameters:
            wsgi_path = route.path.encode().decode("latin-1")
            table.setdefault(wsgi_path, {})[route.method] = endpoints[route]
    return table


def first_steps(trie: Trie[Route], endpoints: Mapping[Route, Endpoint]) -> dict[str, Step]:
    """For each method, the step that takes the empty text before a path's first slash."""
    firsts = {}
    for method, step in _steps(trie, endpoints).items():
        first = firsts[method] = Step()
        first.literals = {"": step}
    return firsts


def _steps(position: Trie[Route], endpoints: Mapping[Route, Endpoint]) -> dict[str, Step]:
    """A step for each method that has a route at or under `position`."""
    steps: dict[str, Step] = {}

    def step_for(method: str) -> Step:
        if method not in steps:
            steps[method] = _AffixStep(position.affixes) if position.affixes else Step()
        return steps[method]

    for method in _METHODS if ANY_METHOD in position.methods else _METHODS & set(position.methods):
        route = position.methods.get(method) or position.methods[ANY_METHOD]
        step_for(method).endpoint = endpoints[route]
    for text, child in position.literals.items():
        for method, below in _steps(child, endpoints).items():
            step = step_for(method)
            if step.literals is _NO_LITERALS:
                step.literals = {}
            step.literals[text] = below
    if position.parameters:
        by_kind = {kind: _steps(child, endpoints) for kind, child in position.parameters.items()}
        for method in {method for below in by_kind.values() for method in below}:
            _add_parameters(
                step_for(method), {k: v[method] for k, v in by_kind.items() if method in v}
            )
    return steps


def _add_parameters(step: Step, below: dict[Kind, Step]) -> None:
    # {rest...} is left to the full search. Its step exists all the same, so that a less
    # specific branch beside it is not taken in its place.
    step.untyped = below.get(ANY, NOWHERE)
    step.literals = _UNCLEAN if step.literals is _NO_LITERALS else _UNCLEAN | step.literals
    typed = [kind for kind in below if kind.is_typed and not kind.has_affixes]
    step.typed = tuple((_test(kind), below[kind]) for kind in sorted(typed, key=lambda k: k.rank))
    step.other = None if typed else step.untyped
    if isinstance(step, _AffixStep) and any(kind.has_affixes for kind in below):
        step.other, step.below = None, below


def _test(kind: Kind) -> Callable[[str], object]:
    return str.isdigit if kind.test is is_digits else kind.test  # only ASCII paths come here
