"""The base of the built-in middleware, which keeps its mistakes for the commit to report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any, ClassVar, NoReturn

from rakuda.introspect.signatures import signature_of
from rakuda.middleware._options import Options
from rakuda.problems import ConfigurationError, Location, Mistake, did_you_mean
from rakuda.request import Handler, Middleware, Request
from rakuda.tree import BuiltInMiddleware


class Checked(BuiltInMiddleware):
    """A subclass's `__init__` notes bad values in `self._options`. Bad names are noted for it."""

    _options: Options
    _kind: ClassVar[type[Checked]]  # the built-in class, where a user's derives from it
    _if_twice: ClassVar[str | None] = None  # what goes wrong if a request passes through it twice
    _may_combine: ClassVar[bool] = False  # whether two different ones may share a chain

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if Checked in cls.__bases__:
            cls._kind = cls
            cls.__init__ = _never_raising(cls.__init__)  # type: ignore[method-assign]

    def _check(self) -> Iterable[Mistake]:
        return self._options.mistakes

    def _check_chain(
        self, outer: Sequence[Middleware], inner: Sequence[Middleware]
    ) -> Iterable[Mistake]:
        others: list[object] = [each for each in outer if isinstance(each, self._kind)]
        is_same = any(each is self for each in others)
        if self._if_twice and (is_same or (others and not self._may_combine)):
            name = self._kind.__name__
            yield Mistake(
                f"A request would pass through {name} twice, {self._if_twice}.",
                f"keep one {name}, or put each on a group of its own that does not lie inside "
                "the other.",
            )


def _never_raising(init: Callable[..., None]) -> Callable[..., None]:
    @wraps(init)
    def checked_init(self: Checked, /, *args: object, **given: object) -> None:
        options = self._options = Options(self)
        if _fits(options, init, len(args), given):
            init(self, *args, **given)
        if options.mistakes:
            _disable(self, options.mistakes)

    return checked_init


def _fits(options: Options, init: Callable[..., None], count: int, given: dict[str, Any]) -> bool:
    """Whether `init` can be called so. Unknown options are taken out of `given`."""
    _, *parameters = signature_of(init).parameters.values()
    positional = [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY]
    named = [each.name for each in parameters]
    required = [each.name for each in parameters if each.default is each.empty]
    unknown = [name for name in given if name not in named]
    listed = ", ".join(f"{name}=" for name in named) or "none"
    for name in unknown:
        del given[name]
        fix = did_you_mean(name, named, f"it takes {listed}.")
        options.refuse(f'there is no option "{name}".', fix)
    if count > len(positional):
        options.refuse("an option is given without its name.", f"name each; it takes {listed}.")
        return False
    repeated = [name for name in positional[:count] if name in given]
    for name in repeated:
        options.refuse(f"{name} is given twice.", f"remove {name}=, or name the first value.")
    missing = [name for name in required if name not in (*positional[:count], *given)]
    if missing and not unknown:  # else it is most likely the one that is misspelt
        options.refuse(f"{missing[0]} is required.", f"pass {missing[0]}.")
    return not (repeated or missing)


def _disable(middleware: Checked, mistakes: Sequence[Mistake]) -> None:
    """No commit sees a middleware that another one calls, and it must not run half-configured.

    It gets a class of its own, so that a sound one is spared a check on each request.
    """
    location, cls = Location.of_caller(), type(middleware)

    def refuse(self: Checked, request: Request, call_next: Handler) -> NoReturn:
        raise ConfigurationError([mistake.at(location) for mistake in mistakes])

    middleware.__class__ = type(cls.__name__, (cls,), {"__call__": refuse})
