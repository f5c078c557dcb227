"""The kernels' arrays are zeros of their own, however they are allocated."""

import numpy as np
import pytest

from biofilm_abm.compiled.memory import aligned, sparingly


@pytest.mark.parametrize("allocate", [aligned, sparingly])
def test_arrays_are_aligned_zeros_that_share_nothing(allocate):
    shapes = [(0, 800_000), (3, 5), *[(3, 100_001)] * 9, (2, 800_000), (1, 33_333)]
    arrays = [allocate(shape, np.float32 if n % 2 else np.float64) for n, shape in enumerate(shapes)]
    for n, (shape, array) in enumerate(zip(shapes, arrays, strict=True)):
        assert array.shape == shape and not array.any() and array.ctypes.data % 64 * array.size == 0
        array[:] = n + 1
    assert all((array == n + 1).all() for n, array in enumerate(arrays))
