"""A scenario as a system of equations, with an integrator that stands at its initial state."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from biofilm_abm.compiled.build import compile_all
from biofilm_abm.compiled.chunks import BLOCK
from biofilm_abm.compiled.local import Local
from biofilm_abm.compiled.memory import sparingly
from biofilm_abm.compiled.pointers import WIDE
from biofilm_abm.compiled.struct import Structs
from biofilm_abm.engine.accuracy import accuracy_of
from biofilm_abm.engine.cell_arrays import cell_arrays
from biofilm_abm.engine.columns import Columns
from biofilm_abm.engine.reaction_arrays import coupling
from biofilm_abm.engine.transport_arrays import diffusion_arrays, exchange_rates, mesh_of, spreading_arrays
from biofilm_abm.metabolism import control, own_rule, quorum, reactions
from biofilm_abm.metabolism.cells import scratch_rows
from biofilm_abm.scenario.names import initial_values, made_by_processes
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.solver.equations import Equations
from biofilm_abm.solver.integrator import Integrator
from biofilm_abm.space.mesh import graph, neighbours
from biofilm_abm.space.transport import update_transport


class System(NamedTuple):
    columns: Columns
    metabolism: reactions.Metabolism
    integrator: Integrator
    unsealed: np.ndarray | None  # the diffusion rates, if some were switched off behind walls


def _seal_chambers(columns: Columns, equations: Equations, made: np.ndarray) -> np.ndarray | None:
    """Switch off a metabolite's diffusion behind walls where it has no source.

    That changes no equation, but keeps the multigrid, whose coarse sites straddle walls, from leaving
    traces of the size of the tolerance there. Returns the rates as they were, if any has changed.
    """
    diffusion, state, inside = equations.diffusion, equations.local.state, columns.open_to_metabolites
    chamber, before = np.full(columns.count, -1), diffusion.empty_rate.copy()
    chamber[inside] = connected_components(
        graph(neighbours(columns.mesh)[0], columns.count)[inside][:, inside]
    )[1]
    changed = {
        name
        for one in columns.scenario.changes
        for name in (*one.add, *one.set, *one.mix, *one.supply, *one.boundary)
    }
    changed |= made_by_processes(columns.scenario) | {
        name for name, one in columns.scenario.metabolites.items() if one.tank
    }
    inhabited = state[len(columns.scenario.metabolites) :].any(axis=0) | bool(
        changed - set(columns.scenario.metabolites)
    )
    for row, name in enumerate(columns.scenario.metabolites):
        source = (state[row] > 0) | (diffusion.supply_level[row] > 0) & (diffusion.supply_rate[row] > 0)
        source |= inhabited & (made[row] or diffusion.filled_supply[row] > 0) | (name in changed)
        feeding = diffusion.side_value[row] + diffusion.side_inflow[row] > 0
        source[diffusion.side_site[feeding[diffusion.side]]] = True
        diffusion.empty_rate[row, columns.sites] *= np.isin(chamber, chamber[source[columns.sites]])
    return None if np.array_equal(before, diffusion.empty_rate) else before


def local_arrays(columns: Columns, coupled: np.ndarray) -> Local:
    fields = len(columns.fields)
    state, rate = columns.zeros(2, fields)
    scenario, count = columns.scenario, columns.count + columns.tank
    volume = columns.padded(scenario.geometry.cells.volumes().ravel())
    if scenario.tank:
        volume[columns.sites.stop] = scenario.tank.depth * scenario.lattice.cells.side_area(
            scenario.tank.side
        )
    masks = np.zeros((2 + fields, -(-count // BLOCK)), np.int64)
    return Local(
        start=columns.start,
        count=count,
        tank=columns.tank,
        volume=volume,
        state=state,
        rate=rate,
        jacobian=sparingly((*coupled.shape, columns.mesh.width), WIDE),
        coupled=coupled,
        occupied=masks[0],
        inhabited=masks[1],
        cover=masks[2:],
    )


def build_system(scenario: Scenario, threads: int, restarts_often: bool, own_law: bool) -> System:
    """With `own_law`, the Jacobian has room for a rule by which any metabolite changes any allocation."""
    compile_all()
    columns = Columns(scenario, mesh_of(scenario))
    spreading = spreading_arrays(columns)
    diffusion = diffusion_arrays(columns, bool(spreading.active))
    cells = cell_arrays(columns, exchange_rates(columns, diffusion))
    metabolism = reactions.Metabolism(
        cells=cells,
        broadcast=quorum.broadcast,
        allocation=control.allocation,
        rule=Structs(own_rule.Rule, 1),
        consult=own_rule.consult,
    )
    coupled = coupling(cells.reactions)
    if own_law:
        coupled[
            cells.reactions.touches[: cells.reactions.species].any(axis=0), : cells.reactions.metabolites
        ] = 1
    local = local_arrays(columns, coupled)
    state = local.state
    for row, (name, initial) in enumerate(initial_values(scenario).items()):
        state[row, columns.sites] = columns.values(initial, name)
    for row, metabolite in enumerate(scenario.metabolites.values()):
        if metabolite.tank:
            state[row, columns.sites.stop] = metabolite.tank.initial
    equations = Equations(
        mesh=columns.mesh,
        diffusion=diffusion,
        spreading=spreading,
        local=local,
        metabolism=metabolism,
        react=reactions.react,
        anchor=sparingly(state.shape),
        update_transport=update_transport,
    )
    made = cells.reactions.stoichiometry.max(axis=0, initial=0.0) > 0
    walled = scenario.grid and not columns.open_to_metabolites.all()
    unsealed = _seal_chambers(columns, equations, made) if walled else None
    # Nutrients before products suits the preconditioner. Names break ties, so that the file's order cannot.
    order = [
        row for _, _, row in sorted((made[row], name, row) for row, name in enumerate(scenario.metabolites))
    ]
    order = [*range(len(order), equations.diffusion.metabolites), *order]  # biomass that flows comes first
    # Each restart leaves a small error of the same sign.
    tolerance = scenario.solver.tolerance / (5 if restarts_often else 1)
    accuracy = accuracy_of(columns, state, cells, tolerance)
    rows = scratch_rows(cells.reactions)
    return System(
        columns,
        metabolism,
        Integrator(equations, accuracy, np.array(order, np.int64), threads, rows),
        unsealed,
    )
