"""An approximate solver for mass_i v_i - laplacian(v)_i = b_i: one multigrid V-cycle, in single precision.

The coarsest level is solved exactly, and on a tiny lattice or a small network that is the only level.
"""

from biofilm_abm.compiled.chunks import Chunk, chunks, first_site
from biofilm_abm.compiled.lanes import Lanes, where
from biofilm_abm.compiled.pointers import Pointer, at, flat
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.team import Team, barrier
from biofilm_abm.solver.dense import substitute
from biofilm_abm.solver.levels import LIVE, Multigrid, blocks_of_level, masked_block, meet, restricted
from biofilm_abm.space.laplacian import Stencil, stencil_at, through_faces
from biofilm_abm.space.mesh import COUNT, LAG, START, block_links
from biofilm_abm.space.pieces import of_parents

# Each pair of Jacobi sweeps has one damped by this, for the roughest error, and then one undamped, which is
# exact on sites that a strong sink cuts off from their neighbours.
_DAMPING = 0.56
# The stages on the way down and up. The first gives the change that an undamped sweep makes to `work`.
_CHANGE, _RESIDUAL, _PROLONG, _DAMPED, _UNDAMPED = range(5)


@inline
def from_neighbours(stencil: Stencil, v: Pointer, i: Chunk) -> Lanes:
    """The sum over a site's faces of c_ij v_j."""
    cx, cy, cz, up, ahead = stencil
    total = (cx[i] * v[i + 1] + cx[i - 1] * v[i - 1]) + (cy[i] * v[i + up] + cy[i - up] * v[i - up])
    if ahead:
        total += cz[i] * v[i + ahead] + cz[i - ahead] * v[i - ahead]
    return total


@inline
def set_source(grid: Multigrid, site: int, i: Chunk, source: Lanes) -> None:
    """For the chunk `i` of the block that starts at `site`. It includes the first sweep, which starts from zero."""
    at(grid.source, site)[i] = source
    at(grid.work, site)[i] = _DAMPING * at(grid.inverse, site)[i] * at(grid.source, site)[i]


@inline
def _sweep(grid: Multigrid, level: int, block: int, old: Pointer, new: Pointer, stage: int) -> None:
    mesh, (site, mask) = grid.mesh, masked_block(grid, LIVE, level, block)
    stencil, source, inverse = stencil_at(mesh, grid.faces, level, 0), at(grid.source, 0), at(grid.inverse, 0)
    for chunk in chunks(mask):
        i = chunk + site
        value = from_neighbours(stencil, old, i)
        if stage == _RESIDUAL:
            value = where(inverse[i] == 0.0, 0.0, value)
        elif stage == _UNDAMPED:
            value = inverse[i] * (source[i] + value)
        else:
            value = inverse[i] * (source[i] + value) - old[i]
        new[i] = old[i] + _DAMPING * value if stage == _DAMPED else value
    for link in block_links(mesh, level, block):
        here = mesh.link_site[link]
        factor = 1.0 * (inverse[here] != 0.0) if stage == _RESIDUAL else inverse[here]
        factor *= _DAMPING if stage == _DAMPED else 1.0
        new[here] += factor * grid.links[link] * old[mesh.link_other[link]]


@inline
def _prolong(grid: Multigrid, level: int, block: int) -> None:
    """Add up the first sweep, the change of the second, and the coarser level's solution."""
    site, mask = masked_block(grid, LIVE, level, block)
    solution, inverse = at(grid.solution, 0), at(grid.inverse, 0)
    for chunk in chunks(mask):
        i = chunk + site
        smoothed = solution[i] + _DAMPING * inverse[i] * at(grid.source, 0)[i]
        coarse = of_parents(grid.mesh.to_parents, first_site(i), solution)
        solution[i] = where(inverse[i] == 0.0, 0.0, smoothed + coarse)


@inline
def _do_stage(grid: Multigrid, level: int, block: int, stage: int) -> None:
    """Each sweep is compiled for its own stage."""
    solution, work = at(grid.solution, 0), at(grid.work, 0)
    if stage == _CHANGE:
        _sweep(grid, level, block, work, solution, _CHANGE)
    elif stage == _RESIDUAL:
        _sweep(grid, level, block, solution, work, _RESIDUAL)
    elif stage == _PROLONG:
        _prolong(grid, level, block)
    elif stage == _DAMPED:
        _sweep(grid, level, block, solution, work, _DAMPED)
    else:
        _sweep(grid, level, block, work, solution, _UNDAMPED)


@kernel
def _smooth(grid: Multigrid, team: Team, level: int, first: int, stages: int) -> None:
    """Do these stages on a level. Each follows the one before as closely as it can, while its data is in the cache.

    Near the ends of a thread's blocks it would need another thread's, so those are made up for afterwards.
    """
    blocks, lag = blocks_of_level(grid.mesh, team, level), grid.mesh.levels[level, LAG]
    for late in range(stages):
        meet(grid.mesh, team, level)
        for front in blocks:
            for stage in range(late, late + 1 if late else stages):
                block = front if late else front - stage * lag
                if (blocks.start + stage * lag <= block < blocks.stop - stage * lag) == (late == 0):
                    _do_stage(grid, level, block, first + stage)


@kernel
def _solve_coarsest(grid: Multigrid) -> None:
    start, n = grid.mesh.levels[-1, START], grid.mesh.levels[-1, COUNT]
    for i in range(n):
        grid.coarsest[i] = grid.source[start + i] if grid.inverse[start + i] != 0.0 else 0.0
    substitute(flat(grid.factors), n, at(grid.coarsest, 0))
    for i in range(n):
        grid.solution[start + i] = grid.coarsest[i]


@Routine
def v_cycle(grid: Multigrid, team: Team) -> None:
    """Fill level 0 of `solution`, once `set_source` has been called for its live chunks."""
    mesh, last = grid.mesh, len(grid.mesh.levels) - 1
    work = at(grid.work, 0)
    for level in range(last):
        _smooth(grid, team, level, _CHANGE, 2)
        meet(mesh, team, level)
        for block in blocks_of_level(mesh, team, level + 1):
            site, mask = masked_block(grid, LIVE, level + 1, block)
            for i in chunks(mask):
                residual = restricted(mesh, site + first_site(i), work, at(mesh.weight, 0), 1 - mesh.regular)
                set_source(grid, site, i, residual)
    meet(mesh, team, last)
    if team.rank == 0:
        _solve_coarsest(grid)
    for level in range(last - 1, -1, -1):
        _smooth(grid, team, level, _PROLONG, 3)
    barrier(team)


@Routine
def pose_error(grid: Multigrid, team: Team) -> None:
    """Set the source that `solution` would leave over if there were none, so that a cycle gives its correction."""
    mesh = grid.mesh
    for block in blocks_of_level(mesh, team, 0):
        site, mask = masked_block(grid, LIVE, 0, block)
        v, source, stencil = (
            at(grid.solution, site),
            at(grid.source, site),
            stencil_at(mesh, grid.faces, 0, site),
        )
        for i in chunks(mask):
            source[i] = through_faces(stencil, v, i) - at(grid.mass, site)[i] * v[i]
        for link in block_links(mesh, 0, block):
            here = mesh.link_site[link] - site
            source[here] += grid.links[link] * (v[mesh.link_other[link] - site] - v[here])
        for i in chunks(mask):
            set_source(grid, site, i, source[i])
