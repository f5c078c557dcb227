"""Flux balance analysis at one set of uptake bounds after another, each solved from the last one's basis."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from biofilm_abm.errors import InputError, RunError
from biofilm_abm.pathways.model_files import MISSING_EXTRA
from biofilm_abm.pathways.network import Floats, Network

GROWTH_WEIGHT = 1e6  # against total flux, in mmol/g; so large that flux only breaks ties
NO_FLUX = 1e-8  # mmol/g/h; less is the solver's rounding


class Optimum(NamedTuple):
    growth: float  # 1/h
    exchange: Floats  # (followed,) mmol/g/h; release is positive
    total_flux: float


class Optimiser:
    """The fastest growth, and of all fluxes that give it the one with the least total."""

    def __init__(self, network: Network) -> None:
        try:
            import highspy
        except ImportError:
            raise InputError(MISSING_EXTRA.format("highspy, which solves linear programmes,")) from None
        forced = np.flatnonzero(network.forced)
        picked = eye_array(len(network.lower), format="csr")[[network.growth, *forced]]
        rows = vstack([csr_array(network.exchange), picked, network.stoichiometry], format="csc")
        # A column for each direction in which a reaction can run, so that total flux is their sum.
        forward, backward = network.upper > 0, network.lower < 0
        matrix = hstack([rows[:, forward], -rows[:, backward]], format="csr")
        top = np.concatenate([network.upper[forward], -network.lower[backward]])
        self.followed, self.forced = len(network.followed), network.forced[forced]
        self.outputs = matrix[: self.followed + 1]
        cost = 1 - GROWTH_WEIGHT * self.outputs[[-1]].toarray()[0]
        self.solver = highspy.Highs()
        self.solver.setOptionValue("output_flag", False)
        self.solver.addVars(len(top), np.zeros(len(top)), top)
        self.solver.changeColsCost(len(top), np.arange(len(top)), cost)
        zeros = np.zeros(matrix.shape[0])
        self.solver.addRows(len(zeros), zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def solve(self, uptake: Floats, share: float = 1.0, top_growth: float = np.inf) -> Optimum | None:
        """Under these uptake bounds, with this share of the forced fluxes. None if they cannot be met."""
        lower = [*-uptake, 0, *np.where(self.forced > 0, share * self.forced, -np.inf)]
        upper = [
            *[np.inf] * self.followed,
            top_growth,
            *np.where(self.forced < 0, share * self.forced, np.inf),
        ]
        for row, bounds in enumerate(zip(lower, upper, strict=True)):
            self.solver.changeRowBounds(row, *bounds)
        for _ in range(2):
            self.solver.run()
            status = self.solver.getModelStatus().name
            if status == "kInfeasible":
                return None
            if status == "kOptimal":
                flux = np.array(self.solver.getSolution().col_value)
                outputs = self.outputs @ flux
                outputs[np.abs(outputs) < NO_FLUX] = 0
                return Optimum(outputs[-1], outputs[:-1], flux.sum())
            self.solver.clearSolver()  # a basis can go bad; start afresh
        raise RunError(f"a linear programme on the model failed ({status}); the model may be badly scaled")
