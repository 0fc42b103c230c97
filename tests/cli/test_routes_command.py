import json

import pytest
from support.projects import project_fixture  # noqa: F401

from rakuda.cli import main

SHOP = """
    from rakuda import Configurator, Identity, route
    print("loading")

    def audit(request, call_next): return call_next(request)

    @route("GET /users/{id}")
    def get_user(id: int): ...

    @route("GET /users/me", name="me")
    def get_me(): ...

    @route("POST /users", group="admin")
    def add_user(): ...

    config = Configurator()
    config.scan()
    config.set_authenticator(lambda credential: Identity(credential))
    config.group("/admin", name="admin", roles=["admin"]).use(audit)

    def make_config(): return config
    def make_app(): return config.make_wsgi_app()
    def needs(settings): ...
    def fails(): return 1 / 0
    def forgets(): ...
    number = 5
    empty = Configurator()
"""


@pytest.fixture
def routes(project, capsys, monkeypatch):
    monkeypatch.setattr("logging.basicConfig", lambda **options: None)
    project.write({"shop.py": SHOP})

    def run(*arguments):
        code = main(["routes", *arguments])
        output = capsys.readouterr()
        return code, output.out, output.err.removeprefix("loading\n")

    return run


@pytest.mark.parametrize("name", ["config", "make_config", "make_app"])
def test_listing_shows_the_tree(routes, name):
    want = """\
ROUTE                  NAME      VIEW           WHERE       MIDDLEWARE  REQUIRES
root
  GET /users/me        me        shop.get_me    shop.py:9
  GET /users/{id}      get_user  shop.get_user  shop.py:6
  group /admin "admin" uses audit
    POST /admin/users  add_user  shop.add_user  shop.py:12  audit       role admin
"""
    assert routes(f"shop:{name}") == (0, want, "")


def test_json_is_all_that_goes_to_stdout(routes):
    got = json.loads(routes("shop:config", "--json")[1])

    assert (got["version"], len(got["routes"])) == (1, 2)
    assert got["groups"][0]["routes"] == [
        {
            "method": "POST",
            "path": "/admin/users",
            "name": "add_user",
            "kind": "view",
            "view": "shop.add_user",
            "file": "shop.py",
            "line": 12,
            "middleware": ["audit"],
            "requires": {"scopes": [], "roles": [["admin"]]},
        }
    ]


def test_match_says_which_route_wins_and_which_lost(routes):
    want = """\
GET /users/me goes to
  GET /users/me  shop.get_me  shop.py:9
Also matched, and lost:
  GET /users/{id}  shop.get_user  shop.py:6
"""
    assert routes("shop:config", "--match", "GET /users/me") == (0, want, "")


def test_match_as_json_decodes_as_the_app_does(routes):
    got = json.loads(routes("shop:config", "--json", "--match", "/users/a%2Fb?x=1")[1])

    assert (got["winner"]["name"], got["matchdict"]) == ("get_user", {"id": "a/b"})


@pytest.mark.parametrize(
    ("request_", "hint"),
    [
        ("GET /nowhere", ""),
        ("GET /admin/users", " The path has routes for POST."),
        ("GET /users/me/", " It is redirected to /users/me."),
    ],
)
def test_match_of_nothing_exits_1(routes, request_, hint):
    want = 1, f"No route matches {request_}.{hint}\n", ""
    assert routes("shop:config", "--match", request_) == want


@pytest.mark.parametrize(
    ("arguments", "want"),
    [
        (["shop"], "Write module:name"),
        ([":config"], "Write module:name"),
        (["shop..x:config"], "Write module:name"),
        (["shop.py"], 'Try "shop:config"'),
        (["./src/shop.py:app"], 'Try "src.shop:app"'),
        (["shopp:config"], 'did you mean "shop"'),
        (["shop:confg"], 'did you mean "config"'),
        (["shop:make_app()"], 'did you mean "make_app"'),
        (["shop:number"], "a value of type int"),
        (["shop:forgets"], "gives None"),
        (["shop:needs"], "with no arguments"),
        (["shop:config", "--match", "users"], "such as"),
        (["shop:config", "--match", "/%FF"], "not UTF-8"),
    ],
)
def test_wrong_argument_gets_one_line(routes, arguments, want):
    code, out, err = routes(*arguments)

    assert (code, out, err.count("\n")) == (1, "", 1)
    assert want in err


@pytest.mark.parametrize(
    ("target", "want"),
    [("shop:fails", "ZeroDivisionError"), ("bad:x", "not_installed"), ("exits:x", "SystemExit")],
)
def test_failure_in_the_app_shows_only_the_apps_frames(routes, project, target, want):
    project.write({"bad.py": "import not_installed", "exits.py": "raise SystemExit"})

    code, _, err = routes(target)

    assert code == 1
    assert want in err
    assert "target.py" not in err


def test_app_with_no_routes_is_reminded_of_scan(routes, caplog):
    assert routes("shop:empty")[0] == 0
    assert "config.scan()" in caplog.text


def test_configuration_error_is_its_problems_and_no_traceback(project):
    project.write({"shop.py": SHOP.replace('group="admin"', 'group="admn"')})

    got = project.python("-m", "rakuda", "routes", "shop:config")

    want = """\
loading
rakuda.ConfigurationError: 1 problem

1. No group is named "admn".
     File "shop.py", line 12
       @route("POST /users", group="admn")
   Fix: did you mean "admin"?
"""
    assert (got.returncode, got.stdout, got.stderr) == (1, "", want)
