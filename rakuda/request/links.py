"""The start of an absolute URL, taken only from what a client cannot choose."""

import re
from urllib.parse import quote

from rakuda._webob import BaseRequest
from rakuda.problems import Mistake, shown

TRUSTED_HOST_KEY = "rakuda.trusted_host"  # in the environ, so that a mounted app sees it too

LOOPBACK = re.compile(
    r"(?:(?:[a-z0-9-]+\.)*localhost|127\.0\.0\.1|\[::1\])(?::[0-9]+)?", re.IGNORECASE
)
_BASE_URL = re.compile(
    r"(?P<origin>https?://(?:[a-z0-9_-]+(?:\.[a-z0-9_-]+)*|\[[0-9a-f:.]+\])"
    r"(?::(?P<port>[0-9]{1,5}))?)(?P<path>(?:/[^/?#\\\s]+)*)/?",
    re.IGNORECASE | re.ASCII,
)
_SET_BASE_URL = 'pass Configurator(base_url="https://example.com")'


def check_base_url(name: str, value: object) -> str:
    """The option's value, fit to stand before a path. Raises Mistake."""
    # A settings model may hold it as pydantic's URL, which is no str.
    match = _BASE_URL.fullmatch(str(value))
    if match is None or int(match["port"] or 0) > 65535:
        given = "The value" if "@" in str(value) else shown(value)  # it may hold a password
        raise Mistake(
            f"{given} in {name}= is not the address of a site.",
            'write it like "https://example.com" or "https://example.com:8443/shop", with the '
            "host in ASCII and no user, query or fragment.",
        )
    return match["origin"].lower() + quote(match["path"], "/%:@!$&'()*+,;=", errors="replace")


def app_base(base_url: str | None) -> str:
    if base_url is None:
        raise RuntimeError(
            f"app.absolute_url_for() does not know the site's address. Fix: {_SET_BASE_URL}."
        )
    return base_url


def trusted_origin(request: BaseRequest) -> str:
    """The request's own scheme and host, unless the client may have made the host up."""
    host = request.environ.get("HTTP_HOST")
    if not host or not (host == request.environ.get(TRUSTED_HOST_KEY) or LOOPBACK.fullmatch(host)):
        raise RuntimeError(
            "request.absolute_url_for() does not know the site's address, and any client can "
            f"make up a Host header. Fix: {_SET_BASE_URL}, or add "
            "config.use(rakuda.middleware.TrustedHosts([...])) further out."
        )
    return request.host_url.lower()
