"""Reads one template, with its layout and what it includes. Nothing of it is rendered."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jinja2
from jinja2 import nodes
from markupsafe import escape

from rakuda.check.pages import syntax
from rakuda.check.reader import values as v
from rakuda.problems import Finding, Location
from rakuda.templates.jinja import JinjaTemplates

ITEM = "[]"

_MAX_DEPTH = 8
_JINJAS_OWN = frozenset(("caller", "kwargs", "loop", "self", "super", "varargs"))
_IS_TEXT = re.compile(r"^csrf_token$|error|message|notice|title|label|text|hint").search
_URL_MAKERS = ("url_for", "absolute_url_for")


class Use(NamedTuple):
    """A template reads one of the values that it is given."""

    name: str
    attributes: tuple[str, ...]  # as in user.address.city, with ITEM for a loop
    place: Location
    is_needed: bool  # or else it is only asked whether there is one
    conditions: frozenset[str] | None  # the names in the tests around it; None if there are none
    sees_values: bool  # False in an imported macro, which only has the globals
    is_in_macro: bool  # one that is imported without context, and so surely sees no values
    is_called: bool = False


class Link(NamedTuple):
    """A call of url_for with a literal name."""

    name: str
    values: dict[str, v.Value]
    is_open: bool
    has_positions: bool
    place: Location


class Piece(NamedTuple):
    """Of the output: literal text, a link, or what is computed."""

    place: Location
    text: str = ""
    link: Link | None = None
    kind: str = "text"  # or "branch"; or "plain", "value" or "markup", by how like HTML it is


@dataclass
class Page:
    uses: list[Use] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    defined: set[str] = field(default_factory=set)  # what it sets itself, anywhere
    stray_blocks: list[tuple[str, Location, list[str]]] = field(default_factory=list)
    called_blocks: set[str] = field(default_factory=set)  # as in self.title()
    findings: list[Finding] = field(default_factory=list)  # what is wrong whoever renders it
    is_whole: bool = True  # False if a template in it is named by a value


@dataclass(frozen=True)
class _Scope:
    file: str
    blocks: dict[str, list[tuple[nodes.Block, str]]]  # each with its file, the child's first
    bound: frozenset[str] = _JINJAS_OWN
    loops: tuple[tuple[str, str], ...] = ()  # each variable that runs through a given value
    tested: frozenset[str] = frozenset()
    conditions: frozenset[str] | None = None
    has_values: bool = True  # False where the view's values cannot be seen
    is_printed: bool = True
    is_in_macro: bool = False
    texts: tuple[tuple[str, str], ...] = ()  # the arguments of a macro that are literal
    depth: int = 0

    def under(self, test: nodes.Node | None = None) -> _Scope:
        names = frozenset(_names(test))
        asked = frozenset(_asked(test))
        # A macro may print a URL as a link in one branch, and as a form's action in another.
        texts = tuple(each for each in self.texts if not each[1].startswith("/"))
        conditions = names | (self.conditions or names)
        return replace(self, tested=self.tested | asked, conditions=conditions, texts=texts)

    def binding(self, targets: Iterable[nodes.Node]) -> _Scope:
        names = {name for each in targets for name in _names(each)}
        loops = tuple(each for each in self.loops if each[0] not in names)
        texts = tuple(each for each in self.texts if each[0] not in names)
        return replace(self, bound=self.bound | names, loops=loops, texts=texts)


class _Macro(NamedTuple):
    node: nodes.Macro
    file: str
    sees_values: bool  # as one does that is the template's own, or is imported with context
    neighbours: frozenset[str] = frozenset()  # what else its template defines


class Pages:
    def __init__(self, templates: JinjaTemplates, may_hold_fields: bool) -> None:
        """`may_hold_fields` if a value that a view passes may print as a form's field."""
        self.templates = templates
        self.may_hold_fields = may_hold_fields
        self._trees: dict[str, nodes.Template | None] = {}
        self._pages: dict[str, Page] = {}

    def page(self, name: str) -> Page:
        if name not in self._pages:
            self._pages[name] = page = Page()
            _Reading(self, page).template(name, _Scope("", {}))
        return self._pages[name]

    def tree_of(self, path: str) -> nodes.Template | None:
        return self._trees.get(path)

    def parsed(self, name: str) -> tuple[nodes.Template, str] | None:
        """Its syntax tree and its file."""
        path, environment = self.templates.loader.path_of(name), self.templates.environment
        if path is not None and path not in self._trees:
            try:
                source = self.templates.loader.get_source(environment, name)[0]
                self._trees[path] = None if "\0" in source else environment.parse(source)
            except (jinja2.TemplateError, OSError, ValueError):  # the commit reports those
                self._trees[path] = None
        tree = self._trees[path] if path else None
        return (tree, path) if tree and path else None


class _Reading:
    def __init__(self, pages: Pages, page: Page) -> None:
        self._pages = pages
        self._page = page
        self._macros: dict[str, _Macro] = {}  # by the name that calls each
        self._called: nodes.Node | None = None  # what stands before the last call's parentheses

    def template(self, name: object, outer: _Scope) -> None:
        blocks: dict[str, list[tuple[nodes.Block, str]]] = {}
        own: list[str] = []  # the blocks that the first template fills
        for _ in range(_MAX_DEPTH):
            found = self._pages.parsed(name) if isinstance(name, str) else None
            if found is None or outer.depth > _MAX_DEPTH:
                break
            tree, file = found
            scope = replace(outer, file=file, blocks=blocks, depth=outer.depth + 1)
            for block in tree.find_all(nodes.Block):
                blocks.setdefault(block.name, []).append((block, file))
            layouts = list(tree.find_all(nodes.Extends))
            if not layouts:
                self._all(tree.body, scope)
                self._note_stray_blocks(blocks, own)
                return
            own = own or [each.name for each in tree.body if isinstance(each, nodes.Block)]
            # Beside its blocks, a child only sets values and imports.
            for node in tree.body:
                if isinstance(node, nodes.Output) and layouts[0] in tree.body:
                    self._page.findings += syntax.lost_text(node, layouts[0], file)
                if not isinstance(node, nodes.Output | nodes.Block):
                    self._node(node, replace(scope.under(), is_printed=False))
            name = _literal(layouts[0].template) if layouts[0] in tree.body else None
        self._page.is_whole = False
        self._print(outer, None, kind="markup")
        for [(block, file), *_] in blocks.values():
            self._all(block.body, replace(outer.under(), file=file, has_values=False))

    def _note_stray_blocks(
        self, blocks: dict[str, list[tuple[nodes.Block, str]]], own: list[str]
    ) -> None:
        """Each that no layout has, with the names of the blocks that are left unfilled."""
        for name in own:
            [(block, file), *others] = blocks[name]
            if not others:
                unfilled = [each for each in blocks if each not in own]
                self._page.stray_blocks.append((name, Location(file, block.lineno), unfilled))

    def _all(self, body: Iterable[nodes.Node], scope: _Scope) -> None:
        for node in body:
            self._node(node, scope)

    def _print(self, scope: _Scope, node: nodes.Node | None, **piece: Any) -> None:
        if scope.is_printed:
            place = Location(scope.file, node.lineno if node else 1)
            self._page.pieces.append(Piece(place, **piece))

    def _branches(self, node: nodes.Node, bodies: list[tuple[list[nodes.Node], _Scope]]) -> None:
        for body, scope in bodies:
            self._print(scope, node, kind="branch")
            self._all(body, scope)
        self._print(bodies[0][1], node, kind="branch")

    def _node(self, node: nodes.Node, scope: _Scope) -> None:
        match node:
            case nodes.Output():
                for each in node.nodes:
                    self._output(each, scope)
            case nodes.If():
                bodies = []
                for branch in (node, *node.elif_):
                    self._expression(branch.test, scope, is_needed=False)
                    scope = scope.under(branch.test)
                    bodies.append((branch.body, scope))
                self._branches(node, [*bodies, (node.else_, scope)])
            case nodes.For():
                self._expression(node.iter, scope)
                self._page.findings += syntax.wrong_flashes(node, scope.file)
                inner = scope.under(node.iter).binding([node.target])
                names = [x.name for x in (node.target, node.iter) if isinstance(x, nodes.Name)]
                if len(names) == 2 and names[1] not in scope.bound and not node.recursive:
                    inner = replace(inner, loops=(*inner.loops, (names[0], names[1])))
                if node.test is not None:
                    self._expression(node.test, inner, is_needed=False)
                    inner = inner.under(node.test)
                self._branches(node, [(node.body, inner), (node.else_, scope.under(node.iter))])
            case nodes.Block():
                self._block(node.name, scope)
            case nodes.Include():
                if not (node.ignore_missing and isinstance(_literal(node.template), str)):
                    self._expression(node.template, scope)
                has_values = scope.has_values and node.with_context
                macros = dict(self._macros)
                self.template(_literal(node.template), replace(scope, has_values=has_values))
                self._macros = macros
            case nodes.Macro() | nodes.CallBlock():
                self._callable(node, scope)
            case nodes.Import() | nodes.FromImport():
                self._import(node, scope)
            case nodes.Assign():
                self._expression(node.node, scope, is_needed=False)
                self._page.defined.update(_names(node.target))
            case nodes.AssignBlock():
                self._page.defined.update(_names(node.target))
                self._all(node.body, replace(scope, is_printed=False))
            case nodes.With():
                for value in node.values:
                    self._expression(value, scope, is_needed=False)
                self._all(node.body, scope.binding(node.targets))
            case nodes.Expr():
                self._expression(node, scope)
            case _:
                self._all(node.iter_child_nodes(), scope)

    def _block(self, name: str, scope: _Scope) -> None:
        versions = scope.blocks.get(name, [])
        if len(versions) == 1:  # another template may fill it
            self._print(scope, versions[0][0], kind="markup")
        for block, file in versions:
            self._all(block.body, replace(scope, file=file))
            if "super" not in _names(block):
                break

    def _callable(self, node: nodes.Macro | nodes.CallBlock, scope: _Scope) -> None:
        inner = replace(scope.under().binding(node.args), is_printed=False)
        if isinstance(node, nodes.Macro):
            self._page.defined.add(node.name)
            self._macros[node.name] = _Macro(node, scope.file, True)
            # Whether it is ever called is not known, so it counts as under a test of its own name.
            inner = replace(inner, conditions=frozenset([f"{node.name}()"]))
        else:
            self._output(node.call, scope)
        self._all(node.body, inner)

    def _import(self, node: nodes.Import | nodes.FromImport, scope: _Scope) -> None:
        template = _literal(node.template)
        found = self._pages.parsed(template) if isinstance(template, str) else None
        macros = {}
        if found:
            names = frozenset(syntax.defined_in(found[0]))
            for macro in found[0].find_all(nodes.Macro):
                macros[macro.name] = _Macro(macro, found[1], node.with_context, names)
        if isinstance(node, nodes.Import):
            self._page.defined.add(node.target)
            self._macros |= {f"{node.target}.{name}": each for name, each in macros.items()}
        for each in getattr(node, "names", ()):
            own, name = (each, each) if isinstance(each, str) else each
            self._page.defined.add(name)
            self._macros |= {name: macros[own]} if own in macros else {}
        if found and (importer := self._pages.tree_of(scope.file)):
            self._page.findings += syntax.wrong_macros(node, importer, found[0], scope.file)
        if node.with_context:
            self._page.is_whole = False  # its macros may read any value

    def _output(self, node: nodes.Node, scope: _Scope) -> None:
        if isinstance(node, nodes.TemplateData):
            self._print(scope, node, text=node.data)
            return
        if isinstance(node, nodes.Name) and node.name in dict(scope.texts):
            self._print(scope, node, text=str(escape(dict(scope.texts)[node.name])))
            return
        if isinstance(node, nodes.Call) and self._macro(node, scope, is_printed=True):
            self._expression(node, scope)
            return
        self._expression(node, scope)
        inner = [node, *node.find_all((nodes.Call, nodes.Filter, nodes.Getattr))]
        words = [word for each in inner for word in _asked(each)]
        kind = "plain" if _IS_TEXT(" ".join(words)) else "value"
        own = (self._page.defined | scope.bound) - dict(scope.loops).keys() - {"loop"}
        if not self._pages.may_hold_fields and not own.intersection(_names(node)):
            kind = "plain"
        if any(map(_may_give_markup, inner)):
            kind = "markup"
        self._print(scope, node, link=_link(node, scope), kind=kind)

    def _expression(self, node: nodes.Node, scope: _Scope, is_needed: bool = True) -> None:
        """`is_needed` is False where a missing value does no harm."""
        root, attributes = node, list[str]()
        while isinstance(root, nodes.Getattr):
            attributes.insert(0, root.attr)
            root = root.node
        match root:
            case nodes.Name():
                self._use(root, tuple(attributes), scope, is_needed, node is self._called)
            case nodes.And() | nodes.Or():
                self._expression(root.left, scope, is_needed=False)
                self._expression(root.right, scope.under(root.left), is_needed)
            case nodes.Not():
                self._expression(root.node, scope, is_needed=False)
            case nodes.CondExpr():
                self._expression(root.test, scope, is_needed=False)
                for each in filter(None, (root.expr1, root.expr2)):
                    self._expression(each, scope.under(root.test), is_needed)
            case _:
                if isinstance(root, nodes.Call):
                    self._macro(root, scope)
                    self._called = root.node
                if link := _link(root, scope):
                    self._page.links.append(link)
                is_filter = isinstance(root, nodes.Filter) and _STRICT_FILTERS(root.name)
                is_strict = bool(is_filter) or isinstance(root, _STRICT_NODES)
                for position, child in enumerate(root.iter_child_nodes()):
                    is_first = position == 0 or isinstance(root, _STRICT_OPERATORS) or bool(link)
                    value = child.value if isinstance(child, nodes.Keyword) else child
                    value = child.expr if isinstance(child, nodes.Operand) else value
                    self._expression(value, scope, is_needed=is_strict and is_first)

    def _use(
        self,
        node: nodes.Name,
        attributes: tuple[str, ...],
        scope: _Scope,
        is_needed: bool,
        is_called: bool,
    ) -> None:
        name = node.name
        path = ".".join((name, *attributes))
        is_asked = any(path == each or path.startswith(each + ".") for each in scope.tested)
        if name == "self":
            self._page.called_blocks.update(attributes)
        if looped := dict(scope.loops).get(name):
            name, attributes = looped, (ITEM, *attributes)
        if (looped or name not in scope.bound) and node.ctx == "load":
            place, is_needed = Location(scope.file, node.lineno), is_needed and not is_asked
            sight = scope.has_values, scope.is_in_macro
            use = Use(name, attributes, place, is_needed, scope.conditions, *sight, is_called)
            self._page.uses.append(use)

    def _macro(self, call: nodes.Call, scope: _Scope, is_printed: bool = False) -> bool:
        """Reads its body, if that is what is called."""
        name = "".join(_asked(call.node))
        if name not in self._macros or name in scope.bound or scope.depth > _MAX_DEPTH:
            return False
        macro, file, sees_values, neighbours = self._macros[name]
        bound = _JINJAS_OWN | neighbours | (scope.bound if sees_values else set())
        inner = _Scope(file, {}, bound, conditions=scope.conditions, tested=scope.tested)
        inner = replace(
            inner.binding(macro.args),
            has_values=False,
            is_printed=is_printed and scope.is_printed,
            is_in_macro=not sees_values,
            texts=syntax.literal_arguments(macro, call),
            depth=_MAX_DEPTH + 1,
        )
        self._all(macro.body, inner)
        return True


# What fails on a missing value. Any other filter, test or function may well expect one.
_STRICT_OPERATORS = (nodes.BinExpr, nodes.Compare, nodes.Concat)
_STRICT_NODES = (*_STRICT_OPERATORS, nodes.Call, nodes.Getitem, nodes.Neg)
_STRICT_FILTERS = re.compile(
    "capitalize|count|dictsort|e|escape|first|format|join|last|length|list|lower|replace|reverse"
    "|round|safe|sort|string|striptags|sum|title|tojson|trim|truncate|upper|urlencode"
).fullmatch


def _names(node: nodes.Node | None) -> list[str]:
    found = [] if node is None else [node, *node.find_all((nodes.Name, nodes.NSRef))]
    return [each.name for each in found if isinstance(each, nodes.Name | nodes.NSRef)]


def _asked(test: nodes.Node | None) -> list[str]:
    """The values, such as user.name, of which a test asks whether they are there."""
    match test:
        case nodes.Name():
            return [test.name]
        case nodes.Getattr():
            return [f"{each}.{test.attr}" for each in _asked(test.node)]
        case nodes.And() | nodes.Or():
            return _asked(test.left) + _asked(test.right)
        case nodes.Not() | nodes.Test() | nodes.Filter():
            return _asked(test.node)
    return []


def _may_give_markup(node: nodes.Node) -> bool:
    if isinstance(node, nodes.Call):
        return getattr(node.node, "attr", "") not in ("get", "getall", "join", "strftime")
    return isinstance(node, nodes.Filter) and node.name == "safe"


def _literal(node: nodes.Node) -> object:
    return node.value if isinstance(node, nodes.Const) else None


def _link(node: nodes.Node, scope: _Scope) -> Link | None:
    if not isinstance(node, nodes.Call) or not node.args:
        return None
    name, called = _literal(node.args[0]), _asked(node.node)
    if not isinstance(name, str) or not called or "url_for" in scope.bound:
        return None
    if called[0] != "url_for" and called[0].removeprefix("request.") not in _URL_MAKERS:
        return None
    values: dict[str, v.Value] = {
        each.key: v.Constant(each.value.value) if isinstance(each.value, nodes.Const) else None
        for each in node.kwargs
    }
    place = Location(scope.file, node.lineno)
    return Link(name, values, node.dyn_kwargs is not None, len(node.args) > 1, place)
