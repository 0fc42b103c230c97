"""Routes that are lost, or served by accident: what the scans cover, and what they do not."""

from __future__ import annotations

import ast
import glob
import os
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

from rakuda.check.codes import warning
from rakuda.check.project import Project
from rakuda.check.reader.source import SourceFile, is_package, top_folder
from rakuda.introspect.signatures import innermost
from rakuda.introspect.sources import decorated_in
from rakuda.problems import Finding, Location

_MAX_FILES = 10_000
_OF_TESTS = re.compile(r"^\s*(import|from) (pytest|unittest|webtest)\b|^class Test", re.M)
_MAKES_APP = re.compile(r"\bConfigurator\(")
_NOT_THE_APP = ("tests", "test", "testing", "conftest", "docs", "examples", "__main__")


def lost_routes(project: Project) -> Iterator[Finding]:
    tree = project.tree
    search = _Search(project, project.home) if project.home else None
    found = (list(search.findings()) or list(search.never_included())) if search else []
    yield from found
    for scan in tree.scans:
        if not scan.found and not found:
            fix = "name the package that holds the decorated functions, or remove the scan."
            message = f"The scan of {scan.target} found nothing."
            yield warning("empty-scan", message, fix, scan.location)
        # No problem at the commit, as a deployed package may rightly lack what it ignores.
        for name, meant in scan.unused_ignores:
            yield warning(
                "unused-ignore",
                f'ignore has "{name}", which keeps nothing out of the scan of {scan.target}.',
                f'did you mean "{meant}"?' if meant else "correct the name, or remove it.",
                scan.location,
            )
    if not (tree.routes or found or tree.scans):
        fix = "call config.scan() for those with @route, or declare one with config.get()."
        yield warning("no-routes", "The app has no routes.", fix, tree.root.location)
    yield from _served_tests(project)


def _is_within(module: str, target: str) -> bool:
    return f"{module}.".startswith(f"{target}.")


def is_test(module: str) -> bool:
    parts = module.split(".")
    return any(x in ("tests", "conftest") or x.startswith("test_") for x in parts)


def _served_tests(project: Project) -> Iterator[Finding]:
    home = project.tree.root.location
    first = {route.location.module: route for route in reversed(project.tree.routes)}
    for module, route in first.items():
        last = module.rpartition(".")[2]
        if module != home.module and (last in ("tests", "test") or last.endswith("_test")):
            for scan in project.tree.scans:
                if scan.target != module and _is_within(module, scan.target):
                    yield warning(
                        "served-tests",
                        f"A scan takes in {module}, so {route.pattern} is served.",
                        f'move it into a package named tests, or pass ignore=["{module}"].',
                        route.location,
                        scan.location,
                    )


class _Search:
    """Looks through the project's files for decorations that no scan delivers."""

    def __init__(self, project: Project, home: SourceFile) -> None:
        self._project = project
        self._home = home
        self._name = project.tree.root.location.module

    def findings(self) -> Iterator[Finding]:
        tree = self._project.tree
        if is_test(self._name) or not os.path.isfile(self._home.path):
            return
        for module, path in self._files:
            scan = next((each for each in tree.scans if _is_within(module, each.target)), None)
            if scan and not is_test(module[len(scan.target) :]):
                continue
            file = self._file(module, path)
            is_other_app = path != self._home.path and _MAKES_APP.search(file.text)
            if "@" not in file.text or is_other_app or not (lost := self._lost(module, file)):
                continue
            place = Location(path, lost[0].decorator_list[0].lineno)
            if is_test(module):
                if scan and not _holds_tests(file) and not self._is_ignored(module):
                    message = f"A scan takes {module} for a test by its name, and skips it."
                    fix = f'rename the module, or add config.scan("{module}").'
                    yield warning("skipped-module", message, fix, place, scan.location)
            elif not self._is_for_another_scan(module):
                package = module.partition(".")[0]
                message = (
                    f"No scan covers {module}, so the decorator on {lost[0].name} has no effect."
                )
                fix = f'call config.scan("{package}").'
                if tree.scans and package != module:
                    fix = f'scan "{package}" as a whole, or add config.scan("{module}").'
                places = [each.location for each in tree.scans[:1]] or [tree.root.location]
                yield warning("unscanned-module", message, fix, place, *places)

    def never_included(self) -> Iterator[Finding]:
        """Modules with an `includeme` that nothing can be calling."""
        if is_test(self._name) or not os.path.isfile(self._home.path):
            return
        files = [(x, self._file(x, path)) for x, path in self._files if not is_test(x)]
        waiting = [(module, file) for module, file in files if "def includeme(" in file.text]
        named = set()
        for _, file in files if waiting else ():
            if re.search("[\"']includeme", file.text):
                return
            for call in [x for calls in file.calls.values() for x in calls]:
                if getattr(call.func, "attr", "") in ("include", "includeme"):
                    target = call.args[0] if call.args else call
                    if not isinstance(target, ast.Constant) and _is_choice(target, file):
                        return
                    named.update(re.findall(r"\w+", ast.unparse(call)))
                if getattr(call.func, "id", "") == "includeme":
                    return
            aliases = [x.name for x in ast.walk(file.tree) if isinstance(x, ast.alias) and x.asname]
            named.update(word for each in aliases for word in each.split("."))
        for module, file in () if "includeme" in named else waiting:
            lines = [x.lineno for x in file.tree.body if getattr(x, "name", "") == "includeme"]
            is_home = _is_within(self._name, module)  # it is there for other apps
            if lines and not is_home and module.rpartition(".")[2] not in named:
                message = f"Nothing includes {module}, so what it declares has no effect."
                fix = f"import it, and call config.include({module})."
                yield warning("never-included", message, fix, Location(file.path, lines[0]))

    def _file(self, module: str, path: str) -> SourceFile:
        return self._project.sources.file(path, {"__name__": module}) or SourceFile(path)

    @cached_property
    def _files(self) -> list[tuple[str, str]]:
        """The dotted name and path of each module that may belong to this app."""
        top = top_folder(self._home.path)
        if is_package(top):
            return _few(_modules(top, self._name_of(top) + "."))
        # Beside a script there may be other apps, whose modules are theirs.
        units: dict[str, list[tuple[str, str]]] = {}
        for module, path in _few(_modules(top, "")):
            units.setdefault(module.partition(".")[0], []).append((module, path))
        own = {self._name, *(each.target.partition(".")[0] for each in self._project.tree.scans)}
        apps = {
            name
            for name, files in units.items()
            if name not in own and not is_test(name)
            if any(_MAKES_APP.search(self._file(*each).text) for each in files)
        }
        return [
            each
            for name, files in units.items()
            if name in own or (name not in apps and (not apps or self._is_imported(name)))
            for each in files
        ]

    def _name_of(self, top: str) -> str:
        """The dotted name of the outermost package, which may lie in a namespace package."""
        below = os.path.relpath(self._home.path, top).removesuffix(".py").split(os.sep)
        parts = self._name.split(".")
        parts = parts[: len(parts) - len(below) + (below[-1] == "__init__")]
        return ".".join(parts) if parts[-1:] == [os.path.basename(top)] else os.path.basename(top)

    def _is_imported(self, name: str) -> bool:
        return bool(re.search(rf"^\s*(from|import) .*\b{name}\b", self._home.text, re.M))

    def _lost(self, module: str, file: SourceFile) -> list[ast.FunctionDef | ast.ClassDef]:
        """What it decorates, apart from what the app is given by a call."""
        package = module if file.path.endswith("__init__.py") else module.rpartition(".")[0]
        for_lifting = {
            member
            for node in ast.walk(file.tree)
            if isinstance(node, ast.ClassDef)
            and any("onlyliftedfrom" in ast.unparse(each) for each in node.decorator_list)
            for member in node.body
        }
        return [
            each
            for each in decorated_in(file.tree, package)
            if each not in for_lifting
            and (file.path, each.name) not in self._used
            and (file.path, each.decorator_list[0].lineno) not in self._used
        ]

    @cached_property
    def _used(self) -> set[tuple[str, object]]:
        used: set[tuple[str, object]] = set()
        for entry in self._project.entries:
            if isinstance(cls := entry.target, type) and (
                module := sys.modules.get(cls.__module__)
            ):
                used.add((getattr(module, "__file__", ""), cls.__name__))
            elif place := Location.of_function(innermost(entry.target)):
                used.add((place.file, place.line))
        for route in self._project.tree.routes:  # as where a subclass lifts it
            used.add((route.location.file, route.location.line))
        return used

    def _is_ignored(self, module: str) -> bool:
        last = module.rpartition(".")[2]
        return any(last in ast.unparse(call) for call, _, _ in self._scan_calls)

    @cached_property
    def _scan_calls(self) -> list[tuple[ast.Call, str, Location]]:
        """Each call of a scan() in the project, with its module."""
        return [
            (call, module, Location(path, line))
            for module, path in self._files
            if not is_test(module) and ".scan(" in (file := self._file(module, path)).text
            for line, calls in file.calls.items()
            for call in calls
            if getattr(call.func, "attr", "") == "scan"
        ]

    def _is_for_another_scan(self, module: str) -> bool:
        """Whether a scan may cover it that has not run, as one for another app or a setting."""
        ran = {each.location for each in self._project.tree.scans}
        for call, caller, place in self._scan_calls:
            given = [*call.args, *(x.value for x in call.keywords if x.arg == "target")]
            package = caller if place.file.endswith("__init__.py") else caller.rpartition(".")[0]
            if given and not isinstance(given[0], ast.Constant):
                is_fixed = place in ran and not _is_choice(given[0], self._file(caller, place.file))
                if not is_fixed:
                    return True
            elif place not in ran and self._may_run(caller, place.file):
                target = str(getattr(given[0], "value", "")) if given else package or caller
                if target.startswith(".") or _is_within(module, target):
                    return True
        return False

    def _may_run(self, module: str, path: str) -> bool:
        """Whether anything leads to a module, as nothing does to one that is never included."""
        word = re.compile(rf"\b{module.rpartition('.')[2]}\b")
        others = [self._file(*each) for each in self._files if not _is_within(each[0], module)]
        is_app = _MAKES_APP.search(self._file(module, path).text)
        return bool(is_app) or module in sys.modules or any(word.search(x.text) for x in others)


def _is_choice(target: ast.expr, file: SourceFile) -> bool:
    """Whether a scan's target is computed, and not just a module that the file imports."""
    root = ast.unparse(target).partition(".")[0]
    imports = [x for x in ast.walk(file.tree) if isinstance(x, ast.alias)]
    return root not in ("__name__", *((x.asname or x.name).partition(".")[0] for x in imports))


def _holds_tests(file: SourceFile) -> bool:
    functions = [each for each in file.tree.body if isinstance(each, ast.FunctionDef)]
    has_test = any(each.name.startswith("test") and not each.decorator_list for each in functions)
    return has_test or bool(_OF_TESTS.search(file.text))


def _few(modules: Iterator[tuple[str, str]]) -> list[tuple[str, str]]:
    """None of them if there are too many for one project, as beside a script in a home folder."""
    found = list(islice(modules, _MAX_FILES + 1))
    return found if len(found) <= _MAX_FILES else []


def _modules(folder: str, prefix: str) -> Iterator[tuple[str, str]]:
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError:
        return
    for entry in entries:
        name = entry.name.removesuffix(".py")
        if not name.isidentifier() or name in _NOT_THE_APP:
            continue
        if entry.name.endswith(".py"):
            yield (prefix + name).removesuffix(".__init__"), entry.path
        elif not entry.is_symlink() and glob.glob("*.py", root_dir=entry.path):
            yield from _modules(entry.path, f"{prefix}{name}.")
