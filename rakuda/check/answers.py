"""Answers that are sent, and are not what their code seems to say."""

from __future__ import annotations

from collections.abc import Iterator

from rakuda._webob import BaseResponse
from rakuda.check.codes import warning
from rakuda.check.links import Links
from rakuda.check.project import Project, capital
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.shapes import kind_of
from rakuda.errors import Unauthorized
from rakuda.problems import Finding, Location
from rakuda.request import Request
from rakuda.responses import html, json, redirect, template, text
from rakuda.responses.base import Response
from rakuda.tree import Route

_MAKE_200 = {id(each) for each in (Request.render, html, json, template, text)}
_OF_BODY = ("body", "json", "json_body", "text")


def wrong_answers(project: Project) -> Iterator[Finding]:
    yield from _errors_as_success(project)
    yield from _unsent_bodies(project)
    yield from _around_call_next(project)
    yield from _redirect_loops(project)
    for call in project.calls(json):
        if call.arguments.get(0) == v.JSON_TEXT:
            message = "json() is given JSON text, which it would send as one string."
            yield warning("undeclared-return", message, "leave out json.dumps().", call.at.location)


def _errors_as_success(project: Project) -> Iterator[Finding]:
    for entry, body in project.with_role("error handler"):
        direct = {each.at.line for each in body.returns if not each.handed_on}
        for call in body.facts:
            if type(call) is f.Called and id(call.function) in _MAKE_200 and call.at.line in direct:
                given = call.arguments
                # A front end's own page stands for every path that the server does not know.
                is_front_end = any("index" in each for each in v.texts(given.get(0)))
                has_status = "status" in dict(given.kwargs) or given.has_more_kwargs
                if not (has_status or is_front_end or _is_inside_another(body, call)):
                    fix = "pass status=, and status=200 if that is meant."
                    if call.function is Request.render:
                        fix = "return responses.template(name, values, status=...)."
                    message = f"{capital(entry.label)} answers with a 200."
                    yield warning("error-as-success", message, fix, call.at.location)


def _is_inside_another(body: f.Body, call: f.Called) -> bool:
    """Whether more is done with its result before that is returned."""
    later = body.facts[body.facts.index(call) + 1 :]
    return any(each.at.line == call.at.line for each in later)


def _unsent_bodies(project: Project) -> Iterator[Finding]:
    parameter = v.Instance(Response)
    for entry, body in project.with_role("view"):
        if parameter in body.given.values() and all(
            kind_of(each.value) and not v.is_a(each.value, BaseResponse) for each in body.returns
        ):
            for store in body.facts:
                if type(store) is f.Stored and store.owner == parameter and store.name in _OF_BODY:
                    message = f"{capital(entry.label)} gives a body to a response that it keeps."
                    fix = "return that response, or return the value itself."
                    yield warning("dropped-result", message, fix, store.at.location)


def _around_call_next(project: Project) -> Iterator[Finding]:
    for fact in project.reader.all(f.Guarded):
        message = "call_next raises nothing: an error from further in comes as a response."
        fix = "add an error handler, or look at request.exception after the call."
        yield warning("never-true", message, fix, fact.at.location)
    for entry, body in project.with_role("middleware"):
        calls = [x.at for x in body.facts if type(x) is f.Called and x.target is v.CALL_NEXT]
        if len(always := [each for each in calls if not each.is_conditional]) > 1:
            message = f"{capital(entry.label)} calls call_next twice, so each view runs twice."
            fix = "return the response of the first call."
            yield warning("called-twice", message, fix, always[1].location, always[0].location)


def _redirect_loops(project: Project) -> Iterator[Finding]:
    links = Links(project)
    for entry, body in (
        project.with_role("view", "error handler") if project.calls(redirect) else ()
    ):
        if entry.role == "view" or entry.subject is Unauthorized:
            for route, place in _sure_redirects(links, body):
                is_guarded = entry.role != "view" and route.requirements
                if is_guarded and route in entry.places:
                    message = f"This sends a stranger to {route.pattern}, which needs an identity."
                    fix = "give that route auth=False."
                    yield warning("redirect-loop", message, fix, place, route.location)
                elif entry.places == [route] and not route.full_path.parameters:
                    message = f"{route.pattern} always redirects to itself."
                    yield warning("redirect-loop", message, "lead to another route.", place)


def _sure_redirects(links: Links, body: f.Body) -> Iterator[tuple[Route, Location]]:
    for call in body.facts:
        if type(call) is f.Called and call.function is redirect and not call.at.is_conditional:
            location = call.arguments.get(0, "location")
            routes = links.routes_named(v.linked_name(location) or "")
            for url in v.paths(location) if len(v.options(location)) == 1 else ():
                routes = links.matching(links.local_path(url) or "", "GET")[:1]
            yield from ((each, call.at.location) for each in routes if each.method == "GET")
