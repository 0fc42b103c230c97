"""Runs the scans of a commit, and gives each decoration to the group that owns its module."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass, field
from types import FrameType
from typing import TypeAlias

from rakuda.config.actions import GroupAction, Placed, ScanAction
from rakuda.config.commit.problems import Problems
from rakuda.config.scan.callbacks import ModuleScan
from rakuda.config.scan.ledger import is_module_frame
from rakuda.config.scan.lost import Reach
from rakuda.config.scan.modules import Walk
from rakuda.introspect.sources import decorator_lines_below, line_of_import, read_source
from rakuda.problems import Location, Mistake
from rakuda.tree import Scan

_Walks: TypeAlias = list[tuple[GroupAction, Walk]]


@dataclass(slots=True)
class Scanned:
    actions: list[Placed] = field(default_factory=list)
    scans: list[Scan] = field(default_factory=list)
    # The groups that may lack something, as their scan has a problem.
    incomplete: set[GroupAction] = field(default_factory=set)


def run_scans(declared: list[Placed], problems: Problems) -> Scanned:
    scanned, reach, running = Scanned(), Reach(problems), _running_modules()
    walks: _Walks = []
    modules: dict[int, ModuleScan] = {}  # by the id of their globals, as one may have two names
    served: dict[str, set[GroupAction]] = {}
    new, seen = _walks(declared, problems), 0
    while new:  # a venusian callback may declare further scans
        walks += new
        found = {name: vars(each) for _, walk in new for name, each in walk.modules.items()}
        for name, namespace in sorted(found.items()):
            owners = [(group, walk) for group, walk in _owners(name, walks) if name in walk.modules]
            groups = served.setdefault(name, {group for group, _ in owners})
            _refuse_late_scans(name, [each for each in owners if each[0] not in groups], problems)
            owners = [each for each in owners if each[0] in groups]
            if not owners:
                continue
            if id(namespace) not in modules:
                modules[id(namespace)] = ModuleScan(namespace, reach, problems)
            module, frame = modules[id(namespace)], running.get(id(namespace))
            for group, walk in owners:
                scanned.actions += module.run(name, group, walk)
            if (frame and not _check_rest_of_module(frame, problems)) or not module.is_whole:
                scanned.incomplete |= groups
        new, seen = _walks(scanned.actions[seen:], problems), len(scanned.actions)
    for name, file in {n: f for _, walk in walks for n, f in walk.outside.items()}.items():
        losers = [group for group, walk in _owners(name, walks) if name in walk.outside]
        if losers and not _check_file_outside(name, file, problems):
            scanned.incomplete.update(losers)
    for group, walk in sorted(walks, key=lambda pair: pair[1].action.location.sort_key()):
        own = [modules.get(id(vars(each))) for each in walk.modules.values()]
        count, unused = sum(each.count for each in own if each), tuple(walk.unused_ignores())
        scanned.scans.append(Scan(walk.target, walk.action.location, count, unused))
        if not walk.is_complete:
            scanned.incomplete.add(group)
    return scanned


def _walks(declared: list[Placed], problems: Problems) -> _Walks:
    # A scanned module may declare more, even scans, so the list can grow while it is read.
    return [(g, Walk(action, problems)) for g, action in declared if isinstance(action, ScanAction)]


def _owners(name: str, walks: _Walks) -> _Walks:
    # What the most specific scan ignores, a wider one must not serve outside that group's guards.
    covering = [(group, walk) for group, walk in walks if walk.covers(name)]
    depth = max(len(walk.target) for _, walk in covering)
    return [(group, walk) for group, walk in covering if len(walk.target) == depth]


def _refuse_late_scans(name: str, late: _Walks, problems: Problems) -> None:
    """The module's routes are given out already, and would miss the guards of the late group."""
    for _, walk in late:
        mistake = Mistake(
            f"A venusian callback scans {name}, which another scan has given to another group.",
            "declare this scan on the Configurator, and not in a callback.",
        )
        problems.add(mistake, walk.action.location, key=("late", walk.action.location))
        walk.is_complete = False


def _check_file_outside(name: str, file: str, problems: Problems) -> bool:
    line = line_of_import(file, name.rpartition(".")[0])
    if line is None:
        return True
    missing, folder = [], os.path.dirname(file)
    for _ in range(name.count(".") - 1):
        if not os.path.exists(init := os.path.join(folder, "__init__.py")):
            missing.append(Location(init, 0).short_file)
        folder = os.path.dirname(folder)
    reason, fix = "a package of its name hides it", "rename the file, or move it into the package."
    if missing:
        reason = "its folder is no package"
        fix = (
            f"add an empty {' and '.join(sorted(missing))}, or pass the folder to scan()'s ignore=."
        )
    mistake = Mistake(f"{name} uses rakuda's decorators, but a scan misses it, as {reason}.", fix)
    problems.add(mistake, Location(file, line), key=("outside", missing[-1] if missing else file))
    problems.add_unread(read_source(file))
    return False


def _running_modules() -> dict[int, FrameType]:
    """The frames of the modules that have not yet run to their end, by the id of their globals."""
    frames = {}
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if is_module_frame(frame):
            frames[id(frame.f_globals)] = frame
        frame = frame.f_back
    return frames


def _check_rest_of_module(frame: FrameType, problems: Problems) -> bool:
    here = Location.of_frame(frame)
    lines = decorator_lines_below(here.file, here.line, frame.f_globals)
    if lines:
        mistake = Mistake(
            f"The commit starts while {here.module} is still being run, so the scan misses "
            "what is decorated further down.",
            "move the line that leads to the commit below the last decorator.",
        )
        problems.add(mistake, here, Location(here.file, lines[0]))
        problems.add_unread(read_source(here.file))
    return not lines
