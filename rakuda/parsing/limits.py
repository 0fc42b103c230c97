"""The limits on a request. docs/limits.md states each of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

MAX_BODY = 1024 * 1024
MAX_UPLOAD_BODY = 32 * 1024 * 1024
MAX_JSON_DEPTH = 100
MAX_QUERY_FIELDS = 1000
MAX_FORM_FIELDS = 1000
MAX_FORM_FILES = 100
MAX_FORM_TEXT = 8 * 1024 * 1024
MAX_NAME_DEPTH = 16  # steps after the first word, as `lines[0].qty` has two
MAX_INDEX_DIGITS = 9
MAX_INPUT_ERRORS = 100
MAX_NUMBER_LENGTH = 400
MAX_JSON_DIGITS = 4300  # of an integer; msgspec's own limit
MAX_PARSED_HEADER = 1024
SPOOL_SIZE = 64 * 1024


class FormLimits(NamedTuple):
    fields: int = MAX_FORM_FIELDS  # files included
    files: int = MAX_FORM_FILES


def form_limits(options: Mapping[str, Any]) -> FormLimits:
    """From a route's options. A file is a field too, so room for files makes room for fields."""
    files = options.get("max_files", MAX_FORM_FILES)
    fields = options.get("max_fields", MAX_FORM_FIELDS + max(0, files - MAX_FORM_FILES))
    return FormLimits(fields, files)
