"""A service that is made anew for each request, and is used as if it were kept."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from rakuda.check.codes import warning
from rakuda.check.project import Entry, Project, patterns
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.traces import Trace, Tracer
from rakuda.problems import Finding, name_of

# The kind of fact, and the class and name of the attribute.
Deed: TypeAlias = tuple[type, tuple[type | None, str]]

_CONTAINERS = (dict, list, set, defaultdict)


def lost_state(project: Project) -> Iterator[Finding]:
    """One view fills a container of the service, and another only reads it."""
    held = {
        (entry.target, name): entry
        for entry in project.entries
        if entry.role == "factory" and entry.subject.lifetime == "request"
        for name in _containers(entry)
    }

    def select(fact: f.Fact) -> list[Trace[Deed]]:
        if not isinstance(fact, f.Read | f.Changed | f.Stored):
            return []
        key = v.class_of(fact.owner), fact.name
        return [Trace((type(fact), key), Warning, ())] if key in held else []

    tracer = Tracer(select)
    readers: dict[object, Entry] = {}
    writers: dict[object, list[Entry]] = {}
    collectors: set[object] = set()  # those that a request fills for its own use
    for entry in project.entries if held else ():
        traces = tracer.of(entry.body) if entry.body else []
        deeds = {each.item for each in traces}
        for key, last in {each.item[1]: each for each in traces}.items():
            if last.item[0] is f.Read and _is_read_back(traces, last):
                collectors.add(key)
        for kind, key in deeds:
            if kind is not f.Read and entry is not held[key]:
                writers.setdefault(key, []).append(entry)
            elif _only_gets(entry) and not {(f.Changed, key), (f.Stored, key)} & deeds:
                readers.setdefault(key, entry)
    for key, factory in held.items():
        own = writers.get(key, [])
        is_for_later = all(each.role == "view" and not _only_gets(each) for each in own)
        if key in readers and own and is_for_later and key not in collectors:
            yield warning(
                "lost-state",
                f"{name_of(factory.target)} is made anew for each request, so what "
                f'{patterns(own[0].places)} puts into "{key[1]}" never reaches '
                f"{patterns(readers[key].places)}.",
                'give it lifetime="app", and a lock, or keep the data in a database.',
                factory.subject.location,
            )


def _is_read_back(traces: list[Trace[Deed]], read: Trace[Deed]) -> bool:
    changes = [x.places[-1] for x in traces if x.item == (f.Changed, read.item[1])]
    return bool(changes) and read.places[-1] not in changes


def _only_gets(entry: Entry) -> bool:
    return entry.role == "view" and all(getattr(x, "method", "") == "GET" for x in entry.places)


def _containers(entry: Entry) -> list[str]:
    """The attributes for which each instance of a class makes a container of its own."""
    cls = entry.target
    if not isinstance(cls, type):
        return []
    if entry.body is None:
        fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        is_plain = not hasattr(cls, "__post_init__")
        return [each.name for each in fields if each.default_factory in _CONTAINERS and is_plain]
    stores = [x for x in entry.body.facts if type(x) is f.Stored and v.class_of(x.owner) is cls]
    is_filled = any(type(each) in (f.Changed, f.Followed) for each in entry.body.facts)
    return [each.name for each in stores if _is_written_out(each.value) and not is_filled]


def _is_written_out(value: v.Value) -> bool:
    if type(value) is v.Entries:
        return not value.entries and not value.is_open
    return value == v.Items(list, ()) or value in [v.Instance(x, True) for x in (set, defaultdict)]
