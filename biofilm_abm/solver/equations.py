"""The right-hand side: local terms, diffusion and spreading together."""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import chunks
from biofilm_abm.compiled.lanes import greatest, summed, where, zeros
from biofilm_abm.compiled.local import (
    RAREST,
    SIDES,
    SUPPLIED,
    TALLIES,
    Local,
    block_sites,
    block_start,
    my_blocks,
)
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.struct import F1, F2, Struct
from biofilm_abm.compiled.team import Team, barrier, gather
from biofilm_abm.metabolism.reactions import Metabolism, update_signal
from biofilm_abm.space.detachment import subtract_detachment
from biofilm_abm.space.diffusion import Diffusion, add_from_tank, add_sides, supply_rate, tank_gain
from biofilm_abm.space.laplacian import add_through_links, stencil_at, through_faces
from biofilm_abm.space.mesh import Mesh
from biofilm_abm.space.metric import per_volume
from biofilm_abm.space.spreading import Spreading, add_flow
from biofilm_abm.space.wetting import add_wetting

_MISSING, _TANK_GAIN, SUMS = range(TALLIES, TALLIES + 3)  # for each field, after its tallies


class Equations(Struct):
    mesh: Mesh
    diffusion: Diffusion
    spreading: Spreading
    local: Local
    metabolism: Metabolism
    anchor: F2  # (field, site) of an implicit step
    react: Callable[[Metabolism, Local, Team, int, float], None]
    update_transport: Callable[[Mesh, Diffusion, Spreading, Local, Team], None]


class Totals(Struct):
    """One thread's copy of the sums over all sites from an evaluation."""

    rates: F1  # (tally * fields + field), and last the fastest growth
    missing: F1  # (field) the amount of `local.rate`
    damped: F1  # (1) not 0 if some rates are only extrapolated, so that Newton's method must go on


@kernel
def _add_spreading(equations: Equations, team: Team, block: int) -> None:
    local, spreading, fields = equations.local, equations.spreading, len(equations.local.state)
    site, count = block_sites(local, block)
    for member in range(len(spreading.fields)):
        pressure, share = at(spreading.pressure, site), at(spreading.share, member, site)
        field, mask = spreading.fields[member], local.inhabited[block]
        rate = at(local.rate, field, site)
        add_flow(spreading, equations.diffusion, equations.mesh, member, block, mask, pressure, share, rate)
        add_wetting(spreading, member, block, at(local.rate, field, 0))
        if spreading.detaches:
            team.partial[block, SIDES * fields + field] = -subtract_detachment(
                spreading, member, site, count, local.volume, rate
            )


@kernel
def _add_at_borders(equations: Equations, team: Team, row: int, block: int) -> None:
    """What reaches only some sites: through links, through the sides, and from the tank."""
    local, diffusion, fields = equations.local, equations.diffusion, len(equations.local.state)
    m, rate = at(local.state, row, block_start(local, block)), at(local.rate, row, block_start(local, block))
    add_through_links(equations.mesh, diffusion.metric, diffusion.links[row], block, 1.0, m, rate)
    team.partial[block, SIDES * fields + row] = add_sides(diffusion, local, row, block, m, 1.0, rate)
    if local.tank:
        add_from_tank(diffusion, local, row, block, local.state[row, local.start + local.count - 1], rate)
        team.partial[block, _TANK_GAIN * fields + row] = tank_gain(
            diffusion, local, row, block, at(local.state, row, 0)
        )


@kernel
def _finish(equations: Equations, team: Team, field: int, block: int, shift: float) -> float:
    """Add what reaches all sites, and take off the step's own change.

    On a network whose edges carry biomass, return the fastest relative loss of a species, which counts as death does.
    """
    local, diffusion, mesh, fields = (
        equations.local,
        equations.diffusion,
        equations.mesh,
        len(equations.local.state),
    )
    site, carried, kinds = (
        block_start(local, block),
        field < diffusion.metabolites,
        equations.metabolism.cells.reactions,
    )
    diffuses, supplies = (
        carried and mesh.lattice and diffusion.moves[field],
        carried and diffusion.supplied[field],
    )
    living = kinds.metabolites <= field < kinds.metabolites + kinds.species
    y, anchor, rate = (
        at(local.state, field, site),
        at(equations.anchor, field, site),
        at(local.rate, field, site),
    )
    volume, stencil = at(local.volume, site), stencil_at(mesh, diffusion.faces[field * carried], 0, site)
    supplied = missing = washout = zeros()
    for i in chunks(local.cover[field, block]):
        change = rate[i]
        if diffuses:
            change += per_volume(diffusion.metric, site, i, through_faces(stencil, y, i))
        if supplies:
            supply = supply_rate(diffusion, field, site, i) * (
                at(diffusion.supply_level, field, site)[i] - y[i]
            )
            change += supply
            supplied += volume[i] * supply
        if carried and not mesh.lattice:
            change += at(diffusion.drift, field, site)[i] * y[i]
            washout = max(washout, where((y[i] > RAREST) & living, -change / y[i], 0.0))
        change -= shift * (y[i] - anchor[i])
        rate[i] = change
        missing += volume[i] * change
    team.partial[block, SUPPLIED * fields + field] = summed(supplied)
    team.partial[block, _MISSING * fields + field] = summed(missing)
    return greatest(washout)


@Routine
def evaluate(equations: Equations, totals: Totals, team: Team, shift: float) -> None:
    """Fill `local.rate` with d state / dt - shift (state - anchor), and keep what its linearisation needs."""
    local, diffusion, spreading, fields = (
        equations.local,
        equations.diffusion,
        equations.spreading,
        len(totals.missing),
    )
    call(equations.update_transport, equations.mesh, diffusion, spreading, local, team)
    update_signal(equations.metabolism, local, team)
    for block in my_blocks(local, team):
        call(equations.react, equations.metabolism, local, team, block, shift)
        fastest, damped = team.partial[block, TALLIES * fields], team.partial[block, TALLIES * fields + 1]
        if spreading.active and local.inhabited[block]:
            _add_spreading(equations, team, block)
        for field in range(fields):
            team.partial[block, _TANK_GAIN * fields + field] = 0.0
            if field < diffusion.metabolites:
                _add_at_borders(equations, team, field, block)
            fastest = max(fastest, _finish(equations, team, field, block, shift))
        team.partial[block, SUMS * fields], team.partial[block, SUMS * fields + 1] = fastest, damped
    gather(team, SUMS * fields, 2)
    totals.damped[0] = team.total[SUMS * fields + 1]
    for slot in range(TALLIES * fields):
        totals.rates[slot] = team.total[slot]
    totals.rates[TALLIES * fields], tank = team.total[SUMS * fields], local.start + local.count - 1
    for field in range(fields):
        gain = team.total[_TANK_GAIN * fields + field]
        totals.missing[field] = team.total[_MISSING * fields + field] + gain
        if local.tank and team.rank == 0:
            local.rate[field, tank] += gain / local.volume[tank]
    if local.tank:
        barrier(team)
