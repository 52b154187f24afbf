"""The HTML report: one file that needs no network. Its own script draws the charts, at the reader's width."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.report.chart import GOOD, LANE_COLORS, MARK_COLORS, TROUBLE, Chart, finished
from odkit.results import verdicts

_GOOD = ("consistent", "fixed", "requirement met", "met")
_BAD = (*verdicts.BAD, "none", "requirement missed", "missed")  # a cold start that finds no fix says "none"
_DOUBTFUL = ("underconfident", "untested", "unproven")
_BOX_COLORS = dict.fromkeys(_GOOD, GOOD) | dict.fromkeys(_BAD, TROUBLE)
# In a table, "none" is an ordinary value.
_CELL_COLORS = {word: tint for word, tint in _BOX_COLORS.items() if word != "none"}
_CELL_COLORS |= dict.fromkeys(_DOUBTFUL, "#9a5f0a")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def verdict_box(verdict: str, explanation: str, tint: str = "#b87412") -> str:
    """A box in the verdict's colour, or else in ``tint``. It is styled in place, since a notebook shows it too."""
    style = f"border-left: 5px solid {_BOX_COLORS.get(verdict, tint)}; padding: 0.4em 0.8em; background: #8881"
    return f'<p style="{style}"><b>{escape(verdict.capitalize())}.</b> {escape(explanation)}</p>'


def _foldable(text: str) -> str:
    return escape(text) if len(text) < 250 else folded(f"{text[:80]}…", escape(text))


def table(rows: Iterable[Sequence[str]]) -> str:
    """Named figures, a row each."""
    left = ' style="text-align: left"'
    lines = []
    for name, *texts in rows:
        cells = "".join(f"<td{left}>{_foldable(text)}</td>" for text in texts)
        lines.append(f"<tr><th{left}>{escape(name)}</th>{cells}</tr>")
    return f"<table>{''.join(lines)}</table>"


def _cell(text: str) -> str:
    """One cell of a grid, in colour if it starts with a verdict."""
    first_word = text.partition(",")[0]
    if first_word in _CELL_COLORS:
        return f'<td style="color: {_CELL_COLORS[first_word]}; font-weight: 600">{escape(text)}</td>'
    return f'<td class="long">{escape(text)}</td>' if len(text) > 28 else f"<td>{escape(text)}</td>"


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table with a header, which scrolls sideways on a narrow screen."""
    head = "".join(f"<th>{escape(name).replace('.', '.<wbr>')}</th>" for name in header)
    lines = [f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows]
    body = "".join(lines)
    style = "grid tall" if len(lines) > 60 else "grid"
    return f'<div class="{style}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def heading(title: str, caption: str = "") -> str:
    note = f'<p class="note">{escape(caption)}</p>' if caption else ""
    return f"<h2>{escape(title)}</h2>{note}"


def folded(title: str, html: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{html}</details>"


class _Arrays:
    """Each distinct array once, as single-precision steps from its value nearest zero."""

    def __init__(self) -> None:
        self.places = dict[tuple[float, str], int]()

    def place(self, values: Floats) -> int:
        """Keep an array if it is new, and give its number."""
        values = np.clip(values, -1e37, 1e37)
        known = values[~np.isnan(values)]
        origin = float(known[np.abs(known).argmin()]) if len(known) else 0.0
        text = base64.b64encode((values - origin).astype("<f4").tobytes()).decode()
        return self.places.setdefault((origin, text), len(self.places))

    def plain(self, value: Any) -> Any:
        """A finished chart, or any part of one, as JSON's types."""
        if isinstance(value, np.ndarray):
            return {"array": self.place(value)}
        if hasattr(value, "_asdict") or hasattr(value, "__dataclass_fields__"):
            parts = value._asdict() if hasattr(value, "_asdict") else vars(value)
            return {key: self.plain(part) for key, part in parts.items()}
        if isinstance(value, list | tuple):
            return [self.plain(part) for part in value]
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not np.isfinite(value) else value


def _asset(name: str) -> str:
    return resources.files("odkit.report").joinpath(name).read_text(encoding="utf-8")


def _place_for(chart: Chart) -> str:
    """A chart's heading, and the empty element in which the script draws it."""
    label = f'role="group" aria-label="{escape(chart.title)}"'
    return f'<section>{heading(chart.title, chart.caption)}<div class="chart" {label}></div></section>'


def page(title: str, subtitle: str, body: Iterable[str | Chart], scenario: str) -> str:
    """The whole report. ``body`` holds charts, and HTML from the functions above; the rest is plain text."""
    arrays = _Arrays()
    charts = []
    parts = []
    for part in body:
        if isinstance(part, Chart):
            chart = finished(part)
            charts.append(arrays.plain(chart))
            parts.append(_place_for(chart))
        else:
            parts.append(part)
    data = {"charts": charts, "arrays": list(arrays.places), "marks": MARK_COLORS, "lanes": LANE_COLORS}
    # With every < escaped, no name can close the element or open a comment in it.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title><style>{_asset('page.css')}</style></head><body>",
            f'<h1>{escape(title)}</h1><p class="note">{escape(subtitle)}</p>',
            "<noscript><p>The charts need JavaScript. The figures below do not.</p></noscript>",
            *parts,
            folded("The resolved scenario", f"<pre>{escape(scenario)}</pre>") if scenario else "",
            f'<script type="application/json" id="charts">{text}</script>',
            f"<script>{_asset('charts.js')}</script></body></html>",
        ]
    )
