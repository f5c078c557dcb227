"""Arrays for the kernels: aligned, and on huge pages where the system has them."""

import math
import mmap
import threading
from contextlib import suppress

import numpy as np

_LINE, _PAGE = 64, 2**21
_SLAB = 4 * _PAGE
_SMALL, _LARGE = 2**18, 2**22  # bytes; NumPy asks for huge pages itself from the second on
_LOCK = threading.Lock()
_free = np.zeros(0, np.uint8)  # the rest of the newest slab, which lives as long as any array in it


def _from_slab(size: int) -> np.ndarray:
    """A step streams through a hundred arrays at once, which on small pages is a tenth slower."""
    global _free
    with _LOCK:
        if len(_free) < size:
            slab = mmap.mmap(-1, _SLAB + _PAGE, flags=mmap.MAP_PRIVATE)
            with suppress(OSError):
                slab.madvise(mmap.MADV_HUGEPAGE)
            raw = np.frombuffer(slab, np.uint8)
            _free = raw[-raw.ctypes.data % _PAGE :][:_SLAB]
        taken, _free = (
            _free[:size],
            _free[size + 7 * _LINE :],
        )  # staggered, so as not to share the cache's sets
    return taken


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = np.dtype(dtype).itemsize * math.prod(map(int, shape)) + _LINE
    pooled = _SMALL <= size < _LARGE and hasattr(mmap, "MADV_HUGEPAGE")
    raw = _from_slab(size) if pooled else np.zeros(size, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % _LINE)
