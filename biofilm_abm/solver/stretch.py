"""A better variable than m for a metabolite with a tiny half saturation K: u = m + c m / (K + m).

Where such a metabolite runs out, m stops dead at next to nothing, and the saturation m / (K + m) falls instead.
An error as small as K in m is then as large as the whole rate. But u holds both, if the width c is about the uptake
over the rate at which a site exchanges with its neighbours. So u is what is predicted, corrected and interpolated.
The formulas of a step and their error still take m, which is what is conserved, and which does not jump.
"""

import math

from biofilm_abm.compiled.lanes import Lanes, where
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.struct import F1, F2, Struct

FLOOR_WIDTHS = 60.0  # the floor of the error in m is raised by so many times c
_OF_TYPICAL = 0.05  # c is at most this share of the typical value, so that it hides no error in m
_NEEDLESS = 3.0  # times K; this much is taken off c


class Stretch(Struct):
    """One thread's view."""

    constant: F1  # (field) K
    appetite: F2  # (field, catalyst) c for each unit of the catalyst; the last stands for none
    widest: F1  # (field) the most that c may be, for a further, larger constant to be resolved
    typical: F1  # (field)
    width: F1  # (field) c, which is 0 for most fields


@kernel
def set_widths(stretch: Stretch) -> None:
    fields = len(stretch.width)
    for field in range(fields):
        width = stretch.appetite[field, fields]
        for by in range(fields):
            width += stretch.appetite[field, by] * stretch.typical[by]
        width = min(width, _OF_TYPICAL * stretch.typical[field], stretch.widest[field])
        stretch.width[field] = max(width - _NEEDLESS * stretch.constant[field], 0.0)


@inline
def stretched(stretch: Stretch, field: int, m: Lanes) -> Lanes:
    """u. Below zero it goes on as the rates do."""
    return m + stretch.width[field] * m / (stretch.constant[field] + max(m, 0.0))


@inline
def steepness(stretch: Stretch, field: int, m: Lanes) -> Lanes:
    """du / dm."""
    inverse = 1.0 / (stretch.constant[field] + max(m, 0.0))
    return 1.0 + (stretch.width[field] * inverse) * (stretch.constant[field] * inverse)


@inline
def unstretched(stretch: Stretch, field: int, u: Lanes) -> Lanes:
    constant, positive = stretch.constant[field], max(u, 0.0)
    short = constant + stretch.width[field] - positive
    root = math.sqrt(short * short + 4.0 * constant * positive)
    return where(short > 0.0, 2.0 * constant * u / (short + root), 0.5 * (root - short))
