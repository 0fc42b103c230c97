"""Measure rakuda beside its peers. docs/performance.md describes the method.

The Markdown goes to stdout and the progress to stderr. The exit code is 1 for a wrong answer or a
failed soak, and with --check also for a missed target.
"""

import argparse
import signal
import sys
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import tables
from apps import FRAMEWORKS
from report import progress, replace_section
from workloads import ROWS, WrongAnswer

# Each part, and the options that shape its figures and so are repeated under its tables.
PARTS = {
    "sockets": ("rounds", "seconds"),
    "servers": ("rounds", "seconds"),
    "overload": (),
    "requests": ("rounds", "routes", "rows", "frameworks"),
    "growth": ("rounds",),
    "models": ("rounds",),
    "soak": ("requests", "workers"),
}


class RouteFile(NamedTuple):
    name: str
    table: list

    def __str__(self):
        return self.name


def main():
    parser = _parser()
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the servers are stopped
    missed, failed = [], False
    for part in PARTS if options.part == "all" else [options.part]:
        try:
            report = import_module(f"part_{part}").run(options)
        except WrongAnswer as error:
            sys.exit(f"Wrong answer from {error}")
        markdown = report.markdown(_command(parser, options, part))
        print(f"## {part.capitalize()}\n\n{markdown}\n", flush=True)
        if options.update:
            replace_section(options.update, part, markdown)
        missed += report.misses
        failed |= bool(report.misses) and (options.check or part == "soak")
    for miss in missed:
        progress(f"Missed: {miss}")
    return int(failed)


def _command(parser, options, part):
    words = ["tox -e bench --", part]
    for name in PARTS[part]:
        if (value := getattr(options, name)) != parser.get_default(name):
            words.append(f"--{name} {','.join(value) if isinstance(value, list) else value}")
    return " ".join(words)


def _parser():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", default="requests", choices=[*PARTS, "all"])
    parser.add_argument("--rounds", type=_positive, metavar="N", help="how often to measure")
    parser.add_argument("--check", action="store_true", help="fail if a target is missed")
    parser.add_argument("--update", type=Path, metavar="PAGE.md", help="replace a page's tables")

    group = parser.add_argument_group("requests")
    _add_selection(group, "--rows", ROWS)
    _add_selection(group, "--frameworks", FRAMEWORKS)
    group.add_argument("--routes", type=_table, metavar="FILE", help="one `METHOD path` a line")
    group.add_argument("--profile", action="store_true", help="also profile rakuda on each row")

    group = parser.add_argument_group("sockets and servers")
    group.add_argument("--chart", type=Path, metavar="FILE.svg", help="draw the sockets part")
    group.add_argument("--seconds", type=_positive, default=1, metavar="N", help="of each wrk run")

    group = parser.add_argument_group("soak")
    group.add_argument("--requests", type=_positive, default=150_000, metavar="N", help="in all")
    group.add_argument("--workers", type=_positive, default=2, metavar="N", help="1 has no master")
    return parser


def _add_selection(group, flag, known):
    def selection(text):
        if unknown := set(text.split(",")) - set(known):
            raise argparse.ArgumentTypeError(f"{min(unknown)!r} is not one of {','.join(known)}")
        return [name for name in known if name in text.split(",")]

    text = f"some of {','.join(known)}"
    group.add_argument(flag, type=selection, default=list(known), metavar="A,B", help=text)


def _positive(text):
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive integer")
    return int(text)


def _table(file):
    try:
        return RouteFile(Path(file).name, tables.read(file))
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


if __name__ == "__main__":
    sys.exit(main())
