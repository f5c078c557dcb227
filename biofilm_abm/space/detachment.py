"""Biomass leaves through a side that holds the pressure of the packed density, and never comes in."""

from biofilm_abm.compiled.chunks import Chunk
from biofilm_abm.compiled.lanes import Lanes, where, zeros
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.struct import F1
from biofilm_abm.space.spreading import Spreading


@inline
def _excess(spreading: Spreading, site: int) -> float:
    return spreading.pressure[site] - spreading.density / (spreading.exponent + 1.0)


@inline
def open_outlet(spreading: Spreading, site: int) -> float:
    """A site's conductance to the outside, while biomass is leaving."""
    return spreading.outlet[site] if _excess(spreading, site) > 0.0 else 0.0


@kernel
def subtract_detachment(
    spreading: Spreading, member: int, site: int, count: int, volume: F1, out: Pointer
) -> float:
    """Take what leaves from a block's rates, and return its amount per hour."""
    total = 0.0
    for i in range(count):
        rate = spreading.diffusivity[member] * open_outlet(spreading, site + i) * _excess(spreading, site + i)
        out[i] -= rate * spreading.share[member, site + i]
        total += volume[site + i] * rate * spreading.share[member, site + i]
    return total


@inline
def detachment_slope(spreading: Spreading, member: int, by: int, site: int) -> float:
    """The derivative of the rate at which one member leaves a site, by the biomass of the member `by`."""
    share, own = at(spreading.share, member, site)[0], 1.0 if member == by else 0.0
    slope = (
        share * spreading.stiffness[site] + (own - share) * _excess(spreading, site) / spreading.biomass[site]
    )
    return spreading.diffusivity[member] * spreading.outlet[site] * slope


@inline
def open_outlets(spreading: Spreading, site: int, i: Chunk) -> Lanes:
    """`open_outlet` for the chunk `i` of the block that starts at `site`."""
    if not spreading.detaches:
        return zeros()
    leaving = at(spreading.pressure, site)[i] > spreading.density / (spreading.exponent + 1.0)
    return where(leaving, at(spreading.outlet, site)[i], 0.0)
