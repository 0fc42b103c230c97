"""Each module's list of its decorations, which venusian hands to a scan.

venusian finds a decorated object only if it is still a global of its module, and says nothing
of the rest. So the one object that we attach to it is the list itself. A scan then knows of
every decoration, and can report those that are lost. Attaching once also keeps importing
linear, as each attach walks the whole line table of its module.
"""

from __future__ import annotations

import inspect
import sys
from types import FrameType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeAlias

import venusian

from rakuda.config.actions import FunctionAction
from rakuda.introspect.signatures import innermost
from rakuda.problems import Location

Namespace: TypeAlias = dict[str, Any]

_NAME = "__rakuda_ledger__"
_CATEGORY = "rakuda"


class Decoration(NamedTuple):
    action: FunctionAction
    # The module that was being imported, then the function's own if that is another.
    homes: tuple[Namespace, ...]


class Ledger:
    def __init__(self, namespace: Namespace) -> None:
        self.decorations: list[Decoration] = []
        self.unapplied: dict[object, Location] = {}  # as when the "@" is forgotten
        self.spec = namespace.get("__spec__")  # a reload brings a new one


def decorating_line(target: object, caller: FrameType) -> Location:
    """Where a decorator stands, also if it is the user's own and calls ours."""
    frame = outer = caller
    if frame.f_code.co_flags & inspect.CO_OPTIMIZED:  # a function, not a module or class body
        while outer.f_back is not None and outer.f_code.co_flags & inspect.CO_OPTIMIZED:
            outer = outer.f_back
        function = target if isinstance(target, type) else innermost(target)
        is_global = "<locals>" not in getattr(function, "__qualname__", "<locals>")
        if is_global and outer.f_globals.get("__name__") == getattr(function, "__module__", None):
            frame = outer
    return Location.of_frame(frame)


def record(action: FunctionAction, caller: FrameType) -> None:
    frame = caller
    while not is_module_frame(frame) and frame.f_back is not None:
        frame = frame.f_back
    homes = [frame.f_globals]
    if caller.f_globals is not frame.f_globals:
        own = sys.modules.get(getattr(action.function, "__module__", None) or "")
        namespace = vars(own) if own else caller.f_globals
        if namespace is not frame.f_globals:
            homes.append(namespace)
    decoration = Decoration(action, tuple(homes))
    for namespace in homes:
        _ledger_of(namespace).decorations.append(decoration)


def expect_use(token: object, caller: FrameType) -> dict[object, Location]:
    """Note a decorator made by a module or class body, until `token` is taken from the result."""
    if caller.f_code.co_flags & inspect.CO_OPTIMIZED:
        return {}
    unapplied = _ledger_of(caller.f_globals).unapplied
    unapplied[token] = Location.of_frame(caller)
    return unapplied


def is_module_frame(frame: FrameType) -> bool:
    return frame.f_code.co_name == "<module>"


def _ledger_of(namespace: Namespace) -> Ledger:
    ledger: Ledger | None = namespace.get(_NAME)
    if ledger is None or ledger.spec is not namespace.get("__spec__"):
        ledger = namespace[_NAME] = Ledger(namespace)
        # venusian credits the module whose globals the calling function has.
        FunctionType(_attach.__code__, namespace)(venusian.attach, ledger, _collect, _CATEGORY)
    return ledger


def _attach(attach: Any, ledger: Ledger, callback: Any, category: str) -> None:
    attach(ledger, callback, category=category, depth=0)


def _collect(scanner: Any, name: str, ledger: Ledger) -> None:
    # Only collects, as venusian swallows a ValueError from a callback.
    scanner.ledgers.append(ledger)


def ledger_in(module: ModuleType) -> Ledger | None:
    """What was decorated in this one module."""
    namespace = vars(module)
    if _NAME not in namespace:
        return None
    # venusian would read every global, waking lazy ones, and walk a package by rules of its own.
    alone = ModuleType(namespace["__name__"])
    setattr(alone, _NAME, namespace[_NAME])
    scanner = venusian.Scanner(ledgers=[])
    scanner.scan(alone, categories=(_CATEGORY,))
    # It cannot credit a module that is missing from sys.modules.
    ledger: Ledger = scanner.ledgers[0] if scanner.ledgers else namespace[_NAME]
    return ledger if ledger.spec is namespace.get("__spec__") else None
