"""What a value must be, kept apart from the sentence that says so."""

from __future__ import annotations

from collections.abc import Callable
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


class Invalid(Exception):
    """One value is not valid. The argument is the message."""


class WrongType(Invalid):
    """The value is not of the type at all, so the next member of a union may take it."""
