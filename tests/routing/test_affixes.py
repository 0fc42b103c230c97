"""A parameter with text before or after it in its segment."""

import gc
import itertools
import re
import sys
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import call, problem, problems
from support.projects import mark

from rakuda import ConfigurationError, Configurator, Identity

UUID = "123e4567-e89b-12d3-a456-426614174000"
WAYS = pytest.mark.parametrize("query", ["", "?skip=%2F"], ids=["fast routes", "resolver"])


def echo(request):
    return [request.route.path, *request.matchdict.values()]


def config_of(*patterns, **options):
    config = Configurator()
    for pattern in patterns:
        config.add_route(pattern, echo, **options)
    return config


@WAYS
@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("/all.csv", ["/all.csv"]),
        ("/7.csv", ["/{id:int}.csv", "7"]),
        (f"/{UUID}.csv", ["/{id:uuid}.csv", UUID]),
        ("/a.csv.csv", ["/{name}.csv", "a.csv"]),
        ("/a.old.csv", ["/{name}.old.csv", "a"]),
        ("/.old.csv", ["/{name}.csv", ".old"]),
        ("/%C3%A9%2Fb%2Ecsv", ["/{name}.csv", "é/b"]),
        ("/7.CSV", ["/{name}", "7.CSV"]),
        ("/.csv", ["/{name}", ".csv"]),
        ("/..csv", ["/{name}", "..csv"]),
        ("/...csv", ["/{name}", "...csv"]),
        ("/a%2F...csv", ["/{name}", "a/...csv"]),
        ("/a.csv/edit", ["/{name}/edit", "a.csv"]),
        ("/u/@ann", ["/u/@{user}", "ann"]),
        ("/u/%40ann", ["/u/@{user}", "ann"]),
        ("/u/7:cancel", ["/u/{id:int}:cancel", "7"]),
        ("/u/%C3%A97%C3%A9", ["/u/é{id:int}é", "7"]),
    ],
)
def test_narrowest_route_wins_and_gets_the_value_alone(path, want, query):
    patterns = ["/{name}", "/{name}.csv", "/{name}.old.csv", "/{id:int}.csv", "/{id:uuid}.csv"]
    patterns += ["/all.csv", "/{name}/edit", "/u/@{user}", "/u/{id:int}:cancel", "/u/é{id:int}é"]

    assert call(config_of(*patterns), "GET", path + query).json == want


@WAYS
@pytest.mark.parametrize("path", ["/@", "/@.", "/@..", "/@..%2Fx", "/@%2E%2E", "/aba", "/abba"])
def test_value_is_never_empty_or_dots(path, query):
    assert call(config_of("/@{user}", "/ab{x}ba"), "GET", path + query).status == 404


@pytest.mark.parametrize(
    ("loser", "winner", "example"),
    [
        ("/@{user}", "/{name}.csv", "/@x.csv"),
        ("/{a}-", "/-{b}", "/-x-"),
        ("/{id:int}.csv", "/1{name}.csv", "/11.csv"),
        ("/{id:int}", "/20{rest}", "/201"),
        ("/{id:uuid}", "/ab{rest}", "/ab000000-0000-0000-0000-000000000000"),
        ("/{n:int}bc", "/123b{rest}", "/123bc"),
        ("/{a}/b", "/{a}.csv/{b}", "/x.csv/b"),
        ("/{a}/{b:int}.csv", "/a/{rest...}", "/a/1.csv"),
    ],
)
def test_overlap_is_a_problem_until_it_is_allowed(loser, winner, example):
    want = f"GET {loser} and GET {winner} both match GET {example}, and neither is more specific."

    assert problem(config_of(winner, loser)).message == want
    assert call(config_of(loser, winner, allow_overlap=True), "GET", example).json[0] == winner


def test_same_affixes_and_type_are_the_same_requests():
    assert "same requests" in problem(config_of("/{a}.csv", "/{b}.csv")).message


# Long enough to hold two affixes at each end, with a value between them.
WORDS = ["".join(each) for size in range(1, 7) for each in itertools.product("a1.", repeat=size)]
WORDS += ["".join(each) for each in itertools.product(WORDS[:12], "z2", ["", *WORDS[:12]])]
WORDS += [middle + end for middle in "z2" for end in ["", *WORDS[:12]]]
affixes = st.text("a1.", max_size=2)
parameters = st.tuples(affixes, st.sampled_from(["", ":int"]), affixes)


@cache
def naive(prefix, kind, suffix):
    value = "[0-9]+" if kind else ".+"
    regex = re.compile(f"{re.escape(prefix)}({value}){re.escape(suffix)}")
    found = {word: match[1] for word in WORDS if (match := regex.fullmatch(word))}
    return {word: value for word, value in found.items() if not {word, value} & {".", ".."}}


@settings(max_examples=300)
@given(st.lists(parameters, min_size=2, max_size=5, unique=True), st.randoms())
def test_any_affixes_match_and_overlap_as_their_sets_of_words_do(declared, chance):
    ranked = sorted(
        declared, key=lambda each: (-len(each[0] + each[2]), -len(each[0]), not each[1])
    )
    words = {"/%s{x%s}%s" % each: naive(*each) for each in ranked}  # noqa: UP031
    order = chance.sample(list(words), len(words))
    want = {
        (winner, loser)
        for (winner, one), (loser, other) in itertools.combinations(words.items(), 2)
        if one.keys() & other.keys() and not one.keys() <= other.keys()
    }
    got = set()
    for each in problems(config_of(*order)) if want else ():
        loser, winner, example = re.findall(r"GET (\S+?),? ", each.message)
        got.add((winner, loser))
        assert all(call(config_of(one), "GET", example).status == 200 for one in (winner, loser))
    assert got == want

    app = config_of(*order, allow_overlap=bool(want)).make_wsgi_app()
    for word in [chance.choice(list(each)) for each in words.values()] + WORDS[3:12]:
        matching = [[pattern, each[word]] for pattern, each in words.items() if word in each]
        answer = call(app, "GET", f"/{word}")
        assert ([answer.json] if answer.status == 200 else []) == matching[:1]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("/{name}.{format}", "more than one parameter"),
        ("/{rest...}.csv", "text beside the rest of the path"),
        ("/v{rest...}", "text beside the rest of the path"),
        ("/{name}%20x", "percent-encoded"),
        ("/{name}*", "no wildcard"),
        ("/{name}.<format>", "no parameter"),
        ("/{name}\n.csv", "not printable"),
        ("/{name}?", "neither a literal nor a parameter"),
        ("/{{name}}", "neither a literal nor a parameter"),
        ("/{id:float}.csv", "no segment type"),
    ],
)
def test_wrong_pattern_is_a_problem(pattern, message):
    assert message in problem(config_of(pattern)).message


def report(id: int, name) -> str:
    return repr((id, name))


@pytest.mark.parametrize("number", [7, 10**18], ids=["generated reader", "full reader"])
def test_view_gets_the_value_alone(number):
    def with_list(id: int, name, tags: list[str] | None = None) -> str:
        return report(id, name)

    config = Configurator()
    config.get("/r{id}/{name}.csv", report if number == 7 else with_list)

    assert call(config, "GET", f"/r{number}/a.csv").text == repr((number, "a"))
    assert call(config, "GET", "/rx/a.csv").status == 422


def test_misses_are_answered_as_for_any_route():
    config = config_of("/reports/{id:int}.csv", "POST /jobs/{id}:cancel")

    assert call(config, "GET", "/reports//7.csv/").headers["location"] == "/reports/7.csv"
    assert call(config, "GET", "/jobs/7:cancel").headers["allow"] == "OPTIONS, POST"
    assert call(config, "GET", "/reports/x.csv").status == 404


def test_group_prefix_takes_affixes_and_covers_its_misses():
    def name_the_user(request, call_next):
        response = call_next(request)
        response.headers["X-User"] = request.matchdict["user"]
        return response

    config = Configurator()
    config.group("/@{user}", middleware=[name_the_user]).get("/posts", echo)

    got = [call(config, "GET", path) for path in ("/@ann/posts", "/@bob/nothing", "/ann/posts")]

    want = [(200, "ann"), (404, "bob"), (404, None)]
    assert [(each.status, each.headers.get("x-user")) for each in got] == want


def legacy(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [f"{environ['SCRIPT_NAME']} {environ['PATH_INFO']}".encode()]


def test_mount_and_static_folder_take_affixes(tmp_path):
    (tmp_path / "a.txt").write_text("file")
    config = Configurator()
    config.mount("/v{n:int}", legacy, middleware=[mark("mount")])
    config.add_static("/assets-{hash}", tmp_path)

    got = [call(config, "GET", path).text for path in ("/v2/x/y", "/v2", "/assets-9f/a.txt")]

    assert got == ["/v2 /x/y", "/v2 ", "file"]


def test_encoded_slash_does_not_reach_a_guarded_path_through_a_mount():
    config = Configurator()
    config.set_authenticator(lambda credential: Identity(credential))
    config.get("/reports/{id:int}.csv", echo, auth=True)
    config.mount("/", legacy)

    got = [call(config, "GET", f"/reports%2F{name}.csv").status for name in ("7", "x")]

    assert got == [404, 200]


@pytest.mark.parametrize(
    ("prefix", "outside", "slips"),
    [
        ("/@{user}", "/@{name}/secrets", True),
        ("/v{n:int}", "/v{version}/secrets", True),
        ("/reports/{id}", "/reports/{id:int}.csv", True),
        ("/{name}.gz", "/{name}.tar.gz/list", True),
        ("/{id:int}", "/@{user}", False),
        ("/reports/{id}", "/exports/{id}.csv", False),
        ("/@{user}", "/~{name}/secrets", False),
        ("/@{user}", "/{page}/about", False),
    ],
)
def test_route_beside_a_guarded_group_slips_past_it(prefix, outside, slips):
    config = config_of(outside)
    config.set_authenticator(lambda credential: Identity(credential))
    config.group(prefix, auth=True).get("/own", echo)

    try:
        config.commit()
    except ConfigurationError as error:
        got = [each.message.partition(",")[0] for each in error.problems]
    else:
        got = []

    assert got == ([f"GET {outside} has no guard"] if slips else [])


def named_app():
    config = config_of("/{name}.tar.gz")
    config.get("/{name}.gz", echo, name="packed")
    config.get("/é {id:int}:cancel", echo, name="cancel")
    return config.make_wsgi_app()


def test_url_for_writes_the_affixes():
    assert named_app().url_for("cancel", id=7, why="late") == "/%C3%A9%207:cancel?why=late"


@pytest.mark.parametrize(
    ("value", "want"),
    [("", "cannot be"), ("..", "cannot be"), ("a/.", "cannot be"), ("a.tar", "lead to GET")],
)
def test_url_for_refuses_a_value_that_would_not_come_back(value, want):
    with pytest.raises(ValueError, match=want):
        named_app().url_for("packed", name=value)


@given(
    st.text("/.%2F?# é", min_size=1, max_size=5).filter(lambda v: not {".", ".."} & {*v.split("/")})
)
def test_any_other_value_comes_back(value):
    app = named_app()

    assert call(app, "GET", app.url_for("packed", name=value)).json == ["/{name}.gz", value]


def test_openapi_has_a_path_for_each_pair_of_affixes():
    config = config_of("/r/{id:int}", "/r/{id:int}.csv", "/r/{name}.csv", "/r/{id:int}.é")
    config.add_openapi(title="Reports", version="1", docs_path=None)

    paths = call(config, "GET", "/openapi.json").json["paths"]

    got = {path: item["get"]["parameters"][0]["schema"] for path, item in paths.items()}
    number = {"type": "integer", "minimum": 0}
    either = {"anyOf": [number, {"type": "string", "minLength": 1}]}
    assert got == {"/r/{id}": number, "/r/{id}.csv": either, "/r/{id}.%C3%A9": number}
    assert len({item["get"]["operationId"] for item in paths.values()}) == 3


def test_docs_page_under_affixes_links_to_its_document():
    config = Configurator()
    group = config.group("/v{n:int}")
    group.get("/x", echo)
    group.add_openapi(title="Reports", version="1")

    assert "/v2/openapi.json" in call(config, "GET", "/v2/docs").text


def lines_run(work):
    count = 0

    def trace(frame, event, arg):
        nonlocal count
        count += frame.f_globals.get("__name__", "").startswith("rakuda.")
        return trace

    gc.collect()  # or what earlier work left behind could be finalised, and counted
    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


def many(size):
    """Suffixes and prefixes, of many lengths, at one position."""
    texts = [f"{number}{'x' * (number % 40)}" for number in range(size)]
    shapes = ["/a/{id:int}.e%s", "/b/p%s-{name}", "/c/p%s-{name}.csv"]
    return config_of(*(shape % text for shape in shapes for text in texts))


@WAYS
def test_matching_takes_no_more_steps_as_affixes_are_added(query):
    def steps(app):
        paths = ["/a/7.e3xxx", "/b/p3xxx-ann", "/c/p3xxx-ann.csv"]
        assert [call(app, "GET", path).status for path in paths] == [200] * 3
        return lines_run(lambda: [call(app, "GET", path + query) for path in paths])

    assert steps(many(400).make_wsgi_app()) == steps(many(5).make_wsgi_app())


def test_commit_grows_in_step_with_the_affixes():
    assert lines_run(many(160).commit) < 5 * lines_run(many(40).commit)
