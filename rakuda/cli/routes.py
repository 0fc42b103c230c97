"""`rakuda routes`."""

from __future__ import annotations

import argparse
import json
from typing import Any
from urllib.parse import unquote_to_bytes

from rakuda.cli.target import CommandError, load_tree
from rakuda.config.listing import node_data, route_data, tree_text, view_name
from rakuda.routing.paths import join_path, split_path
from rakuda.runtime.resolve import Barred, Decision, Moved, OtherMethods, Resolver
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
        return _match(tree, args.match, args.json)
    if args.json:
        print(json.dumps({"version": _JSON_VERSION, **node_data(tree.root)}, indent=2))
    else:
        print(tree_text(tree), end="")
    return 0


def _match(tree: Tree, request: str, as_json: bool) -> int:
    method, target, segments = _parse_request(request)
    environ = {"REQUEST_METHOD": method, "REQUEST_URI": target}
    resolver = Resolver(tree.index())
    decision = resolver.resolve(environ, segments)
    routes = resolver.rivals(environ, segments) if isinstance(decision, Route) else []
    values = routes[0].full_path.values(segments) if routes else {}
    if as_json:
        has_routes = isinstance(decision, Route | OtherMethods)
        data: dict[str, Any] = {
            "version": _JSON_VERSION,
            "winner": route_data(routes[0]) if routes else None,
            "matchdict": values,
            "also_matched": [route_data(route) for route in routes[1:]],
            "methods": sorted(resolver.methods(environ, segments)) if has_routes else [],
        }
        print(json.dumps(data, indent=2))
    elif routes:
        print(f"{method} {target} goes to\n{_line(routes[0])}")
        print("".join(f"    {name} = {value!r}\n" for name, value in values.items()), end="")
        if routes[1:]:
            print("Also matched, and lost:", *map(_line, routes[1:]), sep="\n")
    else:
        print(f"No route matches {method} {target}.{_hint(decision)}")
    return 0 if routes else 1


def _hint(decision: Decision) -> str:
    match decision:
        case OtherMethods(methods):
            return f" The path has routes for {', '.join(sorted(methods))}."
        case Moved(segments):
            return f" It is redirected to {join_path(segments)}."
        case Barred(mount, guarded):
            return (
                f" The mount {mount.path} would read it as {guarded.pattern}, "
                "and lacks that route's guard."
            )
    return ""


def _parse_request(request: str) -> tuple[str, str, list[str]]:
    words = request.split()
    if not 1 <= len(words) <= 2 or not words[-1].startswith("/"):
        raise CommandError(f'--match takes a request such as "GET /users/me", not "{request}".')
    method, target = words[0].upper() if len(words) == 2 else "GET", words[-1]
    raw = target.partition("?")[0].encode(errors="surrogateescape")
    try:
        segments = split_path(unquote_to_bytes(raw).decode("latin-1"), "", raw.decode("latin-1"))
    except UnicodeError:
        raise CommandError("The path of --match is not UTF-8, so it gets a 400.") from None
    return method, target, segments


def _line(route: Route) -> str:
    return f"  {route.pattern}  {view_name(route)}  {route.location}"
