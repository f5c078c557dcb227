"""Loops over a row of values that many kernels need. They go on to the end of the last chunk."""

from biofilm_abm.compiled.chunks import chunks_of
from biofilm_abm.compiled.pointers import Pointer
from biofilm_abm.compiled.routine import inline


@inline
def fill(out: Pointer, value: float, count: int) -> None:
    for i in chunks_of(count):
        out[i] = value


@inline
def add_scaled(out: Pointer, factor: float, values: Pointer, count: int) -> None:
    for i in chunks_of(count):
        out[i] += factor * values[i]


@inline
def add_product(out: Pointer, factor: float, a: Pointer, b: Pointer, count: int) -> None:
    for i in chunks_of(count):
        out[i] += factor * a[i] * b[i]
