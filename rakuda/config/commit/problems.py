"""Collects the problems of one commit, so that one mistake gives one problem."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

from rakuda.problems import Finding, Location, Mistake, Problem

_MAX_PLACES = 5


class Problems:
    """The problems found so far, and what they leave in doubt."""

    def __init__(self) -> None:
        self._by_key: dict[Hashable, list[Problem]] = {}
        self._doubted: dict[object, set[str]] = {}
        self._unread: list[str | None] = []
        self.findings: list[Finding] = []

    def __bool__(self) -> bool:
        return bool(self._by_key)

    def add(self, mistake: Mistake, *locations: Location, key: Hashable = None) -> None:
        self.add_problem(mistake.at(*locations), key=key)

    def add_problem(self, problem: Problem, *, key: Hashable = None) -> None:
        """Problems with the same `key` have one cause, and become one with all their places."""
        self._by_key.setdefault(key or (problem.message, problem.locations), []).append(problem)

    def warn(self, code: str, mistake: Mistake, *locations: Location) -> None:
        """Note what does not stop the app. The tree carries it to `rakuda check`."""
        self.findings.append(Finding("warning", code, mistake.at(*locations)))

    def doubt(self, action: object, option: str) -> None:
        """Note that an option of a declaration was refused, so the rest may mislead."""
        self._doubted.setdefault(action, set()).add(option)

    def is_doubted(self, action: object, option: str | None = None) -> bool:
        """Whether that option, or by default any, was meant and refused."""
        return action in self._doubted and (option is None or option in self._doubted[action])

    def add_unread(self, source: str | None) -> None:
        """Note code whose declarations never arrived. None stands for code that is unknown."""
        self._unread.append(source)

    def may_be_unread(self, *words: str) -> bool:
        """Whether a declaration with these words may be missing because of another problem."""
        return any(text is None or all(word in text for word in words) for text in self._unread)

    def in_order(self) -> list[Problem]:
        return sorted(map(_merged, self._by_key.values()), key=_position)


def _position(problem: Problem) -> tuple[list[tuple[str, int]], str]:
    return [(each.file, each.line) for each in problem.locations], problem.message


def _merged(problems: list[Problem]) -> Problem:
    if len(problems) == 1:
        return problems[0]
    problems = sorted(problems, key=_position)
    places = tuple(dict.fromkeys(place for each in problems for place in each.locations))
    message = problems[0].message
    if len(places) > _MAX_PLACES:
        message += f" The same goes for {len(places) - _MAX_PLACES} more places than are shown."
    return replace(problems[0], message=message, locations=places[:_MAX_PLACES])


class Rival(Protocol):
    @property
    def location(self) -> Location: ...
    @property
    def override(self) -> bool: ...


R = TypeVar("R", bound=Rival)


def settle(
    rivals: Sequence[R], subject: str, problems: Problems, *words: str, takes_group: bool = False
) -> R:
    """Of several declarations of one thing, the one that stands.

    `words` are what the source of one more such declaration would hold.
    """
    if len(rivals) == 1:
        if rivals[0].override and not problems.may_be_unread(*words):
            problems.add(nothing_to_replace(subject, takes_group), rivals[0].location)
        return rivals[0]
    winner, clashing = pick(rivals)
    if clashing and not any(problems.is_doubted(each, "override") for each in rivals):
        problems.add(
            clash(f"{subject} is declared {times(clashing)}.", clashing), *places(clashing)
        )
    return winner


def pick(rivals: Sequence[R]) -> tuple[R, list[R]]:
    """The one that stands, and those that conflict."""
    ordered = sorted(rivals, key=lambda rival: rival.location.sort_key())
    overriding = [rival for rival in ordered if rival.override]
    plain = [rival for rival in ordered if not rival.override]
    clashing = overriding if len(overriding) > 1 else plain if len(plain) > 1 else []
    return (overriding or plain)[0], clashing


def places(rivals: Sequence[Rival]) -> list[Location]:
    return list(dict.fromkeys(rival.location for rival in rivals))


def times(rivals: Sequence[Rival]) -> str:
    return "twice" if len(rivals) == 2 else f"{len(rivals)} times"


def clash(message: str, rivals: Sequence[Rival], remedy: str = "remove one") -> Mistake:
    if rivals[0].override:
        return Mistake(f"{message} More than one has override=True.", "keep it on just one.")
    return Mistake(message, f"{remedy}, or pass override=True to the one that should stand.")


def nothing_to_replace(subject: str, takes_group: bool = False) -> Mistake:
    fix = "remove override=True, or make it match the declaration that it should replace."
    if takes_group:
        fix += ' If that is on a group, pass group="name".'
    return Mistake(f"{subject} has override=True, but there is nothing to replace.", fix)
