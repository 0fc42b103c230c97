"""What a value must be, kept apart from the sentence that says so."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

# Says whether a value passes, with the message for one that does not.
Test: TypeAlias = tuple[Callable[[Any], object], str]


class Must(str):
    """The message "Must be an integer.", which remembers its demand: "be an integer"."""

    demand: str

    def __new__(cls, demand: str) -> Self:
        message = super().__new__(cls, f"Must {demand}.")
        message.demand = demand
        return message


class Mismatch(Must):
    """The message that quotes a pattern."""


class InvalidFields(ValueError):
    """Raised by a model's own check, to put each message at a field of that model.

        def __post_init__(self) -> None:
            if self.last < self.first:
                raise InvalidFields({"last": "Must not be before the first day."})

    Args:
        messages: By field, named as the client spells it, such as `lines[0].qty`. "" is the model.
    """

    def __init__(self, messages: Mapping[str, str]) -> None:
        if not messages:
            raise TypeError("InvalidFields takes at least one field with its message.")
        self.messages = dict(messages)
        super().__init__(self.messages)


class Invalid(Exception):
    """One value is not valid. The argument is the message."""


class WrongType(Invalid):
    """The value is not of the type at all, so the next member of a union may take it."""
