"""The mistakes in templates that can be found without rendering them."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator
from typing import TypeAlias

import jinja2
from jinja2 import nodes

from rakuda.problems import Location, Mistake, Problem, did_you_mean
from rakuda.templates.jinja import JinjaTemplates

Mistakes: TypeAlias = Iterator[tuple[int, Mistake]]  # each with its line
CheckRoute: TypeAlias = Callable[[str], Mistake | None]

_TAGS_OF_EXTENSIONS = {
    "break": "loopcontrols",
    "continue": "loopcontrols",
    "debug": "debug",
    "do": "do",
    "trans": "i18n",
}


def check_templates(templates: JinjaTemplates, check_route: CheckRoute | None) -> list[Problem]:
    """Also leaves every sound template compiled, so that no request has to."""
    return [
        mistake.at(Location(path, line))
        for name, path in sorted(templates.loader.paths.items())
        for line, mistake in _check(templates, name, check_route)
    ]


def check_overrides(templates: JinjaTemplates) -> list[Problem]:
    if sum(folder.overrides for folder in templates.folders.values()) < 2:
        return []
    return [
        Mistake(
            f'Two folders with override=True both hold the template "{name}".',
            "remove one of the files, or override=True from one call.",
        ).at(first.location, second.location)
        for name, ((first, _), (second, _), *_) in sorted(templates.shared_names().items())
        if second.overrides
    ]


def _check(templates: JinjaTemplates, name: str, check_route: CheckRoute | None) -> Mistakes:
    environment = templates.environment
    try:
        source = templates.loader.get_source(environment, name)[0]
        if "\0" in source:  # an image or the like that lies among the templates
            return
        tree = environment.parse(source)
        unknown = list(_unknown_filters(environment, tree))
        yield from unknown
        yield from _missing_templates(templates, name, tree)
        yield from _extends_what_it_hides(templates, name, tree)
        yield from _called_values(tree)
        if check_route is not None:
            yield from _bad_routes(tree, check_route)
        if not unknown:
            environment.get_template(name)
    except jinja2.TemplateSyntaxError as error:
        message = f'The template "{name}" has a syntax error: {error.message}'
        yield error.lineno, Mistake(message, _syntax_fix(error.message or ""))
    except UnicodeDecodeError as error:
        is_marked = error.object.startswith((codecs.BOM_LE, codecs.BOM_BE))
        if is_marked or b"\0" not in error.object:  # else it is binary too
            line = error.object.count(b"\n", 0, error.start) + 1
            yield line, Mistake(f'The template "{name}" is not UTF-8.', "save it as UTF-8.")
    except OSError as error:
        message = f'The template "{name}" cannot be read: {error.strerror}.'
        yield 1, Mistake(message, "let the app's user read it.")


def _syntax_fix(message: str) -> str:
    for tag, extension in _TAGS_OF_EXTENSIONS.items():
        if f"unknown tag '{tag}'" in message:
            return f'pass extensions=["jinja2.ext.{extension}"] to add_templates.'
    return "correct the template."


def _unknown_filters(environment: jinja2.Environment, tree: nodes.Template) -> Mistakes:
    # Jinja2 reports only the first, and one inside an `if` only when that branch runs.
    asked_for = {
        test.node.value
        for test in tree.find_all(nodes.Test)
        if test.name in ("filter", "test") and isinstance(test.node, nodes.Const)
    }
    for kind, word, known, otherwise in (
        (nodes.Filter, "filter", environment.filters, "pass it in add_templates(filters=...)."),
        (nodes.Test, "test", environment.tests, "pass it in add_templates(tests=...)."),
    ):
        for node in tree.find_all(kind):
            if node.name not in known and node.name not in asked_for:
                fix = did_you_mean(node.name, known, otherwise)
                yield node.lineno, Mistake(f'No template {word} is named "{node.name}".', fix)


def _missing_templates(templates: JinjaTemplates, own: str, tree: nodes.Template) -> Mistakes:
    for kind in (nodes.Extends, nodes.Include, nodes.Import, nodes.FromImport):
        for node in tree.find_all(kind):
            name = _literal(node.template)  # type: ignore[attr-defined]
            if name is None or getattr(node, "ignore_missing", False) or _exists(templates, name):
                continue
            others = templates.loader.paths.keys() - {own}
            fix = did_you_mean(name, sorted(others), "add it to a folder of add_templates.")
            yield node.lineno, Mistake(f'No template is named "{name}".', fix)


def _exists(templates: JinjaTemplates, name: str) -> bool:
    if templates.loader.path_of(name):
        return True
    environment = templates.environment
    try:  # a setup= may have added a loader of its own
        return bool(environment.loader and environment.loader.get_source(environment, name))
    except jinja2.TemplateNotFound:
        return False


def _extends_what_it_hides(templates: JinjaTemplates, own: str, tree: nodes.Template) -> Mistakes:
    for node in tree.find_all(nodes.Extends):
        if _literal(node.template) == own:
            holders = templates.shared_names().get(own)
            if holders and holders[0][0].overrides:
                message = f'The template "{own}" hides the other of that name, so extends itself.'
                yield node.lineno, Mistake(message, "copy that file, or extend what it extends.")


def _called_values(tree: nodes.Template) -> Mistakes:
    """In Flask these two are functions."""
    own = {name.name for name in tree.find_all(nodes.Name) if name.ctx != "load"}
    own.update(macro.name for macro in tree.find_all(nodes.Macro))
    for imported in tree.find_all(nodes.FromImport):
        own.update(name if isinstance(name, str) else name[1] for name in imported.names)
    for call in tree.find_all(nodes.Call):
        name = call.node.name if isinstance(call.node, nodes.Name) else None
        if name in ("csrf_token", "csp_nonce") and name not in own:
            yield call.lineno, Mistake(f"{name} is no function.", f"write {{{{ {name} }}}}.")


def _bad_routes(tree: nodes.Template, check_route: CheckRoute) -> Mistakes:
    for call in tree.find_all(nodes.Call):
        if call.args and _is_url_for(call.node):
            name = _literal(call.args[0])
            if name is not None and (mistake := check_route(name)):
                yield call.lineno, mistake


def _is_url_for(node: nodes.Node) -> bool:
    if isinstance(node, nodes.Getattr) and isinstance(node.node, nodes.Name):
        return node.node.name == "request" and node.attr in ("url_for", "absolute_url_for")
    return isinstance(node, nodes.Name) and node.name == "url_for"


def _literal(node: nodes.Node) -> str | None:
    return node.value if isinstance(node, nodes.Const) and isinstance(node.value, str) else None
