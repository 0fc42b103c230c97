"""The server's options: their types, defaults and checks."""

from __future__ import annotations

import ipaddress
import math
import os
import re
import socket
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from rakuda.problems import Mistake, did_you_mean

PROXY_HEADERS = (
    "forwarded",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-port",
    "x-forwarded-proto",
)
_UNFIT_IN_PREFIX = re.compile(r"[?#%\\\x00-\x1f\ud800-\udfff]|//|(^|/)\.\.?(/|$)")


class Keywords(TypedDict, total=False):
    """The options as `serve` and `Server` take them."""

    host: str
    port: int
    unix_socket: str | os.PathLike[str] | None
    unix_socket_mode: int
    threads: int
    connection_limit: int
    header_timeout: float
    idle_timeout: float
    queue_timeout: float | None
    shutdown_timeout: float
    url_prefix: str
    trusted_proxy: str | Sequence[str] | None
    trusted_proxy_count: int
    trusted_proxy_headers: Sequence[str]


@dataclass(frozen=True, slots=True)
class Options:
    host: str = "127.0.0.1"
    port: int = 8080
    unix_socket: str | os.PathLike[str] | None = None
    unix_socket_mode: int = 0o600
    threads: int = 8
    connection_limit: int = 4096
    header_timeout: float = 30
    idle_timeout: float = 120
    queue_timeout: float | None = None
    shutdown_timeout: float = 30
    url_prefix: str = ""
    trusted_proxy: str | Sequence[str] | None = None
    trusted_proxy_count: int = 1
    trusted_proxy_headers: Sequence[str] = ("x-forwarded-for", "x-forwarded-proto")

    @property
    def script_name(self) -> str:
        prefix = self.url_prefix.strip("/")
        return f"/{prefix}" if prefix else ""


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, (list, tuple, set, frozenset)) else [value]


def option_mistakes(given: Mapping[str, Any]) -> Iterator[Mistake]:
    names = [field.name for field in fields(Options)]
    for name, value in given.items():
        if name not in names:
            yield Mistake(
                f'The server has no option "{name}".',
                did_you_mean(name, names, f"use one of {', '.join(names)}."),
            )
        elif want := _unmet(name, value):
            yield Mistake(f"The option {name} is {value!r}.", f"make it {want}.")
    if given.get("unix_socket") is not None:
        if not hasattr(socket, "AF_UNIX"):
            yield Mistake("This system has no Unix sockets.", "use host and port.")
        elif "host" in given or "port" in given:
            yield Mistake("unix_socket is given with host or port.", "keep one of the two.")
    for name, needed in (
        ("unix_socket_mode", "unix_socket"),
        ("trusted_proxy_count", "trusted_proxy"),
        ("trusted_proxy_headers", "trusted_proxy"),
    ):
        if name in given and not given.get(needed):
            yield Mistake(f"{name} has no effect without {needed}.", f"set {needed} as well.")
    if given.get("unix_socket") and as_list(given.get("trusted_proxy")) not in ([], ["*"]):
        yield Mistake(
            "A proxy on a Unix socket has no address to trust.",
            'set trusted_proxy to "*"; the socket\'s mode decides who may connect.',
        )


def _unmet(name: str, value: Any) -> str | None:
    """What the option takes, if `value` is not that."""
    whole, number = type(value) is int, type(value) in (int, float)
    match name:
        case "host":
            fits = isinstance(value, str) and value != ""
            want = 'an address or a name, such as "0.0.0.0" for all interfaces'
        case "port":
            fits, want = whole and 0 <= value <= 65535, "a number from 0 (any free port) to 65535"
        case "unix_socket":
            fits = value is None or (isinstance(value, (str, os.PathLike)) and value != "")
            want = "a path"
        case "unix_socket_mode":
            fits, want = whole and 0 <= value <= 0o777, "an octal file mode, such as 0o660"
        case "threads" | "connection_limit" | "trusted_proxy_count":
            fits, want = whole and value >= 1, "a whole number, at least 1"
        case "header_timeout" | "idle_timeout":
            fits, want = number and 0 < value < math.inf, "a number of seconds above 0"
        case "queue_timeout":
            fits = value is None or (number and 0 < value < math.inf)
            want = "a number of seconds above 0"
        case "shutdown_timeout":
            fits, want = number and 0 <= value < math.inf, "a number of seconds, 0 or more"
        case "url_prefix":
            fits = isinstance(value, str) and not _UNFIT_IN_PREFIX.search(value)
            want = 'a path such as "/shop"'
        case "trusted_proxy":
            fits = all(proxy == "*" or _is_network(proxy) for proxy in as_list(value))
            want = 'addresses, networks such as "10.0.0.0/8", or "*"'
        case _:
            headers = {str(header).lower() for header in as_list(value)}
            fits = headers == {"forwarded"} or set() < headers <= set(PROXY_HEADERS[1:])
            want = f"either forwarded alone, or some of {', '.join(PROXY_HEADERS[1:])}"
    return None if fits else want


def _is_network(text: object) -> bool:
    try:
        return isinstance(text, str) and ipaddress.ip_network(text) is not None
    except ValueError:
        return False
