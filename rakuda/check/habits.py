"""What another framework would take: its globals, its exceptions, and its ways to call."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from json import dumps
from types import FunctionType, ModuleType
from typing import Any
from uuid import UUID

from msgspec import Struct

from rakuda._webob import BaseResponse, HTTPException, MultiDict
from rakuda.auth import Identity
from rakuda.check.codes import warning
from rakuda.check.project import Project, capital
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.members import MISSING, member, subclasses
from rakuda.check.shapes import (
    NO_ASYNC,
    is_record,
    is_unencodable,
    kind_of,
    leaves,
    required_fields,
    with_article,
)
from rakuda.errors import HTTPError
from rakuda.introspect.models import is_model, is_pydantic_model
from rakuda.problems import Finding, is_own_file, name_of
from rakuda.request import Request
from rakuda.responses import html, json, redirect, sse, stream, template, text
from rakuda.responses.base import Response

_GLOBALS = {
    "request": "take it as a parameter, request: Request.",
    "session": "use request.session.",
    "g": "keep your own values on request.state.",
    "current_app settings config": "take what it holds as a service.",
    "current_user": "take a parameter of the type Identity.",
    "jsonify JsonResponse JSONResponse": "return the value itself, or responses.json(value).",
    "abort HTTPException Http404 get_object_or_404": "raise one of rakuda.errors, as NotFound().",
    "redirect RedirectResponse HTTPFound HttpResponseRedirect": "use responses.redirect().",
    "url_for reverse": "use request.url_for().",
    "render_template render render_to_response": "use request.render().",
    "make_response HttpResponse HTMLResponse": "use rakuda.Response, or rakuda.responses.",
    "send_file send_from_directory FileResponse": "use responses.file().",
    "flash get_flashed_messages": "use request.flash() and request.flashes().",
}
GLOBAL_HINTS = {name: fix for names, fix in _GLOBALS.items() for name in names.split()}
_FRAMEWORKS = ("django", "falcon", "fastapi", "flask", "pyramid", "starlette", "werkzeug")
_NEED_FLASK = {
    *("abort", "flash", "jsonify", "make_response", "redirect", "render_template", "send_file"),
    *("send_from_directory", "url_for"),
}
_KEYWORDS = {
    "code status_code": "write status=.",
    "url to": "pass the location first.",
    "content data": "pass the body first.",
    "media_type mimetype": "write content_type=.",
    "filename download_name as_attachment attachment_filename": "write download=.",
    "message description": "pass the text first.",
    "type": "take a typed parameter of the view, or convert the value yourself.",
    "expires_in": "write max_age=.",
    "key": "pass the name first.",
}
_KEYWORD_HINTS = {name: fix for names, fix in _KEYWORDS.items() for name in names.split()}
_WITH_STATUS = (json, html, text, template)
_NOT_JSON = (date, datetime, Decimal, UUID)
_NOT_CALLABLE = ("json", "json_body", "body", "text", "session", "csrf_token", "identity", "POST")


def habits(project: Project) -> Iterator[Finding]:
    reader = project.reader
    undefined = list(reader.all(f.Undefined))
    # A module that tries a name under `except NameError` knows when it may use it.
    probed = {(each.at.body.file, each.name) for each in undefined if NameError in each.at.caught}
    for name in undefined:
        if name.is_local:
            if not name.at.forgives(UnboundLocalError):
                message = f'"{name.name}" is a local variable, and is read before it is set.'
                fix = "set it first, rename it, or declare it global or nonlocal."
                yield warning("undefined-name", message, fix, name.at.location)
        elif not name.at.forgives(NameError) and (name.at.body.file, name.name) not in probed:
            fix = GLOBAL_HINTS.get(name.name, "define it, or import it.")
            yield warning("undefined-name", f'"{name.name}" is not defined.', fix, name.at.location)
    for entry, body in project.with_role("view"):
        for fact in body.facts:
            if (
                type(fact) is f.Called
                and fact.function is entry.target
                and not fact.at.is_conditional
            ):
                message = f"{capital(entry.label)} calls itself without end."
                fix = "rename it, if it hides the function that you mean."
                yield warning("bad-call", message, fix, fact.at.location)
    for call in reader.all(f.Called):
        wrong = _wrong_call(call) or _wrong_value(call) or _wrong_model(project, call)
        if wrong and not call.at.forgives(TypeError):
            yield warning("bad-call", *wrong, call.at.location)
    for own in reader.all(f.Followed):
        if (wrong := _wrong_own_call(project, own)) and not own.at.forgives(TypeError):
            yield warning("bad-call", *wrong, own.at.location)
    for put in reader.all(f.Put):
        if v.part_of(put.owner) == "request.cookies" and not put.at.forgives(TypeError):
            fix = "call set_cookie() on the response."
            yield warning("bad-call", "request.cookies cannot be changed.", fix, put.at.location)
        elif v.part_of(put.owner) == "request.session" and is_unencodable(put.value):
            message = "The session holds JSON, and this value has no such form."
            yield warning("bad-call", message, "store its id, or a dict.", put.at.location)
        elif v.part_of(put.owner) == "request.session":
            for cls in filter(None, map(v.class_of, leaves(put.value))):
                if cls in _NOT_JSON or (is_model(cls) and dict not in cls.__mro__):
                    message = (
                        f"{capital(with_article(cls))} comes out of the session as plain JSON."
                    )
                    fix = "store a str, a number or a dict, and convert it when you read it."
                    yield warning("changed-in-session", message, fix, put.at.location)
    yield from _foreign_objects(project)
    yield from _raised(project)


def framework_of(cls: Any) -> str | None:
    """The other framework that a class, or one of its bases, comes from."""
    packages = [str(each.__module__).partition(".")[0] for each in cls.__mro__]
    return next((each for each in packages if each in _FRAMEWORKS), None)


def _handled(project: Project, cls: type) -> bool:
    tables = [table for node in project.nodes for table in node.error_handlers[:1]]
    return any(base in table for base in cls.__mro__[:-3] for table in tables)


def _foreign_objects(project: Project) -> Iterator[Finding]:
    """Flask's helpers need one of its own requests or apps to be active."""
    found: list[tuple[f.Spot, str]] = []
    for call in project.reader.all(f.Called):
        if type(function := call.function) is FunctionType:
            package, name = str(function.__module__).partition(".")[0], function.__name__
            if package in ("flask", "werkzeug") and name in _NEED_FLASK:
                found.append((call.at, name))
    for read in project.reader.all(f.Read):
        if type(read.owner) is v.Known and type(read.owner.obj).__name__ == "LocalProxy":
            found += [(read.at, name) for name in _flask_names(read.owner.obj)]
    if found and not project.sources.holding("_context("):  # as in `with app.app_context():`
        for at, name in found:
            if name != "abort" or not project.sources.holding("werkzeug.exceptions"):
                message = f"Flask's {name} does not work in a rakuda app."
                yield warning("foreign-framework", message, GLOBAL_HINTS[name], at.location)


def _flask_names(proxy: object) -> list[str]:
    flask = vars(sys.modules.get("flask", ModuleType("flask")))
    return [name for name in ("request", "session", "g", "current_app") if flask.get(name) is proxy]


def _raised(project: Project) -> Iterator[Finding]:
    for fact in project.reader.all(f.Raised):
        value, place = fact.value, fact.at.location
        cls = v.known_class(value) or v.class_of(value)
        if cls is None or (type(value) is v.Instance and not value.is_exact):
            continue
        if issubclass(cls, BaseResponse) and not issubclass(cls, BaseException):
            yield warning("bad-raise", "A Response cannot be raised.", "return it.", place)
        elif cls in (str, dict, tuple) and not v.known_class(value):
            message = f"{capital(with_article(cls))} cannot be raised."
            yield warning("bad-raise", message, GLOBAL_HINTS["abort"], place)
        elif issubclass(cls, HTTPError):
            if v.known_class(value) and (wrong := _wrong_error(cls, f.Arguments(()))):
                yield warning("bad-call", *wrong, place)
            for name in ("status_code", "http_status"):
                meant = member(cls, name)
                if type(meant) is int and meant != cls.status and _is_stray(project, cls, name):
                    message = f"{cls.__name__} sets {name}, but is sent as a {cls.status}."
                    yield warning("ignored-argument", message, f"write status = {meant}.", place)
        elif (
            (other := framework_of(cls))
            and not issubclass(cls, HTTPException)
            and not (fact.at.forgives(cls) or _handled(project, cls))
        ):
            message = f"{cls.__name__} belongs to {other}, so the answer would be a 500."
            yield warning("foreign-framework", message, GLOBAL_HINTS["abort"], place)


def _is_stray(project: Project, cls: type[HTTPError], name: str) -> bool:
    """Whether an attribute stands in the place of `status`, and nothing reads it."""
    own = [each for each in cls.__mro__ if each.__module__ != HTTPError.__module__]
    if any("status" in vars(each) for each in own) or name in cls._detail_names:
        return False
    reads = [each for each in project.reader.all(f.Read) if each.name == name]
    is_read = any(v.is_a(each.owner, BaseException) for each in reads)  # as by a handler
    return not (is_read or any(map(project.sources.holding, (f'"{name}"', "request.exception"))))


def _wrong_call(call: f.Called) -> tuple[str, str] | None:
    """The message and the fix, if a call of something of rakuda's cannot work."""
    target, function, given = call.target, call.function, call.arguments
    part = v.part_of(target)
    if part == "call_next":
        is_right = (
            given.has_more_args or given.has_more_kwargs or len(given.args + given.kwargs) == 1
        )
        return None if is_right else ("call_next takes the request.", "call call_next(request).")
    if part.startswith("request.") and part.removeprefix("request.") in _NOT_CALLABLE:
        return f"{part} is no function.", "remove the parentheses."
    if cls := v.known_class(target):
        if issubclass(cls, HTTPError):
            return _wrong_error(cls, given)
        return _wrong_response(cls, given) if issubclass(cls, BaseResponse) else None
    owner = target.owner if type(target) is v.Method else None
    is_ours = v.is_a(owner, BaseResponse) or v.is_a(owner, MultiDict) or owner == v.REQUEST
    if type(function) is not FunctionType or not (
        is_ours or is_own_file(function.__code__.co_filename)
    ):
        return None
    if (
        function is redirect
        and type(status := dict(given.kwargs).get("status")) is v.Constant
        and status.value not in (301, 302, 303, 307, 308)
    ):
        return f"{status.value} is not the status of a redirect.", "use 303, or leave it out."
    if (
        function in (Request.url_for, Request.absolute_url_for, Request.render)
        and len(given.args) > 1
    ):
        fix = "pass each value as a keyword, or a dict as **values."
        return f"{function.__name__}() takes only the name by position.", fix
    first = given.get(0)
    if function in (text, html, redirect) and _is_no_text(first):
        fix = "return it as it is." if v.is_a(first, BaseResponse) else "pass a str."
        return f"{function.__name__}() takes text, and is given {kind_of(first)}.", fix
    if function is redirect and type(first) is v.Known and type(first.obj) is FunctionType:
        return "redirect() takes a URL.", f'pass request.url_for("{first.obj.__name__}").'
    if function is Request.url_for and type(given.get(0)) is v.Known:
        return "url_for() takes the name of a route.", "pass the name, as a string."
    return _against(function, given, owner is not None)


def _wrong_value(call: f.Called) -> tuple[str, str] | None:
    """As `_wrong_call`, for an argument of the wrong kind."""
    function, given = call.function, call.arguments
    first, status = given.get(0), dict(given.kwargs).get("status")
    has_status = any(function is each for each in _WITH_STATUS)
    if has_status and type(status) is v.Constant and status.value not in range(200, 600):
        return f"{status.value!r} is no status.", "pass a number from 200 to 599."
    if function is json and is_unencodable(first):
        return "json() is given an object that has no JSON form.", "pass a model, or a dict."
    if has_status or function is Request.render:
        values = v.Items(tuple, (*given.args, *dict(given.kwargs).values()))
        if v.COROUTINE in leaves(values):
            return f"{function.__name__}() is given a coroutine.", NO_ASYNC
    if (function is dict or function is dumps) and not (given.kwargs or given.has_more_kwargs):
        model = v.class_of(first) if kind_of(first) else None
        if model and is_record(model) and member(model, "keys") is MISSING:
            fix = "convert it with msgspec.to_builtins()."
            return f"{function.__name__}() cannot take {with_article(model)}.", fix
    is_function = v.is_a(first, FunctionType) or type(first) is v.Local
    if (function is stream or function is sse) and is_function:
        return f"{function.__name__}() is given a function.", "call it, and pass what it gives."
    if function is Response.set_cookie and v.class_of(given.get(1, "value")) in (int, bool):
        return "The value of a cookie is text.", "pass str(value)."
    if (cls := v.known_class(call.target)) and member(cls, "__post_init__") is MISSING:
        for name, value in given.kwargs if issubclass(cls, Identity) else ():
            if name in ("roles", "scopes") and v.texts(value):
                return f"The {name} of an Identity are no single text.", "pass a list."
    return None


def _wrong_own_call(project: Project, call: f.Followed) -> tuple[str, str] | None:
    target = call.target
    function: Any = target.function if type(target) is v.Method else getattr(target, "obj", None)
    if not project.sources.of(function) or vars(function):  # a decorator may change what it takes
        return None
    if type(target) is v.Method and target.name == "__init__":
        cls = v.class_of(target.owner)
        if cls is None or any(subclasses(cls)) or type(cls) is not type:
            return None  # as in cls(...), which may be any of them
    wrong = _against(function, call.arguments, type(target) is v.Method)
    is_replaced = wrong and project.sources.lines_that_set(function.__name__)
    return None if is_replaced else wrong


def _wrong_model(project: Project, call: f.Called) -> tuple[str, str] | None:
    cls, given = v.known_class(call.target), call.arguments
    if cls is None or not is_model(cls) or dict in cls.__mro__ or issubclass(cls, HTTPError):
        return None
    may_be_subclass = call.target in call.at.body.given.values()  # as in a class method
    if may_be_subclass or not (cls is Identity or project.sources.of_class(cls)):
        return None
    init = member(cls, "__init__")
    if is_pydantic_model(cls):
        if getattr(init, "__qualname__", "") != "BaseModel.__init__" or given.has_more_kwargs:
            return None
        for name in () if call.at.forgives(ValueError) else required_fields(cls):
            if name not in dict(given.kwargs):
                return f'{cls.__name__} needs the field "{name}".', f"pass {name}=."
        return None
    is_generated = type(init) is FunctionType and init.__code__.co_filename.startswith("<")
    if is_generated and type(cls) is type and not vars(init):
        return _against(init, given, True)
    return _against(cls, given, False) if type(cls) is type(Struct) else None


def _against(function: Any, given: f.Arguments, has_self: bool) -> tuple[str, str] | None:
    keywords = tuple([name for name, _ in given.kwargs])
    is_partial = given.has_more_args or given.has_more_kwargs
    return _misfit(function, len(given.args) + has_self, keywords, is_partial)


def _is_no_text(value: v.Value) -> bool:
    return bool(kind_of(value)) and any(v.is_a(value, x) for x in (BaseResponse, dict, list, int))


@lru_cache(maxsize=1024)
def _misfit(
    function: Any, count: int, keywords: tuple[str, ...], is_partial: bool
) -> tuple[str, str] | None:
    """`count` is that of the arguments by position."""
    try:
        signature = inspect.signature(function)
    except NameError:  # in an annotation of a Struct
        return None
    bind = signature.bind_partial if is_partial else signature.bind
    try:
        bind(*range(count), **dict.fromkeys(keywords))
    except TypeError as error:
        unknown = [name for name in keywords if name not in signature.parameters]
        names = [name for name in signature.parameters if name != "self"]
        is_ours = str(function.__module__).startswith(("rakuda.re", "webob"))
        fix = _KEYWORD_HINTS.get(unknown[0]) if unknown and is_ours else None
        named = [x.name for x in signature.parameters.values() if x.kind is x.KEYWORD_ONLY]
        if unknown and function is template:
            fix = fix or f'pass the values as a dict, as in {{"{unknown[0]}": ...}}.'
        if not unknown and named and "too many" in str(error):
            fix = f"pass it as a keyword, as in {named[0]}=."
        is_open = any(x.kind is x.VAR_KEYWORD for x in signature.parameters.values())
        reason = f'it has no option "{unknown[0]}"' if unknown and not is_open else str(error)
        name = function.__name__ if is_ours else name_of(function).removesuffix(".__init__")
        message = f"{name}() cannot be called so: {reason}."
        return message, fix or f"it takes {', '.join(names) or 'nothing'}."
    return None


def _wrong_error(cls: type[HTTPError], given: f.Arguments) -> tuple[str, str] | None:
    if member(cls, "__init__") is not HTTPError.__init__:
        return None
    name, keywords = cls.__name__, dict(given.kwargs)
    detail = given.get(0, "detail")
    if len(given.args) > 1 or {"status", "status_code"} & keywords.keys() - {*cls._detail_names}:
        fix = 'raise the class for the status, as in NotFound("No such user.").'
        return f"{name} takes its detail, and no status.", fix
    if type(detail) in (v.Entries, v.Items) or (v.is_a(detail, int) and type(detail) is v.Constant):
        fix = "pass a str; give a subclass annotated attributes for other values."
        return f"The detail of {name} is text.", fix
    for key in keywords.keys() - {"detail", "headers", *cls._detail_names}:
        fix = _KEYWORD_HINTS.get(key, f"annotate {key} in a subclass of {name}, or remove it.")
        return f'{name} has no detail "{key}".', fix
    for key in () if given.has_more_kwargs else cls._detail_names:
        if key not in keywords and member(cls, key) is MISSING:
            return f'{name} needs the detail "{key}".', f"pass {key}= as a keyword."
    return None


def _wrong_response(cls: type, given: f.Arguments) -> tuple[str, str] | None:
    if not str(cls.__module__).startswith("rakuda") or cls.__name__ != "Response":
        return None
    if type(given.get(0, "body")) in (v.Entries, v.Items):
        return "The body of a Response is text or bytes.", "return responses.json(value)."
    for key, _ in given.kwargs:
        if member(cls, key) is MISSING:
            return f'{name_of(cls)} has no option "{key}".', _KEYWORD_HINTS.get(key, "remove it.")
    return None
