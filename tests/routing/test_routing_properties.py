"""Routing against a naive oracle, and the promise that order never matters."""

import io
import itertools
import random
import re
import types

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import call
from support.projects import mark, says

from rakuda import ConfigurationError, Configurator, route, use

seeded = settings(max_examples=120)

UUID = "123e4567-e89b-12d3-a456-426614174000"
# Each kind of segment: its rank, and a regular expression for it.
KINDS = {
    "{%s:int}.c": (1, r"(\d+)\.c"),
    "{%s}.c": (2, r"([^/]+)\.c"),
    "7{%s:int}": (3, r"7(\d+)"),
    "v{%s}": (4, "v([^/]+)"),
    "{%s:int}": (5, r"(\d+)"),
    "{%s:uuid}": (6, f"({UUID}|00000000-0000-0000-0000-000000000000)"),
    "{%s}": (7, "([^/]+)"),
    "{%s...}": (8, "(.*)"),
}
INNER = ["a", "7", "{%s}", "{%s}", *list(KINDS)[:-1]]
METHODS = ["GET", "HEAD", "POST", "PURGE"]
# One value for each class of segment that the patterns can tell apart.
VALUES = ["a", "7", "8", "78", UUID, "z", "8.c", "z.c", "vz", "vz.c"]
PATHS = [
    "/" + "/".join((*start, last))
    for size in range(4)
    for start in itertools.product(VALUES, repeat=size)
    for last in ((*VALUES, "") if size < 3 else "z")  # that deep, only {rest...} matches
]

shapes = st.tuples(
    st.lists(st.sampled_from(INNER), max_size=2), st.sampled_from([*INNER, "", "{%s...}"])
).map(lambda pair: (*pair[0], pair[1]))
declarations = st.tuples(st.sampled_from(["GET", "GET", "HEAD", "POST", "*"]), shapes)


class Naive:
    """A route as the set of its requests."""

    def __init__(self, method, shape):
        spelt = [part % f"p{at}" if part in KINDS else part for at, part in enumerate(shape)]
        self.pattern = f"{method} /{'/'.join(spelt)}"
        self.method = method
        self.methods = {"*": METHODS, "GET": ["GET", "HEAD"]}.get(method, [method])
        parts = [KINDS[part][1] if part in KINDS else part for part in shape]
        self.regex = re.compile("/" + "/".join(parts))
        self.paths = set(filter(self.regex.fullmatch, PATHS))
        self.requests = set(itertools.product(self.methods, self.paths))
        self.rank = [KINDS.get(part, (0,))[0] for part in shape], len(self.methods)

    def crosses(self, other):
        mine, theirs = self.requests, other.requests
        return bool(mine & theirs) and not (mine <= theirs or theirs <= mine)


def echo(request):
    return request.matchdict


def configure(routes, **options):
    config = Configurator()
    for each in routes:
        config.add_route(each.pattern, echo, middleware=[mark(each.pattern)], **options)
    return config


def naive_answer(routes, method, path):
    matching = [each for each in routes if (method, path) in each.requests]
    if matching:
        narrowest = [a for a in matching if all(a.requests <= b.requests for b in matching)]
        winner = narrowest[0] if narrowest else min(matching, key=lambda each: each.rank)
        return 200, winner.pattern, list(winner.regex.fullmatch(path).groups())
    if allowed := {m for each in routes if path in each.paths for m in each.methods}:
        return 405, ", ".join(sorted(allowed | {"OPTIONS"})), None
    toggled = path[:-1] if path.endswith("/") else path + "/"
    if any(each.regex.fullmatch(toggled) for each in routes):
        return 308, toggled, None
    return 404, None, None


@seeded
@given(st.lists(declarations, min_size=1, max_size=10, unique=True), st.integers(0, 999))
def test_app_answers_as_the_oracle_does(declared, seed):
    routes, chance = [Naive(*each) for each in declared], random.Random(seed)
    app = configure(routes, allow_overlap=True).make_wsgi_app()
    hits = [chance.choice(sorted(each.paths)) for each in routes for _ in range(3)]

    for method, path in itertools.product(METHODS, [*hits, *chance.sample(PATHS[:1221], 12)]):
        status, header, values = naive_answer(routes, method, path)
        # The second target makes the app skip its quick tables.
        for target in (path, path + "?x=%2F"):
            got = call(app, method, target)
            name = {200: "x-through", 405: "allow"}.get(got.status, "location")
            assert got.status == status, (method, path)
            assert got.headers.get(name, "").partition("?")[0] == (header or ""), (method, path)
            if status == 200 and method != "HEAD":
                assert list(got.json.values()) == values


@settings(seeded, max_examples=300)
@given(st.lists(declarations, min_size=2, max_size=6, unique=True))
def test_commit_reports_just_the_overlaps_that_the_oracle_finds(declared):
    routes = {naive.pattern: naive for naive in itertools.starmap(Naive, declared)}
    pairs = itertools.combinations(routes.values(), 2)
    want = {frozenset((a.pattern, b.pattern)) for a, b in pairs if a.crosses(b)}
    try:
        configure(routes.values()).commit()
        found = ()
    except ConfigurationError as error:
        found = error.problems

    got = set()
    for each in found:
        loser, winner, method, path = re.match(
            r"(\S+ \S+) and (\S+ \S+) both match (\S+) (\S+),", each.message
        ).groups()
        got.add(frozenset((loser, winner)))
        assert routes[winner].rank < routes[loser].rank
        for pattern in (loser, winner):
            assert method in routes[pattern].methods
            assert routes[pattern].regex.fullmatch(path)
    assert got == want


PREFIXES = ["", "", "/a", "/7", "/{t%d}", "/v{t%d}", "/{t%d:int}.c"]
members = st.tuples(
    st.sampled_from(["call", "named", "include", "scan"]),
    st.integers(0, 4),  # the group
    st.none() | declarations,  # None is a middleware
)
plans = st.tuples(
    st.lists(st.tuples(st.integers(0, 4), st.sampled_from(PREFIXES)), max_size=4),
    st.lists(members, min_size=2, max_size=12),
)


def declare(config, number, way, group, declaration):
    """Each is written in a module of its own, as a place in the source does not move."""
    module = types.ModuleType(f"module{number:02}")
    pattern = declaration and Naive(*declaration).pattern
    it = says(f"view {number}") if pattern else mark(f"m{number}")
    vars(module).update(it=it, pattern=pattern, route=route, use=use, config=config)
    named = f", group='g{group}'" if way == "named" and group else ""
    source = f"config.add_route(pattern, it{named})" if pattern else f"config.use(it{named})"
    if way == "include":
        source = f"config.include(lambda config: {source})"
    elif way == "scan":
        source = "route(pattern)(it)" if pattern else "use(it)"
    exec(compile(source, f"{module.__name__}.py", "exec"), vars(module))
    if way == "scan":
        config.scan(module)


def shuffled_outcome(plan, allow_overlap, seed):
    groups, declared = plan
    configs = {0: Configurator(allow_overlap=allow_overlap)}
    steps = [("group", n, parent % n, prefix) for n, (parent, prefix) in enumerate(groups, 1)]
    for number, (way, group, declaration) in enumerate(declared):
        group %= len(groups) + 1
        steps.append((way, number, 0 if way == "named" else group, (group, declaration)))
    random.Random(seed).shuffle(steps)
    while steps:
        way, number, on, detail = step = next(each for each in steps if each[2] in configs)
        steps.remove(step)
        if way == "group":
            configs[number] = configs[on].group(detail.replace("%d", str(number)), f"g{number}")
            configs[number].get(f"/own/of/g{number}", says("own"), allow_overlap=True)
        else:
            declare(configs[on], number, way, *detail)
    try:
        app = configs[0].make_wsgi_app()
    except ConfigurationError as error:
        return str(error)
    listing = io.StringIO()
    configs[0].print_routes(listing)
    requests = itertools.product(["GET", "POST"], PATHS[:121:5] + PATHS[121:1221:47])
    return listing.getvalue(), [call(app, method, path) for method, path in requests]


@pytest.mark.parametrize("allow_overlap", [True, False])
@settings(seeded, max_examples=60)
@given(plan=plans)
def test_any_order_gives_the_same_listing_and_answers_or_problems(allow_overlap, plan):
    want = shuffled_outcome(plan, allow_overlap, 0)

    for seed in (1, 2, 3):
        assert shuffled_outcome(plan, allow_overlap, seed) == want
