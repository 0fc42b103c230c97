"""`rakuda routes` in a terminal."""

import sys

import pytest
from support.projects import project_fixture  # noqa: F401

from rakuda.cli import main

SHOP = """
    from rakuda import Configurator, Identity, route

    class Database: ...
    def audit(request, call_next): ...
    def throttle(request, call_next): ...

    @route("GET /users/me", name="me")
    def get_me(db: Database): ...

    @route("POST /users/{id:int}/password-reset-requests", group="admin", middleware=[throttle])
    def reset(id: int): ...

    config = Configurator()
    config.scan()
    config.add_instance(Database())
    config.set_authenticator(lambda credential: Identity(credential))
    config.group("/admin", name="admin", roles=["admin"]).use(audit)
"""


@pytest.fixture
def routes(project, capsys, monkeypatch):
    project.write({"shop.py": SHOP})

    def run(columns, is_terminal=True):
        monkeypatch.setenv("COLUMNS", str(columns))
        monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
        assert main(["routes", "shop:config"]) == 0
        return capsys.readouterr().out

    return run


def test_narrow_terminal_gets_a_few_lines_for_each_route(routes):
    want = """\
root
  GET /users/me                                    shop.py:7
      shop.get_me named "me"; services Database
  group /admin "admin" uses audit
    POST /admin/users/{id:int}/password-reset-requests
        shop.py:10; shop.reset; middleware audit > throttle;
          requires role admin
"""
    assert routes(60) == want


@pytest.mark.parametrize("columns", [20, 33, 80, 100])
def test_no_line_is_too_long_and_nothing_is_cut(routes, columns):
    got = routes(columns)
    assert max(map(len, got.splitlines())) <= columns
    for fact in ["/admin/users/{id:int}/password-reset-requests", "shop.py:10", "roleadmin"]:
        assert fact in "".join(got.split())


def test_pipe_gets_the_table_whatever_the_width_as_does_a_wide_terminal(routes):
    got = routes(40, is_terminal=False)
    assert got.startswith("ROUTE ")
    assert got == routes(300)
