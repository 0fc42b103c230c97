"""What an attribute of a value is, found without running any descriptor."""

from __future__ import annotations

import inspect
import logging
import re
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cached_property, lru_cache
from types import (
    ClassMethodDescriptorType,
    FunctionType,
    MappingProxyType,
    MethodDescriptorType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, get_origin

from rakuda._webob import EnvironHeaders, GetDict, MultiDict, NestedMultiDict
from rakuda.auth import Identity
from rakuda.binding import Submission
from rakuda.check.reader.values import (
    REQUEST,
    SETTING,
    Constant,
    Instance,
    Known,
    Method,
    Value,
    known_class,
)
from rakuda.events import Event
from rakuda.introspect.annotations import take_apart
from rakuda.introspect.signatures import own_annotations
from rakuda.request import Request
from rakuda.responses.base import Response
from rakuda.tree import Route

MISSING: Any = object()

_SETTINGS = re.compile(r"Settings|Config|Options|Features|Flags|^_Environ$")
_REQUEST_PARTS: dict[str, type] = {
    "GET": GetDict,
    "POST": MultiDict,
    "params": NestedMultiDict,
    "headers": EnvironHeaders,
    "cookies": MappingProxyType,
    "state": SimpleNamespace,
    "identity": Identity,
    "route": Route,
    "log": logging.LoggerAdapter,
    "body": bytes,
    **dict.fromkeys(("session", "matchdict", "environ"), dict),
    **dict.fromkeys(("url", "path", "method", "text", "host", "csrf_token", "csp_nonce"), str),
}


def of_object(obj: object, is_constant: bool = False) -> Value:
    """The value of a global. Only text that is named as a constant is trusted to stay."""
    kind = type(obj)
    if kind is str and is_constant:
        return Constant(obj)
    if obj is None or kind in (bool, str):
        return SETTING
    return Known(obj)


def of_type(annotation: Any) -> Value:
    """A value that is declared so."""
    core = annotation if issubclass(type(annotation), type) else take_apart(annotation).core
    cls = get_origin(core) or core
    if not isinstance(cls, type) or cls.__module__ in ("typing", "types", "inspect"):
        return None
    return REQUEST if cls is Request else Instance(cls)


def member(cls: type, name: str) -> Any:
    for base in cls.__mro__:
        if name in vars(base):
            return vars(base)[name]
    return MISSING


def subclasses(cls: type) -> Iterator[type]:
    each: type
    for each in type.__subclasses__(cls):
        yield each
        yield from subclasses(each)


def is_row(cls: type | None) -> bool:
    """Whether it is a class that SQLAlchemy maps to a table."""
    return cls is not None and "__mapper__" in vars(cls)


def is_settings(cls: type) -> bool:
    return _is_settings_name(cls.__name__)


@lru_cache(maxsize=1024)
def _is_settings_name(name: str) -> bool:
    return bool(_SETTINGS.search(name))


def attribute_of_object(owner: Known, name: str) -> Value:
    obj = owner.obj
    if type(obj) is ModuleType:
        found = vars(obj).get(name, MISSING)
        return None if found is MISSING else of_object(found, name.isupper())
    cls = known_class(owner)
    if cls is None and is_settings(type(obj)):
        return SETTING
    found = member(cls or type(obj), name)
    if cls is not None and issubclass(cls, Enum) and name in cls._member_map_:
        return Known(cls._member_map_[name])
    if cls is None:
        own = inspect.getattr_static(obj, name, MISSING)
        if own is not found:
            return of_object(own)
    elif type(found) is FunctionType or not (found is MISSING or hasattr(type(found), "__get__")):
        return of_object(found, name.isupper())
    return _method(owner, cls or type(obj), name, found)


def attribute_of_instance(owner: Instance, name: str) -> Value:
    cls = owner.cls
    if owner is SETTING or is_settings(cls):
        return SETTING
    found = member(cls, name)
    if type(found) in (FunctionType, staticmethod, classmethod, type(dict.get)):
        is_sure = owner.is_exact or bool(owner.part) or not _may_be_overridden(cls, name)
        return _method(owner, cls, name, found) if is_sure else Method(owner, name, None)
    if owner == REQUEST:
        return Instance(_REQUEST_PARTS.get(name, object), part=f"request.{name}")
    if name == "route" and issubclass(cls, Event) and type(found) is property:
        return Instance(Route, part="request.route")
    if name == "value" and cls is Submission:
        return Instance(object, part="form.value")
    if name == "status" and found is member(Response, name):
        return Instance(str, part="response.status")
    if owner.part == "request.route":
        return Instance(object, part=f"request.route.{name}")
    return _declared(cls, name)


def getter(owner: Value, name: str) -> Any:
    """The function behind a property."""
    if type(owner) is not Instance or owner.part:
        return None
    if type(found := member(owner.cls, name)) not in (property, cached_property):
        return None
    is_sure = owner.is_exact or not _may_be_overridden(owner.cls, name)
    return (found.fget if type(found) is property else found.func) if is_sure else None


def _may_be_overridden(cls: type, name: str) -> bool:
    if cls.__module__ == "builtins" or cls.__module__.startswith("rakuda"):
        return False
    return getattr(cls, "_is_protocol", False) or any(name in vars(c) for c in subclasses(cls))


def _method(owner: Value, cls: type, name: str, found: Any) -> Value:
    if type(found) is staticmethod:
        return Known(found.__func__)
    if type(found) is classmethod:
        return Method(Known(cls), name, found.__func__)
    if type(found) is FunctionType:
        return Method(owner, name, found)
    is_builtin = type(found) in (MethodDescriptorType, ClassMethodDescriptorType)
    return Method(owner, name, None) if is_builtin else None


def _declared(cls: type, name: str) -> Value:
    for base in cls.__mro__[:-1]:
        annotation = own_annotations(base).get(name)
        if type(annotation) is str:  # postponed: a plain name is enough here
            module = sys.modules.get(base.__module__)
            annotation = vars(module).get(annotation) if module else None
        if annotation is not None:
            return of_type(annotation)
    return None
