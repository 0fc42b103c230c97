"""Whether a route's name, or a path, that code or a template spells out leads anywhere."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from urllib.parse import unquote, urlsplit

from rakuda.check.codes import warning
from rakuda.check.project import Project
from rakuda.check.reader import values as v
from rakuda.check.reader.members import member
from rakuda.introspect.models import is_model
from rakuda.problems import Finding, Location, Mistake, closest
from rakuda.routing.patterns import Path
from rakuda.routing.trie import for_method
from rakuda.static import StaticFolder
from rakuda.tree import Route

_FOREIGN_OPTIONS = {
    "_external _scheme _app_url _host _port": "call absolute_url_for() for a whole URL.",
    "_anchor": 'append "#anchor" to the result.',
    "_query _params": "pass each value as a keyword of its own.",
    "_method": "remove it; a name stands for one path.",
}
_FOREIGN = {name: fix for names, fix in _FOREIGN_OPTIONS.items() for name in names.split()}


class Links:
    def __init__(self, project: Project) -> None:
        self._project = project
        self._paths: dict[str, Mistake | None] = {}

    def routes_named(self, name: str) -> list[Route]:
        """Empty if the name is unknown or ambiguous."""
        try:
            return self._project.names.find(name) if name in self._project.route_names else []
        except Mistake:
            return []

    def by_name(
        self, name: str, values: Mapping[str, v.Value], is_open: bool, *places: Location
    ) -> Iterator[Finding]:
        """What is wrong with `url_for(name, **values)`."""
        if mistake := self._name_mistake(name):
            yield warning("unknown-route", mistake.message, mistake.fix, *places)
        elif routes := self.routes_named(name):
            for code, message, fix in self._value_mistakes(name, routes, values, is_open):
                yield warning(code, message, fix, *places)

    def _name_mistake(self, name: str) -> Mistake | None:
        project = self._project
        if name in project.route_names:
            return project.names.check(name)
        fix = "see `rakuda routes` for the names."
        last = name.replace(":", ".").rpartition(".")[2]
        if name.startswith("/") and (found := self.matching(name)):
            fix = f'pass the name of the route, "{found[0].name}", and not its path.'
        elif last in project.route_names:
            fix = f'did you mean "{last}"?'
        elif meant := project.closest(name, project.route_names):
            fix = f'did you mean "{meant}"?'
        return Mistake(f'No route is named "{name}".', fix)

    def _value_mistakes(
        self, name: str, routes: list[Route], values: Mapping[str, v.Value], is_open: bool
    ) -> Iterator[tuple[str, str, str]]:
        route = routes[0]
        parameters = route.full_path.parameters
        extra = [key for key in values if key not in parameters]
        missing = [key for key in parameters if key not in values and not is_open]
        for key in missing:
            fix = f"pass {key}=... in place of {extra[0]}=." if extra else f"pass {key}=..."
            message = f'The route "{name}" ({route.path}) needs a value for "{key}".'
            yield "bad-url-values", message, fix if extra else f"{fix} as a keyword."
        for key, (_, kind) in parameters.items():
            value = values.get(key)
            if (
                type(value) is v.Instance
                and (cls := value.cls)
                and is_model(cls)
                and member(cls, "__str__") is object.__str__
            ):
                message = f'"{key}" is given a whole {cls.__name__}, which has no form in a URL.'
                yield "bad-url-values", message, "pass one of its fields."
            if type(value) is not v.Constant or type(value.value) not in (str, int, type(None)):
                continue
            text = str(value.value)
            if value.value is None or not kind.accepts(kind.around(text)) or text.startswith("/"):
                if value.value is None or not text.startswith("/") or route.full_path.has_rest:
                    message = (
                        f'{value.value!r} cannot be "{key}" in the route "{name}" ({route.path}).'
                    )
                    yield "bad-url-values", message, "pass a value that the pattern matches."
            elif type(route.view) is StaticFolder and (mistake := _no_file(route.view, text)):
                yield "unknown-path", mistake.message, mistake.fix
        if not missing:
            yield from self._query_mistakes(name, routes, {key: values[key] for key in extra})

    def _query_mistakes(
        self, name: str, routes: list[Route], values: Mapping[str, v.Value]
    ) -> Iterator[tuple[str, str, str]]:
        fields = [field for each in routes if each.plan for field in each.plan.fields]
        read = {field.name for field in fields if field.source == "query"}
        for key, value in values.items():
            if type(value) is v.Entries:
                message = f'"{key}" is given as a dict, which has no form in a URL.'
                yield "bad-url-values", message, "pass each value as a keyword of its own."
            elif key not in read and key in _FOREIGN:
                message = f'url_for has no option {key}=, so "{key}" is put into the query.'
                yield "ignored-argument", message, _FOREIGN[key]
            elif key not in read and (meant := self._project.closest(key, read - {*values}, 0.75)):
                message = f'The route "{name}" does not read "{key}" from the query.'
                yield "ignored-argument", message, f'did you mean "{meant}"?'

    def matching(self, path: str, method: str | None = None) -> list[Route]:
        """The routes for a path, the winner first."""
        tables = self._project.trie.matches(path.split("/"))
        if method is None:
            return [route for table in tables for route in table.values()]
        return list(for_method(tables, method))

    def beside(self, route: Route) -> list[Route]:
        """The routes of any method that take the paths of this one."""
        return self.matching("/".join(["", *(each.sample for each in route.full_path.segments)]))

    def local_path(self, url: str) -> str | None:
        """The path of a URL that stays on this host, spelt as its routes have it."""
        if not url.startswith("/") or url.startswith("//"):
            return None
        path = unquote(urlsplit(url).path)
        other = path[:-1] if path.endswith("/") else path + "/"
        return other if other and not self.matching(path) and self.matching(other) else path

    def by_path(self, url: str, *places: Location) -> Iterator[Finding]:
        """What is wrong with a link to `url`, or a redirect."""
        if url not in self._paths:
            self._paths[url] = self._path_mistake(url)
        if mistake := self._paths[url]:
            yield warning("unknown-path", mistake.message, mistake.fix, *places)

    def by_get(self, name: str, *places: Location) -> Iterator[Finding]:
        """What is wrong with a link, or a redirect, to the route of this name."""
        for route in self.routes_named(name)[:1]:
            if not any(each.method in ("GET", "*") for each in self.beside(route)):
                mistake = _no_get(route.path, route)
                yield warning("unknown-path", mistake.message, mistake.fix, *places)

    def resembling(self, path: str) -> list[Route] | None:
        """The routes that a path may lead to, which holds COMPUTED for what is computed.

        None if that cannot be told.
        """
        routes, parts = self._project.tree.routes, path.split("/")[1:]
        if v.COMPUTED not in path:
            return self.matching(path)
        if not self._project.may_compare(len(routes)):
            return None
        return [route for route in routes if _may_match(route.full_path, parts)]

    def _path_mistake(self, url: str) -> Mistake | None:
        path = self.local_path(url)
        if path is None:
            return None
        if v.COMPUTED in path:
            is_matched = self.matching(path.replace(v.COMPUTED, "1"))  # which takes no search
            return None if is_matched or self.resembling(path) != [] else self._near_pattern(path)
        takers = self.matching(path, "GET")
        if not takers and (others := self.matching(path)):
            return _no_get(path, others[0])
        if not takers:
            return self.near_miss(path)
        if any(type(route.view) is not StaticFolder for route in takers):
            return None
        rests = [(each.view, each.full_path.values(path.split("/"))["path"]) for each in takers]
        mistakes = [_no_file(folder, rest) for folder, rest in rests]
        is_at_root = takers[0].path.count("/") == 1  # so that it says nothing about the path
        if all(mistakes) and is_at_root:
            return self.near_miss(path)
        return mistakes[0] if all(mistakes) else None

    def near_miss(self, path: str) -> Mistake | None:
        """Another server may have the path, so it counts only if it is almost one of ours."""
        meant = self._endings.get(path) or self._project.closest(path, self._literal_paths, 0.8)
        if meant is None or path == "/":
            return None
        return Mistake(f"No route matches {path}.", f"did you mean {meant}? url_for() builds it.")

    def _near_pattern(self, path: str) -> Mistake | None:
        """As `near_miss`, for a path with a value in it."""
        parts = path.split("/")[1:]
        for route in self._project.tree.routes:
            pairs = zip(reversed(route.full_path.segments), reversed(parts), strict=False)
            unlike = []
            for (kind, text), part in pairs:
                if bool(kind) != (v.COMPUTED in part) or not (kind or text == part):
                    unlike.append(not kind and closest(part, [text], 0.75))
            more = len(route.full_path.segments) - len(parts)
            start = "/".join(route.path.split("/")[: max(more, 0) + 1])
            lacks_prefix = start in self._prefixes and not unlike and v.COMPUTED not in parts[0]
            is_misspelt = more == 0 and len(unlike) == 1 and all(unlike)
            if route.kind == "view" and route.method == "GET" and (lacks_prefix or is_misspelt):
                message = f"No route matches {path.replace(v.COMPUTED, '...')}."
                return Mistake(message, f"did you mean {route.path}? url_for() builds it.")
        return None

    @cached_property
    def _prefixes(self) -> set[str]:
        return {str(node.prefix) for node in self._project.nodes if node.adds_prefix}

    @cached_property
    def _literal_paths(self) -> set[str]:
        return {each.path for each in self._project.tree.routes if not each.full_path.parameters}

    @cached_property
    def _endings(self) -> dict[str, str]:
        """Each route's path by what is left of it without its groups' prefixes."""
        return {
            route.path.removeprefix(str(node.prefix)): route.path
            for line in self._project.tree.root.walk()
            for route in line[-1].routes
            for node in line[1:]
        }


def _may_match(pattern: Path, parts: list[str]) -> bool:
    if len(parts) != len(pattern.segments) and not pattern.has_rest:
        return False
    pairs = zip(pattern.segments, parts, strict=False)
    return all(kind or v.COMPUTED in part or part == text for (kind, text), part in pairs)


def _no_get(path: str, route: Route) -> Mistake:
    message = f"A browser asks for {path} with GET, but only {route.pattern} is there."
    return Mistake(message, "lead to a GET route, or use a form.")


def _no_file(folder: object, name: str) -> Mistake | None:
    assert isinstance(folder, StaticFolder)
    page = {"HTTP_SEC_FETCH_MODE": "navigate" if "." not in name else "no-cors"}
    if not name or folder.has(name, page) or folder.has(name + "/", page):
        return None
    where = Location(folder.directory, 0).short_file
    return Mistake(
        f'The folder {where} has no file "{name}".', "correct the name, or add the file."
    )
