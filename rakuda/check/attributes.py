"""Attributes that rakuda's objects, and models, do not have."""

from __future__ import annotations

from abc import ABC
from collections.abc import Iterator
from dataclasses import FrozenInstanceError
from types import CoroutineType, ModuleType
from typing import Any, Generic

from msgspec import Struct

from rakuda._webob import BaseResponse, MultiDict
from rakuda.auth import BasicCredential, Identity
from rakuda.binding import Submission
from rakuda.check.codes import warning
from rakuda.check.project import Project, capital
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.members import MISSING, is_row, member, subclasses
from rakuda.check.shapes import NO_ASYNC, with_article
from rakuda.errors import HTTPError
from rakuda.introspect.models import is_model, is_pydantic_model
from rakuda.introspect.signatures import own_annotations
from rakuda.parsing.uploads import Upload
from rakuda.problems import Finding, closest
from rakuda.request import Request
from rakuda.request.hints import REQUEST_HINTS
from rakuda.responses.base import Response
from rakuda.runtime.tasks import Tasks

_INSTEAD: dict[type | str, dict[str, str]] = {
    BaseResponse: {
        "data content set_data get_data": "use response.body, or response.text.",
        "mimetype media_type": "use response.content_type.",
        "code status_text": "use response.status_code.",
        "cookies": "call response.set_cookie().",
        "get_json": "use response.json.",
    },
    MultiDict: {"getlist": "call getall().", "to_dict dict": "call mixed(), or dict() on it."},
    Upload: {
        "stream": "use upload.file.",
        "name": "use upload.filename.",
        "mimetype": "use upload.content_type.",
    },
    Submission: {
        "is_valid validate validate_on_submit": "test whether form.value is None.",
        "data cleaned_data": "use form.value, or form.typed for the text that was sent.",
    },
    Tasks: {"add_task delay enqueue": "call tasks.add(fn, *args)."},
    HTTPError: {
        "status_code": "use the error's status.",
        "description message": "use the error's detail.",
        "name": "use the error's title.",
    },
    Identity: {
        "user_id userid username name sub": "use identity.id, or a subclass that carries more.",
        "is_authenticated is_anonymous": "test whether the identity is None.",
    },
    "request.session": {
        "modified changed save": "remove it; every change is saved.",
        "permanent set_expiry": "remove it; Sessions(max_age=) sets how long a session lasts.",
        "invalidate flush": "call request.session.clear().",
        "flash": "call request.flash().",
        "pop_flash peek_flash": "call request.flashes().",
        "get_csrf_token": "read request.csrf_token.",
    },
    dict: {
        "set_cookie delete_cookie headers status_code": "take a parameter of the type Response."
    },
    "request.url": {"path": "read request.path.", "query": "read request.query_string."},
    "model": {
        "dict model_dump json model_dump_json to_dict": (
            "return the model itself, or call msgspec.to_builtins() on it."
        ),
        "get": "read the field as an attribute.",
    },
}
OF_DICTS = ("get", "pop", "setdefault", "update")
_OF_MAPPINGS = ("keys", "items")
_OF_ERRORS = ("code", "description", "detail", "message", "status", "status_code", "title")
_OF_JSON = {name for cls in (dict, list, str, int, float) for name in dir(cls)}
_OF_SETTING = (FrozenInstanceError, ValueError)  # the second is what pydantic raises
_SETS_ANY = ("setattr", "__dict__", "vars(")
_SET_BY_CONSTRUCTOR = ("env", "dicts", "environ", "extra", "logger")
_CLOSED = (Submission, Tasks, BaseResponse, Upload, HTTPError, Identity, BasicCredential)
# A middleware that cannot be read may well set one of these on the request.
_OFTEN_SET = ("app", "auth", "config", "context", "db", "dbsession", "registry", "settings", "user")


def unknown_attributes(project: Project) -> Iterator[Finding]:
    reader = project.reader
    verdicts: dict[tuple[v.Value, str], tuple[str, str] | None] = {}
    for read in reader.all(f.Read):
        key = read.owner, read.name
        if key not in verdicts:
            verdicts[key] = lacking(project, *key)
        is_tried = read.name == "keys" and read.at.forgives(TypeError)  # as ** raises that
        if (verdict := verdicts[key]) and not (is_tried or read.at.forgives(AttributeError)):
            yield warning("unknown-attribute", *verdict, read.at.location)
    for entry, body in project.with_role("error handler"):
        is_swapped = body.given.get("request") == v.Instance(entry.subject)
        for fact in body.facts if is_swapped or entry.subject.__module__ == "builtins" else ():
            if (
                type(fact) is f.Read
                and fact.owner == v.Instance(entry.subject)
                and (hasattr(Request, fact.name) if is_swapped else fact.name in _OF_ERRORS)
                and not (is_swapped and project.sources.lines_that_set(fact.name))
                and not (hasattr(entry.subject, fact.name) or fact.at.is_conditional)
                and not fact.at.forgives(AttributeError)
            ):
                message = f'{_label(None, entry.subject)} has no "{fact.name}".'
                fix = "handle HTTPError, which has status, title and detail."
                if is_swapped:
                    fix = "take the request first, and then the exception."
                yield warning("unknown-attribute", message, fix, fact.at.location)
    for store in reader.all(f.Stored):
        found = _frozen(project, store.owner, store.name) or _unsettable(store.owner, store.name)
        if found and not any(map(store.at.forgives, _OF_SETTING)):
            yield warning(*found, store.at.location)
    items: list[f.Indexed | f.Put] = [*reader.all(f.Indexed), *reader.all(f.Put)]
    for item in items:
        is_state = v.part_of(item.owner) == "request.state"
        cls = v.class_of(item.owner) if is_state else _closed_class(item.owner)
        kinds = [cls, *(() if is_state else subclasses(cls))] if cls else []
        if v.part_of(item.owner) in ("request.body", "request.text") and v.texts(item.key):
            message, fix = f"{v.part_of(item.owner)} is no dict.", REQUEST_HINTS["get_json"]
            yield warning("unknown-attribute", message, fix, item.at.location)
        elif item.owner == v.COROUTINE:
            yield warning(
                "unknown-attribute", "A coroutine has no items.", NO_ASYNC, item.at.location
            )
        elif cls and all(member(each, "__getitem__") is MISSING for each in kinds):
            for text in [] if item.at.forgives(TypeError) else v.texts(item.key):
                message = f"{_label(item.owner, cls)} is no dict."
                fix = f"write .{text} in place of the brackets."
                if issubclass(cls, BaseResponse) and not hasattr(cls, text):
                    fix = f'for a header, write .headers["{text}"].'
                yield warning("unknown-attribute", message, fix, item.at.location)


def lacking(project: Project, owner: v.Value, name: str) -> tuple[str, str] | None:
    """The message and the fix, if the value surely has no such attribute."""
    if name.startswith("_"):
        return None
    if type(owner) is v.Known and type(module := owner.obj) is ModuleType:
        return _lacking_in_module(project, module, name)
    if (cls := v.known_class(owner)) in (Request, Response) and type(member(cls, name)) is property:
        fix = "take a parameter, request: Request." if cls is Request else "use rakuda.responses."
        return f'{cls.__name__} is the class, and only an instance has "{name}".', fix
    if cls and (is_row(cls) or is_model(cls)):
        return _lacking_in_class(project, cls, name)
    if v.part_of(owner) in ("request.json", "request.json_body") and name not in _OF_JSON:
        return f'{v.part_of(owner)} has no "{name}".', f'write ["{name}"] in place of the dot.'
    if owner == v.COROUTINE and not hasattr(CoroutineType, name):
        return f'A coroutine has no "{name}".', NO_ASYNC
    if v.part_of(owner) == "request.state" and name in OF_DICTS:
        return "request.state is no dict.", 'use attributes, and getattr(state, "name", None).'
    cls = _closed_class(owner) or _own_class(project, owner)
    if cls is None or (v.part_of(owner) and name in _SET_BY_CONSTRUCTOR):
        return None
    if is_row(cls) and _may_be_mapped_later(project, cls, name):
        return None
    is_exact = cls is Request or cls.__module__ == "builtins"
    if any(_may_have(each, name) for each in (cls, *(() if is_exact else subclasses(cls)))):
        return None
    if cls is Request:
        is_foreign = name in REQUEST_HINTS and name not in _OFTEN_SET
        if project.reader.all(f.Escaped) and not is_foreign and not _meant(name, dir(cls), ""):
            return None
    if name in project.reader.fields(cls) or _may_be_set(project, owner, name):
        return None
    fields = [each for base in cls.__mro__ for each in own_annotations(base)]
    known = [x for x in (*dir(cls), *fields) if not x.startswith("_") and _may_have(cls, x)]
    if cls is Submission and not _hint(owner, cls, name):
        return f'A Submission has no "{name}".', f'use form.value.{name}, or form.typed["{name}"].'
    otherwise = "keep your own values on request.state." if cls is Request else "correct the name."
    if cls is dict:
        otherwise, known = f'write ["{name}"] in place of the dot.', []
    known += project.reader.fields(cls)
    if is_model(cls) and 0 < len(own := [x for x in fields if x in known and x[0] != "_"]) <= 8:
        otherwise = f"use one of {', '.join(own)}."
    fix = _hint(owner, cls, name) or _meant(name, known, otherwise)
    return f'{_label(owner, cls)} has no "{name}".', fix


def _lacking_in_module(project: Project, module: ModuleType, name: str) -> tuple[str, str] | None:
    names, message = vars(module), f'{module.__name__} has no "{name}".'
    if name in names:
        return None
    if module.__name__.partition(".")[0] == "rakuda":
        fix = _meant(name, names.get("__all__", ()), "see the reference.")
        return None if hasattr(module, name) else (message, fix)
    file = project.sources.of_module(module)
    if (
        file is None
        or {"__path__", "__getattr__"} & names.keys()
        or name in file.bound_names
        or "globals()" in file.text
        or project.sources.lines_that_set(name)
        or project.sources.holding("setattr(")
    ):
        return None
    return message, _meant(name, list(names), "correct the name.")


def _lacking_in_class(project: Project, cls: type, name: str) -> tuple[str, str] | None:
    kinds = (cls, type(cls), *subclasses(cls))
    if any(member(x, name) is not MISSING for x in kinds) or project.sources.lines_that_set(name):
        return None
    if not is_row(cls):
        is_field = any(
            type(fields := member(cls, each)) is dict and name in fields
            for each in ("__dataclass_fields__", "__pydantic_fields__")
        )
        hook = member(type(cls), "__getattr__")
        is_dynamic = hook is not MISSING and not str(hook.__module__).startswith("pydantic.")
        if not is_field or is_dynamic or project.sources.holding("setattr("):
            return None
        fix = f"read it from an instance, such as a parameter of the type {cls.__name__}."
        return f'{cls.__name__} is the class, and only an instance has "{name}".', fix
    if member(type(cls), "__getattr__") is not MISSING or _may_be_mapped_later(project, cls, name):
        return None
    fix = _meant(name, dir(cls), "correct the name.")
    if name in ("objects", "query"):
        fix = f"take a Session, and pass it select({cls.__name__})."
    return f'{cls.__name__} has no "{name}".', fix


def _may_be_mapped_later(project: Project, cls: type, name: str) -> bool:
    """As a backref is, which comes with the first query."""
    sources = project.sources
    file = sources.of_class(cls)
    return (
        file is None
        or any(word in file.text for word in _SETS_ANY)
        or any(map(sources.holding, ("backref", "automap", f'"{name}"', f"'{name}'")))
    )


def _own_class(project: Project, owner: v.Value) -> type | None:
    """A class of the project whose instances get no attribute that its source does not name."""
    if type(owner) is not v.Instance or not (owner.is_exact or owner.is_injected):
        return None
    kinds = [
        x for x in (*owner.cls.__mro__, *subclasses(owner.cls)) if x not in (object, ABC, Generic)
    ]
    files = [project.sources.of_class(each) for each in kinds]
    if not files or not all(files) or project.sources.of(member(owner.cls, "__getattribute__")):
        return None
    is_dynamic = any(
        each in files or not owner.is_injected
        for word in _SETS_ANY
        for each in project.sources.holding(word)
    )
    return None if is_dynamic else owner.cls


def _may_be_set(project: Project, owner: v.Value, name: str) -> bool:
    """Whether a line of the project may give it such an attribute."""
    if v.part_of(owner).startswith("request.") and v.part_of(owner) != "request.identity":
        return False
    cls, elsewhere = v.class_of(owner), set()
    assert cls is not None
    lines = project.sources.lines_that_set(name)
    for each in project.stores.get(name, ()) if lines else ():
        other = v.class_of(each.owner)
        if other and cls not in other.__mro__ and other not in cls.__mro__:
            elsewhere.add(each.at.location)
    is_self = cls is Request or issubclass(cls, BaseResponse)
    return any(not (is_self and f"self.{name}" in each.source) for each in lines - elsewhere)


def _closed_class(owner: v.Value) -> type | None:
    """The class of a value whose attributes can be listed."""
    if type(owner) is not v.Instance or owner.cls is object or owner.part == "request.state":
        return None
    cls = owner.cls
    is_closed = (
        owner.part
        or (owner.is_exact and cls in (dict, str))
        or issubclass(cls, _CLOSED)
        or is_row(cls)
        or (is_model(cls) and dict not in cls.__mro__)
    )
    return cls if is_closed else None


def _may_have(cls: type, name: str) -> bool:
    if member(cls, name) is not MISSING or any(name in own_annotations(x) for x in cls.__mro__):
        return True
    if is_pydantic_model(cls):
        is_own = "pydantic" not in member(cls, "__getattr__").__module__
        return is_own or getattr(cls, "model_config", {}).get("extra") == "allow"
    return member(cls, "__getattr__") is not MISSING


def _frozen(project: Project, owner: v.Value, name: str) -> tuple[str, str, str] | None:
    """As `_unsettable`, for a model that takes no change."""
    cls: Any = v.class_of(owner)
    is_sure = type(owner) is not v.Instance or owner.is_exact or owner.is_injected
    if cls is None or not is_sure or name.startswith("_"):
        return None
    if issubclass(cls, Struct):
        way = cls.__struct_config__.frozen and "msgspec.structs.replace()"
    elif is_pydantic_model(cls):
        way = name in cls.model_fields and cls.model_config.get("frozen") and "model_copy(update=)"
    else:
        is_field = name in getattr(cls, "__dataclass_fields__", ())
        way = is_field and member(cls, "__dataclass_params__").frozen and "dataclasses.replace()"
    if not way or project.sources.of(member(cls, "__setattr__")):
        return None
    return "unknown-attribute", f"{_label(owner, cls)} is frozen.", f"make a copy with {way}."


def _unsettable(owner: v.Value, name: str) -> tuple[str, str, str] | None:
    """The code, the message and the fix."""
    cls = _closed_class(owner)
    if cls is None or name.startswith("_"):
        return None
    found, label = member(cls, name), _label(owner, cls)
    if cls is Request and type(found) is property and found.fset is None:
        fix = "keep your own values on request.state."
        if name in ("identity", "session"):
            fix = "return it from an authenticator." if name == "identity" else "change its items."
        return "unknown-attribute", f"request.{name} cannot be set.", fix
    is_new = found is MISSING and not cls.__dictoffset__
    if issubclass(cls, Struct) and type(owner) is v.Instance and owner.is_exact and is_new:
        fix = _meant(name, cls.__struct_fields__, "add the field, or build another model.")
        return "unknown-attribute", f'{label} has no field "{name}".', fix
    if cls is dict:
        fix = _hint(owner, cls, name) or f'write ["{name}"] in place of the dot.'
        return "unknown-attribute", f'{label} is a dict, and takes no attribute "{name}".', fix
    if (
        issubclass(cls, BaseResponse)
        and found is MISSING
        and (hint := _hint(owner, cls, name) or _meant(name, dir(cls), ""))
    ):
        return "ignored-argument", f'{label} has no "{name}", so this has no effect.', hint
    return None


def _hint(owner: v.Value, cls: type, name: str) -> str | None:
    if cls is Request:
        return REQUEST_HINTS.get(name)
    if name in _OF_MAPPINGS and is_model(cls) and dict not in cls.__mro__:
        way = "msgspec.structs.asdict()" if issubclass(cls, Struct) else "dataclasses.asdict()"
        return (
            f"it is no dict, so make one with {'model_dump()' if is_pydantic_model(cls) else way}."
        )
    for kind in (v.part_of(owner), *cls.__mro__, "model" if is_model(cls) else ""):
        for names, fix in _INSTEAD.get(kind, {}).items():
            if name in names.split():
                return fix
    return None


def _meant(name: str, known: list[str] | tuple[str, ...], otherwise: str) -> str:
    meant = closest(name, known, 0.6 if otherwise else 0.85)
    return otherwise if meant is None else f'did you mean "{meant}"?'


def _label(owner: v.Value, cls: type) -> str:
    part = v.part_of(owner)
    return part if part.startswith("request.") else capital(with_article(cls))
