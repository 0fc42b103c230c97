"""Finds the forms and links in a template's output."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

from rakuda.check.pages.reading import Link, Piece
from rakuda.check.reader.values import COMPUTED
from rakuda.problems import Location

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
    has_computed_names: bool = False  # of fields that are not hidden, and so are no token
    is_scripted: bool = False


class Output(HTMLParser):
    """What a page's HTML holds, with every branch of the template taken."""

    def __init__(self, pieces: list[Piece]) -> None:
        super().__init__()
        self.forms: list[Form] = []
        self.urls: list[tuple[str | Link, Location]] = []
        self.bare_scripts: list[Location] = []  # inline, and with no nonce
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
        is_inline = tag == "script" and is_plain and not {"src", "nonce"} & given.keys()
        if is_inline and given.get("type", "") in ("", "module", "text/javascript"):
            self.bare_scripts.append(self._place())
        if tag in _LINKS:
            url = self._url(given.get(_LINKS[tag], ""))
            if url and is_plain and not _is_scripted(given):
                self.urls.append((url, self._place()))
        elif tag == "form":
            self._form = self._new_form(given)
            self._form.is_scripted |= form is not None or not is_plain  # a choice between two
        elif tag in _CONTROLS and "form" in given:
            self._has_loose_fields = True
        elif tag in _CONTROLS and form is not None:
            name = given.get("name", "")
            form.is_scripted |= any(each.startswith(("form", "hx-")) for each in given)
            kind = given.get("type", "")
            if _MARK.search(name) and kind.lower() != "hidden" and not _MARK.search(kind):
                form.has_computed_names = True
            elif _MARK.search(name) or not (name or is_plain):
                form.is_open = True
            elif name:
                form.fields[name] = "button" if tag == "button" else kind.lower()
        elif form is not None and (tag in ("script", "template") or not tag.isalnum()):
            form.is_open = True

    def _url(self, text: str) -> str | Link | None:
        if mark := _MARK.fullmatch(text):
            return self._pieces[int(mark[1])].link
        is_choice = any(self._pieces[int(at)].kind == "branch" for at in _MARK.findall(text))
        return None if is_choice else _MARK.sub(COMPUTED, text)

    def _new_form(self, given: dict[str, str]) -> Form:
        action = self._url(given.get("action", ""))
        method, enctype = given.get("method", "get").upper(), given.get("enctype", "").lower()
        form = Form(self._place(), method, action, None if _MARK.search(enctype) else enctype)
        has_target = "action" in given or "method" in given
        form.is_scripted = _is_scripted(given) or not has_target or bool(_MARK.search(method))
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


def _is_scripted(attributes: dict[str, str]) -> bool:
    """Whether a script may send the request in its own way. Asking first does not."""
    return any(
        name.startswith(_SCRIPTED) and not value.startswith("return confirm(")
        for name, value in attributes.items()
    )
