"""Curves, described once and drawn either in a figure (here) or in a page (see reports/page.py)."""

import math
import os
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from biofilm_abm.render.style import FAINT, GRID, house_style, one_line, write_figure

_MOST_IN_LEGEND = 24


@dataclass(frozen=True)
class Curve:
    name: str
    x: np.ndarray
    y: np.ndarray  # NaN leaves a gap
    colour: str
    dashed: bool = False
    markers: bool = False


@dataclass(frozen=True)
class Chart:
    title: str  # what is up the y axis, with its unit
    x_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    x_names: Sequence[str] = ()  # if given, x counts these from 0

    @property
    def y_range(self) -> tuple[float, float] | None:
        """A range for curves that are all but constant, whose rounding errors would fill the chart."""
        y = np.concatenate([[], *(curve.y[np.isfinite(curve.y)] for curve in self.curves)])
        flat = y.size and np.ptp(y) < 1e-6 * np.abs(y).max()
        return (y[0] - 0.05 * abs(y[0]), y[0] + 0.05 * abs(y[0])) if flat else None


def _folded(text: str, width: int, lines: int) -> str:
    """On about that many lines, broken after a space or after a dot in a key. The unit at its end is kept."""
    rows = [""]
    for piece in re.split(r"(?<= )|(?<=\D\.)", one_line(text, width * lines - 4)):
        if rows[-1] and len(rows[-1] + piece.rstrip()) > width:
            rows.append("")
        rows[-1] += piece
    return "\n".join(part for row in rows for part in textwrap.wrap(row, width))


def draw_chart(axes: Axes, chart: Chart) -> None:
    for curve in chart.curves:
        style = ("o" if curve.markers else "") + ("--" if curve.dashed else "-")
        axes.plot(curve.x, curve.y, style, color=curve.colour, markersize=4)
    axes.set_title(_folded(chart.title, 40, 2))
    axes.set_xlabel(_folded(chart.x_label, 40, 3))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=GRID)
    if chart.y_range:
        axes.set_ylim(chart.y_range)
    if chart.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))  # the usual labels are mathtext
        axes.xaxis.set_minor_formatter(NullFormatter())
    if chart.x_names:
        names = [one_line(name, 20) for name in chart.x_names]
        crowded = len(names) * (1 + max(map(len, names))) > 40
        axes.set_xticks(range(len(names)), names, rotation=40 * crowded, ha="right" if crowded else "center")


def chart_figure(
    charts: Sequence[Chart], title: str = "", note: str = "", width: int | None = None
) -> Figure:
    """Charts in a grid, with one legend for the curves that have names. Call inside `house_style`."""
    columns = (
        min(len(charts), 4 if len(charts) > 9 or len(charts) in (7, 8) else 3) if len(charts) != 4 else 2
    )
    rows = math.ceil(len(charts) / max(columns, 1))
    inches = 4 * max(columns, 1) + 1.5
    footer = textwrap.wrap(note, int((inches - 0.3) * 13))
    foot = 0.2 + 0.18 * len(footer) if footer else 0  # inches of its own, which no label or legend can take
    height = 3 * rows + 0.6 + foot
    figure = Figure((inches, height), (width or 150 * inches) / inches)
    figure.set_layout_engine(
        "constrained", w_pad=0.1, h_pad=0.1, rect=(0, foot / height, 1, 1 - foot / height)
    )
    legend: dict[str, Line2D] = {}
    for number, chart in enumerate(charts, 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_chart(axes, chart)
        legend |= {
            curve.name: line for curve, line in zip(chart.curves, axes.lines, strict=True) if curve.name
        }
    if legend:
        tallest = 1 + max(_folded(name, 32, 4).count("\n") for name in legend)
        step = math.ceil(len(legend) / max(min(_MOST_IN_LEGEND, 12 * rows // tallest), 2))
        names = list(legend)[::step]
        # Matplotlib hides a label that starts with _.
        labels = [" " + _folded(name, 32, 4).replace("\n", "\n ") for name in names]
        figure.legend([legend[name] for name in names], labels, loc="outside right center")
    if title:
        figure.suptitle(one_line(title, int(inches * 9)), x=0.01, ha="left", weight="bold")
    if note:
        figure.text(0.01, 0.1 / height, "\n".join(footer), va="bottom", size=9, color=FAINT, linespacing=1.4)
    return figure


@house_style()
def save_charts(
    charts: Sequence[Chart], path: str | os.PathLike[str], title: str = "", note: str = ""
) -> Path:
    """Write charts as PNG, SVG or PDF."""
    return write_figure(chart_figure(charts, title, note), path)
