"""What add_templates records, and what the commit makes of it. Jinja2 is imported only if used."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, TypedDict

from rakuda.directories import existing_directory
from rakuda.problems import Location, Mistake, Problem
from rakuda.tree import Templates

_OWN_GLOBALS = ("request", "url_for", "csrf_token", "csp_nonce")


class TemplateOptions(TypedDict, total=False):
    filters: Mapping[str, Callable[..., object]]
    """Filters for the templates of every folder."""
    globals: Mapping[str, object]
    """Values and functions for the templates of every folder."""


@dataclass(frozen=True, slots=True, eq=False)
class TemplateFolder:
    directory: str | os.PathLike[str]
    base: str  # the folder of the file that declares it
    options: Mapping[str, Any]
    location: Location


def load_templates(
    folders: Sequence[TemplateFolder], check_route: Callable[[str], Mistake | None] | None
) -> tuple[Templates | None, list[Problem]]:
    """Compile every template. Where folders share a name, the first one's file is used.

    `check_route` says what is wrong with a route name that a template passes to url_for.
    """
    problems: list[Problem] = []
    directories = []
    for folder in folders:
        try:
            directories.append(existing_directory(folder.directory, folder.base, "templates"))
        except Mistake as mistake:
            problems.append(mistake.at(folder.location))
    filters = _merged(folders, "filters", problems)
    values = _merged(folders, "globals", problems)
    if find_spec("jinja2") is None:
        missing = Mistake("Templates need Jinja2, which is not installed.", "pip install Jinja2")
        problems.append(missing.at(folders[0].location))
    if problems:  # the templates would only seem to lack files and filters
        return None, problems

    from rakuda.templates.checks import check_templates
    from rakuda.templates.jinja import JinjaTemplates

    try:
        templates = JinjaTemplates(list(dict.fromkeys(directories)), filters, values)
    except OSError as error:
        message = f"The templates folder {error.filename} cannot be read: {error.strerror}."
        return None, [Mistake(message, "let the app's user read it.").at(folders[0].location)]
    return templates, check_templates(templates, check_route)


def _merged(
    folders: Sequence[TemplateFolder], option: str, problems: list[Problem]
) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    places: dict[str, Location] = {}
    for folder in folders:
        given = folder.options.get(option, {})
        if mistake := _option_mistake(option, given):
            problems.append(mistake.at(folder.location))
            continue
        for name, value in given.items():
            first = merged.setdefault(name, value)
            place = places.setdefault(name, folder.location)
            # One line that runs twice may make an equal function anew.
            if first is not value and place != folder.location and first != value:
                clash = Mistake(
                    f'Two calls give different {option} named "{name}".',
                    f"rename one; {option} are shared by all template folders.",
                )
                problems.append(clash.at(place, folder.location))
    return merged


def _option_mistake(option: str, given: object) -> Mistake | None:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        return Mistake(
            f"{option} must map names to values, and is a {type(given).__name__} that does not.",
            f'pass {option}={{"name": ...}}.',
        )
    for name, value in given.items():
        if option == "filters" and not callable(value):
            return Mistake(f'The filter "{name}" is not callable.', "pass the function itself.")
        if option == "globals" and name in _OWN_GLOBALS:
            return Mistake(f'Every template already has "{name}".', "give yours another name.")
    return None
