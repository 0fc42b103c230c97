"""The plan of a view: where each argument comes from, and what is sent back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

from rakuda.binding.input.fields import Field
from rakuda.binding.input.json_body import JSONBody, RawBody
from rakuda.binding.input.model_fields import FieldGroup
from rakuda.binding.output.encoders import Output
from rakuda.errors import Source


@dataclass(frozen=True, slots=True)
class Injected:
    """An argument that the app provides, rather than the client."""

    kind: Literal["request", "response", "identity", "service", "credential", "self"]
    key: Any = None  # the service's type, or the class of the identity or of self
    optional: bool = False


@dataclass(frozen=True, slots=True)
class BodyMember:
    name: str
    annotation: Any
    default: Any


Input = Field | FieldGroup | JSONBody | RawBody | BodyMember


@dataclass(frozen=True, slots=True)
class Argument:
    name: str
    by_keyword: bool
    source: Input | Injected


@dataclass(frozen=True, slots=True)
class Plan:
    arguments: tuple[Argument, ...]
    fields: tuple[Field, ...]  # every named input, those of models too
    body: JSONBody | RawBody | None
    output: Output

    @property
    def injected(self) -> list[Injected]:
        return [each.source for each in self.arguments if isinstance(each.source, Injected)]

    @property
    def reads_form(self) -> bool:
        return any(field.source == "form" for field in self.fields)

    @property
    def has_uploads(self) -> bool:
        return any(field.type.is_upload for field in self.fields)

    @property
    def groups(self) -> list[FieldGroup]:
        return [each.source for each in self.arguments if isinstance(each.source, FieldGroup)]

    def beside(self, others: Iterable[tuple[Source, str]]) -> Plan:
        """With its models told of every name that is read, by the view or by these others."""
        read = {*others, *((field.source, field.name) for field in self.fields)}
        for group in self.groups:
            read.update((group.source, n) for names in group.spellings.values() for n in names)
        arguments = list(self.arguments)
        for at, each in enumerate(arguments):
            if isinstance(each.source, FieldGroup):
                known = frozenset(name for source, name in read if source == each.source.source)
                arguments[at] = replace(each, source=replace(each.source, known=known))
        return replace(self, arguments=tuple(arguments))
