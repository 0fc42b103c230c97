"""The errors with which the framework and the built-in middleware can refuse a request."""

from __future__ import annotations

from collections.abc import Iterator

from msgspec import inspect as mi

from rakuda import errors
from rakuda.auth import Identity
from rakuda.binding.input.fields import Field
from rakuda.binding.input.json_body import JSONBody
from rakuda.binding.plan import Plan
from rakuda.errors import HTTPError
from rakuda.introspect.annotations import is_subclass, take_apart, union_members
from rakuda.introspect.signatures import read_signature
from rakuda.openapi.answers import event_streams
from rakuda.routing.patterns import Path
from rakuda.routing.segments import UUID
from rakuda.tree import BuiltInMiddleware, Route


def refusals(route: Route, plan: Plan, method: str) -> Iterator[type[HTTPError]]:
    for middleware in route.middleware:
        if isinstance(middleware, BuiltInMiddleware):
            yield from middleware._refusals(method)
    yield errors.BadRequest  # any query or path can be malformed
    if route.requirements:
        yield errors.Unauthorized
    if any(level.scopes or level.roles for level in route.requirements) or _may_be_other(route):
        yield errors.Forbidden
    # A view that takes the request may read the body through it.
    may_read = method in ("POST", "PUT", "PATCH") and any(
        each.kind == "request" for each in plan.injected
    )
    if plan.body is not None or plan.reads_form or may_read:
        yield errors.ContentTooLarge
    if isinstance(plan.body, JSONBody) or plan.reads_form or may_read:
        yield errors.UnsupportedMediaType
    plan = plan.for_method("GET")  # without a Submission, whose view answers for its errors
    if (
        isinstance(plan.body, JSONBody)
        or plan.groups
        or any(_can_be_invalid(field, route.full_path) for field in plan.fields)
    ):
        yield errors.ValidationFailed
    if event_streams(plan.output):
        yield errors.ServiceUnavailable  # when every place for a stream is taken


def _may_be_other(route: Route) -> bool:
    """Whether the authenticator can give an identity of another class than the route takes."""
    wanted = [cls for cls in route.identities if cls is not Identity]
    if not wanted or route.authenticator is None:
        return False
    given = [
        take_apart(member).core
        for each in route.authenticator.alternatives
        for member in union_members(read_signature(each.call.function, "authenticator").returns)
    ]
    return not all(is_subclass(g, cls) for g in given if g is not type(None) for cls in wanted)


def _can_be_invalid(field: Field, path: Path) -> bool:
    kind = field.type
    if field.source == "path":
        is_matched = path.parameters[field.name][1].test is UUID.test and isinstance(
            kind.info, mi.UUIDType
        )
        return kind.convert is not str and not is_matched
    is_any_text = kind.convert is str and not kind.container_tests
    return field.required or field.is_nested or field.source == "form" or not is_any_text
