"""The chart of the sockets part: panels of bars, as SVG."""

from xml.sax.saxutils import escape

from report import hardware, number

COLUMNS, PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH = 2, 420, 72, 260
MARGIN, TOP, LINE = 24, 84, 19

# It paints its own background, as the page's theme may differ from the system's.
STYLE = """
text { font: 12px system-ui, sans-serif; fill: #1f2328 }
.ground { fill: #fff; stroke: #d1d9e0 }
.title { font-size: 17px; font-weight: 600 }
.heading { font-size: 13px; font-weight: 600 }
.note { fill: #59636e }
.ours { font-weight: 600 }
.bar { fill: #a5aeb8 }
.bar.ours { fill: #c2610c }
.range { stroke: #1f2328 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .ground { fill: #0d1117; stroke: #3d444d }
  .note { fill: #9198a1 }
  .bar { fill: #59636e }
  .bar.ours { fill: #f0883e }
  .range { stroke: #e6edf3 }
}
"""


def draw(panels, ours):
    """`panels` holds a Figure by heading and name. The name `ours` stands out."""
    panel_height = 44 + LINE * max(map(len, panels.values()))
    width = 2 * MARGIN + COLUMNS * PANEL_WIDTH
    height = TOP + panel_height * -(-len(panels) // COLUMNS)
    title = "Over the socket: each framework on its usual server, in one process"
    note = f"More requests and less CPU are better. {hardware()}."
    key = "Each panel has its own scale. A bar is the median; a line spans the quartiles."
    shapes = [
        f"<title>{title}</title><style>{STYLE}</style>",
        f'<rect class="ground" x=".5" y=".5" width="{width - 1}" height="{height - 1}" rx="6"/>',
        _text(MARGIN, 32, title, "title"),
        _text(MARGIN, 52, note, "note"),
        _text(MARGIN, 68, key, "note"),
    ]
    for index, (heading, bars) in enumerate(panels.items()):
        line, column = divmod(index, COLUMNS)
        shapes += _panel(
            MARGIN + column * PANEL_WIDTH, TOP + line * panel_height, heading, bars, ours
        )
    size = f'width="{width}" height="{height}" viewBox="0 0 {width} {height}"'
    return "\n".join(
        [f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {size}>', *shapes, "</svg>\n"]
    )


def _panel(left, top, heading, bars, ours):
    yield _text(left, top + 18, heading, "heading")
    scale, x = BAR_WIDTH / max(figure.high for figure in bars.values()), left + LABEL_WIDTH
    for index, (name, figure) in enumerate(bars.items()):
        y, kind = top + 28 + index * LINE, "ours" if name == ours else ""
        shortest, length, longest = (scale * value for value in figure)
        yield _text(left, y + 11, name, kind)
        yield f'<rect class="bar {kind}" x="{x}" y="{y}" width="{length:.1f}" height="14"/>'
        yield f'<path class="range" d="M{x + shortest:.1f} {y + 7}H{x + longest:.1f}"/>'
        yield _text(round(x + longest + 6), y + 11, number(figure.median), kind)


def _text(x, y, text, kind):
    return f'<text class="{kind}" x="{x}" y="{y}">{escape(text)}</text>'
