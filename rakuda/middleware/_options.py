"""Checks of options. A bad value is noted for the commit to report, and never raises."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping

from rakuda.introspect.signatures import signature_of
from rakuda.problems import Mistake, did_you_mean, name_of
from rakuda.responses.headers import TOKEN

_HEADER_VALUE = re.compile(r"[ -~]+")


class Options:
    """Collects the mistakes in one middleware's options. Each check returns a usable value."""

    def __init__(self, owner: object) -> None:
        self.owner = type(owner).__name__
        self.mistakes: list[Mistake] = []

    def refuse(self, message: str, fix: str) -> None:
        self.mistakes.append(Mistake(f"{self.owner}: {message}", fix))

    def missing(self, package: str) -> None:
        self.refuse(f"{package} is not installed.", f'run: pip install "{package}"')

    def flag(self, option: str, value: object) -> bool:
        if not isinstance(value, bool):  # "false", from the environment, would count as true
            self.refuse(f"{option} is {value!r}.", "pass True or False.")
        return value is True

    def number(self, option: str, value: object, low: int, high: int | None = None) -> int:
        if type(value) is int and low <= value and (high is None or value <= high):
            return value
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        self.refuse(f"{option} is {value!r}.", f"pass a whole number {span}.")
        return low

    def choice(self, option: str, value: object, choices: tuple[str, ...]) -> str:
        if isinstance(value, str) and value in choices:
            return value
        listed = ", ".join(f'"{choice}"' for choice in choices)
        fix = did_you_mean(str(value).lower(), choices, f"pass one of {listed}.")
        self.refuse(f"{option} is {value!r}.", fix)
        return choices[0]

    def strings(self, option: str, value: object, *, may_be_empty: bool = True) -> list[str]:
        if isinstance(value, str):
            self.refuse(f"{option} is a single string.", f"pass a list, such as [{value!r}].")
            return []
        if not isinstance(value, Iterable) or isinstance(value, Mapping):
            self.refuse(f"{option} is {value!r}.", "pass a list of strings.")
            return []
        items = list(value)
        if not items and not may_be_empty:
            self.refuse(f"{option} is empty.", "list at least one, or remove the middleware.")
        for item in items:
            if not isinstance(item, str):
                self.refuse(f"{option} holds {item!r}.", "pass a list of strings.")
        return [item for item in items if isinstance(item, str)]

    def token(self, option: str, value: object) -> str:
        """The name of a header, a cookie or a method."""
        if isinstance(value, str) and TOKEN.fullmatch(value):
            return value
        self.refuse(
            f"{value!r} is not a valid name for {option}.",
            "use one name, made of letters, digits and hyphens.",
        )
        return "invalid"

    def tokens(self, option: str, value: object, *, may_be_empty: bool = True) -> list[str]:
        items = self.strings(option, value, may_be_empty=may_be_empty)
        return [self.token(option, item) for item in items]

    def function(self, option: str, value: object, example: str) -> None:
        """A function of the request. An async one would give an object that is always true."""
        if not callable(value) or inspect.iscoroutinefunction(value) or not _takes_one(value):
            self.refuse(
                f"{option} is {name_of(value) if callable(value) else repr(value)}.",
                f"pass a function of the request, not async, such as lambda request: {example}.",
            )

    def header_value(self, option: str, value: object) -> str | None:
        """A header's value on one line, so that a long policy may be written on several."""
        if value is None:
            return None
        if isinstance(value, str) and _HEADER_VALUE.fullmatch(text := " ".join(value.split())):
            return text
        self.refuse(f"{option} is {value!r}.", "pass the header's value in ASCII, or None.")
        return None


def _takes_one(function: Callable[..., object]) -> bool:
    try:
        signature_of(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # a built-in that has no signature
        pass
    return True
