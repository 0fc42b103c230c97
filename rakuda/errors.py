"""HTTP errors, which are sent as RFC 9457 problem documents."""

from __future__ import annotations

import copy
import inspect
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, ClassVar, Literal, TypeAlias, TypeVar, dataclass_transform

from rakuda.problems import Mistake

__all__ = [
    "BadGateway",
    "BadRequest",
    "Conflict",
    "ContentTooLarge",
    "Forbidden",
    "GatewayTimeout",
    "Gone",
    "HTTPError",
    "InputError",
    "InternalServerError",
    "Locked",
    "MethodNotAllowed",
    "NotAcceptable",
    "NotFound",
    "PaymentRequired",
    "PreconditionFailed",
    "PreconditionRequired",
    "RangeNotSatisfiable",
    "RequestTimeout",
    "ServiceUnavailable",
    "TooManyRequests",
    "Unauthorized",
    "UnsupportedMediaType",
    "ValidationFailed",
]

Source: TypeAlias = Literal["path", "query", "header", "cookie", "form", "body"]
Headers: TypeAlias = Mapping[str, str] | Iterable[tuple[str, str]]

_STANDARD_MEMBERS = frozenset(
    (
        "args",
        "code",
        "detail",
        "details",
        "errors",
        "headers",
        "instance",
        "status",
        "title",
        "type",
    )
)
_DETAIL_KINDS = (str, property, type(None))
_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
# Fixed here, as Python's own names for these changed in 3.13.
_PHRASES = {status.value: status.phrase for status in HTTPStatus} | {
    413: "Content Too Large",
    414: "URI Too Long",
    416: "Range Not Satisfiable",
    422: "Unprocessable Content",
}
_STATUS_LINES = {status: f"{status} {phrase}" for status, phrase in _PHRASES.items()}


def status_phrase(status: int) -> str:
    return _PHRASES.get(status, "Unknown Status")


def status_line(status: int) -> str:
    if line := _STATUS_LINES.get(status):
        return line
    if not (isinstance(status, int) and 100 <= status <= 599):
        raise ValueError(f"{status!r} is no HTTP status. Fix: pass a number from 200 to 599.")
    return f"{status} {status_phrase(status)}"


def header_list(headers: Headers | None) -> list[tuple[str, str]]:
    return list(headers.items() if isinstance(headers, Mapping) else headers or ())


def with_defaults(defaults: Headers, headers: Headers | None) -> list[tuple[str, str]]:
    """`headers`, after those of the defaults whose names they lack."""
    given = header_list(headers)
    names = {name.lower() for name, _ in given}
    return [each for each in header_list(defaults) if each[0].lower() not in names] + given


@dataclass(frozen=True, slots=True)
class InputError:
    """One invalid input of a request, as a 422 lists it.

        raise ValidationFailed(errors=[InputError("body", "email", "Is taken.")])

    Args:
        source: "path", "query", "header", "cookie", "form" or "body". It is sent as "in".
        field: The input's name as the client spells it, such as `items[0].qty`.
        message: What is wrong with it.
    """

    source: Source
    field: str
    message: str


def _written_annotations(cls: type) -> dict[str, Any]:
    """Unevaluated, as a detail's type may be defined further down than its error."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.get_annotations(cls, format=Format.STRING)
    return inspect.get_annotations(cls)


def _argument(*, default: Any, kw_only: bool = True) -> Any:
    return default


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(_argument,))
class _Typed(Exception):
    """Makes type checkers see the details of each subclass as its keyword arguments."""


class HTTPError(_Typed):
    """An error for the client, which is sent as an RFC 9457 problem document.

        class OutOfStock(Conflict):
            sku: str

        @route("POST /orders/{sku}", errors=[OutOfStock])
        def order(sku: str) -> None:
            raise OutOfStock("None are left.", sku=sku)

    A view may raise only those that its route's `errors=` lists; any other gives a 500. A subclass
    may set `status`, `title` and `code` (by default its name in snake case), without annotations.

    Args:
        detail: Text for the client.
        headers: More headers for the answer, as a mapping or pairs.
        **details: A value for each annotated attribute of the subclass. They are sent as "details".
    """

    status: ClassVar[int] = 500
    """The answer's status."""
    title: ClassVar[str] = "Internal Server Error"
    """Names the kind of error for people; by default the phrase of `status`."""
    code: ClassVar[str] = "http_error"
    """Names the kind of error for programs; by default the class's name in snake case."""

    detail: str | None = _argument(default=None, kw_only=False)
    """Text for the client about this one case, or None."""
    headers: Headers = _argument(default=())
    """More headers for the answer."""

    _detail_names: ClassVar[tuple[str, ...]] = ()
    # True for an error that no route has to declare.
    _exempt = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own = vars(cls)
        if "code" not in own:
            cls.code = _WORD_START.sub("_", cls.__name__).lower().lstrip("_")
        if "status" in own and "title" not in own and isinstance(cls.status, int):
            cls.title = status_phrase(cls.status)
        names = (
            name
            for base in reversed(cls.__mro__)
            if base.__module__ != __name__
            for name, annotation in _written_annotations(base).items()
            if not name.startswith("_") and "ClassVar" not in str(annotation)
        )
        cls._detail_names = tuple(dict.fromkeys(names))

    def __init__(
        self, detail: str | None = None, *, headers: Headers | None = None, **details: Any
    ) -> None:
        cls = type(self)
        if mistake := definition_mistake(cls):
            raise TypeError(f"{mistake.message} Fix: {mistake.fix}")
        if detail is not None and not isinstance(detail, str):
            raise TypeError(f"The detail of {cls.__name__} is text; pass values as typed details.")
        if detail is not None:
            self.detail = detail
        self.headers = with_defaults(cls.headers, headers) if cls.headers else header_list(headers)
        for name in cls._detail_names:
            if name in details:
                setattr(self, name, details.pop(name))
            elif hasattr(cls, name):
                setattr(self, name, copy.copy(getattr(cls, name)))
            elif cls.__init__.__module__ == __name__:  # a subclass's own may go on to set it
                raise TypeError(f"{cls.__name__} needs the detail {name!r}.")
        if details:
            raise TypeError(f"{cls.__name__} has no detail {min(details)!r}; annotate it there.")
        # Not self.detail, as a property may need what a subclass has yet to set.
        super().__init__(detail or (cls.detail if isinstance(cls.detail, str) else self.title))

    @property
    def details(self) -> dict[str, Any]:
        """The typed details, by name."""
        return {name: getattr(self, name) for name in self._detail_names}

    def __reduce__(self) -> tuple[Any, ...]:
        # The default calls the class with self.args alone, which lack the details.
        return Exception.__new__, (type(self), *self.args), self.__dict__


def definition_mistake(cls: type[HTTPError]) -> Mistake | None:
    """What is wrong with an error class, if anything."""
    for name in cls._detail_names:
        if name in _STANDARD_MEMBERS:
            return Mistake(
                f'The detail "{name}" of {cls.__name__} is named like a standard member.',
                "rename the detail, or drop the annotation to set the member itself.",
            )
    if not isinstance(cls.status, int) or not 400 <= cls.status <= 599:
        return Mistake(
            f"The status of {cls.__name__} is {cls.status!r}.", "use a number from 400 to 599."
        )
    if not isinstance(cls.detail, _DETAIL_KINDS):
        return Mistake(f"The detail of {cls.__name__} is no text.", "pass values as typed details.")
    if cls.headers != () and not isinstance(cls.headers, Mapping | list | tuple):
        fix = "use a dict, or pass headers= when it is raised."
        return Mistake(f"The headers of {cls.__name__} are no mapping or list of pairs.", fix)
    if getattr(getattr(cls, "__dataclass_params__", None), "frozen", False):
        fix = "remove @dataclass; its annotated attributes are keyword arguments already."
        return Mistake(f"{cls.__name__} is frozen, which an exception cannot be.", fix)
    return None


E = TypeVar("E", bound=HTTPError)


def exempt(error: E) -> E:
    """Mark an error as raised by something other than the view, so it needs no declaring."""
    error._exempt = True
    return error


class BadRequest(HTTPError):
    """400: the request is malformed. For well-formed but wrong values, use `ValidationFailed`."""

    status = 400


class Unauthorized(HTTPError):
    """401: the caller is not known. It gets the authenticator's `WWW-Authenticate` header."""

    status = 401


class PaymentRequired(HTTPError):
    """402: the caller has to pay first, as when a subscription has ended."""

    status = 402


class Forbidden(HTTPError):
    """403: the caller may not do this. If signing in could help, use `Unauthorized`."""

    status = 403


class NotFound(HTTPError):
    """404: there is no such thing, or the caller must not learn of it.

        raise NotFound("No order has this number.")

    Its error handler also answers the paths that have no route.
    """

    status = 404


class MethodNotAllowed(HTTPError):
    """405: this path takes other methods. If you raise it, pass `headers={"Allow": "GET"}`."""

    status = 405


class NotAcceptable(HTTPError):
    """406: the answer exists in no form that the request's `Accept` headers allow."""

    status = 406


class RequestTimeout(HTTPError):
    """408: the client took too long to send its request."""

    status = 408


class Conflict(HTTPError):
    """409: the request does not fit the present state, as when a name is taken."""

    status = 409


class Gone(HTTPError):
    """410: this existed, and has been removed for good."""

    status = 410


class PreconditionFailed(HTTPError):
    """412: a condition such as `If-Match` does not hold, so nothing was done."""

    status = 412


class ContentTooLarge(HTTPError):
    """413: the body is too large. rakuda raises it for one over the route's `max_body`."""

    status = 413


class UnsupportedMediaType(HTTPError):
    """415: the body's media type, charset or encoding is not one that the route reads."""

    status = 415


class RangeNotSatisfiable(HTTPError):
    """416: no part of the request's `Range` lies within the content."""

    status = 416


class ValidationFailed(HTTPError):
    """422: the inputs are well-formed but not valid, as rakuda says of a view's parameters.

        raise ValidationFailed(errors=[InputError("body", "email", "Is taken.")])

    Args:
        detail: Text for the client.
        errors: Each invalid input.
        headers: More headers for the answer, as a mapping or pairs.
    """

    status = 422
    errors: Sequence[InputError] = _argument(default=())
    """Each invalid input, with its `source`, `field` and `message`."""

    def __init__(
        self,
        detail: str | None = None,
        *,
        errors: Sequence[InputError] = (),
        headers: Headers | None = None,
        **details: Any,
    ) -> None:
        super().__init__(detail, headers=headers, **details)
        self.errors = tuple(errors)


class Locked(HTTPError):
    """423: the thing is locked, as while somebody else edits it."""

    status = 423


class PreconditionRequired(HTTPError):
    """428: the request needs a condition such as `If-Match`, so that no update is lost."""

    status = 428


class TooManyRequests(HTTPError):
    """429: the caller is over a limit. Say how long to wait: `headers={"Retry-After": "60"}`."""

    status = 429


class InternalServerError(HTTPError):
    """500: the app has failed. A crash reaches a handler for `HTTPError` as one of these."""

    status = 500


class BadGateway(HTTPError):
    """502: a service that the app depends on gave an answer that cannot be used."""

    status = 502


class ServiceUnavailable(HTTPError):
    """503: the app cannot answer for now. Say how long to wait: `headers={"Retry-After": "60"}`."""

    status = 503


class GatewayTimeout(HTTPError):
    """504: a service that the app depends on did not answer in time."""

    status = 504
