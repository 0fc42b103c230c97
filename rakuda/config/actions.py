"""The records of what was declared. They hold values as given; only the commit judges them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from msgspec import Struct

from rakuda.problems import Location, Problem

Options: TypeAlias = Mapping[str, Any]


# A Struct, as a frozen dataclass is slow both to define and to make.
class Action(Struct, frozen=True, eq=False):
    location: Location
    options: Options

    @property
    def override(self) -> bool:
        return self.options.get("override") is True


class GroupAction(Action, frozen=True):
    prefix: Any
    name: Any


class FunctionAction(Action, frozen=True):
    """An action about one function of the user's."""

    function: Any


class RouteAction(FunctionAction, frozen=True):
    pattern: Any
    verb: str | None = None  # from a shortcut such as get()
    owner: type | None = None  # the class, if the view is a method
    local_names: Mapping[str, Any] | None = None  # of the function that defined the view
    # For a scanned method: what stands for its decorator, and the class that has or lifts it.
    origin: tuple[object, type] | None = None


class UseAction(FunctionAction, frozen=True):
    position: int = 0  # among the arguments of one use()


class ServiceAction(FunctionAction, frozen=True):
    key: Any  # None if the factory's return annotation gives it
    is_instance: bool = False  # `function` is the service itself


class ErrorHandlerAction(FunctionAction, frozen=True):
    exc_type: Any


class SubscriberAction(FunctionAction, frozen=True):
    event_type: Any


class AuthenticatorAction(FunctionAction, frozen=True):
    scheme: Any


class MountAction(Action, frozen=True):
    prefix: Any
    app: Any


class StaticAction(Action, frozen=True):
    prefix: Any
    directory: Any


class TemplatesAction(Action, frozen=True):
    directory: Any


class OpenAPIAction(Action, frozen=True):
    title: Any
    version: Any


class ScanAction(Action, frozen=True):
    target: Any
    ignore: Any
    categories: Any
    caller: dict[str, Any]  # the globals of the module that called scan()
    record: Any  # the Record on which the users' venusian callbacks declare


class FailedCall(Action, frozen=True):
    """A call that went wrong as it was made, such as an include that raised."""

    problem: Problem
    unread: str | None  # the source whose declarations are missing, if that is known


# An action, after the group on whose Configurator it was declared or by which it was scanned.
Placed: TypeAlias = tuple[GroupAction, Action]
