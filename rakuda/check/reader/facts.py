"""What the reader notes about a body, for the rules to judge."""

from __future__ import annotations

from typing import Any

from msgspec import Struct

from rakuda.check.reader.values import Constant, Value
from rakuda.problems import Location


class Body:
    """One function, as it reads when it is called with certain values."""

    __slots__ = (
        "caller",
        "facts",
        "file",
        "given",
        "may_raise",
        "name",
        "result",
        "returns",
        "stops",
    )

    def __init__(self, name: str, file: str, given: dict[str, Value], caller: Spot | None) -> None:
        self.name = name
        self.file = file
        self.given = given
        self.caller = caller  # the first, if it is a helper
        self.facts: list[Fact] = []
        self.returns: list[Returned] = []
        self.result: Value = None
        self.may_raise = False
        self.stops = False  # it never returns


class Spot(Struct, frozen=True, eq=False):
    """A line of a body, and how it is reached."""

    body: Body
    line: int
    caught: tuple[type, ...]  # the exceptions that do no harm here
    is_conditional: bool
    is_after_next: bool  # call_next may have run

    @property
    def location(self) -> Location:
        return Location(self.body.file, self.line)

    def forgives(self, cls: type) -> bool:
        """Whether such an exception is expected, here or by the caller."""
        caller = self.body.caller
        return issubclass(cls, self.caught) or (caller is not None and caller.forgives(cls))

    def places_of(self, text: str) -> tuple[Location, ...]:
        """Where a literal is written that is used here, and then the way to its use."""
        caller = self.body.caller
        if caller is not None and Constant(text) in self.body.given.values():
            return (*caller.places_of(text), self.location)
        return (self.location,)


class Fact(Struct, frozen=True, eq=False):
    at: Spot


class Read(Fact, frozen=True):
    """An attribute is read."""

    owner: Value
    name: str


class Stored(Fact, frozen=True):
    """An attribute is set."""

    owner: Value
    name: str
    value: Value


class Indexed(Fact, frozen=True):
    owner: Value
    key: Value


class Put(Fact, frozen=True):
    """An item is set."""

    owner: Value
    key: Value
    value: Value


class Changed(Fact, frozen=True):
    """What an attribute holds is changed in place, as by `self.items.append(x)`."""

    owner: Value
    name: str


class Tested(Fact, frozen=True):
    """A part of the request is compared with a value, or looked for in it."""

    part: str
    other: Value
    is_within: bool = False


class Arguments(Struct, frozen=True):
    args: tuple[Value, ...]
    kwargs: tuple[tuple[str, Value], ...] = ()
    has_more_args: bool = False  # through * and ** of unknown values
    has_more_kwargs: bool = False

    def get(self, position: int, name: str = "") -> Value:
        return self.args[position] if position < len(self.args) else dict(self.kwargs).get(name)


class Called(Fact, frozen=True):
    """A call that is not followed, as it leaves the project."""

    target: Value
    function: Any  # the function or class, if it is known
    arguments: Arguments


class Followed(Fact, frozen=True):
    body: Body
    target: Value
    arguments: Arguments


class Dropped(Fact, frozen=True):
    """A call's result is not used."""

    value: Value
    name: str


class Escaped(Fact, frozen=True):
    """The request, or its state, goes to code that is not read."""


class Guarded(Fact, frozen=True):
    """A `try` holds nothing but the call of call_next, and means to answer for what that raises."""


class Raised(Fact, frozen=True):
    value: Value


class Undefined(Fact, frozen=True):
    name: str
    is_local: bool = False  # it is assigned, but only further on


class Returned(Fact, frozen=True):
    value: Value
    is_implicit: bool = False  # the body's end is reached
    handed_on: Body | None = None  # the call whose result it is
