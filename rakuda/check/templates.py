"""Templates against the views that render them, and against the routes that they name."""

from __future__ import annotations

import filecmp
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from rakuda.auth import Identity
from rakuda.check.attributes import lacking
from rakuda.check.codes import warning
from rakuda.check.links import Links
from rakuda.check.project import Project
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.traces import Trace, Tracer
from rakuda.middleware import SecurityHeaders
from rakuda.problems import Finding, Location, closest, did_you_mean
from rakuda.request import Request
from rakuda.responses import template
from rakuda.tree import Route

if TYPE_CHECKING:
    from rakuda.check.pages.reading import Page, Pages, Use

_INSTEAD = {
    "session": "write request.session.",
    "g": "write request.state.",
    "current_user": "write request.identity, or pass the user.",
    "config settings": "pass it, or give it to add_templates(globals=).",
    "get_flashed_messages": "write request.flashes().",
    "len": "write value | length.",
    "str int float round sum min max list abs": "use the filter, as in value | int.",
    "enumerate": "use loop.index.",
    "sorted": "write value | sort.",
    "static url": "write url_for(...).",
    "csrf_input get_csrf_token": 'write <input type="hidden" name="csrf_token" value=...>.',
}
_HINTS = {name: fix for names, fix in _INSTEAD.items() for name in names.split()}
_NO_OPTIONS = {
    "status": "set status_code on the response, or return responses.template(..., status=).",
    "status_code": "set status_code on the response, or return responses.template(..., status=).",
    "headers": "set them on the response.",
    "content_type": "set it on the response.",
    "context": "pass each value as a keyword, or the dict as **values.",
}
_NOT_CALLABLE = (str, int, float, bool, list, dict, Identity)
_CSP = "Content-Security-Policy"
_LIMITS_SCRIPTS = re.compile(r"(default|script)-src\s").search
_ALLOWS_INLINE = re.compile(r"'unsafe-inline'|'sha\d").search


class Render(NamedTuple):
    at: f.Spot
    name: str
    values: dict[str, v.Value]
    is_open: bool  # it may be given more values
    may_mean_options: bool  # its values are keywords, and are for this template alone


def renders_of(fact: f.Fact) -> list[Render]:
    if type(fact) is not f.Called:
        return []
    given = fact.arguments
    if fact.function is Request.render:
        values, is_open = given.kwargs, given.has_more_kwargs or len(given.args) > 1
    elif fact.function is template:
        # Any other keyword is reported as such.
        is_plain = {*dict(given.kwargs)} <= {"name", "values", "status", "headers"}
        has_values = len(given.args) > 1 or "values" in dict(given.kwargs)
        entries = given.get(1, "values") if has_values else v.NONE
        values = entries.entries if type(entries) is v.Entries else ()
        is_open = getattr(entries, "is_open", entries != v.NONE) or not is_plain
        is_open = is_open or given.has_more_args or given.has_more_kwargs
    else:
        return []
    names = v.texts(given.get(0, "name" if fact.function is template else ""))
    is_option = fact.function is Request.render and len(names) == 1
    return [Render(fact.at, name, dict(values), is_open, is_option) for name in names]


class Templates:
    """The app's templates, and who renders each."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self._posted = Tracer(_posted_fields)
        self._calls = project.calls(Request.render, template)
        self.renders = [each for call in self._calls for each in renders_of(call)]

    @cached_property
    def pages(self) -> Pages | None:
        if self.project.tree.templates is None:
            return None
        from rakuda.check.pages.reading import Pages  # which imports Jinja2

        templates: Any = self.project.tree.templates
        may_hold_fields = "wtforms" in sys.modules or any(
            map(self.project.sources.holding, ("Markup", "__html__", "autoescape"))
        )
        return Pages(templates, may_hold_fields)

    def page(self, name: str) -> Page | None:
        return self.pages.page(name) if self.pages and self.pages.parsed(name) else None

    def findings(self) -> Iterator[Finding]:
        by_page: dict[str, list[Render]] = {}
        for render in self.renders:
            if self.pages and (path := self.pages.templates.loader.path_of(render.name)):
                by_page.setdefault(path, []).append(render)
            elif not render.at.forgives(LookupError):
                yield self._unknown(render)
        if self.pages is not None:
            for renders in by_page.values():
                yield from self._values(self.pages, renders)
            yield from self._links_and_forms(self.pages)
            yield from self._hidden(self.pages)

    def _unknown(self, render: Render) -> Finding:
        name, fix = render.name, "call config.add_templates(folder)."
        if self.pages is not None:
            known = self.pages.templates.loader.paths
            meant = self.project.closest(name, known)
            fix = f'did you mean "{meant}"?' if meant else "add it to a folder of add_templates."
        message = f'No template is named "{name}".'
        return warning("unknown-template", message, fix, *render.at.places_of(name))

    def _values(self, pages: Pages, renders: list[Render]) -> Iterator[Finding]:
        """Holds one template against all that render it."""
        page, environment = pages.page(renders[0].name), pages.templates.environment
        if environment.undefined.__module__ != pages.templates.__module__:
            return  # setup= has given missing values another meaning
        always = {"request", *environment.globals, *page.defined}
        ever = always.union(*(each.values for each in renders))
        is_sure = not any(each.is_open for each in renders) and self._are_all_known
        used = {each.name for each in page.uses}
        uses = [each for each in page.uses if each.sees_values and each.name not in page.defined]
        for use in page.uses:
            is_unseen = use.is_in_macro and use.name not in {*environment.globals, *page.defined}
            if is_unseen and (use.is_needed or use.attributes) and use.conditions is None:
                message = f'An imported macro does not see "{use.name}".'
                fix = 'import it "with context", or pass it what it needs.'
                yield warning("missing-template-value", message, fix, use.place)
        for render in renders:
            spare = sorted(render.values.keys() - used) if page.is_whole else []
            reported = set()
            for use in uses:
                if use.name in render.values or use.name == "request":
                    yield from self._attributes(use, render)
                elif use.name not in always and use.name not in reported and not render.is_open:
                    # Under a test, it may be meant for the other views that render this template.
                    is_reached = use.conditions is None or (
                        is_sure
                        and use.name not in ever
                        and _can_hold(use.conditions, render, always)
                    )
                    if finding := is_reached and _missing(use, render, spare, use.name in ever):
                        reported.add(use.name)
                        yield finding
            for name in sorted({*spare} & _NO_OPTIONS.keys()) if render.may_mean_options else ():
                message = f'render() has no option {name}=, and "{render.name}" does not use it.'
                yield warning("ignored-argument", message, _NO_OPTIONS[name], render.at.location)

    @cached_property
    def _are_all_known(self) -> bool:
        return all(renders_of(call) for call in self._calls)

    def _attributes(self, use: Use, render: Render) -> Iterator[Finding]:
        if use.conditions is not None and use.name != "request" and not _is_alone(use):
            return
        owner = render.values.get(use.name, v.REQUEST)
        for position, name in enumerate(use.attributes, 1):
            if name == "[]":
                is_single = type(owner) is v.Items and len({*map(_outline, owner.items)}) == 1
                owner = owner.items[0] if type(owner) is v.Items and is_single else None
                continue
            if type(owner) is v.Entries and not owner.is_open and not hasattr(dict, name):
                if name in (entries := dict(owner.entries)):
                    owner = entries[name]
                    continue
                if use.is_needed and (use.conditions is None or use.attributes[0] == "[]"):
                    fix = did_you_mean(name, entries, "add the key, or correct the name.")
                    message = f'The dict that the template is given has no "{name}".'
                    yield warning("unknown-attribute", message, fix, use.place, render.at.location)
            if v.is_a(owner, dict) or (owner != v.REQUEST and v.part_of(owner)):
                return  # a template may write a key as an attribute
            if verdict := lacking(self.project, owner, name):
                if use.is_needed or position < len(use.attributes):
                    places = (
                        (use.place,) if use.name == "request" else (use.place, render.at.location)
                    )
                    yield warning("unknown-attribute", *verdict, *places)
                return
            owner = self.project.reader.attribute(owner, name)
        is_reached = use.conditions is None or use.name == "request" or "[]" in use.attributes
        if use.is_called and is_reached and v.class_of(owner) in _NOT_CALLABLE:
            message = f"{(use.name, *use.attributes)[-1]} is no function."
            yield warning("bad-call", message, "remove the parentheses.", use.place)

    def _links_and_forms(self, pages: Pages) -> Iterator[Finding]:
        from rakuda.check.pages.forms import form_mistakes
        from rakuda.check.pages.output import Output

        links, shown_at = Links(self.project), self._routes_by_template()
        for name in sorted(pages.templates.loader.paths):
            page = pages.page(name)
            for link in page.links:
                if link.has_positions:
                    message = "url_for() takes only the name by position."
                    yield warning("bad-call", message, "pass each value as a keyword.", link.place)
                elif link.name in self.project.route_names:  # the commit reports any other
                    yield from links.by_name(link.name, link.values, link.is_open, link.place)
            yield from page.findings
            for block, place, unfilled in page.stray_blocks:
                if block not in page.called_blocks:
                    message = f'No layout has a block "{block}", so it is never shown.'
                    fix = did_you_mean(
                        block,
                        unfilled,
                        f"use {' or '.join(unfilled[:4]) or 'one of the layout'}, or add it there.",
                    )
                    yield warning("unknown-block", message, fix, place)
            output = Output(page.pieces)
            for url, place in output.urls:
                if not isinstance(url, str):
                    yield from links.by_get(url.name, place)
                else:
                    yield from links.by_path(url, place)
            routes = shown_at.get(name, [])
            if output.bare_scripts and routes and all(map(self._blocks_scripts, routes)):
                message = "The policy of SecurityHeaders keeps a browser from running this script."
                fix = 'move it into a static file, or give it nonce="{{ csp_nonce }}".'
                yield from (warning("blocked-script", message, fix, x) for x in output.bare_scripts)
            for form in output.forms:
                yield from form_mistakes(form, links, routes, self._read_by_view)

    def _blocks_scripts(self, route: Route) -> bool:
        chain = [each for each in route.middleware if isinstance(each, SecurityHeaders)]
        if not chain or self.project.sources.holding(_CSP) or chain[-1]._csp_name != _CSP:
            return False
        policy = chain[-1]._csp or ""
        return bool(_LIMITS_SCRIPTS(policy)) and not _ALLOWS_INLINE(policy)

    def _read_by_view(self, route: Route) -> dict[str, bool]:
        body = self._views.get(route)
        traces = self._posted.of(body) if body else []
        return {each.item: each.error is KeyError and not each.condition for each in traces}

    @cached_property
    def _views(self) -> dict[object, f.Body]:
        return {
            each: body for entry, body in self.project.with_role("view") for each in entry.places
        }

    def _hidden(self, pages: Pages) -> Iterator[Finding]:
        """A folder of the app's own may hide an add-on's template, but not the other way."""
        home = self.project.tree.root.location.module
        for name, [(winner, path), *losers] in pages.templates.shared_names().items():
            module = winner.location.module
            for loser, hidden in () if winner.overrides else losers:
                packages = [x.partition(".")[0] for x in (home, module, loser.location.module)]
                is_meant = (
                    module in (home, loser.location.module)
                    or packages[0] == packages[1] != packages[2]
                )
                if not is_meant and not filecmp.cmp(path, hidden, shallow=False):
                    yield warning(
                        "hidden-template",
                        f'"{name}" is hidden by {Location(path, 1).short_file}, of the same name.',
                        "rename one, or pass override=True to the folder that should win.",
                        loser.location,
                        winner.location,
                    )

    def _routes_by_template(self) -> dict[str, list[Route]]:
        tracer = Tracer(lambda fact: [Trace(each.name, Warning, ()) for each in renders_of(fact)])
        found: dict[str, list[Any]] = {}
        for entry, body in self.project.with_role("view") if self._are_all_known else ():
            for trace in tracer.of(body):
                found.setdefault(trace.item, []).extend(entry.places)
        return found


def _posted_fields(fact: f.Fact) -> list[Trace[str]]:
    if type(fact) is f.Indexed and v.part_of(fact.owner) == "request.POST":
        return [Trace(name, KeyError, ()) for name in v.texts(fact.key)]
    if type(fact) is f.Called and v.part_of(getattr(fact.target, "owner", None)) == "request.POST":
        return [Trace(name, Warning, ()) for name in v.texts(fact.arguments.get(0))]
    return []


def _outline(value: v.Value) -> object:
    """What two items must share for the first to stand for both."""
    if type(value) is v.Entries and not any(
        type(x) in (v.Entries, v.Items) for _, x in value.entries
    ):
        return frozenset(dict(value.entries)), value.is_open
    return value


def _is_alone(use: Use) -> bool:
    """Whether the only tests around it are of the value itself."""
    return use.conditions == frozenset([use.name])


def _can_hold(conditions: frozenset[str], render: Render, always: set[str]) -> bool:
    """Whether the tests around a use ask only for what is there, and not for a fixed value."""
    return all(
        name in always or (name in render.values and _may_vary(render.values[name]))
        for name in conditions
    )


def _may_vary(value: v.Value) -> bool:
    return type(value) is not v.Constant and value not in (v.Items(list, ()), v.Entries(()))


def _missing(use: Use, render: Render, spare: list[str], is_ever_passed: bool) -> Finding | None:
    name, places = use.name, (*render.at.places_of(render.name)[:1], use.place)
    is_needed = use.is_needed or bool(use.attributes and use.conditions is None)
    typo = closest(name, spare, 0.6 if is_needed else 0.8)
    if is_needed:
        fix = f"rename {typo}= to {name}=." if typo else _HINTS.get(name, f"pass {name}= to it.")
        message = f'The template "{render.name}" needs "{name}", which it is not given.'
        return warning("missing-template-value", message, fix, *places)
    if not is_ever_passed and (typo or name in ("current_user", "session", "g")):
        message = f'The template "{render.name}" asks for "{name}", which it is never given.'
        fix = f"rename {typo}= to {name}=." if typo else _HINTS[name]
        return warning("never-true", message, fix, *places)
    return None
