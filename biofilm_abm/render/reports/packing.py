"""The fields of a run, made small enough for a page. assets/run.js undoes the packing.

Thinning leaves out frames and sites but never averages, so each value in the page is a value of the run.
"""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from biofilm_abm.render.reports.page import every
from biofilm_abm.render.runs import OF_CELLS, Field, Run
from biofilm_abm.render.scales import reach

MOST_BYTES = 12_000_000  # plotly.js adds 5 MB
_MOST_VALUES = 12_000_000  # bounds the time to write the page, and the memory to view it
_MOST_SITES = 300_000  # more would not play smoothly
_LEAST_EXPONENT = -40  # smaller magnitudes are stored as 0
_TO_FOUR_DIGITS = 10.0 ** (3 - np.arange(_LEAST_EXPONENT, 309))


@dataclass(frozen=True)
class Packed:
    frames: np.ndarray  # the indices that were kept
    sites: list[np.ndarray]  # the same, along each axis of space
    blocks: list[str]  # one for each frame
    reaches: np.ndarray  # (field, 2), as in scales.reach


def pack(run: Run, fields: Sequence[Field]) -> Packed:
    """Keep as many frames and sites as fit."""
    allowed = float(_MOST_VALUES)
    while True:
        frames, *sites = _thinned(run, allowed / len(fields))
        count = len(fields) * len(frames) * math.prod(map(len, sites))
        # A few frames tell whether it is worth packing them all.
        for sample in (frames[every(len(frames), -(-len(frames) // 3))], frames):
            blocks, reaches = zip(*(_block(run, fields, frame, sites) for frame in sample), strict=True)
            size = sum(map(len, blocks)) * len(frames) / len(sample)
            if size > MOST_BYTES and allowed > len(fields):
                allowed = 0.9 * min(count, allowed) * MOST_BYTES / size
                break
        else:
            return Packed(frames, sites, list(blocks), np.max(reaches, axis=0))


def _thinned(run: Run, allowed: float) -> list[np.ndarray]:
    """Indices of frames, then of sites along each axis, whose product is within `allowed` if it can be."""
    sizes = np.array([len(run.times), *run.shape])
    # The axis that is longest by this measure gives way. Layers are thin, and a graph needs every node.
    agar = (run.blocked == 1).any()
    cheapness = [3.0, *(0.0 if run.is_graph else 0.5 if dim == "y" and agar else 1.0 for dim in run.dims)]
    steps = np.ones_like(sizes)
    while True:
        kept = [every(size, step) for size, step in zip(sizes[:1], steps[:1], strict=True)]
        kept += [
            np.arange((size - 1) % step // 2, size, step)
            for size, step in zip(sizes[1:], steps[1:], strict=True)
        ]
        counts = np.array([len(indices) for indices in kept])
        slack = np.where(counts > 2, counts * cheapness, 0)
        if counts[1:].prod() > _MOST_SITES and slack[1:].any():
            slack[0] = 0
        elif counts.prod() <= allowed or not slack.any():
            return kept
        steps[slack.argmax()] += 1


def _block(
    run: Run, fields: Sequence[Field], frame: int, sites: Sequence[np.ndarray]
) -> tuple[str, list[np.ndarray]]:
    """One frame as text, and the reach of each field in it.

    The lowest bit of a code says whether the site is drawn. Neighbours have close codes, so their
    differences, with the sign moved to the lowest bit and sorted by byte, deflate well.
    """
    cut = tuple(slice(at[0], at[-1] + 1, at[1] - at[0] if len(at) > 1 else 1) for at in sites)
    codes, reaches = [], []
    for field in fields:
        values, shown = run.values(field, frame)[cut].ravel(), run.shown(field, frame)[cut].ravel()
        reaches.append(reach(values[shown]))
        codes.append(
            2 * _four_digits(np.where(shown, values, 0) if field.variable in OF_CELLS else values) + shown
        )
    change = np.diff(np.concatenate(codes), prepend=np.int32(0))
    planes = ((change << 1) ^ (change >> 31)).astype("<i4").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 2)).decode(), reaches


def _four_digits(values: np.ndarray) -> np.ndarray:
    """Number the four-digit decimals in order, from 2. Zero is 0, NaN is 1, and the sign is kept."""
    codes = np.where(np.isfinite(values), np.int32(0), np.int32(1))
    wanted = (np.abs(values) >= 10.0**_LEAST_EXPONENT) & (codes == 0)
    signed = values[wanted]
    size = np.abs(signed)
    decade = (np.log10(size) - _LEAST_EXPONENT).astype(np.int32)
    codes[wanted] = np.copysign(9000 * decade + np.rint(size * _TO_FOUR_DIGITS[decade]) - 998, signed)
    return codes
