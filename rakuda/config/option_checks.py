"""The checks of options' values. Each gives the value to keep, or raises Mistake."""

from __future__ import annotations

import logging
from typing import Any

from rakuda.errors import HTTPError, definition_mistake
from rakuda.problems import Mistake, shown
from rakuda.routing.patterns import check_method
from rakuda.runtime.errors import detail_encoders


def _wrong(name: str, value: object, wanted: str) -> Mistake:
    return Mistake(f"{name}={shown(value)} is not valid.", f"pass {wanted}.")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise _wrong(name, value, "True or False")
    return value


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _wrong(name, value, "a string that is not empty")
    return value


def count(name: str, value: Any) -> int:
    if type(value) is not int or value < 0:
        raise _wrong(name, value, "a whole number that is not negative")
    return value


def status(name: str, value: Any) -> int:
    if not isinstance(value, int) or not 200 <= value <= 599:
        raise _wrong(name, value, "a number from 200 to 599")
    return int(value)


def items(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        is_item = isinstance(value, str) or callable(value)
        raise _wrong(name, value, f"a list, as in {name}=[{shown(value)}]" if is_item else "a list")
    return tuple(value)


def types(name: str, value: Any) -> tuple[Any, ...]:
    given = items(name, value)
    try:
        return tuple(dict.fromkeys(given))
    except TypeError:
        raise _wrong(name, value, "a list of the services' types") from None


def words(name: str, value: Any) -> tuple[str, ...]:
    is_set = isinstance(value, set | frozenset)
    given = tuple(value) if is_set else items(name, value)
    if not all(isinstance(word, str) and word.strip() for word in given):
        raise _wrong(name, value, "a list of strings that are not empty")
    return tuple(sorted(given) if is_set else dict.fromkeys(given))


def roles(name: str, value: Any) -> tuple[str, ...]:
    if given := words(name, value):
        return given
    raise Mistake("roles=[] lets nobody in.", "name a role, or pass auth=True for any identity.")


def methods(name: str, value: Any) -> tuple[str, ...]:
    if given := words(name, [value] if isinstance(value, str) else value):
        return tuple(map(check_method, given))
    raise _wrong(name, value, "at least one method")


def errors(name: str, value: Any) -> tuple[type[HTTPError], ...]:
    classes = items(name, value)
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, HTTPError)):
            raise Mistake(
                f"{shown(cls)} in errors= is no subclass of HTTPError.",
                "list classes from rakuda.errors, or your own subclasses of them.",
            )
        if mistake := definition_mistake(cls):
            raise mistake
    for each in classes:
        detail_encoders(each)
    return tuple(dict.fromkeys(classes))


def one_or_more(name: str, value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def logger(name: str, value: Any) -> logging.Logger:
    if not isinstance(value, logging.Logger):
        raise _wrong(name, value, "a logging.Logger, or nothing")
    return value


def lifetime(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in ("request", "app"):
        raise _wrong(name, value, '"request" or "app"')
    return str(value)


def later(name: str, value: Any) -> Any:
    """For a value that only a later step can judge."""
    return value
