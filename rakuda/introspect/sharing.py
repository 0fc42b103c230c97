"""Lets the routes of one commit, or of one document, share what is worked out about a model."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_TABLES: ContextVar[dict[Hashable, dict[Any, Any]] | None] = ContextVar("tables", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Without this, each route would go through all the models that its own lead to."""
    token = _TABLES.set({})
    try:
        yield
    finally:
        _TABLES.reset(token)


def shared(purpose: Hashable) -> dict[Any, Any]:
    """The table for one purpose. Outside `sharing`, it is a new one each time."""
    tables = _TABLES.get()
    return {} if tables is None else tables.setdefault(purpose, {})
