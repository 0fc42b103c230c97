"""A row in the table of segments is all that a new kind needs."""

import datetime
import re

import pytest
from support import call, problem

from rakuda import Configurator
from rakuda.routing.segments import KINDS, Kind

TESTED = []


def is_date(text):
    TESTED.append(text)
    return re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text)


DATE = Kind(":date", is_date, "2000-01-01", datetime.date, {"type": "string", "format": "date"})


@pytest.fixture(autouse=True)
def new_row(monkeypatch):
    monkeypatch.setitem(KINDS, DATE.spelling, DATE)
    TESTED.clear()


def echo(day) -> str:
    return repr(day)


def config_of(*patterns):
    config = Configurator()
    for pattern in patterns:
        config.add_route(pattern, lambda request: request.route.path)
    return config


@pytest.mark.parametrize("query", ["", "?skip=%2F"])
@pytest.mark.parametrize(
    ("segment", "want"),
    [("2024-02-29", "{a:date}"), ("2024-12-25", "2024-12-25"), ("2024", "{a:int}"), ("x", "{a}")],
)
def test_it_matches_after_a_literal_and_before_any_text(segment, want, query):
    config = config_of("/{a}", "/{a:date}", "/{a:int}", "/2024-12-25")

    assert call(config, "GET", f"/{segment}{query}").text == f"/{want}"


def test_its_sample_is_the_example_of_an_overlap():
    got = problem(config_of("/{a:date}/{b}", "/{a}/x")).message

    assert "both match GET /2000-01-01/x, and" in got


def test_it_conflicts_with_itself():
    assert "same requests" in problem(config_of("/{a:date}", "/{b:date}")).message


def test_view_gets_its_type():
    config = Configurator()
    config.get("/{day:date}", echo)

    assert call(config, "GET", "/2024-02-29").text == "datetime.date(2024, 2, 29)"
    assert [call(config, "GET", path).status for path in ("/2023-02-29", "/x")] == [422, 404]


def test_annotation_that_it_never_matches_is_a_problem():
    def view(day: int): ...

    config = Configurator()
    config.get("/{day:date}", view)

    assert "only matches date, never int" in problem(config).message


def test_url_for_checks_its_values():
    config = Configurator()
    config.get("/{day:date}", echo)
    app = config.make_wsgi_app()

    assert app.url_for("echo", day=datetime.date(2024, 2, 29)) == "/2024-02-29"
    with pytest.raises(ValueError, match="cannot be"):
        app.url_for("echo", day="today")


def test_openapi_gives_its_schema():
    config = config_of("/on/{day:date}")
    config.add_openapi(title="Diary", version="1", docs_path=None)

    got = call(config, "GET", "/openapi.json").json["paths"]["/on/{day}"]["get"]["parameters"]

    assert got == [{"name": "day", "in": "path", "required": True, "schema": DATE.schema}]


def test_it_takes_affixes():
    config = Configurator()
    config.get("/log-{day:date}.txt", echo)

    assert call(config, "GET", "/log-2024-02-29.txt").text == "datetime.date(2024, 2, 29)"
    assert "match GET /1999-01-01," in problem(config_of("/{a:date}", "/1999{b}")).message


def test_misspelling_of_it_is_corrected():
    assert problem(config_of("/{a:daet}")).fix == 'did you mean "date"?'


def test_overlap_check_does_not_compare_all_pairs():
    shapes = ["/r%d/{id:date}/edit", "/{tenant:date}/s%d/show"]

    config_of(*(shape % number for shape in shapes for number in range(200))).commit()

    assert 200 <= len(TESTED) <= 800
