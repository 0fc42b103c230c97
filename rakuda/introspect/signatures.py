"""Reads the signature of a user's callable, with its annotations resolved."""

from __future__ import annotations

import functools
import inspect
import sys
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rakuda.problems import Mistake, MistakeKind, name_of

EMPTY: Any = inspect.Parameter.empty
_IS_IMMUTABLE = 1 << 8  # the flag of a class that is written in C
_UNUSUAL_CODE = (
    inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
)

# From 3.14 on, reading annotations evaluates them, which fails for a name under TYPE_CHECKING.
if sys.version_info >= (3, 14):
    from annotationlib import Format, get_annotations

    signature_of = functools.partial(inspect.signature, annotation_format=Format.FORWARDREF)
    own_annotations = functools.partial(get_annotations, format=Format.FORWARDREF)
else:
    signature_of = inspect.signature
    own_annotations = inspect.get_annotations


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str
    annotation: Any  # EMPTY if there is none
    default: Any  # likewise
    by_keyword: bool
    is_positional_only: bool


@dataclass(frozen=True, slots=True)
class Signature:
    parameters: tuple[Parameter, ...]
    returns: Any
    function: Any  # the innermost one, whose source this is
    # What is wrong with single parameters, which are left out above, or with the return type.
    mistakes: tuple[Mistake, ...]
    names: frozenset[str]


def innermost(target: Any) -> Any:
    """The function behind wrappers, partials, methods, classes and callable objects."""
    *_, last = _layers(target)
    return last


def _layers(target: Any) -> Iterator[Any]:
    for _ in range(100):
        yield target
        if isinstance(target, functools.partial):
            target = target.func
        elif isinstance(target, types.MethodType):
            target = target.__func__
        elif isinstance(target, type):
            target = getattr(target, "__init__")  # noqa: B009
        elif hasattr(target, "__wrapped__"):
            target = target.__wrapped__
        elif not inspect.isroutine(target) and inspect.isfunction(type(target).__call__):
            target = type(target).__call__
        else:
            break


def names_around(target: Any) -> dict[str, Any] | None:
    """The local names of the running function that defined `target`, for its annotations.

    Python keeps no link from a postponed annotation to them, so they are taken while it runs.
    """
    function = innermost(target)
    if not inspect.isfunction(function) or "<locals>" not in function.__qualname__:
        return None
    around = function.__code__.co_qualname.rpartition(".<locals>")[0]
    frame: types.FrameType | None = sys._getframe(1)
    while frame is not None:
        if frame.f_globals is function.__globals__ and frame.f_code.co_qualname == around:
            # Names that belong with a later run of the same `def` would mislead.
            names = dict(frame.f_locals)
            if innermost(names.get(function.__name__)) is function:
                return names
        frame = frame.f_back
    return None


def require_sync(target: Any, role: str) -> None:
    if not callable(target):
        raise Mistake(f"The {role} {target!r} is not callable.", "pass the function itself.")
    # A plain wrapper around a coroutine function may well run it, so only the outside counts.
    outside = (
        target if inspect.isroutine(target) else getattr(target, "func", type(target).__call__)
    )
    if inspect.iscoroutinefunction(outside) or inspect.isasyncgenfunction(outside):
        raise Mistake(
            f"The {role} {name_of(target)} is async, and rakuda is a WSGI framework.",
            "make it a plain def.",
        )


def require_arguments(target: Any, role: str, *names: str) -> None:
    """Check that `target` can be called with just these positional arguments."""
    require_sync(target, role)
    try:
        signature = signature_of(target, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # a built-in that does not tell
    try:
        signature.bind(*names)
    except TypeError:
        raise Mistake(
            f"The {role} {name_of(target)} cannot be called with ({', '.join(names)}).",
            f"give it exactly the parameters ({', '.join(names)}).",
        ) from None


def read_signature(
    target: Callable[..., Any],
    role: str,
    skip_self: bool = False,
    local_names: Mapping[str, Any] | None = None,
) -> Signature:
    if not skip_self and (simple := _simple_signature(target)):
        return simple
    require_sync(target, role)
    label = f"the {role} {name_of(target)}"
    layers = list(_layers(target))
    function = layers[-1]
    try:
        signature = signature_of(target)
    except (TypeError, ValueError):
        # A subclass of dict, say, can be built with no arguments; sqlite3.Connection cannot.
        if not isinstance(target, type) or target.__flags__ & _IS_IMMUTABLE:
            raise Mistake(
                f"The signature of {label} cannot be read.", "wrap it in a def."
            ) from None
        signature = inspect.Signature()
    namespace = _namespace(target, function, local_names)
    # What a partial has fixed is not the client's to set, whatever wraps the partial.
    fixed = {
        name for each in layers if isinstance(each, functools.partial) for name in each.keywords
    }
    declared = [p for p in signature.parameters.values() if p.name not in fixed][skip_self:]
    # A wrapper may look its arguments up by name. Positions are quicker for the rest.
    prefers_names = function is not target and _takes_names(target, declared)
    parameters, mistakes = [], []
    for parameter in declared:
        subject = f'The parameter "{parameter.name}" of {label}'
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            mistakes.append(
                Mistake(
                    f"{subject} takes any number of arguments.",
                    "name each parameter; if a decorator adds this, give it @functools.wraps.",
                    MistakeKind.VARIADIC,
                )
            )
            continue
        try:
            annotation = _resolve(
                parameter.annotation,
                _field_namespace(target, function, parameter.name) or namespace,
                subject,
            )
        except Mistake as mistake:
            mistakes.append(mistake)
            continue
        is_positional_only = parameter.kind is parameter.POSITIONAL_ONLY
        by_keyword = parameter.kind is parameter.KEYWORD_ONLY or (
            prefers_names and not is_positional_only
        )
        parameters.append(
            Parameter(parameter.name, annotation, parameter.default, by_keyword, is_positional_only)
        )
    try:
        returns = _resolve(signature.return_annotation, namespace, f"The result of {label}")
    except Mistake as mistake:
        returns, mistake.kind = EMPTY, MistakeKind.UNRESOLVED_RESULT
        mistakes.append(mistake)
    names = frozenset([parameter.name for parameter in declared])
    return Signature(tuple(parameters), returns, function, tuple(mistakes), names)


def _simple_signature(function: Any) -> Signature | None:
    """That of a bare `def` with nothing to resolve, read from its code, which is quicker."""
    if type(function) is not types.FunctionType or sys.version_info >= (3, 14):
        return None
    code, annotations = function.__code__, function.__annotations__
    if code.co_flags & _UNUSUAL_CODE or code.co_posonlyargcount or code.co_kwonlyargcount:
        return None
    # Such as __wrapped__, __signature__, or the mark of a coroutine function.
    if any(name.startswith("_") and "venusian" not in name for name in vars(function)):
        return None
    names, defaults = code.co_varnames[: code.co_argcount], function.__defaults__ or ()
    if len(defaults) > len(names) or not all(map(_is_resolved, annotations.values())):
        return None
    defaults = (EMPTY,) * (len(names) - len(defaults)) + defaults
    parameters = [
        Parameter(name, _as_type(annotations.get(name, EMPTY)), default, False, False)
        for name, default in zip(names, defaults, strict=True)
    ]
    returns = _as_type(annotations.get("return", EMPTY))
    return Signature(tuple(parameters), returns, function, (), frozenset(names))


def _is_resolved(annotation: Any) -> bool:
    """True for None, a class, and the likes of `list[int] | None`."""
    if type(annotation) in (types.GenericAlias, types.UnionType):
        return not getattr(annotation, "__unpacked__", False) and all(
            map(_is_resolved, annotation.__args__)
        )
    return annotation is None or isinstance(annotation, type)


def _as_type(annotation: Any) -> Any:
    return types.NoneType if annotation is None else annotation


def _namespace(target: Any, function: Any, local_names: Mapping[str, Any] | None) -> dict[str, Any]:
    namespace: dict[str, Any] = getattr(function, "__globals__", None) or {}
    owner = namespace.get(getattr(function, "__qualname__", "").partition(".")[0])
    if isinstance(target, type):
        owner = next((base for base in target.__mro__ if "__init__" in vars(base)), target)
        namespace = _module_names(target) | namespace  # a generated __init__ has globals of its own
    inner = {**(local_names or {}), **_type_parameters(owner), **_type_parameters(function)}
    return namespace | inner if inner else namespace


def _field_namespace(target: Any, function: Any, name: str) -> dict[str, Any] | None:
    """A generated __init__ repeats the annotations of bases, which may be in other modules."""
    code = getattr(function, "__code__", None)
    if isinstance(target, type) and code is not None:
        for base in target.__mro__ if code.co_filename.startswith("<") else ():
            if name in own_annotations(base):
                return _module_names(base) | _type_parameters(base)
    return None


def _module_names(cls: type) -> dict[str, Any]:
    return getattr(sys.modules.get(cls.__module__), "__dict__", {})


def _type_parameters(owner: Any) -> dict[str, Any]:
    is_definition = isinstance(owner, type | types.FunctionType)
    found = getattr(owner, "__type_params__", ()) if is_definition else ()
    return {each.__name__: each for each in found} if type(found) is tuple else {}


def _takes_names(target: Any, declared: list[inspect.Parameter]) -> bool:
    """False for a wrapper such as `def wrapper(*args)`, or one with names of its own."""
    if not inspect.isfunction(target):
        return True
    names = [each.name for each in declared if each.kind is not each.POSITIONAL_ONLY]
    try:
        outside = signature_of(target, follow_wrapped=False)
        outside.bind(*[None] * (len(declared) - len(names)), **dict.fromkeys(names))
    except TypeError:
        return False
    return True


def _resolve(annotation: Any, namespace: dict[str, Any], subject: str) -> Any:
    if isinstance(annotation, str):
        known = namespace.get(annotation) or _BUILTINS.get(annotation)
        annotation = known if isinstance(known, type) else annotation
    if isinstance(annotation, type):
        return annotation
    holder = types.SimpleNamespace(__annotations__={"it": annotation})
    try:
        # Without locals of its own, Optional["User"] would stay the User of its first module.
        return typing.get_type_hints(holder, namespace, {}, include_extras=True)["it"]
    except Exception as error:
        raise Mistake(
            f"{subject} has an annotation that cannot be resolved: {error}.",
            "define or import the name at the module's top level, and not under TYPE_CHECKING.",
        ) from None


_BUILTINS = {cls.__name__: cls for cls in (int, str, float, bool, bytes, dict, list)}
