"""Attaches each decoration to venusian, and lists it in its module's ledger.

venusian finds a decorated object only if it is still a global of its module, and says nothing
of the rest. The ledger lets a scan tell what venusian did not deliver.
"""

from __future__ import annotations

import inspect
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from types import FrameType, FunctionType
from typing import Any, Self, TypeAlias

import venusian

from rakuda.config.actions import FunctionAction
from rakuda.introspect.signatures import innermost
from rakuda.problems import Location

Namespace: TypeAlias = dict[str, Any]

# Where venusian keeps an object's callbacks, and where onlyliftedfrom() moves them.
CALLBACKS, LIFT_ONLY = "__venusian_callbacks__", "__venusian_liftonly_callbacks__"
_LEDGER = "__rakuda_ledger__"


class _Category(str):
    """Sorts after None, as a scan of all categories skips an object whose own do not sort."""

    __slots__ = ()

    def __lt__(self, other: object) -> bool:
        return isinstance(other, str) and str(self) < other

    def __gt__(self, other: object) -> bool:
        return not isinstance(other, str) or str(self) > other


CATEGORY = _Category("rakuda")


class Decoration:
    """One use of one of our decorators. It is also the callback that venusian calls."""

    __slots__ = ("action", "homes", "is_dropped")

    def __init__(self, action: FunctionAction, homes: tuple[Namespace, ...]) -> None:
        self.action = action
        # The module that was being imported, then the function's own if that is another.
        self.homes = homes
        self.is_dropped = False  # venusian accepted the callback, and did not keep it

    def __call__(self, scanner: object, name: str, found: object) -> None:
        if deliver := getattr(scanner, "rakuda_deliver", None):  # not another library's scanner
            deliver(self, name)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # or copying a decorated object would copy its module


class Ledger:
    def __init__(self, namespace: Namespace) -> None:
        self.decorations: list[Decoration] = []
        self.unapplied: dict[object, Location] = {}  # as when the "@" is forgotten
        self.spec = namespace.get("__spec__")  # a reload brings a new one


def decorating_line(target: object, caller: FrameType) -> Location:
    """Where a decorator stands, also if it is the user's own and calls ours."""
    frame, body = caller, _body_around(caller)
    if body is not caller:
        function = target if isinstance(target, type) else innermost(target)
        is_global = "<locals>" not in getattr(function, "__qualname__", "<locals>")
        if is_global and body.f_globals.get("__name__") == getattr(function, "__module__", None):
            frame = body
    return Location.of_frame(frame)


def _body_around(frame: FrameType) -> FrameType:
    """The innermost frame that runs the body of a module or class, and not of a function."""
    while frame.f_code.co_flags & inspect.CO_OPTIMIZED and frame.f_back is not None:
        frame = frame.f_back
    return frame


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
    _attach(decoration, _body_around(caller))


# venusian.attach walks the line table of the code that calls it, which would make importing a
# large module quadratic. So this one line calls it, dressed as the module or the class.
# It also reads that code's source, each time, unless its file is named like a C extension.
_FILE = "<rakuda attach>" + EXTENSION_SUFFIXES[0]
_ATTACH = compile("attach(target, callback, category=category, depth=0)", _FILE, "exec")


def _attach(decoration: Decoration, body: FrameType) -> None:
    """Leaves alone what venusian cannot mark, which the ledger then delivers."""
    target, namespace, code = decoration.action.function, body.f_globals, _ATTACH
    module = namespace.get("__name__", "")
    if getattr(sys.modules.get(module), "__dict__", None) is not namespace:
        return
    names = {
        "attach": venusian.attach,
        "target": target,
        "callback": decoration,
        "category": CATEGORY,
    }
    is_class = not (is_module_frame(body) or body.f_code.co_flags & inspect.CO_OPTIMIZED)
    if is_class:
        code = code.replace(co_name=body.f_code.co_name)
        names |= {"__module__": module, CALLBACKS: body.f_locals.get(CALLBACKS)}
    elif isinstance(target, type):
        present = vars(target).get(CALLBACKS)
        if present and not present.attached_to(module, target.__name__, target):
            return  # attaching would throw away those of the class's methods
    try:
        exec(code, namespace, names)
    except Exception:  # it takes no attributes, as a bound method does not
        return
    kept = names[CALLBACKS] if is_class else getattr(target, CALLBACKS, None)
    decoration.is_dropped = kept is None and (is_class or isinstance(target, FunctionType | type))
    if is_class and kept is not None:
        body.f_locals[CALLBACKS] = kept


def expect_use(token: object, caller: FrameType) -> dict[object, Location]:
    """Note a decorator made by a module or class body, until `token` is taken from the result."""
    if caller.f_code.co_flags & inspect.CO_OPTIMIZED:
        return {}
    unapplied = _ledger_of(caller.f_globals).unapplied
    unapplied[token] = Location.of_frame(caller)
    return unapplied


def is_module_frame(frame: FrameType) -> bool:
    return frame.f_code.co_name == "<module>"


def ledger_in(namespace: Namespace) -> Ledger | None:
    """What was decorated in this module since it was last loaded."""
    ledger: Ledger | None = namespace.get(_LEDGER)
    return ledger if ledger and ledger.spec is namespace.get("__spec__") else None


def _ledger_of(namespace: Namespace) -> Ledger:
    ledger = ledger_in(namespace)
    if ledger is None:
        ledger = namespace[_LEDGER] = Ledger(namespace)
    return ledger
