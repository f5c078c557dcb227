"""The picture of a lattice against its reductions."""

import os

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from biofilm_abm.render.charts import draw_chart
from biofilm_abm.render.comparison import draw_map, error_chart, trajectory_charts
from biofilm_abm.render.style import INK, distinct_colours, house_style, one_line, write_figure


@house_style()
def save_comparison_plot(data: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """A column of charts for each compartment and for the whole, and one for the map and the errors."""
    rows, columns = trajectory_charts(data), data.sizes["compartment"] + 2
    figure = Figure((4 * columns + 1.5, 3 * max(len(rows), 2) + 0.6), 150)
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
    grid = figure.add_gridspec(max(len(rows), 2), columns)
    for row, charts in enumerate(rows):
        for column, chart in enumerate(charts):
            draw_chart(figure.add_subplot(grid[row, column]), chart)
    draw_map(figure.add_subplot(grid[0, -1]), data)
    errors = figure.add_subplot(grid[1, -1])
    draw_chart(errors, error_chart(data))
    errors.set_ylim(0, max(1.05 * errors.get_ylim()[1], 1))
    lines = [Line2D([], [], color=colour) for colour in distinct_colours(data.sizes["regime"])]
    lines += [Line2D([], [], color=INK, linestyle=style) for style in ("-", "--")]
    figure.legend(lines, [*data.regime.values, *data.model.values[:2]], loc="outside right center")
    figure.suptitle(one_line(data.attrs["title"], 36 * columns), x=0.01, ha="left", weight="bold")
    write_figure(figure, path)
