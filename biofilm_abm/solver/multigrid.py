"""An approximate solver for mass_i v_i - laplacian(v)_i = b_i: one multigrid V-cycle, in single precision.

The coarsest level is solved exactly, and on a tiny lattice or a small network that is the only level.
"""

import numpy as np

from biofilm_abm.compiled.pointers import Pointer, at, flat
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.rows import fill
from biofilm_abm.compiled.struct import F1, F2, S1, S2, Struct
from biofilm_abm.compiled.team import BLOCK, Team, aligned, barrier, portion
from biofilm_abm.solver.dense import factorize, substitute
from biofilm_abm.space.laplacian import laplacian
from biofilm_abm.space.mesh import (
    COUNT,
    LINK,
    NX,
    NY,
    NZ,
    PAIRED,
    PAIRS,
    START,
    STRIDE,
    Mesh,
    block_links,
    level_block,
)

# Each pair of Jacobi sweeps has one damped by this, for the roughest error, and one undamped, which is
# exact on sites that a strong sink or zero diffusivity cuts off from their neighbours.
_DAMPING = 0.56
_SHARED_SITES = 4096  # smaller levels are left to one thread


class Multigrid(Struct):
    """Arrays hold the sites of all levels."""

    mesh: Mesh
    faces: S2  # (axis, site)
    links: S1
    degree: S1  # the sum of a site's conductances
    mass: S1
    inverse: S1  # 1 / (mass + degree)
    factors: F2  # of the coarsest level
    coarsest: F1  # work space
    source: S1  # b
    solution: S1  # v
    work: S1


def new_multigrids(mesh: Mesh, count: int) -> list[Multigrid]:
    """They share their source, solution and work space."""
    width, n = len(mesh.children), int(mesh.levels[-1, COUNT])
    source, solution, work = aligned((3, width), np.float32)
    return [
        Multigrid(
            mesh=mesh,
            faces=own[3:],
            links=np.zeros(len(mesh.link_site), np.float32),
            degree=own[0],
            mass=own[1],
            inverse=own[2],
            factors=np.zeros((n, n)),
            coarsest=np.zeros(n),
            source=source,
            solution=solution,
            work=work,
        )
        for own in aligned((count, 3 + mesh.axes, width), np.float32)
    ]


@kernel
def _mine(mesh: Mesh, team: Team, level: int, count: int) -> range:
    """This thread's part of `count` pieces of work on a level."""
    if level == 0 or mesh.levels[level, COUNT] >= _SHARED_SITES:
        return portion(team, count)
    return range(count if team.rank == 0 else 0)


@kernel
def _my_blocks(mesh: Mesh, team: Team, level: int) -> range:
    return _mine(mesh, team, level, (mesh.levels[level, COUNT] + BLOCK - 1) // BLOCK)


@kernel
def _meet(mesh: Mesh, team: Team, level: int) -> None:
    if level == 0 or mesh.levels[level, COUNT] >= _SHARED_SITES:
        barrier(team)


@inline
def _children(mesh: Mesh, level: int, axis: int, parent: int) -> range:
    first, pairs = mesh.levels[level, PAIRED + axis], mesh.levels[level, PAIRS + axis]
    return range(
        parent + min(max(parent - first, 0), pairs), parent + 1 + min(max(parent + 1 - first, 0), pairs)
    )


@inline
def _transfer_singles(
    fine: Pointer, child: int, coarse: Pointer, parent: int, count: int, downwards: int
) -> None:
    if downwards:
        for i in range(count):
            coarse[parent + i] += fine[child + i]
    else:
        for i in range(count):
            fine[child + i] += coarse[parent + i]


@inline
def _transfer_pairs(
    fine: Pointer, child: int, coarse: Pointer, parent: int, count: int, downwards: int
) -> None:
    if downwards:
        for i in range(count):
            coarse[parent + i] += fine[child + 2 * i] + fine[child + 2 * i + 1]
    else:
        for i in range(count):
            value = coarse[parent + i]
            fine[child + 2 * i] += value
            fine[child + 2 * i + 1] += value


@kernel
def _transfer(mesh: Mesh, team: Team, level: int, fine: Pointer, coarse: Pointer, downwards: int) -> None:
    """Set each coarse site to the sum of its children, or add it to each of them. Pointers are to column 0."""
    nx, ny = mesh.levels[level, NX], mesh.levels[level, NY]
    coarse_nx, coarse_ny = mesh.levels[level + 1, NX], mesh.levels[level + 1, NY]
    _meet(mesh, team, level)
    for listed in _mine(mesh, team, level, 0 if mesh.regular else coarse_nx):
        parent, total = mesh.levels[level + 1, START] + listed, 0.0
        for entry in range(mesh.first_child[parent], mesh.first_child[parent + 1]):
            if downwards:
                total += mesh.child_weight[entry] * fine[mesh.child[entry]]
            else:
                fine[mesh.child[entry]] += coarse[parent]
        if downwards:
            coarse[parent] = total
    first_x, pairs = mesh.levels[level, PAIRED], mesh.levels[level, PAIRS]
    for line in _mine(mesh, team, level, mesh.regular * coarse_ny * mesh.levels[level + 1, NZ]):
        parent = mesh.levels[level + 1, START] + line * coarse_nx
        along_z, along_y = (
            _children(mesh, level, 2, line // coarse_ny),
            _children(mesh, level, 1, line % coarse_ny),
        )
        for i in range(coarse_nx * downwards):
            coarse[parent + i] = 0.0
        for z in along_z:
            for y in along_y:
                child = mesh.levels[level, START] + (z * ny + y) * nx
                _transfer_singles(fine, child, coarse, parent, first_x, downwards)
                _transfer_pairs(fine, child + first_x, coarse, parent + first_x, pairs, downwards)
                done = first_x + 2 * pairs
                _transfer_singles(fine, child + done, coarse, parent + done - pairs, nx - done, downwards)
    _meet(mesh, team, level)


@inline
def _level_links(mesh: Mesh, level: int) -> range:
    blocks = (mesh.levels[level, COUNT] + BLOCK - 1) // BLOCK
    return range(block_links(mesh, level, 0).start, block_links(mesh, level, blocks - 1).stop)


@Routine
def coarsen_conductances(grid: Multigrid, team: Team) -> None:
    """From the faces and links of level 0, work out those of the other levels, and all degrees."""
    mesh = grid.mesh
    barrier(team)
    for level in range(len(mesh.levels)):
        for block in _my_blocks(mesh, team, level):
            site, count = level_block(mesh, level, block)
            degree = at(grid.degree, site)
            fill(degree, 0.0, count)
            for axis in range(mesh.axes):
                face, stride = at(grid.faces, axis, site), mesh.levels[level, STRIDE + axis]
                for i in range(count):
                    degree[i] += face[i] + face[i - stride]
            for link in block_links(mesh, level, block):
                degree[mesh.link_site[link] - site] += grid.links[link]
        if level == len(mesh.levels) - 1:
            break
        if team.rank == 0:
            for link in _level_links(mesh, level + 1):
                grid.links[link] = 0.0
            for part in range(mesh.first_part[level + 1], mesh.first_part[level + 2]):
                axis, index = mesh.parts[part, 1], mesh.parts[part, 2]
                fine = grid.links[index] if axis == LINK else grid.faces[axis, index]
                grid.links[mesh.parts[part, 0]] += mesh.part_weight[part] * fine
        _meet(mesh, team, level)
        for axis in range(mesh.axes * mesh.regular):
            for block in _my_blocks(mesh, team, level):
                site, count = level_block(mesh, level, block)
                face, kept = at(grid.faces, axis, site), at(mesh.joins_pairs, axis, site)
                work = at(grid.work, site)
                for i in range(count):
                    work[i] = kept[i] * face[i]
            _transfer(mesh, team, level, at(grid.work, 0), at(grid.faces, axis, 0), 1)
    barrier(team)


@kernel
def _factorize_coarsest(grid: Multigrid) -> None:
    mesh, level = grid.mesh, len(grid.mesh.levels) - 1
    start, n = mesh.levels[level, START], mesh.levels[level, COUNT]
    matrix = flat(grid.factors)
    fill(matrix, 0.0, n * n)
    for i in range(n):
        matrix[i * n + i] += grid.mass[start + i]
        for axis in range(mesh.axes):
            conductance, j = grid.faces[axis, start + i], i + mesh.levels[level, STRIDE + axis]
            if conductance > 0.0:
                matrix[i * n + i] += conductance
                matrix[j * n + j] += conductance
                matrix[i * n + j] -= conductance
                matrix[j * n + i] -= conductance
    for link in _level_links(mesh, level):
        i, j = mesh.link_site[link] - start, mesh.link_other[link] - start
        matrix[i * n + i] += grid.links[link]
        matrix[i * n + j] -= grid.links[link]
    factorize(matrix, n)


@Routine
def coarsen_mass(grid: Multigrid, team: Team) -> None:
    """From the mass of level 0, prepare all levels.

    A strong sink holds its own site near zero, and so draws less than its mass suggests. Children
    therefore count by how much of their neighbours' value they keep. With a plain sum, a fixed side or
    an anoxic zone would grow on each level, and the iterations with the lattice.
    """
    mesh, one = grid.mesh, np.float32(1.0)
    for level in range(len(mesh.levels) - 1):
        for block in _my_blocks(mesh, team, level):
            site, count = level_block(mesh, level, block)
            mass, degree = at(grid.mass, site), at(grid.degree, site)
            inverse, kept, drawn = at(grid.inverse, site), at(grid.solution, site), at(grid.work, site)
            for i in range(count):
                inverse[i] = one / (mass[i] + degree[i])
                kept[i] = max(degree[i] / (degree[i] + np.float32(3.0) * abs(mass[i])), np.float32(1e-20))
                drawn[i] = kept[i] * abs(mass[i])
        _transfer(mesh, team, level, at(grid.solution, 0), at(grid.solution, 0), 1)
        _transfer(mesh, team, level, at(grid.work, 0), at(grid.work, 0), 1)
        for block in _my_blocks(mesh, team, level + 1):
            site, count = level_block(mesh, level + 1, block)
            mass, children = at(grid.mass, site), at(mesh.children, site)
            kept, drawn = at(grid.solution, site), at(grid.work, site)
            for i in range(count):
                mass[i] = children[i] * drawn[i] / kept[i]
    _meet(mesh, team, len(mesh.levels) - 1)
    if team.rank == 0:
        _factorize_coarsest(grid)
    barrier(team)


@kernel
def _sweep(grid: Multigrid, team: Team, level: int, old: S1, new: S1, damping: float) -> None:
    """One Jacobi sweep from `old` into `new`; with damping 0, the residual of `old` instead."""
    mesh, step = grid.mesh, np.float32(damping)
    for block in _my_blocks(mesh, team, level):
        site, count = level_block(mesh, level, block)
        v, out, source = at(old, site), at(new, site), at(grid.source, site)
        mass, inverse = at(grid.mass, site), at(grid.inverse, site)
        laplacian(mesh, grid.faces, grid.links, level, block, v, out)
        for i in range(count):
            residual = source[i] - mass[i] * v[i] + out[i]
            out[i] = v[i] + step * inverse[i] * residual if damping > 0.0 else residual


@Routine
def v_cycle(grid: Multigrid, team: Team, correct: int) -> None:
    """Fill level 0 of `solution` from level 0 of `source`; if `correct`, with the correction to what it holds."""
    mesh, last = grid.mesh, len(grid.mesh.levels) - 1
    if correct:
        _sweep(grid, team, 0, grid.solution, grid.work, 0.0)
        for block in _my_blocks(mesh, team, 0):
            site, count = level_block(mesh, 0, block)
            source, residual = at(grid.source, site), at(grid.work, site)
            for i in range(count):
                source[i] = residual[i]
    for level in range(last):
        for block in _my_blocks(mesh, team, level):
            site, count = level_block(mesh, level, block)
            guess, source, inverse = at(grid.work, site), at(grid.source, site), at(grid.inverse, site)
            for i in range(count):
                guess[i] = np.float32(_DAMPING) * inverse[i] * source[i]
        _meet(mesh, team, level)
        _sweep(grid, team, level, grid.work, grid.solution, 1.0)
        _meet(mesh, team, level)
        _sweep(grid, team, level, grid.solution, grid.work, 0.0)
        _transfer(mesh, team, level, at(grid.work, 0), at(grid.source, 0), 1)
    _meet(mesh, team, last)
    if team.rank == 0:
        start, n = mesh.levels[last, START], mesh.levels[last, COUNT]
        for i in range(n):
            grid.coarsest[i] = grid.source[start + i]
        substitute(flat(grid.factors), n, at(grid.coarsest, 0))
        for i in range(n):
            grid.solution[start + i] = grid.coarsest[i]
    for level in range(last - 1, -1, -1):
        _transfer(mesh, team, level, at(grid.solution, 0), at(grid.solution, 0), 0)
        _sweep(grid, team, level, grid.solution, grid.work, 1.0)
        _meet(mesh, team, level)
        _sweep(grid, team, level, grid.work, grid.solution, _DAMPING)
    barrier(team)
