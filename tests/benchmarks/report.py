"""Markdown for docs/performance.md."""

import math
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path


class Report:
    """The output of one part, and the targets that it missed."""

    def __init__(self, *distributions):
        self.misses = []
        self._blocks = []
        self._versions = ", ".join(f"{name} {version(name)}" for name in distributions)
        self._load = os.getloadavg()[0]

    def text(self, text):
        self._blocks.append(text)

    def table(self, head, rows):
        rule = ["---"] + ["---:"] * (len(head) - 1)
        self.text("\n".join(f"| {' | '.join(map(str, row))} |" for row in [head, rule, *rows]))

    def verdict(self, what, met):
        """A miss goes to the progress output and to --check, and not into the page."""
        if not met:
            self.misses.append(what)

    def markdown(self, command):
        python = f"{platform.python_implementation()} {platform.python_version()}"
        source = (
            f"Measured by `{command}` on {hardware()}, at a load average of {self._load:.1f}. "
            f"{python}, {self._versions}."
        )
        return "\n\n".join([*self._blocks, source])


def hardware():
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"^model name\s*: (.*)$", text, re.M)
    kind = "virtual cores" if re.search(r"\bhypervisor\b", text) else "cores"
    name = model[1] if model else platform.processor() or "an unknown CPU"
    return f"{os.cpu_count()} {kind} of {name} ({platform.system()}, {platform.machine()})"


def number(value):
    """Three significant digits, or all those before the point."""
    return f"{value:,.{2 if value < 10 else 1 if value < 100 else 0}f}"


def with_spread(figure):
    return f"{number(figure.median)} ±{figure.spread:.0%}"


def ratio(figure, *, rounded=math.floor):
    """Rounded to the worse side, so that a miss never reads as the target itself."""
    low, median, high = (rounded(value * 100) / 100 for value in figure)
    return f"{median:.2f}× ({low:.2f}–{high:.2f})"


def progress(text):
    print(text, file=sys.stderr, flush=True)


def replace_section(page, part, markdown):
    """Put `markdown` between the page's `<!-- part -->` and `<!-- /part -->`."""
    before, opening, rest = page.read_text().partition(f"<!-- {part} -->\n")
    _, closing, after = rest.partition(f"<!-- /{part} -->")
    if not closing:
        raise SystemExit(f"{page} has no <!-- {part} --> and <!-- /{part} --> lines.")
    page.write_text(f"{before}{opening}\n{markdown}\n\n{closing}{after}")
