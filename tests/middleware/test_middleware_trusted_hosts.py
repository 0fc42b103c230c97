import pytest
from support import call
from support.middleware import app_with, only_problem

from rakuda.middleware import TrustedHosts

HOSTS = ["Shop.example", "*.cdn.example", "10.0.0.1", "[::1]"]


@pytest.mark.parametrize(
    "host",
    [
        "shop.example",
        "SHOP.example:8443",
        "shop.example.",
        "a.cdn.example",
        "a.b.cdn.example:80",
        "10.0.0.1:8000",
        "[::1]:8000",
    ],
)
def test_listed_host_passes(host):
    assert call(app_with(TrustedHosts(HOSTS)), HTTP_HOST=host).status == 200


@pytest.mark.parametrize(
    "host",
    [
        "",
        "other.example",
        "cdn.example",
        ".cdn.example",
        "acdn.example",
        "shop.example.other.example",
        "shop.example:80@other.example",
        "shop.example:other.example",
        "other.example/.cdn.example",
        "shop.example, other.example",
        "shop.example\n",
        "\xff.cdn.example",
        "a." * 5000 + "cdn.example",
    ],
    ids=lambda host: ascii(host[:40]),
)
def test_any_other_host_is_a_400(host):
    answer = call(app_with(TrustedHosts(HOSTS)), HTTP_HOST=host)
    assert (answer.status, answer.json["code"]) == (400, "untrusted_host")


@pytest.mark.parametrize(
    ("hosts", "want"),
    [
        ("shop.example", "pass a list"),
        ([], "hosts is empty"),
        (["*"], "remove the middleware"),
        (["*.com"], "not the name of a host"),
        (["https://shop.example/"], 'write just "shop.example"'),
        (["localhost:8000"], 'write just "localhost"'),
        (["::1"], '"[::1]"'),
    ],
)
def test_wrong_host_is_a_problem(hosts, want):
    assert want in only_problem(TrustedHosts(hosts))
