"""The picture of a fit: data and model, over their residuals."""

import os

import pandas as pd
from matplotlib.figure import Figure

from biofilm_abm.render.charts import Chart, Curve, draw_chart
from biofilm_abm.render.style import FAINT, INK, distinct_colours, house_style, one_line, write_figure

_MOST_QUANTITIES = 6


@house_style()
def save_fit_plot(
    points: pd.DataFrame, curves: pd.DataFrame, title: str, path: str | os.PathLike[str]
) -> None:
    """`points` has time, quantity, measured and residual; `curves` has a column for each quantity, by time."""
    groups, (colour,) = list(points.groupby("quantity"))[:_MOST_QUANTITIES], distinct_colours(1)
    figure = Figure((4.5 * len(groups) + 1, 5.5), 150, layout="constrained")
    panels = figure.subplots(2, len(groups), sharex=True, squeeze=False, height_ratios=[2, 1])
    for (name, one), (upper, lower) in zip(groups, panels.T, strict=True):
        model = Curve("model", curves.index.to_numpy(), curves[name].to_numpy(), colour)
        draw_chart(upper, Chart(str(name).replace("[um]", "[µm]"), "", [model]))
        upper.plot(one.time, one.measured, "o", color=INK, markersize=3, alpha=0.6, zorder=1.9)
        draw_chart(lower, Chart("model − data (%)", "time (h)", []))
        lower.axhline(0, color=FAINT, linewidth=1)
        lower.plot(one.time, 100 * one.residual, "o", color=INK, markersize=3, alpha=0.6)
    panels[0, 0].legend(panels[0, 0].lines, ["model", "data"])
    figure.suptitle(one_line(title, 45 * len(groups)), x=0.01, ha="left", weight="bold")
    write_figure(figure, path)
