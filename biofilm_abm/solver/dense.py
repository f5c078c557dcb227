"""Gaussian elimination for small matrices."""

from biofilm_abm.compiled.pointers import Pointer
from biofilm_abm.compiled.routine import kernel


@kernel
def factorize(matrix: Pointer, n: int) -> None:
    """Overwrite a row-major n by n matrix with its LU factors, the diagonal inverted.

    It does not pivot: its matrices are implicit steps, whose diagonal dominates once rows are scaled.
    """
    for k in range(n):
        matrix[k * n + k] = 1.0 / matrix[k * n + k]
        for i in range(k + 1, n):
            if matrix[i * n + k] != 0.0:
                factor = matrix[i * n + k] * matrix[k * n + k]
                matrix[i * n + k] = factor
                for j in range(n - k - 1):
                    matrix[i * n + k + 1 + j] -= factor * matrix[k * n + k + 1 + j]


@kernel
def substitute(matrix: Pointer, n: int, vector: Pointer) -> None:
    """Overwrite a right-hand side with the solution, given the factors."""
    for i in range(n):
        known = 0.0
        for j in range(i):
            known += matrix[i * n + j] * vector[j]
        vector[i] -= known
    for i in range(n - 1, -1, -1):
        known = 0.0
        for j in range(n - i - 1):
            known += matrix[i * n + i + 1 + j] * vector[i + 1 + j]
        vector[i] = (vector[i] - known) * matrix[i * n + i]
