"""What the reader can know of an expression's value. None stands for one that is unknown."""

from __future__ import annotations

import re
from types import CoroutineType
from typing import Any, TypeAlias

from msgspec import Struct

from rakuda.request import Request

_MAX_OPTIONS = 4
COMPUTED = "\ue002"  # in a URL, for a value

starts_page = re.compile(r"\s*<(!doctype|html|body|h[1-6]|p|div|form|ul|table)[\s>]", re.I).match


class Known:
    """An object that exists already, such as a module, a class or a function."""

    __slots__ = ("obj",)

    def __init__(self, obj: Any) -> None:
        self.obj = obj

    # By identity, as comparing the user's objects would run their code.
    def __eq__(self, other: object) -> bool:
        return type(other) is Known and other.obj is self.obj

    def __hash__(self) -> int:
        return id(self.obj)


class Constant(Struct, frozen=True):
    value: Any


class Instance(Struct, frozen=True):
    cls: type
    is_exact: bool = False  # or else it may be of a subclass, or None
    part: str = ""  # where it comes from, such as "request.session"
    is_injected: bool = False  # the service that is registered for `cls`
    is_lookup: bool = False  # of a key that the client has chosen, so None if there is no such
    optional_input: str = ""  # the name of a parameter that is None if the client leaves it out


class Items(Struct, frozen=True):
    """A list, tuple or set that is written out."""

    cls: type
    items: tuple[Value, ...]
    is_uniform: bool = False  # or rather declared, or a comprehension: the one item stands for all


class Entries(Struct, frozen=True):
    """A dict that is written out."""

    entries: tuple[tuple[str, Value], ...]
    is_open: bool = False  # it may have other keys too


class Method(Struct, frozen=True):
    owner: Value
    name: str
    function: Any  # None unless it is a Python function


class Local(Struct, frozen=True, eq=False):
    """A function that is defined in the body that is being read."""

    definition: Any
    reading: Any


class OneOf(Struct, frozen=True):
    options: tuple[Value, ...]


Value: TypeAlias = "Known | Constant | Instance | Items | Entries | Method | Local | OneOf | None"

NONE = Constant(None)
REQUEST = Instance(Request, True, "request")
CALL_NEXT = Instance(object, part="call_next")
SETTING = Instance(object, part="setting")  # what may differ between two deployments
GIVEN = Instance(object, part="given")  # an unknown argument, so not the parameter's default
INPUT = Instance(object, part="input")  # from the client, and so of exactly the declared class
NO_RESULT = Instance(object, part="-> None")  # None, unless the call never returns
COROUTINE = Instance(CoroutineType, True)
BOOL = Instance(bool, True)
TEXT = Instance(str, True)
JSON_TEXT = Instance(str, True, "json")
HTML = Instance(str, True, "html")  # text that starts as a page does


def options(value: Value) -> tuple[Value, ...]:
    return value.options if type(value) is OneOf else (value,)


def either(one: Value, other: Value) -> Value:
    if one is other or one == other:
        return one
    if one is None or other is None:
        return None
    both = tuple(dict.fromkeys((*options(one), *options(other))))
    return OneOf(both) if len(both) <= _MAX_OPTIONS else None


def texts(value: Value) -> list[str]:
    """The literal texts that it may be. An empty one is mostly a stand-in for none."""
    constants = [each.value for each in options(value) if type(each) is Constant]
    return [each for each in constants if type(each) is str and each]


def shared(value: Value) -> Value:
    """What is still known once other code may have changed it."""
    if type(value) is Entries:
        return Instance(dict, True)
    if type(value) is Items and value.cls is not tuple:
        item = item_of(value)
        is_declared = type(item) is Instance and not item.is_exact
        return value if is_declared else Instance(value.cls, True)
    if type(value) is OneOf and any(type(each) in (Entries, Items) for each in value.options):
        return None
    return value


def item_of(value: Value) -> Value:
    """What each item is, of a list that is declared or made by a comprehension."""
    return value.items[0] if type(value) is Items and value.is_uniform else None


def class_of(value: Value) -> type | None:
    """Its class, or the class that it is declared as."""
    if type(value) is Instance:
        return None if value.cls is object else value.cls
    if type(value) is Items:
        return value.cls
    if type(value) is Constant:
        return type(value.value)
    if type(value) is Known:
        return type(value.obj)
    return dict if type(value) is Entries else None


def is_a(value: Value, base: type) -> bool:
    cls = class_of(value)
    return cls is not None and base in cls.__mro__


def known_class(value: Value) -> type | None:
    # Not isinstance, which would wake a lazy proxy.
    return value.obj if type(value) is Known and issubclass(type(value.obj), type) else None


def link_to(name: str) -> Value:
    return Instance(str, True, f"url_for:{name}")


def linked_name(value: Value) -> str | None:
    """The route whose URL it is."""
    kind, _, name = part_of(value).partition(":")
    return name if kind == "url_for" else None


def computed_path(text: str) -> Value:
    return Instance(str, True, f"path:{text}")


def paths(value: Value) -> list[str]:
    """As `texts`, and those that an f-string gives, with COMPUTED for its values."""
    parts = map(part_of, options(value))
    return texts(value) + [x.removeprefix("path:") for x in parts if x.startswith("path:")]


def part_of(value: Value) -> str:
    return value.part if type(value) is Instance else ""
