"""Loops over a row of values that many kernels need."""

from biofilm_abm.compiled.pointers import Pointer
from biofilm_abm.compiled.routine import kernel


@kernel
def fill(out: Pointer, value: float, count: int) -> None:
    for i in range(count):
        out[i] = value


@kernel
def add_scaled(out: Pointer, factor: float, values: Pointer, count: int) -> None:
    for i in range(count):
        out[i] += factor * values[i]


@kernel
def add_product(out: Pointer, factor: float, a: Pointer, b: Pointer, count: int) -> None:
    for i in range(count):
        out[i] += factor * a[i] * b[i]


@kernel
def dot(a: Pointer, b: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total
