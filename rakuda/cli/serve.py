"""`rakuda serve`."""

from __future__ import annotations

import argparse
import re
from dataclasses import fields
from typing import Any

from rakuda.cli import dev, reload, workers
from rakuda.cli.launch import Launch
from rakuda.cli.target import CommandError
from rakuda.server.options import Options, option_mistakes
from rakuda.server.signals import announce_url, exit_code, run_until_signal

_DEFAULTS = Options()
_NAMES = [field.name for field in fields(Options)]
_RELOAD_SHUTDOWN_TIMEOUT = 3


def octal(text: str) -> int:
    return int(text, 8)


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def option(name: str, kind: Any, metavar: str, text: str, default: object = None) -> None:
        default = default or getattr(_DEFAULTS, name)
        parser.add_argument(
            "--" + name.replace("_", "-"),
            type=kind,
            action="extend" if kind is _words else "store",
            metavar=metavar,
            help=f"{text} (default: {default})" if default else text,
        )

    option("host", str, "HOST", "the address to listen on; 0.0.0.0 is every interface")
    option("port", int, "PORT", "0 picks a free one")
    option("unix_socket", str, "PATH", "listen there instead of on a host and port")
    option("unix_socket_mode", octal, "MODE", "who may connect to the socket", "600")
    option("threads", int, "N", "how many views run at once")
    option("connection_limit", int, "N", "how many connections may be open")
    option("header_timeout", float, "SECONDS", "the time for a client to send its headers")
    option("idle_timeout", float, "SECONDS", "the time that a client may stay silent or not read")
    option("queue_timeout", float, "SECONDS", "the wait for a thread after which a 503 is sent")
    option("shutdown_timeout", float, "SECONDS", "the time to finish requests after a signal")
    option("url_prefix", str, "PATH", "the path at which a proxy publishes the app")
    option("trusted_proxy", _words, "LIST", "addresses or networks of proxies, or *")
    option("trusted_proxy_count", int, "N", "how many proxies a request passes")
    headers = ",".join(_DEFAULTS.trusted_proxy_headers)
    option("trusted_proxy_headers", _words, "LIST", "the headers that the proxy sets", headers)
    parser.add_argument(
        "--workers", type=int, metavar="N", help="serve from N processes (needs gunicorn)"
    )
    parser.add_argument(
        "--wraps", metavar="MODULE:NAME", help="the App inside TARGET, if that is WSGI middleware"
    )
    parser.add_argument(
        "--no-check", action="store_true", help="do not log the findings of rakuda check"
    )
    parser.add_argument("--reload", action="store_true", help="restart when a source file changes")
    parser.add_argument(
        "--dev", action="store_true", help="--reload, and pages that explain errors in a browser"
    )
    parser.add_argument(
        "--log-level",
        type=str.lower,
        choices=["debug", "info", "warning", "error"],
        help="the least important messages to show (default: the app's own level, or info)",
    )


def run(args: argparse.Namespace) -> int:
    if args.dev:
        dev.refuse_exposure(args)
        args.reload = True
    options = {name: value for name in _NAMES if (value := getattr(args, name)) is not None}
    if mistakes := [f"{each.message} Fix: {each.fix}" for each in option_mistakes(options)]:
        raise CommandError(_with_flags("\n".join(mistakes)))
    if args.workers is not None and args.workers < 1:
        raise CommandError(f"--workers is {args.workers}. Fix: make it a whole number, at least 1.")
    if args.workers and args.reload:
        raise CommandError("--reload runs one process. Fix: drop --workers, or --reload.")
    if args.reload:
        options.setdefault("shutdown_timeout", _RELOAD_SHUTDOWN_TIMEOUT)
    level = args.log_level and args.log_level.upper()
    launch = Launch(args.target, args.wraps, level, not args.no_check, options, args.dev)
    launch.start_logging()
    if args.reload:
        return reload.supervise(launch)
    if args.workers:
        return workers.supervise(launch, args.workers)
    server = launch.load()
    try:
        listener = launch.listen()
    except CommandError:
        server._close_app()
        raise
    return exit_code(run_until_signal(server, announce_url, listener))


def _with_flags(text: str) -> str:
    """The text with each option spelt as on the command line."""
    names = "|".join(_NAMES)
    # Not in a quoted value, nor in "x-forwarded-host" or "(any free port)".
    pattern = rf"'[^' ]*'|(?<!-)\b({names})\b(?!\))"
    text = text.replace("0o660", "660")
    return re.sub(pattern, lambda m: "--" + m[1].replace("_", "-") if m[1] else m[0], text)
