"""Checks authenticators, and that no route slips past a guard."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from typing import Any, get_origin

from rakuda.auth import APIKey, Basic, BasicCredential, Bearer, Identity
from rakuda.config.actions import AuthenticatorAction
from rakuda.config.commit.groups import Group
from rakuda.config.commit.problems import Problems, settle
from rakuda.config.commit.services import ServiceGraph
from rakuda.config.options import On, sound_options
from rakuda.introspect.annotations import is_subclass, take_apart, union_members
from rakuda.introspect.signatures import EMPTY, read_signature
from rakuda.problems import Mistake, name_of, shown
from rakuda.routing.overlaps import narrows
from rakuda.tree import Authenticator, Node, Route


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
    call = services.plan_call(action.function, "authenticator", action.location)
    name, scheme = name_of(action.function), Bearer() if action.scheme is None else action.scheme
    if services.uses_identity(call):
        mistake = Mistake(
            f"The authenticator {name} needs the identity that it is to find.",
            "take neither the identity nor a service that takes it.",
        )
        problems.add(mistake, action.location)
    if wrong := _wrong_result(action.function):
        mistake = Mistake(
            f"The authenticator {name} gives {wrong}, which is no Identity.",
            "return an Identity, a subclass of it that carries your user, or None.",
        )
        problems.add(mistake, action.location)
    try:
        if not isinstance(scheme, Bearer | Basic | APIKey):
            fix = "pass Bearer(), Basic() or APIKey(...)."
            raise Mistake(f"{shown(scheme)} is no scheme.", fix)
        scheme._check()
        for injected in call.injected:
            if injected.kind == "credential":
                _check_credential(injected.key, scheme, name)
    except Mistake as mistake:
        problems.add(mistake, action.location)
        scheme = Bearer()
    return Authenticator(call, scheme, action.location)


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
    for route, node in routes_outside(root, lambda node: bool(node.requirements)):
        if not (route.requirements or route.public_on_purpose or route in doubted):
            move = f'pass group="{node.name}"' if node.name else "declare it on that group"
            mistake = Mistake(
                f"{route.pattern} has no guard, yet lies under {node.prefix}, the prefix of a "
                "guarded group that it is not in.",
                f"{move} and drop the prefix from its path, or pass auth=False if it is public "
                "on purpose.",
            )
            problems.add(mistake, route.location, node.location, key=("slip", route.location))


def routes_outside(root: Node, is_relevant: Callable[[Node], bool]) -> Iterator[tuple[Route, Node]]:
    """The routes that spell out a relevant group's prefix, and stand in no group with it."""
    lines = list(root.walk())
    nodes = [node for *_, node in lines if node.adds_prefix and is_relevant(node)]
    relevant = {node.prefix.outline: node for node in reversed(nodes)}
    sizes = sorted({len(outline) for outline in relevant}, reverse=True)
    for line in lines if relevant else ():
        inside = {node.prefix.outline for node in line}
        for route in line[-1].routes:
            path, outline = route.full_path, route.full_path.outline
            around = [relevant[outline[:size]] for size in sizes if outline[:size] in relevant]
            if path.has_affixes:
                around += [node for node in nodes if narrows(path, node.prefix)]
            if outer := next((n for n in around if n.prefix.outline not in inside), None):
                yield route, outer
