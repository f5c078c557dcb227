"""One run of a sweep, reduced to a row of numbers. This is what a worker executes."""

import numpy as np

from biofilm_abm import __version__
from biofilm_abm.engine.frames import build_dataset
from biofilm_abm.errors import RunError
from biofilm_abm.model import ColonyModel
from biofilm_abm.scenario.names import products
from biofilm_abm.scenario.schema import Scenario

BIOMASS = "biomass [fg]"


def summarise(scenario: Scenario, version: str) -> dict[str, float]:
    """Run on one thread, and measure the last frame. `version` is that of the package that asks."""
    if version != __version__:
        raise RunError(f"The worker has biofilm-abm {__version__}, but the sweep was started with {version}.")
    end = scenario.time.end
    last = build_dataset(scenario, [end], [ColonyModel(scenario, threads=1).simulation.frame_at(end)]).isel(
        time=0
    )

    totals = last.ledger.sel(entry="final", field=last.species.values).values
    row = {BIOMASS: totals.sum()}
    if len(totals) > 1:
        row |= {f"{name} {BIOMASS}": total for name, total in zip(last.species.values, totals, strict=True)}
    density = last.biomass.values.sum(axis=0)
    volume = last.volume.values if "volume" in last.coords else np.ones_like(density)
    occupied = density >= last.attrs["occupancy_threshold"]
    row["Gini of biomass [1]"] = gini(density[occupied], volume[occupied])
    for name in products(scenario):
        unit = last.field_unit.sel(field=name).item()
        for measure in ("released", "cross_fed"):
            row[f"{name} {measure} [{unit}]"] = last.cross_feeding.sel(metabolite=name, measure=measure)
    row["imbalance [1]"] = abs(last.imbalance.values).max()
    return {heading: float(value) for heading, value in row.items()}


def gini(values: np.ndarray, weights: np.ndarray) -> float:
    """sum_ij w_i w_j |x_i - x_j| / (2 sum_i w_i sum_j w_j x_j): 0 if all are equal, NaN if there are none."""
    if not values.size:
        return np.nan
    order = np.argsort(values)
    below = np.cumsum(weights[order])[:-1]
    total = weights.sum()
    return float(np.diff(values[order]) @ (below * (total - below)) / (total * (weights @ values)))
