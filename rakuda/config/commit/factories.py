"""What a service's declaration provides, and how a factory's parameters are read."""

from __future__ import annotations

import collections.abc
import contextlib
import inspect
import sys
import types
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NewType, get_args, get_origin

from rakuda._webob import BaseRequest, BaseResponse
from rakuda.auth import Identity
from rakuda.config.actions import ServiceAction
from rakuda.introspect.annotations import (
    is_subclass,
    substituted,
    take_apart,
    type_arguments,
    union_members,
)
from rakuda.introspect.signatures import (
    EMPTY,
    Signature,
    innermost,
    own_annotations,
    read_signature,
)
from rakuda.problems import Mistake, MistakeKind, name_of, shown
from rakuda.runtime.services import can_hold_service

_VALUE_MODULES = ("builtins", "collections", "datetime", "decimal", "uuid")
_CONTAINERS = (collections.abc.Sequence, collections.abc.Mapping, collections.abc.Set)
_ENTERED = (collections.abc.Iterator, collections.abc.Generator, contextlib.AbstractContextManager)
_YIELDING = (*_ENTERED, collections.abc.Iterable)


def has_clean_up(action: ServiceAction) -> bool:
    """Whether the factory gives a generator or a context manager, which holds the service."""
    factory = action.function
    if action.is_instance or isinstance(factory, type) or not callable(factory):
        return False
    if inspect.isgeneratorfunction(innermost(factory)):
        return True
    try:
        returns = read_signature(factory, "factory").returns
    except Mistake:
        return False  # reported when the call is planned
    if get_origin(returns) not in _ENTERED or not get_args(returns):
        return False
    # Unless the iterator or the context manager is itself the service.
    held, key = get_args(returns)[0], action.key
    if key is None or held == key or is_subclass(held, key):
        return True
    return isinstance(key, type) and not can_hold_service(key)


def key_of(action: ServiceAction, is_generator: bool) -> Any:
    """Raises Mistake."""
    key = action.key
    if action.is_instance and isinstance(action.function, type) and not _is_type(key):
        name = name_of(action.function)
        raise Mistake(
            f"add_instance() takes an object first, and got the class {name}.",
            f"write add_instance(obj, {name}), or add_service({name}) to have it built.",
        )
    if key is None and action.is_instance:
        key = type(action.function)
    elif key is None:
        key = _provided_by(action.function, is_generator)
    if not _is_type(key):
        fix = "pass the class."
        if callable(key) and key is action.function:
            fix = f"name what it provides first, as in add_service(Database, {name_of(key)})."
        raise Mistake(f"{shown(key)} is no type, so it cannot be a service's key.", fix)
    parts = take_apart(key)
    core = parts.core
    if any(is_subclass(core, own) for own in (BaseRequest, BaseResponse, Identity)):
        raise Mistake(
            f"{name_of(key)} cannot be a service's key, as rakuda provides it.",
            "provide a type of your own; an identity comes from set_authenticator().",
        )
    # Annotated[str, ...] too: were its service forgotten, the client would supply the value.
    if any(is_value_type(take_apart(member).core) for member in union_members(core)):
        raise Mistake(
            f"{name_of(key)} is a built-in type, so it cannot be a service's key.",
            "give it a type of its own, with a class or typing.NewType.",
        )
    return parts.nullable_annotation  # as a parameter asks for it, with no alias


def _is_type(key: Any) -> bool:
    try:
        hash(key)
    except TypeError:
        return False
    is_alias = get_origin(key) is not None or type(key).__name__ == "TypeAliasType"
    return is_alias or isinstance(key, type | NewType)


def is_value_type(annotation: Any) -> bool:
    cls = get_origin(annotation) or annotation
    if cls is Any or cls in _CONTAINERS:
        return True
    module = getattr(cls, "__module__", "")
    if module not in _VALUE_MODULES:
        return False
    # Many classes of extension modules say that they are from builtins.
    return any(cls is each for home in (sys.modules[module], types) for each in vars(home).values())


def _provided_by(factory: Callable[..., Any], is_generator: bool) -> Any:
    if isinstance(factory, type):
        return factory
    signature = read_signature(factory, "factory")
    returns = signature.returns
    if returns is EMPTY:
        if signature.mistakes:
            raise signature.mistakes[-1]
        raise Mistake(
            f"The factory {name_of(factory)} does not say what it provides.",
            "annotate its result, as in -> Database, or -> Iterator[Database] for a generator.",
        )
    if is_generator and get_origin(returns) in _YIELDING and get_args(returns):
        returns = get_args(returns)[0]
    owner = getattr(factory, "__self__", None)
    return owner if getattr(returns, "_name", "") == "Self" and isinstance(owner, type) else returns


def meant_to_provide(action: ServiceAction) -> str | None:
    """Text that names what a service with no usable key may have been meant to provide."""
    is_factory = callable(action.function) and not action.is_instance
    returns = own_annotations(innermost(action.function)).get("return") if is_factory else None
    if action.key is None and not action.is_instance and returns is None:
        return None
    return f"service {shown(action.key)} {shown(action.function)} {returns}"


def sameness(function: Any) -> Hashable:
    """Equal for what one line gives each time that it runs, as in a function included twice."""
    if isinstance(function, types.MethodType):
        return id(function.__self__), id(function.__func__)
    if isinstance(function, types.BuiltinMethodType):
        return id(function.__self__), function.__name__
    if inspect.isfunction(function) and not (
        function.__closure__ or function.__defaults__ or function.__kwdefaults__
    ):
        return id(function.__code__), id(function.__globals__)
    return id(function)


def read_factory(factory: Any, role: str) -> tuple[Any, Signature]:
    """What to call, and its signature. Raises Mistake."""
    if hasattr(factory, "cache_info") and inspect.isgeneratorfunction(innermost(factory)):
        raise Mistake(
            f"The {role} {name_of(factory)} is a cached generator, which can run only once.",
            'remove the cache; lifetime="app" makes a service once.',
        )
    if role == "factory" and not (callable(factory) or _is_type(factory)):
        raise Mistake(
            f"The factory {shown(factory)} is not callable.",
            "pass a class or a function, or register a ready object with add_instance().",
        )
    if not _is_type(factory):
        return factory, _in_brief(read_signature(factory, role), factory, role)
    factory = take_apart(factory).core
    cls = get_origin(factory) or factory
    _require_concrete(cls, factory, role)
    signature = _in_brief(_constructor(cls, role), cls, role)
    if "__init__" in vars(cls) and get_args(factory):
        variables = type_arguments(factory)
        parameters = [
            replace(each, annotation=substituted(each.annotation, variables))
            for each in signature.parameters
        ]
        signature = replace(signature, parameters=tuple(parameters))
    return factory, signature


def _require_concrete(cls: Any, written: Any, role: str) -> None:
    if not isinstance(cls, type) or cls is types.UnionType:
        reason = "it is no class"
    elif getattr(cls, "_is_protocol", False):
        reason = "it is a Protocol"
    elif inspect.isabstract(cls):
        reason = f"it leaves {', '.join(sorted(vars(cls)['__abstractmethods__']))} abstract"
    else:
        return
    name = name_of(written)
    fix = f"pass what makes one, as in add_service({name}, factory) or @service(type={name})."
    if role == "class":
        fix = (
            "define the view in the subclass, as the class that defines a method is the one built."
        )
    raise Mistake(f"{name} cannot be built: {reason}.", fix)


def _constructor(cls: type, role: str) -> Signature:
    if getattr(innermost(cls), "__module__", "") != "typing":
        return read_signature(cls, role)
    # A Protocol's __init__ only stands in for the next real one.
    inits = [vars(base)["__init__"] for base in cls.__mro__ if "__init__" in vars(base)]
    real = next(each for each in inits if getattr(each, "__module__", "") != "typing")
    return read_signature(real if inspect.isfunction(real) else lambda self: None, role, True)


def _in_brief(signature: Signature, factory: Any, role: str) -> Signature:
    """One problem for a signature that is a library's, or that has both *args and **kwargs."""
    mistakes = list(signature.mistakes)
    if mistakes and _is_from_library(signature.function):
        fix = f"call {name_of(factory)} in a {role} of your own, with the arguments that it needs."
        mistakes = [Mistake(mistakes[0].message, fix)]
    for repeated in [each for each in mistakes if each.kind is MistakeKind.VARIADIC][1:]:
        mistakes.remove(repeated)
    return replace(signature, mistakes=tuple(mistakes))


def _is_from_library(function: Any) -> bool:
    package = str(getattr(function, "__module__", "")).partition(".")[0]
    file = getattr(getattr(function, "__code__", None), "co_filename", "")
    return package in sys.stdlib_module_names or "site-packages" in file or "dist-packages" in file
