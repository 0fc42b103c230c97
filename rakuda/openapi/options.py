"""The options of `add_openapi`, and what can be wrong with them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypedDict

from rakuda.introspect.signatures import require_arguments
from rakuda.problems import Mistake
from rakuda.routing.patterns import Path, parse_route_path


class OpenAPIOptions(TypedDict, total=False):
    description: str
    """An introduction, in Markdown."""
    path: str
    """Where the document is served; "/openapi.json" by default."""
    docs_path: str | None
    """Where the interactive page is served; "/docs" by default, and nowhere with None."""
    servers: Sequence[str]
    """The API's base URLs. By default there is one, which follows SCRIPT_NAME."""
    tag_descriptions: Mapping[str, str]
    """Text for each tag. These tags are listed first, in this order."""
    amend: Callable[[dict[str, Any]], object]
    """Changes the finished document in place, to add what no annotation can say."""


DEFAULTS: OpenAPIOptions = {"path": "/openapi.json", "docs_path": "/docs"}


def check_options(title: object, version: object, options: Mapping[str, Any]) -> Iterator[Mistake]:
    for name, value, example in (("title", title, "Shop"), ("version", version, "1.0")):
        if not isinstance(value, str) or not value:
            yield _wrong(name, value, f'text, such as "{example}"')
    if not isinstance(description := options.get("description", ""), str):
        yield _wrong("description", description, "text")
    servers = options.get("servers", ["/"])
    if not (isinstance(servers, list | tuple) and servers and _all_text(servers)):
        yield _wrong("servers", servers, 'a list of URLs, such as ["https://api.example.com"]')
    tags = options.get("tag_descriptions", {})
    if not (isinstance(tags, Mapping) and _all_text([*tags, *tags.values()])):
        yield _wrong("tag_descriptions", tags, "a dict that gives each tag its text")
    if "amend" in options:
        try:
            require_arguments(options["amend"], "amend= function", "document")
        except Mistake as mistake:
            yield mistake
    yield from _check_paths(options["path"], options["docs_path"])


def _check_paths(path: object, docs_path: object) -> Iterator[Mistake]:
    given = {"path": path} if docs_path is None else {"path": path, "docs_path": docs_path}
    for name, value in given.items():
        if not isinstance(value, str) or "{" in value:
            yield _wrong(name, value, "a path with no parameters")
            continue
        try:
            parse_route_path(value, Path())
        except Mistake as mistake:
            yield mistake
    if isinstance(path, str) and path == docs_path:
        yield Mistake(f'The OpenAPI document and its page are both at "{path}".', "move one.")


def _all_text(values: Sequence[object]) -> bool:
    return all(isinstance(value, str) and value for value in values)


def _wrong(name: str, value: object, wanted: str) -> Mistake:
    return Mistake(f"add_openapi() was given {name}={value!r}.", f"pass {wanted}.")
