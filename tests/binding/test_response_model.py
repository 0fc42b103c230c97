"""`response_model=`, which stands for a view's return annotation."""

from dataclasses import dataclass

from support import call, problem
from support.documents import Described, ref

from rakuda import Configurator, Response, responses
from rakuda.responses import EventStream


class Row:
    id, password = 1, "secret"


@dataclass
class Public:
    id: int


def test_model_decides_what_is_sent_and_documented():
    def view() -> list[Row]:
        return [Row()]

    described = Described(view, response_model=list[Public])
    assert described.client.get("/it").json == [{"id": 1}]
    assert described.answer() == {"type": "array", "items": ref("Public")}


def test_return_annotation_need_not_resolve():
    def view() -> "OnlyForTypeCheckers":  # noqa: F821
        return Row()

    config = Configurator()
    config.get("/", view, response_model=Public)
    assert call(config).json == {"id": 1}


def test_view_may_still_return_a_response():
    config = Configurator()
    config.get("/", lambda: Response("Gone.", status=410), response_model=Public)
    assert call(config).status == 410


def test_result_that_does_not_fit_is_a_500():
    config = Configurator()
    config.get("/", lambda: {"id": "x"}, response_model=Public, validate_output=True)
    assert call(config).status == 500


def test_model_that_cannot_be_encoded_is_a_problem():
    for model in (Row, "Public", Public(1), [Public]):
        config = Configurator()
        config.get("/", lambda: None, response_model=model)
        assert "cannot be encoded" in problem(config).message


def test_model_of_an_event_stream_must_be_one_too():
    def view() -> EventStream[Row] | None:
        return responses.sse([{"id": 1, "password": "secret"}])

    config = Configurator()
    config.get("/", view, response_model=Public)
    assert problem(config).fix == "write response_model=EventStream[Model]."

    config = Configurator()
    config.get("/", view, response_model=EventStream[Public])
    assert 'data: {"id":1}\n' in call(config).text
