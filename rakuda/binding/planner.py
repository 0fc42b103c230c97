"""Makes the plan of a view from its signature, or finds all that is wrong with it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container, Hashable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any, NewType, TypeVar, get_args, get_origin

from rakuda._webob import BaseRequest, BaseResponse
from rakuda.auth import Identity
from rakuda.binding.input.fields import Field, TextType, make_field, text_type
from rakuda.binding.input.json_body import JSONBody, RawBody, json_type, members_model
from rakuda.binding.input.model_fields import (
    is_group,
    is_submission,
    make_group,
    make_submission,
    nested_parameter,
    parameter_type,
)
from rakuda.binding.output.encoders import Output, plan_output
from rakuda.binding.plan import Argument, BodyMember, Injected, Input, Plan
from rakuda.binding.scalars import may_share_text
from rakuda.errors import Source
from rakuda.introspect.annotations import (
    Marker,
    Parts,
    is_subclass,
    refuse_foreign_constraint,
    take_apart,
    union_members,
)
from rakuda.introspect.signatures import EMPTY, Parameter, Signature, read_signature, signature_of
from rakuda.problems import Mistake, MistakeKind, closest, name_of
from rakuda.responses.headers import TOKEN
from rakuda.responses.sse import EventStream
from rakuda.routing.patterns import Path
from rakuda.routing.segments import Kind

T = TypeVar("T")

_NEVER_SERVICES = (Any, bytes, dict, frozenset, list, set, timedelta, tuple)


class Mistakes(Exception):
    """Everything that is wrong with one signature."""

    def __init__(self, mistakes: list[Mistake]) -> None:
        super().__init__(mistakes)
        self.mistakes = mistakes


class UnknownType(Mistake):
    """A parameter that fits no rule, perhaps because its service was never registered."""

    def __init__(self, message: str, fix: str, type_name: str) -> None:
        super().__init__(message, fix)
        self.type_name = type_name


def find_injected(parameter: Parameter, parts: Parts, services: Container[Any]) -> Injected | None:
    core = parts.core
    if is_subclass(core, BaseRequest) or (core is EMPTY and parameter.name == "request"):
        return Injected("request")
    if is_subclass(core, Identity):
        return Injected("identity", core, parts.optional or parameter.default is None)
    for key in (parts.nullable_annotation, parts.annotation, core):
        if isinstance(key, Hashable) and key in services:
            return Injected("service", key)
    return None


class Planner:
    """Plans the views of one commit. What it works out about a type, it works out once."""

    def __init__(self, services: Container[Any]) -> None:
        self._services = services
        self._known: dict[tuple[Any, ...], Any] = {}

    def _once(self, make: Callable[..., T], annotation: Any, *rest: Hashable) -> T:
        # The text tells apart what compares equal, such as int | str and str | int.
        key = (make, annotation, None if type(annotation) is type else repr(annotation), *rest)
        try:
            known: T | None = self._known.get(key)
        except TypeError:
            return make(annotation, *rest)
        if known is None:
            known = self._known[key] = make(annotation, *rest)
        return known

    def plan(
        self,
        view: Callable[..., Any],
        owner: type | None,
        path: Path,
        prefix: Path,
        validate: bool,
        local_names: Mapping[str, Any] | None,
        taken_by_services: Callable[[list[Injected]], Container[str]],
        response_model: Any = None,
    ) -> Plan:
        """Raises Mistake or Mistakes. `taken_by_services` gives names of path parameters."""
        signature = read_signature(view, "view", owner is not None, local_names)
        if response_model is not None:
            # The annotation then means nothing to us, so it need not even resolve.
            kept = tuple(
                each
                for each in signature.mistakes
                if each.kind is not MistakeKind.UNRESOLVED_RESULT
            )
            if _has_event_stream(signature.returns) and not _has_event_stream(response_model):
                raise Mistake(
                    f"The view {name_of(view)} returns an EventStream, whose events "
                    "response_model= does not describe, so all their fields would be sent.",
                    "write response_model=EventStream[Model].",
                )
            signature = replace(signature, returns=response_model, mistakes=kept)
        if owner is not None and _lacks_self(view, path):
            fix = "add self as its first parameter, or make it a static method."
            raise Mistake(f"The view {name_of(view)} is a method, and takes no self.", fix)
        for each in signature.mistakes:
            if each.kind is MistakeKind.VARIADIC and not signature.parameters:
                raise each  # as under a decorator without wraps, which explains all the rest
        mistakes = list(signature.mistakes)
        arguments = [Argument("self", False, Injected("self", owner))] if owner else []
        in_path = path.parameters
        stray = _untaken(signature, in_path, prefix)
        for parameter in signature.parameters:
            try:
                source = self._source(parameter, in_path)
                arguments.append(Argument(parameter.name, parameter.by_keyword, source))
            except Mistake as mistake:
                if parameter.annotation is EMPTY and stray:
                    continue  # a misspelt path parameter, which is reported below
                subject = f'The parameter "{parameter.name}" of {name_of(view)} cannot be bound'
                mistake.message = f"{subject}: {mistake.message}"
                mistakes.append(mistake)
        if not any(
            isinstance(a.source, Injected) and a.source.kind == "request" for a in arguments
        ):
            if any(isinstance(each, UnknownType) for each in mistakes):
                stray = []  # the service that is missing may take them
            if stray:
                injected = [a.source for a in arguments if isinstance(a.source, Injected)]
                taken = taken_by_services(injected)
                stray = [name for name in stray if name not in taken]
            mistakes.extend(_not_taken(name, view, path, prefix, signature) for name in stray)
            mistakes.extend(_taken_from_elsewhere(arguments, view, path, prefix))
        try:
            output = self._output(view, signature, validate)
            body = _body(view, arguments)
            fields = _fields(view, arguments)
        except Mistake as mistake:
            raise Mistakes([*mistakes, mistake]) from None
        if mistakes:
            raise Mistakes(mistakes)
        return Plan(tuple(arguments), fields, body, output)

    def service_input(self, parameter: Parameter, parts: Parts) -> Input | None:
        """What a factory's parameter reads; None if it has no marker and is no text of a path."""
        if parts.marker is not None or isinstance(parameter.default, Marker):
            if parts.marker and parts.marker.source in ("body", "form"):
                raise Mistake(
                    "only a view can take the body.",
                    "take the Request and read the body from it, or let the view pass it on.",
                )
            source = self._source(parameter, {})
            assert not isinstance(source, Injected)
            return source
        try:
            kind = self._once(parameter_type, parts.annotation)
        except Mistake as mistake:
            if parts.extras and mistake.kind is MistakeKind.UNSUPPORTED_TYPE:
                raise
            return None
        if kind.container or kind.is_upload:
            return None
        return make_field("path", parameter.name, kind, parts, EMPTY)

    def can_match(self, segment: Kind, kind: TextType) -> bool:
        """Whether any text that the segment matches is a value of this type."""
        own = self._once(text_type, segment.type)
        return may_share_text(own.info, kind.info)

    def _output(self, view: Any, signature: Signature, validate: bool) -> Output:
        if signature.function is view and inspect.isgeneratorfunction(view):
            raise Mistake(
                f"The view {name_of(view)} is a generator.",
                "return responses.stream(...) or responses.sse(...) with the generator in it.",
            )
        try:
            return self._once(plan_output, signature.returns, validate)
        except Mistake as mistake:
            message = f"The result of {name_of(view)} cannot be encoded: {mistake.message}"
            fix = mistake.fix
            if mistake.kind is MistakeKind.NO_MODEL:
                fix += " To keep the annotation, name such a model in response_model=."
            raise Mistake(message, fix) from None

    def _source(
        self, parameter: Parameter, in_path: dict[str, tuple[int, Kind]]
    ) -> Input | Injected:
        parts = self._once(take_apart, parameter.annotation)
        if isinstance(parameter.default, Marker):
            marker = type(parameter.default).__name__
            raise Mistake(f"its default is {marker}().", f"write Annotated[T, {marker}()].")
        refuse_foreign_constraint(parameter.default)
        if is_submission(parts):
            return make_submission(parts, parameter.default)
        if parts.marker is not None:
            return self._marked(parameter, parts, parts.marker)
        if parameter.name in in_path:
            segment = in_path[parameter.name][1]
            return self._once(self._from_path, parameter.annotation, parameter.name, segment)
        if is_subclass(parts.core, BaseResponse):
            return Injected("response")
        if injected := find_injected(parameter, parts, self._services):
            return injected
        if all(is_subclass(member, Identity) for member in union_members(parts.core)):
            raise Mistake("it names several identities.", "take their common base class.")
        if parameter.name == "body":
            return self._whole_body(parts, parameter.default)
        return self._by_type(parameter, parts)

    def _by_type(self, parameter: Parameter, parts: Parts) -> Field:
        core = parts.core
        if core is EMPTY:
            fix = "annotate it, or name it in the pattern."
            raise Mistake("it has no annotation.", fix, MistakeKind.NO_ANNOTATION)
        try:
            kind = self._once(parameter_type, parts.annotation)
        except Mistake as mistake:
            if get_args(parts.annotation) and mistake.kind is MistakeKind.UNSUPPORTED_TYPE:
                raise
            kind = None
        if kind is None and (get_origin(core) or core) in _NEVER_SERVICES:
            raise Mistake(
                f"the query cannot hold {name_of(core)}.",
                'name the parameter "body" for the body, or use a type such as int or list[str].',
            )
        if kind is None or any(isinstance(each, NewType) for each in (core, *get_args(core))):
            fix = 'register it as a service, or name the parameter "body" for the JSON body.'
            if kind is not None:
                fix = "register it as a service, or mark it with Query()."
            elif is_group(parts) and "form" in parameter.name.split("_"):
                model = name_of(core)
                fix = (
                    f"write Annotated[{model}, Form()], or Submission[{model}] to show its errors."
                )
            elif is_group(parts):
                fix += " For a form or the query, mark it with Form() or Query()."
            raise UnknownType(f"no service provides {name_of(core)}.", fix, name_of(core))
        source: Source = "form" if kind.is_upload else "query"
        return make_field(source, parameter.name, kind, parts, parameter.default)

    def _from_path(self, annotation: Any, name: str, segment: Kind) -> Field:
        parts = self._once(take_apart, annotation)
        own = self._once(text_type, segment.type)
        kind = own if parts.core is EMPTY else self._once(parameter_type, parts.annotation)
        if not self.can_match(segment, kind):
            raise Mistake(
                f"its segment only matches {segment.type.__name__}, never {name_of(parts.core)}.",
                "make the pattern and the annotation agree.",
            )
        return make_field("path", name, kind, parts, EMPTY)

    def _marked(self, parameter: Parameter, parts: Parts, marker: Marker) -> Input:
        source, name, default = marker.source, marker.name, parameter.default
        if name is not None and not (isinstance(name, str) and name):
            raise Mistake(f"{name!r} is no name.", "pass a string as name=.")
        if source == "body" and name is None:
            return self._whole_body(parts, default)
        if source == "body" and name is not None:
            default = None if default is EMPTY and parts.optional else default
            return BodyMember(name, parts.nullable_annotation, default)
        if source in ("query", "form") and is_group(parts):
            if name is not None:
                raise Mistake("a model's fields have names of their own.", "drop name=.")
            return make_group(source, parts, default, parameter.name)
        if nested := nested_parameter(source, name or parameter.name, parts, default):
            return nested
        if source == "header":
            name = name or parameter.name.strip("_").replace("_", "-")
            if "_" in name or not TOKEN.fullmatch(name):
                raise Mistake(f'no server passes on "{name}".', "use letters, digits and hyphens.")
        kind = self._once(parameter_type, parts.annotation)
        return make_field(source, name or parameter.name, kind, parts, default)

    def _whole_body(self, parts: Parts, default: Any) -> JSONBody | RawBody:
        if default is EMPTY and parts.optional:
            default = None
        if parts.core is bytes:
            if parts.extras:
                raise Mistake("a raw body takes no constraints.", "limit it with max_body=.")
            return RawBody(b"" if default is EMPTY else default)
        annotation = Any if parts.core is EMPTY else parts.nullable_annotation
        return JSONBody(self._once(json_type, annotation), default)


def _has_event_stream(annotation: Any) -> bool:
    cores = (take_apart(member).core for member in union_members(annotation))
    return any(is_subclass(get_origin(core) or core, EventStream) for core in cores)


def _lacks_self(method: Callable[..., Any], path: Path) -> bool:
    first = next(iter(signature_of(method).parameters.values()), None)
    if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        return True
    is_annotated = first.annotation is not EMPTY and first.name != "self"
    return is_annotated or first.name in ("body", "request", *path.parameters)


def _untaken(signature: Signature, in_path: dict[str, Any], prefix: Path) -> list[str]:
    return [
        name for name in in_path if name not in signature.names and name not in prefix.parameters
    ]


def _as_written(path: Path, prefix: Path) -> str:
    """Without the prefix, so that a view in two groups still makes one problem."""
    return str(path).removeprefix(str(prefix))


def _not_taken(name: str, view: Any, path: Path, prefix: Path, signature: Signature) -> Mistake:
    others = signature.names - path.parameters.keys()
    fix = f'add a parameter "{name}" to the view.'
    if typo := closest(name, others):
        fix = f'rename the view\'s "{typo}" to "{name}", or the pattern\'s "{name}" to "{typo}".'
    elif alike := sorted(each for each in others if {*each.split("_")} & {*name.split("_")}):
        fix = f'rename the view\'s "{alike[0]}" to "{name}", or {fix}'
    own = _as_written(path, prefix)
    return Mistake(f'{own} has the parameter "{name}", which {name_of(view)} does not take.', fix)


def _taken_from_elsewhere(
    arguments: list[Argument], view: Any, path: Path, prefix: Path
) -> Iterator[Mistake]:
    for each in arguments:
        is_from_path = isinstance(each.source, Field) and each.source.source == "path"
        if each.name in path.parameters and not (is_from_path or each.name in prefix.parameters):
            yield Mistake(
                f'{_as_written(path, prefix)} has the parameter "{each.name}", which '
                f"{name_of(view)} takes from somewhere else.",
                "remove its marker, or rename one of the two.",
            )


def _all_fields(arguments: list[Argument]) -> Iterator[Field]:
    return (field for argument in arguments for field in argument.fields)


def _fields(view: Any, arguments: list[Argument]) -> tuple[Field, ...]:
    fields: dict[tuple[str, str], Field] = {}
    for field in _all_fields(arguments):
        key = field.source, field.name.lower() if field.source == "header" else field.name
        if fields.setdefault(key, field) is not field:
            message = f'{name_of(view)} takes "{field.name}" from the {field.source} twice.'
            raise Mistake(message, "take it once.")
    return tuple(fields.values())


def _body(view: Any, arguments: list[Argument]) -> JSONBody | RawBody | None:
    whole = [each for each in arguments if isinstance(each.source, JSONBody | RawBody)]
    members = [
        (each.name, each.source) for each in arguments if isinstance(each.source, BodyMember)
    ]
    has_form = any(field.source == "form" for field in _all_fields(arguments))
    if len(whole) + bool(members) + has_form > 1:
        raise Mistake(
            f"{name_of(view)} takes the request's body in more than one way.",
            "take one JSON body, members of it with Body(name=...), or form fields and files.",
        )
    if whole:
        assert isinstance(whole[0].source, JSONBody | RawBody)
        return whole[0].source
    if not members:
        return None
    title = "".join(word.title() for word in name_of(view).replace(".", "_").split("_")) + "Body"
    rows = [(name, each.name, each.annotation, each.default) for name, each in members]
    try:
        kind = json_type(members_model(title, rows))
    except (Mistake, ValueError) as error:
        names = ", ".join(f'"{name}"' for name, _ in members)
        reason = getattr(error, "message", error)
        message = f"The body members {names} of {name_of(view)} cannot be bound: {reason}"
        raise Mistake(message, getattr(error, "fix", "give each a name of its own.")) from None
    required = any(each.default is EMPTY for _, each in members)
    return JSONBody(kind, EMPTY if required else None, has_members=True)
