"""Curves, described once and drawn either in a figure (here) or in a page (see reports/page.py)."""

import math
import os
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


def draw_chart(axes: Axes, chart: Chart) -> None:
    for curve in chart.curves:
        style = ("o" if curve.markers else "") + ("--" if curve.dashed else "-")
        axes.plot(curve.x, curve.y, style, color=curve.colour, markersize=4)
    axes.set_title("\n".join(textwrap.wrap(one_line(chart.title, 76), 40)))
    axes.set_xlabel(one_line(chart.x_label, 48))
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
    figure = Figure((inches, 3 * rows + 0.8), (width or 150 * inches) / inches)
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
    legend: dict[str, Line2D] = {}
    for number, chart in enumerate(charts, 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_chart(axes, chart)
        legend |= {
            curve.name: line for curve, line in zip(chart.curves, axes.lines, strict=True) if curve.name
        }
    if legend:
        step = math.ceil(len(legend) / min(_MOST_IN_LEGEND, 12 * rows))
        names = list(legend)[::step]
        labels = [" " + one_line(name, 48) for name in names]  # matplotlib hides a label that starts with _
        figure.legend([legend[name] for name in names], labels, loc="outside right center")
    if title:
        figure.suptitle(one_line(title, int(inches * 9)), x=0.01, ha="left", weight="bold")
    if note:
        figure.supxlabel(
            "\n".join(textwrap.wrap(note, int(inches * 14))), x=0.01, ha="left", size=9, color=FAINT
        )
    return figure


@house_style()
def save_charts(
    charts: Sequence[Chart], path: str | os.PathLike[str], title: str = "", note: str = ""
) -> Path:
    """Write charts as PNG, SVG or PDF."""
    return write_figure(chart_figure(charts, title, note), path)
