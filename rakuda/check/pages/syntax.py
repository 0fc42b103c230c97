"""Mistakes that a template's own text shows: in macros, in flash messages, and beside blocks."""

from __future__ import annotations

import re
from collections.abc import Iterator

from jinja2 import nodes

from rakuda.check.codes import warning
from rakuda.problems import Finding, Location, did_you_mean

_COMMENT = re.compile(r"<!--.*?-->", re.S)
_OF_FLASH = ("message", "category")


def lost_text(output: nodes.Output, layout: nodes.Extends, file: str) -> Iterator[Finding]:
    """Jinja2 drops what a template prints after `extends`, outside its blocks."""
    for each in output.nodes if output.lineno >= layout.lineno else ():
        text = each.data if isinstance(each, nodes.TemplateData) else ""
        # A closing tag that is left over loses nothing.
        if start := re.search(r"<\w", "" if "<!--" in _COMMENT.sub("", text) else _blanked(text)):
            place = Location(file, each.lineno + text.count("\n", 0, start.start()))
            message = "This stands outside every block, so it is never shown."
            yield warning("unknown-block", message, "put it into a block of the layout.", place)
            return


def _blanked(text: str) -> str:
    return _COMMENT.sub(lambda comment: " " * len(comment[0]), text)


def wrong_flashes(loop: nodes.For, file: str) -> Iterator[Finding]:
    called = loop.iter.node if isinstance(loop.iter, nodes.Call) else loop.iter
    if _dotted(called) != "request.flashes":
        return
    place = Location(file, loop.lineno)
    if called is loop.iter:
        yield warning("bad-call", "request.flashes is a method.", "write request.flashes().", place)
    elif not isinstance(loop.target, nodes.Name):
        fix = "loop with one name, and read its message and category."
        yield warning("bad-call", "A flash message is no pair.", fix, place)
    else:
        for output in [each for each in loop.body if isinstance(each, nodes.Output)]:
            for each in output.nodes:
                owner, _, name = _dotted(each).rpartition(".")
                if owner == loop.target.name and name not in _OF_FLASH:
                    message, place = (
                        f'A flash message has no "{name}".',
                        Location(file, each.lineno),
                    )
                    yield warning("unknown-attribute", message, "use message, or category.", place)


def wrong_macros(
    node: nodes.Import | nodes.FromImport, importer: nodes.Template, own: nodes.Template, file: str
) -> Iterator[Finding]:
    """Holds the calls in the `importer` against the macros of the template that it imports."""
    if any(own.find_all((nodes.Extends, nodes.Import, nodes.FromImport, nodes.Include))):
        return
    macros = {each.name: each for each in own.find_all(nodes.Macro)}
    exported = {*macros, *_stored(own)}
    names = [(x, x) if isinstance(x, str) else x for x in getattr(node, "names", ())]
    imported = {name: original for original, name in names}
    shadowed = {*_stored(importer), *(each.name for each in importer.find_all(nodes.Macro))}
    for call in importer.find_all(nodes.Call):
        first, _, rest = _dotted(call.node).partition(".")
        name = rest if first == getattr(node, "target", None) else imported.get(first + rest)
        place = Location(file, call.lineno)
        if not name or "." in name or first in shadowed or _imported(importer).count(first) > 1:
            continue
        if name not in exported and not _is_asked_for(importer, first):
            fix = did_you_mean(name, macros, "define it there, or import it from elsewhere.")
            message = f'The imported template has no macro "{name}".'
            yield warning("unknown-attribute", message, fix, place)
        elif name in macros and (reason := _misfit(macros[name], call)):
            fix = f"it takes {', '.join(x.name for x in macros[name].args) or 'nothing'}."
            yield warning("bad-call", f"The macro {name} {reason}.", fix, place)


def _is_asked_for(tree: nodes.Template, name: str) -> bool:
    tests = [x.test for x in tree.find_all(nodes.If)] + [
        x.test for x in tree.find_all(nodes.CondExpr)
    ]
    found = [x for test in tests for x in (test, *test.find_all(nodes.Name))]
    return any(_dotted(each) == name for each in found)


def _imported(tree: nodes.Template) -> list[str]:
    names = [each.target for each in tree.find_all(nodes.Import)]
    for each in tree.find_all(nodes.FromImport):
        names += [x if isinstance(x, str) else x[1] for x in each.names]
    return names


def _misfit(macro: nodes.Macro, call: nodes.Call) -> str | None:
    taken, used = [each.name for each in macro.args], {x.name for x in macro.find_all(nodes.Name)}
    if len(call.args) > len(taken) and "varargs" not in used:
        return f"is given {len(call.args)} arguments"
    unknown = [each.key for each in call.kwargs if each.key not in (*taken, "caller")]
    return f'has no parameter "{unknown[0]}"' if unknown and "kwargs" not in used else None


def literal_arguments(macro: nodes.Macro, call: nodes.Call) -> tuple[tuple[str, str], ...]:
    """The parameters that are sure to be a literal text, each with that text."""
    if call.dyn_args or call.dyn_kwargs:
        return ()
    names = [each.name for each in macro.args]
    given = dict(zip(reversed(names), reversed(macro.defaults), strict=False))
    given |= dict(zip(names, call.args, strict=False)) | {x.key: x.value for x in call.kwargs}
    rebound = {x.name for part in macro.body for x in part.find_all(nodes.Name) if x.ctx != "load"}
    return tuple(
        (name, each.value)
        for name, each in given.items()
        if isinstance(each, nodes.Const) and type(each.value) is str and name not in rebound
    )


def defined_in(tree: nodes.Template) -> set[str]:
    """The names that a template's macros may find in the template itself."""
    assigned = [each.target for each in tree.find_all(nodes.Assign)]
    assigned += [each.target for each in tree.find_all(nodes.AssignBlock)]
    names = {
        x.name
        for each in assigned
        for x in (each, *each.find_all(nodes.Name))
        if isinstance(x, nodes.Name)
    }
    return {*names, *_imported(tree), *(each.name for each in tree.find_all(nodes.Macro))}


def _stored(tree: nodes.Node) -> set[str]:
    return {each.name for each in tree.find_all(nodes.Name) if each.ctx != "load"}


def _dotted(node: nodes.Node) -> str:
    """Such as "request.flashes"; empty for anything but a name and its attributes."""
    if isinstance(node, nodes.Getattr) and (owner := _dotted(node.node)):
        return f"{owner}.{node.attr}"
    return node.name if isinstance(node, nodes.Name) else ""
