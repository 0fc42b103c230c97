"""Query and form models, and single parameters, that pydantic validates."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cache
from typing import Any, get_args, get_origin

import msgspec
import pydantic
from pydantic.fields import FieldInfo

from rakuda.binding.constraints import Errors
from rakuda.binding.demands import Invalid, Must
from rakuda.binding.input.fields import FAILED, TextType, text_type
from rakuda.binding.pydantic.adapters import adapter, input_validator
from rakuda.binding.pydantic.errors import each_error, report
from rakuda.binding.pydantic.screening import Screen
from rakuda.errors import Source
from rakuda.introspect.annotations import Parts, field_types, take_apart, uses_pydantic, within
from rakuda.introspect.models import is_pydantic_model
from rakuda.problems import Mistake, MistakeKind, name_of
from rakuda.responses.encoding import encode_json

_EARLY_VALIDATORS = (pydantic.BeforeValidator, pydantic.WrapValidator, pydantic.PlainValidator)
_LISTS = (list, set, frozenset, tuple, Sequence, Set)
_MANY_VALUES = 10_000  # pydantic keeps every error that it finds
_MOMENTS = (
    pydantic.AwareDatetime,
    pydantic.NaiveDatetime,
    pydantic.PastDatetime,
    pydantic.FutureDatetime,
)
_LOST_PLUS = re.compile(r"(\d[Tt ]\d\d:[\d:.]++) (?=\d\d(:?\d\d)?\Z)")


def sees_text_first(model: Any, name: str | None = None) -> bool:
    """Whether a validator of the whole model, or of this field, runs before any conversion."""
    if (known := getattr(model, "__pydantic_decorators__", None)) is None:
        return False
    found = [*known.model_validators.values(), *known.root_validators.values()]
    for each in (*known.field_validators.values(), *known.validators.values()):
        if name is not None and {name, "*"} & set(each.info.fields):
            found.append(each)
    return any(each.info.mode != "after" for each in found)


def fields_of(model: Any) -> Mapping[str, FieldInfo]:
    """Of a pydantic model, or of a dataclass or TypedDict within one."""
    if is_pydantic_model(model):
        own: Mapping[str, FieldInfo] = model.__pydantic_fields__
        return own
    cls, hints = get_origin(model) or model, field_types(model)
    defaults: dict[str, Any]
    if dataclasses.is_dataclass(cls):
        defaults = {
            each.name: each.default if isinstance(each.default, FieldInfo) else each
            for each in dataclasses.fields(cls)
            if each.init
        }
    elif hasattr(cls, "__required_keys__"):
        defaults = {name: ... if name in cls.__required_keys__ else None for name in hints}
    else:
        raise Mistake(f"pydantic cannot build {name_of(model)}.", "make it a pydantic model.")
    return {
        name: FieldInfo.from_annotated_attribute(hints.get(name, Any), default)
        for name, default in defaults.items()
    }


def wire_names(name: str, field: FieldInfo, config: Mapping[str, Any]) -> list[str]:
    choices = getattr(field.validation_alias, "choices", [field.validation_alias])
    paths = [getattr(each, "path", [each]) for each in choices if each is not None]
    aliases = [path[0] for path in paths if not path[1:]]
    if not aliases or config.get("validate_by_alias") is False:
        return [name]
    is_named = config.get("validate_by_name") or config.get("populate_by_name")
    return [*aliases, name] if is_named else aliases


def field_type(parts: Parts, is_seen_first: bool, is_required: bool) -> TextType:
    """What pydantic is given: a value as for any other model, or else the text itself."""
    if is_json_text(parts):
        return replace(text_type(str), takes_blank=False)
    ours = tuple(each for each in parts.extras if isinstance(each, msgspec.Meta))  # as in Email
    try:
        kind = text_type(Parts(parts.core, extras=ours).annotation)
    except Mistake:
        if uses_pydantic(parts.core) and not is_seen_first and not has_early_validator(parts):
            raise
        is_list = (get_origin(parts.core) or parts.core) in _LISTS
        may_lack = any(take_apart(each).optional for each in get_args(parts.core))
        as_list = list[str | None] if may_lack else list[str]
        kind = replace(text_type(as_list if is_list else str), takes_blank=False)
        if any(each.core in _MOMENTS for each in within(parts.core)):
            kind = replace(kind, convert=_with_plus)
    if kind.is_upload or not (is_seen_first or has_early_validator(parts)):
        return kind
    # A blank that stands for neither None nor a default is the validator's to judge.
    takes_blank = kind.takes_blank or (is_required and not parts.optional and not kind.container)
    container = kind.container and list
    return replace(kind, convert=str, container=container, takes_blank=takes_blank)


def _with_plus(text: str) -> str:
    """As for a datetime: an unescaped + before the zone arrives as a space."""
    return _LOST_PLUS.sub(r"\1+", text.strip(), count=1)


def is_json_text(parts: Parts) -> bool:
    return parts.core is pydantic.Json or pydantic.Json in map(type, parts.extras)


def has_own_schema(parts: Parts) -> bool:
    """Whether a class or its annotation tells pydantic how to read it, perhaps from one text."""
    theirs = [each for each in parts.extras if not type(each).__module__.startswith("pydantic.")]
    theirs += [] if is_pydantic_model(parts.core) else [parts.core]
    return any(isinstance(each, pydantic.GetPydanticSchema) for each in parts.extras) or any(
        hasattr(each, "__get_pydantic_core_schema__") for each in theirs
    )


def as_json_text(value: Any) -> str:
    """For a Json[...] that was sent as separate fields."""
    try:
        return encode_json(value).decode()
    except TypeError:
        raise Invalid(Must("hold no file")) from None


def has_early_validator(parts: Parts) -> bool:
    return any(isinstance(each, _EARLY_VALIDATORS) for each in parts.extras)


def builder(model: Any, source: Source) -> Callable[[dict[str, Any], set[str], Errors], Any]:
    validate = _validator(model)

    def build(values: dict[str, Any], failed: set[str], errors: Errors) -> Any:
        try:
            value = validate(values)
        except pydantic.ValidationError as error:
            report(each_error(error), values, source, set(failed), errors)
            return FAILED
        return FAILED if failed else value

    return build


def parameter_type(annotation: Any) -> TextType:
    """For a parameter with a type or a constraint of pydantic's."""
    parts = take_apart(annotation)
    refuse_alias_or_default(parts)
    kind = field_type(parts, False, is_required=False)
    return replace(kind, annotation=annotation, judge=judge_of(annotation))


def refuse_alias_or_default(parts: Parts) -> None:
    for each in parts.extras:
        if isinstance(each, FieldInfo) and (each.validation_alias or not each.is_required()):
            raise Mistake(
                "pydantic would ignore the alias or default of its Field.",
                "pass name= to the marker, or give the parameter itself the default.",
                MistakeKind.UNSUPPORTED_TYPE,
            )


def judge_of(annotation: Any) -> Callable[[Any, Source, str, Errors], Any]:
    validate = _validator(annotation)

    def judge(value: Any, source: Source, name: str, errors: Errors) -> Any:
        try:
            return validate(value)
        except pydantic.ValidationError as error:
            found = ({**each, "loc": (name, *each["loc"])} for each in each_error(error))
            report(found, {name: value}, source, set(), errors)  # type: ignore[arg-type]
            return FAILED

    return judge


def _validator(annotation: Any) -> Callable[..., Any]:
    model = adapter(annotation)
    validator = cache(lambda fails_fast: input_validator(annotation, model, fails_fast))
    screen = cache(lambda: Screen(model.core_schema, coerces=True))

    @cache  # this goes through every model that the annotation leads to
    def traits() -> tuple[bool, bool]:
        inner = list(within(annotation, lambda model: True))
        models = [each.core for each in inner if is_pydantic_model(each.core)]
        fields = [pair for each in models for pair in each.__pydantic_fields__.items()]
        return (
            any(is_json_text(Parts(each.core, extras=each.extras)) for each in inner),
            # Text has no paths, so a field with only an AliasPath goes by its name.
            any(
                f.validation_alias not in (None, n) and wire_names(n, f, {}) == [n]
                for n, f in fields
            ),
        )

    def validate(value: Any) -> Any:
        has_json, by_name = traits()
        if has_json:
            value = screen().look_at_text(value)
        chosen = validator(_size_of(value) > _MANY_VALUES)
        # In strict mode, no text would be converted.
        return chosen.validate_python(value, strict=False, by_name=by_name or None)

    return validate


def _size_of(value: Any) -> int:
    """About how many values this holds, with those in any text that is JSON."""
    pending, within_text = [value], 0
    for each in pending:
        if type(each) is str:
            within_text += each.count(",") if each.lstrip()[:1] in "[{" else 0
        elif type(each) in (dict, list):
            pending += each.values() if type(each) is dict else each
            if len(pending) > _MANY_VALUES:
                break
    return len(pending) + within_text
