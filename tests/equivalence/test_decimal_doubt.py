"""The quick look for odd decimals misses none that msgspec would take."""

import json
from decimal import Decimal

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rakuda.binding.doubts import odd_decimal

PIECES = st.sampled_from(["", "", "", "_", " ", "\t", "\u00a0", "\x1f"])
WORDS = ["NaN", "sNaN12", "-Inf", "+infinity", "1e999", "1.E-9٩9", "1e+𝟗𝟗𝟗", "9" * 401, "1.5"]


@settings(max_examples=300)
@given(st.sampled_from(WORDS), PIECES, PIECES, st.integers(0, 9), st.booleans(), st.booleans())
def test_no_odd_decimal_is_missed(word, inner, outer, at, is_ascii, is_escaped):
    body = json.dumps([outer + word[:at] + inner + word[at:] + outer], ensure_ascii=is_ascii)
    if is_escaped:
        body = body.replace("N", r"\u004E").replace("I", r"\u0049").replace(".", r"\u002e")
    try:
        msgspec.json.decode(body, type=list[Decimal])
    except msgspec.DecodeError:
        return

    assert odd_decimal(body.encode()) or word == "1.5"


@pytest.mark.parametrize("is_ascii", [True, False])
def test_everyday_text_takes_the_quick_pass(is_ascii):
    row = {"price": "1.50", "first_name": 'Ян "Nancy" Müller 🙂\n', "email": "info@finance.example"}
    assert not odd_decimal(json.dumps(row, ensure_ascii=is_ascii).encode())
