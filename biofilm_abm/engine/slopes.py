"""The Jacobian of a system, by differences of the solver's own rates, so that it misses no term."""

import numpy as np
from scipy import sparse

from biofilm_abm.engine.columns import Columns
from biofilm_abm.engine.system import System
from biofilm_abm.space.mesh import graph, neighbours

_ROUGH_NUDGE, _FINE_NUDGE = 1e-6, 1e-5  # relative steps, for differences of first and of second order


class Slopes:
    """Sites of one colour share no neighbour and are nudged together. One-sided, since the rates have kinks at zero."""

    def __init__(self, system: System) -> None:
        self._integrator, self._reactions = system.integrator, system.metabolism.cells.reactions
        local, columns = system.integrator.equations.local, system.columns
        self._state, volume = local.state[:, columns.sites], local.volume[columns.sites]
        near = (graph(neighbours(columns.mesh)[0], columns.count) + sparse.eye_array(columns.count)).tocsr()
        self._colours, fields = _colour(near @ near, _knights_moves(columns)), np.arange(len(self._state))
        # One entry for each cause, each site near it, and each field there.
        cause = np.repeat(np.arange(columns.count), np.diff(near.indptr))
        self._first = near.indptr.astype(np.int64) * len(fields)
        self._affected = (near.indices[:, None] + fields * columns.count).ravel()
        self._among_changes = self._affected + np.repeat(self._colours[cause] * self._state.size, len(fields))
        self._volume = volume

    def transposed(self, causes: range, *, fine: bool) -> sparse.csr_array:
        """The rows for these fields of V^-1 A' V, with V the volumes. All is ordered by field and then site.

        The solver's last evaluation is then that of the state as it was.
        """
        state, base, rates = self._state, self._state.copy(), self._integrator.rates
        scale = np.where(base.any(axis=1), base.max(axis=1), 1.0)
        np.minimum.at(scale, self._reactions.term_field, self._reactions.term_constant)
        changes, before, parts = np.empty((self._colours.max() + 1, *state.shape)), rates().copy(), []
        for field in causes:
            step = (_FINE_NUDGE if fine else _ROUGH_NUDGE) * (base[field] + scale[field])
            for colour, change in enumerate(changes):
                nudge = (self._colours == colour) * step
                state[field] = base[field] + nudge
                np.subtract(rates(), before, out=change)
                if fine:
                    state[field] += nudge
                    change[:] = 2 * change - (rates() - before) / 2
            state[field] = base[field]
            changes *= self._volume
            values = changes.take(self._among_changes)
            kept = np.flatnonzero(values != 0)
            first = np.searchsorted(kept, self._first)
            slopes = values[kept] / np.repeat(step * self._volume, np.diff(first))
            parts.append(sparse.csr_array((slopes, self._affected[kept], first), (len(step), state.size)))
        rates()
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, "csr")


def _knights_moves(columns: Columns) -> np.ndarray:
    """The fewest colours for a lattice that does not wrap: x + 2 y + 3 z, modulo the sites of a stencil."""
    if not columns.scenario.grid:
        return np.zeros(columns.count, int)
    places = np.indices(columns.scenario.lattice.cells.shape).reshape(-1, columns.count)
    return np.arange(1, len(places) + 1) @ places % (2 * len(places) + 1)


def _colour(conflicts: sparse.csr_array, guess: np.ndarray) -> np.ndarray:
    """A small number for each row that differs from those of the rows in conflict with it."""
    rows, causes = conflicts.nonzero()
    if not np.any((guess[rows] == guess[causes]) & (rows != causes)):
        return guess
    first, others = conflicts.indptr.tolist(), conflicts.indices
    colours = [-1] * conflicts.shape[0]
    for row in range(len(colours)):
        taken, colour = {colours[other] for other in others[first[row] : first[row + 1]].tolist()}, 0
        while colour in taken:
            colour += 1
        colours[row] = colour
    return np.array(colours)
