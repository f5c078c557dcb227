"""The coefficients of transport as the biomass leaves them: for the solver, and as a matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from biofilm_abm.compiled.chunks import bit, chunk_at, chunks, leading
from biofilm_abm.compiled.lanes import anywhere
from biofilm_abm.compiled.local import Local, block_sites, block_start, my_blocks
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.rows import fill
from biofilm_abm.compiled.team import Crew, Team, barrier, work_row
from biofilm_abm.space.diffusion import (
    EVERYWHERE,
    Diffusion,
    blend_rates,
    outside_rate,
    pair_conductances,
    site_rates,
    stale_chunks,
)
from biofilm_abm.space.laplacian import set_conductances
from biofilm_abm.space.mesh import STRIDE, Mesh, block_links, neighbours
from biofilm_abm.space.spreading import Spreading, measure_biomass

_LEVEL = 0  # scratch row


@kernel
def _widen_covers(mesh: Mesh, spreading: Spreading, local: Local, block: int) -> None:
    """Take in the chunks that now have biomass next to them."""
    site, count = block_sites(local, block)
    x, up, ahead = at(spreading.biomass, site), mesh.levels[0, STRIDE + 1], mesh.levels[0, STRIDE + 2]
    reached = 0
    for i in chunks(leading(count) & ~local.inhabited[block]):
        near = x[i - 1] + x[i + 1] + x[i - up] + x[i + up] + x[i - ahead] + x[i + ahead]
        reached |= bit(i) * anywhere(near > 0.0)
    for link in block_links(mesh, 0, block):
        if spreading.biomass[mesh.link_other[link]] > 0.0:
            reached |= bit(chunk_at(mesh.link_site[link] - site))
    local.inhabited[block] |= reached
    for field in range(len(local.cover) if reached else 0):
        local.cover[field, block] |= reached


@Routine
def update_transport(
    mesh: Mesh, diffusion: Diffusion, spreading: Spreading, local: Local, team: Team
) -> None:
    """Bring the pressure, the fullness, the covers and the stale conductances up to `local.state`."""
    blocks = my_blocks(local, team)
    if spreading.active or spreading.full_density > 0.0:
        for block in blocks:
            site, mask = (
                block_start(local, block),
                stale_chunks(diffusion, local, diffusion.metabolites, block),
            )
            measure_biomass(spreading, diffusion, local.state, site, mask)
            blend_rates(diffusion, site, mask)
        barrier(team)
        for block in blocks:
            _widen_covers(mesh, spreading, local, block)
    for row in range(len(diffusion.stale)):
        if diffusion.stale[row] and mesh.lattice:
            for block in blocks:
                rates, mask = (
                    site_rates(diffusion, row, block_start(local, block)),
                    stale_chunks(diffusion, local, row, block),
                )
                set_conductances(
                    mesh, diffusion.metric, diffusion.faces[row], diffusion.links[row], block, mask, rates
                )
    barrier(team)


@Routine
def outside_rates(diffusion: Diffusion, local: Local, team: Team, level: float, given: float) -> None:
    """Fill `local.rate` with each metabolite's `outside_rate` at an even `level`."""
    for block in my_blocks(local, team):
        site, count = block_sites(local, block)
        fill(work_row(team, _LEVEL), level, count)
        for row in range(diffusion.metabolites):
            out = at(local.rate, row, site)
            outside_rate(diffusion, local, row, block, leading(count), work_row(team, _LEVEL), given, out)


class Operator(NamedTuple):
    """dm_i/dt = sum_j between_ij (m_j - m_i) / volume_i - outside_i m_i + inflow_i, with no reactions."""

    between: sparse.csr_array  # 1/h, symmetric
    volume: np.ndarray  # in units of the mean site's
    outside: np.ndarray  # 1/h, to supplies and sides
    inflow: np.ndarray


def operators(mesh: Mesh, diffusion: Diffusion, spreading: Spreading, local: Local) -> list[Operator]:
    """Each metabolite's transport on a lattice at `local.state`, read from the solver's own kernels."""
    team, sites = Crew(1, len(local.occupied), 0, 1).solo, slice(local.start, local.start + local.count)
    diffusion.stale[:] = EVERYWHERE
    update_transport(mesh, diffusion, spreading, local, team)
    outside_rates(diffusion, local, team, 1.0, 0.0)
    outside = -local.rate[:, sites]
    outside_rates(diffusion, local, team, 0.0, 1.0)
    volume = diffusion.metric.volume[sites] if diffusion.metric.uneven else np.ones(local.count)
    pairs, found = neighbours(mesh)[0], []
    for row in range(diffusion.metabolites):
        between = sparse.csr_array(
            (pair_conductances(diffusion, mesh, row), tuple(pairs)), (local.count,) * 2
        )
        between.eliminate_zeros()
        found.append(Operator(between, volume, outside[row], local.rate[row, sites].copy()))
    return found
