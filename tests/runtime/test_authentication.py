import base64
import io
from dataclasses import dataclass

import pytest
from support import call, client, problem

from rakuda import Configurator, Identity, Request, responses
from rakuda.auth import APIKey, Basic, BasicCredential, Bearer
from rakuda.errors import Forbidden, HTTPError, Unauthorized


@dataclass(frozen=True)
class Staff(Identity):
    desk: int = 0


PEOPLE = {
    "ann": Identity("ann"),
    "bob": Identity("bob", scopes=["read"], roles=["editor"]),
    "cat": Staff("cat", scopes=["read", "write"], roles=["admin"]),
}


def find(credential: str):
    return PEOPLE.get(credential)


def whoami(identity: Identity):
    return identity.id


def ok():
    return "ok"


def wsgi_app(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [b"mounted"]


@pytest.fixture
def config():
    config = Configurator()
    config.set_authenticator(find)
    return config


def as_user(name):
    return {"Authorization": f"Bearer {name}"}


def statuses(config, path="/", method="GET"):
    """For nobody, ann, bob and cat."""
    app = config.make_wsgi_app()
    return [call(app, method, path, headers=as_user(n)).status for n in ("nobody", *PEOPLE)]


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({}, [200, 200, 200, 200]),
        ({"auth": True}, [401, 200, 200, 200]),
        ({"scopes": []}, [401, 200, 200, 200]),
        ({"scopes": ["read"]}, [401, 403, 200, 200]),
        ({"scopes": ["read", "write"]}, [401, 403, 403, 200]),
        ({"roles": ["editor"]}, [401, 403, 200, 403]),
        ({"roles": ["editor", "admin"]}, [401, 403, 200, 200]),
    ],
    ids=str,
)
def test_all_scopes_and_any_one_role_are_needed(config, options, want):
    config.get("/", ok, **options)
    assert statuses(config) == want


def test_requirements_of_every_level_must_hold(config):
    outer = config.group("/a", roles=["editor", "admin"])
    outer.group(scopes=["read"]).get("/", ok, roles=["admin", "guest"])
    assert statuses(config, "/a") == [401, 403, 403, 200]


def test_auth_false_clears_what_is_inherited(config):
    config.group("/a", roles=["admin"]).get("/", ok, auth=False)
    assert statuses(config, "/a") == [200, 200, 200, 200]


def test_401_challenges_and_403_says_what_is_missing(config):
    config.get("/", ok, scopes=["read", "write"])
    web = client(config)

    assert web.get("/", status=401).headers["WWW-Authenticate"] == 'Bearer realm="Restricted"'
    got = web.get("/", headers=as_user("bob"), status=403)
    assert got.json["detail"] == "This needs the scope write."
    assert "insufficient_scope" in got.headers["WWW-Authenticate"]


@pytest.mark.parametrize(
    ("scheme", "headers", "want"),
    [
        (Bearer("Token"), as_user("ann"), 'Send the header "Authorization: Token <token>".'),
        (Bearer(), as_user("nobody"), "The credentials are not valid."),
        (Basic(), {}, "Send a user name and a password by Basic authentication."),
        (APIKey(query="key"), {}, 'Send an API key in the query field "key".'),
    ],
)
def test_401_says_whether_the_credential_is_missing_or_refused(scheme, headers, want):
    config = Configurator()
    config.set_authenticator(lambda credential: None, scheme=scheme)
    config.get("/", whoami)
    assert call(config, headers=headers).json["detail"] == want


def test_reshaped_401_keeps_its_challenge(config):
    config.add_error_handler(HTTPError, lambda request, exc: responses.text("", status=exc.status))
    config.get("/", whoami)
    assert call(config).headers["www-authenticate"] == 'Bearer realm="Restricted"'


def test_identity_parameter_requires_an_identity(config):
    config.get("/", whoami)
    assert statuses(config) == [401, 200, 200, 200]


def test_identity_of_another_class_is_refused(config):
    def view(staff: Staff):
        return staff.desk

    config.get("/", view)
    assert statuses(config) == [401, 403, 403, 200]


def test_optional_identity_is_none_for_a_stranger_or_another_class(config):
    def view(identity: Identity | None, staff: Staff | None):
        return [identity and identity.id, staff and staff.id]

    config.get("/", view)
    got = [call(config, headers=as_user(name)).json for name in ("nobody", "ann", "cat")]
    assert got == [[None, None], ["ann", None], ["cat", "cat"]]


@dataclass
class Account:
    identity: Identity


def test_service_that_needs_the_identity_guards_its_routes(config):
    def view(account: Account, n: int): ...

    config.add_service(Account)
    config.get("/", view)
    assert statuses(config) == [401, 422, 422, 422]


def test_middleware_that_asks_for_such_a_service_gets_the_401(config):
    config.add_service(Account)
    config.use(lambda request, call_next: responses.text(request.service(Account).identity.id))
    assert statuses(config) == [401, 200, 200, 200]


def test_authentication_comes_before_size_and_syntax(config):
    def view(body: dict): ...

    config.post("/", view, auth=True, max_body=1)
    assert call(config, "POST", "/?a=%FF", b"{{{").status == 401


def test_guard_covers_a_mount_for_every_method(config):
    config.group("/old", roles=["admin"]).mount("/", wsgi_app)
    for method, path in [("GET", "/old"), ("OPTIONS", "/old/a"), ("PURGE", "/old/a/b/")]:
        assert statuses(config, path, method) == [401, 403, 403, 200]


def test_preflight_never_reaches_a_guarded_view_or_mount(config):
    config.mount("/old", wsgi_app, auth=True)
    config.get("/own", ok, auth=False)
    config.options("/own", ok, auth=True)
    config.put("/plain", ok, auth=True)
    headers = {"Origin": "https://a.test", "Access-Control-Request-Method": "GET"}

    got = [call(config, "OPTIONS", p, headers=headers).status for p in ("/old/a", "/own", "/plain")]

    assert got == [401, 401, 204]


def test_nearest_authenticator_applies(config):
    machines = config.group("/machines")
    machines.set_authenticator(lambda credential: Identity("robot"), scheme=APIKey(header="X-Key"))
    machines.get("/", whoami)
    assert call(config, "GET", "/machines", headers=as_user("ann")).status == 401
    assert call(config, "GET", "/machines", headers={"X-Key": "k"}).text == "robot"


def test_authenticator_runs_at_most_once_and_only_when_needed():
    calls = []

    def authenticate(request: Request, credential):
        calls.append(request.path)
        return find(credential)

    def peek(request, call_next):
        assert request.identity is request.identity
        return call_next(request)

    config = Configurator()
    config.set_authenticator(authenticate)
    config.get("/twice", whoami, middleware=[peek, lambda r, call_next: peek(r, call_next)])
    config.get("/public", lambda request: "ok")

    got = [call(config, "GET", p, headers=as_user("ann")).text for p in ("/twice", "/public")]

    assert (got, calls) == (["ann", "ok"], ["/twice"])


def test_identity_is_none_where_there_is_no_authenticator():
    def view(request: Request, identity: Identity | None):
        return [request.identity, identity]

    config = Configurator()
    config.get("/", view)
    assert call(config, headers=as_user("ann")).json == [None, None]


def crash(credential):
    raise OSError


def refuse(credential):
    raise Forbidden("This token is revoked.")


def expired(credential):
    raise Unauthorized("This token has expired.")


@pytest.mark.parametrize(
    ("authenticator", "want"),
    [
        (crash, 500),
        (refuse, 403),
        (expired, 401),
        (lambda credential: True, 500),
        (lambda credential: False, 500),
        (lambda credential: {"id": 1}, 500),
        (lambda credential: Identity(1, roles="not-admin"), 500),
        (lambda credential: Identity(1, roles={"admin": False}), 500),
        (lambda credential: Identity(1, roles=iter(["admin"])), 500),
        (lambda credential: Identity(1, scopes=None, roles=["admin"]), 500),
        (lambda credential: Identity(None, roles=["admin"]), 500),
        (lambda request: request.identity, 500),
    ],
)
def test_it_fails_closed_even_if_a_middleware_swallows_the_failure(authenticator, want):
    def swallow(request, call_next):
        try:
            request.state.identity = request.identity
        except Exception:
            request.state.identity = None
        return call_next(request)

    def optional(identity: Identity | None):
        return "reached"

    config = Configurator(middleware=[swallow])
    config.set_authenticator(authenticator)
    config.get("/", ok, roles=["admin"])
    config.get("/optional", optional)

    got = [call(config, "GET", p, headers=as_user("x")).status for p in ("/", "/optional")]

    assert got == [want, want]


def test_roles_may_be_any_collection():
    config = Configurator()
    config.set_authenticator(lambda: Identity(0, roles={"admin": 1}.keys()))
    config.get("/", ok, roles=["admin"])
    assert call(config).status == 200


def basic(raw):
    return {"Authorization": "Basic " + base64.b64encode(raw).decode()}


@pytest.mark.parametrize(
    ("scheme", "target", "headers", "want"),
    [
        (Bearer(), "/", {"Authorization": "bearer  abc "}, "abc"),
        (Bearer(), "/", {}, None),
        (Bearer(), "/", {"Authorization": "Bearer"}, None),
        (Bearer(), "/", {"Authorization": "Bearer a b"}, None),
        (Bearer(), "/", {"Authorization": "Bearer \xe9"}, None),
        (Bearer(), "/", {"Authorization": "Token abc"}, None),
        (Bearer("Token"), "/", {"Authorization": "Token abc"}, "abc"),
        (Basic(), "/", basic(b"ann:a:b"), BasicCredential("ann", "a:b")),
        (Basic(), "/", basic("zoë:é".encode()), BasicCredential("zoë", "é")),
        (Basic(), "/", basic("zoë:é".encode("latin-1")), BasicCredential("zoë", "é")),
        (Basic(), "/", basic(b"ann"), None),
        (Basic(), "/", {"Authorization": "Basic !!!"}, None),
        (APIKey(header="X-API-Key"), "/", {"X-API-Key": "k"}, "k"),
        (APIKey(header="X-API-Key"), "/", {"X-API-Key": ""}, None),
        (APIKey(query="key"), "/?key=a%2Bb", {}, "a+b"),
        (APIKey(query="key"), "/?key=%C3%A9", {}, None),
        (APIKey(cookie="key"), "/", {"Cookie": "a=1; key=k"}, "k"),
        (APIKey(cookie="key"), "/?key=k", {}, None),
    ],
)
def test_scheme_hands_over_its_credential_or_skips_the_authenticator(scheme, target, headers, want):
    got = []
    config = Configurator()
    config.set_authenticator(lambda credential: got.append(credential), scheme=scheme)
    config.get("/", whoami)
    assert call(config, "GET", target, headers=headers).status == 401
    assert got == ([] if want is None else [want])


@pytest.mark.parametrize(
    ("scheme", "want"),
    [
        (Bearer("Token"), "Token"),
        (Basic(realm='The "shop"'), r'Basic realm="The \"shop\"", charset="UTF-8"'),
        (APIKey(header="X-Key"), 'APIKey in="header", name="X-Key"'),
    ],
)
def test_scheme_gives_the_challenge(scheme, want):
    config = Configurator()
    config.set_authenticator(lambda: None, scheme=scheme)
    config.get("/", whoami)
    assert call(config).headers["www-authenticate"] == want


def test_password_is_not_in_the_repr_of_a_credential():
    assert "hunter2" not in repr(BasicCredential("ann", "hunter2"))


def test_listing_shows_what_each_route_requires(config):
    config.get("/me", whoami)
    config.group("/admin", roles=["admin", "root"]).get("/", ok, scopes=["read"])
    config.print_routes(out := io.StringIO())
    got = [line.split("  ")[-1].strip() for line in out.getvalue().splitlines() if "GET" in line]
    assert got == ["identity", "scope read, role admin or root"]


# The commit's checks


def test_guarded_routes_with_no_authenticator_are_one_problem():
    config = Configurator()
    admin = config.group("/admin", auth=True)
    admin.get("/a", ok)
    admin.get("/b", ok)
    config.get("/me", whoami)
    assert "no authenticator" in problem(config).message


@pytest.mark.parametrize(
    ("prefix", "path"),
    [("/admin", "/admin"), ("/admin", "/admin/stats"), ("/orgs/{org}", "/orgs/{id:int}/x")],
)
def test_route_that_spells_out_a_guarded_prefix_is_a_problem(config, prefix, path):
    config.group(prefix, name="guarded", auth=True).get("/users", ok)
    config.get(path, lambda request: None)
    got = problem(config)
    assert "has no guard" in got.message
    assert 'group="guarded"' in got.fix


def test_mount_under_a_guarded_prefix_is_a_problem_too(config):
    config.group("/admin", auth=True).get("/users", ok)
    config.mount("/admin/old", wsgi_app)
    assert "has no guard" in problem(config).message


def test_what_does_not_slip_past_a_guard(config):
    config.group("/admin", auth=True).get("/users", ok)
    config.get("/admin/login", ok, auth=False)
    config.get("/admin/me", whoami)
    config.get("/administrators", ok)
    config.group("/admin").get("/help", ok)
    api = config.group("/api")
    api.group(auth=True).get("/private", ok)
    api.get("/public", ok)
    assert len(config.commit().routes) == 7


@pytest.mark.parametrize(
    ("view", "options", "want"),
    [
        (ok, {"auth": False, "roles": ["a"]}, "auth=False, and also takes"),
        (whoami, {"auth": False}, "auth=False, and also takes an Identity"),
        (ok, {"roles": []}, "lets nobody in"),
        (ok, {"roles": "admin"}, "roles=['admin']"),
        (ok, {"scopes": [1]}, "a list of strings"),
        (ok, {"auth": "yes"}, "True or False"),
    ],
)
def test_wrong_requirement_is_a_problem(config, view, options, want):
    config.get("/", view, **options)
    assert want in str(problem(config))


def test_auth_false_on_a_group_is_a_problem(config):
    config.group(auth=False).get("/", ok)
    assert problem(config).message == "auth=False is for routes only."


def takes_query(token: str = ""): ...
def takes_identity(identity: Identity | None): ...
def takes_account(account: Account): ...
def gives_account(credential) -> Staff | Account | None: ...
def gives_answer(credential) -> bool: ...


def yields_identity(credential):
    yield Identity(credential)


@pytest.mark.parametrize(
    ("authenticator", "scheme", "want"),
    [
        (takes_query, None, 'The parameter "token"'),
        (takes_identity, None, "needs the identity that it is to find"),
        (takes_account, None, "needs the identity that it is to find"),
        (gives_account, None, "gives Account, which is no Identity"),
        (gives_answer, None, "gives bool"),
        (yields_identity, None, "gives a generator"),
        (find, Basic(), "Basic gives a BasicCredential"),
        (find, Bearer, "Bearer is no scheme"),
        (find, Bearer("Two words"), "cannot name a scheme"),
        (lambda: None, Basic(realm="a\nb"), "cannot be a realm"),
        (find, APIKey(), "exactly one"),
        (find, APIKey(header="X_Key"), "Servers drop"),
        (find, APIKey(cookie="a b"), "cannot name an API key"),
    ],
)
def test_wrong_authenticator_is_a_problem(authenticator, scheme, want):
    config = Configurator()
    config.add_service(Account)
    config.set_authenticator(authenticator, scheme=scheme)
    config.get("/", whoami)
    assert want in problem(config).message


def test_second_authenticator_conflicts_unless_it_overrides(config):
    config.set_authenticator(lambda: Identity("test"))
    assert "declared twice" in problem(config).message

    config = Configurator()
    config.set_authenticator(lambda: Identity("test"), override=True)
    config.set_authenticator(find)
    config.get("/", whoami)
    assert call(config).text == "test"
