"""A mistake gives one problem, and doing what its fix says gives an app that works."""

import re
from pathlib import Path

import pytest
from support.checking import build, side
from support.projects import project_fixture  # noqa: F401
from webtest import TestApp as Client

from rakuda import ConfigurationError

CASES = re.findall(
    r"^=== (.*)\n((?:[-+ ].*\n)*)", (Path(__file__).parent / "cases/fixes.txt").read_text(), re.M
)


@pytest.mark.parametrize(("fix", "diff"), CASES, ids=[fix for fix, _ in CASES])
def test_fix_leads_to_an_app_that_works(project, fix, diff):
    with pytest.raises(ConfigurationError) as caught:
        build(project, side(diff, "-")).commit()
    [problem] = caught.value.problems
    assert re.search(fix, problem.fix), problem.fix

    with build(project, side(diff, "+")).make_wsgi_app() as app:
        for route in app.tree.routes:
            path = re.sub(r"\{.*?\}", "1", route.path)
            got = Client(app).get(path, headers={"Authorization": "Bearer a"}, status="*")
            assert got.status_code in (200, 204)
