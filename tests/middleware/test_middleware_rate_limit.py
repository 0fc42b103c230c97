import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import call
from support.middleware import app_with, client_with, hello, only_problem

from rakuda import Configurator, Identity
from rakuda.errors import Unauthorized
from rakuda.middleware import RateLimit, _counters

PREFLIGHT = {"Origin": "https://a.example", "Access-Control-Request-Method": "GET"}


@pytest.fixture
def set_clock(monkeypatch):
    def set_clock(seconds):
        monkeypatch.setattr(time, "monotonic", lambda: 1000 + seconds)

    set_clock(0)
    return set_clock


def statuses(app, key, values):
    return [call(app, **{key: value}).status for value in values]


def test_request_over_the_limit_is_a_429_that_says_when_to_return(set_clock):
    client = client_with(RateLimit("2/minute"))
    client.get("/")
    set_clock(20.5)
    client.get("/")
    response = client.get("/", status=429)
    got = response.headers["Retry-After"], response.json["code"], response.json["detail"]
    assert got == ("40", "too_many_requests", "The limit is 2 per minute.")


def test_window_moves_and_refused_requests_do_not_count(set_clock):
    app = app_with(RateLimit("2/minute"))
    got = []
    for second in (0, 50, 59, 60, 61, 109, 110, 500, 500, 500):
        set_clock(second)
        got.append(call(app).status)
    assert got == [200, 200, 429, 200, 429, 429, 200, 200, 200, 429]


def test_every_one_of_several_limits_holds(set_clock):
    app = app_with(RateLimit("2/hour; 1 per 10 seconds"))
    got = []
    for second in (0, 1, 10, 11):
        set_clock(second)
        got.append(call(app).headers.get("retry-after"))
    assert got == [None, "9", None, "3589"]


@pytest.mark.parametrize(
    ("first", "second", "want"),
    [
        ("192.0.2.1", "192.0.2.1", 429),
        ("192.0.2.1", "192.0.2.2", 200),
        ("2001:db8::1", "2001:db8::ffff:2", 429),
        ("2001:db8::1", "2001:db8:0:1::1", 200),
        ("::ffff:192.0.2.1", "192.0.2.1", 429),
        ("::ffff:192.0.2.1", "::ffff:192.0.2.2", 200),
        ("not:an:address", "not:an:address", 429),
    ],
)
def test_client_is_an_ipv4_address_or_an_ipv6_network(first, second, want):
    assert statuses(app_with(RateLimit("1/hour")), "REMOTE_ADDR", [first, second]) == [200, want]


def test_forwarded_header_gives_no_new_allowance():
    got = statuses(
        app_with(RateLimit("1/hour")), "HTTP_X_FORWARDED_FOR", ["192.0.2.1", "192.0.2.2"]
    )
    assert got == [200, 429]


def test_by_identity_counts_users_apart_and_failed_guesses_by_address():
    def find_user(credential: str):
        if credential == "revoked":
            raise Unauthorized()
        return Identity(credential) if credential in ("ada", "bob") else None

    config = Configurator()
    config.set_authenticator(find_user)
    config.get("/", hello, auth=True, middleware=[RateLimit("2/hour", by="identity")])
    tokens = [f"Bearer {word}" for word in ("ada", "ada", "ada", "x", "revoked", "y", "bob")]
    got = statuses(config.make_wsgi_app(), "HTTP_AUTHORIZATION", tokens)
    assert got == [200, 200, 429, 401, 401, 429, 200]


def test_function_gives_the_key_or_lifts_the_limit():
    app = app_with(RateLimit("1/hour", by=lambda request: request.headers["X-Key"] or None))
    assert statuses(app, "HTTP_X_KEY", ["a", "b", "a", "", ""]) == [200, 200, 429, 200, 200]


def test_routes_and_misses_share_one_limit_and_two_limits_share_nothing():
    app = app_with(RateLimit("2/hour"))
    assert statuses(app, "PATH_INFO", ["/", "/none", "/"]) == [200, 404, 429]
    assert call(app_with(RateLimit("2/hour"))).status == 200


def test_preflight_only_counts_where_it_reaches_a_view():
    client = client_with(RateLimit("1/hour"), routes={"* /any": hello})
    got = [
        client.options(path, headers=PREFLIGHT, status="*").status_code
        for path in ("/", "/", "/any", "/any")
    ]
    assert got == [204, 204, 200, 429]


def test_threads_get_exactly_the_limit():
    app = app_with(RateLimit("100/hour"))
    with ThreadPoolExecutor(8) as pool:
        got = list(pool.map(lambda _: call(app).status, range(400)))
    assert (got.count(200), got.count(429)) == (100, 300)


@pytest.mark.parametrize("same_client", [True, False])
def test_memory_does_not_grow_with_past_requests(set_clock, monkeypatch, same_client):
    app = app_with(RateLimit("5/second"))
    seconds = iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(seconds) / 2)
    tracemalloc.start()
    try:
        for number in range(1000):
            call(app, REMOTE_ADDR="a" if same_client else str(number))
        kept = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.Filter(True, _counters.__file__)]
        )
    finally:
        tracemalloc.stop()
    assert sum(trace.size for trace in kept.traces) < 4000


def test_oldest_client_is_forgotten_when_there_are_too_many(monkeypatch):
    monkeypatch.setattr(_counters, "MOST_CLIENTS", 2)
    got = statuses(app_with(RateLimit("1/hour")), "REMOTE_ADDR", "abacba")
    assert got == [200, 200, 429, 200, 429, 200]


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"limit": "5/s"}, "not a limit"),
        ({"limit": "0/minute"}, "not a limit"),
        ({"limit": 100}, "not a limit"),
        ({"by": "adress"}, 'did you mean "address"'),
        ({"by": lambda: "a"}, "pass a function of the request"),
        ({"on_failure": "open"}, '"local", "allow", "refuse"'),
        ({"storage": "mongodb://:hunter2@localhost"}, "redis://"),
        ({"storage": None}, "redis://"),
        ({"storage": "redis://:hunter2@localhost"}, "needs a name"),
        ({"storage": "redis://:hunter2@localhost:port", "name": "a"}, "malformed"),
        ({"storage": "redis://:hunter2@localhost?timeuot=1", "name": "a"}, "unknown option"),
        ({"storage": "redis://:hunter2@localhost?protocol=4", "name": "a"}, "a bad or"),
        ({"storage": "rediss://:hunter2@localhost?ssl_cert_reqs=x", "name": "a"}, "a bad or"),
    ],
)
def test_wrong_option_is_a_problem(options, want):
    got = only_problem(RateLimit(**{"limit": "1/hour", **options}))
    assert want in got
    assert "hunter2" not in got


@pytest.mark.parametrize("module", ["limits", "redis"])
def test_missing_library_is_a_problem(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    got = only_problem(RateLimit("1/hour", storage="redis://localhost", name="a"))
    assert 'pip install "limits[redis]"' in got
