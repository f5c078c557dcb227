"""Sites and their neighbours, for lattices and networks alike, with the coarser copies that multigrid uses.

Sites are numbered along x, then y, then z. Neighbours along an axis are then a fixed stride apart, and
meet at a *face*. Any other pair of neighbours (around a periodic axis, or in a network) is a *link*.
A network is a row of sites with links only. Each level's sites are padded with a stride of zeros on both
sides, so that a loop can read its neighbours without a test for the edge.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from biofilm_abm.compiled.chunks import BLOCK
from biofilm_abm.compiled.lanes import LANES
from biofilm_abm.compiled.memory import aligned
from biofilm_abm.compiled.routine import inline
from biofilm_abm.compiled.struct import F1, I1, I2, S1, S2, Struct
from biofilm_abm.space.geometry import SIDES, Boxes
from biofilm_abm.space.pieces import REACH, Pieces, pieces_between

# Columns of `Mesh.levels`. NX + axis is the length along an axis, and STRIDE + axis its stride.
# No two neighbours are more than LAG blocks apart.
START, COUNT, FIRST_BLOCK, LAG, NX, NY, NZ, STRIDE = range(8)
LINK = -1  # in place of an axis: a link rather than a face
_COARSEST = 32  # sites
# For a level that joins all three axes. The sweeps smooth less in 3D, so each level would overshoot.
_STIFFER = 1.08
_ALIKE = {
    2: 1.5,
    3: 1.25,
}  # by axes: cells up to so many times as wide as the narrowest are joined on one level


class Mesh(Struct):
    """Level 0 is the model's own. Each further level joins sites of the one before.

    If `regular`, it joins them in twos along their narrowest axes. Otherwise it is a row with links.
    """

    axes: int  # 2 or 3
    lattice: int  # 0 for a network
    regular: int
    width: int  # columns of an array for level 0, padding included
    levels: I2
    has_face: S2  # (axis, site of level 0) 1 if there is a next site along the axis
    joins_pairs: S2  # (axis, site) if regular: `Join.kept`
    weight: S1  # (site) if not regular: with which it counts in its parent
    to_children: Pieces
    to_parents: Pieces
    first_link: I1  # (block + 1), over the blocks of all levels
    link_site: I1  # (link) the site that it feeds; each pair has a link in both directions
    link_other: I1  # (link)
    first_part: I1  # (level + 1) the parts that the level's links are the sums of
    parts: I2  # (part, 3): the link; and in the level before, the axis and site of a face, or LINK and a link
    part_weight: F1


class Join(NamedTuple):
    """Joining the cells of one axis."""

    pairs: int
    parent: np.ndarray  # (cell)
    widths: np.ndarray  # (parent)
    # (cell) the distance to the next cell over that between their parents; 0 within a parent.
    kept: np.ndarray


def _join(widths: np.ndarray, narrow: float) -> Join:
    """Only narrow cells are joined, since a sweep smooths an error only along the axis on which they are."""
    found = np.flatnonzero(widths < narrow)
    first, pairs = (int(found[0]), int(found[-1] - found[0] + 1) // 2) if len(found) else (0, 0)
    index = np.arange(len(widths))
    parent = index - np.clip((index - first + 1) // 2, 0, pairs)
    joined = np.bincount(parent, widths)
    following = np.roll(parent, -1)
    kept = (widths + np.roll(widths, -1)) / (joined[parent] + joined[following])
    return Join(pairs, parent, joined, kept * (parent != following))


class Level(NamedTuple):
    """A level before it is laid out. Sites and links count from 0 within their level."""

    lengths: tuple[int, ...]
    links: np.ndarray  # (2, link), sorted by the first row
    parts: np.ndarray = np.zeros((0, 3), np.int64)
    part_weight: np.ndarray = np.zeros(0)
    parent: np.ndarray | None = None  # of each site of the level before, if not regular
    child_weight: np.ndarray | float = 1.0
    joins: tuple[Join, ...] = ()  # if regular: how the level before was joined, along each axis
    apart: int = 0


@inline
def level_block(mesh: Mesh, level: int, block: int) -> tuple[int, int]:
    """The first column of a block of a level, and how many sites it has."""
    return mesh.levels[level, START] + block * BLOCK, min(BLOCK, mesh.levels[level, COUNT] - block * BLOCK)


@inline
def block_links(mesh: Mesh, level: int, block: int) -> range:
    block += mesh.levels[level, FIRST_BLOCK]
    return range(mesh.first_link[block], mesh.first_link[block + 1])


def finest_level(mesh: Mesh) -> Level:
    start, count = mesh.levels[0, START], mesh.levels[0, COUNT]
    links = slice(mesh.first_link[-(-count // BLOCK)])
    lengths = tuple(mesh.levels[0, NX:STRIDE].tolist())
    return Level(
        lengths,
        np.array([mesh.link_site[links], mesh.link_other[links]]) - start,
        apart=count - math.prod(lengths),
    )


def neighbours(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of neighbours of level 0 in both directions, (2, pair), and its axis and face, or LINK and link."""
    links = finest_level(mesh).links
    pairs, origins = [links], [np.array([np.full(links.shape[1], LINK), np.arange(links.shape[1])])]
    for axis in range(mesh.axes):
        sites = np.flatnonzero(mesh.has_face[axis]) - mesh.levels[0, START]
        faces = np.array([sites, sites + mesh.levels[0, STRIDE + axis]])
        pairs += [faces, faces[::-1]]
        origins += 2 * [np.array([np.full_like(sites, axis), sites])]
    return np.concatenate(pairs, axis=1), np.concatenate(origins, axis=1)


def graph(pairs: np.ndarray, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs.astype(np.int32))), shape=(count, count))


def merged(pairs: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct links among pairs of coarse sites, which pairs are part of one, and of which."""
    between = np.flatnonzero(pairs[0] != pairs[1])
    keys, link = np.unique(
        pairs[0, between].astype(np.int64) * count + pairs[1, between], return_inverse=True
    )
    return np.array(np.divmod(keys, count)), between, link


def lattice_mesh(cells: Boxes, apart: int = 0) -> Mesh:
    """With so many further columns `apart`, which have no neighbours and are on no coarser level."""
    lengths, pairs = (*cells.shape[::-1], 1)[:3], [np.zeros((3, 0), np.int64)]
    for axis, name in enumerate(cells.axes):
        if name in cells.periodic and lengths[axis] > 1:
            low, high = (cells.side_sites(side) for side, along in SIDES.items() if along == name)
            pairs += [np.array([*ends, np.full_like(low, axis)]) for ends in ((low, high), (high, low))]
    links = np.concatenate(pairs, axis=1)
    links = links[:, np.argsort(links[0], kind="stable")]
    levels, link_axis = [Level(lengths, links[:2], apart=apart)], links[2]
    widths = [*map(cells.widths, cells.axes), np.ones(1)][:3]
    steps = np.array([one.min() for one in widths[: len(cells.axes)]])
    while math.prod(levels[-1].lengths) > _COARSEST:
        narrow = _ALIKE[len(steps)] * steps.min()
        fine, joins = levels[-1], tuple(_join(one, narrow) for one in widths)
        steps[steps < narrow] *= 2
        if not any(join.pairs for join in joins):
            continue
        if all(join.pairs for join in joins):
            joins = tuple(join._replace(kept=_STIFFER * join.kept) for join in joins)
        widths = [join.widths for join in joins]
        lengths = tuple(map(len, widths))
        index = np.unravel_index(fine.links.ravel(), fine.lengths[::-1])
        parents = [join.parent[i] for join, i in zip(joins[::-1], index, strict=True)]
        links, between, link = merged(
            np.ravel_multi_index(parents, lengths[::-1]).reshape(2, -1), math.prod(lengths)
        )
        parts = np.array([link, np.full_like(link, LINK), between]).T
        kept = np.array([join.kept[-1] for join in joins])[link_axis[between]]
        link_axis = link_axis[between][np.unique(link, return_index=True)[1]]
        levels.append(Level(lengths, links, parts, kept, joins=joins))
    return lay_out(levels, lattice=True)


def network_mesh(nodes: int, links: np.ndarray) -> Mesh:
    """A network whose `links` (2, link) are pairs of (node fed, other node), sorted by the first."""
    return lay_out([Level((nodes, 1, 1), links)], lattice=False)


def lay_out(levels: list[Level], lattice: bool) -> Mesh:
    """Put the levels side by side in one row of columns."""
    axes, regular = 3 if levels[0].lengths[2] > 1 else 2, levels[-1].parent is None
    table: list[list[int]] = []
    first_link: list[np.ndarray] = []
    links, parts, ends, link_starts = [], [], [0], [0]
    for level in levels:
        nx, ny, nz = level.lengths
        count, strides = nx * ny * nz + level.apart, [1, nx * (ny > 1), nx * ny * (nz > 1)]
        padding = -(-max(*strides, REACH) // LANES) * LANES
        lag = -(-max(*strides, np.ptp(level.links, axis=0).max(initial=0)) // BLOCK)
        if table:
            link, axis, index = level.parts.T
            index = index + np.where(axis == LINK, link_starts[-2], table[-1][START])
            parts.append(np.array([link + link_starts[-1], axis, index]).T)
        table.append([ends[-1] + padding, count, sum(map(len, first_link)), lag, nx, ny, nz, *strides])
        first_link.append(link_starts[-1] + np.searchsorted(level.links[0], np.arange(0, count, BLOCK)))
        links.append(level.links + table[-1][START])
        # An odd number of chunks, or the same site of all rows of an array would compete for one place in the cache.
        ends.append((ends[-1] + 2 * padding + -(-count // LANES) * LANES) | LANES)
        link_starts.append(link_starts[-1] + level.links.shape[1])

    def sites(row: np.ndarray, level: int) -> np.ndarray:
        """A view of a level's part of a row, indexed [x, y, z]."""
        start, (nx, ny, nz) = table[level][START], table[level][NX:STRIDE]
        return row[start : start + nx * ny * nz].reshape(nz, ny, nx).T

    has_face, joins_pairs = aligned((axes, ends[1]), np.float32), aligned((axes, ends[-1]), np.float32)
    weight = aligned((0 if regular else ends[-1],), np.float32)
    child, parents = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for axis in range(axes):
        sites(has_face[axis], 0).swapaxes(0, axis)[:-1] = lattice
    for number, level in enumerate(levels[1:], 1):
        if level.parent is None:
            for axis, join in enumerate(level.joins[:axes]):
                sites(joins_pairs[axis], number - 1).swapaxes(axis, 2)[...] = join.kept
            x, y, z = (join.parent for join in level.joins)
            parent = ((z[:, None, None] * level.lengths[1] + y[:, None]) * level.lengths[0] + x).ravel()
        else:
            parent = level.parent
            weight[table[number - 1][START] :][: len(parent)] = level.child_weight
        parents.append(parent + table[number][START])
        child.append(np.arange(len(parent)) + table[number - 1][START])
    to_children, to_parents = pieces_between(np.concatenate(child), np.concatenate(parents), ends[-1])
    link_site, link_other = np.concatenate(links, axis=1)
    return Mesh(
        axes=axes,
        lattice=int(lattice),
        regular=int(regular),
        width=ends[1],
        levels=np.array(table),
        has_face=has_face,
        joins_pairs=joins_pairs,
        weight=weight,
        to_children=to_children,
        to_parents=to_parents,
        first_link=np.concatenate([*first_link, link_starts[-1:]]),
        link_site=link_site.copy(),
        link_other=link_other.copy(),
        first_part=np.cumsum([0, *(len(level.parts) for level in levels)]),
        parts=np.ascontiguousarray(np.concatenate([levels[0].parts, *parts])),
        part_weight=np.concatenate([level.part_weight for level in levels]),
    )
