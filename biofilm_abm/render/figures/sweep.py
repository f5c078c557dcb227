"""The picture of a sweep."""

import os
from collections.abc import Sequence

import pandas as pd

from biofilm_abm.render.charts import save_charts
from biofilm_abm.render.sweep import sweep_charts
from biofilm_abm.scenario.schema import Scenario


def save_sweep_plot(
    table: pd.DataFrame, varied: Sequence[str], path: str | os.PathLike[str], scenario: Scenario | None = None
) -> None:
    """Write a PNG, SVG or PDF. `table` has a column for each varied key, `status`, `error`, and results."""
    charts, note = sweep_charts(table, varied, scenario)
    save_charts(charts, path, scenario.title if scenario else "", note)
