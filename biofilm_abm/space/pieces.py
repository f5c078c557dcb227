"""Which sites of two neighbouring levels belong together, in a form that a chunk can read as lanes.

A *piece* says that some lanes of a chunk find their children, or their parents, in a row of the other level's
columns: one for each lane, or two children for each parent. On a lattice a chunk needs few pieces.
"""

import numpy as np

from biofilm_abm.compiled.chunks import Chunk, chunk_at
from biofilm_abm.compiled.lanes import LANES, Lanes, chosen, doubled, pair_sums, single, where
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline
from biofilm_abm.compiled.struct import I1, Struct

# The bits of a piece: those of its lanes, then these two, then the column that lane 0 would read.
PAIRED, _LATE = 1 << LANES, 2 << LANES  # late: lane 0 would be the second of its pair
_COLUMN, _LANE_BITS = LANES + 2, LANES.bit_length() - 1
REACH = 2 * LANES  # a piece may read so many columns before and after a level


class Pieces(Struct):
    first: I1  # (chunk + 1), over the columns of all levels
    bits: I1  # (piece)


def _listed(own: np.ndarray, column: np.ndarray, kind: np.ndarray, width: int) -> Pieces:
    """Merge the neighbours in the list `own` that read the same row."""
    chunk, bits = own // LANES, column << _COLUMN | kind
    starts = np.flatnonzero(np.diff(chunk, prepend=-1) | np.diff(bits, prepend=-1))
    chunk, bits = chunk[starts], bits[starts] | np.bitwise_or.reduceat(1 << own % LANES, starts)
    order = np.argsort(chunk, kind="stable")
    return Pieces(first=np.searchsorted(chunk[order], np.arange(width // LANES + 1)), bits=bits[order])


def pieces_between(child: np.ndarray, parent: np.ndarray, width: int) -> tuple[Pieces, Pieces]:
    """Those of the parents and those of the children, from the columns of both, in the order of the children."""
    index = np.arange(len(child))
    eldest = np.maximum.accumulate(np.where(np.diff(parent, prepend=-1), index, 0))
    second = (index - eldest) & 1
    paired, leads = second | np.roll(second, -1), second == 0
    halves = (parent << paired) + second - child % LANES
    return (
        _listed(parent[leads], (child - (parent % LANES << paired))[leads], PAIRED * paired[leads], width),
        _listed(child, halves >> paired, PAIRED * paired + _LATE * (halves & paired), width),
    )


@inline
def pieces_at(pieces: Pieces, column: int) -> range:
    """Of the chunk that starts there."""
    first = at(pieces.first, column >> _LANE_BITS)
    return range(first[0], first[1])


@inline
def source_of(piece: int) -> Chunk:
    """Where a piece reads, from column 0. If it is PAIRED, a parent's piece also reads the next chunk."""
    return chunk_at(piece >> _COLUMN)


@inline
def of_children(piece: int, first: Lanes, second: Lanes) -> Lanes:
    """What a piece adds to each parent, given the values in its two chunks."""
    return where(chosen(piece), pair_sums(first, second) if piece & PAIRED else first, 0.0)


@inline
def of_parents(pieces: Pieces, column: int, values: Pointer) -> Lanes:
    """The value of each site's parent, for the chunk that starts at `column`. `values` points to column 0."""
    found = single(0.0)
    for index in pieces_at(pieces, column):
        piece = at(pieces.bits, index)[0]
        read = values[source_of(piece)]
        found = where(chosen(piece), doubled(read, piece & _LATE) if piece & PAIRED else read, found)
    return found


@inline
def parent_column(piece: int, lane: int) -> int:
    """For a lane of a child's piece."""
    return (piece >> _COLUMN) + ((lane + (piece & _LATE > 0)) // 2 if piece & PAIRED else lane)
