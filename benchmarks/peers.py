"""What a modeller could use in our place. Each solver returns the fields (time, field, y, x)."""

import time
from collections.abc import Callable

import numba
import numpy as np
import pde
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu
from sksundae.cvode import CVODE, CVODEPrecond

from benchmarks.problem import Problem, rates


def cvode(problem: Problem, tolerance: float) -> np.ndarray:
    """BDF with GMRES, preconditioned by one sparse LU per field, reused for as long as CVODE allows."""
    kept: dict[str, list] = {}
    identity = sparse.eye_array(problem.initial[0].size)

    def set_up(t: float, y: np.ndarray, yp: np.ndarray, jok: int, jnew: list, gamma: float) -> None:
        jnew[0] = int(not jok)
        if not jok:
            kept["blocks"] = [row[f] for f, row in enumerate(problem.jacobian_blocks(y.copy()))]
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.0,
            "options": {"SymmetricMode": True},
        }
        kept["factors"] = [splu((identity - gamma * block).tocsc(), **options) for block in kept["blocks"]]

    def precondition(
        t: float,
        y: np.ndarray,
        yp: np.ndarray,
        r: np.ndarray,
        z: np.ndarray,
        gamma: float,
        delta: float,
        lr: int,
    ) -> None:
        parts = r.reshape(len(problem.initial), -1)
        z[:] = np.concatenate([lu.solve(part) for lu, part in zip(kept["factors"], parts, strict=True)])

    def right_side(t: float, y: np.ndarray, yp: np.ndarray) -> None:
        problem.rates(y, yp)

    solver = CVODE(
        right_side,
        rtol=tolerance,
        atol=tolerance * problem.scale,
        linsolver="gmres",
        krylov_dim=10,
        precond=CVODEPrecond(set_up, precondition, "left"),
        max_num_steps=100_000,
    )
    result = solver.solve(problem.times, problem.initial.ravel())
    if not result.success:
        raise ArithmeticError(result.message)
    return result.y.reshape(-1, *problem.initial.shape)


def scipy_bdf(problem: Problem, tolerance: float) -> np.ndarray:
    """solve_ivp's BDF with the Numba right-hand side and a sparse Jacobian."""
    result = solve_ivp(
        lambda _, y: problem.rates(y, np.empty_like(y)),
        problem.times[[0, -1]],
        problem.initial.ravel(),
        "BDF",
        problem.times,
        rtol=tolerance,
        atol=tolerance * problem.scale,
        jac=lambda _, y: sparse.block_array(problem.jacobian_blocks(y), format="csc"),
    )
    if not result.success:
        raise ArithmeticError(result.message)
    return result.y.T.reshape(-1, *problem.initial.shape)


def py_pde_seconds(problem: Problem, steps: int = 4000) -> float:
    """Extrapolated: py-pde's compiled Euler stepper on the Numba right-hand side, from the cost of `steps` steps.

    The step is the limit of stability at the start, which flatters it, for uptake stiffens as colonies grow.
    Its implicit solvers iterate to a fixed point and need a step as short.
    """
    assert not problem.medium[0], "py-pde freezes its arrays, so the transport cannot follow the biomass"
    data, (_, ny, nx) = problem.data, problem.initial.shape

    class Colony(pde.PDEBase):
        def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:
            result = state.copy()
            result.data = problem.rates(state.data.ravel(), np.empty(state.data.shape))
            return result

        def make_evolution_rate(self, state: pde.FieldCollection, backend: object) -> Callable:
            @numba.njit
            def right_side(y: np.ndarray, t: float) -> np.ndarray:
                out = np.empty(y.shape)
                rates(np.ascontiguousarray(y), data, out)
                return out

            return right_side

    step = 1 / max(np.abs(matrix.diagonal()).max() for matrix in problem.laplacians[:-1])
    state = pde.FieldCollection([pde.ScalarField(pde.UnitGrid([ny, nx]), field) for field in problem.initial])
    stepper = pde.EulerSolver(Colony(), backend="numba").make_stepper(state, dt=step)
    stepper(state, 0, 2 * step)  # compiles
    start = time.perf_counter()
    stepper(state, 0, steps * step)
    return (time.perf_counter() - start) * problem.times[-1] / (steps * step)


def lsoda_two_node(times: np.ndarray, tolerance: float) -> np.ndarray:
    """The paper's equations and Table 1 at p = 1, as one would type them in NumPy."""
    stoichiometry = np.array([[-0.5, 0, -0.5], [0, -1, -1], [1, -1, 0], [0.01, 0.34, 0.35]])
    constants, exchange = np.array([[0.01], [0.001], [0.01]]), np.array([[0], [10], [0.5], [0]])

    def right_side(_: float, flat: np.ndarray) -> np.ndarray:
        y = flat.reshape(4, 2)
        glucose, oxygen, product = y[:3] / (constants + np.abs(y[:3]))
        rate = np.array([glucose, product * oxygen, glucose * oxygen])
        weight = np.exp(y[3] / 2 * stoichiometry[3, :, None] * rate)
        change = y[3] * (stoichiometry @ (rate * weight / weight.sum(axis=0))) + exchange * (y[:, ::-1] - y)
        change[1] += 30 * (0.015 - y[1])
        return change.ravel()

    start, scale = np.array([10, 0, 1e-4, 1e-4, 0, 0, 0.1, 0.1]), np.repeat([0.01, 0.001, 0.01, 0.01], 2)
    result = solve_ivp(
        right_side, times[[0, -1]], start, "LSODA", times, rtol=tolerance, atol=tolerance * scale
    )
    return result.y.T.reshape(-1, 4, 2, 1)
