"""Results that are missing, dropped, or not what was declared."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from http import HTTPStatus
from typing import Any, TypeAlias, get_origin

from rakuda._webob import BaseResponse
from rakuda.auth import Identity
from rakuda.binding.output.encoders import Output
from rakuda.check.codes import warning
from rakuda.check.habits import framework_of
from rakuda.check.project import Entry, Project, capital
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.calls import FROM_NEXT
from rakuda.check.reader.members import is_row, subclasses
from rakuda.check.shapes import NO_ASYNC, is_unencodable, kind_of, leaves, misfit, with_article
from rakuda.errors import HTTPError
from rakuda.introspect.annotations import is_subclass, take_apart
from rakuda.introspect.models import is_model
from rakuda.introspect.signatures import innermost
from rakuda.problems import Finding, name_of
from rakuda.runtime.errors import model_encoder
from rakuda.runtime.services import can_hold_service
from rakuda.tree import Route

Verdict: TypeAlias = tuple[str, str, str] | None  # the code, what is returned, and the fix

_STATUS_FIX = "pass status= to the route, or set the status on a Response."


def wrong_results(project: Project) -> Iterator[Finding]:
    # A dataclass takes attributes beyond its fields.
    owners = [(v.class_of(each.owner), each.name) for each in project.reader.all(f.Stored)]
    extended = {c for c, name in owners if name not in getattr(c, "__dataclass_fields__", [name])}
    for entry, body in project.with_role(*_JUDGES):
        judge = _JUDGES[entry.role]
        for each in _returns(project, entry.target, body):
            if v.class_of(v.item_of(each.value) or each.value) in extended:
                continue
            verdicts = [_foreign(one) or judge(entry, one, each) for one in v.options(each.value)]
            if all(verdicts) and (verdict := verdicts[0]):
                code, what, fix = verdict
                does = "can end without a return" if each.is_implicit else "returns"
                what = what.removeprefix("None") if each.is_implicit else f" {what}"
                yield warning(code, f"{capital(entry.label)} {does}{what}.", fix, each.at.location)
    for fact in project.reader.all(f.Dropped):
        for value in v.options(fact.value):
            if value == v.COROUTINE:
                message = f"{fact.name} is async, so this call runs nothing."
                yield warning("dropped-result", message, NO_ASYNC, fact.at.location)
            elif (
                type(value) is v.Instance
                and value.is_exact
                and value != FROM_NEXT
                and issubclass(value.cls, HTTPError | BaseResponse)
            ):
                word = "raise" if issubclass(value.cls, BaseException) else "return"
                message = f"The result of {fact.name}() is dropped, so it has no effect."
                yield warning("dropped-result", message, f"{word} it.", fact.at.location)


def _returns(project: Project, function: Any, body: f.Body) -> list[f.Returned]:
    """Where a decorator hands a result on as it is, those of the function under it."""
    function = getattr(function, "__func__", function)
    inner = getattr(function, "__wrapped__", None)
    if isinstance(function, type) or (inner and not project.sources.of(function)):
        return []  # a library's decorator may make anything of them
    found = []
    for each in body.returns:
        is_inner = (
            inner and each.handed_on and each.handed_on.name == getattr(inner, "__qualname__", "")
        )
        found += _returns(project, inner, each.handed_on) if is_inner and each.handed_on else [each]
    return found


def _foreign(value: v.Value) -> Verdict:
    if value == v.COROUTINE:
        return "bad-return", "a coroutine", NO_ASYNC
    cls = v.class_of(value)
    if (
        cls
        and "Response" in cls.__name__
        and not issubclass(cls, BaseResponse)
        and (other := framework_of(cls))
    ):
        fix = "use rakuda.Response, or rakuda.responses."
        return "foreign-framework", f"a {cls.__name__} of {other}, which cannot be sent", fix
    return None


def _is_status_pair(value: v.Value) -> bool:
    if type(value) is not v.Items or value.cls is not tuple or len(value.items) not in (2, 3):
        return False
    first, second = value.items[:2]
    if type(first) is v.Constant and isinstance(first.value, int | float):
        return False
    number = second.value if type(second) is v.Constant else getattr(second, "obj", None)
    is_status = type(number) in (int, HTTPStatus) and number in range(100, 600)
    keys = [key for key, _ in second.entries] if type(second) is v.Entries else []
    has_headers = any(key.startswith(("X-", "Content-", "Location", "Cache-")) for key in keys)
    return is_status or has_headers or v.is_a(first, BaseResponse)


def _of_view(entry: Entry, value: v.Value, returned: f.Returned) -> Verdict:
    route = entry.places[0]
    assert isinstance(route, Route) and route.plan is not None
    output = route.plan.output
    if value is None or v.is_a(value, BaseResponse) or v.is_a(value, HTTPError):
        return None
    if _is_status_pair(value) and not any(_is_tuple(each) for each in output.json_types):
        return "bad-return", "a tuple with a status, which does not set it", _STATUS_FIX
    if (cls := v.known_class(value)) and issubclass(cls, HTTPError):
        return "bad-return", f"the class {cls.__name__}", "raise it."
    if v.COROUTINE in leaves(value):
        return "bad-return", "a value that holds a coroutine", NO_ASYNC
    if v.part_of(value) == "generator" and not output.json_types:
        return "bad-return", "a generator", "pass it to responses.stream() or responses.sse()."
    if not output.is_declared and is_unencodable(value):
        fix = "declare a model as the result, or return a dict."
        return "bad-return", "an object that has no JSON form", fix
    if route.status == 204 and not output.is_declared and value != v.NONE and kind_of(value):
        return "undeclared-return", "a body, which a 204 drops", "return None, or remove status=."
    if any(v.starts_page(text) for text in v.texts(value)) or value == v.HTML:
        what = "HTML as a str, which is sent as plain text"
        if not _sets_content_type(returned.at.body):
            return "undeclared-return", what, "return responses.html(...), or render a template."
    if not output.is_declared or any(
        getattr(x, "response_model", 0) != route.response_model for x in entry.places
    ):
        return None
    if value == v.NONE and not output.may_be_none:
        fix = 'return a value or raise an error on this path, or add "| None" to the annotation.'
        return "missing-return", "None, though it declares a result", fix
    if getattr(value, "is_lookup", False) and not output.may_be_none and _only_looks_up(returned):
        fix = 'raise NotFound if there is none, or add "| None" to the annotation.'
        return "undeclared-return", "None for a missing key, though it declares a result", fix
    return _against_output(value, output)


def _only_looks_up(returned: f.Returned) -> bool:
    """Whether nothing before it can have made sure that there is something to find."""
    calls = [each for each in returned.at.body.facts if type(each) in (f.Called, f.Followed)]
    return len(calls) == 1 and not calls[0].at.is_conditional and len(returned.at.body.returns) == 1


def _sets_content_type(body: f.Body) -> bool:
    return any(v.is_a(each, BaseResponse) for each in body.given.values())


def _is_tuple(annotation: object) -> bool:
    core = take_apart(annotation).core
    return is_subclass(get_origin(core) or core, tuple)


def _against_output(value: v.Value, output: Output) -> Verdict:
    kind = kind_of(value)
    if kind is None or value == v.NONE:
        return None
    members = [*output.json_types, *output.text_types, *output.response_types]
    declared = " | ".join(map(name_of, members)) or ("bytes" if output.may_be_bytes else "None")
    what, fix = f"{kind}, though it declares {declared}", "correct the value or the annotation."
    if v.is_a(value, bytes):
        return None if output.may_be_bytes else ("undeclared-return", what, fix)
    if v.is_a(value, str) and output.text_types:
        return None
    if not output.json_types:
        if output.response_types and v.is_a(value, str):
            fix = "pass it to responses.text(), html() or redirect()."
        return "undeclared-return", what, fix
    misfits = [misfit(value, each) for each in output.json_types]
    if not all(misfits) or (first := misfits[0]) is None:
        return None
    is_crash = all(each and each.is_crash for each in misfits) and not v.is_a(value, str)
    if first.reason:
        what = f"{kind} that does not fit {declared}: {first.reason}"
    return "bad-return" if is_crash else "undeclared-return", what, fix


def _of_middleware(entry: Entry, value: v.Value, returned: f.Returned) -> Verdict:
    fix = "return call_next(request), or another Response."
    if value == v.NONE:
        return "missing-return", "None, so the answer would be a 500", fix
    if value is v.CALL_NEXT or value == v.REQUEST:
        return "bad-return", f"{v.part_of(value)} itself", fix
    if kind := _other_than_response(value):
        return "bad-return", f"{kind}, and not a Response", "return one of rakuda.responses."
    return None


def _other_than_response(value: v.Value) -> str | None:
    if (cls := v.known_class(value)) and issubclass(cls, HTTPError):
        return f"the class {cls.__name__}"
    return None if v.is_a(value, BaseResponse) or v.is_a(value, HTTPError) else kind_of(value)


def _of_handler(entry: Entry, value: v.Value, returned: f.Returned) -> Verdict:
    fix = "return a Response or an HTTPError, or annotate the model that it returns."
    if value == v.NONE:
        return "missing-return", "None, so the answer would be a 500", fix
    if _is_status_pair(value):
        fix = "return a Response, and set the status on that."
        return "bad-return", "a tuple with a status, which does not set it", fix
    if (kind := _other_than_response(value)) and model_encoder(entry.target) is None:
        return "bad-return", f"{kind}, so the answer would be a 500", fix
    return None


def _of_authenticator(entry: Entry, value: v.Value, returned: f.Returned) -> Verdict:
    cls, kind = v.class_of(value), kind_of(value)
    if (
        type(value) is v.Instance
        and cls
        and (is_model(cls) or is_row(cls))
        and dict not in cls.__mro__
    ):
        kind = None if any(Identity in x.__mro__ for x in subclasses(cls)) else with_article(cls)
    if value != v.NONE and not v.is_a(value, Identity) and kind:
        return "bad-return", f"{kind}, which is no Identity", "return an Identity, or None."
    return None


def _of_factory(entry: Entry, value: v.Value, returned: f.Returned) -> Verdict:
    service = entry.subject
    is_plain = not service.is_generator and not take_apart(service.key).optional
    if value == v.NONE and is_plain and innermost(entry.target).__name__ != "<lambda>":
        what = f"None, though it is to provide {name_of(service.key)}"
        return "missing-return", what, "return the service, or raise an error."
    is_itself = kind_of(value) and v.class_of(value) is service.key
    if service.is_generator and is_itself and not can_hold_service(service.key):
        return "bad-return", "the service, though it declares an iterator", "yield it."
    return None


def _of_subscriber(entry: Entry, value: v.Value, returned: f.Returned) -> Verdict:
    if type(value) is v.Instance and value.is_exact and issubclass(value.cls, BaseResponse):
        return "dropped-result", "a Response, which nobody sends", "make it a middleware."
    return None


_JUDGES: dict[Any, Callable[[Entry, v.Value, f.Returned], Verdict]] = {
    "view": _of_view,
    "middleware": _of_middleware,
    "error handler": _of_handler,
    "authenticator": _of_authenticator,
    "factory": _of_factory,
    "subscriber": _of_subscriber,
}
