"""Checks the route names in templates, also while the commit has other problems."""

from __future__ import annotations

from collections.abc import Callable

from rakuda.config.commit.drafts import Draft
from rakuda.config.commit.problems import Problems
from rakuda.problems import Mistake
from rakuda.routing.names import RouteNames
from rakuda.tree import Node


def route_name_check(
    root: Node, drafts: list[Draft], problems: Problems
) -> Callable[[str], Mistake | None]:
    """It keeps quiet about a name that may be missing only because of another problem."""
    check = RouteNames(root).check
    if not problems:
        return check
    declared = {each.options.get("name", each.default_name) for each in drafts}
    is_any_refused = any(problems.is_doubted(each.action, "name") for each in drafts)

    def check_unless_doubted(name: str) -> Mistake | None:
        last = name.rpartition(".")[2]
        is_doubted = is_any_refused or {name, last} & declared or problems.may_be_unread(last)
        return None if is_doubted else check(name)

    return check_unless_doubted
