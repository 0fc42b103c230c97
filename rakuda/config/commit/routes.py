"""Plans each draft's view, and makes its routes with all that they inherit."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Sequence

from rakuda.auth import APIKey, Identity
from rakuda.binding.plan import Injected, Plan
from rakuda.binding.planner import Mistakes
from rakuda.config.actions import RouteAction
from rakuda.config.commit.drafts import Draft
from rakuda.config.commit.groups import requirement_of
from rakuda.config.commit.middleware import MiddlewareChecks
from rakuda.config.commit.problems import Problems
from rakuda.config.commit.service_inputs import RouteServices
from rakuda.config.commit.services import ServiceGraph, report_parameter
from rakuda.config.options import inherit
from rakuda.errors import Source
from rakuda.parsing.limits import MAX_BODY, MAX_UPLOAD_BODY
from rakuda.problems import Mistake, MistakeKind, name_of
from rakuda.request import Middleware
from rakuda.responses.headers import BODILESS
from rakuda.routing.patterns import Path
from rakuda.runtime.results import stream_encoder
from rakuda.tree import Authenticator, BuiltInMiddleware, Requirement, Route


class RouteMaker:
    def __init__(
        self,
        drafts: list[Draft],
        services: ServiceGraph,
        checks: MiddlewareChecks,
        problems: Problems,
    ) -> None:
        self._services = services
        self._checks = checks
        self._problems = problems
        self._planner = services.planner
        self._route_services = RouteServices(drafts, services, problems)
        self.doubted: set[Route] = set()

    def make(self, draft: Draft) -> list[Route]:
        group, options = draft.group, draft.options
        needs = self._route_services.of(draft)
        plan = self._plan(draft, needs.path_names)
        services_plan, plan, services = needs.plans(plan)
        injected = needs.injected + (plan.injected if plan else [])
        identities = self._services.required_identities(injected) if injected else ()
        middleware = group.middleware
        if "middleware" in options:
            middleware += self._checks.sound(options["middleware"], draft.location)
        if group.is_adrift:
            return []
        if middleware:
            self._checks.check_chain(middleware)
        plans = [each for each in (services_plan, plan) if each]
        if any(model.unknown != "ignore" for each in plans for model in each.groups):
            read = {name for each in plans for name in each.names}
            read.update(_read_before_view(middleware, group.authenticator))
            services_plan, plan = (each and each.beside(read) for each in (services_plan, plan))
        name = options.get("name", draft.default_name)
        qualified_names = (name, *[f"{qualifier}.{name}" for qualifier in group.qualifiers])
        requirements = self._requirements(draft, identities)
        inherited = inherit(group.inherited, options)
        routes = [
            Route(
                method=method,
                full_path=path,
                name=name,
                # Of a mount's two patterns, the name leads to the one that takes a path.
                qualified_names=() if _is_bare_mount(draft, path) else qualified_names,
                kind=draft.kind,
                view=draft.view,
                plan=plan,
                constructor=needs.constructor,
                services_plan=services_plan,
                services=services,
                response_model=options.get("response_model"),
                condition=draft.view.has if draft.kind == "static" else None,
                location=draft.location,
                status=options.get("status"),
                middleware=middleware,
                errors=inherited.get("errors", ()),
                error_handlers=group.error_handlers,
                authenticator=group.authenticator,
                requirements=requirements,
                identities=identities,
                public_on_purpose=options.get("auth") is False,
                max_body=_max_body(draft, plan),
                tags=inherited.get("tags", ()),
                summary=options.get("summary"),
                description=options.get("description"),
                operation_id=options.get("operation_id"),
                deprecated=inherited.get("deprecated", False),
                hidden=inherited.get("hidden", False),
                inherited=inherited,
            )
            for method, path in draft.patterns
        ]
        if self._problems.is_doubted(draft.action) or (plan is None and draft.kind != "mount"):
            self.doubted.update(routes)
        return routes

    def _plan(
        self, draft: Draft, taken_by_services: Callable[[list[Injected]], Container[str]]
    ) -> Plan | None:
        if draft.path is None:
            return None
        view, path, prefix = draft.view, draft.path, draft.group.prefix
        if draft.kind == "static":
            prefix = path  # the folder need not take the parameters of its own prefix
        try:
            if isinstance(view, type):
                raise Mistake(f"The view {name_of(view)} is a class.", "route one of its methods.")
            names = draft.action.local_names if isinstance(draft.action, RouteAction) else None
            validate = bool(draft.option("validate_output"))
            model = draft.options.get("response_model")
            plan = self._planner.plan(
                view, draft.owner, path, prefix, validate, names, taken_by_services, model
            )
            _check_output(draft, plan)
        except Mistake as mistake:
            mistakes = [mistake]
        except Mistakes as several:
            mistakes = several.mistakes
        else:
            return plan
        for each in mistakes:
            # Such a parameter may be in the prefix that is unknown.
            if not (draft.group.is_adrift and each.kind is MistakeKind.NO_ANNOTATION):
                report_parameter(each, view, draft.location, self._problems, self._services)
        return None

    def _requirements(
        self, draft: Draft, identities: tuple[type[Identity], ...]
    ) -> tuple[Requirement, ...]:
        own = requirement_of(draft.options)
        if draft.options.get("auth") is not False:
            return draft.group.requirements + own or ((Requirement(),) if identities else ())
        if own or identities:
            reason = "scopes= or roles=" if own else "an Identity, itself or through a service"
            fix = "remove one of them." if own else "remove auth=False, or take Identity | None."
            mistake = Mistake(f"A route has auth=False, and also takes {reason}.", fix)
            self._problems.add(mistake, draft.location)
        return ()


def _read_before_view(
    middleware: Sequence[Middleware], authenticator: Authenticator | None
) -> Iterator[tuple[Source, str]]:
    """The fields that rakuda itself reads, which no model need know of."""
    yield "form", "_charset_"
    for each in middleware:
        if isinstance(each, BuiltInMiddleware):
            yield from (("form", name) for name in each._form_fields())
    for scheme in [each.scheme for each in authenticator.alternatives] if authenticator else ():
        if isinstance(scheme, APIKey) and scheme.query is not None:
            yield "query", scheme.query


def _is_bare_mount(draft: Draft, path: Path) -> bool:
    return draft.kind == "mount" and not path.has_rest


def _max_body(draft: Draft, plan: Plan | None) -> int | None:
    limit: int | None = draft.option("max_body")
    if limit is not None or draft.kind == "mount":
        return limit
    return MAX_UPLOAD_BODY if plan and plan.has_uploads else MAX_BODY


def _check_output(draft: Draft, plan: Plan) -> None:
    output, status, name = plan.output, draft.options.get("status"), draft.view
    # A 205 that declares a body has always started. Its body is dropped as it is sent.
    is_bodiless = str(status) in BODILESS and status != 205
    if is_bodiless and (output.json_types or output.text_types or output.may_be_bytes):
        raise Mistake(
            f"A {status} has no body, but {name_of(name)} declares that it returns one.",
            "return None, or remove status=.",
        )
    try:
        stream_encoder(output)
    except Mistake as mistake:
        message = f"The events of {name_of(name)} cannot be encoded: {mistake.message}"
        raise Mistake(message, mistake.fix) from None
