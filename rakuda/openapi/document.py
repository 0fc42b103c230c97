"""Puts the document together from the tree."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping
from typing import Any

from rakuda.binding.plan import Plan
from rakuda.errors import BadRequest, HTTPError, NotFound
from rakuda.introspect.sharing import sharing
from rakuda.openapi.answers import describe_answers
from rakuda.openapi.components import Schema
from rakuda.openapi.failures import describe_failures, failures_of, handled_exceptions
from rakuda.openapi.formats import settle_formats
from rakuda.openapi.merging import merge_operations, merge_responses, paragraphs
from rakuda.openapi.parameters import describe_inputs
from rakuda.openapi.paths import STANDARD_METHODS, Slot, covered, operation_ids, slots, template
from rakuda.openapi.refusals import refusals
from rakuda.openapi.schemas import Schemas
from rakuda.openapi.security import Security, rights_note
from rakuda.runtime.resolve import Coverage
from rakuda.tree import Node, Route, Service, Tree, reached

_RESERVED_HEADERS = ("accept", "authorization", "content-type")
_CHALLENGE = {"WWW-Authenticate": {"description": "How to sign in.", "schema": {"type": "string"}}}


@sharing()
def build_document(
    tree: Tree, node: Node, title: str, version: str, options: Mapping[str, Any]
) -> Schema:
    routes = covered(node)
    views = [route for route in routes if route.kind == "view"]
    writer = _OperationWriter(tree, views)
    found = slots(views)
    operations, schemas = writer.schemas.components.resolve([writer.describe(s) for s in found])
    settle_formats(operations, schemas)
    schemes = writer.security.schemes()
    paths: dict[str, Schema] = {}
    for slot, operation_id, described in zip(found, operation_ids(found), operations, strict=True):
        operation = {"operationId": operation_id, **described}
        if schemes:
            operation.setdefault("security", [])
        item = paths.setdefault(template(slot.path), {})
        if slot.method in STANDARD_METHODS:
            item[slot.method.lower()] = operation
        else:  # as OpenAPI 3.2's additionalOperations
            item.setdefault("x-oai-additionalOperations", {})[slot.method] = operation
    info = {"title": title, "version": version, "description": options.get("description")}
    mounts = {route.path.rpartition("/")[0] or "/" for route in routes if _is_mounts_subtree(route)}
    document = {
        "openapi": "3.1.0",
        "info": _filled(info),
        "servers": [{"url": url} for url in options.get("servers", ["/"])],
        "tags": _tags(views, options.get("tag_descriptions", {})),
        "paths": paths,
        "components": _filled({"schemas": schemas, "securitySchemes": schemes}),
        "x-mounts": sorted(mounts),
    }
    document = {key: value for key, value in document.items() if value or key == "paths"}
    # Said once where all is public, so that `amend` can still name a gateway's scheme for all.
    return document | {"security": []} if paths and not schemes else document


def _is_mounts_subtree(route: Route) -> bool:
    return route.kind == "mount" and route.full_path.has_rest


def _filled(members: Schema) -> Schema:
    return {key: value for key, value in members.items() if value}


def _tags(routes: list[Route], descriptions: Mapping[str, str]) -> list[Schema]:
    others = {tag for route in routes for tag in route.tags}.difference(descriptions)
    described = [{"name": name, "description": text} for name, text in descriptions.items()]
    return described + [{"name": name} for name in sorted(others)]


class _OperationWriter:
    def __init__(self, tree: Tree, routes: list[Route]) -> None:
        self.schemas = Schemas()
        self.security = Security(routes)
        self._coverage = Coverage(tree.root)
        self._services = tree.services
        self._is_strict = tree.strict_errors

    def describe(self, slot: Slot) -> Schema:
        return merge_operations(
            {route.pattern: self._operation(route, slot) for route in slot.routes}
        )

    def _operation(self, route: Route, slot: Slot) -> Schema:
        assert route.plan is not None
        early = route.services_plan.arguments if route.services_plan else ()
        plan = route.plan.with_inputs_of(dict.fromkeys(each.taker for each in early if each.taker))
        plan = plan.for_method(slot.method)
        inputs = describe_inputs(plan, route.full_path, self.schemas)
        # Path parameters come first, and go by position: one template has one name for each.
        for parameter, name in zip(
            inputs.get("parameters", ()), slot.path.parameters, strict=False
        ):
            parameter["name"] = name
        summary, description = _prose(route)
        heading = {
            "summary": summary,
            "description": paragraphs([description, rights_note(route), _header_note(plan)]),
            "tags": list(route.tags),
            "deprecated": route.deprecated,
        }
        responses = self._responses(route, plan, slot.method)
        return _filled(heading) | inputs | {"responses": responses} | self.security.of(route)

    def _services_of(self, route: Route) -> list[Service]:
        ways = route.authenticator.alternatives if route.authenticator else ()
        needs = [each for way in ways for each in way.call.injected if route.requirements]
        return [*route.services, *reached(self._services, needs)]

    def _responses(self, route: Route, plan: Plan, method: str) -> Schema:
        handlers = route.error_handlers
        declared = route.errors if self._is_strict else (*route.errors, HTTPError)
        declared += tuple(error for each in self._services_of(route) for error in each.errors)
        raised = [
            *declared,
            *refusals(route, plan, method),
            *handled_exceptions(handlers, declared),
        ]
        failures = failures_of(raised, handlers)
        for group in self._coverage.groups_near(route.full_path):
            failures += failures_of([BadRequest, NotFound], group.error_handlers)
        answers = describe_answers(plan, route.status, self.schemas)
        responses = merge_responses([*answers, *describe_failures(failures, self.schemas)])
        if route.authenticator and "401" in responses:
            responses["401"]["headers"] = _CHALLENGE
        for response in responses.values() if method == "HEAD" else ():
            response.pop("content", None)
        return responses


def _prose(route: Route) -> tuple[str, str]:
    """The summary and the description: the route's, or else from the view's docstring."""
    view = route.view
    while isinstance(view, functools.partial):
        view = view.func
    text = inspect.cleandoc(view.__doc__ or "").strip()
    first, _, rest = text.partition("\n\n")
    if route.summary is not None:
        return route.summary, text if route.description is None else route.description
    return " ".join(first.split()), rest.strip() if route.description is None else route.description


def _header_note(plan: Plan) -> str:
    """OpenAPI tells tools to ignore parameters with these names, so they are also put in words."""
    names = [
        f"`{field.name}`"
        for field in plan.fields
        if field.source == "header" and field.name.lower() in _RESERVED_HEADERS
    ]
    return f"Reads the header {' and the header '.join(dict.fromkeys(names))}." if names else ""
