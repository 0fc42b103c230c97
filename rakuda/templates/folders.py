"""What add_templates records, and what the commit makes of it. Jinja2 is imported only if used."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from inspect import iscoroutinefunction
from typing import TYPE_CHECKING, Any, TypedDict

from rakuda.directories import existing_directory
from rakuda.problems import Location, Mistake, Problem, name_of, shown
from rakuda.tree import Templates

if TYPE_CHECKING:
    from jinja2 import Environment

_OWN_GLOBALS = ("request", "url_for", "csrf_token", "csp_nonce")
_NAMED = ("filters", "globals", "tests")


class TemplateOptions(TypedDict, total=False):
    filters: Mapping[str, Callable[..., object]]
    """Filters for the templates of every folder."""
    globals: Mapping[str, object]
    """Values and functions for the templates of every folder."""
    tests: Mapping[str, Callable[..., object]]
    """Tests, as in `{% if user is staff %}`, for the templates of every folder."""
    extensions: Sequence[str | type]
    """Jinja2 extensions, as classes or as import paths such as "jinja2.ext.i18n"."""
    setup: Callable[[Any], object]
    """Given the `jinja2.Environment` once it has the other options, before any compiling."""
    override: bool
    """Whether this folder's files, filters, globals and tests win over those of other folders."""


@dataclass(frozen=True, slots=True, eq=False)
class TemplateFolder:
    directory: str | os.PathLike[str]
    base: str  # the folder of the file that declares it
    options: Mapping[str, Any]
    location: Location

    @property
    def overrides(self) -> bool:
        return self.options.get("override") is True


def load_templates(
    folders: Sequence[TemplateFolder], check_route: Callable[[str], Mistake | None] | None
) -> tuple[Templates | None, list[Problem]]:
    """Compile every template. Of folders that share a name, one that overrides wins, or the first.

    `check_route` says what is wrong with a route name that a template passes to url_for.
    """
    problems: list[Problem] = []
    # The set-up of a folder that overrides runs last, and so has the last word too.
    in_order = sorted(folders, key=lambda folder: folder.overrides)
    folders = sorted(folders, key=lambda folder: not folder.overrides)
    directories: dict[str, TemplateFolder] = {}
    for folder in folders:
        try:
            directory = existing_directory(folder.directory, folder.base, "templates")
            directories.setdefault(directory, folder)
        except Mistake as mistake:
            problems.append(mistake.at(folder.location))
    named = {option: _merged(folders, option, problems) for option in _NAMED}
    if find_spec("jinja2") is None:
        missing = Mistake("Templates need Jinja2, which is not installed.", "pip install Jinja2")
        problems.append(missing.at(folders[0].location))
        return None, problems

    from rakuda.templates.checks import check_overrides, check_templates
    from rakuda.templates.jinja import JinjaTemplates

    try:
        templates = JinjaTemplates(directories)
        clashes = check_overrides(templates)
    except OSError as error:
        message = f"The templates folder {error.filename} cannot be read: {error.strerror}."
        unreadable = Mistake(message, "let the app's user read it.")
        return None, [*problems, unreadable.at(folders[0].location)]
    environment = templates.environment
    for folder in in_order:
        problems += [each.at(folder.location) for each in _extend(environment, folder)]
    for option, values in named.items():
        getattr(environment, option).update(values)
    if not problems:  # else a set-up may only fail for what is missing
        problems += _set_up(environment, in_order)
    if problems:  # the templates would only seem to lack files, filters and tags
        return None, problems
    return templates, clashes + check_templates(templates, check_route)


def _extend(environment: Environment, folder: TemplateFolder) -> Iterator[Mistake]:
    extensions = folder.options.get("extensions", ())
    if not isinstance(extensions, list | tuple):
        fix = 'pass a list, as in extensions=["jinja2.ext.i18n"].'
        yield Mistake(f"extensions={shown(extensions)} is not valid.", fix)
        return
    for extension in extensions:
        try:
            environment.add_extension(extension)
        except Exception as error:
            yield Mistake(
                f"The Jinja2 extension {shown(extension)} cannot be loaded: {error!r}.",
                'pass a subclass of jinja2.ext.Extension, or its path, as in "jinja2.ext.i18n".',
            )


def _set_up(environment: Environment, folders: Sequence[TemplateFolder]) -> Iterator[Problem]:
    done: list[object] = []
    for folder in folders:
        setup = folder.options.get("setup")
        if setup is None or setup in done:
            continue
        done.append(setup)
        if not callable(setup) or iscoroutinefunction(setup):
            fix = "pass a plain function that takes the jinja2.Environment."
            yield Mistake(f"setup={shown(setup)} is not valid.", fix).at(folder.location)
            continue
        try:
            setup(environment)
        except Exception as error:
            fix = "correct it. It is called with the jinja2.Environment."
            if isinstance(error, AttributeError) and "'install_" in str(error):
                fix = 'pass extensions=["jinja2.ext.i18n"] too.'
            message = f"The templates' setup {name_of(setup)} raised {error!r}."
            yield Mistake(message, fix).at(folder.location)


def _merged(
    folders: Sequence[TemplateFolder], option: str, problems: list[Problem]
) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    givers: dict[str, TemplateFolder] = {}
    for folder in folders:
        given = folder.options.get(option, {})
        if mistake := _option_mistake(option, given):
            problems.append(mistake.at(folder.location))
            continue
        for name, value in given.items():
            first = merged.setdefault(name, value)
            giver = givers.setdefault(name, folder)
            # One line that runs twice may make an equal function anew.
            is_settled = giver.location == folder.location or giver.overrides != folder.overrides
            if first is not value and not is_settled and first != value:
                clash = Mistake(
                    f'Two calls give different {option} named "{name}".',
                    f"rename one; {option} are shared by all template folders.",
                )
                problems.append(clash.at(giver.location, folder.location))
    return merged


def _option_mistake(option: str, given: object) -> Mistake | None:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        return Mistake(
            f"{option} must map names to values, and is a {type(given).__name__} that does not.",
            f'pass {option}={{"name": ...}}.',
        )
    for name, value in given.items():
        if option != "globals" and not callable(value):
            message = f'The {option[:-1]} "{name}" is not callable.'
            return Mistake(message, "pass the function itself.")
        if option == "globals" and name in _OWN_GLOBALS:
            return Mistake(f'Every template already has "{name}".', "give yours another name.")
    return None
