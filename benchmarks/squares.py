"""A table as a picture: a coloured square for each figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize

from biofilm_abm.render.style import INK


def draw_squares(axes: Axes, values: np.ndarray, digits: int, colours: Colormap, norm: Normalize) -> None:
    """`values` are (spacing, row, column), from coarse to fine. With two, the change stands under each figure."""
    axes.pcolormesh(
        *(np.arange(n + 1) - 0.5 for n in values.shape[:0:-1]), values[-1], cmap=colours, norm=norm, ec="w"
    )
    for (row, column), value in np.ndenumerate(values[-1]):
        lines = [f"{round(value, digits) + 0.0:.{digits}f}"]
        lines += [f"({round(value - one, digits) + 0.0:+.{digits}f})" for one in values[:-1, row, column]]
        text = "?" if np.isnan(value) else "\n".join(lines).replace("+nan", "?").replace("-", "−")
        axes.text(column, row, text, ha="center", va="center", size=8.5, color=INK)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
