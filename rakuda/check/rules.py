"""Runs every rule on a tree that the commit has accepted."""

from __future__ import annotations

import linecache
import re
from collections.abc import Callable, Iterable, Iterator

from rakuda.check.answers import wrong_answers
from rakuda.check.attributes import unknown_attributes
from rakuda.check.codes import CERTAIN
from rakuda.check.databases import database_mistakes
from rakuda.check.habits import habits
from rakuda.check.lost import lost_routes
from rakuda.check.names import unknown_names
from rakuda.check.nones import unchecked_nones
from rakuda.check.project import Project
from rakuda.check.providers import Providers
from rakuda.check.raises import undeclared_errors
from rakuda.check.returns import wrong_results
from rakuda.check.settings import literal_secrets, stray_variables, unannotated_settings
from rakuda.check.state import lost_state
from rakuda.check.tasks import impossible_tasks
from rakuda.check.templates import Templates
from rakuda.check.wiring import doubtful_wiring
from rakuda.problems import Finding, Location, Problem
from rakuda.responses.encoding import encode_json
from rakuda.runtime.collector import collector_paused
from rakuda.tree import Tree

_IGNORE = re.compile(r"(?:#|<!--)-?\s*rakuda:\s*ignore\[([^\]]*)\]")


def _of_templates(project: Project) -> Iterator[Finding]:
    templates = Templates(project)
    yield from templates.findings()
    yield from Providers(project, templates).findings()


RULES: list[Callable[[Project], Iterable[Finding]]] = [
    unknown_names,
    _of_templates,
    unknown_attributes,
    habits,
    wrong_results,
    wrong_answers,
    unchecked_nones,
    lost_state,
    database_mistakes,
    impossible_tasks,
    lost_routes,
    doubtful_wiring,
    literal_secrets,
    stray_variables,
    unannotated_settings,
    undeclared_errors,
]


def findings_in(tree: Tree) -> list[Finding]:
    """All that `rakuda check` reports, the errors first."""
    return [*_failing_documents(tree), *warnings_in(tree)]


def warnings_in(tree: Tree) -> list[Finding]:
    """Those that no comment silences, by file and line. A rule that fails is logged."""
    found = list(tree.findings)
    with collector_paused():
        project = None
        for rule in RULES:
            try:
                project = project or Project(tree)
                for finding in rule(project):
                    found.append(finding)
            except Exception:
                tree.logger.exception("A check failed, so some findings may be missing.")
                if project is None:
                    break
        if project is not None:
            project.reader.release()
    unique = {(x.code, x.problem.message, x.problem.locations[0]): x for x in reversed(found)}
    return sorted((each for each in unique.values() if not _is_silenced(each)), key=_order)


def certain_problems(tree: Tree) -> list[Problem]:
    """What `strict=True` refuses. Each names its code, for the comment that would silence it."""
    return [
        Problem(f"{each.problem.message} [{each.code}]", each.problem.locations, each.problem.fix)
        for each in warnings_in(tree)
        if each.code in CERTAIN
    ]


def _is_silenced(finding: Finding) -> bool:
    return any(finding.code in _ignored_at(place) for place in finding.problem.locations)


def _ignored_at(place: Location) -> list[str]:
    lists = _IGNORE.findall(linecache.getline(place.file, place.line))
    return [code.strip() for each in lists for code in each.split(",")]


def _order(finding: Finding) -> tuple[str, int, str]:
    location = finding.problem.locations[0]
    return location.file, location.line, finding.problem.message


def _failing_documents(tree: Tree) -> Iterator[Finding]:
    """The app makes a document only when it is first asked for, which is too late to learn this."""
    for document, node in tree.documents:
        try:
            encode_json(document.document())
        except Exception as error:
            problem = Problem(
                f"The OpenAPI document at {document.path} cannot be made.",
                document.locations or (node.location,),
                "mend what the traceback shows.",
                error,
            )
            yield Finding("error", "openapi-failed", problem)
