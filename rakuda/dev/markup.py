"""HTML in which all text is escaped unless `tag` made it, and the frame of each page."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import TypeAlias

OVERVIEW_PATH = "/_rakuda"

_STYLE = files(__package__).joinpath("style.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
HEADERS = (
    ("Content-Type", "text/html; charset=utf-8"),
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    (
        "Content-Security-Policy",
        f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'self'",
    ),
)


@dataclass(frozen=True, slots=True)
class Html:
    text: str


Content: TypeAlias = "Html | str | Iterable[Content] | None"


@dataclass(frozen=True, slots=True)
class Page:
    title: str
    content: Content


def tag(name: str, /, *content: Content, **attributes: str | None) -> Html:
    """An element. Its classes follow its name, as in "div.card.wide"."""
    name, *classes = name.split(".")
    attributes["class"] = " ".join(classes) or None
    given = [(key.replace("_", "-"), text) for key, text in attributes.items() if text is not None]
    start = name + "".join(f' {key}="{escape(text)}"' for key, text in given)
    return Html(f"<{start}>" if name == "input" else f"<{start}>{_text(content)}</{name}>")


def _text(content: Content) -> str:
    if isinstance(content, Html):
        return content.text
    if isinstance(content, str):
        return escape(content)
    return "".join(map(_text, content or ()))


def heading(label: str, title: str, *more: Content, is_bad: bool = True) -> Html:
    """The top of a page."""
    return tag("header.bad" if is_bad else "header", tag("p.label", label), tag("h1", title), more)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def render(page: Page, prefix: str) -> bytes:
    """The whole document. `prefix` is the path under which the app is served."""
    bar = tag(
        "nav",
        tag("span", tag("b", "rakuda"), " serve --dev"),
        tag("a", "All routes", href=prefix + OVERVIEW_PATH),
    )
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,">'  # or the app would be asked for /favicon.ico
        f"{tag('title', page.title).text}<style>{_STYLE}</style></head>"
        f"{tag('body', bar, tag('main', page.content)).text}</html>"
    ).encode(errors="backslashreplace")
