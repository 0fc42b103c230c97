"""What `rakuda check` looks for in a tree that the commit has accepted."""

from __future__ import annotations

from collections.abc import Iterator

from rakuda.check.raises import raised_errors
from rakuda.config.commit.auth import routes_outside
from rakuda.errors import HTTPError
from rakuda.problems import Finding as Finding
from rakuda.problems import Location, Problem, name_of
from rakuda.responses.encoding import encode_json
from rakuda.tree import Route, Tree


def findings_in(tree: Tree) -> list[Finding]:
    found = [Finding("error", "openapi-failed", problem) for problem in _failing_documents(tree)]
    for code, look in (
        ("undeclared-error", _undeclared_errors),
        ("missed-middleware", _missed_middleware),
        ("empty-scan", _empty_scans),
        ("unused-ignore", _unused_ignores),
    ):
        found += [Finding("warning", code, problem) for problem in look(tree)]
    return sorted(dict.fromkeys([*found, *tree.findings]), key=_order)


def _order(finding: Finding) -> tuple[str, str, int, str]:
    location = finding.problem.locations[0]
    return finding.severity, location.file, location.line, finding.problem.message


def _undeclared_errors(tree: Tree) -> Iterator[Problem]:
    if not tree.strict_errors:
        return
    lacking: dict[tuple[Location, type[HTTPError]], list[Route]] = {}
    for route in tree.routes:
        for location, cls in raised_errors(route.view) if route.kind == "view" else ():
            if not issubclass(cls, route.errors):
                lacking.setdefault((location, cls), []).append(route)
    for (location, cls), routes in lacking.items():
        verb = "does" if len(routes) == 1 else "do"
        yield Problem(
            f"{name_of(routes[0].view)} raises {cls.__name__}, which {_patterns(routes)} {verb} "
            "not declare, so the answer would be a 500.",
            (location, *dict.fromkeys(route.location for route in routes)),
            f"add errors=[{cls.__name__}] to the route or to a group above it.",
        )


def _missed_middleware(tree: Tree) -> Iterator[Problem]:
    for route, node in routes_outside(tree.root, lambda node: bool(node.own_middleware)):
        if missed := [each for each in node.own_middleware if each not in route.middleware]:
            way = f'pass group="{node.name}"' if node.name else "declare it on that group"
            yield Problem(
                f"{route.pattern} spells out the prefix {node.prefix} but is not in that group, "
                f"so it misses the middleware {', '.join(map(name_of, missed))}.",
                (route.location, node.location),
                f"{way} and drop the prefix; if it is meant, put the route in a second "
                f'group("{node.prefix}").',
            )


def _empty_scans(tree: Tree) -> Iterator[Problem]:
    for scan in tree.scans:
        if not scan.found:
            yield Problem(
                f"The scan of {scan.target} found nothing.",
                (scan.location,),
                "name the package that holds the decorated functions, or remove the scan.",
            )


def _unused_ignores(tree: Tree) -> Iterator[Problem]:
    """No problem at the commit, as a deployed package may rightly lack what it ignores."""
    for scan in tree.scans:
        for name, meant in scan.unused_ignores:
            yield Problem(
                f'ignore has "{name}", which keeps nothing out of the scan of {scan.target}.',
                (scan.location,),
                f'did you mean "{meant}"?' if meant else "correct the name, or remove it.",
            )


def _failing_documents(tree: Tree) -> Iterator[Problem]:
    """The app makes a document only when it is first asked for, which is too late to learn this."""
    for document, node in tree.documents:
        try:
            encode_json(document.document())
        except Exception as error:
            yield Problem(
                f"The OpenAPI document at {document.path} cannot be made.",
                document.locations or (node.location,),
                "mend what the traceback shows.",
                error,
            )


def _patterns(routes: list[Route]) -> str:
    return " and ".join(route.pattern for route in routes)
