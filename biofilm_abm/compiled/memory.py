"""Arrays for the kernels: aligned, and on huge pages where the system has them."""

import math
import mmap
import threading
from contextlib import suppress

import numpy as np

_LINE, _PAGE = 64, 2**21
_SLAB = 4 * _PAGE
_SMALL, _LARGE = 2**18, 2**22  # bytes; NumPy asks for huge pages itself from the second on
_LONG = 750_000  # sites, from which memory matters more than that speed
_LOCK = threading.Lock()
_free = np.zeros(0, np.uint8)  # the rest of the newest slab, which lives as long as any array in it


def _pages(size: int, advice: int) -> np.ndarray:
    try:
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"cannot allocate {size:,} bytes") from error
    with suppress(OSError):
        pages.madvise(advice)
    return np.frombuffer(pages, np.uint8)


def _from_slab(size: int) -> np.ndarray:
    """A step streams through a hundred arrays at once, which on small pages is a tenth slower."""
    global _free
    with _LOCK:
        if len(_free) < size:
            raw = _pages(_SLAB + _PAGE, mmap.MADV_HUGEPAGE)
            _free = raw[-raw.ctypes.data % _PAGE :][:_SLAB]
        # Staggered, so as not to share the cache's sets.
        taken, _free = _free[:size], _free[size + 7 * _LINE :]
    return taken


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = np.dtype(dtype).itemsize * math.prod(map(int, shape)) + _LINE
    pooled = _SMALL <= size < _LARGE and hasattr(mmap, "MADV_HUGEPAGE")
    raw = _from_slab(size) if pooled else np.zeros(size, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % _LINE)


def sparingly(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """As `aligned`, for rows that are only touched within their covers. If they are long, the rest takes no memory."""
    if shape[-1] < _LONG or not (math.prod(shape) and hasattr(mmap, "MADV_NOHUGEPAGE")):
        return aligned(shape, dtype)
    return np.ndarray(shape, dtype, _pages(np.dtype(dtype).itemsize * math.prod(shape), mmap.MADV_NOHUGEPAGE))
