"""What would become of a request, for `rakuda routes --match` and the pages of `--dev`."""

from __future__ import annotations

from dataclasses import dataclass
from urllib.parse import unquote_to_bytes

from rakuda.routing.paths import join_path, split_path
from rakuda.runtime.resolve import Barred, Decision, Moved, OtherMethods, Resolver
from rakuda.tree import Route, Tree


@dataclass(frozen=True, slots=True)
class Match:
    method: str
    target: str
    segments: list[str]
    routes: list[Route]  # the winner first
    methods: list[str]  # those for which the path has a route
    hint: str  # why no route takes it, if there is more to say

    @property
    def values(self) -> dict[str, str]:
        return self.routes[0].full_path.values(self.segments) if self.routes else {}


def explain(tree: Tree, request: str) -> Match:
    """Resolve a request that is written as "GET /users/me", or as a path alone.

    Raises UnicodeError if the path is not UTF-8, and ValueError if this is no request.
    """
    words = request.split()
    if not 1 <= len(words) <= 2 or not words[-1].startswith("/"):
        raise ValueError(request)
    method, target = words[0].upper() if len(words) == 2 else "GET", words[-1]
    raw = target.partition("?")[0].encode(errors="surrogateescape")
    segments = split_path(unquote_to_bytes(raw).decode("latin-1"), "", raw.decode("latin-1"))
    environ = {"REQUEST_METHOD": method, "REQUEST_URI": target}
    resolver = Resolver(tree.index())
    decision = resolver.resolve(environ, segments)
    routes = resolver.rivals(environ, segments) if isinstance(decision, Route) else []
    has_routes = isinstance(decision, Route | OtherMethods)
    methods = sorted(resolver.methods(environ, segments)) if has_routes else []
    return Match(method, target, segments, routes, methods, hint_for(decision))


def hint_for(decision: Decision) -> str:
    match decision:
        case OtherMethods(methods):
            return f"The path has routes for {', '.join(sorted(methods))}."
        case Moved(segments):
            return f"It is redirected to {join_path(segments)}."
        case Barred(mount, guarded):
            return (
                f"The mount {mount.path} would read it as {guarded.pattern}, "
                "and lacks that route's guard."
            )
    return ""
