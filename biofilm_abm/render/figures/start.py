"""The picture of a scenario before it runs: its regions and its initial values. It needs no solver."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from biofilm_abm.engine.frames import label
from biofilm_abm.render.amounts import amount
from biofilm_abm.render.figures.boards import make_board
from biofilm_abm.render.runs import Run, Shot
from biofilm_abm.render.style import house_style, one_line, write_figure
from biofilm_abm.scenario.names import dead_name, initial_values
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import WALL, blocked, region_shares, site_values

_MOST_REGIONS, _MOST_METABOLITES, _MOST_LISTED = 12, 8, 12


@house_style()
def save_start(scenario: Scenario, path: str | os.PathLike[str]) -> Path:
    """Write a PNG, SVG or PDF with a panel for biomass, each region, and each metabolite that is not uniform."""
    run = Run(starting_state(scenario))
    uneven, uniform = [], {}
    for field in run.fields():
        if field.variable == "concentration":
            values = run.values(field, 0)[run.shown(field, 0)]
            if values.size and np.ptp(values):
                uneven.append(field.name)
            else:
                uniform[field.name] = (
                    f"{one_line(field.member, 30)} {amount(values.max(initial=0), field.unit)}"
                )
    names = [field.name for field in run.fields() if field.member is None and run.values(field, 0).any()]
    if run.is_graph and len(scenario.species) > 1:  # a node cannot show a mixture
        names = [f"biomass:{name}" for name in scenario.species][:_MOST_LISTED]
    names += [f"region_share:{name}" for name in run.names("region")] + uneven[:_MOST_METABOLITES]
    notes = ["The start, before any timed change."] * bool(scenario.changes)
    notes += ["There is no biomass."] * (bool(scenario.species) and not run.colony(0).any())
    notes += ["A region's colour is the share of each site that it covers."] * bool(scenario.regions)
    if uniform:
        more = ", ..." * (len(uniform) > _MOST_LISTED)
        notes.append(f"Uniform: {', '.join(list(uniform.values())[:_MOST_LISTED])}{more}.")
    for kind, count, most in [
        ("regions", len(scenario.regions), _MOST_REGIONS),
        ("metabolites that vary", len(uneven), _MOST_METABOLITES),
    ]:
        notes += [f"The first {most} of {count} {kind} are drawn."] * (count > most)
    names = names or [run.fields()[0].name]
    board = make_board([Shot(run, 0)], names, None, dpi=150, notes=notes)
    board.show(0.0)
    return write_figure(board.sheet.figure, path)


def starting_state(scenario: Scenario) -> xr.Dataset:
    """A run's first frame as far as the scenario gives it, with the variable `region_share`."""
    codes, initial = blocked(scenario), initial_values(scenario)

    def stacked(names: list[str], room: np.ndarray) -> np.ndarray:
        layers = [site_values(scenario, initial.get(name, 0.0)) * room for name in names]
        return np.reshape(layers, (1, len(names), *scenario.shape))

    variables = {"biomass": stacked(list(scenario.species), codes == 0)}
    if any(species.death for species in scenario.species.values()):
        variables["dead_biomass"] = stacked(list(map(dead_name, scenario.species)), codes == 0)
    data = label(scenario, [0.0], variables).drop_dims("metabolite")  # `output` may list only some
    regions = list(scenario.regions)[:_MOST_REGIONS]
    shares = np.reshape(
        [region_shares(scenario, name) for name in regions], (1, len(regions), *scenario.shape)
    )
    return data.assign(
        concentration=(
            ("time", "metabolite", *scenario.dims),
            stacked(list(scenario.metabolites), codes != WALL),
        ),
        region_share=(("time", "region", *scenario.dims), shares),
    ).assign_coords(
        metabolite=list(scenario.metabolites),
        metabolite_unit=("metabolite", [one.unit for one in scenario.metabolites.values()]),
        region=regions,
    )
