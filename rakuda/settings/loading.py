"""Fills a settings class from its sources, and collects what is wrong with them.

Settings hold secrets, so no message quotes a value. That is why problems here carry neither
a line of a settings file nor msgspec's wording.
"""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import PurePath
from typing import Any, TypeVar, get_type_hints

import msgspec

from rakuda.introspect.annotations import is_subclass
from rakuda.problems import ConfigurationError, Location, Mistake, did_you_mean, name_of
from rakuda.settings import values
from rakuda.settings.envfile import read_env_file
from rakuda.settings.files import read_toml
from rakuda.settings.variables import Variables, logger
from rakuda.watching import watch

T = TypeVar("T")

_INVALID: Any = object()  # stands for a value whose problem has been recorded
_ABSENT: Any = object()


def load(
    settings: type[T],
    /,
    *,
    file: str | os.PathLike[str] | None = None,
    env_prefix: str | None = None,
    env_file: str | os.PathLike[str] | None = None,
) -> T:
    """Build a Struct or dataclass from its defaults, `file`, `env_file` and the environment.

        settings = load(Settings, file="shop.toml", env_prefix="SHOP_", env_file=".env")

    Each source overrides the one before.

    Args:
        settings: The class. Its fields' types say how each value is read.
        file: A TOML file, which must exist.
        env_prefix: Read variables such as `SHOP_DEBUG` and `SHOP_DATABASE__URL`. With
            `SHOP_SECRET_FILE`, the value of `secret` is what that file holds.
        env_file: A file of `NAME=value` lines, if it exists. Alone, it means `env_prefix=""`.

    Raises:
        ConfigurationError: With every wrong or missing value, and none of the values.
    """
    caller = Location.of_caller()
    if problems := [mistake.at(caller) for mistake in _definition_mistakes(settings, set())]:
        raise ConfigurationError(problems)
    if env_prefix and not env_prefix.endswith("_"):
        env_prefix += "_"
    loader = _Loader(None if file is None else os.fspath(file))
    result: T = loader.load(settings, env_prefix, None if env_file is None else os.fspath(env_file))
    if loader.mistakes:
        raise ConfigurationError([mistake.at(caller) for mistake in loader.mistakes])
    return result


@dataclass(frozen=True, slots=True)
class _Field:
    name: str
    key: str
    type: Any
    default: Callable[[], Any] | None


def _fields(cls: Any) -> list[_Field]:
    def default(field: Any, missing: object) -> Callable[[], Any] | None:
        if field.default is not missing:
            return partial(lambda value: value, field.default)
        return None if field.default_factory is missing else field.default_factory

    if issubclass(cls, msgspec.Struct):
        return [
            _Field(field.name, field.encode_name, field.type, default(field, msgspec.NODEFAULT))
            for field in msgspec.structs.fields(cls)
        ]
    hints = get_type_hints(cls, include_extras=True)
    return [
        _Field(field.name, field.name, hints[field.name], default(field, dataclasses.MISSING))
        for field in dataclasses.fields(cls)
        if field.init
    ]


def _is_section(cls: object) -> bool:
    return isinstance(cls, type) and (
        issubclass(cls, msgspec.Struct) or dataclasses.is_dataclass(cls)
    )


def _definition_mistakes(cls: type, seen: set[type]) -> Iterator[Mistake]:
    if not _is_section(cls):
        yield Mistake(
            f"Settings cannot be loaded into {name_of(cls)}.",
            "pass a msgspec.Struct or a dataclass: the class itself, not an instance.",
        )
        return
    seen.add(cls)
    try:
        fields = _fields(cls)
    except NameError as error:
        yield Mistake(
            f"An annotation of {name_of(cls)} cannot be resolved: {error}.",
            "define or import that name at the top level of the class's module.",
        )
        return
    for field in fields:
        for leaf in values.leaf_types(field.type):
            if _is_section(bare := values.bare(leaf)):
                if bare not in seen:
                    yield from _definition_mistakes(bare, seen)
            elif not values.is_supported(leaf):
                yield Mistake(
                    f"{name_of(cls)}.{field.name} has the type {name_of(field.type)}, "
                    "which cannot be read from a file or a variable.",
                    "use a plain type such as str, and convert it in a property or a service.",
                )


@dataclass(frozen=True, slots=True)
class _Place:
    """Where a value is written: a key, inside the file or inside a variable."""

    source: str | None
    key: str = ""

    def child(self, key: str) -> _Place:
        return _Place(self.source, f"{self.key}.{key}" if self.key else key)

    def item(self, index: int) -> _Place:
        return _Place(self.source, f"{self.key}[{index}]")

    def __str__(self) -> str:
        key = msgspec.json.encode(self.key).decode()
        return " in ".join(part for part in (self.key and key, self.source) if part)


class _Loader:
    def __init__(self, file: str | None) -> None:
        self.mistakes: list[Mistake] = []
        self._file = file
        self._is_incomplete = False  # a file could not be read, so what is missing is not known
        self._variables = Variables(set())
        self._given: list[object] = []

    def load(self, cls: type, prefix: str | None, env_file: str | None) -> Any:
        table = {} if self._file is None else self._read(read_toml, self._file)
        if prefix is not None or env_file is not None:
            names = set(_variable_names(cls, prefix or "", ()))
            self._variables = Variables(names)
            if env_file is not None:
                found = self._read(read_env_file, env_file)
                self._variables.add_file(env_file, found)
                if prefix is None and any(
                    key.partition("_")[2] in names for key in found.keys() - names
                ):
                    logger.warning("%s has names with a prefix. Fix: pass env_prefix=.", env_file)
            prefix = prefix or ""
            self.mistakes.extend(self._variables.mistakes(prefix))
        return self._section(cls, table, _Place(self._file), prefix, None)

    def _read(self, read: Callable[[str], dict[str, Any]], file: str) -> dict[str, Any]:
        watch([file])
        try:
            return read(file)
        except Mistake as mistake:
            self._is_incomplete = True
            self._report(mistake.message, mistake.fix)
            return {}

    def _report(self, message: str, fix: str) -> Any:
        self.mistakes.append(Mistake(message, fix))
        return _INVALID

    def _section(
        self, cls: type, table: Mapping[str, Any], place: _Place, prefix: str | None, base: object
    ) -> Any:
        """`base` is the default of the field that holds this section, if it has one."""
        fields = _fields(cls)
        keys = [field.key for field in fields]
        unknown = [key for key in table if key not in keys]
        for key in unknown:
            known = [name for name in keys if name not in table]
            fix = did_you_mean(key.lower(), known, f"remove it; the keys are {', '.join(keys)}.")
            self._report(f"The key {place.child(key)} names no setting.", fix)
        misspelt = {near for key in unknown for near in get_close_matches(key.lower(), keys, 1)}

        arguments = {}
        for field in fields:
            if base is not None:
                field = dataclasses.replace(field, default=partial(getattr, base, field.name))
            variable = None if prefix is None else prefix + field.name.upper()
            raw, where = table.get(field.key, _ABSENT), place.child(field.key)
            if field.key in misspelt and raw is _ABSENT and field.default is None:
                arguments[field.name] = _INVALID  # reported above
            elif _is_section(values.bare(field.type)):
                arguments[field.name] = self._nested(field, raw, where, variable)
            else:
                arguments[field.name] = self._setting(field, raw, where, variable)
        if self._is_incomplete or any(value is _INVALID for value in arguments.values()):
            return _INVALID
        try:
            return cls(**arguments)
        except (ValueError, TypeError) as error:
            part = f" for {place}" if place.key else ""
            return self._report(
                f"{name_of(cls)} refused its values{part}: {self._without_values(str(error))}",
                f"change them so that {name_of(cls)}.__post_init__ accepts them.",
            )

    def _nested(self, field: _Field, raw: object, place: _Place, variable: str | None) -> Any:
        prefix = None if variable is None else variable + "__"
        if raw is _ABSENT:
            has_variables = prefix is not None and self._variables.has_any(prefix)
            if not has_variables and field.default is not None:
                return field.default()
            if not has_variables and values.is_optional(field.type):
                return None
            raw = {}
        if not isinstance(raw, dict):
            return self._report(f"The value of {place} is not valid.", "make it a table.")
        base = None if field.default is None else field.default()
        return self._section(values.bare(field.type), raw, place, prefix, base)

    def _setting(self, field: _Field, raw: object, place: _Place, variable: str | None) -> Any:
        # The file's value is checked even if a variable hides it today.
        value = _ABSENT if raw is _ABSENT else self._value(field.type, raw, place)
        if variable is not None and self._variables.is_set(variable):
            return self._variable(field.type, variable)
        if value is not _ABSENT:
            return value
        if field.default is not None:
            return field.default()
        is_in_variable = place.source != self._file
        if (self._is_incomplete and not is_in_variable) or variable in self._variables.misspelt:
            return _INVALID
        ways = [str(place)] if place.source else []
        ways += [f"the variable {variable}"] if variable else []
        fix = f"set {' or '.join(ways)}" if ways else "pass file= or env_prefix=, and set it"
        return self._report(
            f'The setting "{place.key}" is missing.', f"{fix} to {values.describe(field.type)}."
        )

    def _variable(self, annotation: Any, name: str) -> Any:
        kind = values.bare(annotation)
        try:
            text, place = self._variables.read(name, is_binary=kind is bytes)
        except Mistake as mistake:
            return self._report(mistake.message, mistake.fix)
        if values.unquoted(text) != text and (kind in (str, bytes) or is_subclass(kind, PurePath)):
            logger.warning("The quotes in %s are taken as part of its value.", place)
        return self._value(annotation, values.Text(text), _Place(place))

    def _value(self, annotation: Any, raw: object, place: _Place) -> Any:
        """Walks containers itself, so that every wrong item is reported."""
        self._given += raw, values.with_floats(raw)
        try:
            raw = values.unpack(annotation, raw)
            if isinstance(raw, dict) and _is_section(cls := values.bare(annotation)):
                return self._section(cls, raw, place, None, None)
            if isinstance(raw, list) and (types := values.item_types(annotation, len(raw))):
                items = [self._value(types[n], item, place.item(n)) for n, item in enumerate(raw)]
                if any(item is _INVALID for item in items):
                    return _INVALID
                return values.collect(annotation, items)
            if isinstance(raw, dict) and (pair := values.entry_types(annotation)):
                keys = [self._value(pair[0], values.Text(key), place.child(key)) for key in raw]
                items = [self._value(pair[1], raw[key], place.child(key)) for key in raw]
                if any(item is _INVALID for item in keys + items):
                    return _INVALID
                return values.collect(annotation, dict(zip(keys, items, strict=True)))
            return values.convert(annotation, raw)
        except ValueError:
            return self._report(f"The value of {place} is not valid.", values.fix(annotation, raw))

    def _without_values(self, message: str) -> str:
        """A message of the user's own check, which may well quote what it refuses."""
        given = {str(raw).strip() for raw in self._given if not isinstance(raw, (list, dict))}
        spellings = {form for text in given if text for form in (text, repr(text)[1:-1])}
        for text in sorted(spellings, key=len, reverse=True):
            message = re.sub(rf"(?<!\w){re.escape(text)}(?!\w)", "***", message)
        return message


def _variable_names(cls: type, prefix: str, parents: tuple[type, ...]) -> Iterator[str]:
    for field in _fields(cls):
        name, inner = prefix + field.name.upper(), values.bare(field.type)
        if not _is_section(inner):
            yield name
        elif inner not in parents:
            yield from _variable_names(inner, name + "__", (*parents, cls))
