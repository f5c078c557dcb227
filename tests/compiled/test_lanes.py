"""Lanes, chunks and the pieces that join two levels, against NumPy."""

import numba
import numpy as np
import pytest

from biofilm_abm.compiled.chunks import BLOCK, bit, chunk_at, chunks, chunks_of, masks_of
from biofilm_abm.compiled.lanes import LANES, anywhere, greatest, summed, where, zeros
from biofilm_abm.compiled.maths import exp, log
from biofilm_abm.compiled.pointers import WIDE, at, widened
from biofilm_abm.compiled.routine import Routine
from biofilm_abm.compiled.struct import S2, Struct
from biofilm_abm.solver.levels import restricted
from biofilm_abm.space.geometry import Lattice
from biofilm_abm.space.mesh import COUNT, NX, START, STRIDE, Mesh, lattice_mesh
from biofilm_abm.space.pieces import of_parents


@numba.njit
def worked(exact, rounded, wide, mask):
    x, y, total, top, positive = at(exact, 0, 0), at(rounded, 0), zeros(), zeros() - 9.0, 0
    for i in chunks(mask):
        at(exact, 1, 0)[i] = where((x[i] > 0.5) | (y[i] < -0.5), abs(x[i + 1]) / 3, -min(x[i], y[i]))
        at(exact, 2, 0)[i] = exp(100.0 * x[i]) + log(abs(x[i]))
        at(wide, 0)[i] = 1e-250 * x[i]
        total += x[i] * y[i]
        top = max(top, x[i])
        positive |= bit(i) * anywhere(x[i] > 1.5)
    for i in chunks_of(17):
        y[i] = 2
    return summed(total), greatest(top), positive


def test_a_loop_over_chunks_does_what_numpy_does_in_them_and_nothing_outside():
    rng = np.random.default_rng(0)
    exact, wide = np.zeros((3, BLOCK + 1)), np.zeros(BLOCK, WIDE)
    exact[0], rounded = rng.normal(size=BLOCK + 1), rng.normal(size=BLOCK).astype(np.float32)
    x, y, marked = exact[0, :BLOCK], rounded.copy(), np.isin(np.arange(BLOCK), [0, 47, 48, 300, BLOCK - 1])
    inside = marked.reshape(-1, LANES).any(axis=1).repeat(LANES)
    total, top, positive = worked(exact, rounded, wide, masks_of(marked)[0])
    expected = np.where((x > 0.5) | (y < -0.5), abs(exact[0, 1:]) / 3, -np.minimum(x, y))
    assert np.array_equal(exact[1, :BLOCK], inside * expected)
    np.testing.assert_allclose(exact[2, :BLOCK], inside * (np.exp(100 * x) + np.log(abs(x))), rtol=1e-13)
    np.testing.assert_allclose(widened(wide), inside * 1e-250 * x, rtol=1e-6)
    assert total == pytest.approx((x * y)[inside].sum(), rel=1e-13) and top == x[inside].max()
    assert positive == masks_of(inside & (x > 1.5))[0] != 0
    assert (rounded[: 2 * LANES] == 2).all() and np.array_equal(rounded[2 * LANES :], y[2 * LANES :])


class Levels(Struct):
    mesh: Mesh
    values: S2


@Routine
def transfer(levels: Levels) -> None:
    given = at(levels.values, 0, 0)
    for column in range(0, levels.values.shape[1], LANES):
        at(levels.values, 1, 0)[chunk_at(column)] = restricted(levels.mesh, column, given, given, 0)
        at(levels.values, 2, 0)[chunk_at(column)] = of_parents(levels.mesh.to_parents, column, given)


@pytest.mark.parametrize("shape", [(64, 8), (37, 21), (3, 101), (1, 70), (99, 1), (19, 5, 7)])
def test_pieces_join_each_site_with_its_parent(shape):
    axes = "xyz"[: len(shape)]
    mesh = lattice_mesh(Lattice(dict(zip(axes, shape, strict=True)), dict.fromkeys(axes, 1.0)))
    values = np.zeros((3, mesh.joins_pairs.shape[1]), np.float32)
    values[0] = np.random.default_rng(0).integers(100, size=mesh.joins_pairs.shape[1])  # the padding too
    transfer(Levels(mesh=mesh, values=values))
    assert len(mesh.levels) > 1
    for fine, coarse in zip(mesh.levels, mesh.levels[1:], strict=False):
        place = np.indices(fine[NX:STRIDE][::-1]).reshape(3, -1) // 2
        parent = np.ravel_multi_index(tuple(place), coarse[NX:STRIDE][::-1])
        below, above = (values[:, level[START] :][:, : level[COUNT]] for level in (fine, coarse))
        assert np.array_equal(above[1], np.bincount(parent, below[0]))
        assert np.array_equal(below[2], above[0, parent])
