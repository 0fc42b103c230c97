"""tojson takes what an answer takes, and every spelling of a name is one template."""

import enum
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import msgspec
import pydantic
import pytest
from support import call

from rakuda import Configurator, responses


@dataclass
class Row:
    day: date


class Struct(msgspec.Struct, rename="camel"):
    unit_price: Decimal


class Model(pydantic.BaseModel):
    id: UUID = pydantic.Field(alias="ID")


class Size(enum.Enum):
    SMALL = "s"


def app_with(folder, name, **values):
    config = Configurator()
    config.add_templates(folder)
    config.get("/", lambda request: request.render(name, **values))
    return config.make_wsgi_app()


@pytest.mark.parametrize(
    "value",
    [
        Row(date(2024, 5, 1)),
        [Struct(Decimal("1.10")), Model(ID=UUID(int=1))],
        {UUID(int=1): datetime(2024, 5, 1, tzinfo=UTC), "b": timedelta(1)},
        {1: Size.SMALL, "a": {2}},
        [b"bytes", float("nan"), 2**70],
        Row("</script>"),
    ],
)
def test_tojson_agrees_with_an_answer(value, tmp_path):
    (tmp_path / "page.html").write_text("{{ value | tojson(indent=1) }}")
    got = call(app_with(tmp_path, "page.html", value=value))
    assert got.json == responses.json(value).json
    assert "<" not in got.text


@pytest.mark.parametrize("name", ["./base.html", "/base.html"])
@pytest.mark.parametrize("page", ['{% extends "NAME" %}', "{% include [name] %}", None])
def test_no_spelling_of_a_name_is_read_after_the_commit(name, page, tmp_path):
    (tmp_path / "base.html").write_text("checked")
    (tmp_path / "page.html").write_text(
        (page or "").replace("NAME", name).replace("name", repr(name))
    )
    app = app_with(tmp_path, "page.html" if page else name)
    (tmp_path / "base.html").write_text("changed")
    assert call(app).text == "checked"
