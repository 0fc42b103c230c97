"""Works out what can be known of the expressions in one body, and notes what they do."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Callable, Iterable
from types import FunctionType
from typing import TYPE_CHECKING, Any, ClassVar

from rakuda.check.reader import facts as f
from rakuda.check.reader import members
from rakuda.check.reader import values as v
from rakuda.check.reader.source import Definition, SourceFile, stored_names
from rakuda.check.reader.values import Value
from rakuda.introspect.models import is_model

if TYPE_CHECKING:
    from rakuda.check.reader.calls import Reader

_BUILTINS = vars(builtins)
# gettext puts these among the builtins, which may happen as late as in a request.
_INSTALLED_LATER = ("_", "gettext", "ngettext", "pgettext", "npgettext", "__class__")
# What code under `if settings.x:` may rightly run into where that setting is off.
OF_SETTINGS: tuple[type, ...] = (LookupError, RuntimeError, AttributeError)


class Expressions:
    """The state of the reading of one body, at the point that it has reached."""

    def __init__(
        self, reader: Reader, body: f.Body, source: SourceFile, function: FunctionType
    ) -> None:
        self.reader = reader
        self.body = body
        self.source = source
        self.function = function  # for a nested one, that around it
        code = function.__code__
        self.locals = {*code.co_varnames, *code.co_cellvars}
        self.names: dict[str, Value] = dict(body.given)
        self.caught: tuple[type, ...] = ()
        self.expected: tuple[type, ...] = ()  # as `caught`, but for all the rest of the body
        self.is_conditional = False
        self.is_after_next = False
        self.has_met_setting = False
        self.has_stopped = False
        self.last_followed: ast.expr | None = None
        self._test: ast.expr | None = None

    def at(self, node: ast.expr | ast.stmt) -> f.Spot:
        caught = self.caught + self.expected
        return f.Spot(self.body, node.lineno, caught, self.is_conditional, self.is_after_next)

    def note(self, fact: f.Fact) -> None:
        self.body.facts.append(fact)
        self.reader.facts[type(fact)].append(fact)

    def define(self, node: Definition) -> Value:
        raise NotImplementedError

    def assign(self, target: ast.expr, value: Value) -> None:
        raise NotImplementedError

    def note_if_unbound(self, node: ast.Name) -> None:
        raise NotImplementedError

    def value(self, node: ast.expr) -> Value:
        read = self._READERS.get(type(node))
        if read is not None:
            return read(self, node)
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.expr):
                self.value(child)
        if type(node) is ast.JoinedStr:
            parts = [x.value if type(x) is ast.Constant else v.COMPUTED for x in node.values]
            text = "".join(map(str, parts))
            if text.startswith("/"):
                return v.computed_path(text)
            return v.HTML if v.starts_page(text) else v.TEXT
        return None

    def peek(self, node: ast.expr) -> Value:
        """As `value`, where a dict or list is only looked at."""
        if type(node) is ast.Name and node.id in self.names:
            return self.names[node.id]
        return self.value(node)

    def truth(self, test: ast.expr) -> bool | None:
        """Reads a condition. If it depends on a setting, what follows may be switched off."""
        self.has_met_setting, self._test = False, test
        value = self.value(test)
        if self.has_met_setting:
            self.expected = tuple({*self.expected, *OF_SETTINGS})
        for name in [name for name, each in self.names.items() if _has_options(each)]:
            if any(type(each) is ast.Name and each.id == name for each in ast.walk(test)):
                held = self.names[name]  # the test may rule some options out
                self.names[name] = v.Instance(held.cls) if type(held) is v.Instance else None
        return bool(value.value) if type(value) is v.Constant else None

    def perhaps(self, node: ast.expr) -> Value:
        """Reads what is only run under some condition."""
        before = self.is_conditional, self.has_stopped
        self.is_conditional = True
        value = self.value(node)
        self.is_conditional, self.has_stopped = before
        return value

    def declared(self, annotation: ast.expr | None) -> Value:
        """A value with this annotation."""
        match annotation:
            case ast.Constant(str(name)) if name.isidentifier():
                return self.declared(ast.Name(name))
            case ast.BinOp(left, ast.BitOr(), ast.Constant(None)):
                return self.declared(left)
            case ast.Subscript(ast.Name("Annotated"), ast.Tuple([first, *_])):
                return self.declared(first)
            case ast.Subscript(ast.Name("list"), item):
                return v.Items(list, (self.declared(item),), True)
            case ast.Subscript(ast.Name(name) as generic, _) if name != "type":
                return self.declared(generic)
            case ast.Name(name):
                found = self.function.__globals__.get(name, _BUILTINS.get(name))
                return members.of_type(found) if issubclass(type(found), type) else None
            case ast.Attribute(ast.Name(module), name):
                owner = v.Known(self.function.__globals__.get(module))
                cls = v.known_class(members.attribute_of_object(owner, name))
                return None if cls is None else members.of_type(cls)
        return None

    def _constant(self, node: ast.Constant) -> Value:
        return v.Constant(node.value)

    def _name(self, node: ast.Name) -> Value:
        name = node.id
        if name in self.names:
            value = self.names[name] = v.shared(self.names[name])
        elif name in self.locals:
            self.note_if_unbound(node)
            return None
        else:
            value = self._outer_name(node)
        if value is v.SETTING:
            self.has_met_setting = True
        return value

    def _outer_name(self, node: ast.Name) -> Value:
        name, function = node.id, self.function
        if name in (free := function.__code__.co_freevars):
            try:
                cell = (function.__closure__ or ())[free.index(name)]
                return members.of_object(cell.cell_contents, is_constant=True)
            except ValueError:  # it is empty
                return None
        if name in function.__globals__:
            return members.of_object(function.__globals__[name], name.isupper())
        if name in _BUILTINS:
            return v.Known(_BUILTINS[name])
        source = self.source
        is_dynamic = "globals()" in source.text or "builtins" in source.text
        if not (is_dynamic or name in _INSTALLED_LATER or name in source.bound_names):
            self.note(f.Undefined(self.at(node), name))
        return None

    def _attribute(self, node: ast.Attribute) -> Value:
        owner = self.value(node.value)
        if owner is None:
            return None
        self.note(f.Read(self.at(node), owner, node.attr))
        if getter := members.getter(owner, node.attr):
            self.reader.follow(self, node, v.Known(getter), f.Arguments((owner,)))
        if node.attr == "__dict__":
            self.hand_over(node, [owner])
        value = self.reader.attribute(owner, node.attr)
        if value is v.SETTING:
            self.has_met_setting = True
        return value

    def hand_over(self, node: ast.expr, values: Iterable[Value]) -> None:
        """Notes it if the request is among values that go where the reader cannot follow."""
        if any(v.part_of(each) in ("request", "request.state") for each in values):
            self.note(f.Escaped(self.at(node)))

    def note_change(self, changed: ast.expr) -> None:
        match changed:
            case ast.Subscript(inner):
                self.note_change(inner)
            case ast.Attribute(ast.Name(name), field) if owner := self.names.get(name):
                self.note(f.Changed(self.at(changed), owner, field))

    def _subscript(self, node: ast.Subscript) -> Value:
        owner, key = self.value(node.value), self.value(node.slice)
        if type(owner) is v.Instance:
            self.note(f.Indexed(self.at(node), owner, key))
        if owner is v.SETTING or members.is_settings(v.class_of(owner) or object):
            self.has_met_setting = True
            return v.SETTING
        return None

    def _items(self, node: ast.List | ast.Tuple | ast.Set) -> Value:
        cls = {ast.List: list, ast.Tuple: tuple, ast.Set: set}[type(node)]
        items = tuple([self.value(each) for each in node.elts])
        if any(type(each) is ast.Starred for each in node.elts):
            return v.Instance(cls, True)
        return v.Items(cls, items)

    def _dict(self, node: ast.Dict) -> Value:
        entries: dict[str, Value] = {}
        is_open = False
        for key_node, value_node in zip(node.keys, node.values, strict=True):
            if key_node is None:
                is_open = self.spread(value_node, entries) or is_open
                continue
            key, value = self.value(key_node), self.value(value_node)
            if type(key) is v.Constant and type(key.value) is str:
                entries[key.value] = value
            else:
                is_open = True
        return v.Entries(tuple(entries.items()), is_open)

    def spread(self, node: ast.expr, entries: dict[str, Value]) -> bool:
        """Adds what `**node` gives. True if it may give more."""
        more = self.peek(node)
        if type(more) is v.Instance and is_model(more.cls):
            self.note(f.Read(self.at(node), more, "keys"))  # which is what ** asks for
        if type(more) is not v.Entries or more.is_open:
            entries.update(dict.fromkeys(entries))  # any of them may be replaced
        if type(more) is not v.Entries:
            return True
        entries.update({key: v.shared(value) for key, value in more.entries})
        return more.is_open

    def _comprehension(self, node: ast.ListComp | ast.SetComp | ast.DictComp) -> Value:
        own = set(stored_names(each.target for each in node.generators))
        outer = {name: self.names[name] for name in own & self.names.keys()}
        before = self.locals, self.is_conditional
        self.locals = self.locals | own
        for each in node.generators:
            self.assign(each.target, v.item_of(self.value(each.iter)))
            self.is_conditional = True
            for test in each.ifs:
                self.truth(test)
        parts = (node.key, node.value) if isinstance(node, ast.DictComp) else (node.elt,)
        item = [self.perhaps(each) for each in parts][-1]
        self.locals, self.is_conditional = before
        self.names = {name: each for name, each in self.names.items() if name not in own} | outer
        if type(node) is ast.ListComp:
            return v.Items(list, (item,), True)
        cls = {ast.SetComp: set, ast.DictComp: dict}.get(type(node))
        return None if cls is None else v.Instance(cls, True)

    def _choice(self, node: ast.IfExp) -> Value:
        truth = self.truth(node.test)
        if truth is not None:
            return self.value(node.body if truth else node.orelse)
        return v.either(self.perhaps(node.body), self.perhaps(node.orelse))

    def _boolean(self, node: ast.BoolOp) -> Value:
        decisive, is_sure, is_test = type(node.op) is ast.Or, True, node is self._test
        for each in node.values:
            value = self.value(each) if is_sure else self.perhaps(each)
            if self.has_met_setting:
                self.expected = tuple({*self.expected, *OF_SETTINGS})
            if type(value) is not v.Constant:
                is_sure = False
                if decisive and v.part_of(value):
                    self.note(f.Tested(self.at(each), v.part_of(value), None))
            elif bool(value.value) is decisive:
                return value if is_sure or is_test else None
        return value if is_sure else None

    def _unary(self, node: ast.UnaryOp) -> Value:
        value = self.value(node.operand)
        is_sure = type(node.op) is ast.Not and type(value) is v.Constant
        return v.Constant(not value.value) if is_sure and isinstance(value, v.Constant) else None

    def _binary(self, node: ast.BinOp) -> Value:
        left, right = self.value(node.left), self.value(node.right)
        if type(node.op) is ast.BitOr and type(left) is v.Entries and type(right) is v.Entries:
            keys = dict.fromkeys(key for key, _ in left.entries + right.entries)
            return v.Entries(tuple(keys.items()), left.is_open or right.is_open)
        return None

    def _compare(self, node: ast.Compare) -> Value:
        left, right, *more = [self.value(each) for each in (node.left, *node.comparators)]
        if more:
            return None
        for one, other in ((left, right), (right, left)):
            if part := v.part_of(one):
                is_within = type(node.ops[0]) in (ast.In, ast.NotIn) and type(other) is not v.Items
                self.note(f.Tested(self.at(node), part, other, is_within))
        if v.part_of(right) == "request.matchdict":
            self.expected = tuple({*self.expected, KeyError})
        is_same = _is_same(left, right, type(node.ops[0]))
        if is_same is None:  # an ORM's columns give something else for ==
            is_plain = all(x is v.SETTING or v.class_of(x) in (str, bytes) for x in (left, right))
            return v.BOOL if is_plain or type(node.ops[0]) in (ast.In, ast.NotIn) else None
        return v.Constant(is_same is (type(node.ops[0]) in (ast.Is, ast.Eq)))

    def _named(self, node: ast.NamedExpr) -> Value:
        value = v.shared(self.value(node.value))
        self.assign(node.target, None if self.is_conditional else value)
        return value

    def _call(self, node: ast.Call) -> Value:
        return self.reader.call(self, node)

    def _lambda(self, node: ast.Lambda) -> Value:
        return self.define(node)

    _READERS: ClassVar[dict[type, Callable[[Expressions, Any], Value]]] = {
        ast.Constant: _constant,
        ast.Name: _name,
        ast.Attribute: _attribute,
        ast.Subscript: _subscript,
        ast.Dict: _dict,
        ast.IfExp: _choice,
        ast.BoolOp: _boolean,
        ast.UnaryOp: _unary,
        ast.BinOp: _binary,
        ast.Compare: _compare,
        ast.NamedExpr: _named,
        ast.Call: _call,
        ast.Lambda: _lambda,
        **dict.fromkeys((ast.List, ast.Tuple, ast.Set), _items),
        **dict.fromkeys(
            (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp), _comprehension
        ),
    }


def _has_options(value: Value) -> bool:
    return type(value) is v.OneOf or (type(value) is v.Instance and bool(value.optional_input))


def _is_same(left: Value, right: Value, operator: type) -> bool | None:
    if operator not in (ast.Is, ast.IsNot, ast.Eq, ast.NotEq) or left is None or right is None:
        return None
    if type(left) is v.Constant and type(right) is v.Constant:
        return bool(left.value == right.value)
    if operator in (ast.Eq, ast.NotEq) or type(right) not in (v.Constant, v.Known):
        return None
    if left is v.GIVEN:  # whoever passes an argument does not mean "none was passed"
        return False if right == v.NONE or type(right) is v.Known else None
    if type(left) in (v.Constant, v.Items, v.Entries) or (type(left) is type(right) is v.Known):
        return left == right
    return None
