"""Starts and stops the server together with the app's life cycle."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self, Unpack
from wsgiref.types import WSGIApplication

from rakuda.config import Configurator
from rakuda.introspect.signatures import signature_of
from rakuda.problems import ConfigurationError, Location, Mistake, name_of
from rakuda.runtime import App
from rakuda.server.options import Keywords, Options, option_mistakes
from rakuda.server.signals import FORCED_CLOSE_TIMEOUT, announce_url, run_until_signal
from rakuda.server.sockets import Listener
from rakuda.server.stalls import place_of

if TYPE_CHECKING:
    from rakuda.server.loop import Loop
    from rakuda.server.site import Site

_LISTED_CUTS = 20


class Server:
    """Serves a WSGI app on background threads, from `start()` to `stop()` or in a `with` block.

        with Server(app, port=0) as server:
            urlopen(server.url + "/health")

    Args:
        app: An App, or any WSGI app.
        wraps: The App, if `app` is WSGI middleware around it. It then still gets its life cycle
            and sets the body limit.
        **options: As for `rakuda.serve`.
    """

    def __init__(
        self, app: WSGIApplication, *, wraps: App | None = None, **options: Unpack[Keywords]
    ) -> None:
        if mistakes := [*_app_mistakes(app, wraps), *option_mistakes(options)]:
            caller = Location.of_caller()
            raise ConfigurationError(mistake.at(caller) for mistake in mistakes)
        self._wsgi_app = app
        self._app = app if wraps is None and isinstance(app, App) else wraps
        self._options = Options(**options)
        self._logger = self._app._lifecycle.logger if self._app else logging.getLogger("rakuda")
        self._running: tuple[Site, Loop] | None = None
        self._loop_ended = threading.Event()
        self._thread: threading.Thread | None = None
        self._stop_lock = threading.Lock()
        self._was_clean: bool | None = None
        self._was_interrupted = False

    @property
    def url(self) -> str:
        """Where the app is served, with the real port; `unix:PATH` for a Unix socket."""
        if self._running is None:
            raise RuntimeError("The server has no URL before it starts. Call start() first.")
        return self._running[0].listener.url(self._options.script_name)

    def start(self) -> None:
        """Listen and return. Raises OSError if the address cannot be used."""
        self._start(None)

    def _start(self, listener: Listener | None) -> None:
        # Imported here to keep waitress out of `import rakuda`.
        from rakuda.server.loop import Loop
        from rakuda.server.site import Site

        app = self._app
        if self._running is not None:
            raise RuntimeError("A Server starts only once. Make a new one, with a new App.")
        if app is not None and app._lifecycle.stopping.is_set():
            raise RuntimeError("This App has been closed. Make a new one with make_wsgi_app().")
        if self._logger.disabled:
            logging.getLogger("rakuda").warning(
                'The logger "%s" is disabled, so no crash will be logged. Fix: name it in '
                "dictConfig, or set disable_existing_loggers to False there.",
                self._logger.name,
            )
        listener = listener or Listener.open(self._options)
        try:
            max_body = None if app is None else app.tree.max_body
            site = Site(self._wsgi_app, self._options, listener, max_body, self._logger)
            if app is not None:
                app._lifecycle.set_threads(self._options.threads)
                app._lifecycle.server_starting(listener.url(self._options.script_name))
            loop = Loop(site)
            site.workers.start()
        except BaseException:
            listener.close()
            raise
        self._running = site, loop
        thread = threading.Thread(target=self._run, args=[loop], name="rakuda-server", daemon=True)
        thread.start()
        self._thread = thread

    def _run(self, loop: Loop) -> None:
        try:
            loop.run()
        finally:
            self._loop_ended.set()

    def stop(self, *, timeout: float | None = None) -> bool:
        """Finish the accepted requests and close the App. Returns False if anything was cut.

        `timeout` replaces `shutdown_timeout`.
        """
        with self._stop_lock:
            if self._running is not None and self._was_clean is None:
                self._was_clean = False
                timeout = self._options.shutdown_timeout if timeout is None else timeout
                self._was_clean = self._shut_down(*self._running, timeout)
            return self._was_clean is not False

    def _shut_down(self, site: Site, loop: Loop, timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        try:
            loop.drain(timeout)
            if self._app is not None:
                self._app._lifecycle.begin_shutdown()
            while not self._loop_ended.wait(0.2):  # in steps, as Windows cannot interrupt a wait
                pass
            if self._thread is not None:
                self._thread.join()
            is_done = not (loop.cut or loop.failed) and self._finish_tasks(deadline)
        except KeyboardInterrupt:
            loop.drain(0)
            self._loop_ended.wait(FORCED_CLOSE_TIMEOUT)
            self._cut_short(site, loop, "The shutdown was interrupted")
            raise
        if loop.failed:
            self._cut_short(site, loop, "The server failed")
            return False
        if not is_done:
            self._cut_short(site, loop, f"The shutdown did not finish within {timeout:g} s")
            return False
        site.workers.stop(FORCED_CLOSE_TIMEOUT)
        loop.close()
        try:
            self._close_app()
        except KeyboardInterrupt:
            self._was_interrupted = True
            raise
        finally:
            if self._was_interrupted:  # also if a clean-up caught the KeyboardInterrupt
                self._logger.error("The shutdown was interrupted. Cut: closing the services.")
        return not self._was_interrupted

    def _cut_short(self, site: Site, loop: Loop, reason: str) -> None:
        cut = loop.cut[:_LISTED_CUTS]
        if len(loop.cut) > len(cut):
            cut.append(f"{len(loop.cut) - len(cut)} more")
        self._logger.error("%s. Cut: %s.", reason, "; ".join(cut) or "no request")
        if loop.stuck:
            self._logger.warning("%s", loop.stuck)
        site.workers.stop(0)
        loop.close()
        self._finish_tasks(0)
        # A view that is still running may hold a lock that a service needs in order to close.
        closer = threading.Thread(target=self._close_app, name="rakuda-close", daemon=True)
        closer.start()
        closer.join(FORCED_CLOSE_TIMEOUT)
        if closer.is_alive():
            self._logger.error(
                "The services did not close within %g s. The clean-up stands at %s.",
                *(FORCED_CLOSE_TIMEOUT, place_of(closer)),
            )

    def _finish_tasks(self, deadline: float) -> bool:
        timeout = max(0, deadline - time.monotonic())
        return self._app is None or self._app._lifecycle.tasks.finish(timeout)

    def _close_app(self) -> None:
        if self._app is not None:
            self._app.close()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.stop()


def serve(app: WSGIApplication, *, wraps: App | None = None, **options: Unpack[Keywords]) -> None:
    """Serve until SIGTERM or SIGINT, finish the accepted requests, close the App and return.

        rakuda.serve(config.make_wsgi_app(), host="0.0.0.0", port=8000)

    It needs the main thread. On another, use `rakuda.server.Server`.

    Args:
        app: An App, or any WSGI app.
        wraps: The App, if `app` is WSGI middleware around it.
        host: By default "127.0.0.1". "0.0.0.0" is every IPv4 interface, and "::" every one.
        port: By default 8080. 0 picks a free one.
        unix_socket: A path to listen on instead.
        unix_socket_mode: Who may connect to it; by default 0o600.
        threads: How many views run at once; by default 8.
        connection_limit: How many connections may be open; by default 4,096.
        header_timeout: Seconds in which a request's headers must arrive; by default 30.
        idle_timeout: Seconds for which a client may be silent; by default 120.
        queue_timeout: Seconds of waiting for a thread, after which a request gets a 503.
        shutdown_timeout: Seconds that a shutdown may take; by default 30.
        url_prefix: Becomes SCRIPT_NAME, whether or not a proxy strips it from the path.
        trusted_proxy: The addresses or networks of your proxies, or "*".
        trusted_proxy_count: How many proxies a request passes; by default 1.
        trusted_proxy_headers: Those that they set; by default X-Forwarded-For and -Proto.

    Raises:
        SystemExit: With 1, if the deadline or a second signal cut the shutdown short.
    """
    server = Server(app, wraps=wraps, **options)
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError(
            "serve() waits for signals, which only the main thread gets. "
            "In another thread, use rakuda.server.Server."
        )
    if not run_until_signal(server, announce_url):
        raise SystemExit(1)


def _app_mistakes(app: object, wraps: object) -> Iterator[Mistake]:
    if isinstance(app, Configurator):
        yield Mistake(
            "A Configurator is not a WSGI app.", "serve config.make_wsgi_app() instead of config."
        )
    elif not callable(app):
        yield Mistake(
            f"The app to serve is of type {name_of(type(app))}, which is not callable.",
            "pass the result of config.make_wsgi_app(), or another WSGI app.",
        )
    elif not is_wsgi_app(app):
        yield Mistake(
            f"{name_of(app)} does not take (environ, start_response), so it is no WSGI app.",
            "if it makes the app, call it and serve its result.",
        )
    if wraps is not None and not isinstance(wraps, App):
        yield Mistake(
            f"wraps is of type {name_of(type(wraps))}, not an App.",
            "pass the result of config.make_wsgi_app() that the middleware wraps.",
        )


def is_wsgi_app(function: object) -> bool:
    """Whether it can be called with an environ and a start_response."""
    if not callable(function):
        return False
    try:
        signature_of(function, follow_wrapped=False).bind({}, print)
    except TypeError:
        return False
    except ValueError:  # written in C, with no signature to check
        pass
    return True
