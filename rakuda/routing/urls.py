"""Builds the URL of a named route."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Generic
from urllib.parse import quote, urlencode

from rakuda.problems import Mistake
from rakuda.routing.names import Group, R, RouteNames
from rakuda.routing.paths import is_clean, join_path
from rakuda.routing.patterns import Path
from rakuda.routing.segments import REST
from rakuda.routing.trie import Trie, for_method


class Urls(Generic[R]):
    def __init__(self, names: RouteNames[R], trie: Trie[R], write: Callable[[object], str]) -> None:
        """`write` gives a value as binding reads it back."""
        self._write = write
        self._names = names
        self._trie = trie

    def build(
        self, name: str, values: Mapping[str, object], place: R | Group[R] | None = None
    ) -> str:
        """`place` is where the request has arrived, if there is one."""
        try:
            routes = self._names.find(name, place)
        except Mistake as mistake:
            raise LookupError(f"{mistake.message} Fix: {mistake.fix}") from None
        path = routes[0].full_path
        segments = self._fill(path, name, values)
        tables = self._trie.matches(segments)
        for route in routes:
            winner = next(for_method(tables, route.method))
            if winner is not route:
                raise ValueError(
                    f'These values for "{name}" lead to {winner.method} {winner.full_path} '
                    f"and not to {route.method} {path}."
                )
        parameters = path.parameters
        query = [
            (key, self._text(key, item))
            for key, value in values.items()
            if key not in parameters
            for item in _items(value)
            if item is not None
        ]
        return join_path(segments) + ("?" + urlencode(query, quote_via=quote) if query else "")

    def _fill(self, path: Path, name: str, values: Mapping[str, object]) -> list[str]:
        segments = [""]
        for kind, text in path.segments:
            if kind is None:
                segments.append(text)
                continue
            if values.get(text) is None:
                raise ValueError(f'The route "{name}" ({path}) needs a value for "{text}".')
            value = self._text(text, values[text])
            segment = kind.around(value)
            segments.extend(value.split("/") if kind is REST else [segment])
            if not kind.accepts(segment) or not is_clean(segments):
                raise ValueError(f'{value!r} cannot be "{text}" in the route "{name}" ({path}).')
        return segments

    def _text(self, key: str, value: object) -> str:
        if isinstance(value, bytes | list | tuple | set | frozenset | Mapping):
            given = type(value).__name__
            raise ValueError(f'"{key}" is given as {given}, which has no form in a URL.')
        return self._write(value)


def _items(value: object) -> Iterable[object]:
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return value if isinstance(value, list | tuple) else [value]
