"""Whose forwarding headers the server believes."""

import pytest
from support.servers import fetch, running

from rakuda import Configurator, Request

HEADERS = {
    "X-Forwarded-For": "198.51.100.1, 192.0.2.7",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "other.example",
    "Forwarded": 'for="[2001:db8::1]:4711";proto=https;host=shop.example',
}


def client(request: Request):
    return {
        "address": request.remote_addr,
        "origin": request.host_url,
        "headers": sorted(name for name in request.headers if "Forwarded" in name),
    }


def ask(headers, **options):
    config = Configurator()
    config.get("/", client)
    with running(config, **options) as server:
        return fetch(server.url, headers={"Host": "app.example", **headers})


@pytest.mark.parametrize("trusted", [None, "10.0.0.0/8", ["127.0.0.2", "::1"]])
def test_headers_from_an_untrusted_peer_are_dropped(trusted):
    got = ask(HEADERS, trusted_proxy=trusted).json
    want = {"address": "127.0.0.1", "origin": "http://app.example", "headers": []}
    assert got == want


@pytest.mark.parametrize("trusted", ["127.0.0.1", "127.0.0.0/8", ["::1", "127.0.0.1"], "*"])
def test_trusted_proxy_gives_the_address_and_scheme_and_nothing_else(trusted):
    got = ask(HEADERS, trusted_proxy=trusted).json
    want = {
        "address": "192.0.2.7",
        "origin": "https://app.example",
        "headers": ["X-Forwarded-For", "X-Forwarded-Proto"],
    }
    assert got == want


def test_proxy_count_picks_the_client_from_the_right():
    got = ask(HEADERS, trusted_proxy="*", trusted_proxy_count=2).json["address"]
    assert got == "198.51.100.1"


def test_host_is_believed_only_when_listed():
    got = ask(HEADERS, trusted_proxy="*", trusted_proxy_headers=["X-Forwarded-Host"]).json
    assert (got["address"], got["origin"]) == ("127.0.0.1", "http://other.example")


def test_forwarded_header_can_replace_the_others():
    got = ask(HEADERS, trusted_proxy="*", trusted_proxy_headers=["forwarded"]).json
    want = {"address": "2001:db8::1", "origin": "https://shop.example", "headers": ["Forwarded"]}
    assert got == want


@pytest.mark.parametrize(
    ("sent", "want"),
    [
        ("192.0.2.7:4711", "192.0.2.7"),
        ("2001:db8::1", "2001:db8::1"),
        ("[2001:db8::1]:4711", "2001:db8::1"),
        ("::ffff:192.0.2.7", "192.0.2.7"),
        ("198.51.100.1, ::FFFF:192.0.2.7", "192.0.2.7"),
        ("[::ffff:192.0.2.7]:4711", "192.0.2.7"),
    ],
)
def test_each_spelling_of_an_address_is_read(sent, want):
    got = ask({"X-Forwarded-For": sent}, trusted_proxy="*").json["address"]
    assert got == want


@pytest.mark.parametrize(
    ("name", "value"),
    [("X-Forwarded-Proto", "gopher"), ("X-Forwarded-For", '"x'), ("X-Forwarded-For", ":8.0")],
)
def test_malformed_header_from_a_proxy_is_a_400_that_names_it(name, value):
    answer = ask({name: value}, trusted_proxy="*")
    assert (answer.status, answer.json["detail"]) == (400, f"The header {name} is malformed.")
