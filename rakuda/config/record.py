"""What the Configurators of one app share: its actions, and whether more may be declared."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias
from weakref import WeakSet

from msgspec.structs import replace

from rakuda.config.actions import Action, GroupAction, Placed, ScanAction
from rakuda.config.scan.modules import module_being_imported
from rakuda.problems import ConfigurationError, Location, Mistake
from rakuda.tree import Tree

# The functions that were included, by the group and the prefix.
_Included: TypeAlias = dict[tuple[GroupAction, str], list[object]]


@dataclass(eq=False, repr=False)
class Record:
    root: GroupAction
    configurator: Callable[[Record, GroupAction], Any]
    actions: list[Placed] = field(default_factory=list)
    changes: Action | None = None  # options that a copy has in place of the root's
    running_includes: int = 0
    tree: Tree | None = None
    _included: _Included = field(default_factory=dict)

    # What venusian callbacks declare and include lasts for one commit only.
    _callback: tuple[Location, list[Placed]] | None = None
    _included_by_callbacks: _Included = field(default_factory=dict)

    _originals: tuple[Record, ...] = ()
    _copies: WeakSet[Record] = field(default_factory=WeakSet)
    _copied_in: str | None = None  # the module that a scan was importing then
    _copied_groups: set[GroupAction] = field(default_factory=set)

    def location(self) -> Location:
        """Where the declaration that is being made stands, provided that it is still allowed."""
        location = self._callback[0] if self._callback else Location.of_caller()
        if self.tree is not None and not self._callback:
            mistake = Mistake(
                "This is declared after the commit, when the Configurator is frozen.",
                "declare it before commit() or make_wsgi_app() is called, or on config.copy().",
            )
            raise ConfigurationError([mistake.at(location)])
        return location

    def add(self, group: GroupAction, action: Action) -> None:
        if self._callback:
            self._callback[1].append((group, action))
            return
        self.actions.append((group, action))
        # A scanned module declares on the original, and only once, whichever copy imports it.
        if module := module_being_imported():
            for copy in self._copies:
                if copy.tree is None and copy._copied_in != module and group in copy._copied_groups:
                    copy._take(group, action)

    def is_new_include(self, group: GroupAction, prefix: str, function: object) -> bool:
        """True only the first time that it is asked."""
        place, lasting, passing = (group, prefix), self._included, self._included_by_callbacks
        if function in lasting.get(place, ()) or function in passing.get(place, ()):
            return False
        (passing if self._callback else lasting).setdefault(place, []).append(function)
        return True

    def copy(self) -> Record:
        copy = Record(self.root, self.configurator, changes=self.changes)
        copy._included = {place: list(each) for place, each in self._included.items()}
        copy._copied_groups.add(self.root)
        copy._originals, copy._copied_in = (*self._originals, self), module_being_imported()
        for original in copy._originals:
            original._copies.add(copy)
        for group, action in self.actions:
            copy._take(group, action)
        return copy

    def _take(self, group: GroupAction, action: Action) -> None:
        if isinstance(action, ScanAction):
            action = replace(action, record=self)
        elif isinstance(action, GroupAction):
            self._copied_groups.add(action)
        self.actions.append((group, action))

    @contextmanager
    def committing(self) -> Iterator[None]:
        if self._callback:
            raise Mistake(
                "A venusian callback starts a commit, while one is running.",
                "remove that; a callback only declares.",
            )
        try:
            yield
        finally:
            for record in (*self._originals, self):
                record._included_by_callbacks.clear()

    @contextmanager
    def in_callback(self, location: Location, declared: list[Placed]) -> Iterator[None]:
        """Meanwhile all that is declared stands at `location`, and goes only to `declared`."""
        # A callback may declare on a global Configurator or group, while a copy of it commits.
        records = (*self._originals, self)
        for record in records:
            record._callback = location, declared
        try:
            yield
        finally:
            for record in records:
                record._callback = None
