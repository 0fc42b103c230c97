"""Finds a setting's variable: in the environment, in a .env file, or in a secret's own file."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass

from rakuda.problems import Mistake, closest
from rakuda.settings.files import read_secret

logger = logging.getLogger("rakuda.settings")

_FILE = "_FILE"


@dataclass(frozen=True, slots=True)
class _Source:
    values: Mapping[str, str | Mistake]
    suffix: str  # after a variable's name in a message

    def label(self, name: str) -> str:
        return f"the variable {name}{self.suffix}"

    def text(self, name: str) -> str:
        if isinstance(value := self.values[name], Mistake):
            raise value
        return value


class Variables:
    """The variables of one load. `names` are those of its settings."""

    def __init__(self, names: Set[str]) -> None:
        self._names = names
        self._sources = [_Source(dict(os.environ), "")]
        self.misspelt: set[str] = set()  # the names that `mistakes` has suggested

    def add_file(self, file: str, values: Mapping[str, str | Mistake]) -> None:
        self._sources.append(_Source(values, f" in {file}"))

    def is_set(self, name: str) -> bool:
        return any(self._sets(each, name) for each in self._sources)

    def has_any(self, prefix: str) -> bool:
        return any(name.startswith(prefix) and self.is_set(name) for name in self._names)

    def read(self, name: str, is_binary: bool) -> tuple[str, str]:
        """The text of one that is set, and what a message calls its place. Raises a Mistake."""
        source = next(each for each in self._sources if self._sets(each, name))
        has_file, file_label = self._has_file(source, name), source.label(name + _FILE)
        # Compose passes on a variable that nobody set as a blank one.
        if has_file and not source.values.get(name):
            text = read_secret(source.text(name + _FILE), file_label, is_binary)
            # As a failed export leaves it, or `echo secret > file` in cmd.exe.
            if not text or (text != text.strip() and not is_binary):
                fault = "keeps the spaces around it" if text else "is empty"
                logger.warning("The value in the file that %s names %s.", file_label, fault)
            return text, f"the file that {file_label} names"
        if has_file:
            logger.warning("As %s is set, %s is ignored.", name, file_label)
        return source.text(name), source.label(name)

    def _sets(self, source: _Source, name: str) -> bool:
        return name in source.values or self._has_file(source, name)

    def _has_file(self, source: _Source, name: str) -> bool:
        return name + _FILE not in self._names and bool(source.values.get(name + _FILE))

    def mistakes(self, prefix: str) -> Iterator[Mistake]:
        """Only near misses: platforms set variables of their own, such as SHOP_SERVICE_HOST."""
        unset = [name.removeprefix(prefix) for name in self._names if not self.is_set(name)]
        for source in self._sources if prefix else ():
            for name in sorted(source.values):
                if name in self._names or name.removesuffix(_FILE) in self._names:
                    continue
                if not name.upper().startswith(prefix.upper()):
                    continue
                rest = name[len(prefix) :].upper()
                message = f"The variable {name}{source.suffix} names no setting."
                if name.startswith(prefix) and (near := closest(rest, unset, 0.8)):
                    self.misspelt.add(prefix + near)
                    ending = _FILE if rest.endswith(_FILE) and not near.endswith(_FILE) else ""
                    yield Mistake(message, f"did you mean {prefix}{near}{ending}?")
                elif near := _less_certain(rest, unset):
                    logger.warning("%s Fix: did you mean %s%s?", message, prefix, near)


def _less_certain(rest: str, unset: list[str]) -> str | None:
    """For a prefix in the wrong case, a misspelt secret's file, or a whole section in one."""
    stem = rest.removesuffix(_FILE)
    if near := closest(stem, unset, 0.8):
        return near + rest.removeprefix(stem)
    return min((name for name in unset if name.startswith(rest + "__")), default=None)
