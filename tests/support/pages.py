"""The code blocks of the README and the manual."""

import re

BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.M | re.S)


def blocks(page):
    """The language, file, code and first line of each block."""
    text = page.read_text()
    return [(*m.groups(), text.count("\n", 0, m.start(3))) for m in BLOCK.finditer(text)]
