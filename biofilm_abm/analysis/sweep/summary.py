"""One run of a sweep, reduced to a row of numbers. This is what a worker executes."""

import numpy as np

from biofilm_abm.agents import Site
from biofilm_abm.analysis.headline import biomass_figures, product_figures, size_figures, tank_figures
from biofilm_abm.analysis.workers import check_version
from biofilm_abm.engine.frames import build_dataset
from biofilm_abm.model import ColonyModel
from biofilm_abm.results.variables import volumes_of
from biofilm_abm.scenario.schema import Scenario

_FRAMES_SEEN = 30


def summarise(
    scenario: Scenario, version: str, kind: type[Site] = Site, seed: int = 0
) -> dict[str, float | str]:
    """Run on one thread, and measure the last frame. `version` is that of the package that asks."""
    check_version(version)
    simulation, end = ColonyModel(scenario, kind, threads=1, rng=seed).simulation, scenario.time.end
    times = scenario.frame_times()[:-1]
    # For the run's judgement of itself, which would miss a choice that is over by the end.
    for time in times[:: len(times) // _FRAMES_SEEN + 1].tolist():
        simulation.frame_at(time)
    last = build_dataset(scenario, [end], [simulation.frame_at(end)], (), simulation.behaviour).isel(time=0)
    density = last.biomass.values.sum(axis=0)
    occupied = density >= last.attrs["occupancy_threshold"]
    row: dict[str, float | str] = {
        **biomass_figures(last),
        "Gini of biomass [1]": gini(density[occupied], volumes_of(last)[occupied]),
        **product_figures(scenario, last),
        "imbalance [1]": float(abs(last.imbalance.values).max()),
        **size_figures(last),
        **tank_figures(scenario, last),
    }
    findings = simulation.findings()
    return row | ({"warnings": " | ".join(findings)} if findings else {})


def gini(values: np.ndarray, weights: np.ndarray) -> float:
    """sum_ij w_i w_j |x_i - x_j| / (2 sum_i w_i sum_j w_j x_j): 0 if all are equal, NaN if there are none."""
    if not values.size:
        return np.nan
    order = np.argsort(values)
    below = np.cumsum(weights[order])[:-1]
    total = weights.sum()
    return float(np.diff(values[order]) @ (below * (total - below)) / (total * (weights @ values)))
