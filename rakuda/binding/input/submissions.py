"""Reads a form into a Submission."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from rakuda.binding.constraints import NOT_VALID, REQUIRED, Errors, TooManyErrors
from rakuda.binding.demands import Mismatch, Must
from rakuda.binding.input.groups import FieldGroup
from rakuda.binding.input.lists import Given
from rakuda.binding.input.nested import respelt
from rakuda.binding.submission import SHOWS_FORM, Submission
from rakuda.errors import InputError, Source, ValidationFailed
from rakuda.request import Request

_MISMATCH = "Is not in the expected format."


class _ForPeople(Errors):
    """Rewords what only a programmer would follow. An author's own messages stay as they are."""

    def __init__(self, blank: set[str]) -> None:
        super().__init__()
        self._blank = blank

    def add(self, source: Source, field: str, message: str) -> None:
        if isinstance(message, Must) and field in self._blank:
            message = REQUIRED
        elif isinstance(message, Mismatch):
            message = _MISMATCH
        super().add(source, field, message)


def read_submission(group: FieldGroup, given: Given, request: Request | None) -> Submission[Any]:
    assert request is not None  # a route that reads a form has one
    if request.method in SHOWS_FORM:
        blank_form: Submission[Any] = Submission()
        blank_form._group = group
        return blank_form
    pairs = request._read_form() or ()
    typed = [(respelt(name, group.members), text) for name, text in pairs if isinstance(text, str)]
    blank = {name for name, _ in typed} - {name for name, text in typed if text.strip()}
    value, errors = None, _ForPeople(blank)
    try:
        with suppress(TooManyErrors):
            value = group.read(given, errors)
    except ValidationFailed as refusal:  # from the model's own check
        errors.found += refusal.errors or [InputError("form", "", refusal.detail or NOT_VALID)]
    submission = Submission(None if errors.found else value, typed=typed)
    submission._is_sent = True  # even with no field, as when every checkbox was cleared
    for error in errors.found:
        submission.add_error(error.field, error.message)
    return submission
