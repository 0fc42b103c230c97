"""pydantic models as inputs and outputs. Imported only for a view that uses one."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, islice
from typing import Annotated, Any, ForwardRef, TypeVar, get_origin

import msgspec
import pydantic
from pydantic_core import SchemaError, SchemaValidator

from rakuda.binding.constraints import OUT_OF_RANGE, Errors, member_path
from rakuda.binding.formats import ForPydantic
from rakuda.binding.input.fields import FAILED, NO_BLANK, text_type
from rakuda.binding.pydantic.errors import MANY_ERRORS, each_error, is_coercion, report
from rakuda.errors import Source
from rakuda.introspect.annotations import (
    Parts,
    has_fields,
    take_apart,
    uses_pydantic,
    within,
)
from rakuda.introspect.models import is_model, is_pydantic_model
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.jsontext import parse_json
from rakuda.problems import Mistake, name_of

# Each object can lack all of its fields, and pydantic keeps every error that it finds.
_MANY_OBJECTS = 10_000
_MANY_VALUES = 100_000
_COLLECTIONS = ("list", "tuple", "set", "frozenset", "dict")
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_BEYOND_FLOATS = b"0" * (sys.float_info.max_10_exp + 1)


def adapter(annotation: Any) -> pydantic.TypeAdapter[Any]:
    try:
        result: pydantic.TypeAdapter[Any] = pydantic.TypeAdapter(annotation)
        result.rebuild(raise_errors=True)
    except (pydantic.PydanticUserError, pydantic.PydanticUndefinedAnnotation) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        message = f"pydantic cannot handle {name_of(annotation)} ({reason})."
        raise Mistake(message, "use pydantic models, with top-level names, throughout.") from None
    _refuse_ignored_constraints(annotation)
    return result


def _refuse_ignored_constraints(annotation: Any) -> None:
    for core, extras, _ in within(annotation, is_pydantic_model):
        metas = sum(isinstance(item, msgspec.Meta) for item in extras)
        if metas > sum(isinstance(item, ForPydantic) for item in extras):
            raise Mistake(
                f"pydantic would ignore the msgspec.Meta of {name_of(core)}.",
                "state the constraint with pydantic.Field.",
            )


def decoder(annotation: Any) -> Callable[[bytes, Errors], Any]:
    model = adapter(annotation)
    fail_fast = cache(lambda: _fail_fast(model))

    def decode(data: bytes, errors: Errors) -> Any:
        plain = parse_json(data)  # pydantic alone would take NaN and 1e999
        if _BEYOND_FLOATS in data.translate(_DIGITS_AS_ZEROS) and _beyond_floats(plain, "", errors):
            return FAILED
        is_huge = data.count(b"{") > _MANY_OBJECTS or data.count(b",") > _MANY_VALUES
        validate = fail_fast() if is_huge else model.validate_json
        try:
            return validate(data, strict=True)
        except pydantic.ValidationError as error:
            strict = each_error(error)
        # Strict mode is too strict after a "before" validator, so the lax verdict counts too.
        value, lax, before = FAILED, [], len(errors.found)
        try:
            value = validate(data)
        except pydantic.ValidationError as error:
            lax = list(islice(each_error(error), MANY_ERRORS))
        refused = {details["loc"] for details in lax}
        found = (each for each in strict if each["loc"] in refused or is_coercion(each))
        report(chain(found, lax), plain, "body", set(), errors)
        return FAILED if len(errors.found) > before else value

    return decode


def _beyond_floats(value: Any, path: str, errors: Errors) -> bool:
    """Reports the integers that pydantic would turn into infinity."""
    if type(value) is dict:
        inner = [
            _beyond_floats(item, member_path(path, key), errors) for key, item in value.items()
        ]
        return any(inner)
    if type(value) is list:
        inner = [_beyond_floats(item, f"{path}[{at}]", errors) for at, item in enumerate(value)]
        return any(inner)
    if is_beyond := type(value) is int and abs(value) > sys.float_info.max:
        errors.add("body", path, OUT_OF_RANGE)
    return is_beyond


def _fail_fast(model: pydantic.TypeAdapter[Any]) -> Callable[..., Any]:
    """The same validation, but giving up on each collection at its first invalid item."""

    def changed(schema: Any) -> Any:
        if type(schema) in (list, tuple):
            return type(schema)(map(changed, schema))
        if type(schema) is not dict:
            return schema
        kept = ("default", "metadata") if isinstance(schema.get("type"), str) else ()  # user data
        copy = {key: item if key in kept else changed(item) for key, item in schema.items()}
        return copy | {"fail_fast": True} if schema.get("type") in _COLLECTIONS else copy

    options: dict[str, Any] = {"_use_prebuilt": False}
    try:
        return SchemaValidator(changed(model.core_schema), **options).validate_json
    except (TypeError, SchemaError):  # a pydantic that does not offer this
        return model.validate_json


def config_of(model: Any) -> Mapping[str, Any]:
    return getattr(model, "model_config", None) or getattr(model, "__pydantic_config__", {})


def text_fields(model: Any) -> list[tuple[list[str], Any, bool]]:
    """Each field's wire names, the type to convert its text to, and whether it is required."""
    adapter(model)
    return [
        (
            _wire_names(name, field, config_of(model)),
            _text_annotation(field.rebuild_annotation()),
            field.is_required(),
        )
        for name, field in model.__pydantic_fields__.items()
    ]


def _wire_names(name: str, field: Any, config: Mapping[str, Any]) -> list[str]:
    choices = getattr(field.validation_alias, "choices", [field.validation_alias])
    aliases = [alias for alias in choices if isinstance(alias, str)]
    if not aliases or config.get("validate_by_alias") is False:
        return [name]
    is_named = config.get("validate_by_name") or config.get("populate_by_name")
    return [*aliases, name] if is_named else aliases


def _text_annotation(annotation: Any) -> Any:
    parts = take_apart(annotation)
    ours = tuple(extra for extra in parts.extras if isinstance(extra, msgspec.Meta))  # as in Email
    parts = Parts(parts.core, parts.optional, parts.marker, ours)
    annotation = parts.nullable_annotation
    if parts.marker is not None:
        return Annotated[annotation, parts.marker]  # which the caller reports
    try:
        text_type(parts.annotation)
    except Mistake:
        if uses_pydantic(parts.core):
            return annotation  # no text can become that, which the caller reports
        is_list = get_origin(parts.core) in (list, set, frozenset, tuple, Sequence)
        plain = Parts(list[str] if is_list else str, parts.optional, extras=(NO_BLANK,))
        return plain.nullable_annotation  # pydantic converts it
    return annotation


def builder(model: Any, source: Source) -> Callable[[dict[str, Any], set[str], Errors], Any]:
    validate = adapter(model).validate_python

    def build(values: dict[str, Any], failed: set[str], errors: Errors) -> Any:
        try:
            value = validate(values, strict=False)  # or no text would be converted
        except pydantic.ValidationError as error:
            report(each_error(error), values, source, set(failed), errors)
            return FAILED
        return FAILED if failed else value

    return build


def members_model(name: str, members: list[tuple[str, str, Any, Any]]) -> Any:
    fields: dict[str, Any] = {
        attribute: (Annotated[kind, pydantic.Field(alias=wire)], ... if value is EMPTY else value)
        for attribute, wire, kind, value in members
    }
    return pydantic.create_model(name, **fields)


def encoder(annotation: Any, validate: bool) -> Callable[[Any], bytes]:
    """Encodes by the declared type, which also drops a subclass's fields. Raises ValueError."""
    model = adapter(annotation)
    _refuse_open_bounds(annotation)
    excluded = set(_excluded_fields(model.core_schema)) if validate else set()

    def check(value: Any) -> None:
        try:
            plain = model.dump_python(value, round_trip=True, warnings=False)
            model.validate_python(plain, by_name=True)
        except pydantic.ValidationError as error:
            if any(
                d["type"] != "missing" or d["loc"][-1] not in excluded for d in each_error(error)
            ):
                raise

    def encode(value: Any) -> bytes:
        try:
            value = model.validate_python(
                _rows_as_dicts(value), from_attributes=True, by_name=True, extra="ignore"
            )
            if validate:  # instances pass above unchecked
                check(value)
        except pydantic.ValidationError as error:  # whose text would put the whole row in the log
            faults = islice(each_error(error), 10)
            raise ValueError("; ".join(f"{d['msg']} at {d['loc']}" for d in faults)) from None
        return model.dump_json(value, by_alias=True, warnings="error")

    return encode


def _refuse_open_bounds(annotation: Any) -> None:
    """Where only a TypeVar's bound names a model, pydantic sends all of a subclass's fields."""
    for core, _, owner in within(annotation, has_fields):
        if not isinstance(core, TypeVar) or getattr(core, "has_default", bool)():
            continue
        if any(is_model(b.core) or isinstance(b.core, ForwardRef) for b in within(core.__bound__)):
            name = name_of(owner or annotation)
            raise Mistake(
                f"{name} lacks its type argument {core.__name__}, so pydantic "
                "would send undeclared fields.",
                f"name it, as in {name}[...]. If the field is inherited, derive from "
                "a pydantic model that is given the argument.",
            )


def _excluded_fields(schema: Any) -> Iterator[Any]:
    """The names and aliases of the fields that are never dumped."""
    if type(schema) in (dict, list, tuple):
        for key, item in schema.items() if type(schema) is dict else enumerate(schema):
            if type(item) is dict and item.get("serialization_exclude"):
                yield from (item.get("name", key), str(item.get("validation_alias")))
            yield from _excluded_fields(item)


def _rows_as_dicts(value: Any) -> Any:
    """pydantic would look for attributes on a row, such as sqlite3's, that has only keys."""
    if type(value) in (str, int) or hasattr(type(value), "__pydantic_validator__"):
        return value
    if type(value) in (list, tuple) or isinstance(value, Iterator):
        return (tuple if type(value) is tuple else list)(map(_rows_as_dicts, value))
    if hasattr(type(value), "keys") and hasattr(value, "__getitem__"):
        return {key: _rows_as_dicts(item) for key, item in dict(value).items()}
    return value
