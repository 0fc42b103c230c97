"""Who gets the pages. They show source code, so it is only a browser on this machine."""

from __future__ import annotations

import ipaddress
import re
from wsgiref.types import WSGIEnvironment

from rakuda.middleware._origins import split_host

# The server drops the headers of a proxy that it does not trust, and leaves this key instead.
_PROXY_KEYS = ("rakuda.forwarded", "HTTP_FORWARDED", "HTTP_X_FORWARDED_", "HTTP_X_REAL_IP")
_REFUSED = re.compile(r"q=0(\.0*)?")


def is_loopback(host: str) -> bool:
    """Whether a name or address means this machine, whatever DNS says."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().rpartition(".")[2] == "localhost"


def gets_pages(environ: WSGIEnvironment) -> bool:
    # Another site can point a name of its own at 127.0.0.1, and a tunnel connects from there.
    host = split_host(environ.get("HTTP_HOST", ""))
    return (
        host is not None
        and is_loopback(host[0])
        and not any(key.startswith(_PROXY_KEYS) for key in environ)
        and _asks_for_html(environ.get("HTTP_ACCEPT", ""))
    )


def _asks_for_html(accept: str) -> bool:
    for item in accept.lower().split(","):
        media_type, *parameters = map(str.strip, item.split(";"))
        if media_type == "text/html":
            return not any(map(_REFUSED.fullmatch, parameters))
    return False
