"""Whether a path through a body can be taken, and whether it goes on."""

from __future__ import annotations

import ast
import re
from types import FunctionType
from typing import TYPE_CHECKING

from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.values import Value

if TYPE_CHECKING:
    from rakuda.check.reader.expressions import Expressions

_STOPPING = re.compile(
    r"abort|bail|den[yi]|die|error|exit|fail|forbid|halt|never|not_?found|panic|raise|re(fuse|ject)"
    r"|stop|throw|unreachable",
    re.I,
)
_LOG = re.compile(r"log", re.I)


def is_stub(definition: ast.FunctionDef) -> bool:
    return all(
        type(each) is ast.Pass or (type(each) is ast.Expr and type(each.value) is ast.Constant)
        for each in definition.body
    )


def called_name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def may_stop(call: ast.Call, last: f.Fact | None) -> bool:
    """Whether a call, whose last fact this is, may be one that never returns."""
    if type(last) is f.Followed:
        return last.body.result is None and any(type(x) is f.Raised for x in last.body.facts[-1:])
    if type(last) is f.Called and last.function is not None:
        is_python = type(last.function) is FunctionType
        returns = str(last.function.__annotations__.get("return")) if is_python else ""
        if "NoReturn" in returns or "Never" in returns:
            return True
    elif type(call.func) is not ast.Attribute:
        return True  # it is computed
    is_logging = type(call.func) is ast.Attribute and _LOG.search(ast.unparse(call.func.value))
    return not is_logging and bool(_STOPPING.search(called_name(call)))


def may_leave(node: ast.stmt) -> bool:
    return any(type(each) in (ast.Return, ast.Raise) for each in ast.walk(node))


def has_break(loop: ast.For | ast.While) -> bool:
    pending: list[ast.AST] = list(loop.body)
    for node in pending:
        if type(node) is ast.Break:
            return True
        is_loop = isinstance(node, ast.For | ast.While)
        pending += getattr(node, "orelse", ()) if is_loop else ast.iter_child_nodes(node)
    return False


def may_never_run_out(loop: ast.For | ast.While) -> bool:
    """As with a number of tries, the last of which returns or raises."""
    if isinstance(loop, ast.While) or any(type(each) is ast.Raise for each in ast.walk(loop)):
        return True
    is_counted = type(loop.iter) is ast.Call and called_name(loop.iter) in ("count", "cycle")
    return is_counted or type(loop.body[-1]) is ast.Return


def raises_again(handler: ast.ExceptHandler) -> bool:
    """Whether it always does."""
    last = handler.body[-1]
    if type(last) is not ast.Raise or any(type(each) is ast.Return for each in ast.walk(handler)):
        return False
    return last.exc is None or (type(last.exc) is ast.Name and last.exc.id == handler.name)


def only_guards_next(node: ast.Try | ast.TryStar, reading: Expressions) -> bool:
    """Whether a `try` is only there to answer for an exception of call_next."""
    match node.body:
        case [
            ast.Return(ast.Call(ast.Name(name), [ast.Name()]))
            | ast.Assign(_, ast.Call(ast.Name(name), [ast.Name()]))
        ] if reading.names.get(name) is v.CALL_NEXT:
            return not all(map(raises_again, node.handlers))
    return False


def is_never_sent(targets: list[ast.expr], definition: ast.AST) -> bool:
    """Whether a variable that holds a response is at most filled in, and never handed on."""
    if len(targets) > 1 or not isinstance(target := targets[0], ast.Name) or target.id[0] == "_":
        return False
    uses = 0
    for node in ast.walk(definition):
        match node:
            case ast.Name("locals") | ast.Global() | ast.Nonlocal():
                return False
            case ast.Name(target.id, ast.Load()):
                uses += 1
            case (
                ast.Attribute(ast.Name(target.id), _, ast.Store())
                | ast.Expr(
                    ast.Call(ast.Attribute(ast.Name(target.id), "set_cookie" | "delete_cookie"))
                )
                | ast.Subscript(ast.Attribute(ast.Name(target.id), "headers"), _, ast.Store())
            ):
                uses -= 1
    return uses == 0


def narrows(node: ast.Match) -> bool:
    """Whether its cases tell classes apart."""
    kinds = (ast.MatchClass, ast.MatchMapping, ast.MatchSequence)
    return any(type(each) in kinds for case in node.cases for each in ast.walk(case.pattern))


def has_any_value(subject: Value) -> bool:
    """Whether no list of cases can cover it."""
    return type(subject) is v.Instance and subject.cls in (str, int) and not subject.part


def may_be_exhaustive(statements: list[ast.stmt], reading: Expressions) -> bool:
    """Whether the last two tests are of one thing, as with a branch for each member of an enum."""
    tests = []
    for node in statements:
        while type(node) is ast.If:
            tests.append(node.test)
            node = node.orelse[0] if len(node.orelse) == 1 else ast.Pass()
    if len(tests) < 2 or type(statements[-1]) is not ast.If:
        return False
    one, other = map(_subjects, tests[-2:])
    if all(type(each) is ast.Compare and type(each.ops[0]) is ast.Eq for each in tests[-2:]):
        one = {each for each in one if not has_any_value(reading.names.get(each))}
    return bool(one & other)


def _subjects(test: ast.expr) -> set[str]:
    match test:
        case ast.BoolOp(values=parts):
            return {subject for each in parts for subject in _subjects(each)}
        case (
            ast.UnaryOp(operand=inner)
            | ast.Compare(left=inner)
            | ast.Call(ast.Name("isinstance" | "len" | "type"), [inner, *_])
        ):
            return _subjects(inner)
    return {ast.unparse(test)}


def split_methods(test: ast.expr, methods: Value, reading: Expressions) -> tuple[Value, Value]:
    """Of these request methods, those for which the test holds, and the others."""
    match test:
        case ast.Compare(ast.Attribute(ast.Name(name), "method"), [operator], [right]) if (
            type(methods) is v.Items and reading.names.get(name) == v.REQUEST
        ):
            named = getattr(right, "elts", [right])
            given = {v.Constant(each.value) for each in named if type(each) is ast.Constant}
            if len(given) == len(named) and v.Constant("HEAD") not in given:
                yes = v.Items(tuple, tuple(each for each in methods.items if each in given))
                no = v.Items(tuple, tuple(each for each in methods.items if each not in given))
                return (yes, no) if type(operator) in (ast.Eq, ast.In) else (no, yes)
    return methods, methods


def all_methods(one: Value, other: Value) -> Value:
    if type(one) is v.Items and type(other) is v.Items:
        return v.Items(tuple, tuple(dict.fromkeys(one.items + other.items)))
    return None
