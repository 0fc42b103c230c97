"""Names the user's function, with its file and line, for what only a request can find."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from typing import TypeVar

from rakuda.binding.output.encoders import BadOutput
from rakuda.introspect.signatures import innermost
from rakuda.problems import Location, is_own_file, name_of, user_frames
from rakuda.request import Request
from rakuda.request.hints import add_hint
from rakuda.tree import Route

E = TypeVar("E", bound=BaseException)


def _described(role: str, function: object) -> str:
    place = Location.of_function(innermost(function))
    where = f" at {place}" if place and not is_own_file(place.file) else ""
    return f"{role} {name_of(function)}{where}"


def blamed(error: E, role: str, function: object) -> E:
    """The error, with a note of the function that has returned something wrong."""
    if not getattr(error, "__notes__", None):
        error.add_note(f"See the {_described(role, function)}.")
    return error


def blame_view(request: Request, error: BaseException) -> None:
    """Name the view, if the error arose after it had returned and so does not show it."""
    add_hint(error)
    was_raised = error.__traceback__ or isinstance(error, BadOutput)
    if request.route is not None and was_raised and not _shows_caller(error):
        blamed(error, "view", request.route.view)


def _shows_caller(error: BaseException) -> bool:
    """A template that is rendered after its view has returned shows only itself and Jinja2."""
    files = [frame.filename for frame in user_frames(error)[:1]]
    return any(os.path.basename(os.path.dirname(each)) != "jinja2" for each in files)


def none_check(route: Route, logger: logging.Logger, is_strict: bool) -> Callable[[], None] | None:
    """What to call when the view has returned None; None if it may. Raises BadOutput if strict."""
    output = route.plan and route.plan.output
    if not output or not output.is_declared or output.may_be_none or output.validates:
        return None
    has_warned = False

    def check() -> None:
        nonlocal has_warned
        if has_warned:
            return
        message = (
            f"The {_described('view', route.view)} returned None, though it declares a result. "
            'Fix: return a value or raise an error, or add "| None" to the annotation.'
        )
        if is_strict:
            raise BadOutput(message)
        has_warned = True
        logger.warning("%s: %s", route.pattern, message)

    return check
