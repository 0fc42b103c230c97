"""The project's source files, each parsed at most once."""

from __future__ import annotations

import ast
import linecache
import os
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

from rakuda.problems import Location, is_own_file

Definition: TypeAlias = ast.FunctionDef | ast.Lambda

_STDLIB = sysconfig.get_path("stdlib") + os.sep
_BLOCKS = ("body", "orelse", "finalbody", "handlers", "cases")


class SourceFile:
    def __init__(self, path: str, namespace: dict[str, Any] | None = None) -> None:
        self.path = path
        self.namespace = namespace or {}
        linecache.checkcache(path)
        self.text = "".join(linecache.getlines(path, namespace))

    @cached_property
    def tree(self) -> ast.Module:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(self.text)
        except (SyntaxError, ValueError, RecursionError):  # as when it has changed since
            return ast.Module([], [])

    @cached_property
    def functions(self) -> dict[tuple[int, str], ast.FunctionDef]:
        """By the first line and the name, as their code gives them."""
        found = {}
        statements: list[Any] = list(self.tree.body)
        for node in statements:
            if type(node) is ast.FunctionDef:
                first = node.decorator_list[0] if node.decorator_list else node
                found[first.lineno, node.name] = node
                statements += node.body
            elif type(node) not in (ast.Return, ast.Expr, ast.Assign):
                for block in _BLOCKS:
                    statements += getattr(node, block, ())
        return found

    @cached_property
    def calls(self) -> dict[int, list[ast.Call]]:
        """By the line on which the called name ends, which is that of a declaration."""
        found: dict[int, list[ast.Call]] = {}
        for node in ast.walk(self.tree):
            if type(node) is ast.Call:
                found.setdefault(node.func.end_lineno or node.lineno, []).append(node)
        return found

    @cached_property
    def bound_names(self) -> set[str]:
        """The globals that it binds, perhaps only after the commit."""
        declared = [node for node in ast.walk(self.tree) if type(node) is ast.Global]
        return {*stored_names(self.tree.body), *(name for each in declared for name in each.names)}

    @cached_property
    def stores(self) -> dict[str, list[int]]:
        """The lines that set each attribute."""
        found: dict[str, list[int]] = {}
        for node in ast.walk(self.tree):
            match node:
                case ast.Attribute(_, name, ast.Store()) | ast.Call(
                    ast.Name("setattr") | ast.Attribute(_, "__setattr__"),
                    [*_, ast.Constant(str(name)), _],
                ):
                    found.setdefault(name, []).append(node.lineno)
        return found

    @cached_property
    def _lambdas(self) -> dict[int, ast.Lambda | None]:
        found: dict[int, ast.Lambda | None] = {}
        for node in ast.walk(self.tree):
            if type(node) is ast.Lambda:
                found[node.lineno] = None if node.lineno in found else node
        return found

    def definition(self, code: CodeType) -> Definition | None:
        if code.co_name == "<lambda>":
            return self._lambdas.get(code.co_firstlineno)
        return self.functions.get((code.co_firstlineno, code.co_name))


class Sources:
    """Tells the project's files from those of libraries."""

    def __init__(self, modules: Iterable[str]) -> None:
        """The packages of these `modules` are the project's even where they are installed."""
        self._packages = {name.partition(".")[0] for name in modules}
        self._files: dict[str, SourceFile | None] = {}
        self._holding: dict[str, list[SourceFile]] = {}

    def of(self, function: Any) -> SourceFile | None:
        """The file of one of the project's functions."""
        if type(function) is not FunctionType:
            return None
        return self.file(function.__code__.co_filename, function.__globals__)

    def file(self, path: str, namespace: dict[str, Any]) -> SourceFile | None:
        if path not in self._files:
            is_own = self._is_own(path, str(namespace.get("__name__")))
            self._files[path] = SourceFile(path, namespace) if is_own else None
        return self._files[path]

    @cached_property
    def loaded(self) -> list[SourceFile]:
        """All that has been imported from the folders of the files that were asked for."""
        tops = tuple({top_folder(each.path) + os.sep for each in self._files.values() if each})
        for _, module in sorted(sys.modules.copy().items()):
            namespace = vars(module) if type(module) is ModuleType else {}  # a lazy one sleeps on
            path = namespace.get("__file__")
            if type(path) is str and path.endswith(".py") and path.startswith(tops):
                self.file(path, namespace)
        return [each for each in self._files.values() if each]

    def holding(self, word: str) -> list[SourceFile]:
        if word not in self._holding:
            self._holding[word] = [each for each in self.loaded if word in each.text]
        return self._holding[word]

    def of_class(self, cls: type) -> SourceFile | None:
        return self.of_module(sys.modules.get(cls.__module__))

    def of_module(self, module: object) -> SourceFile | None:
        namespace = vars(module) if type(module) is ModuleType else {}
        path = namespace.get("__file__")
        return self.file(path, namespace) if type(path) is str and path.endswith(".py") else None

    def lines_that_set(self, attribute: str) -> set[Location]:
        """Where an attribute of this name is set, on whatever object."""
        files = self.holding(attribute)
        return {Location(x.path, line) for x in files for line in x.stores.get(attribute, ())}

    def release(self) -> None:
        for each in filter(None, self._files.values()):
            vars(each).clear()

    def _is_own(self, path: str, module: str) -> bool:
        if is_own_file(path) or path.startswith("<"):
            return False
        is_library = path.startswith(_STDLIB) or "-packages" + os.sep in path
        return not is_library or module.partition(".")[0] in self._packages


def top_folder(path: str) -> str:
    """The folder of the outermost package that holds a file, or else the file's own."""
    folder = os.path.dirname(os.path.abspath(path))
    while is_package(folder) and is_package(above := os.path.dirname(folder)) and above != folder:
        folder = above
    return folder


def is_package(folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, "__init__.py"))


def stored_names(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Each name that these nodes bind in their own scope, as often as they do."""
    pending = list(nodes)
    for node in pending:
        match node:
            case ast.Name(name, ctx=ast.Store() | ast.Del()):
                yield name
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                yield name
                continue
            case ast.alias(name, asname):
                yield asname or name.partition(".")[0]
            case (
                ast.ExceptHandler(name=str(name))
                | ast.MatchAs(name=str(name))
                | ast.MatchStar(str(name))
                | ast.MatchMapping(rest=str(name))
            ):
                yield name
        pending += ast.iter_child_nodes(node)
