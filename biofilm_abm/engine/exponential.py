"""The action of exp(H), by Arnoldi's method on (1 - H / POLE)^-1, whose convergence ignores stiffness.

Sums avoid BLAS, whose rounding depends on its threads, so that a resumed run repeats every bit.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

POLE = 10.0
_MAX_VECTORS = 100
_LOOSEST = 0.01  # error of a solve


def exponential_change(
    solve: Callable[[np.ndarray, float], np.ndarray], vector: np.ndarray, tolerance: float
) -> np.ndarray:
    """(exp(H) - 1) vector, to a relative tolerance. Raises `ArithmeticError` if it does not settle.

    `solve(v, error)` gives (1 - H / POLE)^-1 v, for v of length 1. The later a vector, the less it counts in the
    result, and the larger an error it may have.
    """
    length = np.sqrt(np.einsum("i,i", vector, vector))
    if length == 0:
        return vector
    basis, hessenberg = np.empty((8, len(vector))), np.zeros((_MAX_VECTORS + 1, _MAX_VECTORS))
    basis[0], before, moved = vector / length, np.zeros(0), 1.0
    for n in range(1, _MAX_VECTORS + 1):
        new = solve(basis[n - 1], min(tolerance / (POLE * min(moved, 1.0)), _LOOSEST))
        for _ in range(2):  # for orthogonality
            overlaps = np.einsum("ni,i->n", basis[:n], new)
            hessenberg[:n, n - 1] += overlaps
            new -= np.einsum("n,ni->i", overlaps, basis[:n])
        rest = hessenberg[n, n - 1] = np.sqrt(np.einsum("i,i", new, new))
        with np.errstate(all="ignore"):  # an early estimate may overflow
            weights = linalg.expm(POLE * (np.eye(n) - np.linalg.inv(hessenberg[:n, :n])))[:, 0]
            moved = np.nan_to_num(
                np.abs(weights - np.append(before, 0.0)).max() / np.abs(weights).max(), nan=1.0
            )
        if np.isfinite(weights).all() and (rest < 1e-13 or moved < tolerance):
            return length * np.einsum("n,ni->i", weights, basis[:n]) - vector
        if rest < 1e-13:
            break
        if n == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis)])
        basis[n], before = new / rest, weights
    raise ArithmeticError
