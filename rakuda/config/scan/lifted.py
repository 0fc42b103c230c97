"""The routes that `@venusian.lift()` gives a subclass."""

from __future__ import annotations

import inspect
from collections.abc import Iterator

from msgspec.structs import replace

from rakuda.config.actions import RouteAction
from rakuda.config.commit.drafts import Draft
from rakuda.config.commit.problems import Problems
from rakuda.config.scan.lost import as_member
from rakuda.problems import Location, Mistake, name_of


def lift_route(
    action: RouteAction, subclass: type, name: str, location: Location
) -> RouteAction | None:
    """The route of the base's method `name`, unless the subclass has set that to None."""
    member = inspect.getattr_static(subclass, name)  # it may be overridden
    if member is None:
        return None
    return replace(as_member(action, subclass, name, member), location=location)


def drop_lifted(drafts: list[Draft], problems: Problems) -> list[Draft]:
    """Without the lifted routes that would take the same requests as a base's."""
    families: dict[object, dict[type, list[Draft]]] = {}
    for draft in drafts:
        action = draft.action
        if isinstance(action, RouteAction) and action.origin and not draft.group.is_adrift:
            written, cls = action.origin
            requests = tuple((method, path.shape) for method, path in draft.patterns)
            if requests:
                families.setdefault((written, requests), {}).setdefault(cls, []).append(draft)
    dropped = {each for family in families.values() for each in _shadowed(family, problems)}
    return [draft for draft in drafts if draft not in dropped] if dropped else drafts


def _shadowed(family: dict[type, list[Draft]], problems: Problems) -> Iterator[Draft]:
    for cls, drafts in family.items():
        if bases := [base for base in cls.__mro__[1:] if base in family]:
            (method, path), base = drafts[0].patterns[0], name_of(bases[-1])
            mistake = Mistake(
                f"{name_of(cls)} lifts {method} {path} from {base}, which serves it too, "
                "so the lifted route is dropped.",
                f"put @venusian.onlyliftedfrom() on {base}, or scan {name_of(cls)} in a group "
                "with another prefix.",
            )
            places = drafts[0].location, family[bases[-1]][0].location
            problems.warn("dropped-lifted-route", mistake, *places)
            yield from drafts
