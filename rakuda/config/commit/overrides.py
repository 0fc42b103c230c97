"""Warns of an override that leaves the guard or the middleware of the route that it replaces."""

from __future__ import annotations

from rakuda.config.commit.drafts import Draft
from rakuda.config.commit.groups import requirement_of
from rakuda.config.commit.problems import Problems
from rakuda.problems import Mistake, name_of
from rakuda.tree import Route


def check_overrides(
    replaced: list[tuple[Draft, Draft]], routes: tuple[Route, ...], problems: Problems
) -> None:
    """`replaced` holds each overriding draft with the one that it replaces."""
    by_place = {(route.location, id(route.view)): route for route in routes} if replaced else {}
    for new, old in replaced:
        route = by_place.get((new.location, id(new.view)))
        if route is None or route.public_on_purpose:
            continue
        group = old.group
        way = f'pass group="{group.name}"' if group.name else "declare it on that route's group"
        own = requirement_of(old.options)
        had = () if old.options.get("auth") is False else group.requirements + own
        lost = [each for each in had if each not in route.requirements]
        if route.requirements:  # a guard of its own is meant to take the place of the old one
            is_own = bool(requirement_of(new.options))
            lost = [each for each in lost if (each.scopes or each.roles) and not is_own]
        services = _required_services(old) - _required_services(new)
        if lost or services:
            is_of_group = any(each not in own for each in lost) or (
                not lost and new.group is not group
            )
            mistake = Mistake(
                f"{route.pattern} replaces a guarded route, and does not have its guard.",
                f"{way if is_of_group else 'repeat the guard'}, or pass auth=False if it is "
                "public on purpose.",
            )
            problems.warn("override-loses-guard", mistake, new.location, old.location)
        elif missed := [each for each in group.middleware if each not in route.middleware]:
            mistake = Mistake(
                f"{route.pattern} is not in the group of the route that it replaces, so it "
                f"misses the middleware {', '.join(map(name_of, missed))}.",
                f"{way}.",
            )
            problems.warn("missed-middleware", mistake, new.location, old.location)


def _required_services(draft: Draft) -> set[object]:
    return {*draft.group.inherited.get("services", ()), *draft.options.get("services", ())}
