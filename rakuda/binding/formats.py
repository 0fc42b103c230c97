"""String types with a checked format."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import msgspec

from rakuda.binding.demands import Must

# The patterns also go into JSON Schema, so they mean the same in Python and in JavaScript.
_END = r"$(?!\n)"  # Python's $ alone would accept a final line break
_WIDE = r"[^\x00-\x9f\s]"
_LETTER = rf"(?:[A-Za-z0-9]|{_WIDE})"
_LABEL = rf"{_LETTER}+(?:-+{_LETTER}+)*"
_WORD = rf"(?:[A-Za-z0-9!#$%&'*+/=?^_`{{|}}~-]|{_WIDE})+"
_EMAIL = rf"^{_WORD}(?:\.{_WORD})*@{_LABEL}(?:\.{_LABEL})+{_END}"
_HOST = rf"(?:(?:[A-Za-z0-9._-]|{_WIDE})+|\[[0-9A-Fa-f:.]+\])"
_TAIL = r'(?:[/?#][^\x00-\x20\x7f-\x9f\s<>"\\]*)?'
_URL = rf"^[Hh][Tt][Tt][Pp][Ss]?://{_HOST}(?::[0-9]{{1,5}})?{_TAIL}{_END}"

MESSAGES = {_EMAIL: Must("be an email address"), _URL: Must("be an http or https URL")}


@dataclass(frozen=True, slots=True)
class ForPydantic:
    """Gives pydantic, which ignores msgspec.Meta, the same rule."""

    pattern: str
    max_length: int
    format: str

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.str_schema(pattern=re.compile(self.pattern), max_length=self.max_length)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return {**handler(schema), "format": self.format}


Email: TypeAlias = Annotated[
    str,
    msgspec.Meta(pattern=_EMAIL, max_length=254, extra_json_schema={"format": "email"}),
    ForPydantic(_EMAIL, 254, "email"),
]
"""A `str` that as an input must be an e-mail address, of at most 254 characters."""

Url: TypeAlias = Annotated[
    str,
    msgspec.Meta(pattern=_URL, max_length=2048, extra_json_schema={"format": "uri"}),
    ForPydantic(_URL, 2048, "uri"),
]
"""A `str` that as an input must be an http or https URL, of at most 2,048 characters."""
