"""The temporal law: what a pathway's flux now is worth to the objective a horizon later.

The return is q' exp(A horizon) B. One adjoint vector exp(A' horizon) q serves all sites and pathways.
It is worked out every `control.interval`, and what it adds to the greedy return is held in between.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from biofilm_abm.engine.system import System
from biofilm_abm.errors import RunError
from biofilm_abm.metabolism.cells import HELD, PAPER, RELATIVE
from biofilm_abm.space.mesh import graph, neighbours

_NUDGE = 1e-5  # relative step of the differences that give A
_MAX_VECTORS = 100


class Foresight:
    def __init__(self, system: System) -> None:
        self._columns, self._cells, self._integrator = (
            system.columns,
            system.metabolism.cells,
            system.integrator,
        )
        self._state = self._integrator.equations.local.state[:, system.columns.sites]
        count = system.columns.count
        self._neighbours = (
            graph(neighbours(system.columns.mesh)[0], count) + sparse.eye_array(count)
        ).tocoo()
        self._colours = _colour(self._neighbours @ self._neighbours)

    @contextmanager
    def _equal_shares(self) -> Iterator[None]:
        cells = self._cells
        law, allocation, state = int(cells.law[0]), cells.allocation.copy(), self._state.copy()
        pathways = np.diff(cells.reactions.first_pathway)
        try:
            cells.law[0], cells.allocation[:] = (
                HELD,
                np.repeat(1 / np.maximum(pathways, 1), pathways)[:, None],
            )
            yield
        finally:
            cells.law[0], cells.allocation[:], self._state[:] = law, allocation, state

    def _jacobian(self) -> sparse.csr_array:
        """A, by differences of the solver's own rates, so that it misses no term.

        Sites of one colour share no neighbour and are nudged together. The differences are of second
        order and one-sided, since the rates have kinks at zero.
        """
        cells, state, fields, base = self._cells, self._state, len(self._state), self._state.copy()
        scale = np.where(base.any(axis=1), base.max(axis=1), 1.0)
        np.minimum.at(scale, cells.reactions.term_field, cells.reactions.term_constant)
        steps, rates = _NUDGE * (base + scale[:, None]), self._integrator.rates().copy()
        entries = []
        for colour in range(self._colours.max() + 1):
            nudged = self._colours == colour
            chosen = nudged[self._neighbours.col]
            site, cause = self._neighbours.row[chosen], self._neighbours.col[chosen]
            for field in range(fields):
                state[field] = base[field] + nudged * steps[field]
                change = 4 * (self._integrator.rates() - rates)
                state[field] = base[field] + 2 * nudged * steps[field]
                change -= self._integrator.rates() - rates
                state[field] = base[field]
                affected, pair = np.nonzero(change[:, site])
                slope = change[affected, site[pair]] / (2 * steps[field, cause[pair]])
                entries.append((slope, site[pair] * fields + affected, cause[pair] * fields + field))
        slopes, rows, causes = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((slopes, (rows, causes)), shape=(state.size,) * 2)

    def _gradient(self, species: int) -> np.ndarray:
        """q = g / z per unit of volume, (field, site): the gradient of M, scaled by the normalization."""
        quorum, reactions, sites = self._cells.quorum, self._cells.reactions, self._columns.sites
        counted = reactions.metabolites + (
            np.arange(reactions.species) if quorum.community else np.array([species])
        )
        z = np.maximum(self._state[counted].sum(axis=0), quorum.threshold)
        exponent = (quorum.p[species] - 1) * (np.log(z) - quorum.log_signal[species])
        exponent -= quorum.log_signal[species] * (quorum.normalization == RELATIVE)
        volume = self._integrator.equations.local.volume[sites] if quorum.normalization == PAPER else 1.0
        gradient = np.zeros_like(self._state)
        gradient[counted] = (
            np.exp(np.minimum(exponent, 200)) * quorum.weights[sites] * quorum.scale[species] * volume
        )
        return gradient

    def update(self) -> None:
        """Set `Cells.foresight` from the state and the signal as last observed."""
        scenario, reactions, sites = self._columns.scenario, self._cells.reactions, self._columns.sites
        volume = self._integrator.equations.local.volume[sites]
        gradients = [self._gradient(species) for species in range(reactions.species)]
        with self._equal_shares():
            jacobian = self._jacobian()
        propagate = _Exponential(scenario.control.horizon * jacobian.T, scenario.solver.tolerance)
        for species, gradient in enumerate(gradients):
            added = propagate.change((gradient * volume).T.ravel()).reshape(gradient.shape[::-1]).T / volume
            first, end = reactions.first_pathway[species : species + 2]
            stoichiometry = reactions.stoichiometry[reactions.first[species] :][: end - first]
            self._cells.foresight[first:end, sites] = np.einsum("kf,fi->ki", stoichiometry, added)


def _colour(conflicts: sparse.csr_array) -> np.ndarray:
    """A small number for each row that differs from those of the rows in conflict with it."""
    conflicts, colours = conflicts.tocsr(), np.full(conflicts.shape[0], -1)
    for row in range(len(colours)):
        taken = set(colours[conflicts.indices[conflicts.indptr[row] : conflicts.indptr[row + 1]]].tolist())
        colours[row] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return colours


class _Exponential:
    """The action of exp(H), by Arnoldi's method on (1 - H / 10)^-1, whose convergence ignores stiffness.

    Sums avoid BLAS, whose rounding depends on its threads, so that a resumed run repeats every bit.
    """

    def __init__(self, matrix: sparse.sparray, tolerance: float) -> None:
        shifted = (sparse.eye_array(matrix.shape[0]) - matrix / 10).tocsc()
        self._solve = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
        self._tolerance = max(0.01 * tolerance, 1e-9)

    def change(self, vector: np.ndarray) -> np.ndarray:
        """(exp(H) - 1) vector."""
        length = np.sqrt((vector**2).sum())
        if length == 0:
            return vector
        basis, hessenberg, before = [vector / length], np.zeros((_MAX_VECTORS + 1, _MAX_VECTORS)), np.zeros(0)
        for n in range(1, _MAX_VECTORS + 1):
            new = self._solve(basis[-1])
            for row in [*range(n), *range(n)]:  # twice, for orthogonality
                overlap = np.einsum("i,i", basis[row], new)
                hessenberg[row, n - 1] += overlap
                new -= overlap * basis[row]
            hessenberg[n, n - 1] = np.sqrt((new**2).sum())
            with np.errstate(all="ignore"):  # an early estimate may overflow
                weights = linalg.expm(10 * (np.eye(n) - linalg.inv(hessenberg[:n, :n])))[:, 0]
                moved = np.abs(weights - np.append(before, 0.0)).max() / np.abs(weights).max()
            if np.isfinite(weights).all() and (hessenberg[n, n - 1] < 1e-13 or moved < self._tolerance):
                return length * np.einsum("n,ni->i", weights, basis) - vector
            if hessenberg[n, n - 1] < 1e-13:
                break
            basis.append(new / hessenberg[n, n - 1])
            before = weights
        raise RunError("the return over control.horizon cannot be computed; choose a shorter horizon")
