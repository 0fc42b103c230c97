import base64
import io
from dataclasses import dataclass
from typing import Annotated

import msgspec
import pytest
from support import call, problem

from rakuda import Configurator, Identity, Query, Request
from rakuda.auth import APIKey, Basic, Bearer, OAuth2, OpenIDConnect
from rakuda.errors import Unauthorized
from rakuda.middleware import CSRF, Sessions

SECRET = "s" * 32
DISCOVERY = "https://id.example/.well-known/openid-configuration"
TOKEN_SCHEMES = [Bearer(), Bearer("bearer"), OAuth2("/token"), OpenIDConnect(DISCOVERY)]
GOOD = {"Authorization": "Bearer good"}
BASIC = {"Authorization": "Basic " + base64.b64encode(b"a:b").decode()}


def from_token(credential: str) -> Identity | None:
    if credential == "expired":
        raise Unauthorized("It has expired.")
    return Identity("token", scopes=["read"]) if credential == "good" else None


def from_key(credential: str) -> Identity | None:
    return Identity("key") if credential == "good" else None


def from_password(credential) -> Identity:
    return Identity("password")


def from_session(request: Request) -> Identity | None:
    return Identity(request.session["user"]) if "user" in request.session else None


def anybody() -> Identity:
    return Identity("anybody")


def whoami(identity: Identity) -> str:
    return identity.id


def config_of(*authenticator, **options):
    config = Configurator()
    config.set_authenticator(*authenticator)
    config.add_route("/", whoami, method=["GET", "POST"], **options)
    return config


@pytest.mark.parametrize(
    ("target", "headers", "want"),
    [
        ("/", {}, "anybody"),
        ("/", GOOD | {"X-Key": "good"}, "token"),
        ("/", {"X-Key": "good", "Cookie": "key=bad"}, "key"),
        ("/?key=good", {}, "key"),
        ("/", {"Cookie": "key=good"}, "key"),
        ("/?other=1", BASIC | {"Cookie": "other=1"}, "anybody"),
        ("/", {"Authorization": "Bearerish good"}, "anybody"),
        *[
            ("/", {"Authorization": value, "X-Key": "good"}, 401)
            for value in ("Bearer bad", "Bearer", "bEARER ", "Bearer a b", "Bearer \xe9")
        ],
        ("/?key=good", {"X-Key": ""}, 401),
        ("/?key", {"Cookie": "key=good"}, 401),
        ("/", {"Cookie": "key="}, 401),
    ],
)
def test_first_credential_that_is_present_decides(target, headers, want):
    keys = [(from_key, APIKey(**{place: "key"})) for place in ("query", "cookie")]
    first = [(from_token, Bearer()), (from_key, APIKey(header="X-Key"))]
    config = config_of([*first, *keys, (anybody, APIKey(cookie="session"))])
    answer = call(config, "GET", target, headers=headers)
    got = answer.text if answer.status == 200 else answer.status
    assert got == want


def test_401_names_every_way_in():
    ways = [(from_token, Bearer()), (from_key, APIKey(header="X-Key")), (from_password, Basic())]
    got = call(config_of(ways))
    want = (
        'Basic realm="Restricted", charset="UTF-8", Bearer realm="Restricted", '
        'APIKey in="header", name="X-Key"'
    )
    assert got.headers["www-authenticate"] == want
    assert all(word in got.json["detail"] for word in ("Bearer", "X-Key", "Basic"))


def test_only_a_refused_token_is_called_invalid():
    config = config_of([(from_token, Bearer()), (from_key, APIKey(header="X-Key"))])
    app = config.make_wsgi_app()
    got = [
        "invalid_token" in call(app, headers=headers).headers["www-authenticate"]
        for headers in ({"Authorization": "Bearer bad"}, {"X-Key": "bad"})
    ]
    assert got == [True, False]


@pytest.mark.parametrize("scheme", [Bearer(), OAuth2("/token"), OpenIDConnect(DISCOVERY)])
@pytest.mark.parametrize(
    ("value", "guard", "status", "want"),
    [
        ("", {}, 401, ""),
        ("Basic YTpi", {}, 401, ""),
        ("Bearer bad", {}, 401, ', error="invalid_token"'),
        ("Bearer a b", {}, 401, ', error="invalid_token"'),
        ("Bearer expired", {}, 401, ', error="invalid_token"'),
        ("Bearer good", {"roles": ["admin"]}, 403, ', error="insufficient_scope"'),
        ("Bearer good", {"scopes": ['a "b']}, 403, ', error="insufficient_scope"'),
        (
            "Bearer good",
            {"scopes": ["read", "write"]},
            403,
            ', error="insufficient_scope", scope="read write"',
        ),
    ],
)
def test_bearer_challenge_follows_rfc_6750(scheme, value, guard, status, want):
    got = call(config_of(from_token, scheme, **guard), headers={"Authorization": value})
    assert got.status == status
    assert got.headers["www-authenticate"] == 'Bearer realm="Restricted"' + want


def test_a_views_own_401_does_not_blame_a_good_token():
    def confirm(identity: Identity) -> None:
        raise Unauthorized("Enter your password again.")

    config = config_of(from_token)
    config.get("/confirm", confirm, errors=[Unauthorized])
    got = call(config, "GET", "/confirm", headers=GOOD).headers["www-authenticate"]
    assert got == 'Bearer realm="Restricted"'


def test_403_of_another_scheme_has_no_challenge():
    config = config_of([(from_token, Bearer()), (from_password, Basic())], scopes=["read"])
    got = call(config, headers=BASIC)
    assert (got.status, got.headers["www-authenticate"]) == (403, None)


def test_a_key_in_the_query_is_no_unknown_field_of_a_model():
    class Filter(msgspec.Struct, forbid_unknown_fields=True):
        size: int = 0

    def search(filter: Annotated[Filter, Query()]) -> int:
        return filter.size

    config = config_of([(from_token, Bearer()), (from_key, APIKey(query="key"))])
    config.get("/search", search, auth=True)
    assert call(config, "GET", "/search?key=good&size=3").json == 3


@pytest.mark.parametrize(
    ("arguments", "want"),
    [
        ([[]], "is no list of authenticators"),
        ([[from_token, from_key]], "is no list of authenticators"),
        ([(from_token, Bearer())], "is no list of authenticators"),
        ([[(from_token, Bearer())], Basic()], "one scheme= besides"),
        ([[(from_token, Bearer)]], "Bearer is no scheme"),
        ([[(3, Bearer()), (from_key, APIKey(header="K"))]], "not callable"),
        ([[(from_token, Basic())]], "takes its credential as str"),
        ([[(anybody, Basic()), (from_token, Bearer())]], "anybody takes no credential"),
        ([[(from_token, Bearer()), (from_key, OAuth2("/t"))]], "from_key would never run"),
        ([from_token, OAuth2("")], "token_url='' is not valid"),
        ([from_token, OAuth2("/t", authorization_url="javascript:x")], "authorization_url="),
        ([from_token, OAuth2("/t", scopes="read")], "scopes='read' is not valid"),
        ([from_token, OAuth2("/t", scopes=["a b"])], "is not valid for OAuth2"),
        ([from_token, OAuth2("/t", scopes={"a": 1})], "is not valid for OAuth2"),
        ([from_token, OpenIDConnect(None)], "url=None is not valid"),
    ],
)
def test_mistake_in_the_authenticators_is_one_problem(arguments, want):
    assert want in problem(config_of(*arguments)).message


def test_scope_that_oauth2_does_not_list_is_one_problem_for_a_group():
    config = config_of(from_token, OAuth2("/token", scopes=["read", "write"]))
    group = config.group("/a", scopes=["wirte"])
    group.get("/b", whoami)
    group.get("/c", whoami)
    got = problem(config)
    assert '"wirte"' in got.message
    assert (got.fix, len(got.locations)) == ('did you mean "write"?', 2)


def test_scope_may_come_from_another_scheme():
    ways = [(from_token, OAuth2("/token", scopes=["read"])), (from_key, APIKey(header="X-Key"))]
    assert call(config_of(ways, scopes=["admin"]), headers=GOOD).status == 403


def test_listing_shows_the_order_once():
    config = config_of([(from_token, OAuth2("/token")), (from_key, APIKey(header="X-Key"))])
    config.group("/a").get("/b", whoami)
    out = io.StringIO()
    config.print_routes(out)
    got = [line for line in out.getvalue().splitlines() if "identifies" in line]
    want = ["root identifies by from_token (OAuth2) or from_key (APIKey)"]
    assert got == want


def document_of(config, **environ):
    config.add_openapi(title="T", version="1")
    return call(config, "GET", "/openapi.json", **environ).json


def test_openapi_lists_the_schemes_as_alternatives():
    def maybe(identity: Identity | None) -> None: ...

    ways = [(from_token, OpenIDConnect(DISCOVERY)), (from_key, APIKey(header="X-Key"))]
    config = config_of(ways, scopes=["read"])
    config.get("/maybe", maybe)
    document = document_of(config)
    got = [document["paths"][path]["get"]["security"] for path in ("/", "/maybe")]
    want = [
        [{"OpenIDConnect": ["read"]}, {"APIKeyHeader": ["read"]}],
        [{"OpenIDConnect": []}, {"APIKeyHeader": []}, {}],
    ]
    assert got == want
    described = document["components"]["securitySchemes"]["OpenIDConnect"]
    assert described == {"type": "openIdConnect", "openIdConnectUrl": DISCOVERY}


def test_openapi_has_a_403_if_any_authenticator_may_give_another_class():
    @dataclass(frozen=True)
    class Member(Identity): ...

    def member(credential: str) -> Member: ...
    def profile(identity: Member) -> None: ...

    config = config_of([(member, Bearer()), (from_key, APIKey(header="X-Key"))])
    config.get("/profile", profile)
    assert "403" in document_of(config)["paths"]["/profile"]["get"]["responses"]


@pytest.mark.parametrize(
    ("scheme", "want"),
    [
        (OAuth2("/token"), {"password": {"tokenUrl": "/shop/token", "scopes": {"read": ""}}}),
        (
            OAuth2("token", scopes={"write", "read"}),
            {"password": {"tokenUrl": "/shop/token", "scopes": {"read": "", "write": ""}}},
        ),
        (
            OAuth2("https://id.example/t", authorization_url="/a", scopes={"read": "Look"}),
            {
                "authorizationCode": {
                    "authorizationUrl": "/shop/a",
                    "tokenUrl": "https://id.example/t",
                    "scopes": {"read": "Look"},
                }
            },
        ),
    ],
)
def test_openapi_describes_the_flow_under_the_apps_prefix(scheme, want):
    document = document_of(config_of(from_token, scheme, scopes=["read"]), SCRIPT_NAME="/shop")
    got = document["components"]["securitySchemes"]["OAuth2"]
    assert got == {"type": "oauth2", "flows": want}


def posted(authenticator, headers, exempt_bearer=True):
    config = config_of([authenticator, (from_session, APIKey(cookie="session"))])
    config.use(CSRF(SECRET, exempt_bearer=exempt_bearer), Sessions(SECRET))
    answer = call(config, "POST", headers=headers)
    return answer.text if answer.status == 200 else answer.json["code"]


@pytest.mark.parametrize("scheme", TOKEN_SCHEMES)
@pytest.mark.parametrize(
    ("headers", "want"),
    [
        (GOOD, "token"),
        (GOOD | {"Sec-Fetch-Site": "cross-site"}, "csrf_cross_origin"),
        ({"Authorization": "Bearer bad"}, "csrf_cookie_missing"),
        ({"Authorization": "Bearer expired"}, "unauthorized"),
        (BASIC, "csrf_cookie_missing"),
        ({}, "csrf_cookie_missing"),
    ],
)
def test_csrf_exempts_only_an_identity_from_a_token(scheme, headers, want):
    assert posted((from_token, scheme), headers) == want


@pytest.mark.parametrize(
    ("authenticator", "headers"),
    [
        ((from_password, Basic()), BASIC),
        ((from_password, Bearer("Negotiate")), {"Authorization": "Negotiate abc"}),
        ((from_key, APIKey(cookie="key")), GOOD | {"Cookie": "key=good"}),
        ((from_key, APIKey(header="X-Key")), {"X-Key": "good"}),
    ],
)
def test_csrf_exempts_no_other_credential(authenticator, headers):
    assert posted(authenticator, headers) == "csrf_cookie_missing"


def test_csrf_exempts_no_authenticator_that_ignores_the_token():
    config = config_of(anybody, Bearer())
    config.use(CSRF(SECRET, exempt_bearer=True))
    assert call(config, "POST", headers=GOOD).status == 403


def test_csrf_exempts_nobody_by_default():
    assert posted((from_token, Bearer()), GOOD, exempt_bearer=False) == "csrf_cookie_missing"
