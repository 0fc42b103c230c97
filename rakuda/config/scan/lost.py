"""Finds each decorated function in its module, or says how it was lost."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from rakuda.config.actions import FunctionAction, RouteAction
from rakuda.config.commit.problems import Problems
from rakuda.config.scan.ledger import CATEGORY, LIFT_ONLY, Decoration, Namespace
from rakuda.introspect.signatures import innermost
from rakuda.problems import Location, Mistake, name_of


class Reach:
    """What can be reached from the globals of the modules of one commit."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._globals: dict[int, set[int]] = {}
        self._members: dict[int, dict[int, tuple[type, str]]] = {}
        self._only_lifted: set[int] = set()
        self._names: dict[type, dict[int, str]] = {}

    def action(self, decoration: Decoration, namespace: Namespace) -> FunctionAction | None:
        """The decoration's action, if this is the module that it belongs to."""
        action = decoration.action
        function = action.function
        may_be_method = "." in str(getattr(function, "__qualname__", "."))
        for home in decoration.homes:
            is_global = id(function) in self._globals_of(home)
            member = None
            if may_be_method or not is_global:
                member = self._members_of(home).get(id(function))
            if is_global or member:
                if home is not namespace:
                    return None
                return self._of_member(action, *member) if member else action
        # Wrapped only for us, while the module keeps the plain function: nothing is bypassed.
        inner = None if is_class(function) else innermost(function)
        if inspect.isfunction(inner) and inner is not function:
            home = decoration.homes[0]
            if home.get(inner.__qualname__) is inner:
                return action if home is namespace else None
        self.report_lost(decoration)
        return None

    def report_lost(self, decoration: Decoration) -> None:
        action = decoration.action
        mistake, *others = _how_lost(action.function, decoration.homes[-1])
        self._problems.add(mistake, action.location, *others, key=("lost", id(action.function)))
        self._problems.add_unread(_source_of(action))

    def is_only_lifted(self, decoration: Decoration) -> bool:
        """Whether it is a route of a class under @venusian.onlyliftedfrom()."""
        for home in decoration.homes:
            self._members_of(home)
        return isinstance(decoration.action, RouteAction) and id(decoration) in self._only_lifted

    def definer(self, function: object, cls: type) -> tuple[type | None, str]:
        """Which of the class and its bases first had the function, and under what name."""
        for base in reversed(cls.__mro__):
            if base not in self._names:
                self._names[base] = dict(reversed(list(_held_by(base))))
            if name := self._names[base].get(id(function)):
                return base, name
        return None, ""

    def _of_member(self, action: FunctionAction, cls: type, name: str) -> FunctionAction | None:
        member = vars(cls)[name]
        if isinstance(action, RouteAction):
            return as_member(action, cls, name, member)
        if not _takes_self(member):
            return replace(action, function=getattr(cls, name))
        mistake = Mistake(
            f"{name_of(member)} is a method, and only a view can be one.",
            "make it a function or a static method.",
        )
        self._problems.add(mistake, action.location)
        self._problems.add_unread(_source_of(action))
        return None

    def _globals_of(self, namespace: Namespace) -> set[int]:
        if id(namespace) not in self._globals:
            self._globals[id(namespace)] = set(map(id, namespace.values()))
        return self._globals[id(namespace)]

    def _members_of(self, namespace: Namespace) -> dict[int, tuple[type, str]]:
        """By id, what the module's classes hold, and the classes within those."""
        if id(namespace) not in self._members:
            members: dict[int, tuple[type, str]] = {}
            classes = {id(each): each for each in namespace.values() if is_class(each)}
            # The module's own first, should another class borrow one of their methods.
            queue = sorted(classes.values(), key=lambda c: c.__module__ != namespace["__name__"])
            for cls in queue:
                for held, name in _held_by(cls):
                    members.setdefault(held, (cls, name))
                for member in vars(cls).values():
                    if is_class(member) and id(member) not in classes:
                        classes[id(member)] = member
                        queue.append(member)
                for base in cls.__mro__:
                    entries = vars(base).get(LIFT_ONLY, {}).get(CATEGORY, ())
                    self._only_lifted.update(id(callback) for callback, *_ in entries)
            self._members[id(namespace)] = members
        return self._members[id(namespace)]


def _held_by(cls: type) -> Iterator[tuple[int, str]]:
    """The id and name of each member, and of the function in each static or class method."""
    for name, member in vars(cls).items():
        yield id(member), name
        if type(member) in (staticmethod, classmethod):
            yield id(member.__func__), name


def as_member(action: RouteAction, cls: type, name: str, member: object) -> RouteAction:
    """The route, with the class's member as its view."""
    if _takes_self(member):
        return replace(action, function=member, owner=cls, origin=(action, cls))
    return replace(action, function=getattr(cls, name), origin=(action, cls))


def _takes_self(member: object) -> bool:
    return hasattr(type(member), "__get__") and not isinstance(member, staticmethod | classmethod)


def is_class(thing: object) -> bool:
    return issubclass(type(thing), type)  # isinstance would ask a lazy proxy for its __class__


def _how_lost(function: Any, namespace: Namespace) -> tuple[Mistake, *tuple[Location, ...]]:
    inner = function if is_class(function) else innermost(function)
    qualified = getattr(inner, "__qualname__", "")
    name = name_of(function)
    if not hasattr(function, "__qualname__") and not isinstance(function, functools.partial):
        qualified = ""  # a callable object, which its class's name says nothing about
    if "<locals>" in qualified:
        return (
            Mistake(
                f"{name} is decorated inside a function, where a scan cannot reach it.",
                "move it to the module's top level, or declare it on the Configurator, as with "
                "config.add_route(). If a decorator wraps it, put rakuda's decorator above that.",
            ),
        )
    holder: Any = namespace
    *owners, own_name = qualified.split(".")
    for owner in owners:
        holder = vars(holder[owner]) if is_class(holder.get(owner)) else {}
    if own_name not in holder:
        fix = "keep it bound to a name in its module, or declare it on the Configurator."
        return (Mistake(f"{name} is decorated, but a scan cannot reach it.", fix),)
    rival = holder[own_name] if is_class(holder[own_name]) else innermost(holder[own_name])
    place = Location.of_function(rival)
    if rival is not inner and place and getattr(rival, "__qualname__", None) == qualified:
        message = f"{name} is defined twice, and the second hides the first from the scan."
        return Mistake(message, "rename one of them."), place
    return (
        Mistake(
            f"{name} is replaced after rakuda's decorator has seen it, as by a decorator above.",
            "put rakuda's decorator on top, and do not assign to the name again.",
        ),
    )


def _source_of(action: FunctionAction) -> str | None:
    try:
        return action.location.source + inspect.getsource(action.function)
    except (OSError, TypeError):
        return None
