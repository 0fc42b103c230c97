"""An id for each request, which ties an answer to its log lines."""

import os
import re

from rakuda.middleware._checked import Checked
from rakuda.parsing.media import environ_key
from rakuda.request import Handler, Request
from rakuda.responses.base import Response
from rakuda.responses.headers import header_value

_is_harmless = re.compile(r"[A-Za-z0-9_.:=/+-]{1,128}").fullmatch
_spare_ids: list[str] = []  # made in batches, as each call to the system lets another thread in
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spare_ids.clear)


class RequestId(Checked):
    """Sets `request.id`, which `request.log` adds to its records, and sends it in `header`.

    With `trust_incoming`, for a proxy that sets that header, a well-formed id from there is kept.
    """

    def __init__(self, *, header: str = "X-Request-ID", trust_incoming: bool = False) -> None:
        options = self._options
        self._header = options.token("header", header)
        self._lower_header = self._header.lower()
        is_trusted = options.flag("trust_incoming", trust_incoming)
        self._incoming_key = environ_key(self._header) if is_trusted else None

    def __call__(self, request: Request, call_next: Handler) -> Response:
        id = request.id
        if id is None:
            incoming = self._incoming_key and request.environ.get(self._incoming_key)
            request.id = id = incoming if incoming and _is_harmless(incoming) else _new_id()
        response = call_next(request)
        headers = response.headerlist
        if header_value(headers, self._lower_header) is None:
            headers.append((self._header, id))
        return response


def _new_id() -> str:
    try:
        return _spare_ids.pop()
    except IndexError:
        id, *others = os.urandom(16 * 64).hex(" ", 16).split()
        _spare_ids.extend(others)
        return id
