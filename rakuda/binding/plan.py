"""The plan of a view: where each argument comes from, and what is sent back."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

from rakuda.binding.input.fields import Field
from rakuda.binding.input.groups import FieldGroup
from rakuda.binding.input.json_body import JSONBody, RawBody
from rakuda.binding.output.encoders import Output, plan_output
from rakuda.binding.submission import SHOWS_FORM
from rakuda.errors import Source
from rakuda.introspect.signatures import EMPTY


@dataclass(frozen=True, slots=True)
class Injected:
    """An argument that the app provides, rather than the client."""

    # A "unit" is the request or the unit of work, for a built-in service that serves both.
    kind: Literal["request", "response", "identity", "service", "credential", "self", "unit"]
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
    taker: Call | None = None  # in a plan: the factory or class that gets it, if not the view

    @property
    def fields(self) -> tuple[Field, ...]:
        if isinstance(self.source, FieldGroup):
            return self.source.fields
        return (self.source,) if isinstance(self.source, Field) else ()


@dataclass(frozen=True, slots=True, eq=False)
class Call:
    """A factory, authenticator or view class, with the arguments that it is given."""

    function: Callable[..., Any]
    arguments: tuple[Argument, ...]
    defaults: tuple[str, ...] = ()  # the parameters that keep theirs

    @property
    def injected(self) -> list[Injected]:
        return [each.source for each in self.arguments if isinstance(each.source, Injected)]

    @property
    def inputs(self) -> list[Argument]:
        return [each for each in self.arguments if not isinstance(each.source, Injected)]

    @property
    def path_names(self) -> list[str]:
        fields = (field for each in self.arguments for field in each.fields)
        return [field.name for field in fields if field.source == "path"]


@dataclass(frozen=True, slots=True)
class Plan:
    arguments: tuple[Argument, ...]  # the view's, and then the inputs of its class and services
    fields: tuple[Field, ...]  # every named input, those of models too
    body: JSONBody | RawBody | None
    output: Output

    @classmethod
    def of_services(cls, services: Iterable[Injected]) -> Plan:
        """For making these services, with no view."""
        arguments = tuple(Argument("service", False, each) for each in services)
        return cls(arguments, (), None, plan_output(EMPTY, False))

    def with_inputs_of(self, calls: Iterable[Call]) -> Plan:
        """The plan that also reads the inputs of these factories, to validate all together."""
        added = tuple(replace(each, taker=call) for call in calls for each in call.inputs)
        if not added:
            return self
        fields = tuple(field for each in added for field in each.fields)
        return replace(self, arguments=self.arguments + added, fields=self.fields + fields)

    def for_method(self, method: str) -> Plan:
        """Without a Submission, if a request of this method only asks for the form."""
        if method not in SHOWS_FORM:
            return self
        kept = tuple(a for a in self.arguments if not getattr(a.source, "is_submission", False))
        return replace(self, arguments=kept, fields=tuple(f for a in kept for f in a.fields))

    @property
    def injected(self) -> list[Injected]:
        return [each.source for each in self.arguments if isinstance(each.source, Injected)]

    @property
    def reads_form(self) -> bool:
        has_fields = any(field.source == "form" for field in self.fields)
        return has_fields or any(group.is_submission for group in self.groups)

    @property
    def has_uploads(self) -> bool:
        return any(field.has_uploads for field in self.fields)

    @property
    def groups(self) -> list[FieldGroup]:
        return [each.source for each in self.arguments if isinstance(each.source, FieldGroup)]

    @property
    def names(self) -> set[tuple[Source, str]]:
        """Every name that it reads, in every spelling."""
        read = {(field.source, field.name) for field in self.fields}
        for group in self.groups:
            read.update((group.source, n) for names in group.spellings.values() for n in names)
        return read

    def beside(self, others: Iterable[tuple[Source, str]]) -> Plan:
        """With its models told of every name that is read, by this plan or by these others."""
        read = self.names.union(others)
        arguments = list(self.arguments)
        for at, each in enumerate(arguments):
            if isinstance(each.source, FieldGroup):
                known = frozenset(name for source, name in read if source == each.source.source)
                arguments[at] = replace(each, source=replace(each.source, known=known))
        return replace(self, arguments=tuple(arguments))
