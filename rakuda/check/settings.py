"""A secret that stands in the source, and a variable that is meant as a setting and is none."""

from __future__ import annotations

import ast
import os
import re
from collections.abc import Iterator

from rakuda.check.codes import warning
from rakuda.check.lost import is_test
from rakuda.check.project import Project
from rakuda.check.reader.members import attribute_of_object
from rakuda.check.reader.source import SourceFile
from rakuda.check.reader.values import Known
from rakuda.middleware import CSRF, Sessions
from rakuda.problems import Finding, Location, module_name
from rakuda.settings import load
from rakuda.settings.loading import _variable_names as variable_names

# What Kubernetes and Docker's links set for a service whose name is the prefix.
_OF_PLATFORMS = re.compile(
    r"(.*_)?(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_\w+)?)|ENV_\w+"
).fullmatch


def _resolved(node: ast.expr, file: SourceFile) -> object:
    """What a global name, or an attribute of a module, stands for."""
    if isinstance(node, ast.Attribute):
        found = attribute_of_object(Known(_resolved(node.value, file)), node.attr)
        return found.obj if type(found) is Known else getattr(found, "value", None)
    if isinstance(node, ast.Name):
        return file.namespace.get(node.id)
    return node.value if isinstance(node, ast.Constant) else None


def _calls_of(project: Project, word: str, target: object) -> Iterator[tuple[ast.Call, SourceFile]]:
    for file in project.sources.holding(word):
        if not is_test(module_name(file.namespace)):
            for calls in file.calls.values():
                yield from ((each, file) for each in calls if _resolved(each.func, file) is target)


def literal_secrets(project: Project) -> Iterator[Finding]:
    for entry in project.entries:
        if isinstance(used := entry.target, Sessions | CSRF):
            cls = Sessions if isinstance(used, Sessions) else CSRF
            for call, file in _calls_of(project, f"{cls.__name__}(", cls):
                given = [*call.args[:1], *(x.value for x in call.keywords if x.arg == "secret")]
                for secret, place in [x for each in given for x in _literals(project, each, file)]:
                    if _signs_with(used, secret):
                        yield warning(
                            "literal-secret",
                            "This secret stands in the source, so whoever reads that can forge "
                            "cookies and tokens.",
                            "make a new one, and load it from the environment.",
                            place,
                        )


def _signs_with(used: Sessions | CSRF, secret: str | bytes) -> bool:
    """Whether it is the one in use, and not that of a branch for tests."""
    twin = (
        Sessions(secret, cookie_name=used._cookie.name)
        if isinstance(used, Sessions)
        else CSRF(secret)
    )
    return used._signer.signed_with("", twin._signer.sign("")) is not None


def _literals(
    project: Project, node: ast.expr, file: SourceFile
) -> Iterator[tuple[str | bytes, Location]]:
    match node:
        case ast.Constant(str() | bytes() as secret):
            yield secret, Location(file.path, node.lineno)
        case ast.List(items) | ast.Tuple(items):
            for each in items:
                yield from _literals(project, each, file)
        case ast.Name(name) | ast.Attribute(_, name):
            for home in project.sources.holding(name):
                for statement in ast.walk(home.tree):
                    match statement:
                        case ast.AnnAssign(ast.Name(assigned), _, ast.Constant() as value) if (
                            assigned == name and statement in home.tree.body  # not a default
                        ):
                            yield from _literals(project, value, home)
                        case ast.Assign([ast.Name(assigned)], ast.Constant() as value):
                            yield from _literals(project, value, home) if assigned == name else ()


def unannotated_settings(project: Project) -> Iterator[Finding]:
    """`debug = False` in a dataclass or Struct is a constant, which nothing can set."""
    for call, file in _calls_of(project, "load(", load):
        cls = _resolved(call.args[0], file) if call.args else None
        if isinstance(cls, type) and (home := project.sources.of_class(cls)):
            for node in ast.walk(home.tree):
                if isinstance(node, ast.ClassDef) and node.name == cls.__name__:
                    yield from _unannotated(cls, node, home)


def _unannotated(cls: type, node: ast.ClassDef, file: SourceFile) -> Iterator[Finding]:
    for statement in node.body:
        match statement:
            case ast.Assign([ast.Name(name)], ast.Constant()) if name.islower() and name[0] != "_":
                yield warning(
                    "unannotated-setting",
                    f'"{name}" has no annotation, so it is no setting of {cls.__name__}.',
                    "annotate its type, or ClassVar if it is a constant.",
                    Location(file.path, statement.lineno),
                )


def stray_variables(project: Project) -> Iterator[Finding]:
    known: set[str] = set()
    prefixes: dict[str, Location] = {}
    for call, file in _calls_of(project, "env_prefix", load):
        given = [_resolved(each.value, file) for each in call.keywords if each.arg == "env_prefix"]
        cls = _resolved(call.args[0], file) if call.args else None
        if given and not (isinstance(cls, type) and isinstance(given[0], str)):
            return  # it may read any variable
        if given and isinstance(cls, type) and (prefix := str(given[0]).removesuffix("_")):
            known.update(variable_names(cls, f"{prefix}_", ()))
            prefixes[f"{prefix}_"] = Location(file.path, call.lineno)
    for prefix, place in prefixes.items():
        for name in sorted(each for each in os.environ.keys() - known if each.startswith(prefix)):
            is_link = re.match(r"(tcp|udp|sctp)://", os.environ[name]) and name.endswith("_PORT")
            if is_link or _OF_PLATFORMS(name.removeprefix(prefix)) or project.sources.holding(name):
                continue
            meant = project.closest(name, {each for each in known if each.startswith(prefix)}, 0.7)
            fix = f"did you mean {meant}?" if meant else "unset it, or add a setting of that name."
            yield warning("stray-variable", f"The variable {name} sets nothing.", fix, place)
