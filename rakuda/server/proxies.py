"""Decides whose forwarding headers are believed, and drops everyone else's."""

from __future__ import annotations

import ipaddress
import logging
import re
from collections.abc import Iterable
from functools import lru_cache
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from waitress import proxy_headers

from rakuda.parsing.media import environ_key
from rakuda.server.options import PROXY_HEADERS, Options, as_list
from rakuda.server.reading import is_host
from rakuda.server.refusals import Refusal

_KEYS = frozenset(map(environ_key, (*PROXY_HEADERS, "x-forwarded-by")))
# waitress would take the end of such an address as ::ffff:192.0.2.1 for a port.
_DOTTED_IPV6 = re.compile(r"(?<![^\s,])[0-9a-f]*:[0-9a-f:]*:[0-9]+\.[0-9.]+(?![^\s,])", re.I)
_MAPPED = re.compile(r"^::ffff:(?=\d+\.)", re.I)  # an IPv4 client of a proxy with both families
_is_port = re.compile(r"[0-9]{1,5}").fullmatch
_UNHEARD = logging.Logger("", logging.CRITICAL)  # waitress warns of each extension of Forwarded


def behind_proxies(app: WSGIApplication, options: Options) -> WSGIApplication:
    proxies = as_list(options.trusted_proxy)
    networks = [ipaddress.ip_network(proxy) for proxy in proxies if proxy != "*"]
    headers = {header.lower() for header in as_list(options.trusted_proxy_headers)}
    unlisted = _KEYS - set(map(environ_key, headers))

    @lru_cache(maxsize=256)
    def is_trusted(peer: str) -> bool:
        return "*" in proxies or any(ipaddress.ip_address(peer) in each for each in networks)

    def application(environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if environ.keys().isdisjoint(_KEYS):
            return app(environ, start)
        environ["rakuda.forwarded"] = True  # --dev must know, even if the headers are dropped
        trusted = is_trusted(environ["REMOTE_ADDR"])
        for key in unlisted if trusted else _KEYS:
            environ.pop(key, None)
        if trusted:
            try:
                _apply(environ, options.trusted_proxy_count, headers)
            except ValueError as error:
                return Refusal(400, f"The header {error} is malformed.")(environ, start)
        return app(environ, start)

    return application


def _apply(environ: WSGIEnvironment, count: int, headers: set[str]) -> None:
    """Set the client, scheme and host from the proxies' headers. A ValueError names a bad one."""
    # What a client put in front is not even parsed, as it may be malformed.
    for key in _KEYS:
        if "," in environ.get(key, ""):
            entries = environ[key].split(",")[-count:]
            is_single = key.endswith(("_PROTO", "_PORT"))
            environ[key] = (entries[0] if is_single else ",".join(entries)).strip()
    if "::" in (clients := environ.get("HTTP_X_FORWARDED_FOR", "")) or clients.count(":") > 5:
        environ["HTTP_X_FORWARDED_FOR"] = _DOTTED_IPV6.sub(_unambiguous, clients)
    forwarded = "Forwarded" if "forwarded" in headers else None
    host = environ.get("HTTP_HOST", "")
    try:
        proxy_headers.parse_proxy_headers(environ, count, headers, _UNHEARD)
    except proxy_headers.MalformedProxyHeader as error:
        raise ValueError(error.header.split()[0]) from None
    except IndexError:  # a port with no address
        raise ValueError(forwarded or "X-Forwarded-For") from None
    if "HTTP_X_FORWARDED_PORT" in environ and not _is_port(environ["SERVER_PORT"]):
        raise ValueError("X-Forwarded-Port")
    if environ.get("HTTP_HOST", "") != host and not is_host(environ["HTTP_HOST"]):
        raise ValueError(forwarded or "X-Forwarded-Host")
    if ":" in (address := environ["REMOTE_ADDR"]):
        # waitress leaves the port on an IPv6 address from X-Forwarded-For.
        address = _MAPPED.sub("", address.removeprefix("[").partition("]")[0])
        environ["REMOTE_ADDR"] = environ["REMOTE_HOST"] = address


def _unambiguous(match: re.Match[str]) -> str:
    return _MAPPED.sub("", match[0]) if _MAPPED.match(match[0]) else f"[{match[0]}]"
