"""Finds the forms and links in a template's output, and holds each form against its route."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import parse_qs, urlsplit

from rakuda.binding.input.json_body import JSONBody
from rakuda.binding.plan import Plan
from rakuda.check.codes import warning
from rakuda.check.links import Links
from rakuda.check.pages.reading import Link, Piece
from rakuda.introspect.signatures import EMPTY
from rakuda.problems import Finding, Location, closest
from rakuda.tree import BuiltInMiddleware, Route

_MARK = re.compile("\ue000([0-9]+)\ue001")  # stands for a piece that is not literal text
_CONTROLS = ("button", "input", "select", "textarea")
# A value that is printed in any other element of a form may be a whole field.
_FOR_TEXT = re.compile(
    r"a|b|button|em|h\d|i|label|legend|li|option|select|small|span|strong|textarea"
).fullmatch
_LINKS = {"a": "href", "link": "href", "script": "src", "img": "src"}
_SCRIPTED = ("hx-", "data-", "on", "x-", "@", "v-", "form")


@dataclass
class Form:
    place: Location
    method: str
    action: str | Link | None  # None if it is computed
    enctype: str | None
    fields: dict[str, str] = field(default_factory=dict)  # the type of each
    is_open: bool = False  # it may send more than `fields`
    is_scripted: bool = False


class Output(HTMLParser):
    """What a page's HTML holds, with every branch of the template taken."""

    def __init__(self, pieces: list[Piece]) -> None:
        super().__init__()
        self.forms: list[Form] = []
        self.urls: list[tuple[str, Location]] = []
        self._pieces = pieces
        self._form: Form | None = None
        self._element = ""
        self._has_loose_fields = False
        # Each tag is fed on a line of its own, whose number then gives its place.
        self._places: list[Location] = []
        lines = []
        for at, piece in enumerate(pieces):
            text = piece.text if piece.kind == "text" else f"\ue000{at}\ue001"
            for number, line in enumerate(text.split("\n"), piece.place.line):
                for part in re.split("(?=<)", line):
                    if part.startswith("<"):
                        self._places.append(Location(piece.place.file, number))
                    lines.append("\n" + part if part.startswith("<") else part)
                lines.append(" ")
            lines.pop()
        self.feed("".join(lines))
        self.close()
        for form in self.forms:
            form.is_open |= self._has_loose_fields

    def _place(self) -> Location:
        """Where the tag that is being handled starts."""
        return self._places[self.getpos()[0] - 2]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        is_plain = not any(_MARK.search(name) for name in given)
        self._element, form = tag, self._form
        if tag in _LINKS and is_plain and not _MARK.search(url := given.get(_LINKS[tag], "")):
            if url and not any(name.startswith(_SCRIPTED) for name in given):
                self.urls.append((url, self._place()))
        elif tag == "form":
            self._form = self._new_form(given)
            self._form.is_scripted |= form is not None or not is_plain  # a choice between two
        elif tag in _CONTROLS and "form" in given:
            self._has_loose_fields = True
        elif tag in _CONTROLS and form is not None:
            name = given.get("name", "")
            form.is_scripted |= any(each.startswith(("form", "hx-")) for each in given)
            if _MARK.search(name) or not (name or is_plain):
                form.is_open = True
            elif name:
                form.fields[name] = given.get("type", "").lower()
        elif form is not None and (tag in ("script", "template") or "-" in tag):
            form.is_open = True

    def _new_form(self, given: dict[str, str]) -> Form:
        action: str | Link | None = given.get("action", "")
        if marks := _MARK.findall(given.get("action", "")):
            is_alone = _MARK.fullmatch(given["action"])
            action = self._pieces[int(marks[0])].link if is_alone else None
        method, enctype = given.get("method", "get").upper(), given.get("enctype", "").lower()
        form = Form(self._place(), method, action, None if _MARK.search(enctype) else enctype)
        has_target = "action" in given or "method" in given
        has_script = any(name.startswith(_SCRIPTED) for name in given)
        form.is_scripted = has_script or not has_target or bool(_MARK.search(method))
        return form

    def handle_endtag(self, tag: str) -> None:
        self._element = ""
        if tag == "form" and self._form is not None:
            if not self._form.is_scripted:
                self.forms.append(self._form)
            self._form = None

    def handle_data(self, data: str) -> None:
        for mark in _MARK.findall(data) if self._form else ():
            piece = self._pieces[int(mark)]
            is_field = piece.kind == "value" and not _FOR_TEXT(self._element)
            if self._form and (piece.kind == "markup" or is_field):
                self._form.is_open = True


def form_mistakes(form: Form, links: Links, shown_at: list[Route]) -> Iterator[Finding]:
    """`shown_at` are the routes that render it."""
    if form.method not in ("GET", "POST", "DIALOG"):
        message = f"A form cannot send {form.method}, so a browser sends GET."
        yield warning("form-mismatch", message, 'use method="post", and a POST route.', form.place)
        return
    for routes, query in _targets(form, links, shown_at) if form.method != "DIALOG" else ():
        route = next((each for each in routes if each.method in (form.method, "*")), None)
        if route is None:
            message = f"This form sends {form.method}, but its action only has {routes[0].pattern}."
            fix = f'give it method="{routes[0].method.lower()}", or another action.'
            if form.method == "POST" or routes[0].method != "POST":
                fix = f"point it at a {form.method} route, or add one at {routes[0].path}."
            yield warning("form-mismatch", message, fix, form.place, routes[0].location)
        elif route.plan is not None:
            for message, fix in _against(form, route, route.plan, query):
                yield warning("form-mismatch", message, fix, form.place, route.location)
    if (
        isinstance(form.action, str)
        and (path := links.local_path(form.action))
        and not links.matching(path)
        and (mistake := links.near_miss(path))
    ):
        yield warning("form-mismatch", mistake.message, mistake.fix, form.place)


def _targets(
    form: Form, links: Links, shown_at: list[Route]
) -> Iterator[tuple[list[Route], set[str] | None]]:
    """The routes at the path of its action, and the action's own query if that is known."""
    action = form.action
    if isinstance(action, Link):
        for route in links.routes_named(action.name)[:1]:
            yield links.beside(route), None if action.is_open else set(action.values)
    elif action == "":
        # Shown by several routes, it may be meant for only one of them.
        if len({route.full_path for route in shown_at}) == 1:
            yield links.beside(shown_at[0]), None
    elif (
        action is not None
        and (path := links.local_path(action))
        and (routes := [each for each in links.matching(path) if each.kind != "static"])
    ):
        yield routes, set(parse_qs(urlsplit(action).query, keep_blank_values=True))


def _against(
    form: Form, route: Route, plan: Plan, query: set[str] | None
) -> Iterator[tuple[str, str]]:
    pattern, is_post = route.pattern, form.method == "POST"
    if is_post and isinstance(plan.body, JSONBody):
        fix = "mark the view's parameter with Form(), as in Annotated[Model, Form()]."
        yield f"This form posts to {pattern}, which takes a JSON body.", fix
        return
    source = "form" if is_post else "query"
    read = {each.name: each for each in plan.fields if each.source == source}
    spellings = {own: names for each in plan.groups for own, names in each.spellings.items()}
    optional = {x.name for each in plan.groups if each.default is not EMPTY for x in each.fields}
    sent = {re.split(r"[.\[]", name)[0] for name in form.fields} | form.fields.keys()
    spare = form.fields.keys() - read.keys() - {x for names in spellings.values() for x in names}
    for name, each in read.items():
        if sent & {name, re.split(r"[.\[]", name)[0], *spellings.get(name, ())}:
            if each.type.is_upload and form.enctype not in (None, "multipart/form-data"):
                message = f'This form does not send the file "{name}", but only its name.'
                yield message, 'add enctype="multipart/form-data".'
        elif not form.is_open:
            is_needed = each.required and name not in optional
            typo = closest(name, spare, 0.6 if is_needed else 0.8)
            if typo:
                yield f'This form sends "{typo}", but {pattern} reads "{name}".', "rename one."
            elif is_needed:
                yield f'This form has no field "{name}", which {pattern} needs.', "add the field."
    for each in plan.fields if is_post else ():
        if each.source == "query" and each.name in spare and each.name not in (query or ()):
            message = f'This form posts "{each.name}", but {pattern} reads it from the query.'
            yield message, "mark the view's parameter with Form(), as in Annotated[str, Form()]."
    for middleware in route.middleware if is_post and not form.is_open else ():
        if isinstance(middleware, BuiltInMiddleware) and not getattr(middleware, "_exempt", None):
            for name in set(middleware._form_fields()) - sent:
                fix = f'add <input type="hidden" name="{name}" value="{{{{ csrf_token }}}}">.'
                yield f"This form has no CSRF token, so {pattern} refuses it.", fix
