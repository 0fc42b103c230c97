"""The groups of a commit, while it works out what each of them inherits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rakuda.config.actions import Action, FunctionAction, GroupAction, Placed
from rakuda.config.commit.problems import Problems, settle
from rakuda.config.options import On, inherit, sound_options
from rakuda.problems import Mistake, closest, shown
from rakuda.request import Middleware
from rakuda.routing.patterns import Path, parse_prefix
from rakuda.tree import Authenticator, ErrorHandlers, Requirement, Route


@dataclass(slots=True, eq=False)
class Group:
    action: GroupAction
    parent: Group | None
    name: str | None = None
    prefix: Path = field(default_factory=Path)  # from the root
    options: dict[str, Any] = field(default_factory=dict)  # its own
    children: list[Group] = field(default_factory=list)
    # Its prefix is unknown because of a problem, so nothing is concluded from its routes' paths.
    is_adrift: bool = False
    is_replaced: bool = False
    has_content: bool = False

    # These include what it inherits.
    qualifiers: tuple[str, ...] = ()
    inherited: Mapping[str, Any] = field(default_factory=dict)  # the options that it passes on
    requirements: tuple[Requirement, ...] = ()
    middleware: tuple[Middleware, ...] = ()
    error_handlers: ErrorHandlers = ()
    authenticator: Authenticator | None = None

    own_middleware: tuple[Middleware, ...] = ()
    routes: list[Route] = field(default_factory=list)

    def upwards(self) -> Iterator[Group]:
        group: Group | None = self
        while group is not None:
            yield group
            group = group.parent

    def downwards(self) -> Iterator[Group]:
        """This group and all under it, parents first."""
        yield self
        for child in self.children:
            yield from child.downwards()

    @property
    def label(self) -> str:
        if self.parent is None:
            return "the root"
        if self.name:
            return f'the group "{self.name}"'
        return f"the group {self.prefix}" if self.prefix != self.parent.prefix else "a group"


def requirement_of(options: dict[str, Any]) -> tuple[Requirement, ...]:
    """What one level's options ask for: nothing, or one requirement."""
    if options.get("auth") or "scopes" in options or "roles" in options:
        return (Requirement(options.get("scopes", ()), options.get("roles", ())),)
    return ()


class Groups:
    def __init__(self, root: GroupAction, declared: list[Placed], problems: Problems) -> None:
        self._problems = problems
        self.root = self._make(root, None)
        self.by_action = {root: self.root}
        named: dict[str, list[Group]] = {}
        for parent, action in declared:
            if isinstance(action, GroupAction):
                group = self.by_action[action] = self._make(action, self.by_action[parent])
                if group.name is not None:
                    named.setdefault(group.name, []).append(group)
                elif action.override and action.name is None:
                    mistake = Mistake("A group with no name has override=True.", "give it name=.")
                    problems.add(mistake, action.location)
        for rivals in named.values():
            if any(group.action.override for group in rivals):
                for group in rivals:
                    group.is_replaced = not group.action.override
        for group in self.by_action.values():  # parents first
            if group.parent is not None:
                group.is_replaced |= group.parent.is_replaced
                if not group.is_replaced:
                    group.parent.children.append(group)
        self._by_name: dict[str, Group] = {}
        self._guesses: dict[str, str | None] = {}  # for the names that no group has
        for name, rivals in named.items():
            self._settle(name, rivals)

    def _make(self, action: GroupAction, parent: Group | None) -> Group:
        options = sound_options(action, On.GROUP if parent else On.ROOT, self._problems)
        group, above = Group(action, parent, options=options), parent or Group(action, None)
        group.is_adrift = above.is_adrift
        try:
            if not isinstance(action.prefix, str):
                raise Mistake(f"{shown(action.prefix)} is no prefix.", 'pass a path, as in "/a".')
            group.prefix = above.prefix.join(parse_prefix(action.prefix))
        except Mistake as mistake:
            self._problems.add(mistake, action.location)
            group.is_adrift = True
        if isinstance(action.name, str) and action.name.strip():
            group.name = action.name
        elif action.name is not None:
            bad_name = Mistake(f"{shown(action.name)} cannot name a group.", "pass a string.")
            self._problems.add(bad_name, action.location)
            self._problems.doubt(action, "name")
        if options.get("auth") is False:
            fix = "pass it to each route that is public on purpose."
            self._problems.add(Mistake("auth=False is for routes only.", fix), action.location)
        if self._problems.is_doubted(action, "name"):
            self._problems.add_unread(f"group({shown(action.name)}, {shown(action.options)})")
        group.qualifiers = (*above.qualifiers, group.name) if group.name else above.qualifiers
        group.inherited = inherit(above.inherited, options)
        group.requirements = above.requirements + requirement_of(options)
        return group

    def _settle(self, name: str, rivals: list[Group]) -> None:
        """Those that went with a replaced parent conflict with nothing."""
        standing = [group.action for group in rivals if not group.is_replaced]
        if len(standing) == 1 and len(rivals) > 1:
            self._by_name[name] = self.by_action[standing[0]]
        elif standing:
            winner = settle(standing, f'The group "{name}"', self._problems, "group(", name)
            self._by_name[name] = self.by_action[winner]
            for action in standing:
                if action is not winner:
                    self._problems.doubt(action, "name")
        elif len(rivals) > 1:
            self._check_lost_override(name, rivals)

    def _check_lost_override(self, name: str, rivals: list[Group]) -> None:
        """It would take away a group, and leave nothing in its place."""
        if any(group.parent and not group.parent.is_replaced for group in rivals):
            mistake = Mistake(
                f'The group "{name}" has override=True, and lies in a group that is replaced.',
                "declare it outside that group.",
            )
            self._problems.add(mistake, *[g.action.location for g in rivals if g.action.override])

    def target(self, declared_on: GroupAction, action: Action) -> Group:
        """The group that an action belongs to. If group= is wrong, one outside the tree."""
        home = self.by_action[declared_on]
        name = action.options.get("group")
        if name is None or home.is_replaced or not isinstance(action, FunctionAction):
            return home
        if isinstance(name, str) and name.strip():
            group = self._by_name.get(name)
            if group is not None and home in group.upwards():
                return group
            self._refuse_name(name, group, home, action)
        else:
            mistake = Mistake(f"group={shown(name)} is not valid.", "pass the name of a group.")
            self._problems.add(mistake, action.location)
            self._problems.add_unread(None)  # any group may be the one that was meant
        return Group(declared_on, None, is_adrift=True)

    def _refuse_name(self, name: str, group: Group | None, home: Group, action: Action) -> None:
        if group is not None:
            group.has_content = True
            mistake = Mistake(
                f'The group "{name}" does not lie within {home.label}, to which this belongs.',
                f"scan or declare it on {group.label} or above, or remove group=.",
            )
            self._problems.add(mistake, action.location, group.action.location, key=(name, action))
            return
        if name not in self._guesses:
            self._guesses[name] = closest(name, self._by_name)
        fix = f'declare it with config.group(name="{name}").'
        if meant := self._guesses[name]:
            self._by_name[meant].has_content = True
            fix = f'did you mean "{meant}"?'
        if not self._problems.may_be_unread("group(", name):
            mistake = Mistake(f'No group is named "{name}".', fix)
            self._problems.add(mistake, action.location, key=("group", name))

    def check_emptiness(self) -> None:
        """Report the outermost groups that have middleware or guards, and nothing in them."""
        problems = self._problems
        reported: set[Group] = set()
        for group in self.root.downwards():
            is_guarded = bool(requirement_of(group.options) or group.options.get("services"))
            if group.parent is None or not (is_guarded or group.own_middleware):
                continue
            if reported.intersection(group.upwards()) or problems.is_doubted(group.action):
                continue
            inner = list(group.downwards())
            if any(g.has_content or (g.name and problems.may_be_unread(g.name)) for g in inner):
                continue
            reported.add(group)
            name = group.name or "..."
            mistake = Mistake(
                f"{group.label[0].upper()}{group.label[1:]} has "
                f"{'guards' if is_guarded else 'middleware'}, but no route is in it.",
                f'declare or scan routes on it, pass group="{name}" to a route, or remove it.',
            )
            problems.add(mistake, group.action.location)
