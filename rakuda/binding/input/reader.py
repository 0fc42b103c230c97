"""Reads every input of a request by a plan, and reports all that are wrong at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias
from wsgiref.types import WSGIEnvironment

from rakuda.binding.constraints import Errors, TooManyErrors
from rakuda.binding.input.fields import FAILED, Field
from rakuda.binding.input.groups import FieldGroup
from rakuda.binding.input.json_body import JSONBody, RawBody
from rakuda.binding.input.lists import Pairs, gather_lists, header_items
from rakuda.binding.input.submissions import read_submission
from rakuda.binding.plan import BodyMember, Plan
from rakuda.errors import HTTPError, UnsupportedMediaType, ValidationFailed, exempt
from rakuda.parsing.body import declared_length, read_body
from rakuda.parsing.cookies import parse_cookies
from rakuda.parsing.jsontext import read_json
from rakuda.parsing.limits import MAX_INPUT_ERRORS
from rakuda.parsing.media import MULTIPART, URLENCODED, header_text
from rakuda.parsing.query import group_values, parse_query
from rakuda.request import Request
from rakuda.routing.patterns import Path

# Told of each refusal, and of the part of the request that caused it.
OnRefusal: TypeAlias = Callable[[Any, Literal["params", "body"], HTTPError], None]
Given: TypeAlias = dict[str, list[Any]]  # each is text or an Upload
_Lists: TypeAlias = dict[str, tuple[dict[str, Field], set[str]]]


def header_key(name: str) -> str:
    key = name.upper().replace("-", "_")
    return key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else "HTTP_" + key


def _lists_of(plan: Plan) -> _Lists:
    """For the query and the form, if they are read: their lists by each name, and all names."""
    named = [(field.name, field) for field in plan.fields]
    for group in plan.groups:
        named += [(name, field) for field in group.fields for name in group.spellings[field.name]]
    found: _Lists = {}
    for name, field in named:
        if field.source in ("query", "form"):
            lists, names = found.setdefault(field.source, ({}, set()))
            names.add(name)
            if field.is_gathered:
                lists[name] = field
    return found


class InputReader:
    """The complete rules. Generated code takes short cuts only to where these would lead."""

    __slots__ = ("_limit", "_lists", "_on_refusal", "_path", "_plan", "_reads_form")

    def __init__(self, plan: Plan, path: Path, limit: int, on_refusal: OnRefusal | None) -> None:
        self._plan = plan
        self._path = path
        self._limit = limit
        self._on_refusal = on_refusal
        # Most routes never come to ask for these.
        self._lists: _Lists | None = None
        self._reads_form: bool | None = None

    def read(
        self, environ: WSGIEnvironment, segments: Sequence[str], request: Request | None
    ) -> list[Any]:
        """The value of each argument that is not injected, in order."""
        errors = Errors()
        part: Literal["params", "body"] = "body"
        try:
            data, form = self._read_body(environ, request)
            part = "params"
            query = parse_query(text) if (text := environ.get("QUERY_STRING")) else ()
            given = self._read_params(environ, segments)
            if self._lists is None:
                self._lists = _lists_of(self._plan)
            for source, (lists, names) in self._lists.items():
                sent = form if source == "form" else query
                given[source] = group_values(sent)
                gather_lists(given[source], lists, names, sent)
            part = "body"
            values = self._convert(given, data, request, errors)
        except TooManyErrors:
            values = []
        except HTTPError as error:
            if self._on_refusal:
                self._on_refusal(request, part, error)
            raise exempt(error) from None
        if errors.found:
            raise self._refusal(errors, request) from None
        return values

    def _read_body(self, environ: WSGIEnvironment, request: Request | None) -> tuple[bytes, Pairs]:
        body = self._plan.body
        if body is not None:
            read = read_json if isinstance(body, JSONBody) else read_body
            return read(environ, self._limit), ()
        if self._reads_form is None:
            self._reads_form = self._plan.reads_form
        if request is None or not self._reads_form:
            return b"", ()
        pairs = request._read_form()
        limit = self._limit
        if pairs is None and (declared_length(environ, limit) or read_body(environ, limit)):
            raise UnsupportedMediaType(f"Send the form as {URLENCODED} or {MULTIPART}.")
        return b"", pairs or ()

    def _read_params(self, environ: WSGIEnvironment, segments: Sequence[str]) -> dict[str, Given]:
        headers, cookies = {}, None
        for field in self._plan.fields:
            if field.source == "cookie" and cookies is None:
                cookies = parse_cookies(environ.get("HTTP_COOKIE", ""))
            elif field.source == "header" and (key := header_key(field.name)) in environ:
                text = header_text(environ[key])
                headers[field.name] = header_items(text) if field.type.container else [text]
        in_path = self._path.values(segments)
        return {
            "path": group_values(in_path.items()) if in_path else {},
            "query": {},
            "form": {},
            "header": headers,
            "cookie": group_values(cookies.items()) if cookies else {},
        }

    def _convert(
        self, given: dict[str, Given], data: bytes, request: Request | None, errors: Errors
    ) -> list[Any]:
        plan = self._plan
        # The body goes first, as malformed JSON outranks any number of invalid values.
        body = plan.body.read(data, errors) if isinstance(plan.body, JSONBody) else None
        values = []
        for argument in plan.arguments:
            match argument.source:
                case Field() as field:
                    values.append(field.read(given[field.source].get(field.name, ()), errors))
                case FieldGroup(is_submission=True) as group:
                    values.append(read_submission(group, given["form"], request))
                case FieldGroup() as group:
                    values.append(group.read(given[group.source], errors))
                case JSONBody():
                    values.append(body)
                case BodyMember():
                    values.append(getattr(body, argument.name, FAILED))
                case RawBody(default):
                    values.append(data or default)
        return values

    def _refusal(self, errors: Errors, request: Request | None) -> ValidationFailed:
        once_each = dict.fromkeys(errors.found)  # a view and its services may read one input
        found = sorted(once_each, key=lambda error: error.source == "body")
        count = f"{len(found)} input{' is' if len(found) == 1 else 's are'}"
        if len(errors.found) == MAX_INPUT_ERRORS:
            count = "At least " + count
        refusal = exempt(ValidationFailed(f"{count} not valid.", errors=found))
        if self._on_refusal:
            in_body = [error.source in ("body", "form") for error in found]
            if not all(in_body):
                self._on_refusal(request, "params", refusal)
            if any(in_body):
                self._on_refusal(request, "body", refusal)
        return refusal
