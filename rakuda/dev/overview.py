"""The page at /_rakuda: the tree, the services, and which route wins a request."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeVar

from rakuda.config.listing import requirements_text
from rakuda.dev.markup import OVERVIEW_PATH, Content, Html, Page, count, heading, tag
from rakuda.dev.routes import chips, link_to, nearest, route_row
from rakuda.problems import name_of
from rakuda.runtime.explain import explain
from rakuda.tree import Node, Requirement, Route, Service, Tree

T = TypeVar("T")


def overview_page(tree: Tree, request: str, prefix: str) -> Page:
    """`request` is what was typed into the box."""
    groups = sum(1 for _ in tree.root.walk()) - 1
    sizes = {"route": len(tree.routes), "group": groups, "service": len(tree.services)}
    title = ", ".join(count(number, noun) for noun, number in sizes.items() if number)
    form = tag(
        "form",
        tag(
            "input",
            name="match",
            value=request,
            placeholder="GET /users/me",
            aria_label="A request",
            autocomplete="off",
            spellcheck="false",
        ),
        tag("button", "Which route wins?"),
        action=prefix + OVERVIEW_PATH,
    )
    services = sorted(tree.services.values(), key=lambda each: (each.lifetime, name_of(each.key)))
    content = [
        heading("The app", title or "No routes", is_bad=False),
        form,
        tag("section.match", _match(tree, request, prefix)) if request.strip() else None,
        tag("h2", "Routes", tag("span.note", "a group's labels hold for all inside it")),
        _group(tree.root, None, prefix),
        [tag("h2", "Services"), tag("div.card", map(_service, services))] if services else None,
    ]
    return Page("Routes", content)


def _match(tree: Tree, request: str, prefix: str) -> Iterator[Html]:
    try:
        match = explain(tree, request)
    except UnicodeError:
        yield tag("p", "This path is not UTF-8, so it gets a 400.")
        return
    except ValueError:
        yield tag("p", "Write a method and a path, such as ", tag("code", "GET /users/me"), ".")
        return
    asked = tag("code", f"{match.method} {match.target}")
    if match.routes:
        winner, *others = match.routes
        values = [f"{name} = {value!r}" for name, value in match.values.items()]
        yield tag("p", asked, " goes to")
        yield tag("div.card.winner", route_row(winner, chips(value=values), _added(winner, None)))
    else:
        others = nearest(tree, match.method, match.segments)
        yield tag("p", "No route matches ", asked, f". {match.hint}")
    if others:
        yield tag("p.note", "Also matched, and lost:" if match.routes else "The nearest routes:")
        yield tag("div.card", [route_row(each, href=link_to(each, prefix)) for each in others])


def _group(node: Node, parent: Node | None, prefix: str) -> Html:
    is_root = parent is None
    summary = tag(
        "summary",
        tag("b", "root" if is_root else node.name or "group"),
        tag("code.path", str(node.prefix)) if node.adds_prefix else None,
        _added(node, parent),
        None if is_root else tag("code.place", str(node.location)),
    )
    routes = [route_row(r, _added(r, node), href=link_to(r, prefix)) for r in node.routes]
    children = [_group(child, node, prefix) for child in node.children]
    return tag("details.group", summary, routes, children, open="")


def _added(place: Node | Route, above: Node | None) -> Content:
    """What a group or route has, beyond what it gets from the group above it."""
    guards = _beyond(place.requirements, above.requirements if above else ())
    required = _beyond(place.required_services, above.required_services if above else ())
    is_public = above is not None and above.requirements and not place.requirements
    alternatives = place.authenticator.alternatives if place.authenticator else ()
    if above is not None and place.authenticator is above.authenticator:
        alternatives = ()
    services = place.services if isinstance(place, Route) else ()
    return chips(
        middleware=map(name_of, _beyond(place.middleware, above.middleware if above else ())),
        authenticator=[
            f"{name_of(each.call.function)} ({type(each.scheme).__name__})" for each in alternatives
        ],
        guard=[*_guards(guards), *map(name_of, required), *(["none: public"] if is_public else [])],
        service=[name_of(each.key) for each in services if each.key not in place.required_services],
    )


def _beyond(own: Sequence[T], inherited: Sequence[T]) -> list[T]:
    return [each for each in own if each not in inherited]


def _guards(requirements: Sequence[Requirement]) -> list[str]:
    return [requirements_text(requirements)] if requirements else []


def _service(service: Service) -> Html:
    needs = [name_of(each.key) for each in service.call.injected if each.kind == "service"]
    inputs = [f"{f.name} ({f.source})" for each in service.call.inputs for f in each.fields]
    return tag(
        "div.route",
        tag("span.method.other", service.lifetime),
        tag("code.path", name_of(service.key)),
        tag("span.view", "with clean-up" if service.is_generator else ""),
        tag("code.place", str(service.location)),
        chips(service=needs, input=inputs),
    )
