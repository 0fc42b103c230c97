"""Literal names that name nothing: of a route, a path, a service, a method or a tag."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

from rakuda.binding import Submission
from rakuda.check.codes import warning
from rakuda.check.links import Links
from rakuda.check.project import Project, patterns
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.events import RunningApp
from rakuda.introspect.annotations import take_apart
from rakuda.problems import Finding, Location, name_of
from rakuda.request import Request
from rakuda.responses import redirect
from rakuda.runtime import App
from rakuda.runtime.app import built_in_services
from rakuda.runtime.work import Work
from rakuda.tree import Route

_URL_MAKERS = (
    *(Request.url_for, App.url_for, RunningApp.url_for),
    *(Request.absolute_url_for, App.absolute_url_for),
)
_SESSION = v.Instance(dict, part="request.session")
_OF_QUERY = ("request.GET", "request.params")
_OF_APP = (App.service, RunningApp.service)


def unknown_names(project: Project) -> Iterator[Finding]:
    links = Links(project)
    for call in project.calls(*_URL_MAKERS):
        given = call.arguments
        if not (call.at.forgives(LookupError) or call.at.forgives(ValueError)):
            # With a value in the wrong place, the call as a whole is what is reported.
            values, is_open = dict(given.kwargs), given.has_more_kwargs or len(given.args) > 1
            for name in v.texts(given.get(0)):
                is_one_of = len(v.options(given.get(0))) > 1
                found = links.by_name(name, values, is_open, *call.at.places_of(name))
                yield from (x for x in found if not is_one_of or x.code != "ignored-argument")
    yield from _redirects(project, links)
    yield from _services(project)
    yield from _comparisons(project)
    yield from _methods(project)
    yield from _form_fields(project)
    yield from _path_values_in_query(project)
    yield from _session_keys(project)


def _redirects(project: Project, links: Links) -> Iterator[Finding]:
    handlers = {body for _, body in project.with_role("error handler")}
    for call in project.calls(redirect):
        status = dict(call.arguments.kwargs).get("status", v.Constant(303))
        if status not in [v.Constant(each) for each in (301, 302, 303)] or call.at.forgives(
            LookupError
        ):
            continue  # the method is kept
        if name := v.linked_name(call.arguments.get(0, "location")):
            yield from links.by_get(name, call.at.location)
        for url in v.paths(call.arguments.get(0, "location")):
            if url in project.route_names and not links.matching(f"/{url}"):
                yield warning(
                    "unknown-path",
                    f'redirect() takes a URL, and "{url}" is the name of a route.',
                    f'pass request.url_for("{url}").',
                    *call.at.places_of(url),
                )
            # The page that a handler sends to may be a front end's, at the path of its POST.
            if not (call.at.body in handlers and links.matching(url)):
                yield from links.by_path(url, *call.at.places_of(url))


def _services(project: Project) -> Iterator[Finding]:
    services = {**built_in_services(), **project.tree.services}
    for call in project.calls(Request.service, Work.service, App.service, RunningApp.service):
        given, place = call.arguments.get(0), call.at.location
        key: Any = v.known_class(given)
        if type(given) is v.Known and hasattr(type(given.obj), "__mro_entries__"):
            key = take_apart(given.obj).nullable_annotation  # a NewType or an alias
        if call.at.forgives(LookupError):
            continue
        for text in v.texts(given):
            message = f'A service is asked for by its type, and not by a name such as "{text}".'
            yield warning("unknown-service", message, "pass the class.", place)
        if key is not None and key not in services:
            yield warning("unknown-service", *_no_service(project, key), place)
        elif key in services and call.function in _OF_APP and services[key].lifetime != "app":
            message = f"The service {name_of(key)} lives for one request, so the app has none."
            yield warning("unknown-service", message, "use request.service() or app.call().", place)


def _no_service(project: Project, key: Any) -> tuple[str, str]:
    """The message and the fix."""
    fix = "register it with @service, add_service or add_instance."
    for other in project.tree.services:
        if isinstance(other, type) and (
            key in other.__mro__ or other in getattr(key, "__mro__", ())
        ):
            fix = f"keys match exactly, so ask for {name_of(other)}, which is registered."
    return f"No service provides {name_of(key)}.", fix


def _compared(fact: f.Tested) -> list[str]:
    others = fact.other.items if type(fact.other) is v.Items else (fact.other,)
    return [text for each in others for text in v.texts(each)]


def _comparisons(project: Project) -> Iterator[Finding]:
    routes = project.tree.routes
    known: dict[str, set[str]] = {}
    for fact in project.reader.all(f.Tested):
        if fact.part == "response.status":
            others = fact.other.items if type(fact.other) is v.Items else (fact.other,)
            if others and all(v.is_a(each, int) for each in others):
                message = 'The status of a response is text, such as "200 OK", and no number.'
                yield warning("never-true", message, "compare status_code.", fact.at.location)
        word = fact.part.removeprefix("request.route.")
        if word not in ("name", "path", "pattern", "tags"):
            continue
        if word not in known:
            values = [getattr(route, word) for route in routes]
            known[word] = set().union(*values) if word == "tags" else set(values)
        for text in _compared(fact):
            # A text that is looked for within a name is no mistake, and nor is an absent route's.
            if text in known[word] or not (meant := project.closest(text, known[word], 0.75)):
                continue
            if not fact.is_within or word == "tags":
                message = f'No route has the {word.removesuffix("s")} "{text}".'
                yield warning("never-true", message, f'did you mean "{meant}"?', fact.at.location)


def _methods(project: Project) -> Iterator[Finding]:
    for fact in project.reader.all(f.Tested):
        for text in _compared(fact) if fact.part == "request.method" else ():
            if text != text.upper():
                message = f'request.method is never "{text}".'
                yield warning("never-true", message, f'write "{text.upper()}".', fact.at.location)
    for entry, body in project.with_role("view"):
        tests = [x for x in body.facts if type(x) is f.Tested and x.part == "request.method"]
        taken = {getattr(route, "method", "") for route in entry.places} if tests else {"*"}
        for fact in () if "*" in taken else tests:
            named = _compared(fact)
            if named and named[0].isupper() and not {*named} & {*taken, "HEAD", "OPTIONS"}:
                listed = ", ".join(f'"{each}"' for each in [*sorted(taken), named[0]])
                yield warning(
                    "never-true",
                    f"request.method is never {named[0]} in {name_of(entry.target)}, which only "
                    f"answers {patterns(entry.places)}.",
                    f"give the route method=[{listed}], or remove the test.",
                    fact.at.location,
                    entry.places[0].location,
                )


def _keys_read(facts: Iterable[f.Fact], part: str) -> Iterator[tuple[str, f.Spot]]:
    """Each literal key that is looked up in a part of the request."""
    for fact in facts:
        if type(fact) is f.Indexed and v.part_of(fact.owner) == part:
            yield from ((key, fact.at) for key in v.texts(fact.key))
        elif type(fact) is f.Called and type(method := fact.target) is v.Method:
            is_lookup = method.name == "get" and v.part_of(method.owner) == part
            yield from ((key, fact.at) for key in v.texts(fact.arguments.get(0)) if is_lookup)


def _path_values_in_query(project: Project) -> Iterator[Finding]:
    for entry, body in project.with_role("view"):
        if v.REQUEST not in body.given.values():
            continue
        for key, at in [x for part in _OF_QUERY for x in _keys_read(body.facts, part)]:
            routes = [each for each in entry.places if isinstance(each, Route)]
            if (
                key not in body.given
                and all(key in x.full_path.parameters for x in routes)
                and not any(_keys_read(body.facts, "request.matchdict"))
            ):
                message = f'"{key}" is in the path of {patterns(routes)}, not in its query.'
                fix = f'take a parameter "{key}", or read request.matchdict.'
                yield warning("never-true", message, fix, at.location)


def _session_keys(project: Project) -> Iterator[Finding]:
    """A key that is only ever read, and is nearly one that is only ever stored."""
    reader, part = project.reader, "request.session"
    stored = {k for x in reader.all(f.Put) if v.part_of(x.owner) == part for k in v.texts(x.key)}
    for call in reader.all(f.Called):
        if call.target == v.Method(_SESSION, "setdefault", None):
            stored.update(v.texts(call.arguments.get(0)))
    read: dict[str, list[Location]] = {}
    for key, at in _keys_read([*reader.all(f.Indexed), *reader.all(f.Called)], part):
        read.setdefault(key, []).append(at.location)
    for key in read.keys() - stored:
        meant = project.closest(key, stored - read.keys(), 0.7)
        if meant and not _is_stored_otherwise(project, key, read[key]):
            message = f'Nothing stores "{key}" in the session, and nothing reads "{meant}".'
            yield warning("never-true", message, "use one key for both.", *read[key][:3])


def _is_stored_otherwise(project: Project, key: str, reads: list[Location]) -> bool:
    spelt = re.compile(rf"""["']{re.escape(key)}["']|session\.update\(""")
    return any(
        spelt.search(line) and Location(file.path, number) not in reads
        for file in project.sources.holding("session")
        for number, line in enumerate(file.text.split("\n"), 1)
        if "session" in line
    )


def _form_fields(project: Project) -> Iterator[Finding]:
    """An error under a name that no field has is seldom shown."""
    for entry, body in project.with_role("view") if project.calls(Submission.add_error) else ():
        plan = getattr(entry.places[0], "plan", None)
        known = {name for source, name in plan.names if source == "form"} if plan else set()
        for call in body.facts:
            if type(call) is f.Called and call.function is Submission.add_error:
                for name in set(v.texts(call.arguments.get(0, "field"))) - known:
                    if name.isidentifier() and (meant := project.closest(name, known, 0.8)):
                        message, fix = (
                            f'The form has no field "{name}".',
                            f'did you mean "{meant}"?',
                        )
                        yield warning("form-mismatch", message, fix, call.at.location)
