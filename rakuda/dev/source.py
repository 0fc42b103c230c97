"""Source lines and tracebacks as HTML. Only files are read, and never a frame's variables."""

from __future__ import annotations

import linecache
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import PurePath
from traceback import FrameSummary

from rakuda.dev.markup import Content, Html, count, tag
from rakuda.problems import is_own_file

_BEFORE, _AFTER = 4, 2
_MAX_LINE = 500  # characters; a template may be minified
_MAX_FRAMES = 100  # of the innermost; a RecursionError has 1,000
_MAX_EXCEPTIONS = 20
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep


def exceptions(errors: Sequence[BaseException]) -> Iterator[Html]:
    """The traceback of each, followed by those of the exceptions that led to it."""
    waiting = [("Then, while answering", error) for error in reversed(errors)]
    seen: set[int] = set()
    while waiting and len(seen) < _MAX_EXCEPTIONS:
        relation, error = waiting.pop()
        if id(error) in seen:
            continue
        if seen:
            kind, message = describe(error)
            yield tag("h2", tag("span.label", relation), kind)
            yield tag("p.message", message)
        seen.add(id(error))
        yield from _frames(error)
        if error.__cause__ is not None:
            waiting.append(("Caused by", error.__cause__))
        elif error.__context__ is not None and not error.__suppress_context__:
            waiting.append(("While handling", error.__context__))
        if isinstance(error, BaseExceptionGroup):
            waiting += [("In the group", each) for each in reversed(error.exceptions)]
    if left := {id(error) for _, error in waiting} - seen:
        yield tag("p.note", f"The log has {count(len(left), 'more exception')}.")


def describe(error: BaseException) -> tuple[str, str]:
    """The name of its class, and its message and notes as Python prints them."""
    name = type(error).__name__
    if isinstance(error, SyntaxError):  # the printed form starts with the place
        return name, str(error.msg)
    printed = traceback.TracebackException(type(error), error, error.__traceback__, limit=0)
    first, *notes = printed.format_exception_only()
    return name, (first.partition(": ")[2] + "".join(notes)).strip()


def _frames(error: BaseException) -> Iterator[Html]:
    """The innermost first. Libraries' frames are folded away, unless there are no others."""
    frames = list(reversed(traceback.extract_tb(error.__traceback__)))
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        frames.insert(0, FrameSummary(error.filename, error.lineno, ""))
    has_own = not all(map(_is_library, frames[:_MAX_FRAMES]))
    for is_library, run in groupby(frames[:_MAX_FRAMES], _is_library):
        cards = [_frame(frame) for frame in _without_repeats(list(run))]
        if is_library:
            summary = tag("summary", f"{count(len(cards), 'call')} in libraries")
            yield tag("details.library", summary, cards, open=None if has_own else "")
        else:
            yield from cards
    if len(frames) > _MAX_FRAMES:
        yield tag("p.note", f"And {count(len(frames) - _MAX_FRAMES, 'outer call')}.")


def _without_repeats(frames: list[FrameSummary]) -> list[FrameSummary]:
    return [next(run) for _, run in groupby(frames, lambda each: (each.filename, each.lineno))]


def _is_library(frame: FrameSummary) -> bool:
    file = frame.filename
    return (
        is_own_file(file)
        or file.startswith(("<", _STANDARD_LIBRARY))
        or not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)
    )


def _frame(frame: FrameSummary) -> Html:
    span = None
    # The columns of a template's frame are those of code that Jinja2 made up.
    if frame.filename.endswith(".py") and frame.colno is not None:
        span = slice(frame.colno, frame.end_colno if frame.end_lineno == frame.lineno else None)
    return excerpt(frame.filename, frame.lineno or 0, frame.name, span)


def excerpt(file: str, line: int, function: str = "", span: slice | None = None) -> Html:
    """The lines around one. `span` are the bytes of that line to underline."""
    linecache.checkcache(file)  # a template changes while the app runs
    first = max(line - _BEFORE, 1)
    rows = []
    for number, text in enumerate(linecache.getlines(file)[first - 1 : line + _AFTER], first):
        text = text.rstrip()
        text = text[:_MAX_LINE] + "…" * (len(text) > _MAX_LINE)
        if number == line:
            rows.append(tag("span.line.here", _marked(text, span), data_number=str(number)))
        else:
            rows.append(tag("span.line", text, data_number=str(number)))
    caption = [tag("code", f"{_short(file)}:{line}"), function and tag("span", f"in {function}")]
    return tag("figure.card", tag("figcaption", caption), tag("pre", rows) if rows else None)


def _marked(text: str, span: slice | None) -> Content:
    if span is None:
        return text
    data = text.encode()
    start, stop, _ = span.indices(len(data))
    before, inside, after = (
        part.decode(errors="replace") for part in (data[:start], data[start:stop], data[stop:])
    )
    return before, tag("mark", inside), after


def _short(file: str) -> str:
    """From the nearest folder that Python imports from, which the project's own is."""
    folders = [os.path.join(os.path.abspath(folder), "") for folder in sys.path]
    return min((file.removeprefix(folder) for folder in folders), key=len, default=file)
