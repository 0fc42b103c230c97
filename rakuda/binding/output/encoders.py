"""What a view's return annotation says, and how a returned value becomes a body."""

from __future__ import annotations

import types
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal, Never, NoReturn, get_args, get_origin

import msgspec
from msgspec import inspect as mi

from rakuda._webob import BaseResponse
from rakuda.binding.constraints import Errors, TooManyErrors
from rakuda.binding.input.json_errors import CarefulDecoder
from rakuda.binding.output.projection import ANYTHING, Projection, Projector
from rakuda.binding.output.projection import BadOutput as BadOutput
from rakuda.binding.output.unions import one_of
from rakuda.binding.scalars import encode_json, from_json, is_json_scalar
from rakuda.introspect.annotations import is_subclass, take_apart, union_members, uses_pydantic
from rakuda.introspect.models import MODELS, describe_json, is_pydantic_model, private_fields, walk
from rakuda.introspect.signatures import EMPTY
from rakuda.problems import Mistake, name_of
from rakuda.responses.simple import BYTES, JSON, TEXT

_NOT_JSON = frozenset((str, bytes, tuple, types.NoneType))


@dataclass(frozen=True, slots=True)
class Output:
    # The members of the return annotation, by how they are sent. All are empty without one.
    json_types: tuple[Any, ...]
    text_types: tuple[Any, ...]
    response_types: tuple[Any, ...]
    may_be_bytes: bool
    may_be_none: bool
    is_declared: bool
    validates: bool
    encode: Callable[[Any], bytes]
    # The quickest encoder for each class of value that is sure to be sent as JSON.
    encoders: Mapping[type, Callable[[Any], bytes]]

    def render(self, value: Any) -> tuple[str | None, bytes]:
        """The media type and the body. Raises BadOutput."""
        try:
            if value is None:
                self._expect(self.may_be_none, value)
                return None, b""
            if isinstance(value, str) and not self._is_json_enum(value):
                self._check_text(value)
                return TEXT, value.encode(errors="replace")
            if isinstance(value, bytes | bytearray | memoryview):
                self._expect(self.may_be_bytes, value)
                return BYTES, bytes(value)
            if type(value) is tuple:
                self._refuse_status_pair(value)
            self._refuse_unstarted(value)
            return JSON, self.encode(value)
        except (BadOutput, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise BadOutput(f"The view's result cannot be sent: {error}") from error

    def _is_json_enum(self, value: str) -> bool:
        return isinstance(value, Enum) and bool(self.json_types or not self.text_types)

    def _expect(self, is_allowed: bool, value: Any) -> None:
        if self.validates and self.is_declared and not is_allowed:
            raise BadOutput(f"{type(value).__name__} is not declared")

    def _check_text(self, value: str) -> None:
        self._expect(bool(self.text_types), value)
        if self.validates and self.text_types:
            _validate(encode_json(value), self.text_types)

    def _refuse_unstarted(self, value: Any) -> None:
        """What the commit cannot see when a decorator wraps the view."""
        if type(value) is types.CoroutineType:
            value.close()
            raise BadOutput("it is a coroutine. Fix: make the view a plain def; rakuda is WSGI.")
        if type(value) is types.GeneratorType and not self.json_types:
            raise BadOutput("it is a generator. Fix: return a list, or responses.stream(...).")

    def _refuse_status_pair(self, value: tuple[Any, ...]) -> None:
        if len(value) not in (2, 3) or type(value[1]) is bool:
            return
        if self.json_types and isinstance(value[0], int | float):
            return  # numbers for a declared list
        if isinstance(value[1], int) and 100 <= value[1] <= 599:
            cores = [take_apart(member).core for member in self.json_types]
            classes = [get_origin(core) or core for core in cores]
            if not any(is_subclass(cls, tuple) for cls in classes):
                raise BadOutput(
                    "a tuple such as (data, 201) does not set the status. Fix: pass status= to "
                    "the route, take a Response parameter, or annotate the result as a tuple."
                )


def plan_output(annotation: Any, validates: bool) -> Output:
    members = union_members(annotation)
    if annotation is EMPTY or any(take_apart(m).core in (Any, object) for m in members):
        encoders: dict[type, Callable[[Any], bytes]] = {dict: encode_json, list: encode_json}
        return Output((), (), (), False, False, False, validates, encode_json, encoders)
    json_types, text_types, response_types = [], [], []
    may_be_bytes = may_be_none = False
    for member in members:
        parts = take_apart(member)
        core = getattr(parts.core, "__supertype__", parts.core)
        may_be_none = may_be_none or parts.optional or core is types.NoneType
        if core in (bytes, bytearray, memoryview):
            may_be_bytes = True
        elif core is str or _is_text_literal(core):
            text_types.append(member)
        elif is_subclass(get_origin(core) or core, BaseResponse):
            response_types.append(member)
        elif (get_origin(core) or core) in (Generator, Iterator, Iterable):
            raise Mistake(
                f"{name_of(core)} cannot be sent.",
                "declare a list, or return responses.stream(...) or responses.sse(...).",
            )
        elif core not in (types.NoneType, NoReturn, Never):
            json_types.append(member)
    encode, encoders = _encoders(json_types, validates)
    return Output(
        tuple(json_types),
        tuple(text_types),
        tuple(response_types),
        may_be_bytes,
        may_be_none,
        True,
        validates,
        encode,
        encoders,
    )


def json_encoder(annotation: Any) -> Callable[[Any], bytes]:
    """Encodes values as the JSON of `annotation`, with no field that it lacks."""
    return _encoders(list(union_members(annotation)), False)[0]


def _is_text_literal(annotation: Any) -> bool:
    return get_origin(annotation) is Literal and all(type(v) is str for v in get_args(annotation))


def _encoders(
    members: list[Any], validates: bool
) -> tuple[Callable[[Any], bytes], dict[type, Callable[[Any], bytes]]]:
    projector = Projector()
    projections = [_projection(member, projector, validates) for member in members]
    projection = projections[0] if len(projections) == 1 else one_of(members, projections)
    project, exact_values = projection.project, projection.exact_values

    def encode(value: Any) -> bytes:
        return encode_json(project(value))

    def encode_dict(value: dict[Any, Any]) -> bytes:
        for item in value.values():
            if type(item) not in exact_values:
                return encode(value)
        return encode_json(value)

    encoders: dict[type, Callable[[Any], bytes]] = dict.fromkeys(
        (dict, list, *(inner.model for inner in projections if inner.model)), encode
    )
    if exact_values:
        encoders[dict] = encode_dict
    if flat := projection.flat_items:
        encoders[list] = lambda values: flat.encode_all(values) or encode(values)
    encoders.update({each.flat.cls: each.flat.encoder(encode) for each in projections if each.flat})
    encoders.update(dict.fromkeys(projection.exact - _NOT_JSON, encode_json))
    return encode, encoders


def _projection(annotation: Any, projector: Projector, validates: bool) -> Projection:
    if uses_pydantic(annotation):
        from rakuda.binding.pydantic import results

        dump = results.encoder(annotation, validates)

        def project_model(value: Any) -> msgspec.Raw:
            try:
                return msgspec.Raw(dump(value))
            except ValueError as error:
                raise BadOutput(str(error)) from error

        return Projection(
            project_model, model=annotation if is_pydantic_model(annotation) else None
        )
    info = describe_json(annotation, is_json_scalar)
    inner = projector.of(info)
    if not validates or inner is ANYTHING:
        return inner
    careful = CarefulDecoder(info, builds_models=False) if _misleads_msgspec(info) else None

    def project_and_validate(value: Any) -> msgspec.Raw:
        data = encode_json(inner.project(value))
        if careful is None:
            _validate(data, (annotation,))
        else:
            _validate_carefully(data, careful)
        return msgspec.Raw(data)

    return Projection(project_and_validate, model=inner.model, size=inner.size)


def _misleads_msgspec(info: mi.Type) -> bool:
    """It would miss a private field, which never leaves, and take 19.99 for no multiple of 0.01."""
    return any(
        private_fields(part) if isinstance(part, MODELS) else getattr(part, "multiple_of", None)
        for part in walk(info)
    )


def _validate_carefully(data: bytes, careful: CarefulDecoder) -> None:
    errors = Errors()
    with suppress(TooManyErrors):
        careful.decode(data, errors)
    if errors.found:
        raise BadOutput(" ".join(f"{each.field}: {each.message}" for each in errors.found[:10]))


def _validate(data: bytes, annotations: tuple[Any, ...]) -> None:
    reasons = []
    for annotation in annotations:
        try:
            msgspec.json.decode(data, type=annotation, dec_hook=from_json)
        except msgspec.ValidationError as error:
            reasons.append(str(error))
        else:
            return
    raise BadOutput("; ".join(reasons))
