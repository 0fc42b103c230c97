"""The fast routes and `rakuda routes --match` give what the full resolver gives."""

import contextlib
import io
import json
import sys
import types
from collections import Counter
from unittest import mock

from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import call
from support.projects import mark

from rakuda import Configurator, Identity
from rakuda.cli import main
from rakuda.runtime.resolve import Resolver

UUID = "123e4567-e89b-12d3-a456-426614174000"
# Each segment of a pattern, with a segment of a request that it matches.
INNER = {"a": "a", "7": "7", "{%s:int}": "8", "{%s:uuid}": UUID, "{%s}": "z"}
INNER |= {"{%s}.c": "z.c", "{%s:int}.c": "8.c", "v{%s}": "vz.c", "7{%s:int}": "78"}
FILLED = INNER | {"": "", "{%s...}": "z/a"}
ODD = ["", ".", "..", "a%2Fz", "a%2F7", "a%2F..", "%C3%A9", "%D9%A1", "%37", ".c", "v..", "v%2F.."]

shapes = st.tuples(st.lists(st.sampled_from([*INNER]), max_size=2), st.sampled_from([*FILLED])).map(
    lambda pair: (*pair[0], pair[1])
)
declarations = st.lists(
    st.tuples(st.sampled_from(["GET", "GET", "HEAD", "POST", "*"]), shapes, st.booleans()),
    min_size=1,
    max_size=8,
    unique_by=lambda each: each[:2],
)
targets = st.lists(
    st.lists(st.sampled_from([*INNER.values(), *ODD]), min_size=1, max_size=3).map(
        lambda segments: "/" + "/".join(segments)
    ),
    max_size=6,
)


def echo(request):
    return request.matchdict


def legacy(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [b"mounted"]


def make_app(declared, has_mount):
    config = Configurator(allow_overlap=True)
    config.set_authenticator(lambda request: Identity("ann"))
    for method, shape, is_guarded in declared:
        path = "/" + "/".join(part.replace("%s", f"p{at}") for at, part in enumerate(shape))
        pattern = f"{method} {path}"
        config.add_route(pattern, echo, auth=is_guarded, middleware=[mark(pattern)])
    if has_mount and not any(each[:2] == ("*", ("{%s...}",)) for each in declared):
        config.mount("/", legacy, middleware=[mark("* /{rest...}")])
    return config.make_wsgi_app()


def hits(declared):
    return ["/" + "/".join(map(FILLED.get, shape)) for _, shape, _ in declared]


def counting():
    return mock.patch.object(Resolver, "resolve", autospec=True, side_effect=Resolver.resolve)


def test_fast_routes_answer_as_the_resolver_does():
    ways = Counter()

    @settings(max_examples=100)
    @given(declarations, st.booleans(), targets)
    def check(declared, has_mount, others):
        app = make_app(declared, has_mount)
        with counting() as resolve:
            for target in [*hits(declared), *others]:
                for method in ("GET", "POST"):
                    resolve.reset_mock()
                    got = call(app, method, target)
                    ways["full" if resolve.called else "quick"] += 1
                    resolve.reset_mock()
                    # A doubled slash anywhere in the raw target turns the fast routes off.
                    want = call(app, method, target, REQUEST_URI=target + "?//")
                    assert resolve.called
                    assert got == want, (method, target)

    check()
    assert min(ways["quick"], ways["full"]) > 200


@settings(max_examples=50)
@given(st.lists(st.sampled_from([*INNER]), min_size=1, max_size=3))
def test_fast_routes_take_every_plain_hit(shape):
    declared = [("GET", shape, False)]
    app = make_app(declared, has_mount=False)

    with counting() as resolve:
        assert call(app, "GET", hits(declared)[0]).status == 200

    assert not resolve.called


def match(app, *arguments):
    module, output = types.ModuleType("matched"), io.StringIO()
    module.app = app
    with (
        mock.patch.dict(sys.modules, matched=module),
        mock.patch.object(sys, "path", sys.path.copy()),
        mock.patch("logging.basicConfig"),
        contextlib.redirect_stdout(output),
    ):
        return main(["routes", "matched:app", *arguments]), output.getvalue()


@settings(max_examples=40)
@given(declarations, st.booleans(), targets, st.sampled_from(["GET", "HEAD", "POST"]))
@example([("GET", ("a", "{%s}"), True)], True, ["/a%2Fz", "/z%2Fz", "/a/z/"], "GET")
def test_match_says_what_the_app_does(declared, has_mount, others, method):
    app = make_app(declared, has_mount)
    for target in [*hits(declared)[:3], *others]:
        want = call(app, method, target)
        code, output = match(app, "--json", "--match", f"{method} {target}")
        got = json.loads(output)

        assert code == (0 if want.status == 200 else 1)
        if want.status == 200:
            assert "{method} {path}".format_map(got["winner"]) == want.headers["x-through"]
            if got["winner"]["kind"] == "view" and method != "HEAD":
                assert got["matchdict"] == want.json
            continue
        text = match(app, "--match", f"{method} {target}")[1]
        assert got["winner"] is None
        assert ("has routes for" in text) == bool(got["methods"]) == (want.status == 405)
        assert text.partition("redirected to ")[2][:-2] == want.headers.get("location", "")


def test_match_says_why_a_mount_does_not_get_an_encoded_slash():
    app = make_app([("GET", ("admin", "x"), True)], has_mount=True)
    want = (
        "No route matches GET /admin%2Fx. The mount /{rest...} would read it as GET /admin/x, "
        "and lacks that route's guard.\n"
    )

    assert match(app, "--match", "GET /admin%2Fx") == (1, want)


def test_query_does_not_decide_whether_a_mount_gets_a_request():
    app = make_app([("GET", ("admin",), True)], has_mount=True)

    got = [call(app, "GET", target).text for target in ("/admin/", "/admin/?q=a%20b")]

    assert got == ["mounted", "mounted"]
