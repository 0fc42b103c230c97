"""Reads TOML, text and secrets from files, however an editor saved them."""

import json
import os
import re
import tomllib
from decimal import Decimal
from typing import Any

from rakuda.problems import Mistake

MAX_SECRET = 1024 * 1024


def read_text(file: str, option: str) -> str:
    """The text of the file that this option of `load` names, with plain line breaks."""
    try:
        with open(file, "rb") as stream:
            data = stream.read()
    except OSError as error:
        raise Mistake(
            f"The settings file {file} cannot be read: {error.strerror}.",
            f"check {os.path.abspath(file)}, or pass {option}=None to do without it.",
        ) from None
    return _decode(data, file).replace("\r\n", "\n").replace("\r", "\n")


def read_secret(file: str, variable: str, is_binary: bool) -> str:
    """Without the line break that editors and `echo` add. Bytes come back as surrogates."""
    label = f"the file that {variable} names"  # a secret may have been put in the path's place
    try:
        with open(file, "rb") as stream:
            data = stream.read(MAX_SECRET + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "Not a path")
        raise Mistake(
            f"The file that {variable} names cannot be read: {reason}.",
            "set it to the path of a file that holds the value, or unset it.",
        ) from None
    if len(data) > MAX_SECRET:
        raise Mistake(
            f"The file that {variable} names is larger than the limit of {MAX_SECRET} bytes.",
            "name a file that holds just the value.",
        )
    if not is_binary:
        return _decode(data, label).rstrip("\r\n")
    try:
        return data.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:  # a key of random bytes, whose last may well be a line break
        return data.decode(errors="surrogateescape")


def exact_number(text: str) -> Decimal | float:
    """A number with all its digits, until it is known whether the setting is a Decimal."""
    try:
        return Decimal(text)
    except ArithmeticError:  # an exponent beyond even a Decimal's
        return float(text)


def read_toml(file: str) -> dict[str, Any]:
    """The file's table. Raises a Mistake that quotes none of the file."""
    text = read_text(file, "file")
    try:
        return tomllib.loads(text, parse_float=exact_number)
    except RecursionError:
        reason = "It nests too deeply"
    except ValueError as error:
        reason = str(error)
    place = re.search(r"at line (\d+), column (\d+)", reason)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if not found.isascii() and not found.isprintable():
        fix = "delete the invisible character there, such as a no-break space."
    elif "\\" in reason or "hex value" in reason:
        fix = "write text that holds backslashes in single quotes, as in 'C:\\data'."
    else:
        fix = 'correct that line: a key stands once, and text needs straight quotes (key = "text").'
    raise Mistake(f"{file} is not valid TOML: {reason}.", fix)


def _decode(data: bytes, file: str) -> str:
    # These files start with ASCII as JSON does, so the same look at the first bytes tells
    # UTF-8, UTF-16 and UTF-32 apart, with or without a byte-order mark.
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        # Legacy code pages cannot be told apart, and a wrong guess would change a password.
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        raise Mistake(
            f"Line {line} of {file} is not {error.encoding.upper()} text.",
            "save the file as UTF-8.",
        ) from None
