"""Reads a model whose fields come from the query or from a form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, get_origin

from rakuda.binding.constraints import UNKNOWN_FIELD, Errors, member_path
from rakuda.binding.input.fields import ABSENT, FAILED, Field, fresh
from rakuda.binding.input.json_body import JSONType
from rakuda.binding.input.lists import Branch
from rakuda.binding.input.nested import BOTH_WAYS, opening_of, read_json_field
from rakuda.binding.input.places import Inside
from rakuda.errors import Source
from rakuda.introspect.annotations import Parts, needs_pydantic, take_apart, within
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.uploads import Upload

# Given the values by wire name and the names that have failed, gives the model or FAILED.
Builder = Callable[[dict[str, Any], set[str], Errors], Any]
# What a model does with fields that it lacks. One that may "rewrite" its input sees them too.
Unknown = Literal["ignore", "forbid", "allow", "rewrite"]


def is_json_text(parts: Parts) -> bool:
    """Whether this is pydantic's Json, with or without a type."""
    if not needs_pydantic(parts.annotation):
        return False
    from rakuda.binding.pydantic import text

    return text.is_json_text(parts)


@dataclass(frozen=True)
class Declared:
    """One field of a model, of whichever library."""

    attribute: str
    names: list[str]  # as a client may spell it, its own name first
    annotation: Any
    required: bool
    default: Any
    is_seen_first: bool = False

    @cached_property
    def is_secret(self) -> bool:
        classes = (get_origin(each.core) or each.core for each in within(self.annotation))
        return any(hasattr(cls, "get_secret_value") for cls in classes)

    @cached_property
    def is_json_text(self) -> bool:
        return is_json_text(take_apart(self.annotation))


@dataclass(frozen=True, slots=True)
class FieldGroup:
    source: Source
    model: Any
    fields: tuple[Field, ...]
    default: Any  # for when none of the fields was sent; EMPTY to build the model all the same
    build: Builder
    spellings: Mapping[str, Sequence[str]]  # every name of each field, its own first
    unknown: Unknown
    known: frozenset[str] = frozenset()  # all that the route reads from this source
    sees_names: bool = False  # its validator also gets `address.city` as it was sent
    # The form field that may hold the whole model as JSON, and what decodes that.
    as_json: tuple[str, Callable[[], JSONType | None]] | None = None
    is_submission: bool = False  # the view gets its errors
    declared: Sequence[Declared] = field(default=(), compare=False)  # one for each of `fields`
    members: Mapping[str, Field] = field(init=False, compare=False)  # by every name
    lists: Mapping[str, Field] = field(init=False, compare=False)  # those that are gathered

    def __post_init__(self) -> None:
        members = {name: each for each in self.fields for name in self.spellings[each.name]}
        object.__setattr__(self, "members", members)
        object.__setattr__(self, "lists", {n: f for n, f in members.items() if f.is_gathered})

    def read(self, given: Mapping[str, Sequence[str | Upload]], errors: Errors) -> Any:
        sent = {
            own: given[name]
            for own, names in self.spellings.items()
            for name in reversed(names)
            if name in given
        }
        if self.as_json and self.as_json[0] in given:
            name, json = self.as_json
            if name not in self.known and opening_of(text := given[name][-1]) == "{" and json():
                if not sent:
                    return read_json_field(json(), text, Inside(errors, name, self.source))
                errors.add(self.source, name, BOTH_WAYS)
                return FAILED
        values = {} if self.unknown == "ignore" else self._unknown_values(given, errors)
        if self.default is not EMPTY and not sent and (not values or self.unknown == "rewrite"):
            return fresh(self.default)
        failed = set()
        for each in self.fields:
            if self.unknown == "rewrite" and each.required and each.name not in sent:
                continue  # the model may find it elsewhere, and says so if not
            value = each.read(sent.get(each.name, ()), errors)
            if value is FAILED:
                failed.add(each.name)
            elif value is not ABSENT:
                values[each.name] = value
        return self.build(values, failed, errors)

    def _unknown_values(
        self, given: Mapping[str, Sequence[str | Upload]], errors: Errors
    ) -> dict[str, Any]:
        unknown: dict[str, Sequence[str | Upload]] = {}
        for name, items in given.items():
            if name not in self.known and name not in self.members:
                unknown[name] = items
            elif self.sees_names and isinstance(items, Branch):
                unknown.update((name + rest, below) for rest, below in items.below.items())
        if self.unknown != "forbid":
            return {name: items if items[1:] else items[0] for name, items in unknown.items()}
        for name in unknown:
            errors.add(self.source, member_path("", name), UNKNOWN_FIELD)
        return {}
