"""What the connections of one server share."""

from __future__ import annotations

import logging
import time
from collections.abc import MutableMapping
from typing import TYPE_CHECKING, Any
from wsgiref.types import WSGIApplication

from waitress.adjustments import Adjustments

from rakuda.request.log import contain_traceback, printable
from rakuda.server.options import Options
from rakuda.server.proxies import behind_proxies
from rakuda.server.reading import MAX_HEAD, BodyMemory
from rakuda.server.sockets import Listener
from rakuda.server.transfers import make_transfers
from rakuda.server.workers import Workers

if TYPE_CHECKING:
    from rakuda.server._waitress import Connection

_MAX_BODY = 1024**3  # waitress's own, for an app that states no limit
_WARNING_INTERVAL = 60


class _OneLineLog(logging.LoggerAdapter[logging.Logger]):
    """waitress puts the decoded path in its messages, where a line break could forge a line."""

    def process(self, msg: Any, kwargs: MutableMapping[str, Any]) -> tuple[Any, Any]:
        self.logger.addFilter(contain_traceback)
        return printable(str(msg)), kwargs


class Site:
    def __init__(
        self,
        app: WSGIApplication,
        options: Options,
        listener: Listener,
        max_body: int | None,
        logger: logging.Logger,
    ) -> None:
        self.options = options
        self.listener = listener
        self.logger = logger
        self.one_line_log: Any = _OneLineLog(logger)
        self.draining = False
        self.app_refuses_bodies = max_body is not None
        self.max_body = _MAX_BODY if max_body is None else max_body
        self.body_memory = BodyMemory()
        self.transfers = make_transfers()
        self.application = behind_proxies(app, options)
        self.adjustments = Adjustments(
            # waitress counts chunk framing too; the limit on the content is in IncomingRequest.
            max_request_body_size=8 * self.max_body + MAX_HEAD,
            max_request_header_size=MAX_HEAD,
        )
        self.adjustments.url_prefix = options.script_name.encode().decode("latin-1")
        self.workers: Workers[Connection] = Workers(options.threads, logger, options.queue_timeout)
        self._next_warnings: dict[str, float] = {}

    def may_warn(self, topic: str) -> bool:
        """True at most once a minute for a topic, as what is wrong usually stays so a while."""
        if (now := time.monotonic()) < self._next_warnings.get(topic, 0):
            return False
        self._next_warnings[topic] = now + _WARNING_INTERVAL
        return True
