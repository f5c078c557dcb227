"""Timed changes: when they are due, and what they do."""

import math

import numpy as np

from biofilm_abm.compiled.local import SUPPLIED
from biofilm_abm.engine.columns import Columns
from biofilm_abm.engine.system import System
from biofilm_abm.engine.transport_arrays import set_boundary, set_supply
from biofilm_abm.scenario.schema import Change
from biofilm_abm.scenario.sites import region_mask
from biofilm_abm.space.diffusion import Diffusion


def next_time(change: Change, done: int) -> float:
    """After it has happened so often. The end of the run plays no part."""
    time = change.at + done * (change.every or 0.0)
    return time if done < change.repeats(2 * time + (change.every or 0.0)) else math.inf


def set_conditions(diffusion: Diffusion, columns: Columns, change: Change) -> None:
    for name, supply in change.supply.items():
        set_supply(diffusion, columns, name, supply)
    for name, boundary in change.boundary.items():
        set_boundary(diffusion, columns, name, boundary)


def apply(system: System, change: Change) -> None:
    """Act on the solver's newest solution. Whatever a field gains or loses counts as supplied."""
    columns, integrator = system.columns, system.integrator
    scenario, volume = columns.scenario, integrator.equations.local.volume[columns.sites]
    region = scenario.geometry.spread(region_mask(scenario, change.region))
    for name in dict.fromkeys([*change.mix, *change.multiply, *change.set, *change.add]):
        row, inside = columns.fields[name], region & (columns.values(1.0, name) > 0)
        field = integrator.newest[row, : columns.count]
        before = field.copy()
        if name in change.mix and inside.any():
            field[inside] = (field * volume)[inside].sum() / volume[inside].sum()
        field[inside] *= change.multiply.get(name, 1.0)
        if name in change.set:
            field[inside] = change.set[name]
        if name in change.add:
            field += columns.values(change.add[name], name)
        if name in change.multiply | change.set | change.add:
            integrator.tallies[SUPPLIED, row] += ((field - before) * volume).sum()
    set_conditions(integrator.equations.diffusion, columns, change)


def restore_conditions(system: System, done: np.ndarray) -> None:
    """Set the supplies and sides as they are once each change has happened so often. Only its latest repeat shows."""
    changes = system.columns.scenario.changes
    latest = [
        (float(f"{change.at + (times - 1) * (change.every or 0.0):.12g}"), index)
        for index, (change, times) in enumerate(zip(changes, done.tolist(), strict=False))
        if times
    ]
    for _, index in sorted(latest):
        set_conditions(system.integrator.equations.diffusion, system.columns, changes[index])
