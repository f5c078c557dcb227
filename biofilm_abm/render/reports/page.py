"""The parts of an offline web page. Each takes plain text, and returns markup that keeps it text."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs

from biofilm_abm import __version__
from biofilm_abm.render.charts import Chart
from biofilm_abm.results.files import checked_path, draft_of

# The page may load nothing from anywhere. Plotly needs blob and data images for "download as PNG".
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_MOST_POINTS, _MOST_CELLS = 300_000, 100_000


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def paragraph(text: str, kind: str = "note") -> str:
    """`kind` is "finding", "note", "warning" or "failure"."""
    return f'<p class="{kind}">{escape(text)}</p>'


def section(heading: str, *parts: str) -> str:
    return f"<section><h2>{escape(heading)}</h2>{''.join(parts)}</section>"


def listing(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def data_block(name: str, value: object) -> str:
    """JSON for a script to read, in an element of class `name`."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" class="{name}">{text}</script>'


def table(frame: pd.DataFrame) -> str:
    """The columns, without the index, with numbers to six digits."""
    shown = frame.head(_MOST_CELLS // max(frame.shape[1], 1))
    head = "".join(f"<th>{escape(str(name))}</th>" for name in frame.columns)
    rows = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in shown.itertuples(index=False, name=None))
    note = (
        paragraph(f"Thinned: the first {len(shown)} of {len(frame)} rows.") if len(shown) < len(frame) else ""
    )
    inner = f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody>"
    return f'<div class="scroll"><table class="figures">{inner}</table></div>{note}'


def _cell(value: object) -> str:
    if pd.isna(value) is True:
        return "<td></td>"
    if isinstance(value, float):
        return f'<td class="number">{value + 0.0:.6g}</td>'
    start = '<td class="long">' if len(str(value)) > 30 else "<td>"
    return f"{start}{escape(str(value))}</td>"


def charts(items: Sequence[Chart]) -> str:
    """Interactive charts, in a grid that follows the width of the window."""
    points = sum(len(curve.x) for chart in items for curve in chart.curves)
    step = max(-(-points // _MOST_POINTS), 1)
    plots = "".join(
        f'<figure><figcaption>{escape(chart.title)}</figcaption><div class="plot"></div>'
        f"{data_block('chart', _described(chart, step))}</figure>"
        for chart in items
    )
    note = paragraph(f"Thinned: the curves have one point in {step}.") if step > 1 else ""
    return f'<div class="charts">{plots}</div>{note}'


def every(count: int, step: int) -> np.ndarray:
    """Every `step`th index, and the last."""
    return np.unique(np.append(np.arange(0, count, step), np.arange(count)[-1:]))


def _described(chart: Chart, step: int) -> Mapping[str, object]:
    def numbers(values: np.ndarray) -> list[float | None]:
        kept = np.asarray(values, float)[every(len(values), step)]
        return [float(f"{value:.8g}") if np.isfinite(value) else None for value in kept]

    curves = [vars(curve) | {"x": numbers(curve.x), "y": numbers(curve.y)} for curve in chart.curves]
    return vars(chart) | {"curves": curves, "x_names": list(chart.x_names), "y_range": chart.y_range}


def write_page(path: str | os.PathLike[str], title: str, parts: Iterable[str], script: str = "") -> Path:
    """Write one file that holds all it needs. `parts` are markup; `script` names an asset to run last."""
    path = checked_path(path, (".html",))
    scripts = [get_plotlyjs(), asset("page.js"), *([asset(script)] if script else [])]
    pieces = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title><style>{asset('page.css')}</style></head>",
        f"<body><h1>{escape(title)}</h1>",
        f"<noscript>{paragraph('The pictures need a browser with JavaScript.', 'warning')}</noscript>",
        *parts,
        f"<footer>Drawn by biofilm-abm {__version__} with plotly.js. This file works offline.</footer>",
        *(f"<script>{code}</script>" for code in scripts),
        "</body></html>",
    ]
    with draft_of(path) as draft:
        draft.write_text("\n".join(pieces), encoding="utf-8", errors="replace")
    return path
