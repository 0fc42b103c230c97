"""Finds the services that a route reaches, and checks their inputs against it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from rakuda.binding.input.fields import Field
from rakuda.binding.plan import Call, Injected, Plan
from rakuda.binding.planner import UnknownType
from rakuda.config.commit.drafts import Draft
from rakuda.config.commit.problems import Problems
from rakuda.config.commit.services import ServiceGraph, report_parameter
from rakuda.introspect.annotations import take_apart
from rakuda.problems import Location, Mistake, did_you_mean, name_of, shown
from rakuda.routing.patterns import Path
from rakuda.tree import Service, reached


class RouteServices:
    """What is worked out once for all routes."""

    def __init__(self, drafts: list[Draft], graph: ServiceGraph, problems: Problems) -> None:
        self.graph = graph
        self.problems = problems
        self._constructors: dict[type, Call] = {}
        for draft in drafts:
            if draft.owner and draft.owner not in self._constructors and not draft.is_replaced:
                call = graph.plan_call(draft.owner, "class", draft.location, takes_inputs=True)
                self._constructors[draft.owner] = call
        paths = (path for draft in drafts if (path := _path_of(draft)))
        self.unregistered = graph.check_new_types(n for path in paths for n in path.parameters)

    def of(self, draft: Draft) -> Needs:
        required: list[Injected] = []
        if "services" in draft.options or "services" in draft.group.inherited:
            for group in reversed(list(draft.group.upwards())):
                required += self._resolve(group.options.get("services", ()), group.action.location)
            required += self._resolve(draft.options.get("services", ()), draft.location)
        constructor = self._constructors[draft.owner] if draft.owner else None
        return Needs(self, draft, list(dict.fromkeys(required)), constructor)

    def _resolve(self, keys: Iterable[object], location: Location) -> Iterable[Injected]:
        for key in keys:
            parts = take_apart(key)
            for spelling in (parts.nullable_annotation, parts.annotation, parts.core):
                if spelling in self.graph:
                    yield Injected("service", spelling)
                    break
            else:
                name = name_of(key) if callable(key) else shown(key)
                fix = "list the type that a service is registered for, and not its factory."
                if isinstance(key, type):
                    fix = "register it with @service or add_service."
                unknown = UnknownType(
                    f"services= has {name}, which no service provides.", fix, name
                )
                report_parameter(unknown, None, location, self.problems, self.graph)


def _path_of(draft: Draft) -> Path | None:
    """For a mount, its prefix: the shorter of its patterns."""
    return draft.path or (draft.patterns[0][1] if draft.patterns else None)


@dataclass(slots=True)
class Needs:
    """What one route needs besides its view's own arguments."""

    _all: RouteServices
    _draft: Draft
    _required: list[Injected]  # by services=
    constructor: Call | None

    @property
    def injected(self) -> list[Injected]:
        return self._required + (self.constructor.injected if self.constructor else [])

    def path_names(self, of_view: list[Injected]) -> set[str]:
        """The path parameters that the view need not take. All, if a name seems misspelt."""
        assert self._draft.path is not None
        in_path = set(self._draft.path.parameters)
        takers = self._takers(self._reached(of_view))
        taken = {name for call in takers for name in call.path_names}
        return taken if taken <= in_path else in_path

    def plans(self, plan: Plan | None) -> tuple[Plan | None, Plan | None, tuple[Service, ...]]:
        """That of services=, the view's with the other services' inputs, and all the services."""
        of_view = plan.injected if plan else []
        if not (of_view or self._required):
            return None, plan, ()
        services = self._reached(of_view)
        takers = self._takers(services)
        path = _path_of(self._draft)
        if path is not None and not self._draft.group.is_adrift:
            for call, location in takers.items():
                self._check_path(call, location, path)
        self._check_lists(plan, takers)
        early = [each.call for each in reached(self._all.graph.services, self._required)]
        first = Plan.of_services(self._required).with_inputs_of(early) if early else None
        later = (call for call in takers if call not in early)
        return first, plan and plan.with_inputs_of(later), tuple(services)

    def _reached(self, of_view: list[Injected]) -> list[Service]:
        return reached(self._all.graph.services, self.injected + of_view)

    def _takers(self, services: list[Service]) -> dict[Call, Location]:
        takers = {each.call: each.location for each in services if each.lifetime == "request"}
        if self.constructor is not None:
            place = Location.of_function(getattr(self.constructor.function, "__init__", None))
            takers[self.constructor] = place or self._draft.location
        return takers

    def _check_path(self, call: Call, location: Location, path: Path) -> None:
        problems, name = self._all.problems, name_of(call.function)
        places = dict.fromkeys((location, self._draft.location))
        for field in (field for each in call.inputs for field in each.fields):
            if field.source != "path" or field.name in self._all.unregistered:
                continue
            subject = f'{name} takes "{field.name}" from the path'
            if field.name not in path.parameters:
                fix = f"add {{{field.name}}} to the pattern, mark the parameter with Query(), "
                fix += "Header() or Cookie(), give it a default, or take a service instead."
                mistake = Mistake(
                    f"{subject}, but the route {path or '/'} has no such parameter.",
                    did_you_mean(field.name, path.parameters, fix),
                )
                problems.add(mistake, *places, key=("lacks", call, field.name))
            elif not self._all.graph.planner.can_match(
                segment := path.parameters[field.name][1], field.type
            ):
                mistake = Mistake(
                    f"{subject} as {name_of(field.type.annotation)}, but in {path} its segment "
                    f"only matches {segment.type.__name__}.",
                    "make the pattern and the annotation agree.",
                )
                problems.add(mistake, *places, key=("differs", call, field.name))
        for hidden in call.defaults:
            if hidden in path.parameters:
                mistake = Mistake(
                    f'The parameter "{hidden}" of {name} keeps its default, and never gets the '
                    f"value that {path} has for it.",
                    "remove the default to take it from the path, or rename the parameter.",
                )
                problems.warn("default-hides-path", mistake, *places)

    def _check_lists(self, plan: Plan | None, takers: dict[Call, Location]) -> None:
        """A name is split into items once, so all that read it must agree on how."""
        readers = [
            (field, call.function, location)
            for call, location in takers.items()
            for each in call.inputs
            for field in each.fields
        ]
        if readers and plan:
            readers += [(field, self._draft.view, self._draft.location) for field in plan.fields]
        first: dict[tuple[str, str], tuple[Field, object, Location]] = {}
        for reader in readers:
            field, function, location = reader
            other, rival, place = first.setdefault((field.source, field.name), reader)
            if _shape(field) != _shape(other):
                mistake = Mistake(
                    f'{name_of(rival)} takes "{field.name}" from the {field.source} as '
                    f"{_shape(other)}, and {name_of(function)} as {_shape(field)}.",
                    "take it in one way in both.",
                )
                self._all.problems.add(mistake, *dict.fromkeys((place, location)))


def _shape(field: Field) -> str:
    if field.is_nested:
        return "nested fields"
    if field.type.container is None:
        return "a single value"
    return f'a list that is split at "{field.separator}"' if field.separator else "a list"
