"""Makes services, and runs their clean-up."""

from __future__ import annotations

import logging
from collections.abc import Callable, Generator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from types import GeneratorType
from typing import Any, Protocol, TypeAlias

from rakuda.binding.input.generated import generate_call
from rakuda.binding.plan import Injected
from rakuda.errors import HTTPError, exempt
from rakuda.introspect.annotations import take_apart
from rakuda.introspect.signatures import innermost, own_annotations
from rakuda.problems import did_you_mean, name_of
from rakuda.request import Request
from rakuda.tree import Call, Service

Provider: TypeAlias = Callable[[Any], Any]  # given the request, gives one argument
CleanUp: TypeAlias = Generator[Any, None, object]

# What a generator function gives, bare and under @contextmanager, whose class has no public name.
_UNSTARTED = (GeneratorType, type(contextmanager(lambda: (each for each in "x"))()))
_ABSTRACT_MODULES = ("collections.abc", "contextlib")


class Unit(Protocol):
    """What holds request services: a Request, or a unit of work."""

    _services: Any
    _open_services: tuple[tuple[Any, Any], ...]
    _tasks: Any


class Services:
    """The services of one App."""

    def __init__(
        self,
        services: Mapping[Any, Service],
        provide_identity: Callable[[Injected], Provider],
        logger: logging.Logger,
    ) -> None:
        self.declared = services
        self.is_closed = False
        self._provide_identity = provide_identity
        self.logger = logger
        self._instances: dict[Any, Any] = {}
        self._providers: dict[Any, Provider] = {}
        self._clean_ups: list[tuple[Any, CleanUp]] = []
        self._unsure = {key for key, each in services.items() if _may_hide_generator(each)}

    def start(self) -> None:
        """Make the app's services. If one fails, those before it are closed."""
        try:
            for key, service in self.declared.items():
                make = self.checked(key, self.caller(service.call))
                if service.lifetime == "request":
                    self._providers[key] = per_request(service, make)
                    continue
                self.logger.debug("Starting the service %s.", name_of(key))
                instance = make(None)
                if service.is_generator:
                    instance, clean_up = _enter(instance, key)
                    self._clean_ups.append((key, clean_up))
                self._instances[key] = instance
                self._providers[key] = _constant(instance)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.is_closed = True
        while self._clean_ups:
            key, clean_up = self._clean_ups.pop()
            if (failure := _finish(clean_up, key, None)) is not None:
                if isinstance(failure, KeyboardInterrupt):
                    raise failure
                self.logger.error("Closing the service %s failed.", name_of(key), exc_info=failure)

    def lives_with_app(self, key: Any) -> bool:
        return key in self._instances

    def __contains__(self, key: object) -> bool:
        try:
            return key in self.declared
        except TypeError:  # Annotated with something that has no hash
            return False

    def registered(self, key: Any) -> Any:
        """The key as it was registered. Raises LookupError."""
        if key in self.declared:
            return key
        if (plain := _plain(key)) in self.declared:
            return plain
        known = {name_of(each) for each in self.declared} - {name_of(key)}
        fix = did_you_mean(name_of(key), known, "register it with @service or add_service().")
        raise LookupError(f"No service provides {name_of(key)}. Fix: {fix}")

    def for_app(self, key: Any) -> Any:
        key = self.registered(key)
        if key not in self._instances:
            raise LookupError(
                f"The service {name_of(key)} lives for one request. Fix: use request.service(), "
                "or outside a request app.call() or app.work()."
            )
        return self._instances[key]

    def for_request(self, request: Request, key: Any) -> Any:
        return self._providers[key](request)

    def provider(self, injected: Injected) -> Provider:
        if injected.kind == "service":
            return self._providers[injected.key]
        if injected.kind == "identity":
            return self._provide_identity(injected)
        if injected.kind == "credential":
            return lambda request: request._credential
        return lambda request: request

    def caller(self, call: Call) -> Provider:
        """A function that, given the request, makes the call with all its arguments."""
        return generate_call(call, self.provider)

    def checked(self, key: Any, make: Provider) -> Provider:
        """`make`, refusing a generator that the service's factory may hide from the commit."""
        return _refusing_generators(key, make) if key in self._unsure else make


def _plain(key: Any) -> Any:
    """The key that an alias stands for."""
    return take_apart(key).nullable_annotation


def _constant(instance: Any) -> Provider:
    return lambda request: instance


def _may_hide_generator(service: Service) -> bool:
    """Whether the commit cannot tell what the factory gives, as for `lambda: connect(url)`."""
    key, factory = service.key, service.call.function
    if service.is_generator or isinstance(factory, type) or not isinstance(key, type):
        return False
    return "return" not in own_annotations(innermost(factory))


def can_hold_service(key: type) -> bool:
    """Whether a generator or a context manager could itself be of this type."""
    return any(hasattr(key, name) for name in ("__iter__", "__next__", "__enter__"))


def _refusing_generators(key: type, make: Provider) -> Provider:
    # A Protocol cannot be asked about an instance, so its members have to tell.
    is_abstract = getattr(key, "_is_protocol", False) or key.__module__ in _ABSTRACT_MODULES
    if is_abstract and can_hold_service(key):
        return make

    def make_checked(request: Request | None) -> Any:
        instance = make(request)
        if type(instance) in _UNSTARTED:
            raise TypeError(
                f"The factory of {name_of(key)} returned a generator, but is none itself. Fix: use "
                f"functools.partial, or annotate its result as Iterator[{name_of(key)}]."
            )
        return instance

    return make_checked


@dataclass(slots=True)
class _AfterFailure:
    """The clean-up of a service that was made once `error` had been answered."""

    clean_up: CleanUp
    error: BaseException | None


def per_request(service: Service, make: Provider) -> Provider:
    """Makes it at most once for a request or a unit of work, and notes its clean-up there."""
    key, is_generator, has_clean_up = service.key, service.is_generator, service.has_clean_up

    def provide(request: Request) -> Any:
        made = request._services
        if made is None:
            made = request._services = {}
        elif key in made:
            return made[key]
        clean_up: Any = None
        try:
            instance = make(request)
            if is_generator:
                instance, clean_up = _enter(instance, key)
                if request.exception is not None:
                    clean_up = _AfterFailure(clean_up, request.exception)
        except HTTPError as error:
            exempt(error)
            raise
        made[key] = instance
        if has_clean_up:
            request._open_services += ((key, clean_up),)
        return instance

    return provide


def unwind(request: Unit, mark: int, error: BaseException | None) -> BaseException | None:
    """Close the services that were opened since `mark`, the last first.

    Gives the exception that stands afterwards. As in nested `with` blocks, that of a clean-up
    replaces the one before it. Unlike there, none is ever swallowed.
    """
    failed_at = None
    while len(opened := request._open_services) > mark:
        (key, clean_up), request._open_services = opened[-1], opened[:-1]
        if type(clean_up) is GeneratorType:
            error = _finish(clean_up, key, error)
            if error is not None:
                failed_at = len(opened) - 1
        elif clean_up is not None:
            # What an error handler or a middleware records about a failure must not share its fate.
            failure = _finish(clean_up.clean_up, key, None if error is clean_up.error else error)
            if failure is not None:
                error, failed_at = failure, len(opened) - 1
        del request._services[key]  # whoever asks again must not get a closed one
    if opened and error is not None:
        mark_failed(request)
    if request._tasks is not None:
        request._tasks.settle(mark, error, failed_at)
    return error


def mark_failed(request: Unit) -> None:
    """Something failed with these services open, so each is to see the request's exception."""
    for _, clean_up in request._open_services:
        if type(clean_up) is _AfterFailure:
            clean_up.error = None


def _enter(made: Any, key: Any) -> tuple[Any, CleanUp]:
    generator = made if type(made) is GeneratorType else _as_generator(made)
    try:
        return next(generator), generator
    except StopIteration:
        raise RuntimeError(f"The factory of {name_of(key)} ended without a yield.") from None


def _as_generator(made: Any) -> CleanUp:
    if not isinstance(made, AbstractContextManager):  # as it is under @contextmanager
        return (yield from made)
    with made as instance:
        yield instance
    return None


def _finish(clean_up: CleanUp, key: Any, error: BaseException | None) -> BaseException | None:
    try:
        if error is None:
            if next(clean_up, clean_up) is clean_up:
                return None
        else:
            traceback = error.__traceback__
            try:
                clean_up.throw(error)
            finally:
                error.with_traceback(traceback)  # the clean-up is no part of the fault
        clean_up.close()
        raise RuntimeError(f"The factory of {name_of(key)} has more than one yield.")
    except StopIteration:
        return error
    except BaseException as raised:
        if isinstance(error, StopIteration) and _is_converted(raised, error):
            return error
        if raised is not error:
            if raised.__context__ is None:
                object.__setattr__(raised, "__context__", error)  # it may be a frozen dataclass
            if isinstance(raised, HTTPError):
                exempt(raised)
        return raised


def _is_converted(raised: BaseException, error: StopIteration) -> bool:
    """A StopIteration that passes through a generator comes out as a RuntimeError (PEP 479)."""
    return type(raised) is RuntimeError and raised.__cause__ is error
