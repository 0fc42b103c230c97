"""The errors with which the framework and the built-in middleware can refuse a request."""

from __future__ import annotations

from collections.abc import Iterator

from msgspec import inspect as mi

from rakuda import errors
from rakuda.auth import Identity
from rakuda.binding.input.fields import Field
from rakuda.binding.input.json_body import JSONBody
from rakuda.binding.input.model_fields import FieldGroup
from rakuda.binding.plan import Plan
from rakuda.errors import HTTPError
from rakuda.introspect.annotations import is_subclass, take_apart, union_members
from rakuda.introspect.signatures import read_signature
from rakuda.openapi.answers import event_streams
from rakuda.routing.patterns import Kind, Path
from rakuda.runtime.dispatch import Line, common_line
from rakuda.tree import BuiltInMiddleware, ErrorHandlers, Node, Route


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
    if (
        isinstance(plan.body, JSONBody)
        or any(isinstance(each.source, FieldGroup) for each in plan.arguments)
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
    returns = read_signature(route.authenticator.call.function, "authenticator").returns
    given = [take_apart(member).core for member in union_members(returns)]
    return not all(is_subclass(g, cls) for g in given if g is not type(None) for cls in wanted)


def _can_be_invalid(field: Field, path: Path) -> bool:
    kind = field.type
    if field.source == "path":
        is_matched = path.parameters[field.name][1] is Kind.UUID and isinstance(
            kind.info, mi.UUIDType
        )
        return kind.convert is not str and not is_matched
    is_any_text = kind.convert is str and not kind.container_tests
    return field.required or field.source == "form" or not is_any_text


class Misses:
    """A parameter's value can make a path miss. The group that covers the path then answers."""

    def __init__(self, root: Node) -> None:
        self._lines: dict[tuple[str | Kind, ...], Line] = {}
        for line in root.walk():
            shape = line[-1].prefix.shape
            self._lines[shape] = common_line([self._lines.get(shape, line), line])

    def handlers(self, path: Path) -> Iterator[ErrorHandlers]:
        """The error handlers of each group that can get such a miss."""
        shape = path.shape
        ends = [at for at, kind in enumerate(shape) if kind in (Kind.INT, Kind.UUID)]
        if Kind.ANY in shape or Kind.REST in shape:  # which refuse a value such as "a/../b"
            ends.append(len(shape))
        for end in ends:
            prefixes = (shape[:length] for length in range(end, -1, -1))
            yield next(self._lines[each] for each in prefixes if each in self._lines)[
                -1
            ].error_handlers
