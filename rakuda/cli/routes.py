"""`rakuda routes`."""

from __future__ import annotations

import argparse
import json
import shutil
import sys
from typing import Any

from rakuda.cli.narrow import fitted_text
from rakuda.cli.target import CommandError, load_tree
from rakuda.config.listing import node_data, route_data, tree_text, view_name
from rakuda.runtime.explain import Match, explain
from rakuda.tree import Route, Tree

_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--match",
        metavar="REQUEST",
        help='say which route wins a request such as "GET /users/me", and which others match it',
    )


def run(args: argparse.Namespace) -> int:
    tree = load_tree(args.target)
    if args.match is not None:
        match = _match(tree, args.match)
        print(json.dumps(_match_data(match), indent=2) if args.json else _match_text(match))
        return 0 if match.routes else 1
    if args.json:
        print(json.dumps({"version": _JSON_VERSION, **node_data(tree.root)}, indent=2))
    elif sys.stdout.isatty():
        print(fitted_text(tree, shutil.get_terminal_size().columns), end="")
    else:
        print(tree_text(tree), end="")
    return 0


def _match(tree: Tree, request: str) -> Match:
    try:
        return explain(tree, request)
    except UnicodeError:
        raise CommandError("The path of --match is not UTF-8, so it gets a 400.") from None
    except ValueError:
        raise CommandError(
            f'--match takes a request such as "GET /users/me", not "{request}".'
        ) from None


def _match_data(match: Match) -> dict[str, Any]:
    return {
        "version": _JSON_VERSION,
        "winner": route_data(match.routes[0]) if match.routes else None,
        "matchdict": match.values,
        "also_matched": [route_data(route) for route in match.routes[1:]],
        "methods": match.methods,
    }


def _match_text(match: Match) -> str:
    if not match.routes:
        return f"No route matches {match.method} {match.target}. {match.hint}".rstrip()
    winner, *others = match.routes
    lines = [f"{match.method} {match.target} goes to", _line(winner)]
    lines += [f"    {name} = {value!r}" for name, value in match.values.items()]
    if others:
        lines += ["Also matched, and lost:", *map(_line, others)]
    return "\n".join(lines)


def _line(route: Route) -> str:
    return f"  {route.pattern}  {view_name(route)}  {route.location}"
