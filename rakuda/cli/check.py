"""`rakuda check`."""

from __future__ import annotations

import argparse
import json
import sys
import textwrap
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

from rakuda.check.rules import findings_in, warnings_in
from rakuda.cli.target import load_tree
from rakuda.problems import ConfigurationError, Finding, Location, format_cause, placed
from rakuda.tree import Tree

_JSON_VERSION = 1
# Scripts read the lines of these codes, which have never ended in the code.
_UNMARKED = {
    *("problem", "openapi-failed"),
    *("undeclared-error", "missed-middleware", "empty-scan", "unused-ignore"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--strict", action="store_true", help="fail on warnings too")
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def run(args: argparse.Namespace) -> int:
    with redirect_stdout(sys.stderr):  # what the app prints must not end up in the report
        try:
            tree = load_tree(args.target)
        except ConfigurationError as error:
            findings = [Finding("error", "problem", problem) for problem in placed(error).problems]
        else:
            findings = findings_in(tree)
    errors = sum(finding.severity == "error" for finding in findings)
    warnings = len(findings) - errors
    has_failed = bool(errors or (warnings and args.strict))
    if args.json:
        report = {"version": _JSON_VERSION, "ok": not has_failed}
        print(json.dumps(report | {"findings": [_as_json(each) for each in findings]}, indent=2))
    else:
        for finding in findings:
            print(*_as_lines(finding, args.target), sep="\n")
        print(f"{_count(errors, 'error')}, {_count(warnings, 'warning')}")
    return int(has_failed)


def log_findings(tree: Tree) -> None:
    """For the start of `rakuda serve`, which goes on whatever is found."""
    for finding in warnings_in(tree):
        problem = finding.problem
        place = problem.locations[0]
        tree.logger.warning(
            "%s: %s Fix: %s [%s]", place, problem.message, problem.fix, finding.code
        )


def _as_lines(finding: Finding, target: str) -> Iterator[str]:
    problem = finding.problem
    place = problem.locations[0] if problem.locations else target
    message = " ".join(f"{problem.message} Fix: {problem.fix}".splitlines())
    code = f" [{finding.code}]" if finding.code not in _UNMARKED else ""
    yield f"{place}: {finding.severity}: {message}{code}"
    for location in problem.locations[1:]:
        yield f"{location}: note: see also {location.source or 'here'}"
    if problem.cause is not None:
        yield textwrap.indent(format_cause(problem.cause), "    ")


def _as_json(finding: Finding) -> dict[str, Any]:
    problem = finding.problem
    places = [_place(location) for location in problem.locations] or [{"file": None, "line": None}]
    return {
        "severity": finding.severity,
        "code": finding.code,
        **places[0],
        "message": problem.message,
        "fix": problem.fix,
        "related": places[1:],
        "traceback": None if problem.cause is None else format_cause(problem.cause),
    }


def _place(location: Location) -> dict[str, Any]:
    return {"file": location.short_file, "line": location.line}


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
