"""Reads the statements of one body, along every path through them."""

from __future__ import annotations

import ast
import sys
from collections import Counter
from contextlib import suppress
from functools import cached_property
from importlib.util import resolve_name
from typing import Any, TypeAlias

from rakuda._webob import BaseResponse
from rakuda.check.reader import endings
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.expressions import Expressions
from rakuda.check.reader.source import Definition, stored_names
from rakuda.check.reader.values import Value
from rakuda.errors import HTTPError

Names: TypeAlias = dict[str, Value]

# Among the names, as they too belong to a path.
METHODS = "<methods>"  # those with which a request can get here
UNSURE = "<unsure>"  # the path may be impossible


class Reading(Expressions):
    definition: Definition
    volatile: frozenset[str] = frozenset()  # what another function may assign

    def read(self, definition: Definition) -> None:
        self.definition = definition
        if isinstance(definition, ast.Lambda):
            self._return(definition.body, definition.body)
        elif self._block(definition.body) and not endings.is_stub(definition):
            self._returned(definition.body[-1], v.NONE, is_implicit=True)
        else:
            self.body.stops = not (self.body.returns or endings.is_stub(definition))

    def define(self, node: Definition) -> Value:
        """It is also read as it stands, since it may be called where that cannot be seen."""
        for each in ast.walk(node):
            if type(each) is ast.Nonlocal:
                self.volatile |= set(each.names)
                self._forget(each.names)
        local = v.Local(node, self)
        caught, self.caught = self.caught, (HTTPError,)
        conditional, self.is_conditional = self.is_conditional, True
        self.reader.follow(self, node, local, f.Arguments((), (), True, True))
        self.caught, self.is_conditional, self.has_stopped = caught, conditional, False
        return local

    def captured(self) -> Names:
        """What a nested function can count on, whenever it runs."""
        return {
            name: v.shared(value)
            for name, value in self.names.items()
            if self._stores[name] + (name in self.body.given) <= 1 and name != UNSURE
        }

    @cached_property
    def _stores(self) -> Counter[str]:
        body = self.definition.body
        return Counter(stored_names(body if isinstance(body, list) else [body]))

    def note_if_unbound(self, node: ast.Name) -> None:
        """Judged by the text, as the path that is being read may skip an assignment."""
        name = node.id
        if name in self.names or name not in self.locals or not self._stores[name]:
            return
        for each in ast.walk(self.definition):
            is_earlier = isinstance(each, ast.stmt | ast.NamedExpr) and each.lineno <= node.lineno
            is_done = is_earlier and node not in ast.walk(each)
            if (is_done or type(each) is ast.comprehension) and name in stored_names([each]):
                return
        if name not in self.body.given:
            self.note(f.Undefined(self.at(node), name, is_local=True))

    def assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self.names.pop(f"<result> {name}", None)
                is_captured = name in self.function.__code__.co_cellvars
                value = v.shared(value) if is_captured else value
                self.names[name] = None if name in self.volatile else value
            case ast.Attribute(owner, name):
                self.note(f.Stored(self.at(target), self.value(owner), name, value))
            case ast.Subscript(ast.Name(name), ast.Constant(str(key))) if (
                type(held := self.names.get(name)) is v.Entries
            ):
                entries = dict(held.entries) | {key: v.shared(value)}
                self.names[name] = v.Entries(tuple(entries.items()), held.is_open)
            case ast.Subscript(owner, index):
                self.note_change(owner)
                self.note(f.Put(self.at(target), self.value(owner), self.value(index), value))
            case ast.Tuple(targets) | ast.List(targets):
                for each in targets:
                    self.assign(each, None)
            case ast.Starred(inner):
                self.assign(inner, None)
            case _:
                self.value(target)

    def _block(self, statements: list[ast.stmt]) -> bool:
        """Whether its end can be reached."""
        for statement in statements:
            self.has_stopped = self.has_met_setting = False
            if not self._statement(statement) or self.has_stopped:
                self.has_stopped = False
                return False
        if len(statements) > 1 and endings.may_be_exhaustive(statements[-2:], self):
            self.names[UNSURE] = v.NONE
        return True

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Return(value):
                self._return(node, value)
                return False
            case ast.Expr(value):
                self._expression(value)
            case ast.Assign(targets, value):
                found = self.value(value)
                if v.is_a(found, BaseResponse) and endings.is_never_sent(targets, self.definition):
                    self._dropped(value, found)
                for target in targets:
                    self.assign(target, found if len(targets) == 1 else v.shared(found))
                if type(target) is ast.Name and (call := self._last_call(value)):
                    self.names[f"<result> {target.id}"] = v.Known(call)
            case ast.If():
                return self._if(node)
            case ast.AnnAssign(target, annotation, ast.expr() as value):
                self.assign(target, self.value(value) or self.declared(annotation))
            case ast.AugAssign(target, _, value):
                if type(target) is ast.Name:
                    self.note_if_unbound(target)
                self.value(value)
                self.assign(target, None)
            case ast.Raise(error):
                self.body.may_raise = True
                for choice in error.values if type(error) is ast.BoolOp else filter(None, [error]):
                    for each in v.options(self.value(choice)):
                        self.note(f.Raised(self.at(node), each))
                return False
            case ast.For() | ast.While():
                return self._loop(node)
            case ast.Try() | ast.TryStar():
                return self._try(node)
            case ast.With():
                return self._with(node)
            case ast.Match():
                return self._match(node)
            case ast.Assert(test):
                truth, self.is_conditional = self.truth(test), True
                return truth is not False
            case ast.FunctionDef(name):
                local = self.define(node)
                self.names[name] = None if node.decorator_list else local
            case ast.Import() | ast.ImportFrom():
                self._import(node)
            case ast.Global(names) | ast.Nonlocal(names):
                self.volatile |= set(names)
                self._forget(names)
            case ast.Delete(targets):
                self._unsettle([node])
                for target in targets:
                    self.assign(target, None)
            case ast.ClassDef() | ast.AsyncFunctionDef():
                self._unsettle([node])
        return not isinstance(node, ast.Break | ast.Continue)

    def _expression(self, node: ast.expr) -> None:
        count = len(self.body.facts)
        value = self.value(node)
        if type(node) is ast.Call:
            last = self.body.facts[-1] if len(self.body.facts) > count else None
            self._dropped(node, value)
            if endings.may_stop(node, last):
                self.names[UNSURE], self.is_conditional = v.NONE, True

    def _dropped(self, node: ast.expr, value: Value) -> None:
        if type(node) is ast.Call and value is not None:
            call = self._last_call(node)
            if not (call and value in call.given.values()):  # or else it only passes through
                self.note(f.Dropped(self.at(node), value, endings.called_name(node)))

    def _return(self, node: ast.stmt | ast.expr, value: ast.expr | None) -> None:
        if type(value) is ast.IfExp:
            truth, self.is_conditional = self.truth(value.test), True
            for branch, is_ruled_out in ((value.body, truth is False), (value.orelse, truth)):
                if not is_ruled_out:
                    self.has_stopped = False
                    self._return(node, branch)
            return
        found = v.NONE if value is None else self.peek(value)
        if not self.has_stopped:
            self._returned(node, found, call=self._last_call(value))

    def _last_call(self, node: ast.expr | None) -> f.Body | None:
        """The helper whose result an expression is, which has just been read."""
        if type(node) is ast.Name:
            return getattr(self.names.get(f"<result> {node.id}"), "obj", None)
        last = self.body.facts[-1] if type(node) is ast.Call and self.body.facts else None
        return last.body if type(last) is f.Followed and self.last_followed is node else None

    def _returned(
        self,
        node: ast.stmt | ast.expr,
        value: Value,
        is_implicit: bool = False,
        call: f.Body | None = None,
    ) -> None:
        if value == v.NONE and UNSURE in self.names:
            value = None
        body = self.body
        body.result = v.either(body.result, value) if body.returns else value
        body.returns.append(f.Returned(self.at(node), value, is_implicit, call))

    def _if(self, node: ast.If) -> bool:
        truth = self.truth(node.test)
        methods = endings.split_methods(node.test, self.names.get(METHODS), self)
        if truth is not None:
            return self._block(node.body if truth else node.orelse)
        before, was_conditional, ends = self.names, self.is_conditional, []
        for block, left in zip((node.body, node.orelse), methods, strict=True):
            if left != v.Items(tuple, ()):
                self.names, self.is_conditional = before | {METHODS: left}, True
                if self._block(block):
                    ends.append(self.names)
        self._join(ends)
        self.is_conditional = was_conditional or len(ends) < 2 or endings.may_leave(node)
        if len(node.orelse) == 1 and endings.may_be_exhaustive([node], self):
            self.names[UNSURE] = v.NONE
        return bool(ends)

    def _join(self, ends: list[Names]) -> None:
        names = dict(ends[0]) if ends else {}
        for other in ends[1:]:
            methods = endings.all_methods(names.get(METHODS), other.get(METHODS))
            names = {n: v.either(each, other[n]) for n, each in names.items() if n in other}
            names[METHODS] = methods
        self.names = names

    def _forget(self, names: Any) -> None:
        self.names.update(dict.fromkeys(names))

    def _unsettle(self, nodes: list[Any]) -> None:
        """Keeps only what holds however often, and however far, these nodes have run."""
        self.names = {name: v.shared(value) for name, value in self.names.items()}
        self._forget(stored_names(nodes))

    def _loop(self, node: ast.For | ast.While) -> bool:
        item = v.item_of(self.value(node.iter)) if isinstance(node, ast.For) else None
        self._unsettle([node])
        is_endless = isinstance(node, ast.While) and self.truth(node.test) is True
        before, self.is_conditional = dict(self.names), True
        if isinstance(node, ast.For) and item:
            self.assign(node.target, item)
        self._block(node.body)
        self.names = dict(before)
        goes_on = not is_endless and self._block(node.orelse)
        self.names = before
        self._unsettle([node])
        if endings.may_never_run_out(node):
            self.names[UNSURE] = v.NONE
        return goes_on or endings.has_break(node)

    def _try(self, node: ast.Try | ast.TryStar) -> bool:
        outer, before = self.caught, dict(self.names)
        kinds = [self._exceptions(each.type) for each in node.handlers]
        for handler, classes in zip(node.handlers, kinds, strict=True):
            if not endings.raises_again(handler):
                self.caught += classes
        if BaseException not in self.caught and endings.only_guards_next(node, self):
            self.note(f.Guarded(self.at(node)))
        goes_on = self._block(node.body)
        self.caught = outer
        ends = [self.names] if goes_on and self._block(node.orelse) else []
        for handler in node.handlers:
            self.names, self.is_conditional = dict(before), True
            self._unsettle(node.body)
            self._forget([handler.name] if handler.name else [])
            if self._block(handler.body):
                ends.append(self.names)
        if node.finalbody:
            self.names = before
            self._unsettle([node])
            unsure = {UNSURE: v.NONE} if all(UNSURE in each for each in ends) else {}
            ends = [self.names | unsure] if self._block(node.finalbody) and ends else []
        self._join(ends)
        return bool(ends)

    def _exceptions(self, node: ast.expr | None) -> tuple[type, ...]:
        value = self.value(node) if node else None
        each: tuple[Value, ...] = value.items if type(value) is v.Items else (value,)
        if type(value) is v.Known and type(value.obj) is tuple:
            each = tuple(map(v.Known, value.obj))
        return tuple(v.known_class(one) or BaseException for one in each)  # unknown: any

    def _with(self, node: ast.With) -> bool:
        outer, before = self.caught, dict(self.names)
        for item in node.items:
            manager = item.context_expr
            value = self.value(manager)
            if type(manager) is ast.Call and endings.called_name(manager) == "suppress":
                self.caught += self._exceptions(ast.Tuple(manager.args))
            elif self.reader.may_catch(value):
                self.caught += (BaseException,)
            if item.optional_vars:
                self.assign(item.optional_vars, None)
        goes_on, may_swallow = self._block(node.body), self.caught != outer
        self.caught = outer
        if may_swallow:
            self.names = before | {UNSURE: v.NONE}
            self._unsettle([node])
        return goes_on or may_swallow

    def _match(self, node: ast.Match) -> bool:
        subject, ends = self.value(node.subject), []
        self._forget(stored_names(case.pattern for case in node.cases))
        if type(node.subject) is ast.Name and endings.narrows(node):
            self._forget([node.subject.id])
        before, self.is_conditional = self.names, True
        for case in node.cases:
            self.names = dict(before)
            if case.guard:
                self.truth(case.guard)
            if self._block(case.body):
                ends.append(self.names)
        last = node.cases[-1]
        if last.guard or not (type(last.pattern) is ast.MatchAs and last.pattern.pattern is None):
            ends.append(before if endings.has_any_value(subject) else before | {UNSURE: v.NONE})
        self._join(ends)
        return bool(ends)

    def _import(self, node: ast.Import | ast.ImportFrom) -> None:
        """Only what has been imported already is known."""
        self._forget(stored_names([node]))
        for alias in node.names:
            if isinstance(node, ast.Import):
                name = alias.name if alias.asname else alias.name.partition(".")[0]
                if name in sys.modules:
                    self.names[alias.asname or name] = v.Known(sys.modules[name])
                continue
            with suppress(ImportError, KeyError):
                package = self.function.__globals__.get("__package__")
                module = sys.modules[resolve_name("." * node.level + (node.module or ""), package)]
                value = self.reader.attribute(v.Known(module), alias.name)
                self.names[alias.asname or alias.name] = value
