"""The short cuts for plain signatures, media types and file names give what the long ways do."""

import functools
import inspect
import re
from random import Random
from typing import Annotated, Optional

import pytest

from rakuda import Query
from rakuda.introspect import signatures
from rakuda.parsing import media, uploads
from rakuda.problems import Mistake


class User: ...


def bare(a, b=1): ...
def typed(a: int, b: list[User] | None = None, c: None = None) -> dict[str, list[int]]: ...
def with_locals(a: str) -> None:
    b = a
    return lambda: (a, b)


def postponed(a: list["User"], b: "int") -> dict[str, "User"] | None: ...
def unresolved(a: list["Missing"]): ...  # noqa: F821
def marked(a: Annotated[int, Query()], b: Optional["User"], c: tuple[int, ...]): ...
def kinds(a, /, b, *, c=1): ...
def variadic(a, *rest, **more): ...
def generator(a: int):
    yield a


async def coroutine(a: int): ...


@functools.wraps(typed)
def wrapper(a, b=None, c=None): ...


def signed(a): ...


signed.__signature__ = inspect.signature(typed)
FUNCTIONS = [bare, typed, with_locals, postponed, unresolved, marked, kinds, variadic, generator]
FUNCTIONS += [coroutine, wrapper, signed, lambda request: None]
NEVER = re.compile("(?!)").fullmatch


def read(function):
    try:
        found = signatures.read_signature(function, "view")
    except Mistake as mistake:
        return mistake.message
    messages = [each.message for each in found.mistakes]
    return found.parameters, found.returns, found.function, found.names, messages


def texts(pieces):
    random = Random(0)
    return ["".join(random.choices(pieces, k=random.randrange(7))) for _ in range(5000)]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_signature_is_read_as_inspect_reads_it(function, monkeypatch):
    got = read(function)
    monkeypatch.setattr(signatures, "_simple_signature", lambda function: None)
    want = read(function)
    assert got == want


def test_a_single_parameter_is_read_as_one_of_several(monkeypatch):
    rests = texts(["a=", "a=", "B=", "b", "-", "_", " ", ";", ",", '"', "\n", "é"])
    headers = [f"Text/Plain;{rest}" for rest in rests]
    got = list(map(media.parse_content_type, headers))
    monkeypatch.setattr(media, "_one_plain_parameter", NEVER)
    want = list(map(media.parse_content_type, headers))
    assert got == want


def test_a_plain_file_name_needs_no_cleaning(monkeypatch):
    names = texts(["a", "a" * 99, "con", "COM1", ".", " ", "(", "-", "/", "\\", ":", "\n", "é"])
    got = list(map(uploads.safe_filename, names))
    monkeypatch.setattr(uploads, "_is_plain", NEVER)
    want = list(map(uploads.safe_filename, names))
    assert got == want
