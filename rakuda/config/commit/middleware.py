"""Checks middleware, and orders it by where it is written rather than by when it was declared."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

from rakuda.config.actions import UseAction
from rakuda.config.commit.groups import Group
from rakuda.config.commit.problems import Problems
from rakuda.config.options import On, sound_options
from rakuda.introspect.signatures import require_arguments
from rakuda.problems import Location, Mistake, name_of, shown
from rakuda.request import Middleware
from rakuda.tree import BuiltInMiddleware


@dataclass(slots=True, eq=False)
class _Item:
    middleware: Any
    location: Location
    before: tuple[Any, ...] = ()
    after: tuple[Any, ...] = ()
    outer: list[_Item] = field(default_factory=list)  # those that must run before it
    pulled: list[_Item] = field(default_factory=list)  # those of them that said before=


class MiddlewareChecks:
    """Checks each middleware once, and each chain once."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._is_sound: dict[int, bool] = {}
        self._places: dict[int, Location] = {}
        self._chains: set[tuple[int, ...]] = set()

    def sound(self, middleware: Iterable[Any], location: Location) -> tuple[Middleware, ...]:
        """A route's own. The same one twice counts once."""
        kept: list[Middleware] = []
        for each in middleware:
            if self.check(each, location) and each not in kept:
                kept.append(each)
        return tuple(kept)

    def check(self, middleware: Any, location: Location) -> bool:
        """Whether it can be called as middleware."""
        if id(middleware) not in self._is_sound:
            self._places[id(middleware)] = location
            try:
                _require_middleware(middleware)
            except Mistake as mistake:
                self._is_sound[id(middleware)] = False
                self._problems.add(mistake, location)
            else:
                self._is_sound[id(middleware)] = True
                if isinstance(middleware, BuiltInMiddleware):
                    for wrong_option in middleware._check():
                        self._problems.add(wrong_option, location)
        return self._is_sound[id(middleware)]

    def check_chain(self, chain: Sequence[Middleware]) -> None:
        key = tuple(map(id, chain))
        if key not in self._chains:
            self._chains.add(key)
            for at, middleware in enumerate(chain):
                if isinstance(middleware, BuiltInMiddleware):
                    for mistake in middleware._check_chain(chain[:at], chain[at + 1 :]):
                        self._problems.add(mistake, self._places[id(middleware)])


def _require_middleware(middleware: Any) -> None:
    if isinstance(middleware, type):
        name = name_of(middleware)
        raise Mistake(
            f"The middleware {name} is a class.",
            f"pass an instance, {name}(...). For WSGI middleware, pass FromWSGI({name}).",
        )
    if isinstance(middleware, list | tuple):
        raise Mistake(f"The middleware {shown(middleware)} is a list.", "pass each by itself.")
    # Not one under a decorator, which may well turn it into what we need.
    if inspect.isfunction(middleware):
        _refuse_other_kinds(name_of(middleware), middleware.__code__)
    elif callable(middleware) and inspect.isfunction(call := type(middleware).__call__):
        _refuse_other_kinds(name_of(middleware), call.__code__)
    require_arguments(middleware, "middleware", "request", "call_next")


def _refuse_other_kinds(name: str, code: CodeType) -> None:
    """Some take two arguments too, and would only fail on the first request."""
    taken = tuple([each for each in code.co_varnames[: code.co_argcount] if each != "self"])
    if taken in (("environ", "start_response"), ("app",)):
        raise Mistake(
            f"The middleware {name} is written for WSGI.",
            "pass FromWSGI(factory), where factory(app) gives the wrapping WSGI app.",
        )
    if taken in (("call_next", "request"), ("handler", "registry")):
        raise Mistake(
            f"The middleware {name} takes ({', '.join(taken)}).",
            "give it the parameters (request, call_next).",
        )
    if code.co_flags & inspect.CO_GENERATOR:
        raise Mistake(
            f"The middleware {name} is a generator.",
            "get the response from call_next(request), and return it.",
        )


def order_middleware(
    root: Group, uses: dict[Group, list[UseAction]], checks: MiddlewareChecks, problems: Problems
) -> None:
    """Sets each group's own middleware and its whole chain."""
    items = {group: _items(group, uses.get(group, []), problems) for group in root.downwards()}
    for group, own in items.items():
        _link(group, items, problems)
        ordered = [
            item for item in _sort(own, problems) if checks.check(item.middleware, item.location)
        ]
        group.own_middleware = tuple([item.middleware for item in ordered])
        group.middleware = (group.parent.middleware if group.parent else ()) + group.own_middleware


def _items(group: Group, uses: list[UseAction], problems: Problems) -> list[_Item]:
    """In the order that holds where there is no constraint. The same one twice counts once."""
    listed = [_Item(each, group.action.location) for each in group.options.get("middleware", ())]
    for use in sorted(uses, key=lambda u: (u.location.sort_key(), u.position, name_of(u.function))):
        options = sound_options(use, On.USE, problems)
        before, after = options.get("before", ()), options.get("after", ())
        listed.append(_Item(use.function, use.location, before, after))
    _warn_of_loops(uses, problems)
    items: list[_Item] = []
    for item in listed:
        same = next((each for each in items if each.middleware == item.middleware), None)
        if same is None:
            items.append(item)
        else:
            same.before, same.after = same.before + item.before, same.after + item.after
    return items


def _warn_of_loops(uses: list[UseAction], problems: Problems) -> None:
    """What one line uses in turn is ordered by name, which is seldom the order of its list."""
    turns: dict[tuple[Location, int], list[str]] = {}
    for use in uses:
        if not ("before" in use.options or "after" in use.options):
            turns.setdefault((use.location, use.position), []).append(name_of(use.function))
    for (location, _), names in turns.items():
        if list(dict.fromkeys(names)) != (ordered := sorted(set(names))):
            mistake = Mistake(
                "This line uses one middleware after another, so they run in the order of their "
                f"names: {', '.join(ordered)}.",
                "pass them all at once, as in use(*middleware).",
            )
            problems.warn("use-in-loop", mistake, location)


def _named_by(reference: Any, items: Iterable[_Item]) -> list[_Item]:
    if isinstance(reference, type):
        return [
            i for i in items if isinstance(i.middleware, reference) or i.middleware is reference
        ]
    return [item for item in items if item.middleware == reference]


def _link(group: Group, items: dict[Group, list[_Item]], problems: Problems) -> None:
    """Turns the constraints on one group into edges, and reports those that cannot hold."""
    for item in items[group]:
        for word, references in (("before", item.before), ("after", item.after)):
            for reference in references:
                others = _named_by(reference, items[group])
                if isinstance(reference, type) and item in others:  # the others of its class
                    others.remove(item)
                for other in others:
                    if word == "before":
                        other.outer.append(item)
                        other.pulled.append(item)
                    else:
                        item.outer.append(other)
                mistake = None if others else _elsewhere(item, word, reference, group, items)
                if mistake and not problems.may_be_unread("use", name_of(reference)):
                    problems.add(mistake, item.location)


def _elsewhere(
    item: _Item, word: str, reference: Any, group: Group, items: dict[Group, list[_Item]]
) -> Mistake | None:
    """What is wrong with a constraint that names nothing on its own group, if anything."""
    above = [g for g in group.upwards() if g is not group and _named_by(reference, items[g])]
    below = [g for g in group.downwards() if g is not group and _named_by(reference, items[g])]
    holds, fails = (below, above) if word == "before" else (above, below)
    subject = f"{name_of(item.middleware)} is to run {word} {shown(reference)}"
    if fails:
        return Mistake(
            f"{subject}, which is on {fails[0].label}; outer groups always run first.",
            "use both on one group, or remove the constraint.",
        )
    if not holds:
        fix = f"use it too, or remove it from {word}=, which takes a middleware or its class."
        return Mistake(f"{subject}, which is not in use on {group.label}.", fix)
    return None


def _sort(items: list[_Item], problems: Problems) -> list[_Item]:
    """Moves only what has a constraint: up to just before its target, or down to just after."""
    wanted: dict[_Item, None] = {}
    entered = set()

    def place(item: _Item) -> None:
        if item not in entered:
            entered.add(item)
            for other in item.pulled:
                place(other)
            wanted[item] = None

    for item in items:
        place(item)
    done: dict[_Item, None] = {}
    while wanted:
        ready = next((item for item in wanted if all(o in done for o in item.outer)), None)
        if ready is None:
            _report_cycle(list(wanted), problems)
            return [*done, *wanted]
        done[ready] = wanted.pop(ready)
    return list(done)


def _report_cycle(waiting: list[_Item], problems: Problems) -> None:
    path = [waiting[0]]
    while (step := next(each for each in path[-1].outer if each in waiting)) not in path:
        path.append(step)
    cycle = path[path.index(step) :][::-1]
    chain = " before ".join(name_of(item.middleware) for item in [*cycle, cycle[0]])
    mistake = Mistake(f"The middleware order has a cycle: {chain}.", "remove one constraint.")
    problems.add(mistake, *dict.fromkeys(item.location for item in cycle))
