"""The rakuda command."""

from __future__ import annotations

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from rakuda.cli import check, logs, new, openapi, routes, serve, shell
from rakuda.cli.target import CommandError, describe
from rakuda.problems import ConfigurationError

_COMMANDS = {
    "new": (new, "write a small project with its tests"),
    "serve": (serve, "serve the app with waitress"),
    "routes": (routes, "show the tree of groups and routes"),
    "openapi": (openapi, "print the OpenAPI document"),
    "check": (check, "report the commit's problems, and what is probably wrong"),
    "shell": (shell, "open a prompt with the app and its services"),
}


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    logs.before_loading(logging.WARNING)
    try:
        code: int = _COMMANDS[args.command][0].run(args)
        sys.stdout.flush()
    except (CommandError, ConfigurationError) as error:
        print(describe(error), file=sys.stderr)
    except BrokenPipeError:  # as under `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    else:
        return code
    return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rakuda", description="Serve and inspect a rakuda app.")
    parser.add_argument("--version", action="version", version=f"rakuda {version('rakuda')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if module is not new:
            command.add_argument(
                "target",
                metavar="TARGET",
                help="module:name of a Configurator, an App, or a function that returns either",
            )
        module.add_arguments(command)
    return parser
