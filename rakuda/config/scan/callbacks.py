"""Runs venusian over one module, and holds what it delivers against the module's ledger."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import venusian
from msgspec import structs

from rakuda.config import actions as a
from rakuda.config.commit.problems import Problems
from rakuda.config.scan.imports import failure_problem
from rakuda.config.scan.ledger import CALLBACKS, Decoration, Namespace, ledger_in
from rakuda.config.scan.lifted import lift_route
from rakuda.config.scan.lost import Reach, is_class
from rakuda.config.scan.modules import Walk
from rakuda.introspect.signatures import innermost
from rakuda.introspect.sources import class_lines, read_source
from rakuda.problems import Location, Mistake, module_name, name_of

_APP_WIDE = (a.ServiceAction, a.SubscriberAction, a.TemplatesAction)


class _Entry(NamedTuple):
    """venusian's private record of a callback. Its layout is why venusian's version is bounded."""

    callback: Callable[[Any, str, Any], object]
    module: str | None
    lift_id: str  # the decorated object's name, a space, and more
    scope: str


class ModuleScan:
    """One module in one commit. Several scans, of several groups, may own it."""

    def __init__(self, namespace: Namespace, reach: Reach, problems: Problems) -> None:
        self.is_whole = True  # whether all that it decorates has arrived
        self._name = ""  # as the running scan knows it
        self._namespace, self._reach, self._problems = namespace, reach, problems
        self._own_name: str = namespace.get("__name__", "")  # "__main__" for a script
        self._ledger = ledger_in(namespace)
        self._awaited = dict.fromkeys(self._ledger.decorations if self._ledger else ())
        self._offered: set[object] = set()
        self._marked, self._replaced = _marked_objects(namespace, self._own_name)
        # Each with the name by which `ignore` knows it.
        self._actions: list[tuple[str, a.FunctionAction]] = []
        self._lifted: set[tuple[Decoration, int]] = set()
        self._given: dict[a.GroupAction, set[object]] = {}
        self._called: set[object] = set()
        self._class_lines: dict[str, int] | None = None

    @property
    def count(self) -> int:
        return len(self._actions) + len(self._called)

    def run(self, module: str, group: a.GroupAction, walk: Walk) -> list[a.Placed]:
        """What the module declares on `group`, except what an earlier scan of that gave."""
        self._name = module
        declared: list[a.Placed] = []
        given = self._given.setdefault(group, set())
        # venusian would read every global, waking lazy ones, and walk a package by its own rules.
        alone = ModuleType(self._own_name)
        call = partial(self._call, walk, given, declared)
        for name, found in self._marked.items():
            vars(alone)[name] = self._guarded(found, walk.categories, call)
        config = walk.action.record.configurator(walk.action.record, group)
        scanner = venusian.Scanner(config=config, rakuda_deliver=self._deliver)
        scanner.scan(alone, categories=walk.categories)
        self._audit()
        self._warn_of_unreached(walk)
        for name, action in self._actions:
            if action not in given and not self._is_ignored(name, walk):
                given.add(action)
                declared.append((group, action))
        return declared

    def _is_ignored(self, name: str, walk: Walk) -> bool:
        return bool(walk.action.ignore) and walk.ignores(f"{self._name}.{name}")

    # Our own decorators

    def _deliver(self, decoration: Decoration, name: str) -> None:
        found, action = self._marked[name], decoration.action
        if found is not action.function and vars(found)[CALLBACKS].lifted:
            base, method = self._reach.definer(action.function, found)
            if base is not found:
                if isinstance(action, a.RouteAction):  # any other stays with the base
                    self._lift(decoration, action, name, method)
                return
        if decoration in self._awaited:  # else it is from before a reload
            del self._awaited[decoration]
            self._keep(self._reach.action(decoration, self._namespace))

    def _lift(self, decoration: Decoration, action: a.RouteAction, name: str, method: str) -> None:
        subclass = self._marked[name]
        if (decoration, id(subclass)) in self._lifted:
            return
        self._lifted.add((decoration, id(subclass)))
        if not method:
            self._reach.report_lost(decoration)
            self.is_whole = False
            return
        location = self._place(subclass) or action.location
        if lifted := lift_route(action, subclass, method, location):
            self._actions.append((f"{name}.{method}", lifted))

    def _keep(self, action: a.FunctionAction | None) -> None:
        if action is None:
            self.is_whole = False
        else:
            self._actions.append((name_of(action.function), action))

    def _audit(self) -> None:
        """Deliver what venusian cannot reach, and report what it should have, or nothing can."""
        for decoration in self._awaited:
            if decoration.is_dropped or decoration in self._offered:
                mistake = Mistake(
                    "venusian did not deliver what is decorated here.",
                    "reinstall venusian, and see that no other module has its name.",
                )
                self._problems.add(mistake, decoration.action.location, key="venusian")
                self._problems.add_unread(None)
                self.is_whole = False
            elif not self._reach.is_only_lifted(decoration):
                self._keep(self._reach.action(decoration, self._namespace))
        self._awaited.clear()
        for location in self._ledger.unapplied.values() if self._ledger else ():
            fix = 'put an "@" before it.'
            self._problems.add(
                Mistake("This makes a decorator, and never applies it.", fix), location
            )
            self._problems.add_unread(read_source(location.file))
            self.is_whole = False

    # The user's own decorators

    def _guarded(self, found: Any, categories: tuple[Any, ...], call: Callable[..., None]) -> Any:
        """`found`, or a carrier of its callbacks in which those that are not ours are wrapped.

        venusian would swallow their ValueError, and let any other exception end the scan.
        """
        attached, is_ours = vars(found)[CALLBACKS], True
        for category in categories:
            for callback, module, _, _ in attached.get(category, ()):
                if type(callback) is not Decoration:
                    is_ours = False
                elif module == self._own_name and not attached.lifted:
                    self._offered.add(callback)
        if is_ours:
            return found
        carrier = SimpleNamespace()
        wrapped = vars(carrier)[CALLBACKS] = venusian.Categories(carrier)
        for category in categories:
            wrapped[category] = [
                entry
                if type(entry.callback) is Decoration
                else entry._replace(callback=partial(call, entry, (id(found), category, at)))
                for at, entry in enumerate(map(_Entry._make, attached.get(category, ())))
            ]
        return carrier

    def _call(
        self,
        walk: Walk,
        given: set[object],
        declared: list[a.Placed],
        entry: _Entry,
        key: object,
        scanner: object,
        name: str,
        carrier: object,
    ) -> None:
        found = self._marked[name]
        label, place = self._decorated(name, found, entry)
        if key in given or self._is_ignored(label, walk):
            return
        given.add(key)
        location = place or walk.action.location
        own: list[a.Placed] = []
        try:
            with walk.action.record.in_callback(location, own):
                entry.callback(scanner, name, found)
        except (Exception, SystemExit) as error:
            if isinstance(error, Mistake):
                problem = error.at(location)
            else:
                message = f"The venusian callback {name_of(entry.callback)} failed."
                problem = failure_problem(message, error, location)
                problem = replace(
                    problem, locations=tuple(dict.fromkeys((location, *problem.locations)))
                )
            self._problems.add_problem(
                problem, key=("callback", problem.locations[-1], repr(error))
            )
            self._problems.add_unread(None)
            self.is_whole = False
        if is_class(found):
            own = [(g, served) for g, each in own if (served := self._on_class(each, found, entry))]
        # What belongs to the whole app counts once, however many groups scan the module.
        is_repeat = key in self._called
        declared += [each for each in own if not (is_repeat and isinstance(each[1], _APP_WIDE))]
        self._called.add(key)

    def _on_class(self, action: a.Action, cls: type, entry: _Entry) -> a.Action | None:
        """A callback's route to a method that `cls` has or lifts is served as ours would be."""
        if not isinstance(action, a.RouteAction):
            return action
        base, method = self._reach.definer(action.function, cls)
        if base is None or not (base is cls or vars(cls)[CALLBACKS].lifted):
            return action
        route = lift_route(action, cls, method, action.location)
        return route and structs.replace(route, origin=(id(entry.callback), cls))

    def _decorated(self, name: str, found: Any, entry: _Entry) -> tuple[str, Location | None]:
        """The name and first line of what was decorated. For a method, `found` is its class."""
        method = entry.lift_id.partition(" ")[0]
        if entry.scope == "class" and method in vars(found):
            member = vars(found)[method]
            return f"{name}.{method}", self._place(member) or self._place(found)
        return f"{name}.{method}" if entry.scope == "class" else name, self._place(found)

    def _place(self, found: Any) -> Location | None:
        if not is_class(found):
            return Location.of_function(innermost(found))
        file = self._namespace.get("__file__") or ""
        if self._class_lines is None:
            self._class_lines = class_lines(file)
        line = self._class_lines.get(found.__name__)
        return Location(file, line, module_name(self._namespace)) if line else None

    def _warn_of_unreached(self, walk: Walk) -> None:
        """No ledger lists the user's callbacks, but two ways to lose them leave a trace."""
        for name, found in (*self._marked.items(), *self._replaced.items()):
            attached = vars(found)[CALLBACKS]
            for entry in _entries(attached, walk.categories):
                if type(entry[0]) is Decoration and not attached.lifted:
                    continue
                if entry[1] == self._own_name and name in self._replaced:
                    reason = "a decorator above replaces it"
                    fix = "put the decorator that uses venusian on top."
                elif entry[1] != self._own_name and self._is_miscredited(found, entry[1]):
                    reason = f"venusian credits it to {entry[1] or 'no module'}"
                    fix = "raise depth= of venusian.attach() by one for each function in between."
                else:
                    continue
                if not self._is_ignored(name, walk):
                    mistake = Mistake(
                        f"A venusian callback of {name} never runs, as {reason}.", fix
                    )
                    place = self._place(found) or walk.action.location
                    self._problems.warn("lost-callback", mistake, place)

    def _is_miscredited(self, found: Any, credited: str | None) -> bool:
        members = getattr(sys.modules.get(credited or ""), "__dict__", {}).values()
        is_own = getattr(found, "__module__", None) == self._own_name
        return is_own and not any(each is found for each in members)


def _entries(attached: Any, categories: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    for category in categories:
        yield from attached.get(category, ())


def _marked_objects(namespace: Namespace, module: str) -> tuple[Namespace, Namespace]:
    """The globals that have callbacks, each under one name; and those that only copied some."""
    names: dict[int, str] = {}
    copies = {}
    for name, found in list(namespace.items()):
        attached = _own_callbacks(found)
        if attached is None:
            continue
        if not attached.attached_to(module, name, found):
            copies[name] = found
        elif id(attached) not in names or name == getattr(found, "__name__", None):
            names[id(attached)] = name
    return (
        {name: namespace[name] for name in names.values()},
        {name: found for name, found in copies.items() if id(_own_callbacks(found)) not in names},
    )


def _own_callbacks(found: object) -> Any:
    """Wakes no lazy object, as getattr would."""
    if type(found) is FunctionType or is_class(found):
        return vars(found).get(CALLBACKS)
    attached = inspect.getattr_static(found, CALLBACKS, None)
    is_inherited = attached is None or attached is inspect.getattr_static(
        type(found), CALLBACKS, None
    )
    return None if is_inherited else attached
