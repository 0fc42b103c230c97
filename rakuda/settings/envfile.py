"""Reads a .env file, in the syntax that Docker Compose and the dotenv libraries share."""

from __future__ import annotations

import os
import re
from collections import ChainMap
from collections.abc import Mapping

from rakuda.problems import Mistake
from rakuda.settings.files import read_text

_SPACE = r"[^\S\n]*+"
_COMMENT = r"(?:\#[^\n]*)?(?:\n|\Z)"
_LINE = re.compile(
    rf"""{_SPACE}(?:
        (?:export[^\S\n]+)? (?P<name>[\w.-]++) {_SPACE}
        (?:=(?:
            {_SPACE} '(?P<single>[^']*+)'
          | {_SPACE} "(?P<double>(?:[^"\\]|\\.)*+)"
            # Unquoted, or a list of quoted items. A # within a word starts no comment.
          | (?={_SPACE}(?:[^"'“”„\u2018\u2019]|\Z|(?:"[^"\n]*"|'[^'\n]*'){_SPACE},))
            (?P<plain>(?:[^\n\#]|(?<!\s)\#)*+)
        ))?
    )?{_SPACE}{_COMMENT}""",
    re.VERBOSE | re.DOTALL,
)
# The second branch is a shell's other forms, such as ${A-b} and ${A:?}, which we do not fill in.
_REFERENCE = r"\$\{(?P<name>\w+)(?::-(?P<default>[^{}\n]*+))?\}|(?P<other>\$\{\w+:?[-+?=])"
_IN_PLAIN = re.compile(_REFERENCE)
_IN_DOUBLE = re.compile(rf'{_REFERENCE}|\\(?P<escape>[nrt"\\$])')
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


def read_env_file(file: str) -> dict[str, str | Mistake]:
    """Each variable's text, or what is wrong with it, which matters only if it is a setting.

    A missing file holds nothing, as a deployment has none. No Mistake quotes the file.
    """
    if not os.path.lexists(file):
        return {}
    text = read_text(file, "env_file")
    found: dict[str, str | Mistake] = {}
    known = ChainMap[str, str | Mistake](dict(os.environ), found)
    at, number = 0, 1
    while at < len(text):
        if (line := _LINE.match(text, at)) is None:
            raise Mistake(
                f"Line {number} of {file} is not of the form NAME=value.",
                "correct that line: quotes must be straight, closed, and around the whole value.",
            )
        try:
            if (value := _value(line, known)) is not None:
                found[line["name"]] = value
        except KeyError:
            found[line["name"]] = Mistake(
                f"Line {number} of {file} has a ${{...}} that names no variable that is set.",
                "set that variable, or put the value in single quotes to keep it as it is.",
            )
        except ValueError:
            found[line["name"]] = Mistake(
                f"Line {number} of {file} has a ${{...}} of a form that is not supported.",
                "write ${NAME} or ${NAME:-default}, or put the value in single quotes to keep it.",
            )
        at, number = line.end(), number + line[0].count("\n")
    return found


def _value(line: re.Match[str], known: Mapping[str, object]) -> str | None:
    def replace(match: re.Match[str]) -> str:
        if match["other"]:
            raise ValueError
        if match["name"] is None:
            return _ESCAPES.get(match["escape"], match["escape"])
        value = known.get(match["name"])
        if not value and match["default"] is not None:
            return match["default"]
        if not isinstance(value, str):
            raise KeyError
        return value

    if line["double"] is not None:
        return _IN_DOUBLE.sub(replace, line["double"])
    if line["plain"] is not None:
        return _IN_PLAIN.sub(replace, line["plain"].strip())
    return line["single"]
