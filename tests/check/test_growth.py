"""The work of checking grows with the app, and no faster. It is counted, and not timed."""

import sys

from support.checking import build
from support.projects import project_fixture  # noqa: F401

from rakuda.check.rules import warnings_in

VIEW = """
@route("/r{n}/{{id:int}}", errors=[NotFound])
def v{n}(id: int, request: Request) -> Response:
    request.session["last"] = request.url_for("v{n}", id=id)
    return request.render("a.html", item=h0(request, {n}))
"""


def calls_for(project, count):
    # Each helper calls the next one twice, with other literals.
    helpers = "".join(
        f"def h{n}(request, k):\n    return h{n + 1}(request, k), h{n + 1}(request, {n})\n"
        for n in range(40)
    )
    views = "".join(VIEW.format(n=n) for n in range(count))
    source = f"config.use(Sessions(SECRET))\n{helpers}def h40(request, k): raise NotFound\n{views}"
    tree = build(project, {"app.py": source, "templates/a.html": "{{ item }}"}).commit()
    calls = []
    sys.setprofile(lambda *event: calls.append(None))
    try:
        findings = warnings_in(tree)
    finally:
        sys.setprofile(None)
    return len(calls), len(findings)


def test_ten_times_the_routes_take_at_most_ten_times_the_calls(project):
    few, many = calls_for(project, 30), calls_for(project, 300)

    assert (few[1], many[1]) == (0, 0)
    assert many[0] <= 10 * few[0]
