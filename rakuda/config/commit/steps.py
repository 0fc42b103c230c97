"""The commit, step by step: from the recorded actions to a tree and its problems."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from types import MappingProxyType
from typing import TypeVar

from rakuda.config import actions as a
from rakuda.config.commit.auth import check_guards, set_authenticators
from rakuda.config.commit.conflicts import settle_routes
from rakuda.config.commit.drafts import (
    Draft,
    draft_document,
    draft_mount,
    draft_route,
    draft_static,
    folder_of,
)
from rakuda.config.commit.groups import Group, Groups
from rakuda.config.commit.handlers import set_error_handlers, subscribers
from rakuda.config.commit.links import route_name_check
from rakuda.config.commit.middleware import MiddlewareChecks, order_middleware
from rakuda.config.commit.overrides import check_overrides
from rakuda.config.commit.problems import Problems
from rakuda.config.commit.routes import RouteMaker
from rakuda.config.commit.services import ServiceGraph
from rakuda.config.options import On, sound_options
from rakuda.config.scan.lifted import drop_lifted
from rakuda.config.scan.modules import refuse_commit_inside_scan
from rakuda.config.scan.run import Scanned, run_scans
from rakuda.introspect.sharing import sharing
from rakuda.openapi import OpenAPI
from rakuda.parsing.limits import MAX_BODY
from rakuda.problems import Problem, name_of
from rakuda.runtime.collector import collector_paused
from rakuda.templates.folders import TemplateFolder, load_templates
from rakuda.tree import Node, Route, Templates, Tree

A = TypeVar("A", bound=a.Action)


def build_tree(
    root: a.GroupAction, declared: list[a.Placed], changes: a.Action | None
) -> tuple[Tree, list[Problem]]:
    """If there are problems, the tree is only fit to be looked at."""
    refuse_commit_inside_scan()
    problems = Problems()
    logger = root.options["logger"]
    if not isinstance(logger, logging.Logger):
        logger = logging.getLogger("rakuda")
    logger.debug("Commit: running the scans.")
    scanned = run_scans(declared, problems)
    with collector_paused(), sharing():
        tree = _build(root, declared, scanned, logger, problems)
    if changes is not None:
        tree = replace(tree, **sound_options(changes, On.ROOT, problems))
    found = problems.in_order()
    logger.debug("Commit: %d routes, %d problems.", len(tree.routes), len(found))
    return tree, found


def _build(
    root: a.GroupAction,
    declared: list[a.Placed],
    scanned: Scanned,
    logger: logging.Logger,
    problems: Problems,
) -> Tree:
    placed = [*declared, *scanned.actions]
    groups = Groups(root, placed, problems)
    for group in scanned.incomplete:
        groups.by_action[group].has_content = True
    for group, failure in _of_kind(a.FailedCall, placed):
        groups.by_action[group].has_content = True
        problems.add_problem(failure.problem)
        problems.add_unread(failure.unread)

    logger.debug("Commit: checking %d actions in %d groups.", len(placed), len(groups.by_action))
    top, checks = groups.root, MiddlewareChecks(problems)
    services = ServiceGraph(_app_wide(a.ServiceAction, placed), problems)
    order_middleware(top, _by_group(a.UseAction, placed, groups), checks, problems)
    set_error_handlers(top, _by_group(a.ErrorHandlerAction, placed, groups), problems)
    set_authenticators(top, _by_group(a.AuthenticatorAction, placed, groups), services, problems)
    drafts, documents = _drafts(placed, groups, problems)
    drafts = drop_lifted(drafts, problems)
    groups.check_emptiness()
    replaced = settle_routes(drafts, problems)

    logger.debug("Commit: planning %d views.", len(drafts))
    maker = RouteMaker(drafts, services, checks, problems)
    for draft in drafts:
        if not draft.is_replaced:
            draft.group.routes.extend(maker.make(draft))
    nodes: dict[Group, Node] = {}
    node = _node(top, nodes)
    check_guards(node, maker.doubted, problems)
    routes = _sorted(route for each in nodes.values() for route in each.routes)
    check_overrides(replaced, routes, problems)

    tree = Tree(
        root=node,
        routes=routes,
        services=MappingProxyType(services.for_tree(routes)),
        subscribers=subscribers(_app_wide(a.SubscriberAction, placed), problems),
        scans=tuple(scanned.scans),
        templates=_templates(_app_wide(a.TemplatesAction, placed), node, drafts, problems),
        logger=logger,
        strict_errors=top.options.get("strict_errors", True),
        max_streams=top.options.get("max_streams"),
        base_url=top.options.get("base_url"),
        strict=top.options.get("strict", False),
        task_threads=top.options.get("task_threads", 4),
        findings=tuple(problems.findings),
    )
    if documents and not problems:
        tree = replace(tree, documents=tuple((each, nodes[group]) for each, group in documents))
        for document, home in tree.documents:
            for problem in document.bind(tree, home):
                problems.add_problem(problem)
    return tree


def _of_kind(kind: type[A], placed: list[a.Placed]) -> list[tuple[a.GroupAction, A]]:
    return [(group, action) for group, action in placed if isinstance(action, kind)]


def _app_wide(kind: type[A], placed: list[a.Placed]) -> list[A]:
    return list(dict.fromkeys(action for _, action in _of_kind(kind, placed)))


def _by_group(kind: type[A], placed: list[a.Placed], groups: Groups) -> dict[Group, list[A]]:
    found: dict[Group, dict[A, None]] = {}
    for declared_on, action in _of_kind(kind, placed):
        group = groups.target(declared_on, action)
        if not group.is_replaced:
            # With group=, the scans of two groups can lead one action to the same place.
            found.setdefault(group, {})[action] = None
    return {group: list(actions) for group, actions in found.items()}


def _drafts(
    placed: list[a.Placed], groups: Groups, problems: Problems
) -> tuple[list[Draft], list[tuple[OpenAPI, Group]]]:
    drafts, documents = [], []
    for group, actions in _by_group(a.Action, _routed(placed), groups).items():
        group.has_content = True
        for action in actions:
            if isinstance(action, a.RouteAction):
                drafts.append(draft_route(action, group, problems))
            elif isinstance(action, a.MountAction):
                drafts.append(draft_mount(action, group, problems))
            elif isinstance(action, a.StaticAction):
                drafts.append(draft_static(action, group, problems))
            elif isinstance(action, a.OpenAPIAction):
                document, own = draft_document(action, group, problems)
                documents.append((str(group.prefix), str(action.title), document, group))
                drafts.extend(own)
    return drafts, [(d, g) for _, _, d, g in sorted(documents, key=lambda each: each[:2])]


def _routed(placed: list[a.Placed]) -> list[a.Placed]:
    kinds = (a.RouteAction, a.MountAction, a.StaticAction, a.OpenAPIAction)
    return [each for each in placed if isinstance(each[1], kinds)]


def _node(group: Group, nodes: dict[Group, Node]) -> Node:
    children = [_node(child, nodes) for child in group.children if not child.is_adrift]
    nodes[group] = Node(
        name=group.name,
        prefix=group.prefix,
        adds_prefix=group.parent is not None and group.prefix != group.parent.prefix,
        location=group.action.location,
        own_middleware=group.own_middleware,
        middleware=group.middleware,
        error_handlers=group.error_handlers,
        authenticator=group.authenticator,
        requirements=group.requirements,
        required_services=group.inherited.get("services", ()),
        max_body=group.inherited.get("max_body", MAX_BODY),
        routes=_sorted(group.routes),
        children=tuple(sorted(children, key=_content) if len(children) > 1 else children),
    )
    return nodes[group]


def _sorted(routes: Iterable[Route]) -> tuple[Route, ...]:
    return tuple(sorted(routes, key=lambda route: (route.path, route.method)))


def _content(node: Node) -> tuple[object, ...]:
    """Orders siblings by what they hold, as the order of their declarations must not show."""
    return (
        str(node.prefix),
        node.name or "",
        [route.pattern for route in node.routes[:1]],  # no two nodes share a route
        [_content(child) for child in node.children],
        node.location.sort_key(),
        [name_of(each) for each in node.own_middleware],
    )


def _templates(
    actions: list[a.TemplatesAction], root: Node, drafts: list[Draft], problems: Problems
) -> Templates | None:
    if not actions:
        return None
    folders = []
    for action in sorted(actions, key=lambda each: (each.location.sort_key(), str(each.directory))):
        options = sound_options(action, On.TEMPLATES, problems)
        base = folder_of(action.location)
        folders.append(TemplateFolder(action.directory, base, options, action.location))
    templates, found = load_templates(folders, route_name_check(root, drafts, problems))
    # With an option such as filters= refused, each use of a filter would be a problem too.
    is_doubted = any(map(problems.is_doubted, actions))
    declarations = {action.location for action in actions}
    for problem in found:
        if not is_doubted or declarations.issuperset(problem.locations):
            problems.add_problem(problem)
    return templates
