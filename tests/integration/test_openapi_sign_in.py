"""Signing in from Chromium: "Authorize" on the docs page by each flow, and Basic among others."""

import base64
import hashlib
import secrets
from typing import Annotated
from urllib.parse import urlencode

import jwt
import pytest
from playwright.sync_api import expect
from support.servers import running

from rakuda import Configurator, Form, Identity, Request, responses
from rakuda.auth import Basic, BasicCredential, Bearer, OAuth2, OpenIDConnect
from rakuda.middleware import CORS, SecurityHeaders

KEY = secrets.token_urlsafe(32)
SCOPES = {"read": "See your orders"}


def token_for(name, scope):
    token = jwt.encode({"sub": name, "scope": scope}, KEY, "HS256")
    return {"access_token": token, "token_type": "bearer"}


def by_password(request: Request):
    form = request.POST
    if (form["grant_type"], form["username"], form["password"]) != ("password", "ann", "sésame"):
        return responses.json({"error": "invalid_grant"}, status=400)
    return token_for("ann", form.get("scope", ""))


def from_jwt(credential: str) -> Identity:
    claims = jwt.decode(credential, KEY, ["HS256"])
    return Identity(claims["sub"], scopes=claims["scope"].split())


def orders(identity: Identity) -> dict[str, str]:
    return {"owner": identity.id}


def shop(*authenticator):
    config = Configurator(middleware=[SecurityHeaders()])
    config.set_authenticator(*authenticator)
    config.post("/token", by_password, hidden=True)
    config.get("/orders", orders, scopes=["read"])
    config.add_openapi(title="Shop", version="1")
    return config


def provider(tamper=""):
    """Grants every request for a code, and holds the client to its PKCE challenge."""
    granted = {}

    def authorize(redirect_uri: str, state: str, scope: str, code_challenge: str):
        code = secrets.token_urlsafe()
        granted[code] = code_challenge, scope
        query = urlencode({"code": code, "state": state + tamper})
        return responses.redirect(f"{redirect_uri}?{query}")

    def exchange(code: Annotated[str, Form()], code_verifier: Annotated[str, Form()]):
        challenge, scope = granted.pop(code)
        digest = hashlib.sha256(code_verifier.encode()).digest()
        assert base64.urlsafe_b64encode(digest).rstrip(b"=").decode() == challenge
        return token_for("ann", scope)

    def discovery(request: Request):
        return {
            "authorization_endpoint": request.host_url + "/authorize",
            "token_endpoint": request.host_url + "/token",
            "grant_types_supported": ["authorization_code"],
            "scopes_supported": ["read"],
        }

    config = Configurator(middleware=[CORS(origins=["*"], headers=["*"])])
    config.get("/authorize", authorize)
    config.post("/token", exchange)
    config.get("/discovery", discovery)
    return config


def authorize(page, base, **fields):
    page.goto(base + "/docs")
    page.get_by_role("button", name="Authorize", exact=True).click()
    for label, value in fields.items():
        page.get_by_label(f"{label}:").fill(value)
    page.locator(".scopes label[for^=read]").click()
    page.get_by_role("button", name="Apply given OAuth2 credentials").click()


def call_orders(page):
    expect(page.get_by_role("button", name="Remove authorization")).to_be_visible(timeout=60_000)
    page.locator(".close-modal").click()
    page.locator(".opblock-summary-control").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(lambda response: response.url.endswith("/orders")) as sent:
        page.get_by_role("button", name="Execute").click()
    return sent.value.status, sent.value.json()


@pytest.mark.parametrize("prefix", ["", "/shop"])
def test_password_flow_signs_in_and_calls_a_guarded_route(page, prefix):
    options = {"url_prefix": prefix} if prefix else {}
    with running(shop(from_jwt, OAuth2("/token", scopes=SCOPES)), **options) as server:
        authorize(page, server.url.removesuffix(prefix) + prefix, username="ann", password="sésame")
        got = call_orders(page)
    assert got == (200, {"owner": "ann"})


@pytest.mark.parametrize(
    "scheme_at",
    [
        lambda url: OAuth2(url + "/token", authorization_url=url + "/authorize"),
        lambda url: OpenIDConnect(url + "/discovery"),
    ],
    ids=["OAuth2", "OpenIDConnect"],
)
def test_code_flow_signs_in_with_a_provider_on_another_origin(page, scheme_at):
    with running(provider()) as other, running(shop(from_jwt, scheme_at(other.url))) as server:
        authorize(page, server.url, client_id="docs")
        got = call_orders(page)
    assert got == (200, {"owner": "ann"})


def test_code_with_another_state_is_refused(page):
    with running(provider(tamper="x")) as other:
        scheme = OAuth2(other.url + "/token", authorization_url=other.url + "/authorize")
        with running(shop(from_jwt, scheme)) as server:
            authorize(page, server.url, client_id="docs")
            expect(page.locator(".auth-container .errors")).to_contain_text(
                "does not fit the request", timeout=60_000
            )


def test_browser_finds_basic_among_several_challenges(browser):
    def from_password(credential: BasicCredential) -> Identity:
        return Identity(credential.username, scopes=["read"])

    config = shop([(from_jwt, Bearer()), (from_password, Basic())])
    credentials = {"username": "bob", "password": "x"}
    with running(config) as server, browser.new_context(http_credentials=credentials) as context:
        got = context.new_page().goto(server.url + "/orders").json()
    assert got == {"owner": "bob"}
