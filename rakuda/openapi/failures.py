"""How errors look to the client, once the error handlers have had them."""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, get_args, get_origin

from rakuda import errors
from rakuda._webob import BaseResponse
from rakuda.errors import HTTPError, InputError, InternalServerError, Source, ValidationFailed
from rakuda.introspect.annotations import is_subclass, take_apart, union_members
from rakuda.introspect.signatures import EMPTY, read_signature
from rakuda.openapi.answers import ANY_CONTENT
from rakuda.openapi.components import Schema, any_of, own_doc, tagged_union
from rakuda.openapi.merging import distinct, paragraphs
from rakuda.openapi.schemas import Schemas, object_schema
from rakuda.responses.simple import JSON
from rakuda.runtime.errors import PROBLEM_JSON, find_handler
from rakuda.tree import ErrorHandlers

_TEXT: Schema = {"type": "string"}


@dataclass(frozen=True, slots=True)
class ErrorAnswer:
    """One way to answer an error."""

    cause: type[HTTPError]  # gives the status; HTTPError itself stands for any
    model: Any = None  # what a handler sends in place of the problem document
    is_opaque: bool = False  # a handler builds the response

    @property
    def is_problem(self) -> bool:
        return self.model is None and not self.is_opaque


def failures_of(classes: Iterable[type[Exception]], handlers: ErrorHandlers) -> list[ErrorAnswer]:
    """The answers to these exceptions and to their subclasses."""
    family = distinct(each for cls in classes for each in _family(cls))
    return distinct(failure for cls in family for failure in _handled(cls, handlers))


def handled_exceptions(
    handlers: ErrorHandlers, declared: tuple[type[HTTPError], ...]
) -> list[type[Exception]]:
    """The classes with a handler that a view may raise: plain ones, and those that it declares."""
    classes = (cls for table in handlers for cls in table)
    return _sorted(c for c in classes if issubclass(c, declared) or not issubclass(c, HTTPError))


def _sorted(classes: Iterable[type[Exception]]) -> list[type[Exception]]:
    return sorted(
        distinct(classes), key=lambda cls: (cls.__name__, cls.__module__, cls.__qualname__)
    )


def _is_stock(cls: type) -> bool:
    return cls.__module__ == errors.__name__


def _family(cls: type[Exception]) -> list[type[Exception]]:
    """A class and its subclasses. Those of a stock class may be any app's, so it stays open."""
    if _is_stock(cls) or not issubclass(cls, HTTPError):
        return [cls]
    return [cls, *(each for child in _sorted(cls.__subclasses__()) for each in _family(child))]


def _handled(cls: type[Exception], handlers: ErrorHandlers) -> Iterator[ErrorAnswer]:
    handler = find_handler(cls, handlers)
    cause = cls if issubclass(cls, HTTPError) else InternalServerError
    reshape = find_handler(HTTPError, handlers)
    for failure in _results(handler, cause):
        if failure.is_problem and handler is not None and reshape is not handler:
            yield from _results(reshape, failure.cause)
        else:
            yield failure


def _results(handler: Callable[..., Any] | None, cause: type[HTTPError]) -> Iterator[ErrorAnswer]:
    """What the return annotation of `handler` says that it makes of an error."""
    if handler is None:
        yield ErrorAnswer(cause)
        return
    for member in union_members(read_signature(handler, "error handler").returns):
        core = take_apart(member).core
        if core in (EMPTY, Any, object) or is_subclass(get_origin(core) or core, BaseResponse):
            yield ErrorAnswer(cause, is_opaque=True)
        elif core in (typing.NoReturn, typing.Never):  # it raises another error
            yield ErrorAnswer(HTTPError)
        elif is_subclass(core, HTTPError):
            if issubclass(cause, core) and cause is not InternalServerError:
                yield ErrorAnswer(cause)  # it may pass the error on
            yield from (ErrorAnswer(typing.cast(type[HTTPError], each)) for each in _family(core))
        elif core is not type(None) and not is_subclass(core, BaseException):
            yield ErrorAnswer(cause, model=member)


def describe_failures(
    failures: list[ErrorAnswer], schemas: Schemas
) -> Iterator[tuple[str, Schema]]:
    by_status: dict[str, list[ErrorAnswer]] = {}
    for failure in distinct(failures):
        is_any = failure.cause is HTTPError
        for status in ("4XX", "5XX") if is_any else (str(int(failure.cause.status)),):
            by_status.setdefault(status, []).append(failure)
    for status, same in by_status.items():
        # A listed status takes precedence over its range, so it must allow for the range too.
        content = _content(distinct(same + by_status.get(status[0] + "XX", [])), schemas)
        yield status, {"description": _description(same), "content": content}
    if any(failure.is_opaque for failure in failures):
        description = "A response that an error handler builds."
        yield "default", {"description": description, "content": ANY_CONTENT}


def _description(failures: list[ErrorAnswer]) -> str:
    lines = []
    for failure in failures:
        if not _is_stock(cls := failure.cause):
            summary = " ".join(own_doc(cls).get("description", cls.title).split("\n\n")[0].split())
            lines.append(f"`{cls.code}`: {summary}" if failure.is_problem else summary)
    first = failures[0].cause
    return paragraphs(lines) or ("Any error" if first is HTTPError else first.title)


def _content(failures: list[ErrorAnswer], schemas: Schemas) -> Schema:
    content: Schema = {}
    if classes := [each.cause for each in failures if each.is_problem]:
        classes.sort(
            key=_is_stock
        )  # a client takes the first that fits, and a stock one always does
        by_code = {cls.code: _problem(cls, schemas) for cls in classes if not _is_stock(cls)}
        if len(by_code) == len(classes) > 1:
            schema = tagged_union("code", by_code)
        else:
            schema = any_of([_problem(cls, schemas) for cls in classes])
        content[PROBLEM_JSON] = {"schema": schema}
    if models := distinct(each.model for each in failures if each.model is not None):
        content[JSON] = {"schema": schemas.of_any(models)}
    return content | (ANY_CONTENT if any(each.is_opaque for each in failures) else {})


def _problem(cls: type[HTTPError], schemas: Schemas) -> Schema:
    def build() -> Schema:
        status: Schema = {"minimum": 400, "maximum": 599}
        properties: dict[str, Schema] = {
            "title": {**_TEXT, "examples": [cls.title]},
            "status": {"type": "integer"}
            | (status if cls is HTTPError else {"const": int(cls.status)}),
            "code": _TEXT | ({"examples": [cls.code]} if _is_stock(cls) else {"const": cls.code}),
            "detail": _TEXT,
        }
        required = ["title", "status", "code"]
        if names := cls._detail_names:
            hints = typing.get_type_hints(cls, include_extras=True)
            details = {name: schemas.of_any(union_members(hints[name])) for name in names}
            properties["details"] = object_schema(details, list(names))
            required.append("details")
        if issubclass(cls, ValidationFailed):
            item = schemas.components.refer(InputError, _input_error)
            properties["errors"] = {"type": "array", "items": item}
        return ({} if _is_stock(cls) else own_doc(cls)) | object_schema(properties, required)

    return schemas.components.refer(cls, build, key="problem")


def _input_error() -> Schema:
    properties: dict[str, Schema] = {
        "in": {**_TEXT, "enum": list(get_args(Source))},
        "field": {**_TEXT, "examples": ["items[0].qty"]},
        "message": {**_TEXT, "examples": ["Is required."]},
    }
    return {"description": "One invalid input."} | object_schema(properties, list(properties))
