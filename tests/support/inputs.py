"""Types of every kind, and awkward values to send for them."""

import enum
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, TypedDict
from uuid import UUID

import attrs
import msgspec
import pydantic
from hypothesis import strategies as st
from msgspec import Meta

from rakuda.binding import Email, Url


class Color(enum.Enum):
    RED = "a"
    NONE = ""


TEXT_TYPES = [
    *(str, int, float, bool, Decimal, UUID, date, time, datetime, Color, Email, Url),
    *(Literal["a", 1], Literal["a", " "], int | str, int | bool, int | float, list[int]),
    *(Annotated[int, meta] for meta in (Meta(ge=1, lt=7), Meta(gt=0, le=7), Meta(multiple_of=7))),
    Annotated[str, Meta(min_length=1, pattern="^[a-z ]*$")],
]
WORDS = [
    *(
        "",
        " ",
        "a",
        "a\n",
        "0",
        "1",
        "007",
        "-1",
        " 1",
        "1.5",
        ".5",
        "1e3",
        "1e999",
        "nan",
        "²",
        "٣",
    ),
    *("9" * 18, "9" * 19, "9" * 401, "on", "FALSE", "null", "é", "%", "%FF", "+", "a&x=1", "\0"),
    *("2024-01-02", "0000-00-00", "10:30", "24:00", "2024-01-02T10:30", "0001-01-01T00:00+23:59"),
    *("12345678-1234-5678-1234-567812345678", "a@b.co", "http://a", "YQ==", "P1D", "NaN", "1e-999"),
]


class Leaf(msgspec.Struct, tag=True, forbid_unknown_fields=True):
    x: Annotated[int, Meta(ge=0, multiple_of=1)] = 0


class Branch(msgspec.Struct, tag=True):
    x: "list[Branch | Leaf] | None" = None
    y: str | msgspec.UnsetType = msgspec.UNSET


class Packed(msgspec.Struct, array_like=True, tag=1):
    x: int = 0


class OtherPacked(msgspec.Struct, array_like=True, tag=0):
    x: str = ""


@dataclass
class Guarded:
    x: Decimal | None = None
    y: int = field(init=False, default_factory=int)

    def __post_init__(self):
        if self.x == 1:
            raise ValueError("Must not be one.")


@attrs.define
class Attributed:
    x: int = attrs.field(default=0, validator=attrs.validators.ge(0))


class Keyed(TypedDict, total=False):
    x: float
    y: "Keyed"


class Tupled(NamedTuple):
    x: int
    y: Any = None


class Checked(pydantic.BaseModel, extra="forbid"):
    x: int | list["Checked"] | date | None = None
    y: dict[int, Decimal] | set[UUID] | Literal["a"] = "a"


JSON_TYPES = [
    *TEXT_TYPES,
    *(
        Any,
        bytearray,
        timedelta,
        float | int,
        Decimal | int,
        set[Any],
        frozenset[int],
        tuple[int, str],
    ),
    *(dict[str, Any], dict[int, int], dict[Color, int], dict[Decimal, int], dict[datetime, int]),
    *(Leaf, Branch | Leaf, Packed, Packed | OtherPacked, Guarded, Attributed, Keyed, Tupled),
    Annotated[list[bool | None], Meta(max_length=1)],
    Annotated[set[int], Meta(min_length=2)],
    Annotated[dict[str, int], Meta(max_length=1)],
    Annotated[float, Meta(gt=0, multiple_of=0.5)],
    Annotated[datetime, Meta(tz=True)],
    Annotated[Branch, Meta(title="A")] | Annotated[Leaf, Meta(title="B")] | None,
    Annotated[float, Meta(title="A")] | Annotated[int, Meta(title="B")] | list[Email | None],
    list[Annotated[bytes, Meta(min_length=2)]],
]
SCALARS = st.sampled_from([None, True, False, 0, 1, -1, 1.0, 1.5, 10**30, *WORDS])
KEYS = st.sampled_from(["x", "x", "y", "type", "1", "a", "", "NaN", "2024-01-02T10:30:00"])
VALUES = st.recursive(
    SCALARS | st.sampled_from(["Leaf", "Branch", {"type": "Leaf"}, {"type": "Branch", "x": []}]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)
OBJECTS = st.fixed_dictionaries(
    {}, optional={"type": st.sampled_from(["Leaf", "Branch"]), "y": VALUES, "x": SCALARS | VALUES}
)
