"""Attributes that rakuda's objects, and models, do not have."""

from __future__ import annotations

from collections.abc import Iterator
from types import ModuleType

from rakuda._webob import BaseResponse, MultiDict
from rakuda.auth import BasicCredential, Identity
from rakuda.binding import Submission
from rakuda.check.codes import warning
from rakuda.check.project import Project
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.check.reader.members import MISSING, member, subclasses
from rakuda.errors import HTTPError
from rakuda.introspect.models import is_model, is_pydantic_model
from rakuda.introspect.signatures import own_annotations
from rakuda.parsing.uploads import Upload
from rakuda.problems import Finding, closest, name_of
from rakuda.request import Request
from rakuda.request.hints import REQUEST_HINTS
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
    "request.url": {"path": "read request.path.", "query": "read request.query_string."},
    "model": {
        "dict model_dump json model_dump_json to_dict": (
            "return the model itself, or call msgspec.to_builtins() on it."
        ),
        "get": "read the field as an attribute.",
    },
}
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
        if (verdict := verdicts[key]) and not read.at.forgives(AttributeError):
            yield warning("unknown-attribute", *verdict, read.at.location)
    for store in reader.all(f.Stored):
        if (found := _unsettable(store.owner, store.name)) and not store.at.forgives(
            AttributeError
        ):
            yield warning(*found, store.at.location)
    for item in reader.all(f.Indexed):
        is_state = v.part_of(item.owner) == "request.state"
        cls = v.class_of(item.owner) if is_state else _closed_class(item.owner)
        kinds = [cls, *(() if is_state else subclasses(cls))] if cls else []
        if cls and all(member(each, "__getitem__") is MISSING for each in kinds):
            for text in [] if item.at.forgives(TypeError) else v.texts(item.key):
                message = f"{_label(item.owner, cls)} is no dict."
                fix = f"write .{text} in place of the brackets."
                yield warning("unknown-attribute", message, fix, item.at.location)


def lacking(project: Project, owner: v.Value, name: str) -> tuple[str, str] | None:
    """The message and the fix, if the value surely has no such attribute."""
    if name.startswith("_"):
        return None
    if type(owner) is v.Known and type(module := owner.obj) is ModuleType:
        is_ours = module.__name__.partition(".")[0] == "rakuda"
        if not is_ours or hasattr(module, name):
            return None
        known = getattr(module, "__all__", ())
        return f'{module.__name__} has no "{name}".', _meant(name, known, "see the reference.")
    cls = _closed_class(owner)
    if cls is None or (v.part_of(owner) and name in _SET_BY_CONSTRUCTOR):
        return None
    is_exact = cls is Request or cls.__module__ == "builtins"
    if any(_may_have(each, name) for each in (cls, *(() if is_exact else subclasses(cls)))):
        return None
    if cls is Request:
        is_foreign = name in REQUEST_HINTS and name not in _OFTEN_SET
        if project.reader.all(f.Escaped) and not is_foreign and not _meant(name, dir(cls), ""):
            return None
    if _may_be_set(project, owner, name):
        return None
    fields = [each for base in cls.__mro__ for each in own_annotations(base)]
    known = [x for x in (*dir(cls), *fields) if not x.startswith("_") and _may_have(cls, x)]
    if cls is Submission and not _hint(owner, cls, name):
        return f'A Submission has no "{name}".', f'use form.value.{name}, or form.typed["{name}"].'
    otherwise = "keep your own values on request.state." if cls is Request else "correct the name."
    fix = _hint(owner, cls, name) or _meant(name, known, otherwise)
    return f'{_label(owner, cls)} has no "{name}".', fix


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
        owner.part or issubclass(cls, _CLOSED) or (is_model(cls) and dict not in cls.__mro__)
    )
    return cls if is_closed else None


def _may_have(cls: type, name: str) -> bool:
    if member(cls, name) is not MISSING or any(name in own_annotations(x) for x in cls.__mro__):
        return True
    if is_pydantic_model(cls):
        is_own = "pydantic" not in member(cls, "__getattr__").__module__
        return is_own or getattr(cls, "model_config", {}).get("extra") == "allow"
    return member(cls, "__getattr__") is not MISSING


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
    return (
        part
        if part.startswith("request.")
        else f"{'An' if name_of(cls)[0] in 'AEIO' else 'A'} {name_of(cls)}"
    )
