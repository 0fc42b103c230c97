"""Issues as CSV, for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

from .models import Issue

# A spreadsheet runs a cell that starts with = + - or @, or with their full-width forms. One that
# expects semicolons or tabs also starts a cell after those and after a line break, despite quotes.
FORMULA = re.compile(r'(^|[;\t\r\n])(?=(?:[^\S\t\r\n]|")*[-=+@\uff0d\uff1d\uff0b\uff20])')


def as_csv(issues: Iterable[Issue]) -> Iterator[str]:
    yield "\ufeff"  # without which Excel does not read UTF-8
    yield _row("number", "status", "created", "author", "title", "text")
    for issue in issues:
        created = issue.created.isoformat(timespec="seconds")
        yield _row(issue.number, issue.status, created, issue.author.name, issue.title, issue.text)


def _row(*cells: object) -> str:
    row = io.StringIO()
    csv.writer(row).writerow(FORMULA.sub(r"\1'", str(cell)) for cell in cells)
    return row.getvalue()
