"""Runs the scans of a commit, and gives each decoration to the group that owns its module."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass, field
from types import FrameType, ModuleType

from rakuda.config.actions import FunctionAction, GroupAction, Placed, ScanAction
from rakuda.config.commit.findings import Findings
from rakuda.config.scan.ledger import is_module_frame, ledger_in
from rakuda.config.scan.lost import Reach
from rakuda.config.scan.modules import Walk
from rakuda.config.scan.sources import decorator_lines_below, line_of_import, read_source
from rakuda.problems import Location, Mistake, name_of
from rakuda.tree import Scan


@dataclass(slots=True)
class Scanned:
    actions: list[Placed] = field(default_factory=list)
    scans: list[Scan] = field(default_factory=list)
    # The groups that may lack something, as their scan has a problem.
    incomplete: set[GroupAction] = field(default_factory=set)


def run_scans(declared: list[Placed], findings: Findings) -> Scanned:
    # A scanned module may declare more, even scans, so the list can grow while it is read.
    walks = [
        (g, Walk(action, findings)) for g, action in declared if isinstance(action, ScanAction)
    ]
    modules = {name: module for _, walk in walks for name, module in walk.modules.items()}
    scanned, reach, running = Scanned(), Reach(findings), _running_modules()
    counts, seen = {}, set()
    for name, module in sorted(modules.items()):
        owners = [(group, walk) for group, walk in _owners(name, walks) if name in walk.modules]
        actions, is_whole = _actions(module, reach, findings) if owners else ([], True)
        counts[name] = len(actions)
        if owners and (frame := running.get(id(vars(module)))):
            is_whole = _check_rest_of_module(frame, findings) and is_whole
        for group, walk in owners:
            if (group, id(vars(module))) not in seen:
                seen.add((group, id(vars(module))))
                scanned.actions.extend([(group, each) for each in _kept(actions, name, walk)])
            if not is_whole:
                scanned.incomplete.add(group)
    for name, file in {n: f for _, walk in walks for n, f in walk.outside.items()}.items():
        losers = [group for group, walk in _owners(name, walks) if name in walk.outside]
        if losers and not _check_file_outside(name, file, findings):
            scanned.incomplete.update(losers)
    for group, walk in sorted(walks, key=lambda pair: pair[1].action.location.sort_key()):
        found = sum(counts[name] for name in walk.modules)
        unused = tuple(walk.unused_ignores())
        scanned.scans.append(Scan(walk.target, walk.action.location, found, unused))
        if not walk.is_complete:
            scanned.incomplete.add(group)
    return scanned


def _owners(name: str, walks: list[tuple[GroupAction, Walk]]) -> list[tuple[GroupAction, Walk]]:
    # What the most specific scan ignores, a wider one must not serve outside that group's guards.
    covering = [(group, walk) for group, walk in walks if walk.covers(name)]
    depth = max(len(walk.target) for _, walk in covering)
    return [(group, walk) for group, walk in covering if len(walk.target) == depth]


def _actions(
    module: ModuleType, reach: Reach, findings: Findings
) -> tuple[list[FunctionAction], bool]:
    """The module's actions, and whether they are all that it decorates."""
    ledger = ledger_in(module)
    if ledger is None:
        return [], True
    for location in ledger.unapplied.values():
        mistake = Mistake("This makes a decorator, and never applies it.", 'put an "@" before it.')
        findings.add(mistake, location)
        findings.add_unread(read_source(location.file))
    found = [reach.action(each, vars(module)) for each in list(ledger.decorations)]
    actions = [action for action in found if action is not None]
    return actions, len(actions) == len(found) and not ledger.unapplied


def _kept(actions: list[FunctionAction], module: str, walk: Walk) -> list[FunctionAction]:
    """Without the functions and classes that `ignore` names."""
    if not walk.action.ignore:
        return actions
    return [each for each in actions if not walk.ignores(f"{module}.{name_of(each.function)}")]


def _check_file_outside(name: str, file: str, findings: Findings) -> bool:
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
    findings.add(mistake, Location(file, line), key=("outside", missing[-1] if missing else file))
    findings.add_unread(read_source(file))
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


def _check_rest_of_module(frame: FrameType, findings: Findings) -> bool:
    here = Location.of_frame(frame)
    lines = decorator_lines_below(here.file, here.line, frame.f_globals)
    if lines:
        mistake = Mistake(
            f"The commit starts while {here.module} is still being run, so the scan misses "
            "what is decorated further down.",
            "move the line that leads to the commit below the last decorator.",
        )
        findings.add(mistake, here, Location(here.file, lines[0]))
        findings.add_unread(read_source(here.file))
    return not lines
