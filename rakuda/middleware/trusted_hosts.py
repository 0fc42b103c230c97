"""A check of the Host header, from which absolute links and cache keys are made."""

import re
from collections.abc import Iterable

from rakuda.errors import BadRequest, HTTPError
from rakuda.middleware._checked import Checked
from rakuda.middleware._origins import IPV6, NAME, AllowList, is_too_wide, split_host
from rakuda.request import Handler, Request
from rakuda.request.links import TRUSTED_HOST_KEY
from rakuda.responses.base import Response

_ENTRY = re.compile(rf"(?:\*\.)?{NAME}|{IPV6}")


class UntrustedHost(BadRequest):
    """The Host header does not name this site."""


class TrustedHosts(Checked):
    """Answers 400 unless the Host header names one of your hosts, on any port.

        config.use(TrustedHosts(["example.com", "*.example.com"]))

    Further in, `request.absolute_url_for` may use the host that has passed.

    Args:
        hosts: Names or addresses. "*.example.com" covers the subdomains at any depth, but not
            example.com itself.
    """

    def __init__(self, hosts: Iterable[str]) -> None:
        options = self._options
        names = []
        for entry in options.strings("hosts", hosts, may_be_empty=False):
            name = entry.lower().removesuffix(".")
            if _ENTRY.fullmatch(name) and not is_too_wide(name):
                names.append(name)
            else:
                options.refuse(f"{entry!r} is not the name of a host.", _fix(name))
        self._hosts = AllowList(names)

    def _refusals(self, method: str) -> tuple[type[HTTPError], ...]:
        return (UntrustedHost,)

    def __call__(self, request: Request, call_next: Handler) -> Response:
        header = request.environ.get("HTTP_HOST")
        if header not in self._hosts.exact:  # the usual case needs no parsing
            host = split_host(header) if header else None
            if host is None:
                raise UntrustedHost("The Host header is missing or malformed.")
            if host[0] not in self._hosts:
                raise UntrustedHost("The Host header does not name this site.")
        request.environ[TRUSTED_HOST_KEY] = header
        return call_next(request)


def _fix(entry: str) -> str:
    if entry == "*":
        return "list your hosts, or remove the middleware."
    if host := split_host(entry.rpartition("://")[2].partition("/")[0]):
        return f'write just "{host[0]}".'
    return 'write it like "example.com", "*.example.com", "10.0.0.1" or "[::1]", in ASCII.'
