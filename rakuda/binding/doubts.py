"""Finds JSON that may hold a Decimal which msgspec takes and we refuse.

One pattern could say it all, but would take ten times as long as decoding.
"""

from __future__ import annotations

import re
import string

_FOLDED = bytes.maketrans(
    f"{string.ascii_uppercase}123456789.+".encode(), f"{string.ascii_lowercase}0000000000-".encode()
)
_ASCII = bytes(range(128))
_ESCAPE = re.compile(rb"\\u([\da-fA-F]{4})")
# What Decimal reads as a digit or a space. A surrogate may be half of a digit.
_DIGIT_OR_SPACE = re.compile(r"[\d\s\ud801-\ud83b\ud83e]")
_IN_A_NUMBER = re.compile(r"[\w.+-]", re.ASCII)
# Each starts with plain text, for which `re` searches quickly.
_ODD = [
    re.compile(pattern).search
    for pattern in (
        rb'nan0*\s*["\\]',
        rb'inf(?:inity)?\s*["\\]',
        rb"e000+(?![\w-])",
        rb"e-000+(?![\w-])",
    )
]


def odd_decimal(data: bytes) -> bool:
    """NaN, infinity, a huge exponent or very many digits, however they are spelt."""
    if not data.isascii() and _DIGIT_OR_SPACE.search(data.translate(None, _ASCII).decode()):
        return True
    if b"\\" in data:
        escaped = "".join(chr(int(code, 16)) for code in set(_ESCAPE.findall(data)))
        if _DIGIT_OR_SPACE.search(escaped) or _IN_A_NUMBER.search(escaped):
            return True
    text = data.translate(_FOLDED, b"_") if b"_" in data else data.translate(_FOLDED)
    return b"0" * 300 in text or any(search(text) for search in _ODD)
