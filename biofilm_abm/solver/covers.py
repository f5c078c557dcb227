"""Widening the covers after Python has changed the state or the conditions. Within a step, the kernels do it."""

from functools import lru_cache

import numpy as np

from biofilm_abm.compiled.chunks import masks_of
from biofilm_abm.solver.equations import Equations


@lru_cache(8)
def _whole(count: int) -> np.ndarray:
    return masks_of(np.ones(count, bool))


def cover_state(equations: Equations, state: np.ndarray) -> None:
    """Take in wherever `state`, (field, site), is not zero."""
    local, reactions = equations.local, equations.metabolism.cells.reactions
    whole = _whole(local.count)
    if reactions.everywhere or not equations.mesh.lattice:
        local.inhabited[:] = whole
    if not np.array_equal(local.inhabited, whole):
        local.inhabited[:] |= masks_of(np.any(state[reactions.metabolites :] != 0, axis=0))
    local.cover[:] |= local.inhabited
    for field in np.flatnonzero((local.cover[: reactions.metabolites] != whole).any(axis=1)):
        local.cover[field] |= masks_of(state[field] != 0)


def cover_conditions(equations: Equations) -> None:
    """Take in wherever a metabolite can go, or is supplied, without biomass."""
    local, diffusion = equations.local, equations.diffusion
    sites = slice(local.start, local.start + local.count)
    for row in range(diffusion.metabolites):
        reached = (diffusion.empty_rate[row] > 0) | (diffusion.supply_rate[row] > 0)
        reached[diffusion.side_site[diffusion.side_inflow[row, diffusion.side] != 0]] = True
        reached[sites.stop - 1] |= bool(local.tank)
        local.cover[row] |= masks_of(reached[sites])
