"""Fields that hold more than text: models, dicts, and lists of those.

Each level takes the first step off the names below it, so `lines[0][qty]` reaches the list as
`[0][qty]` and the model as `[qty]`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rakuda.binding.constraints import Errors, member_path, of_key
from rakuda.binding.converters import Converter
from rakuda.binding.demands import Invalid, Must
from rakuda.binding.input.fields import BAD_INDEX, FAILED, Field, is_blank
from rakuda.binding.input.json_body import JSONBody, JSONType
from rakuda.binding.input.lists import Branch, Given, gather_lists, holder_of
from rakuda.binding.input.places import Inside
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.jsontext import field_json
from rakuda.parsing.limits import MAX_INDEX_DIGITS
from rakuda.parsing.media import is_json
from rakuda.parsing.uploads import Upload

if TYPE_CHECKING:
    from rakuda.binding.input.groups import FieldGroup

BOTH_WAYS = Must("be sent as JSON or as separate fields, and not as both")
_BAD_NAME = Must("have its fields named as in a.b or a[b]")
_NOT_JSON = Must("be JSON text, or be sent as separate fields")
_NO_JSON = Must("be sent as separate fields")
_STEP = re.compile(r"(?:\[([^\[\]]*+)\]|\.([^.\[\]{]*+))(?=[.\[{]|\Z)")
_INDEX = re.compile(f"[0-9]{{1,{MAX_INDEX_DIGITS}}}").fullmatch


class ModelShape:
    group: FieldGroup  # set afterwards, as a model may lead back to itself

    @property
    def members(self) -> Mapping[str, Field]:
        return self.group.members

    def read(self, steps: dict[str, Given], errors: Errors) -> Any:
        given: Given = {}
        for step, below in steps.items():
            for rest, values in below.items():
                given.setdefault(step + rest, []).extend(values)
        gather_lists(given, self.group.lists, self.members)
        return self.group.read(given, errors)

    def respell(self, step: str, rest: str) -> str:
        return "." + respelt(step + rest, self.members)


@dataclass(frozen=True, slots=True)
class ListShape:
    item: Field
    container: Callable[[list[Any]], Any]

    @property
    def members(self) -> Mapping[str, Field]:
        return {"": self.item}

    def are_items(self, texts: Sequence[str | Upload]) -> bool:
        """Whether these are one text for each item, and not the JSON of the whole list."""
        keeps_text = isinstance(self.item, NestedField) and self.item.keeps_text
        return keeps_text or len(texts) > 1 or opening_of(texts[0]) == "{"

    def read(self, steps: dict[str, Given], errors: Errors) -> Any:
        source, unnumbered = self.item.source, steps.pop("", {})
        # In `lines[][qty]`, nothing tells where one item ends and the next begins.
        if unnumbered.keys() - {""} or not all(map(_INDEX, steps)):
            errors.add(source, "", BAD_INDEX)
            return FAILED
        rows: dict[int, Given] = {}
        for step, below in steps.items():
            row = rows.setdefault(int(step), {})
            for rest, values in below.items():
                row.setdefault(rest, []).extend(values)
        after = max(rows, default=-1) + 1
        rows.update((at, {"": [each]}) for at, each in enumerate(unnumbered.get("", ()), after))
        indexes = errors.indexes[source, errors.path] = sorted(rows)
        return self.container([_member(self.item, rows[at], f"[{at}]", errors) for at in indexes])

    def respell(self, step: str, rest: str) -> str:
        return f"[{int(step) if _INDEX(step) else step}]" + respelt(rest, self.members)


@dataclass(frozen=True, slots=True)
class DictShape:
    key: Converter
    item: Field

    @property
    def members(self) -> Mapping[str, Field]:
        return {"": self.item}

    def read(self, steps: dict[str, Given], errors: Errors) -> Any:
        values = {}
        for step, below in steps.items():
            name = member_path("", step)
            try:
                values[self.key(step)] = _member(self.item, below, name, errors)
            except Invalid as invalid:
                errors.add(self.item.source, name, of_key(invalid.args[0]))
        return values

    def respell(self, step: str, rest: str) -> str:
        return f".{step}{respelt(rest, self.members)}"


Shape = ModelShape | ListShape | DictShape


def _member(field: Field, given: Given, name: str, errors: Errors) -> Any:
    """One item of a list or a dict. Its field has the name ""."""
    gather_lists(given, {"": field} if field.is_gathered else {}, ("",))
    return field.read(given.get("", ()), Inside(errors, name, field.source))


@dataclass(frozen=True, slots=True, kw_only=True)
class NestedField(Field):
    shape: Shape
    json: Callable[[], JSONType | None]  # None if it has no JSON form, as when it holds a file
    # Text under its own name is for a validator or for pydantic.Json, and not for us to decode.
    keeps_text: bool = False
    # For pydantic, which is given the fields that are valid, and finds what else is wrong.
    is_partial: bool = False
    # Makes the text that pydantic.Json wants from the fields. It may raise Invalid.
    finish: Callable[[Any], str] | None = None

    @property
    def is_nested(self) -> bool:
        return True

    @property
    def has_uploads(self) -> bool:
        return any(field.type.is_upload for field in fields_within(self))

    def read(self, given: Sequence[str | Upload], errors: Errors) -> Any:
        texts = [each for each in given if not is_blank(each)]
        below = given.below if isinstance(given, Branch) else {}
        is_model = isinstance(self.shape, ModelShape)
        # A model that is needed says which of its own fields are.
        if not below and (self.keeps_text or not (texts or (is_model and self.required))):
            return self._read_text(given, errors)
        before, inside = len(errors.found), Inside(errors, self.name, self.source)
        if texts and below:
            inside.add(self.source, "", BOTH_WAYS)
            return FAILED
        if texts and isinstance(self.shape, ListShape) and self.shape.are_items(texts):
            texts, below = [], {"[]": texts}  # as OpenAPI sends a list: one field for each item
        if texts:
            value = read_json_field(None if self.has_uploads else self.json(), texts[-1], inside)
        else:
            value = self._read_fields(below, inside)
        if value is not FAILED and (self.is_partial or len(errors.found) == before):
            value = self._checked(value, errors)
        if len(errors.found) > before and (self.type.judge or not self.is_partial):
            return FAILED
        return value

    def _read_text(self, given: Sequence[str | Upload], errors: Errors) -> Any:
        last = given[-1] if given else ""
        if self.finish and isinstance(last, Upload) and (data := field_json(last)):
            given = [data.decode()]
        if self.keeps_text:
            return Field.read(self, given, errors)
        return self._fallback(was_blank=bool(given), errors=errors)

    def _read_fields(self, below: Given, errors: Errors) -> Any:
        steps: dict[str, Given] = {}
        for name, values in below.items():
            if (match := _STEP.match(name)) is None:
                errors.add(self.source, "", _BAD_NAME)
                return FAILED
            rests = steps.setdefault(match[1] or match[2] or "", {})
            rests.setdefault(name[match.end() :], []).extend(values)
        value = self.shape.read(steps, errors)
        if self.is_partial and _has_failed_item(value):
            return FAILED
        try:
            return self.finish(value) if self.finish else value
        except Invalid as invalid:
            errors.add(self.source, "", invalid.args[0])
            return FAILED


def _has_failed_item(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else [value] if value is FAILED else value
    return any(item is FAILED for item in items)


def opening_of(text: str | Upload) -> str:
    """The first character of JSON that is sent as a field or as a file."""
    if isinstance(text, Upload):
        text.file.seek(0)
        start = text.file.read(1024) if is_json(text.content_type) else b""
        text.file.seek(0)
        text = start.decode("ascii", "ignore").replace("\0", "")  # whichever UTF it is in
    return text.removeprefix("\ufeff").lstrip()[:1]


def read_json_field(kind: JSONType | None, text: str | Upload, errors: Inside) -> Any:
    if kind is None:
        errors.add("form", "", _NO_JSON)
        return FAILED
    if (data := field_json(text)) is None:
        errors.add("form", "", _NOT_JSON)
        return FAILED
    return JSONBody(kind, EMPTY).read(data, errors)


def fields_within(field: NestedField) -> Iterator[Field]:
    """Every field below this one, once each."""
    seen, pending = {id(field.shape)}, [field.shape]
    while pending:
        for each in pending.pop().members.values():
            yield each
            if isinstance(each, NestedField) and id(each.shape) not in seen:
                seen.add(id(each.shape))
                pending.append(each.shape)


def respelt(name: str, members: Mapping[str, Field]) -> str:
    """A name as errors spell it: `lines[0][qty]` and `lines.0.qty` are `lines[0].qty`."""
    if name in members:
        return members[name].name
    own = holder_of(name, [key for key, field in members.items() if field.is_gathered])
    if own is None or (match := _STEP.match(name, len(own))) is None:
        return name
    field, step, rest = members[own], match[1] or match[2] or "", name[match.end() :]
    if isinstance(field, NestedField):
        return field.name + field.shape.respell(step, rest)
    if rest or not (_INDEX(step) or match[0] == "[]"):
        return name
    return f"{field.name}[{int(step)}]" if step else field.name
