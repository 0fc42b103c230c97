"""A row in the table of scalars is all that a new type needs."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

import msgspec
import pytest
from webtest import TestApp

from rakuda import ConfigurationError, Configurator, Header, Request
from rakuda.binding.scalars import SCALARS, Scalar
from rakuda.settings import load

SCHEMA = {"type": "string", "format": "ratio"}
ROW = Scalar(
    Fraction,
    "a ratio such as 16:9",
    lambda text: Fraction(text.replace(":", "/")),
    SCHEMA,
    write=lambda value: f"{value.numerator}:{value.denominator}",
)


class Screen(msgspec.Struct):
    ratio: Fraction
    others: list[Fraction] = []
    zoom: Fraction | None = None
    usual: Fraction = Fraction(4, 3)


def add(a: Fraction, b: Fraction, c: Annotated[Fraction, Header()] = Fraction(0)) -> Fraction:
    return a + b + c


def turn(body: Screen) -> Screen:
    return Screen(1 / body.ratio, body.others, body.zoom)


def link(request: Request) -> str:
    return request.url_for("add", a=Fraction(1, 2), b=Fraction(1, 3))


def make_app():
    config = Configurator()
    config.get("/add/{a}", add)
    config.post("/turn", turn)
    config.get("/link", link)
    config.add_openapi(title="Screens", version="1")
    return config.make_wsgi_app()


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setitem(SCALARS, Fraction, ROW)
    return TestApp(make_app())


def test_without_its_row_the_type_is_refused():
    with pytest.raises(ConfigurationError, match="Fraction"):
        make_app()


def test_it_is_read_from_text_and_sent_as_a_result(client):
    assert client.get("/add/1:2?b=1:3", headers={"C": "1:1"}).json == "11:6"


def test_it_goes_in_and_out_of_json(client):
    got = client.post_json("/turn", {"ratio": "16:9", "others": ["2:4"], "zoom": "3:1"}).json
    want = {"ratio": "9:16", "others": ["1:2"], "zoom": "3:1", "usual": "4:3"}
    assert got == want


def test_wrong_values_get_its_noun(client):
    errors = client.get("/add/x?b=1:0", status=422).json["errors"]
    errors += client.post_json("/turn", {"ratio": 1, "zoom": "1:0"}, status=422).json["errors"]
    got = [(each["field"], each["message"]) for each in errors]
    want = [(name, "Must be a ratio such as 16:9.") for name in ("a", "b", "ratio", "zoom")]
    assert got == want


def test_url_for_writes_it_as_binding_reads_it(client):
    assert client.get(client.get("/link").text).json == "5:6"


def test_openapi_shows_its_schema(client):
    document = client.get("/openapi.json").json
    assert document["paths"]["/add/{a}"]["get"]["parameters"][1]["schema"] == SCHEMA
    got = document["components"]["schemas"]["Screen"]["properties"]["usual"]
    assert got == SCHEMA | {"default": "4:3"}


@pytest.mark.usefixtures("client")
def test_it_is_a_setting(monkeypatch, tmp_path):
    @dataclass
    class Settings:
        ratio: Fraction
        others: list[Fraction]

    (tmp_path / "app.toml").write_text('ratio = "16:9"')
    monkeypatch.setenv("SCREEN_OTHERS", "1:2,1:3")
    got = load(Settings, file=tmp_path / "app.toml", env_prefix="SCREEN_")
    assert got == Settings(Fraction(16, 9), [Fraction(1, 2), Fraction(1, 3)])
    with pytest.raises(ConfigurationError, match="a ratio such as 16:9"):
        load(Settings)


def test_it_is_sent_where_no_type_is_declared(monkeypatch):
    monkeypatch.setitem(SCALARS, Fraction, ROW)
    config = Configurator()
    config.get("/", lambda: {"ratios": [Fraction(16, 9)]})
    got = TestApp(config.make_wsgi_app()).get("/").json
    assert got == {"ratios": ["16:9"]}
