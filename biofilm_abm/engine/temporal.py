"""The temporal law: what a pathway's flux now is worth to the objective a horizon later.

The return is q' exp(A horizon) B. One adjoint vector exp(A' horizon) q serves all sites and pathways.
It is worked out every `control.interval`, and what it adds to the greedy return is held in between.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from biofilm_abm.engine.exponential import POLE, exponential_change
from biofilm_abm.engine.slopes import Slopes
from biofilm_abm.engine.system import System
from biofilm_abm.errors import RunError
from biofilm_abm.metabolism.cells import HELD, PAPER, RELATIVE
from biofilm_abm.solver.covers import cover_state
from biofilm_abm.solver.transposed import Transposed

_FEW_SITES = 64  # up to here, factorising is faster than the multigrid
_FINEST = 3e-6  # the tolerance that the multigrid's six digits can meet


class Foresight:
    def __init__(self, system: System) -> None:
        self._columns, self._cells, integrator = system.columns, system.metabolism.cells, system.integrator
        self._local, self._slopes, self._transposed = integrator.equations.local, Slopes(system), None
        self._state = self._local.state[:, system.columns.sites]
        cover_state(integrator.equations, np.ones_like(self._state))  # an empty site has a worth too
        if system.columns.mesh.lattice and system.columns.count > _FEW_SITES:
            self._transposed = Transposed(integrator.krylovs, integrator.crew)
            self._trust = integrator.trust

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

    def _gradient(self, species: int) -> np.ndarray:
        """q = g / z per unit of volume, (field, site): the gradient of M, scaled by the normalization."""
        quorum, reactions, sites = self._cells.quorum, self._cells.reactions, self._columns.sites
        counted = reactions.metabolites + (
            np.arange(reactions.species) if quorum.community else np.array([species])
        )
        z = np.maximum(self._state[counted].sum(axis=0), quorum.threshold)
        exponent = (quorum.p[species] - 1) * (np.log(z) - quorum.log_signal[species])
        exponent -= quorum.log_signal[species] * (quorum.normalization == RELATIVE)
        volume = self._local.volume[sites] if quorum.normalization == PAPER else 1.0
        gradient = np.zeros_like(self._state)
        gradient[counted] = (
            np.exp(np.minimum(exponent, 200)) * quorum.weights[sites] * quorum.scale[species] * volume
        )
        return gradient

    def _by_multigrid(self, transposed: Transposed, gradients: list[np.ndarray]) -> list[np.ndarray]:
        """In a norm that weighs each worth by what it adds to the law's exponents."""
        scenario, reactions, sites = self._columns.scenario, self._cells.reactions, self._columns.sites
        living = slice(reactions.metabolites, reactions.metabolites + reactions.species)
        most = np.abs(reactions.stoichiometry * reactions.vmax[:, None]).max(axis=0)
        z, top = np.maximum(self._state[living].sum(axis=0), self._cells.quorum.threshold), most[living].max()
        steepest = max(
            (top * z * gradient.max(axis=0) / sigma[sites]).max()
            for gradient, sigma in zip(gradients, self._cells.sigma, strict=True)
        )
        tolerance = 0.1 * scenario.solver.tolerance / max(1.0, 0.1 * steepest)
        if tolerance < _FINEST or top == 0:
            raise ArithmeticError
        weight = np.tile(z / z.max(), (len(self._state), 1))
        weight[: reactions.metabolites] = weight[0].mean()
        shift = POLE / scenario.control.horizon
        rows = self._slopes.transposed(range(reactions.metabolites, len(self._state)), fine=False)
        transposed.prepare(shift, rows, weight)
        pushed = shift / weight

        def solve(vector: np.ndarray, error: float) -> np.ndarray:
            return (
                transposed.solve(vector.reshape(weight.shape) * pushed, error * self._trust[0]) * weight
            ).ravel()

        return [
            exponential_change(solve, (gradient * weight).ravel(), tolerance).reshape(weight.shape) / weight
            for gradient in gradients
        ]

    def _by_factorising(self, gradients: list[np.ndarray]) -> list[np.ndarray]:
        scenario, root = self._columns.scenario, np.sqrt(self._local.volume[self._columns.sites])
        rows = self._slopes.transposed(range(len(self._state)), fine=True)
        shifted = sparse.eye_array(rows.shape[0]) - scenario.control.horizon / POLE * rows
        factors = splu(shifted.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        weight, tolerance = np.tile(root, len(self._state)), max(0.01 * scenario.solver.tolerance, 1e-9)
        try:
            changes = [
                exponential_change(
                    lambda v, _: factors.solve(v / weight) * weight, one.ravel() * weight, tolerance
                )
                for one in gradients
            ]
        except ArithmeticError:
            raise RunError(
                "the return over control.horizon cannot be computed; choose a shorter horizon"
            ) from None
        return [(change / weight).reshape(self._state.shape) for change in changes]

    def _changes(self, gradients: list[np.ndarray]) -> list[np.ndarray]:
        """What the horizon adds to each gradient."""
        if self._transposed:
            with suppress(ArithmeticError):
                return self._by_multigrid(self._transposed, gradients)
        return self._by_factorising(gradients)

    def update(self) -> None:
        """Set `Cells.foresight` from the state and the signal as last observed."""
        reactions = self._cells.reactions
        gradients = [self._gradient(species) for species in range(reactions.species)]
        with self._equal_shares():
            changes = self._changes(gradients)
        for species, added in enumerate(changes):
            first, end = reactions.first_pathway[species : species + 2]
            stoichiometry = reactions.stoichiometry[reactions.first[species] :][: end - first]
            self._cells.foresight[first:end, self._columns.sites] = np.einsum(
                "kf,fi->ki", stoichiometry, added
            )
