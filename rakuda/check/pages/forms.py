"""Holds a form against the route that it is sent to."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import TypeAlias
from urllib.parse import parse_qs, urlsplit

from rakuda.binding.input.json_body import JSONBody
from rakuda.binding.plan import Plan
from rakuda.check.codes import warning
from rakuda.check.links import Links
from rakuda.check.pages.output import Form
from rakuda.check.pages.reading import Link
from rakuda.check.project import injected_into
from rakuda.check.reader.values import COMPUTED
from rakuda.introspect.signatures import EMPTY
from rakuda.problems import Finding, closest
from rakuda.tree import BuiltInMiddleware, Route

# The fields that a route's view takes from request.POST, and whether it fails without each.
ReadByView: TypeAlias = Callable[[Route], dict[str, bool]]

_NOT_TYPED_IN = ("hidden", "submit", "button", "image")


def form_mistakes(
    form: Form, links: Links, shown_at: list[Route], read_by_view: ReadByView
) -> Iterator[Finding]:
    """`shown_at` are the routes that render it."""
    if form.method not in ("GET", "POST", "DIALOG"):
        message = f"A form cannot send {form.method}, so a browser sends GET."
        yield warning("form-mismatch", message, 'use method="post", and a POST route.', form.place)
        return
    if form.method == "DIALOG":
        return
    # Shown at several paths, it may be meant for only one of them.
    shown = {each.full_path: each for each in shown_at} if form.action == "" else {}
    places: list[Route | None] = [*shown.values()] or [None]
    found = [list(_sent(form, links, each, read_by_view)) for each in places]
    if all(found):
        yield from found[0]


def _sent(
    form: Form, links: Links, shown_at: Route | None, read_by_view: ReadByView
) -> Iterator[Finding]:
    routes, query = _target(form, links, shown_at)
    if routes is None:
        return
    taking = [each for each in routes if each.method in (form.method, "*")]
    if not routes:
        path = str(form.action).replace(COMPUTED, "...")
        near = links.near_miss(path)
        fix = near.fix if near else "build the action with url_for()."
        yield warning("form-mismatch", f"No route matches this form's {path}.", fix, form.place)
    elif not taking:
        message = f"This form sends {form.method}, but its action only has {routes[0].pattern}."
        fix = f"point it at a {form.method} route, or add one at {routes[0].path}."
        if routes[0].method == "POST":
            fix = 'give it method="post".'
        yield warning("form-mismatch", message, fix, form.place, routes[0].location)
    elif (plan := taking[0].plan) and (len(taking) == 1 or COMPUTED not in str(form.action)):
        route = taking[0]
        for message, fix in _against(form, route, plan, query, read_by_view(route)):
            yield warning("form-mismatch", message, fix, form.place, route.location)


def _target(
    form: Form, links: Links, shown_at: Route | None
) -> tuple[list[Route] | None, set[str] | None]:
    """The routes at the path of its action, and the action's own query. None for not known."""
    action = form.action
    if isinstance(action, Link) and (named := links.routes_named(action.name)):
        return links.beside(named[0]), None if action.is_open else set(action.values)
    if action == "" and shown_at:
        return links.beside(shown_at), None
    if not isinstance(action, str) or not (path := links.local_path(action)):
        return None, None
    found = links.resembling(path)
    routes = [each for each in found or () if each.kind != "static"]
    # It may spell out the prefix under which the app is served, or a value may hold a slash.
    is_unsure = links.matching("/" + path[1:].partition("/")[2]) and path.count("/") > 1
    if found is None or (not routes and (is_unsure or COMPUTED in path.split("/")[1])):
        return None, None
    return routes, set(parse_qs(urlsplit(action).query, keep_blank_values=True))


def _against(
    form: Form, route: Route, plan: Plan, query: set[str] | None, by_view: dict[str, bool]
) -> Iterator[tuple[str, str]]:
    if form.method == "GET":
        yield from _fields(form, route, plan, "query", {})
        return
    pattern = route.pattern
    if isinstance(plan.body, JSONBody):
        fix = "mark the view's parameter with Form(), as in Annotated[Model, Form()]."
        yield f"This form posts to {pattern}, which takes a JSON body.", fix
        return
    yield from _fields(form, route, plan, "form", by_view)
    sends_files = form.enctype in (None, "multipart/form-data")
    posted = {each.name for each in plan.fields if each.source == "form"} | by_view.keys()
    for each in plan.fields:
        name = each.name
        if each.source == "query" and name in form.fields and name not in {*posted, *(query or ())}:
            fix = "mark the view's parameter with Form(), as in Annotated[str, Form()]."
            yield f'This form posts "{name}", but {pattern} reads it from the query.', fix
        elif each.type.is_upload and name in form.fields and not sends_files:
            fix = 'add enctype="multipart/form-data".'
            yield f'This form does not send the file "{name}", but only its name.', fix
    for middleware in () if form.is_open else route.middleware:
        if isinstance(middleware, BuiltInMiddleware) and not getattr(middleware, "_exempt", None):
            for name in middleware._form_fields() - form.fields.keys():
                fix = f'add <input type="hidden" name="{name}" value="{{{{ csrf_token }}}}">.'
                yield f"This form has no CSRF token, so {pattern} refuses it.", fix


def _stem(name: str) -> str:
    """Of a nested field's name, such as lines[0].qty, the first part."""
    return re.split(r"[.\[]", name)[0]


def _fields(
    form: Form, route: Route, plan: Plan, source: str, by_view: dict[str, bool]
) -> Iterator[tuple[str, str]]:
    spellings = {own: names for each in plan.groups for own, names in each.spellings.items()}
    optional = {x.name for each in plan.groups if each.default is not EMPTY for x in each.fields}
    read = by_view | {
        each.name: each.required and each.name not in optional
        for each in plan.fields
        if each.source == source
    }
    sent = {*form.fields, *map(_stem, form.fields)}
    known = {*read, *map(_stem, read), *(x for names in spellings.values() for x in names)}
    known.update(each.name for each in plan.fields)
    spare = [name for name in form.fields if name not in known and _stem(name) not in known]
    typed = [name for name in spare if form.fields[name] not in _NOT_TYPED_IN]
    reads_no_more = not any(each.kind == "request" for each in injected_into(route))
    for name, is_needed in () if form.is_open or form.has_computed_names else read.items():
        if sent & {name, _stem(name), *spellings.get(name, ())}:
            continue
        typo = closest(name, spare, 0.6 if is_needed else 0.8)
        typo = typo or next((x for x in typed if is_needed and name in x.split("_")), None)
        if not typo and typed and (len(read) == 1 and not is_needed and reads_no_more):
            typo = typed[0]
        if typo:
            yield f'This form sends "{typo}", but {route.pattern} reads "{name}".', "rename one."
        elif is_needed:
            yield f'This form has no field "{name}", which {route.pattern} needs.', "add the field."
