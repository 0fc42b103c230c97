"""`rakuda serve --dev`, as a browser sees it."""

import html
import re
import textwrap

from support.servers import fetch

BROWSER = {"Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"}


def save(folder, files):
    """Each in one step, so that no reload sees half of it."""
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(".draft")
        draft.write_text(textwrap.dedent(text).lstrip("\n"))
        draft.replace(path)


def visit(url, method="GET", **headers):
    return fetch(url, method, None, BROWSER | {k.replace("_", "-"): v for k, v in headers.items()})


def words(markup):
    """The text that a page, or a part of one, shows."""
    markup = re.sub(r"(?s)<head>.*</head>|</?(mark|var)>", "", markup)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def marked_lines(answer):
    """The source line at which each frame or problem stands."""
    return [words(line) for line in re.findall(r'class="line here">(.*?)</span>', answer.text)]


def listed_routes(markup):
    rows = re.findall(r'class="method \w+">([A-Z*]+)</span><code class="path">(.*?)</code>', markup)
    return [f"{method} {words(path)}" for method, path in rows]
