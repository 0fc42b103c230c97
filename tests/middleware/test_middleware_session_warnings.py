import collections
import datetime
import decimal
import enum

import pytest
from support import call
from support.middleware import SECRET, app_with

from rakuda import Request, responses
from rakuda.middleware import Sessions


class Colour(enum.StrEnum):
    RED = "red"


def warnings_of(caplog, view, *outer):
    app = app_with(*outer, Sessions(SECRET), routes={"/a": view})
    assert [call(app, "GET", "/a").status < 300 for _ in range(2)] == [True, True]
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def storing(value):
    def store(request: Request) -> None:
        request.session["cart"] = value

    return store


@pytest.mark.parametrize(
    ("value", "want"),
    [
        ({7: 1}, "a key of type int becomes a str"),
        ([{"a": (1, 2)}], "tuple becomes a plain list"),
        ({1}, "set becomes a plain list"),
        (b"a", "bytes becomes a plain str"),
        (float("nan"), "not finite becomes None"),
        (datetime.date(2024, 1, 1), "date becomes a plain str"),
        (decimal.Decimal("1.5"), "Decimal becomes a plain str"),
        (Colour.RED, "Colour becomes a plain str"),
        (collections.Counter("a"), "Counter becomes a plain dict"),
    ],
)
def test_value_that_will_not_come_back_is_logged_once(caplog, value, want):
    [got] = warnings_of(caplog, storing(value))
    assert "'cart'" in got
    assert want in got


def test_json_values_are_stored_in_silence(caplog):
    assert warnings_of(caplog, storing({"a": [1, 2.5, "x", None, True, 10**30]})) == []


@pytest.mark.parametrize("is_held", [False, True])
def test_change_in_a_stream_is_logged(caplog, is_held):
    def view(request: Request):
        held = request.session if is_held else None

        def chunks():
            yield "a"
            (request.session if held is None else held)["seen"] = True

        return responses.stream(chunks())

    [got] = warnings_of(caplog, view)
    assert "the change is lost" in got


@pytest.mark.parametrize(("change", "want"), [({"seen": True}, 1), ({}, 0)])
def test_change_further_out_is_logged_and_a_look_is_not(caplog, change, want):
    def outer(request, call_next):
        response = call_next(request)
        request.session.update(change)
        return response

    assert len(warnings_of(caplog, storing(1), outer)) == want
