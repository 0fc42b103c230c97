"""Checks authenticators, and that no route slips past a guard."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Sequence
from typing import Any, get_origin

from rakuda.auth import Basic, BasicCredential, Bearer, Identity, OAuth2, Scheme
from rakuda.config.actions import AuthenticatorAction
from rakuda.config.commit.groups import Group
from rakuda.config.commit.problems import Problems, settle
from rakuda.config.commit.services import ServiceGraph
from rakuda.config.options import On, sound_options
from rakuda.introspect.annotations import is_subclass, take_apart, union_members
from rakuda.introspect.signatures import EMPTY, read_signature
from rakuda.problems import Location, Mistake, did_you_mean, name_of, shown
from rakuda.tree import Alternative, Authenticator, Node, Route, reached, routes_outside, scopes_of


def set_authenticators(
    root: Group,
    declared: dict[Group, list[AuthenticatorAction]],
    services: ServiceGraph,
    problems: Problems,
) -> None:
    for group in root.downwards():
        if group in declared:
            for each in declared[group]:
                sound_options(each, On.AUTHENTICATOR, problems)
            subject = f"The authenticator of {group.label}"
            action = settle(
                declared[group], subject, problems, "set_authenticator", takes_group=True
            )
            group.authenticator = _authenticator(action, services, problems)
        elif group.parent is not None:
            group.authenticator = group.parent.authenticator


def _authenticator(
    action: AuthenticatorAction, services: ServiceGraph, problems: Problems
) -> Authenticator:
    location = action.location
    try:
        pairs = _pairs(action)
    except Mistake as mistake:
        problems.add(mistake, location)
        return Authenticator((), location)
    found = [_alternative(*pair, location, services, problems) for pair in pairs]
    alternatives = tuple(each for each in found if each is not None)
    for unreachable in _unreachable(alternatives):
        problems.add(unreachable, location)
    return Authenticator(alternatives if len(alternatives) == len(found) else (), location)


def _pairs(action: AuthenticatorAction) -> Sequence[tuple[Any, Any]]:
    given = action.function
    if callable(given) or not isinstance(given, Sequence) or isinstance(given, str):
        return [(given, Bearer() if action.scheme is None else action.scheme)]
    if not given or not all(isinstance(each, tuple | list) and len(each) == 2 for each in given):
        raise Mistake(
            f"{shown(given)} is no list of authenticators with their schemes.",
            'pass pairs, as in [(from_token, Bearer()), (from_key, APIKey(header="X-Key"))].',
        )
    if action.scheme is not None:
        raise Mistake("Several authenticators have one scheme= besides.", "remove scheme=.")
    return given


def _alternative(
    function: Any, scheme: Any, location: Location, services: ServiceGraph, problems: Problems
) -> Alternative | None:
    """None if a problem leaves it unknown what the function reads."""
    call, name = services.plan_call(function, "authenticator", location), name_of(function)
    if services.uses_identity(call):
        mistake = Mistake(
            f"The authenticator {name} needs the identity that it is to find.",
            "take neither the identity nor a service that takes it.",
        )
        problems.add(mistake, location)
    for service in reached(services.services, call.injected):
        for argument in service.call.inputs[:1]:
            mistake = Mistake(
                f"The authenticator {name} needs the service {name_of(service.key)}, which takes "
                f'the input "{argument.name}". Inputs are only read once the caller is known.',
                "let the authenticator take the Request, and read the value from it.",
            )
            problems.add(mistake, location, service.location)
    if wrong := _wrong_result(function):
        mistake = Mistake(
            f"The authenticator {name} gives {wrong}, which is no Identity.",
            "return an Identity, a subclass of it that carries your user, or None.",
        )
        problems.add(mistake, location)
    credentials = [each for each in call.injected if each.kind == "credential"]
    try:
        if not isinstance(scheme, Scheme):
            fix = "pass Bearer(), Basic() or APIKey(...)."
            raise Mistake(f"{shown(scheme)} is no scheme.", fix)
        scheme._check()
        for each in credentials:
            _check_credential(each.key, scheme, name)
    except Mistake as mistake:
        problems.add(mistake, location)
        return None
    return Alternative(call, scheme, bool(credentials)) if callable(function) else None


def _unreachable(alternatives: Sequence[Alternative]) -> Iterator[Mistake]:
    first_reader: dict[tuple[str, str], Any] = {}
    for each in alternatives:
        function = each.call.function
        if each.takes_credential:
            # One function may stand twice, so that the docs page offers both ways to a token.
            if (first := first_reader.setdefault(each.scheme._source(), function)) != function:
                yield Mistake(
                    f"The authenticator {name_of(function)} would never run, as {name_of(first)} "
                    "comes first and reads the same credential.",
                    "let one function try both, or give them different schemes.",
                )
        elif each is not alternatives[-1]:
            yield Mistake(
                f"The authenticator {name_of(function)} takes no credential, so those after it "
                "would never run.",
                'put it last, or give it a parameter named "credential".',
            )


def _wrong_result(authenticator: Any) -> str | None:
    if hasattr(authenticator, "__wrapped__"):
        return None  # the wrapper may convert it
    if inspect.isgeneratorfunction(authenticator):
        return "a generator"
    try:
        is_class = isinstance(authenticator, type)
        returns = authenticator if is_class else read_signature(authenticator, "").returns
    except Mistake:
        return None  # reported with its parameters
    for member in union_members(take_apart(returns).core):
        core = take_apart(member).core
        cls = get_origin(core) or core
        if cls in (EMPTY, Any, object, type(None)) or getattr(cls, "_is_protocol", False):
            continue
        if isinstance(cls, type) and not is_subclass(cls, Identity):
            return name_of(core)
    return None


def _check_credential(annotation: Any, scheme: object, authenticator: str) -> None:
    given = BasicCredential if isinstance(scheme, Basic) else str
    core = take_apart(annotation).core
    if getattr(core, "__supertype__", core) not in (EMPTY, Any, object, given):
        raise Mistake(
            f"The authenticator {authenticator} takes its credential as {name_of(core)}, "
            f"but {name_of(type(scheme))} gives a {given.__name__}.",
            f"annotate it as {given.__name__}, or pass another scheme=.",
        )


def check_guards(root: Node, doubted: set[Route], problems: Problems) -> None:
    """`doubted` are routes whose guards may be incomplete because of another problem."""
    if not problems.may_be_unread("set_authenticator"):
        for line in root.walk():
            for route in line[-1].routes:
                if route.requirements and route.authenticator is None:
                    guarded = next((node for node in line if node.requirements), route)
                    mistake = Mistake(
                        f"{route.pattern} needs an identity, but no authenticator applies to it.",
                        "call set_authenticator() on its group, or on one above.",
                    )
                    problems.add(mistake, guarded.location, key="no authenticator")
    _check_scopes(root, problems)
    for route, node in routes_outside(root, lambda n: bool(n.requirements or n.required_services)):
        if not (route.public_on_purpose or route in doubted):
            _check_outsider(route, node, problems)


def _check_outsider(route: Route, node: Node, problems: Problems) -> None:
    """A route that spells out the prefix of a guarded group, and is not in it."""
    taken = {take_apart(each.key).core for each in route.services}
    missed = [key for key in node.required_services if take_apart(key).core not in taken]
    move = f'pass group="{node.name}"' if node.name else "declare it on that group"
    if not route.is_guarded and (node.requirements or missed):
        mistake = Mistake(
            f"{route.pattern} has no guard, yet lies under {node.prefix}, the prefix of a "
            "guarded group that it is not in.",
            f"{move} and drop the prefix from its path, or pass auth=False if it is public "
            "on purpose.",
        )
        problems.add(mistake, route.location, node.location, key=("slip", route.location))
    elif missed:
        mistake = Mistake(
            f"{route.pattern} spells out the prefix {node.prefix} but is not in that group, so "
            f"it misses the services {', '.join(map(name_of, missed))}.",
            f"{move} and drop the prefix; if it is meant, put the route in a second "
            f'group("{node.prefix}").',
        )
        problems.warn("missed-services", mistake, route.location, node.location)


def _check_scopes(root: Node, problems: Problems) -> None:
    """Where OAuth2 is the only way in, nobody can have a scope that it does not list."""
    for line in root.walk():
        authenticator = line[-1].authenticator
        if authenticator is None or len(authenticator.alternatives) != 1:
            continue
        scheme = authenticator.alternatives[0].scheme
        if not isinstance(scheme, OAuth2) or scheme.scopes is None:
            continue
        for route in line[-1].routes:
            for scope in scopes_of(route.requirements):
                if scope not in scheme.scopes:
                    asker = next((n for n in line if scope in scopes_of(n.requirements)), route)
                    mistake = Mistake(
                        f'A guard asks for the scope "{scope}", which its OAuth2 does not list.',
                        did_you_mean(scope, scheme.scopes, "add it to OAuth2's scopes=."),
                    )
                    problems.add(mistake, asker.location, authenticator.location)
