"""The terms of a lattice's equations one by one, as the solver has them: for those who reduce it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from biofilm_abm.engine.changes import set_conditions
from biofilm_abm.engine.columns import Columns
from biofilm_abm.engine.system import System, local_arrays
from biofilm_abm.engine.transport_arrays import diffusion_arrays, mesh_of, spreading_arrays
from biofilm_abm.metabolism import quorum, reactions
from biofilm_abm.scenario.schema import Change, Scenario
from biofilm_abm.solver.covers import cover_state
from biofilm_abm.space.diffusion import pair_conductances
from biofilm_abm.space.mesh import neighbours
from biofilm_abm.space.transport import Operator, operators


def _bordered(plain: Operator, to_tank: np.ndarray, tank_volume: float) -> Operator:
    """With the tank as a site like any other. In `plain` it is outside, and counts as empty."""
    volume, sites = np.append(plain.volume[:-1], tank_volume), np.flatnonzero(to_tank)
    joined = sparse.csr_array(
        ((to_tank * volume)[sites], (sites, np.full_like(sites, len(volume) - 1))), plain.between.shape
    )
    outside = plain.outside - to_tank
    return Operator(
        plain.between + joined + joined.T, volume, outside * (outside > 1e-12 * to_tank), plain.inflow
    )


def transport_operators(
    scenario: Scenario, room: np.ndarray, changes: Sequence[Change] = ()
) -> dict[str, Operator]:
    """Each metabolite's transport after these changes, while `room` g/L of biomass fills each cell."""
    columns = Columns(scenario, mesh_of(scenario))
    local, spreading = local_arrays(columns, np.zeros((0, 0), np.int64)), spreading_arrays(columns)
    local.state[spreading.fields[:1], columns.sites] = room.ravel()
    diffusion = diffusion_arrays(columns, False)
    for change in changes:
        set_conditions(diffusion, columns, change)
    found = operators(columns.mesh, diffusion, spreading, local)
    if scenario.tank:
        rows = np.flatnonzero(diffusion.tank_side >= 0)
        diffusion.side_value[rows, diffusion.tank_side[rows]] = 1.0
        volume = local.volume[columns.sites.stop] / scenario.lattice.volumes().mean()
        filled = operators(columns.mesh, diffusion, spreading, local)
        found = [
            _bordered(one, other.inflow - one.inflow, volume)
            for one, other in zip(found, filled, strict=False)
        ]
    return dict(zip(scenario.metabolites, found, strict=True))


def pressure_operator(scenario: Scenario) -> Operator:
    """Spreading at a diffusivity of 1 um^2/h, as it acts on the pressure. The outlets count as open both ways."""
    columns = Columns(scenario, mesh_of(scenario))
    local, spreading = local_arrays(columns, np.zeros((0, 0), np.int64)), spreading_arrays(columns)
    diffusion, count = diffusion_arrays(columns, True), columns.count
    volume = scenario.lattice.cells.volumes().ravel() / scenario.lattice.volumes().mean()
    operators(columns.mesh, diffusion, spreading, local)  # for the conductances that it works out
    conductance = pair_conductances(diffusion, columns.mesh, diffusion.metabolites)
    between = sparse.csr_array((conductance, tuple(neighbours(columns.mesh)[0])), (count, count))
    outlet, held = spreading.outlet[columns.sites], spreading.density / (spreading.exponent + 1)
    return Operator(between, volume, outlet, outlet * held)


def reaction_rates(system: System, state: np.ndarray) -> np.ndarray:
    """d state / dt from the reactions alone, as (field, cell). It overwrites the state of `system`."""
    equations, team, sites = system.integrator.equations, system.integrator.crew.solo, system.columns.sites
    local = equations.local
    local.state[:, sites] = state
    cover_state(equations, local.state[:, system.integrator.sites])
    quorum.broadcast(system.metabolism.cells, local, team)
    for block in range(len(local.occupied)):
        reactions.react(system.metabolism, local, team, block, 0.0)
    return local.rate[:, sites].copy()
