"""Takes annotations apart, and finds what lies inside them."""

from __future__ import annotations

import types
import typing
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Union, get_args, get_origin

import msgspec

from rakuda.errors import Source
from rakuda.introspect.models import is_model, is_pydantic_model
from rakuda.introspect.sharing import shared
from rakuda.problems import Mistake, MistakeKind

_PYDANTIC_TYPES = ("pydantic", "pydantic_core", "pydantic_extra_types")
_CONSTRAINT_MODULES = (
    *("annotated_types", "fastapi.params"),
    *("pydantic.fields", "pydantic.functional_validators", "pydantic.types"),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Marker:
    """In `Annotated`, says where a parameter comes from."""

    source: ClassVar[Source]
    """The part of the request, as a 422 names it."""
    name: str | None = None
    """The input's name for the client, if it is not the parameter's."""


@dataclass(frozen=True, slots=True)
class Parts:
    """An annotation with `Annotated` and `| None` peeled off."""

    core: Any
    optional: bool = False
    marker: Marker | None = None
    extras: tuple[Any, ...] = ()

    @property
    def annotation(self) -> Any:
        """The core with its constraints."""
        return Annotated[self.core, *self.extras] if self.extras else self.core

    @property
    def nullable_annotation(self) -> Any:
        return union_of([self.annotation, None]) if self.optional else self.annotation


def take_apart(annotation: Any) -> Parts:
    if type(annotation) is type:
        return Parts(annotation)
    optional, marker = False, None
    extras: list[Any] = []
    while True:
        annotation = _unaliased(annotation)
        members = union_members(annotation)
        if get_origin(annotation) is Annotated:
            annotation, *metadata = get_args(annotation)
            for item in metadata:
                if isinstance(item, type) and issubclass(item, Marker):
                    item = item()
                if not isinstance(item, Marker):
                    extras.append(item)
                elif marker is not None:
                    raise Mistake("it names two sources.", "keep one marker.")
                else:
                    marker = item
        elif get_origin(annotation) in (typing.Required, typing.NotRequired):
            annotation = get_args(annotation)[0]
        elif len(members) > 1 and (types.NoneType in members or msgspec.UnsetType in members):
            optional = optional or types.NoneType in members
            kept = [m for m in members if m not in (types.NoneType, msgspec.UnsetType)]
            annotation = union_of(kept or [None])
        else:
            return Parts(annotation, optional, marker, tuple(extras))


def _unaliased(annotation: Any) -> Any:
    """What `type X = ...` or `type X[T] = ...` stands for."""
    while type(alias := get_origin(annotation) or annotation).__name__ == "TypeAliasType":
        variables = dict(zip(alias.__type_params__, get_args(annotation), strict=False))
        annotation = substituted(alias.__value__, variables)
    return annotation


def type_arguments(annotation: Any) -> dict[Any, Any]:
    """What a generic class was given for each of its variables."""
    variables = getattr(get_origin(annotation), "__parameters__", ())
    return dict(zip(variables, get_args(annotation), strict=False))


def substituted(hint: Any, variables: dict[Any, Any]) -> Any:
    if isinstance(hint, typing.TypeVar):
        return variables.get(hint, hint)
    inner = () if isinstance(hint, type) or not variables else getattr(hint, "__parameters__", ())
    return hint[tuple(variables.get(variable, variable) for variable in inner)] if inner else hint


def field_annotations(cls: type) -> dict[str, Any]:
    own = {each.__name__: each for each in getattr(cls, "__type_params__", ())}
    return typing.get_type_hints(cls, localns=own or None, include_extras=True)


def union_members(annotation: Any) -> tuple[Any, ...]:
    annotation = _unaliased(annotation)
    if get_origin(annotation) in (Union, types.UnionType):
        return tuple(inner for member in get_args(annotation) for inner in union_members(member))
    return (types.NoneType if annotation is None else annotation,)


def union_of(members: list[Any]) -> Any:
    return Union[tuple(members)]  # noqa: UP007


def is_subclass(annotation: Any, base: type) -> bool:
    return isinstance(annotation, type) and base in annotation.__mro__


class Inner(NamedTuple):
    """One type within an annotation."""

    core: Any  # with no alias, NewType or Annotated around it
    extras: tuple[Any, ...]  # what Annotated said of it
    owner: Any  # the nearest model around it, or None


def within(
    annotation: Any, enters: Callable[[Any], bool] | None = None, *, unaliases: bool = True
) -> Iterator[Inner]:
    """`annotation` and every type inside it, with the fields of each model that `enters` admits."""
    seen: dict[Any, Any] = {}  # holding each annotation keeps its id
    pending: list[tuple[Any, Any]] = [(annotation, None)]
    while pending:
        given, owner = pending.pop()
        if id(given) in seen or get_origin(given) is ClassVar:  # an alias may hold itself
            continue
        seen[id(given)] = given
        core, extras = peeled(given, unaliases)
        yield Inner(core, extras, owner)
        if get_origin(core) is Literal:
            continue
        inner = [(each, owner) for each in get_args(core)]
        # By its text, as a generic that leads back to itself is a new object each time.
        key = (id(core), None) if isinstance(core, type) else (id(get_origin(core)), repr(core))
        if key not in seen:
            seen[key] = core
            if enters and has_fields(core) and enters(core):
                cls = get_origin(core) or core
                inner += [(each, cls) for each in field_types(core).values()]
        elif _unaliased(given) is not given:
            continue
        pending += reversed(inner)


def unchecked(
    annotation: Any, enters: Callable[[Any], bool], check: Hashable, *, unaliases: bool = True
) -> Iterator[Inner]:
    """As `within`, for a check that raises. It skips the models that have passed already."""
    passed = shared(check)

    def is_new(model: Any) -> bool:
        return enters(model) and id(model) not in passed

    found = list(within(annotation, is_new, unaliases=unaliases))
    yield from found
    passed.update({id(each.core): each.core for each in found})


def peeled(annotation: Any, unaliases: bool = True) -> tuple[Any, tuple[Any, ...]]:
    """The type behind aliases, NewType and Annotated, and what Annotated says of it."""
    extras: tuple[Any, ...] = ()
    while not isinstance(annotation, type):
        annotation = _unaliased(annotation) if unaliases else annotation
        if get_origin(annotation) in (Annotated, typing.Required, typing.NotRequired):
            annotation, *more = get_args(annotation)
            extras = (*more, *extras)
        elif isinstance(annotation, typing.NewType) and unaliases:
            annotation = annotation.__supertype__
        else:
            break
    return annotation, extras


def has_fields(annotation: Any) -> bool:
    cls = get_origin(annotation) or annotation
    return is_model(cls) or (is_subclass(cls, tuple) and hasattr(cls, "_fields"))


def field_types(model: Any) -> dict[str, Any]:
    """The annotation of each field, with the model's type arguments filled in."""
    cls, given = get_origin(model) or model, type_arguments(model)
    hints = {}
    if is_pydantic_model(cls):
        hints = {name: each.rebuild_annotation() for name, each in cls.__pydantic_fields__.items()}
    else:
        with suppress(NameError):  # the model's library may know more names, and says if not
            hints = field_annotations(cls)
    # Like pydantic, this does not follow the arguments that a generic base was given.
    return {
        name: substituted(hint, given)
        for name, hint in hints.items()
        if get_origin(hint) is not ClassVar
    }


def uses_pydantic(annotation: Any) -> bool:
    """Whether it names a pydantic model, other than in the field of another kind of model."""
    return any(is_pydantic_model(get_origin(it.core) or it.core) for it in within(annotation))


def needs_pydantic(annotation: Any) -> bool:
    """Whether pydantic judges this input: it names a model, type or constraint of pydantic's."""
    for core, extras, _ in within(annotation):
        cls = get_origin(core) or core
        if is_pydantic_model(cls) or (isinstance(cls, type) and _package(cls) in _PYDANTIC_TYPES):
            return True
        # FastAPI's markers are pydantic Fields too, but pydantic would ignore their source.
        if any(is_foreign_constraint(it) and _package(type(it)) != "fastapi" for it in extras):
            return find_spec("pydantic") is not None
    return False


def _package(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def refuse_ignored_constraints(annotation: Any) -> None:
    """msgspec skips the constraints of pydantic and annotated-types without a word."""
    for core, extras, _ in unchecked(annotation, _is_for_msgspec, "msgspec"):
        declared = getattr(get_origin(core) or core, "__dataclass_fields__", {})
        for each in (*extras, *(field.default for field in declared.values())):
            refuse_foreign_constraint(each)


def _is_for_msgspec(model: Any) -> bool:
    return is_model(model) and not is_pydantic_model(model)


def is_foreign_constraint(value: object) -> bool:
    return type(value).__module__.startswith(_CONSTRAINT_MODULES)


def refuse_foreign_constraint(value: object) -> None:
    if is_foreign_constraint(value) and type(value).__name__ in ("Depends", "Security"):
        raise Mistake(
            f"{type(value).__name__} belongs to FastAPI.",
            "declare its function with @service, and give the parameter only that type.",
        )
    if is_foreign_constraint(value):
        raise Mistake(
            f"{type(value).__name__} is not supported outside a pydantic model.",
            "state the constraint with msgspec.Meta, as in Annotated[int, Meta(ge=1)].",
            MistakeKind.UNSUPPORTED_TYPE,
        )
