"""Services outside a request: a unit of work, and calls whose open parameters it fills."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from types import MethodType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, final
from weakref import WeakKeyDictionary

from rakuda.auth import Identity
from rakuda.binding.plan import Injected
from rakuda.binding.planner import find_injected
from rakuda.introspect.annotations import is_subclass, take_apart
from rakuda.introspect.signatures import EMPTY, names_around, read_signature, signature_of
from rakuda.problems import Mistake, name_of
from rakuda.runtime.services import Services, per_request, unwind
from rakuda.tree import Call

T = TypeVar("T")

_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


class _Unfilled(TypeError, LookupError):
    """Either an argument or a service is missing, and nothing tells which."""


@final
class Work:
    """A unit of work: it has request services of its own, outside any request.

        with app.work() as work:
            work.service(Session).add(report)

    Only `app.work()` makes one. As the block ends, the services' clean-up runs and sees any
    exception, so a transaction commits or rolls back.
    """

    __module__ = "rakuda"

    # The names below are a Request's, so that the same code opens and closes the services.
    if not TYPE_CHECKING:  # it is always None, so no editor should offer it
        exception = None

    def __init__(self, services: Services, given: Mapping[Any, object] | None = None) -> None:
        if services.is_closed:
            raise RuntimeError("This App has been closed. Fix: make one with make_wsgi_app().")
        self._app_services = services
        self._services: dict[Any, Any] = {}
        self._open_services: tuple[tuple[Any, Any], ...] = ()
        self._tasks: Any = None
        self._closers: list[Callable[[], object]] = []
        self._identity: tuple[Identity | None] | None = None
        self._is_over = False
        for key, value in (given or {}).items():
            if not is_subclass(key, Identity):
                self._services[services.registered(key)] = value
            elif value is None or isinstance(value, Identity):
                self._identity = (value,)
            else:
                raise TypeError(
                    f"given= has a {type(value).__name__} as the identity. Fix: pass an Identity."
                )

    def service(self, type: Callable[..., T], /) -> T:
        """The service that is registered for `type`, made at most once for this unit of work.

        Raises:
            LookupError: If there is none, or it needs a request, or an identity that is not given.
        """
        needed = Injected("service", self._app_services.registered(type))
        self._require(needed, [])
        service: T = self._provide(needed)
        return service

    def call(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        """Call `fn`, with this unit's services for the parameters that the arguments leave open.

        Raises:
            TypeError: If the arguments and the services do not fill the parameters.
            LookupError: As `service` does.
        """
        for parameter, needed in self._plan(fn, args, kwargs):
            value = parameter.default if needed is None else self._provide(needed)
            if parameter.kind is parameter.POSITIONAL_ONLY:
                args += (value,)
            elif needed is not None:
                kwargs[parameter.name] = value
        return fn(*args, **kwargs)

    def _plan(
        self, fn: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> list[tuple[inspect.Parameter, Injected | None]]:
        """The open parameters, each with what fills it; None for its default. Makes nothing."""
        if not callable(fn):
            raise TypeError(
                f"A {type(fn).__name__} is not callable. "
                "Fix: pass the function and then its arguments, as in (send, 7), not (send(7))."
            )
        if (read := _parameters(fn, self._app_services)) is None:
            return []
        try:
            bound = read.signature.bind_partial(*args, **kwargs).arguments
        except TypeError as error:
            message = f"{name_of(fn)} cannot take these arguments: {error}."
            raise TypeError(message + self._loader_fix(read, kwargs)) from None
        plan = []
        for name, parameter in read.signature.parameters.items():
            if name in bound or parameter.kind in _VARIADIC:
                continue
            if needed := read.injected.get(name):
                self._require(needed, [name_of(fn)])
            elif parameter.default is EMPTY:
                fix = (
                    "pass a value, or annotate it with the type of a registered service, "
                    "imported outside TYPE_CHECKING."
                )
                if taken := [each for each in list(bound)[: len(args)] if each in read.injected]:
                    fix = (
                        f'an argument has filled "{taken[0]}", so put the services last, '
                        f"or pass {name}= by name."
                    )
                raise _Unfilled(
                    f'The parameter "{name}" of {name_of(fn)} gets no argument, and no service '
                    f"provides it. Fix: {fix}"
                )
            plan.append((parameter, needed))
        return plan

    def _loader_fix(self, read: _Parameters, kwargs: Mapping[str, Any]) -> str:
        """For a keyword that is an input of one of the function's services, such as a row's id."""
        for name, needed in read.injected.items():
            service = self._app_services.declared.get(needed.key)
            for each in service.call.inputs if service else ():
                if each.name in kwargs:
                    return (
                        f' Fix: only a request gives "{each.name}" to a service. '
                        f"Pass the {name_of(needed.key)} itself as {name}=."
                    )
        return ""

    def _require(self, needed: Injected, chain: list[str]) -> None:
        """Raise if this cannot be made outside a request. `chain` are those that need it."""
        if self._is_over:
            raise RuntimeError("This unit of work has ended. Fix: use it inside its with block.")
        if needed.kind == "request":
            raise self._unavailable(chain, "the request")
        if needed.kind == "identity" and not (needed.optional or self._provide(needed)):
            name = name_of(needed.key)
            raise LookupError(
                f"{' needs '.join([*chain, name])}, and outside a request nobody is identified. "
                f"Fix: take {name} | None, pass on the user's id as an argument, or use "
                f"app.work(given={{{name}: ...}})."
            )
        if needed.kind == "service" and needed.key not in self._services:
            chain = [*chain, name_of(needed.key)]
            call = self._app_services.declared[needed.key].call
            for argument in call.inputs:
                raise self._unavailable(chain, f'the request\'s input "{argument.name}"')
            for each in call.injected:
                self._require(each, chain)

    def _unavailable(self, chain: list[str], what: str) -> LookupError:
        fix = "pass the values that are needed as arguments"
        if any(name_of(key) == chain[-1] for key in self._app_services.declared):
            fix += f", or use app.work(given={{{chain[-1]}: ...}})"
        return LookupError(f"{' needs '.join([*chain, what])}, and this is no request. Fix: {fix}.")

    def _provide(self, needed: Injected) -> Any:
        if needed.kind == "unit":
            return self
        if needed.kind == "identity":
            identity = self._identity and self._identity[0]
            return identity if isinstance(identity, needed.key) else None
        if needed.key in self._services:
            return self._services[needed.key]
        service = self._app_services.declared[needed.key]
        if service.lifetime == "app":
            return self._app_services.for_app(needed.key)
        # The app's own providers have its services built in, and so would pass over `given`.
        make = self._app_services.checked(needed.key, lambda _: self._make(service.call))
        return per_request(service, make)(self)

    def _make(self, call: Call) -> Any:
        pairs = zip(call.arguments, map(self._provide, call.injected), strict=True)
        args, kwargs = [], {}
        for argument, value in pairs:
            if argument.by_keyword:
                kwargs[argument.name] = value
            else:
                args.append(value)
        return call.function(*args, **kwargs)

    def _on_end(self, close: Callable[[], object]) -> None:
        self._closers.append(close)

    def __enter__(self) -> Work:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            failure = unwind(self, 0, error)
        finally:
            self._is_over = True
        while self._closers:
            self._closers.pop()()
        if failure is not None and failure is not error:
            raise failure


def refuse_generator(fn: Callable[..., Any]) -> None:
    if callable(fn) and any(map(inspect.isgeneratorfunction, (fn, type(fn).__call__))):
        raise TypeError(
            f"{name_of(fn)} is a generator, so it would run after its services have closed. "
            "Fix: loop over it in a plain function, or inside `with app.work() as work:`."
        )


class _Parameters(NamedTuple):
    signature: inspect.Signature
    injected: dict[str, Injected]


# For each App, and there for each function, as itself and as a bound method.
_KNOWN: WeakKeyDictionary[Services, WeakKeyDictionary[Any, dict[bool, _Parameters | None]]]
_KNOWN = WeakKeyDictionary()


def _parameters(fn: Callable[..., Any], services: Services) -> _Parameters | None:
    """None for a built-in that does not tell."""
    is_method = isinstance(fn, MethodType)
    known: dict[bool, _Parameters | None] = {}
    with suppress(TypeError):  # it has no hash, or takes no weak reference
        by_function = _KNOWN.setdefault(services, WeakKeyDictionary())
        known = by_function.setdefault(fn.__func__ if isinstance(fn, MethodType) else fn, known)
    if is_method not in known:
        known[is_method] = _read_parameters(fn, services)
    return known[is_method]


def _read_parameters(fn: Callable[..., Any], services: Services) -> _Parameters | None:
    try:
        signature = signature_of(fn)
    except ValueError:
        return None
    injected = {}
    try:
        # One whose annotation cannot be resolved is left out, and an argument may well fill it.
        for each in read_signature(fn, "function", local_names=names_around(fn)).parameters:
            parts = take_apart(each.annotation)
            if not parts.marker and (found := find_injected(each, parts, services)):
                injected[each.name] = found
    except Mistake as mistake:
        raise TypeError(f"{mistake.message} Fix: {mistake.fix}") from None
    return _Parameters(signature, injected)
