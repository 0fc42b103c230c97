"""A request's JSON body, as a declared type."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import msgspec
from msgspec import inspect as mi

from rakuda.binding import formats
from rakuda.binding.constraints import REQUIRED, Errors
from rakuda.binding.input.fields import FAILED, fresh
from rakuda.binding.input.json_errors import CarefulDecoder
from rakuda.binding.scalars import from_json, is_json_scalar, scalar_of
from rakuda.introspect.annotations import needs_pydantic, refuse_ignored_constraints
from rakuda.introspect.models import (
    MODELS,
    bare,
    class_of,
    constructor,
    default_filler,
    describe_json,
    gathered,
    needs_constructor,
    unsettable_fields,
)
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.jsontext import check_syntax
from rakuda.problems import Mistake, name_of

Decode: TypeAlias = Callable[[bytes], Any]

# msgspec accepts a few things that we refuse. Text that could spell one takes the careful pass.
_FINAL_LINE_BREAK = re.compile(rb'\\(?:n|u000[aA])"').search
_ESCAPED_NAME = re.compile(rb"\\u").search


@dataclass(frozen=True, slots=True)
class JSONType:
    annotation: Any
    # One pass, which raises anything on any doubt; None where there is no such pass.
    quick: Decode | None
    # Given well-formed JSON, gives the value, or FAILED and every error.
    careful: Callable[[bytes, Errors], Any]
    # Tests for JSON that `quick` must not be given, as it would accept or change too much.
    doubts: tuple[Callable[[bytes], object], ...] = ()


@dataclass(frozen=True, slots=True)
class JSONBody:
    type: JSONType
    default: Any  # for an empty body; EMPTY if one is required
    # The type is a model made for parameters marked Body(name=...), each of which is a member.
    has_members: bool = False

    @property
    def required(self) -> bool:
        return self.default is EMPTY

    def read(self, data: bytes, errors: Errors) -> Any:
        if not data and self.has_members:
            data = b"{}"
        if not data:
            if self.default is EMPTY:
                errors.add("body", "", REQUIRED)
                return FAILED
            return fresh(self.default)
        if self.type.quick is not None:
            try:
                if not any(doubt(data) for doubt in self.type.doubts):
                    return self.type.quick(data)
            except (ValueError, TypeError, ArithmeticError, RecursionError):
                pass
        # msgspec may report a wrong type in JSON that is also malformed further on.
        check_syntax(data)
        return self.type.careful(data, errors)


@dataclass(frozen=True, slots=True)
class RawBody:
    default: Any  # for an empty body


def json_type(annotation: Any) -> JSONType:
    if needs_pydantic(annotation):
        from rakuda.binding.pydantic import bodies

        return JSONType(annotation, None, bodies.decoder(annotation))
    info = describe_json(annotation, is_json_scalar)
    refuse_ignored_constraints(annotation)
    doubts = gathered(info, _doubts)
    try:
        decode: Decode = msgspec.json.Decoder(annotation, dec_hook=from_json).decode
    except TypeError as error:
        message = f"{name_of(annotation)} cannot be decoded ({error})."
        raise Mistake(message, "use a type that msgspec supports.") from None
    decoder = cache(lambda: CarefulDecoder(info))  # which valid bodies seldom need

    def careful(data: bytes, errors: Errors) -> Any:
        return decoder().decode(data, errors)

    if None in doubts:
        return JSONType(annotation, None, careful)
    if fill := default_filler(info):
        decode = _followed_by(decode, fill)
    return JSONType(annotation, decode, careful, tuple(doubts))


def _followed_by(decode: Decode, finish: Callable[[Any], None]) -> Decode:
    def decode_and_finish(data: bytes) -> Any:
        finish(value := decode(data))
        return value

    return decode_and_finish


def _doubts(part: mi.Type) -> Iterator[Any]:
    """The tests for JSON that needs the careful pass, or None if all does. Raises Mistake."""
    _refuse_unbuildable(part)
    if (row := scalar_of(part)) and row.doubt:
        yield row.doubt
    elif isinstance(part, mi.StrType):
        if "$" in (part.pattern or "") and part.pattern not in formats.MESSAGES:
            yield _FINAL_LINE_BREAK
    elif isinstance(part, MODELS):
        if needs_constructor(part):
            yield None
        for name in sorted(unsettable_fields(part)):
            yield from (re.compile(re.escape(f'"{name}"'.encode())).search, _ESCAPED_NAME)


def _refuse_unbuildable(part: mi.Type) -> None:
    if isinstance(part, mi.SetType | mi.FrozenSetType) and _is_mutable(bare(part.item_type)):
        raise Mistake("a set cannot hold mutable items.", "use a list, or freeze them.")
    if isinstance(part, MODELS):
        constructor(part)


def _is_mutable(info: mi.Type) -> bool:
    if not isinstance(info, MODELS):
        return isinstance(info, mi.ListType | mi.SetType | mi.DictType)
    cls = class_of(info)
    if cls.__hash__ is msgspec.Struct.__hash__:
        return bool(cls.__struct_config__.eq and not cls.__struct_config__.frozen)
    return cls.__hash__ is None


def members_model(name: str, members: list[tuple[str, str, Any, Any]]) -> Any:
    """A model of (attribute, wire name, annotation, default) members."""
    if any(needs_pydantic(annotation) for _, _, annotation, _ in members):
        from rakuda.binding.pydantic import bodies

        return bodies.members_model(name, members)

    def field(wire: str, default: Any) -> Any:
        if default is EMPTY:
            return msgspec.field(name=wire)
        if type(default).__hash__ is None:
            return msgspec.field(name=wire, default_factory=lambda: fresh(default))
        return msgspec.field(name=wire, default=default)

    fields = [(attr, kind, field(wire, default)) for attr, wire, kind, default in members]
    return msgspec.defstruct(name, fields, kw_only=True)
