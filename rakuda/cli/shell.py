"""`rakuda shell`."""

from __future__ import annotations

import argparse
import code
import importlib
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from rakuda.cli.target import load_app
from rakuda.problems import name_of

_BANNER = """\
app   {target}
work  an open unit of work: work.service(Type), work.call(function, ...)
{types}What you do not commit yourself is rolled back when you leave."""


class ShellClosed(Exception):
    """What the services' clean-up sees, so that it rolls back."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The prompt is IPython's if that is installed."


def run(args: argparse.Namespace) -> int:
    status = 0
    with load_app(args.target) as app, suppress(ShellClosed), app.work() as work:
        types = _service_types(list(app.tree.services))
        listed = f"Also imported: {', '.join(sorted(types))}\n" if types else ""
        names = {"__name__": "__main__", **types, "app": app, "work": work}
        try:
            _prompt(names, _BANNER.format(target=args.target, types=listed))
        except SystemExit as leaving:
            status = leaving.code if isinstance(leaving.code, int) else int(bool(leaving.code))
        raise ShellClosed
    return status


def _service_types(keys: list[Any]) -> dict[str, Any]:
    """By name, so that `work.service(Session)` needs no import. A shared name is left out."""
    names = [name_of(key) for key in keys]
    return {
        name: key
        for name, key in zip(names, keys, strict=True)
        if name.isidentifier() and names.count(name) == 1
    }


def _prompt(names: dict[str, Any], banner: str) -> None:
    print(banner)
    if find_spec("IPython") is not None:
        importlib.import_module("IPython").start_ipython(["--no-banner"], user_ns=names)
        return
    with suppress(ImportError):  # Windows has no readline
        import readline
        import rlcompleter

        readline.set_completer(rlcompleter.Completer(names).complete)
        is_libedit = "libedit" in (readline.__doc__ or "")
        readline.parse_and_bind("bind ^I rl_complete" if is_libedit else "tab: complete")
    code.interact("", local=names, exitmsg="")
