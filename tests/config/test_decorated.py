"""Services, subscribers, error handlers and view classes, declared by decorator in this module."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol, Self

from support import call

from rakuda import Configurator, error_handler, route, service, subscriber
from rakuda.errors import Conflict
from rakuda.events import RequestCompleted


@service(lifetime="app")
@dataclass
class Journal:
    lines: list[str] = field(default_factory=list)


class Store(Protocol):
    def get(self, key: str) -> str: ...


@dataclass
class Connection:
    rows: dict[str, str]


@service
def connect(journal: Journal) -> Iterator[Connection]:
    yield Connection({"a": "apple"})
    journal.lines.append("commit")


@service(type=Store)
class RowStore:
    def __init__(self, connection: Connection) -> None:
        self.get = connection.rows.__getitem__


class Scales:
    @service
    @classmethod
    def make(cls) -> Self:
        return cls()


class Fruit:
    def __init__(self, store: Store, scales: Scales) -> None:
        self.store = store

    @route("GET /{key}")
    def show(self, key: str) -> str:
        return self.store.get(key)


@error_handler(KeyError)
def unknown_key(request, exc):
    return Conflict()


@subscriber(RequestCompleted)
def note(event):
    event.request.service(Journal).lines.append(f"status {event.status}")


def test_what_belongs_to_the_app_counts_once_when_two_groups_scan_it():
    config = Configurator()
    for prefix in ("/v1", "/v2"):
        config.group(prefix).scan(sys.modules[__name__])
    app = config.make_wsgi_app()

    assert call(app, "GET", "/v1/a").text == "apple"
    assert call(app, "GET", "/v2/b").status == 409
    assert app.service(Journal).lines == ["commit", "status 200", "status 409"]
