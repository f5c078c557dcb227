"""The picture of a sweep."""

import os
from collections.abc import Sequence

import pandas as pd

from biofilm_abm.render.charts import save_charts
from biofilm_abm.render.sweep import sweep_charts


def save_sweep_plot(table: pd.DataFrame, varied: Sequence[str], path: str | os.PathLike[str]) -> None:
    """Write a PNG, SVG or PDF. `table` has a column for each varied key, `status`, `error`, and results."""
    charts, note = sweep_charts(table, varied)
    save_charts(charts, path, note=note)
