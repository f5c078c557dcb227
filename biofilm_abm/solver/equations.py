"""The right-hand side: local terms, diffusion and spreading together."""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.local import RAREST, SIDES, SUPPLIED, TALLIES, Local, block_sites
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.rows import add_product, add_scaled, fill
from biofilm_abm.compiled.struct import F1, Struct
from biofilm_abm.compiled.team import Team, gather, portion, work_row
from biofilm_abm.metabolism.reactions import Metabolism
from biofilm_abm.space.detachment import subtract_detachment
from biofilm_abm.space.diffusion import Diffusion, add_outside, exchange_with_tank
from biofilm_abm.space.laplacian import laplacian
from biofilm_abm.space.mesh import Mesh
from biofilm_abm.space.metric import scale
from biofilm_abm.space.spreading import Spreading, add_flow
from biofilm_abm.space.wetting import add_wetting

_FLOW = 0  # scratch row


class Equations(Struct):
    mesh: Mesh
    diffusion: Diffusion
    spreading: Spreading
    local: Local
    metabolism: Metabolism
    react: Callable[[Metabolism, Local, Team], None]
    update_transport: Callable[[Mesh, Diffusion, Spreading, Local, Team], None]


class Totals(Struct):
    """One thread's copy of the sums over all sites from an evaluation."""

    rates: F1  # (tally * fields + field), and last the fastest growth


@kernel
def _fastest_washout(equations: Equations, block: int) -> float:
    """On a network whose edges carry biomass: the fastest relative loss of a species, which counts as death does."""
    local, reactions, fastest = equations.local, equations.metabolism.cells.reactions, 0.0
    site, count = block_sites(local, block)
    for field in range(
        reactions.metabolites, min(equations.diffusion.metabolites, reactions.metabolites + reactions.species)
    ):
        for i in range(site, site + count):
            if local.state[field, i] > RAREST:
                fastest = max(fastest, -local.rate[field, i] / local.state[field, i])
    return fastest


@Routine
def evaluate(equations: Equations, totals: Totals, team: Team) -> None:
    """Fill `local.rate` with d state / dt, and keep what its linearisation needs."""
    mesh, local, diffusion, spreading = (
        equations.mesh,
        equations.local,
        equations.diffusion,
        equations.spreading,
    )
    fields, blocks = len(local.state), portion(team, len(local.spans))
    call(equations.update_transport, mesh, diffusion, spreading, local, team)
    call(equations.react, equations.metabolism, local, team)
    for slot in range(TALLIES * fields + 1):
        totals.rates[slot] = team.total[slot]

    work = work_row(team, _FLOW)
    for block in blocks:
        site, count = block_sites(local, block)
        fill(at(team.partial, block, 0), 0.0, 2 * fields)
        for row in range(diffusion.metabolites):
            m, rate = at(local.state, row, site), at(local.rate, row, site)
            if diffusion.moves[row]:
                laplacian(mesh, diffusion.faces[row], diffusion.links[row], 0, block, m, work)
                scale(diffusion.metric, diffusion.metric.inverse_volume, site, count, work)
                add_scaled(rate, 1.0, work, count)
                if not mesh.lattice:
                    add_product(rate, 1.0, at(diffusion.drift, row, site), m, count)
            supplied, through_sides = add_outside(
                diffusion, mesh, row, block, at(local.volume, site), m, 1.0, rate
            )
            team.partial[block, row], team.partial[block, fields + row] = supplied, through_sides
        for member in range(len(spreading.fields) * spreading.active):
            pressure, share = at(spreading.pressure, site), at(spreading.share, member, site)
            field = spreading.fields[member]
            rate = at(local.rate, field, site)
            add_flow(spreading, diffusion, mesh, member, block, pressure, share, work, rate)
            add_wetting(spreading, member, block, at(local.rate, field, 0))
            if spreading.detaches:
                team.partial[block, fields + field] = -subtract_detachment(
                    spreading, member, site, count, local.volume, rate
                )
        team.partial[block, 2 * fields] = _fastest_washout(equations, block)
    gather(team, 2 * fields, 1)
    for field in range(fields):
        totals.rates[SUPPLIED * fields + field] = team.total[field]
        totals.rates[SIDES * fields + field] = team.total[fields + field]
    totals.rates[TALLIES * fields] = max(totals.rates[TALLIES * fields], team.total[2 * fields])
    if local.tank:
        exchange_with_tank(diffusion, local, team, local.state, 1.0, local.rate)
