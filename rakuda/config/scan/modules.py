"""Imports the modules that one scan covers."""

from __future__ import annotations

import importlib
import pkgutil
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from rakuda.config.actions import ScanAction
from rakuda.config.commit.problems import Problems
from rakuda.config.scan.imports import (
    absolute_name,
    failure_problem,
    file_as_module,
    is_dotted_name,
    is_within,
    missing_part,
    no_such_module,
    package_of,
)
from rakuda.config.scan.ledger import CATEGORY
from rakuda.introspect.sources import files_outside_packages, read_source
from rakuda.problems import Location, Mistake, closest, module_name, shown

_IMPORTING: ContextVar[str | None] = ContextVar("importing", default=None)


class CommitInsideScan(BaseException):
    """Ends the import of a module that commits. Not an Exception, so the module lets it pass."""

    def __init__(self, location: Location) -> None:
        self.location = location


def module_being_imported() -> str | None:
    """By a scan."""
    return _IMPORTING.get()


def refuse_commit_inside_scan() -> None:
    if _IMPORTING.get() is not None:
        raise CommitInsideScan(Location.of_caller())


class Walk:
    """The modules under a scan's target, by dotted name."""

    def __init__(self, action: ScanAction, problems: Problems) -> None:
        self.action = action
        self.target = ""
        self.modules: dict[str, ModuleType] = {}
        self.categories: tuple[str | None, ...] = (CATEGORY,)
        self.is_complete = True
        self.outside: dict[str, str] = {}  # the files in folders that are no packages
        self._problems = problems
        self._ignored: list[str] = []
        self._met: set[str] = set()  # what `ignore` was held against
        self._caller = module_name(action.caller) if action.target is None else None
        try:
            self._run()
        except Mistake as mistake:
            problems.add(mistake, action.location)
            self._give_up(None)

    def covers(self, name: str) -> bool:
        return is_within(name, self.target)

    def _run(self) -> None:
        self.target, module = _target(self.action)
        self._ignored = _ignored_names(self.action.ignore, self.target)
        self.categories = _categories(self.action.categories)
        _adopt_main(self.target, self.action.caller)
        module = module or self._import(self.target, None)
        if module is not None:
            self._visit(self.target, module)

    def _visit(self, name: str, module: ModuleType) -> None:
        if not self.ignores(name):
            self.modules[name] = module
        folders = list(vars(module).get("__path__", ()))
        for found in sorted(pkgutil.iter_modules(folders), key=lambda found: found.name):
            child = f"{name}.{found.name}"
            if not self._is_skipped(child, found.ispkg):
                inner = self._import(child, found)
                if inner is not None:
                    self._visit(child, inner)
        for folder in folders:
            for dotted, file in files_outside_packages(folder, name):
                if not self._is_skipped(dotted, is_package=False):
                    self.outside[dotted] = file

    def ignores(self, name: str) -> bool:
        self._met.add(name)
        return any(is_within(name, ignored) for ignored in self._ignored)

    def unused_ignores(self) -> Iterator[tuple[str, str | None]]:
        """Each name in `ignore` that kept nothing out, and the name that it may be a typo of."""
        for ignored in sorted(set(self._ignored)):
            if not any(is_within(name, ignored) for name in self._met):
                parent, _, last = ignored.rpartition(".")
                below = [name for name in self._met if name.startswith(f"{parent}.")]
                meant = closest(last, {name[len(parent) + 1 :].split(".")[0] for name in below})
                yield ignored, meant and f"{parent}.{meant}"

    def _is_skipped(self, name: str, is_package: bool) -> bool:
        if self.ignores(name):
            return True
        if sys.modules.get(name) is sys.modules["__main__"] or name == self._caller:
            return False
        parts = name[len(self.target) + 1 :].split(".")
        return "tests" in (parts if is_package else parts[:-1]) or any(
            part in ("__main__", "conftest") or part.startswith("test_") for part in parts
        )

    def _import(self, name: str, found: pkgutil.ModuleInfo | None) -> ModuleType | None:
        token = _IMPORTING.set(name)
        try:
            return importlib.import_module(name)
        except CommitInsideScan as commit:
            mistake = Mistake(
                f"Scanning imports {name}, which starts a commit of its own.",
                f'move that into a function or under `if __name__ == "__main__":`, or pass '
                f'ignore=["{name}"] to scan().',
            )
            self._problems.add(mistake, commit.location, key=("commit", commit.location))
        except (Exception, SystemExit) as error:
            if missing := missing_part(name, error):
                raise _not_found(missing, self.action) from None
            problem = failure_problem(f"Importing {name} failed.", error, self.action.location)
            # Every module that imports a broken one fails in the same way.
            self._problems.add_problem(problem, key=("import", problem.locations, repr(error)))
        finally:
            _IMPORTING.reset(token)
        folder = getattr(found and found.module_finder, "path", None)
        is_file = found is not None and not found.ispkg and folder is not None
        self._give_up(read_source(f"{folder}/{name.rpartition('.')[2]}.py") if is_file else None)
        return None

    def _give_up(self, source: str | None) -> None:
        self.is_complete = False
        self._problems.add_unread(source)


def _target(action: ScanAction) -> tuple[str, ModuleType | None]:
    target, caller = action.target, action.caller
    if isinstance(target, str):
        if target != "__main__":
            return absolute_name(target, caller, "scan"), None
        target = sys.modules[target]
    if isinstance(target, ModuleType):
        return module_name(vars(target)), target
    if target is not None:
        raise Mistake(f"{shown(target)} cannot be scanned.", "pass a module, or its dotted name.")
    package = package_of(caller)
    return (package, None) if package else (module_name(caller), _module_of(caller))


def _module_of(namespace: dict[str, Any]) -> ModuleType:
    module = sys.modules.get(namespace.get("__name__", ""))
    if module is not None and vars(module) is namespace:
        return module
    return _Unregistered(namespace)


class _Unregistered(ModuleType):
    """Stands for code that runs with no entry in sys.modules, as under runpy or exec."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        super().__init__(namespace.get("__name__", ""))
        self._namespace = namespace

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return self._namespace


def _adopt_main(target: str, caller: dict[str, Any]) -> None:
    """Give the running script its real name too, so that no import runs it a second time."""
    main = sys.modules["__main__"]
    name = module_name(vars(main))
    # A launcher such as pytest or gunicorn has nothing of ours, and keeps to its one name.
    is_ours = vars(main) is caller or is_within(name, target) or _uses_rakuda(vars(main))
    if name in sys.modules or not is_ours:
        return
    sys.modules[name] = main
    parent, _, child = name.rpartition(".")
    if parent in sys.modules:
        vars(sys.modules[parent]).setdefault(child, main)


def _uses_rakuda(namespace: dict[str, Any]) -> bool:
    """Whether it holds rakuda, a Configurator or that class. Wakes no lazy object."""
    kinds = [value if type(value) is type else type(value) for value in namespace.values()]
    return "rakuda" in namespace or any(kind.__module__ == "rakuda" for kind in kinds)


def _ignored_names(ignore: Any, target: str) -> list[str]:
    names = [] if ignore is None else [ignore] if isinstance(ignore, str) else ignore
    if not isinstance(names, list | tuple | set | frozenset) or not all(
        isinstance(name, str) for name in names
    ):
        fix = 'pass dotted names, as in [".scripts"].'
        raise Mistake(f"ignore={shown(ignore)} is not valid.", fix)
    full = [target + name if name.startswith(".") else name for name in names]
    for given, name in sorted(zip(names, full, strict=True)):
        if not is_dotted_name(name) or file_as_module(name):
            fix = 'pass dotted names, as in [".scripts"]; there are no wildcards.'
            raise Mistake(f"ignore has {given!r}, which is no dotted name.", fix)
        if not is_within(name, target.partition(".")[0]):
            raise Mistake(
                f'ignore has "{name}", which is not within the scanned "{target}".',
                f'write ".{name}" for a name that is relative to it.',
            )
    return full


def _categories(given: Any) -> tuple[str | None, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | set | frozenset) or not all(
        isinstance(name, str | None) for name in names
    ):
        fix = 'list the venusian categories to run besides "rakuda", as in ["tasks"].'
        raise Mistake(f"categories={shown(given)} is not valid.", fix)
    return tuple(dict.fromkeys([CATEGORY, *sorted(names, key=repr)]))


def _not_found(name: str, action: ScanAction) -> Mistake:
    mistake, script = no_such_module(name, "scan"), module_name(action.caller)
    if action.caller.get("__name__") == "__main__" and is_within(script, name):
        fix = f"run `python -m {script}` in the folder that holds {name}, or install the package."
        return Mistake(mistake.message, fix)
    return mistake
