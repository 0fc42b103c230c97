"""What all the built-in middleware do with a wrong call."""

import inspect

import pytest
from support import call, problem, problems
from support.middleware import SECRET, app_with, config_with, hello, only_problem

from rakuda import middleware
from rakuda.middleware import CORS, CSRF, AccessLog, Gzip, Metrics, RateLimit, Sessions

REQUIRED = {
    "CORS": {"origins": ["*"]},
    "CSRF": {"secret": SECRET},
    "FromWSGI": {"factory": lambda app: app},
    "RateLimit": {"limit": "5/minute"},
    "Sessions": {"secret": SECRET},
    "TrustedHosts": {"hosts": ["a.example"]},
}
OPTIONS = [
    (name, option)
    for name in middleware.__all__
    if not issubclass(getattr(middleware, name), Exception)
    for option in inspect.signature(getattr(middleware, name)).parameters
]


@pytest.mark.parametrize(("name", "option"), OPTIONS)
def test_misspelt_option_is_one_problem(name, option):
    given = {key: value for key, value in REQUIRED.get(name, {}).items() if key != option}
    got = only_problem(getattr(middleware, name)(**given, **{option + "z": SECRET}))
    assert got == f'{name}: there is no option "{option}z". Fix: did you mean "{option}"?'


@pytest.mark.parametrize("name", REQUIRED)
def test_missing_option_is_a_problem(name):
    (option,) = REQUIRED[name]
    assert f"{option} is required" in only_problem(getattr(middleware, name)())


@pytest.mark.parametrize(
    ("made", "want"),
    [
        (CORS(["https://a.example"]), "without its name. Fix: name each; it takes origins=, "),
        (Sessions(SECRET, secret=SECRET), "secret is given twice"),
        (Metrics(prefix="shop"), "it takes namespace=, buckets=, registry="),
        (RateLimit("5 per 0 seconds"), "is not a limit"),
    ],
)
def test_wrong_call_is_a_problem(made, want):
    assert want in only_problem(made)


def test_every_mistake_in_a_chain_is_reported_at_once():
    config = config_with(Gzip(minimum_size=1, level=77), Sessions(key=SECRET), CSRF(SECRET), CORS())
    assert len(problems(config)) == 4


def test_subclass_is_checked_too():
    class Public(CORS):
        def __init__(self, age):
            super().__init__(origins=["*"], maxage=age)

    assert 'did you mean "max_age"' in only_problem(Public(5))


@pytest.mark.parametrize("hidden", [Sessions("short"), CORS(origins=["*"], credentials=True)])
def test_wrong_one_that_the_commit_cannot_see_does_not_run(hidden, caplog):
    def sometimes(request, call_next):
        return hidden(request, call_next)

    assert call(app_with(sometimes)).status == 500
    assert f"{type(hidden).__name__}: " in caplog.text
    assert "test_middleware_options.py" in str(caplog.records[0].exc_info[1])


@pytest.mark.parametrize("make", [AccessLog, Metrics, lambda: RateLimit("5/minute")])
def test_one_that_counts_may_be_combined_with_another_but_not_with_itself(make):
    first = make()
    assert call(app_with(first, make())).status == 200
    config = config_with(first)
    config.get("/again", hello, name="again", middleware=[first])
    assert "twice" in problem(config).message
