"""The right-hand side: local terms, diffusion and spreading together."""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.local import SIDES, SUPPLIED, TALLIES, Local, block_sites
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine
from biofilm_abm.compiled.rows import add_product, add_scaled
from biofilm_abm.compiled.struct import F1, Struct
from biofilm_abm.compiled.team import Team, gather, portion, work_row
from biofilm_abm.metabolism.reactions import Metabolism
from biofilm_abm.space.diffusion import Diffusion, add_outside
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
            team.partial[block, 2 * row], team.partial[block, 2 * row + 1] = supplied, through_sides
        for member in range(len(spreading.fields) * spreading.active):
            pressure, share = at(spreading.pressure, site), at(spreading.share, member, site)
            rate = at(local.rate, spreading.fields[member], site)
            add_flow(spreading, diffusion, mesh, member, block, pressure, share, work, rate)
            add_wetting(spreading, member, block, at(local.rate, spreading.fields[member], 0))
    gather(team, 2 * diffusion.metabolites, 0)
    for row in range(diffusion.metabolites):
        totals.rates[SUPPLIED * fields + row] = team.total[2 * row]
        totals.rates[SIDES * fields + row] = team.total[2 * row + 1]
