"""What `--dev` adds to `rakuda serve`. Only that flag imports `rakuda.dev`, which has the pages."""

from __future__ import annotations

import argparse
from wsgiref.types import WSGIApplication

from rakuda.cli.target import CommandError
from rakuda.server.signals import announce_url
from rakuda.tree import Tree


def refuse_exposure(args: argparse.Namespace) -> None:
    """Raise for the flags that mean that other machines will reach the server."""
    from rakuda.dev.access import is_loopback

    given = {
        "--workers": args.workers is not None,
        "--unix-socket": args.unix_socket is not None,
        "--trusted-proxy": args.trusted_proxy is not None,
        f"--host {args.host}": args.host is not None and not is_loopback(args.host),
    }
    if flags := " and ".join(flag for flag, is_given in given.items() if is_given):
        instead = "--dev" if given["--workers"] else "use --reload in place of --dev"
        raise CommandError(
            "--dev shows your source code, so it is one process that serves this machine alone. "
            f"Fix: drop {flags}, or {instead}."
        )


def with_pages(app: WSGIApplication, tree: Tree) -> WSGIApplication:
    from rakuda.dev.app import DevApp

    return DevApp(app, tree)


def showing(error: BaseException, otherwise: WSGIApplication) -> WSGIApplication:
    from rakuda.dev.app import BrokenApp

    return BrokenApp(error, otherwise)


def announce(url: str) -> None:
    from rakuda.dev.markup import OVERVIEW_PATH

    announce_url(url)
    print(f"The routes are at {url}{OVERVIEW_PATH}", flush=True)
