"""The rules for what clients send, which the forms and the JSON API share."""

from typing import Annotated

from msgspec import Meta


def rule(pattern: str, max_length: int, message: str) -> Meta:
    return Meta(pattern=pattern, max_length=max_length, extra={"message": message})


# PostgreSQL can store no NUL in a text, and no more than 31 bits in a positive integer.
Line = Annotated[str, rule(r"^(?=.*\S)[^\x00-\x1f]*$", 200, "Must be one line of text.")]
Text = Annotated[str, rule(r"^[^\x00]*$", 10_000, "Must not hold NUL.")]
Remark = Annotated[str, rule(r"^(?=\s*\S)[^\x00]*$", 10_000, "Must not be blank or hold NUL.")]
Slug = Annotated[str, rule(r"^[a-z0-9-]+$", 40, "Must be made of a-z, 0-9 and hyphens.")]
Number = Annotated[int, Meta(ge=1, le=2**31 - 1)]
