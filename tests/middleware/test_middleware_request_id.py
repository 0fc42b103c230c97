import re

import pytest
from support import call
from support.middleware import app_with, client_with, only_problem

from rakuda.middleware import RequestId

ROUTES = {"GET /": lambda request: request.id}


def test_each_request_gets_its_own_id():
    client = client_with(RequestId(), routes=ROUTES)
    first, second = client.get("/"), client.get("/")
    assert first.headers["X-Request-ID"] == first.text != second.text


def test_id_of_a_crash_is_on_its_log_record(caplog):
    response = client_with(RequestId()).get("/crash", status=500)
    assert [record.request_id for record in caplog.records] == [response.headers["X-Request-ID"]]


def test_id_from_the_client_is_ignored_by_default():
    response = client_with(RequestId(), routes=ROUTES).get("/", headers={"X-Request-ID": "mine"})
    assert re.fullmatch("[0-9a-f]{32}", response.text)


def test_id_from_a_trusted_proxy_is_kept():
    client = client_with(RequestId(header="X-Trace", trust_incoming=True), routes=ROUTES)
    response = client.get("/", headers={"X-Trace": "Root=1-ab"})
    assert (response.text, response.headers["X-Trace"]) == ("Root=1-ab", "Root=1-ab")


@pytest.mark.parametrize("id", ["", "a b", "a\n", "<b>", "\xe9", "a" * 129])
def test_malformed_id_is_replaced(id):
    answer = call(app_with(RequestId(trust_incoming=True)), HTTP_X_REQUEST_ID=id)
    assert re.fullmatch("[0-9a-f]{32}", answer.headers["x-request-id"])


def test_second_middleware_keeps_the_id():
    response = client_with(RequestId(), RequestId(), routes=ROUTES).get("/")
    assert response.headers.getall("X-Request-ID") == [response.text]


def test_wrong_header_is_a_problem():
    assert "not a valid name for header" in only_problem(RequestId(header="X Request"))
