"""The levels of a multigrid: their arrays, and how each gets its cover, conductances and mass from the one before.

A site is *dead* if its `inverse` is 0, and then its solution is exactly 0. On level 0 that is the caller's choice, for
sites that it solves in another way. On the others, it is a site whose children are all dead.
"""

import numpy as np

from biofilm_abm.compiled.chunks import BLOCK, Chunk, bit, chunk_at, chunks, first_site, masks_of
from biofilm_abm.compiled.lanes import LANES, Lanes, single, where
from biofilm_abm.compiled.memory import aligned
from biofilm_abm.compiled.pointers import Pointer, at, flat
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.struct import F1, F2, I2, S1, S2, Struct
from biofilm_abm.compiled.team import Team, barrier, portion
from biofilm_abm.solver.dense import factorize
from biofilm_abm.space.mesh import COUNT, FIRST_BLOCK, LINK, START, STRIDE, Mesh, block_links, level_block
from biofilm_abm.space.pieces import of_children, parent_column, pieces_at, source_of

IMMOBILE = 1e20  # the mass of a dead site, which holds it at 0
# Rows of `Multigrid.masks`: the chunks outside which all is dead, those whose conductances may change, all of them,
# and work space.
LIVE, CHANGING, WHOLE, _FRESH = range(4)
_SHARED_SITES = 4096  # smaller levels are left to one thread


class Multigrid(Struct):
    """Arrays hold the sites of all levels."""

    mesh: Mesh
    masks: I2  # (kind, block)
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


def new_multigrids(mesh: Mesh, fully_covered: list[bool]) -> list[Multigrid]:
    """Those that are fully covered share their source, solution and work space. The others need zeros outside."""
    width, n = mesh.joins_pairs.shape[1], int(mesh.levels[-1, COUNT])
    whole = np.concatenate([masks_of(np.ones(count, bool)) for count in mesh.levels[:, COUNT]])
    shared, grids = aligned((3, width), np.float32), []
    for shares in fully_covered:
        own = aligned((3 + mesh.axes, width), np.float32)
        source, solution, work = shared if shares else aligned((3, width), np.float32)
        grids.append(
            Multigrid(
                mesh=mesh,
                masks=np.outer(np.arange(_FRESH + 1) == WHOLE, whole),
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
        )
    return grids


@inline
def _blocks(mesh: Mesh, level: int) -> int:
    return (mesh.levels[level, COUNT] + BLOCK - 1) // BLOCK


@kernel
def blocks_of_level(mesh: Mesh, team: Team, level: int) -> range:
    """This thread's."""
    if level == 0 or mesh.levels[level, COUNT] >= _SHARED_SITES:
        return portion(team, _blocks(mesh, level))
    return range(_blocks(mesh, level) if team.rank == 0 else 0)


@inline
def meet(mesh: Mesh, team: Team, level: int) -> None:
    if team.size > 1 and (level == 0 or mesh.levels[level, COUNT] >= _SHARED_SITES):
        barrier(team)


@inline
def masked_block(grid: Multigrid, kind: int, level: int, block: int) -> tuple[int, int]:
    """The first column of a block, and its mask."""
    return level_block(grid.mesh, level, block)[0], at(
        grid.masks, kind, grid.mesh.levels[level, FIRST_BLOCK]
    )[block]


@kernel
def widen(grid: Multigrid, kind: int, finest: Pointer) -> None:
    """Take in these masks of level 0, and on each other level the parents of what is new. For one thread."""
    mesh, masks, fresh, pieces = (
        grid.mesh,
        at(grid.masks, kind, 0),
        at(grid.masks, _FRESH, 0),
        grid.mesh.to_parents,
    )
    for block in range(_blocks(mesh, 0)):
        fresh[block] = finest[block]
    for level in range(len(mesh.levels)):
        for block in range(_blocks(mesh, level)):
            place, site = mesh.levels[level, FIRST_BLOCK] + block, level_block(mesh, level, block)[0]
            for i in chunks(fresh[place] & ~masks[place]):
                for index in pieces_at(pieces, site + first_site(i)):
                    for lane in range(LANES):
                        if pieces.bits[index] >> lane & 1:
                            parent = parent_column(pieces.bits[index], lane) - mesh.levels[level + 1, START]
                            fresh[mesh.levels[level + 1, FIRST_BLOCK] + parent // BLOCK] |= bit(
                                chunk_at(parent % BLOCK)
                            )
            masks[place] |= fresh[place]
            fresh[place] = 0


@inline
def restricted(mesh: Mesh, column: int, values: Pointer, factors: Pointer, scaled: int) -> Lanes:
    """The sum of `values`, times `factors` if `scaled`, over the children of the chunk at `column`."""
    total, pieces = single(0.0), mesh.to_children
    for index in pieces_at(pieces, column):
        piece = at(pieces.bits, index)[0]
        j = source_of(piece)
        first, second = values[j], values[j + LANES]
        if scaled:
            first, second = first * factors[j], second * factors[j + LANES]
        total += of_children(piece, first, second)
    return total


@inline
def _level_links(mesh: Mesh, level: int) -> range:
    return range(block_links(mesh, level, 0).start, block_links(mesh, level, _blocks(mesh, level) - 1).stop)


@kernel
def _sum_degrees(grid: Multigrid, kind: int, level: int, block: int) -> None:
    mesh, (site, mask) = grid.mesh, masked_block(grid, kind, level, block)
    degree = at(grid.degree, site)
    for i in chunks(mask):
        total = single(0.0)
        for axis in range(mesh.axes):
            face = at(grid.faces, axis, site)
            total += face[i] + face[i - mesh.levels[level, STRIDE + axis]]
        degree[i] = total
    for link in block_links(mesh, level, block):
        if mask & bit(chunk_at(mesh.link_site[link] - site)):
            degree[mesh.link_site[link] - site] += grid.links[link]


@Routine
def coarsen_conductances(grid: Multigrid, team: Team, kind: int) -> None:
    """From the faces and links of level 0, work out those of the other levels, and all degrees, within these masks."""
    mesh = grid.mesh
    for level in range(len(mesh.levels)):
        meet(mesh, team, level)
        for block in blocks_of_level(mesh, team, level):
            _sum_degrees(grid, kind, level, block)
        if level == len(mesh.levels) - 1:
            break
        if team.rank == 0:
            for link in _level_links(mesh, level + 1):
                grid.links[link] = 0.0
            for part in range(mesh.first_part[level + 1], mesh.first_part[level + 2]):
                axis, index = mesh.parts[part, 1], mesh.parts[part, 2]
                fine = grid.links[index] if axis == LINK else grid.faces[axis, index]
                grid.links[mesh.parts[part, 0]] += mesh.part_weight[part] * fine
        for block in blocks_of_level(mesh, team, level + 1):
            site, mask = masked_block(grid, kind, level + 1, block)
            for axis in range(mesh.axes * mesh.regular):
                faces, kept = at(grid.faces, axis, 0), at(mesh.joins_pairs, axis, 0)
                for i in chunks(mask):
                    faces[i + site] = restricted(mesh, site + first_site(i), faces, kept, 1)
    barrier(team)


@kernel
def _factorize_coarsest(grid: Multigrid) -> None:
    mesh, level = grid.mesh, len(grid.mesh.levels) - 1
    start, n = mesh.levels[level, START], mesh.levels[level, COUNT]
    matrix = flat(grid.factors)
    for entry in range(n * n):
        matrix[entry] = 0.0
    for i in range(n):
        if grid.inverse[start + i] == 0.0:
            matrix[i * n + i] = IMMOBILE
            continue
        matrix[i * n + i] = grid.mass[start + i]
        for side in range(2 * mesh.axes):
            stride = mesh.levels[level, STRIDE + side // 2]
            j = i + stride if side % 2 else i - stride
            conductance = grid.faces[side // 2, start + min(i, j)]
            if conductance > 0.0:
                matrix[i * n + i] += conductance
                matrix[i * n + j] -= conductance
    for link in _level_links(mesh, level):
        i, j = mesh.link_site[link] - start, mesh.link_other[link] - start
        if grid.inverse[start + i] != 0.0:
            matrix[i * n + i] += grid.links[link]
            matrix[i * n + j] -= grid.links[link]
    factorize(matrix, n)


@inline
def _kept_and_drawn(grid: Multigrid, j: Chunk) -> tuple[Lanes, Lanes, Lanes]:
    """How much of their neighbours' value these sites keep, how much they draw, and 1 if they are not cut off."""
    degree, mass, dead = at(grid.degree, 0)[j], abs(at(grid.mass, 0)[j]), at(grid.inverse, 0)[j] == 0.0
    kept = where(dead, 0.0, max(degree / (degree + 3.0 * mass), 1e-20))
    drawn, counts = (
        where(dead, degree * (1 / 3), kept * mass),
        where(dead & (degree == 0.0), 0.0, single(1.0)),
    )
    if grid.mesh.regular:
        return kept, drawn, counts
    weight = at(grid.mesh.weight, 0)[j]
    return kept * weight, drawn * weight, counts * weight


@Routine
def coarsen_mass(grid: Multigrid, team: Team) -> None:
    """From the mass and the inverse of level 0, prepare all levels.

    A strong sink holds its own site near zero, and so draws less than its mass suggests. Children
    therefore count by how much of their neighbours' value they keep. With a plain sum, a fixed side or
    an anoxic zone would grow on each level, and the iterations with the lattice.
    """
    mesh, pieces = grid.mesh, grid.mesh.to_children
    for level in range(1, len(mesh.levels)):
        meet(mesh, team, level - 1)
        for block in blocks_of_level(mesh, team, level):
            site, mask = masked_block(grid, LIVE, level, block)
            for i in chunks(mask):
                kept = drawn = children = single(0.0)
                for index in pieces_at(pieces, site + first_site(i)):
                    piece = at(pieces.bits, index)[0]
                    first, second = (
                        _kept_and_drawn(grid, source_of(piece)),
                        _kept_and_drawn(grid, source_of(piece) + LANES),
                    )
                    kept += of_children(piece, first[0], second[0])
                    drawn += of_children(piece, first[1], second[1])
                    children += of_children(piece, first[2], second[2])
                mass = where(kept > 0.0, children * drawn / kept, IMMOBILE)
                at(grid.mass, site)[i] = mass
                at(grid.inverse, site)[i] = where(kept > 0.0, 1.0 / (mass + at(grid.degree, site)[i]), 0.0)
    meet(mesh, team, len(mesh.levels) - 1)
    if team.rank == 0:
        _factorize_coarsest(grid)
    barrier(team)
