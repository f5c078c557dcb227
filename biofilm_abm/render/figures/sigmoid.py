"""The paper's Figure 2: how a site's share of the common return depends on its biomass."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.special import expit

from biofilm_abm.errors import InputError
from biofilm_abm.render.charts import Chart, Curve, save_charts
from biofilm_abm.render.style import FAINT, distinct_colours


def save_sigmoid(path: str | os.PathLike[str], p: Iterable[float] = (-100, 100)) -> Path:
    """Draw x^p / (x^p + y^p) against x / y, in a panel for each `p`, as PNG, SVG or PDF. Return the path."""
    return save_charts(sigmoid_charts(p), path)


def sigmoid_charts(p: Iterable[float]) -> list[Chart]:
    try:
        values = np.array(list(p) if isinstance(p, Iterable) and not isinstance(p, str) else [p], float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not 1 <= len(values) <= 12 or not np.isfinite(values).all():
        raise InputError(f"p: expected from 1 to 12 finite numbers, not {p!r}")
    ratio = np.linspace(0, 2, 2001)[1:]
    nash = Curve("p = 0", ratio, np.full_like(ratio, 0.5), FAINT, dashed=True)
    return [
        Chart(
            f"xᵖ / (xᵖ + yᵖ) for p = {value:g}",
            "own biomass x over the others' generalised sum y",
            [Curve("", ratio, expit(value * np.log(ratio)), distinct_colours(1)[0]), nash],
        )
        for value in values
    ]
