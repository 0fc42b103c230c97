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
from rakuda.runtime.app import App

_BANNER = """\
app   {target}
work  an open unit of work: work.service(Type), work.call(function, ...)
{types}commit() keeps your changes and rollback() drops them. Leaving rolls back."""


class ShellClosed(Exception):
    """What the services' clean-up sees, so that it rolls back."""


class _Units:
    """Keeps a unit of work open as the prompt's `work`."""

    def __init__(self, app: App, names: dict[str, Any]) -> None:
        self._app, self._names = app, names
        self._work = names["work"] = app.work()
        names.update(commit=self.commit, rollback=self.rollback)

    def commit(self) -> None:
        """End `work` as a request that succeeded, run its tasks, and open a new one."""
        self._renew(None)

    def rollback(self) -> None:
        """End `work` as a request that failed, drop its tasks, and open a new one."""
        self._renew(ShellClosed())

    def end(self, error: ShellClosed | None) -> None:
        self._work.__exit__(None, error, None)

    def _renew(self, error: ShellClosed | None) -> None:
        try:
            self.end(error)
        finally:
            self._work = self._names["work"] = self._app.work()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The prompt is IPython's if that is installed."


def run(args: argparse.Namespace) -> int:
    status = 0
    with load_app(args.target) as app:
        types = _service_types(list(app.tree.services))
        listed = f"Also imported: {', '.join(sorted(types))}\n" if types else ""
        names = {"__name__": "__main__", **types, "app": app}
        units = _Units(app, names)
        try:
            _prompt(names, _BANNER.format(target=args.target, types=listed))
        except SystemExit as leaving:
            status = leaving.code if isinstance(leaving.code, int) else int(bool(leaving.code))
        finally:
            units.end(ShellClosed())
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
