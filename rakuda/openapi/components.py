"""The named schemas of one document.

Until the document is finished, a reference holds the Component itself. Its name depends on
which others exist, so it is chosen last.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias, get_args, get_origin

from rakuda.introspect.annotations import union_members
from rakuda.openapi.names import camel_case, unique_names
from rakuda.problems import module_name

Schema: TypeAlias = dict[str, Any]
Direction: TypeAlias = Literal["input", "output"]

PREFIX = "#/components/schemas/"


@dataclass(eq=False, repr=False)
class Component:
    source: Any  # the class, or else a name
    schema: Schema = field(default_factory=dict)
    # For an output: the same model as an input, and whether that schema is true of both.
    twin: Component | None = None
    fits_twin: bool = False


class Components:
    def __init__(self) -> None:
        self._known: dict[tuple[Hashable, Direction], Component] = {}
        # pydantic's, which remember the models that they have met.
        self.describers: dict[Direction, Callable[[Any], Schema]] = {}

    def refer(
        self,
        source: Any,
        build: Callable[[], Schema],
        *,
        direction: Direction = "output",
        key: Hashable = None,
        fits_twin: bool = False,
    ) -> Schema:
        """A reference to the schema of `source`, which `build` makes the first time."""
        component = self._known.get(((source, key), direction))
        if component is None:
            # Registered before it is built, as a model may lead back to itself.
            component = self._known[(source, key), direction] = Component(source)
            component.fits_twin = fits_twin
            component.schema = build()
        return {"$ref": component}

    def resolve(self, operations: list[Schema]) -> tuple[list[Schema], dict[str, Schema]]:
        """Copies with their references spelt out, and the schemas that they lead to."""
        merged = self._merged(set(_reachable(operations, {})))
        used = list(_reachable(operations, merged))
        inputs_with_twin = {each.twin for each in used} & set(used)
        choices = [
            [name + "Input" * (each in inputs_with_twin) for name in _name_choices(each.source)]
            for each in used
        ]
        names = dict(zip(used, unique_names(choices), strict=True))

        def spell(component: Component) -> str:
            return PREFIX + names[merged.get(component, component)]

        schemas = {name: {"title": name, **each.schema} for each, name in names.items()}
        return _replaced(operations, spell), _replaced(dict(sorted(schemas.items())), spell)

    def _merged(self, used: set[Component]) -> dict[Component, Component]:
        """The outputs that can share the schema of their input."""
        merged = {}
        for (identity, direction), component in self._known.items():
            twin = self._known.get((identity, "input"))
            if direction == "output" and twin is not None and twin in used:
                component.twin = merged[component] = twin
        # Whether two schemas are equal depends on those that they refer to, perhaps in a cycle.
        while differing := [
            output
            for output, twin in merged.items()
            if not output.fits_twin
            and _replaced(output.schema, lambda each: merged.get(each, each)) != twin.schema
        ]:
            for output in differing:
                del merged[output]
        return merged


def _reachable(root: Any, merged: dict[Component, Component]) -> Iterator[Component]:
    seen = set()
    pending = [root]
    while pending:
        value = pending.pop()
        if isinstance(value, dict | list):
            pending.extend(reversed(value.values() if isinstance(value, dict) else value))
        elif isinstance(value, Component) and (value := merged.get(value, value)) not in seen:
            seen.add(value)
            pending.append(value.schema)
            yield value


def _replaced(value: Any, replace: Callable[[Component], object]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(item, replace) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, replace) for item in value]
    return replace(value) if isinstance(value, Component) else value


def _name_choices(source: Any) -> list[str]:
    """Item, then OrderItem for a nested class, then with ever more of its module's path."""
    if isinstance(source, str):
        return [camel_case(source) or "Model"]
    cls, _ = _origin_and_arguments(source)
    outer = camel_case(cls.__qualname__.rpartition("<locals>.")[2].rpartition(".")[0])
    name = _type_name(source) or "Model"
    module = sys.modules.get(cls.__module__)
    parts = (module_name(vars(module)) if module else cls.__module__).split(".")
    paths = ["_".join(parts[-length:]) for length in range(1, len(parts) + 1)]
    return [name, outer + name, *(camel_case(path) + outer + name for path in paths)]


def _origin_and_arguments(annotation: Any) -> tuple[Any, tuple[Any, ...]]:
    generic = getattr(annotation, "__pydantic_generic_metadata__", None)
    if generic and generic["origin"]:
        return generic["origin"], generic["args"]
    return get_origin(annotation) or annotation, get_args(annotation)


def _type_name(annotation: Any) -> str:
    """Page[list[User]] is PageOfListOfUser."""
    origin, arguments = _origin_and_arguments(annotation)
    if origin is Annotated:
        return _type_name(arguments[0])
    if len(members := union_members(annotation)) > 1:
        # typing's cache may hand out a | b for b | a, depending on which was written first.
        return "Or".join(sorted(map(_type_name, members)))
    name = camel_case(getattr(origin, "__name__", str(origin))).replace("NoneType", "None")
    inner = "And".join(_type_name(each) for each in arguments if each is not ...)
    return f"{name}Of{inner}" if inner else name


def own_doc(cls: type) -> Schema:
    """A class's description: neither its base's, nor one that Python made up."""
    text = inspect.cleandoc(vars(cls).get("__doc__") or "").strip()
    is_made_up = text == "An enumeration." or text.startswith(f"{cls.__name__}(")
    return {"description": text} if text and not is_made_up else {}


def any_of(schemas: list[Schema]) -> Schema:
    """A schema for what fits one of these or more."""
    distinct: list[Schema] = []
    for schema in schemas:
        for each in schema["anyOf"] if list(schema) == ["anyOf"] else [schema]:
            if each not in distinct:
                distinct.append(each)
    if {} in distinct:
        return {}
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def tagged_union(property_name: str, members: dict[str, Schema]) -> Schema:
    """A schema for objects that one property tells apart. Each member is a reference."""
    mapping = {tag: member["$ref"] for tag, member in members.items()}
    return {
        "oneOf": list(members.values()),
        "discriminator": {"propertyName": property_name, "mapping": mapping},
    }
