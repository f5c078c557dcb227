"""The coefficients of transport as the biomass leaves them: for the solver, and as a matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from biofilm_abm.compiled.local import Local, block_sites
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine
from biofilm_abm.compiled.rows import fill
from biofilm_abm.compiled.team import Crew, Team, barrier, portion, work_row
from biofilm_abm.space.diffusion import Diffusion, add_outside, blend_rates, pair_conductances, site_rates
from biofilm_abm.space.laplacian import set_conductances
from biofilm_abm.space.mesh import Mesh, neighbours
from biofilm_abm.space.spreading import Spreading, measure_biomass

_LEVEL = 0  # scratch row


@Routine
def update_transport(
    mesh: Mesh, diffusion: Diffusion, spreading: Spreading, local: Local, team: Team
) -> None:
    """Bring the pressure, the fullness and the stale conductances up to `local.state`."""
    blocks = portion(team, len(local.spans))
    if spreading.active or spreading.full_density > 0.0:
        for block in blocks:
            site, count = block_sites(local, block)
            measure_biomass(spreading, diffusion, local.state, site, count)
            blend_rates(diffusion, site, count)
        barrier(team)
    for row in range(len(diffusion.stale)):
        if diffusion.stale[row] and mesh.lattice:
            for block in blocks:
                rates = site_rates(diffusion, row, block_sites(local, block)[0])
                set_conductances(
                    mesh, diffusion.metric, diffusion.faces[row], diffusion.links[row], block, rates
                )


@Routine
def outside_rates(
    mesh: Mesh, diffusion: Diffusion, local: Local, team: Team, level: float, given: float
) -> None:
    """Fill `local.rate` with what `add_outside` gives each metabolite at an even `level`."""
    for block in portion(team, len(local.spans)):
        site, count = block_sites(local, block)
        fill(work_row(team, _LEVEL), level, count)
        for row in range(diffusion.metabolites):
            out = at(local.rate, row, site)
            fill(out, 0.0, count)
            add_outside(
                diffusion, mesh, row, block, at(local.volume, site), work_row(team, _LEVEL), given, out
            )


class Operator(NamedTuple):
    """dm_i/dt = sum_j between_ij (m_j - m_i) / volume_i - outside_i m_i + inflow_i, with no reactions."""

    between: sparse.csr_array  # 1/h, symmetric
    volume: np.ndarray  # in units of the mean site's
    outside: np.ndarray  # 1/h, to supplies and sides
    inflow: np.ndarray


def operators(mesh: Mesh, diffusion: Diffusion, spreading: Spreading, local: Local) -> list[Operator]:
    """Each metabolite's transport on a lattice at `local.state`, read from the solver's own kernels."""
    team, sites = Crew(1, len(local.spans), 0, 1).solo, slice(local.start, local.start + local.count)
    diffusion.stale[:] = 1
    update_transport(mesh, diffusion, spreading, local, team)
    outside_rates(mesh, diffusion, local, team, 1.0, 0.0)
    outside = -local.rate[:, sites]
    outside_rates(mesh, diffusion, local, team, 0.0, 1.0)
    volume = diffusion.metric.volume[sites] if diffusion.metric.uneven else np.ones(local.count)
    pairs, found = neighbours(mesh)[0], []
    for row in range(diffusion.metabolites):
        between = sparse.csr_array(
            (pair_conductances(diffusion, mesh, row), tuple(pairs)), (local.count,) * 2
        )
        between.eliminate_zeros()
        found.append(Operator(between, volume, outside[row], local.rate[row, sites].copy()))
    return found
