"""The interactive page: Swagger UI, from the `docs` extra or else from a CDN."""

from __future__ import annotations

import base64
import hashlib
import html
import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from rakuda import responses
from rakuda.responses.base import Response

SCRIPT = "swagger-ui-bundle.js"
STYLE = "swagger-ui.css"

_CDN = "https://cdn.jsdelivr.net/npm/swagger-ui-dist@5.24.2/"
# Of the files in that version's npm package: openssl dgst -sha384 -binary FILE | base64
_INTEGRITY = {
    SCRIPT: "sha384-ZIayL8B1zmoewy79zLGijJx1jpyHexP/3SH9JCq2xhzJUtDw9Y2hVdQ/UKN1kQZL",
    STYLE: "sha384-S+iZGxcLHU1ByODKehPIOcS0UkxgKTWKdT/VtKStv2S430eyGsmjt/NeSxrQq6Ke",
}
# It never varies, so the policy can allow it by its hash.
# The page is also where an OAuth 2 provider sends its pop-up window back to.
_START = """
const root = document.getElementById("docs");
const answer = new URLSearchParams(location.search);
let waiting;
try {
  waiting = answer.has("state") && window.opener.swaggerUIRedirectOauth2;
} catch {}
if (waiting) {
  if (answer.has("code") && answer.get("state") === waiting.state) {
    delete waiting.state;
    waiting.auth.code = answer.get("code");
    waiting.callback({auth: waiting.auth, redirectUrl: waiting.redirectUrl});
  } else {
    const message = answer.get("error") || "The provider's answer does not fit the request.";
    waiting.errCb({authId: waiting.auth.name, source: "auth", level: "error", message});
  }
  window.close();
} else {
  SwaggerUIBundle({
    domNode: root,
    url: root.dataset.url,
    deepLinking: true,
    validatorUrl: null,
    defaultModelsExpandDepth: 0,
    oauth2RedirectUrl: location.origin + location.pathname,
  }).initOAuth({usePkceWithAuthorizationCodeGrant: true});
}
"""
_START_HASH = base64.b64encode(hashlib.sha256(_START.encode()).digest()).decode()
_ORIGIN = re.compile(r"https?://[A-Za-z0-9.-]+(:[0-9]+)?(?=[/?]|\Z)|https:\Z")
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href={style}>
</head>
<body>
<div id="docs" data-url="{url}"></div>
<noscript>This page needs JavaScript. <a href="{url}">The OpenAPI document</a> does not.</noscript>
<script src={script}></script>
<script>{start}</script>
</body>
</html>
"""


@dataclass(frozen=True, slots=True)
class Assets:
    """The installed copy of Swagger UI."""

    folder: Path
    version: str

    def response(self, name: str) -> Response:
        # The page asks for it with the version in the query, so it can be kept for good.
        return responses.file(self.folder / name, max_age=365 * 24 * 3600, immutable=True)


def find_assets() -> Assets | None:
    """Only the files are wanted, so the package is never imported."""
    try:
        package = metadata.distribution("swagger-ui-py")
    except metadata.PackageNotFoundError:
        return None
    folder = Path(str(package.locate_file("swagger_ui/static")))
    # Older releases hold a Swagger UI that cannot read OpenAPI 3.1.
    is_recent = int(re.split(r"\D", package.version)[0] or 0) >= 25
    if is_recent and all((folder / name).is_file() for name in _INTEGRITY):
        return Assets(folder, package.version)
    return None


def render_page(
    title: str, document_url: str, asset_urls: dict[str, str], fetched: Iterable[str]
) -> Response:
    """The page, with the CDN's files if `asset_urls` is empty. Its scripts may reach `fetched`."""
    if asset_urls:
        sources = dict.fromkeys(_INTEGRITY, "'self'")
        links = {name: f'"{html.escape(url)}"' for name, url in asset_urls.items()}
    else:
        sources = {name: _CDN + name for name in _INTEGRITY}
        links = {
            name: f'"{_CDN}{name}" integrity="{digest}" crossorigin="anonymous"'
            for name, digest in _INTEGRITY.items()
        }
    origins = dict.fromkeys(match[0] for url in fetched if (match := _ORIGIN.match(url)))
    policy = (
        "default-src 'none'",
        f"script-src {sources[SCRIPT]} 'sha256-{_START_HASH}'",
        f"style-src {sources[STYLE]}",
        "img-src 'self' data: blob:",
        " ".join(["connect-src 'self'", *origins]),
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
    )
    page = _PAGE.format(
        title=html.escape(title),
        url=html.escape(document_url),
        style=links[STYLE],
        script=links[SCRIPT],
        start=_START,
    )
    return responses.html(page, headers={"Content-Security-Policy": "; ".join(policy)})
