"""Checks the services and their graph, and plans the calls that take them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NewType, get_origin

from rakuda._webob import BaseResponse
from rakuda.auth import Identity
from rakuda.binding.plan import Argument, Injected, Input
from rakuda.binding.planner import Planner, UnknownType, find_injected
from rakuda.config.actions import ServiceAction
from rakuda.config.commit import factories
from rakuda.config.commit.problems import Problems, settle
from rakuda.config.options import On, sound_options
from rakuda.errors import HTTPError
from rakuda.introspect.annotations import Marker, is_subclass, take_apart
from rakuda.introspect.signatures import EMPTY, Parameter
from rakuda.problems import Location, Mistake, name_of
from rakuda.runtime.app import App, built_in_services
from rakuda.runtime.tasks import TASKS_SERVICE, Tasks
from rakuda.tree import Call, Lifetime, Route, Service


@dataclass(frozen=True, slots=True)
class _Declared:
    action: ServiceAction
    lifetime: Lifetime
    is_generator: bool
    errors: tuple[type[HTTPError], ...] = ()


_OWN_TASKS = ServiceAction(TASKS_SERVICE.location, {}, None, Tasks)
_OWN_APP = ServiceAction(TASKS_SERVICE.location, {}, None, App)
_BUILT_IN = (_OWN_TASKS, _OWN_APP)


class ServiceGraph:
    def __init__(self, actions: list[ServiceAction], problems: Problems) -> None:
        self._problems = problems
        self._declared = self._settle(actions)
        self.planner = Planner(self)
        # Each may as well be a service that was never registered.
        self._new_types: list[tuple[str, UnknownType, Location]] = []
        self.services: dict[Any, Service] = {}  # each after those that it needs
        self._users_of_identity: set[Any] = set()
        for key in self._declared:
            self._add(key, [])

    def __contains__(self, key: object) -> bool:
        try:
            return key in self._declared
        except TypeError:  # Annotated with something that has no hash
            return False

    def _settle(self, actions: list[ServiceAction]) -> dict[Any, _Declared]:
        rivals: dict[Any, dict[ServiceAction, _Declared]] = {}
        rivals[Tasks] = {_OWN_TASKS: _Declared(_OWN_TASKS, "request", False)}
        seen = set()
        for action in sorted(actions, key=lambda a: (a.location.sort_key(), name_of(a.key))):
            options = sound_options(action, On.SERVICE, self._problems)
            is_generator = factories.has_clean_up(action)
            try:
                key = factories.key_of(action, is_generator)
            except Mistake as mistake:
                self._problems.add(mistake, action.location)
                self._problems.add_unread(factories.meant_to_provide(action))
                continue
            # One line that runs for each of two groups declares one service.
            if (repeat := (key, action.location, factories.sameness(action.function))) not in seen:
                seen.add(repeat)
                is_request = options.get("lifetime", "request") == "request"
                lifetime: Lifetime = "request" if is_request else "app"
                declared = _Declared(action, lifetime, is_generator, options.get("errors", ()))
                if key is Tasks and not action.override:
                    clash = Mistake("Tasks is a built-in service.", "pass override=True.")
                    self._problems.add(clash, action.location)
                else:
                    rivals.setdefault(key, {})[action] = declared
        if all(action.override for action in rivals.setdefault(App, {})):  # any other App wins
            rivals[App][_OWN_APP] = _Declared(_OWN_APP, "request", False)
        return {
            key: each[settle(list(each), f"The service {name_of(key)}", self._problems, "service")]
            for key, each in rivals.items()
        }

    def _add(self, key: Any, trail: list[Any]) -> None:
        if key in self.services:
            return
        if key in trail:
            self._report_cycle(trail[trail.index(key) :])
            return
        declared = self._declared[key]
        action = declared.action
        if action in _BUILT_IN:
            self.services[key] = built_in_services()[key]
            return
        if action.is_instance:
            call = Call(lambda: action.function, ())
        else:
            takes_inputs = declared.lifetime == "request"
            call = self.plan_call(action.function, "factory", action.location, takes_inputs)
        for injected in call.injected:
            if injected.kind == "service":
                self._add(injected.key, [*trail, key])
        needed = self._needed(call.injected)
        if declared.lifetime == "app":
            self._check_app_service(key, call, action.location)
        if self.uses_identity(call):
            self._users_of_identity.add(key)
        has_clean_up = declared.is_generator or any(
            each.has_clean_up and each.lifetime == "request" for each in needed
        )
        self.services[key] = Service(
            key,
            declared.lifetime,
            call,
            declared.is_generator,
            has_clean_up,
            self.required_identities(call.injected) if declared.lifetime == "request" else (),
            action.location,
            bool(call.inputs) or any(each.takes_inputs for each in needed),
            declared.errors,
        )

    def for_tree(self, routes: Iterable[Route]) -> dict[Any, Service]:
        """The app's own services, and the built-in Tasks if something takes it."""
        needed = [each for s in self.services.values() for each in self._needed(s.call.injected)]
        needed += [each for route in routes for each in route.services]
        is_taken = any(each is TASKS_SERVICE for each in needed)
        left_out = [_OWN_APP] if is_taken else _BUILT_IN  # each App adds itself
        return {k: s for k, s in self.services.items() if self._declared[k].action not in left_out}

    def _needed(self, injected: list[Injected]) -> list[Service]:
        keys = [each.key for each in injected if each.kind == "service"]
        return [self.services[key] for key in keys if key in self.services]

    def required_identities(self, injected: list[Injected]) -> tuple[type[Identity], ...]:
        own = [each.key for each in injected if each.kind == "identity" and not each.optional]
        inherited = [cls for service in self._needed(injected) for cls in service.identities]
        return tuple(dict.fromkeys([*own, *inherited]))

    def uses_identity(self, call: Call) -> bool:
        return any(
            each.kind == "identity"
            or (each.kind == "service" and each.key in self._users_of_identity)
            for each in call.injected
        )

    def _check_app_service(self, key: Any, call: Call, location: Location) -> None:
        for injected in call.injected:
            places = [location]
            need, fix = f"the {injected.kind}", 'give it lifetime="request".'
            if injected.kind == "service":
                other = self._declared[injected.key]
                if other.lifetime == "app" or self._problems.is_doubted(other.action):
                    continue
                places += [] if other.action in _BUILT_IN else [other.action.location]
                need = f"{name_of(injected.key)}, which lives for one request"
                fix = f'give it lifetime="request", or give {name_of(injected.key)} lifetime="app".'
                # Threads must not share a transaction or a connection.
                if other.is_generator or getattr(injected.key, "__module__", "") == "sqlite3":
                    fix = 'give it lifetime="request".'
                if other.action in _BUILT_IN:
                    name = name_of(injected.key)
                    fix = f'give it lifetime="request", or pass the {name} to its methods.'
                if other.action is _OWN_APP:
                    need = "the App, which is made after its services"
            message = f"The service {name_of(key)} lives as long as the app, but needs {need}."
            self._problems.add(Mistake(message, fix), *places)

    def near_miss(self, name: str) -> str | None:
        """The fix for a missing service of this name, if one that is registered may be meant."""
        for key in self._declared:
            core = take_apart(key).core
            cls = get_origin(core) or core
            bases = {name_of(base) for base in getattr(cls, "__mro__", ())[1:-1]}
            if name_of(key) == name:
                return f"another class named {name} is registered; import the same one in both."
            if name in bases or name.partition("[")[0].rpartition(".")[2] == name_of(cls):
                return (
                    f"keys match exactly, so take {name_of(key)}, which is registered, "
                    f"or register it as {name}."
                )
        return None

    def _report_cycle(self, cycle: list[Any]) -> None:
        chain = " needs ".join(name_of(key) for key in [*cycle, cycle[0]])
        mistake = Mistake(f"The services form a cycle: {chain}.", "remove one of these needs.")
        self._problems.add(
            mistake, *dict.fromkeys(self._declared[k].action.location for k in cycle)
        )

    def check_new_types(self, path_names: Iterable[str]) -> set[str]:
        """A NewType that no pattern can fill is a missing service. Gives the parameters' names."""
        known = set(path_names) if self._new_types else set()
        missing = [each for each in self._new_types if each[0] not in known]
        for _, mistake, location in missing:
            report_parameter(mistake, None, location, self._problems, self)
        return {name for name, _, _ in missing}

    def plan_call(
        self, function: Any, role: str, location: Location, takes_inputs: bool = False
    ) -> Call:
        """Parameters that cannot be provided become problems, and are left out."""
        try:
            function, signature = factories.read_factory(function, role)
        except Mistake as mistake:
            self._problems.add(mistake, location)
            return Call(function, ())
        for unreadable in signature.mistakes:
            self._problems.add(unreadable, location)
        arguments, defaults = [], []
        for parameter in signature.parameters:
            try:
                source = self._source(parameter, function, role, location, takes_inputs)
            except Mistake as mistake:
                report_parameter(mistake, function, location, self._problems, self)
                continue
            if source is None:
                defaults.append(parameter.name)
            elif defaults and parameter.is_positional_only:
                message = (
                    f'The parameter "{parameter.name}" of the {role} {name_of(function)} is '
                    "positional-only, and follows one that keeps its default."
                )
                self._problems.add(Mistake(message, 'move it first, or remove the "/".'), location)
            else:
                by_keyword = parameter.by_keyword or bool(defaults)
                arguments.append(Argument(parameter.name, by_keyword, source))
        return Call(function, tuple(arguments), tuple(defaults))

    def _source(
        self, parameter: Parameter, function: Any, role: str, location: Location, takes_inputs: bool
    ) -> Input | Injected | None:
        """None for a parameter that keeps its default."""
        if role == "authenticator" and parameter.name == "credential":
            return Injected("credential", parameter.annotation)
        parts = take_apart(parameter.annotation)
        subject = f'The parameter "{parameter.name}" of the {role} {name_of(function)}'
        is_marked = parts.marker is not None or isinstance(parameter.default, Marker)
        if is_marked and not takes_inputs:
            if role == "authenticator":
                fix = "take the Request, and read the value from it."
                raise Mistake(f"{subject} asks for an input, as no authenticator can.", fix)
            message = f"{subject} asks for an input, but its service lives as long as the app."
            raise Mistake(message, 'give it lifetime="request".')
        if not is_marked:
            if injected := find_injected(parameter, parts, self):
                is_own_app = injected.key is App and self._declared[App].action is _OWN_APP
                # A default here is meant for a mounted App that may not be registered.
                return None if is_own_app and parameter.default is not EMPTY else injected
            if parameter.default is not EMPTY and role != "authenticator":
                return None
        name = name_of(parts.core)
        message = f"{subject} cannot be bound: no service provides {name}."
        fix = "register it with @service, add_service or add_instance."
        if takes_inputs and (is_marked or parts.core is not EMPTY):
            try:
                source = self.planner.service_input(parameter, parts)
            except Mistake as mistake:
                message = f"{subject} cannot be bound: {mistake.message}"
                raise Mistake(message, mistake.fix) from None
            if source is not None:
                if isinstance(parts.core, NewType) and not is_marked:
                    unknown = UnknownType(message, fix, name)
                    self._new_types.append((parameter.name, unknown, location))
                return source
        is_response = is_subclass(parts.core, BaseResponse)
        if not (parts.core is EMPTY or is_response or factories.is_value_type(parts.core)):
            raise UnknownType(message, fix, name)
        fix = "take only services, the request and the identity."
        if role == "authenticator":
            fix = 'take only services, the request and a parameter named "credential".'
        elif takes_inputs:
            fix = (
                "take only services, the request, the identity, typed path parameters, and what "
                "is marked with Query(), Header() or Cookie()."
            )
        raise Mistake(f"{subject} cannot be provided.", fix)


def report_parameter(
    mistake: Mistake,
    function: Any,
    location: Location,
    problems: Problems,
    services: ServiceGraph,
) -> None:
    """A service that is missing is one problem, however many take it."""
    if not isinstance(mistake, UnknownType):
        problems.add(mistake, location, key=(mistake.message, id(function)))
    elif not any(problems.may_be_unread(w, mistake.type_name) for w in ("service", "add_instance")):
        fix = services.near_miss(mistake.type_name) or mistake.fix
        problems.add(Mistake(mistake.message, fix), location, key=("service", mistake.type_name))
