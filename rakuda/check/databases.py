"""Calls that SQLAlchemy refuses, and connections that are closed before their use."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from typing import Any

from rakuda.check.attributes import lacking
from rakuda.check.codes import warning
from rakuda.check.project import Project, capital
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.calls import name_in_sqlalchemy
from rakuda.check.reader.endings import called_name
from rakuda.check.reader.members import is_row, member
from rakuda.check.wiring import is_connection
from rakuda.introspect.models import is_model, is_pydantic_model
from rakuda.problems import Finding, Location

_TAKE_SQL = [
    f"{x}.{y}" for x in ("Session", "Connection") for y in ("execute", "scalar", "scalars")
]


def database_mistakes(project: Project) -> Iterator[Finding]:
    yield from _closed_services(project)
    # Version 1 takes plain text as SQL.
    is_current = int(getattr(sys.modules.get("sqlalchemy"), "__version__", "0").split(".")[0]) > 1
    for call in project.reader.all(f.Called) if is_current else ():
        wrong = _wrong_sql(call) or _wrong_row(project, call) or _wrong_validation(call)
        if wrong and not (call.at.forgives(TypeError) or call.at.forgives(ValueError)):
            yield warning("bad-call", *wrong, call.at.location)


def _wrong_sql(call: f.Called) -> tuple[str, str] | None:
    """The message and the fix."""
    name, first = name_in_sqlalchemy(call.function), call.arguments.get(0)
    if name in _TAKE_SQL and (v.texts(first) or first == v.TEXT):
        return (
            f"{name}() takes no plain text.",
            "pass sqlalchemy.text(...), with :names for values.",
        )
    return None


def _wrong_row(project: Project, call: f.Called) -> tuple[str, str] | None:
    cls = v.known_class(call.target)
    if cls is None or not is_row(cls):
        return None
    init = getattr(member(cls, "__init__"), "_sa_original_init", None)
    if name_in_sqlalchemy(init) != "_declarative_constructor" or project.sources.holding('"init"'):
        return None  # a listener for that event may change the arguments
    if call.arguments.args:
        return f"{cls.__name__} takes no value by position.", "pass each as a keyword."
    return next(
        filter(None, (lacking(project, call.target, x) for x, _ in call.arguments.kwargs)), None
    )


def _wrong_validation(call: f.Called) -> tuple[str, str] | None:
    given = call.arguments
    if type(call.target) is not v.Method or call.target.name != "model_validate":
        return None
    model: Any = v.known_class(call.target.owner)
    row = v.class_of(given.get(0))
    if (
        getattr(call.function, "__qualname__", "") != "BaseModel.model_validate"
        or not (row and is_row(row) and is_pydantic_model(model))
        or is_model(row)
        or given.kwargs
        or given.has_more_kwargs
        or model.model_config.get("from_attributes")
        or model.__pydantic_root_model__
        or model.__pydantic_decorators__.model_validators
        or model.__pydantic_decorators__.root_validators
    ):
        return None
    return f"{model.__name__} does not read the attributes of a row.", "pass from_attributes=True."


def _closed_services(project: Project) -> Iterator[Finding]:
    for entry, body in project.with_role("factory"):
        source = project.sources.of(entry.target) if is_connection(entry.subject.key) else None
        definition = source and source.definition(entry.target.__code__)
        match getattr(definition, "body", None):
            case [*_, ast.With(items, [*_, ast.Return(ast.Name(name)) as last])]:
                for item in [x for x in items if getattr(x.optional_vars, "id", "") == name]:
                    made = item.context_expr
                    called = called_name(made) if type(made) is ast.Call else ""
                    # SQLite's own `with` only commits.
                    if called == "closing" or entry.subject.key.__module__ != "sqlite3":
                        message = f'{capital(entry.label)} returns "{name}" as its with block ends.'
                        fix = "yield it, and annotate the result as an Iterator."
                        yield warning(
                            "closed-service", message, fix, Location(body.file, last.lineno)
                        )
