"""The first layer of cells slides along the agar far more easily than the bulk above it flows.

With u the thickness of the biomass over that of one layer, the flux along the surface is -wetting times the
gradient of u^2 (3 - 2 u) layers. That is constant from u = 1 on, so the term acts only at a colony's rim.
"""

from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.struct import W2
from biofilm_abm.space.spreading import Spreading

_DRY = 1e-8  # layers; less does not move, so that sites beyond the rim stay empty


@inline
def _potential(spreading: Spreading, site: int) -> tuple[float, float]:
    """What drives the flow, in g/L, and its derivative by X."""
    u = min(spreading.biomass[site] / spreading.surface.monolayer, 1.0)
    return (
        (spreading.surface.monolayer * u * u * (3.0 - 2.0 * u), 6.0 * u * (1.0 - u))
        if u > _DRY
        else (0.0, 0.0)
    )


@kernel
def add_wetting(spreading: Spreading, member: int, block: int, out: Pointer) -> None:
    """`out` points to column 0 of the member's rate."""
    surface = spreading.surface
    for pair in range(surface.first_pair[block], surface.first_pair[block + 1]):
        i, j = surface.site[pair], surface.other[pair]
        drop = _potential(spreading, j)[0] - _potential(spreading, i)[0]
        share = spreading.share[member, j if drop > 0.0 else i]
        out[i] += spreading.wetting[member] * surface.conductance[pair] * drop * share


@inline
def _total(spreading: Spreading, vector: W2, site: int) -> float:
    total = 0.0
    for member in range(len(spreading.fields)):
        total += at(vector, spreading.fields[member], site)[0]
    return total


@kernel
def add_wetting_change(spreading: Spreading, member: int, block: int, vector: W2, out: Pointer) -> None:
    """Add to `out` the change that `add_wetting` makes when the state changes by `vector`."""
    surface = spreading.surface
    for pair in range(surface.first_pair[block], surface.first_pair[block + 1]):
        i, j = surface.site[pair], surface.other[pair]
        (here, slope_here), (there, slope_there) = _potential(spreading, i), _potential(spreading, j)
        if here + there > 0.0:
            upwind = j if there > here else i
            share, own = spreading.share[member, upwind], at(vector, spreading.fields[member], upwind)[0]
            change = share * (
                slope_there * _total(spreading, vector, j) - slope_here * _total(spreading, vector, i)
            )
            change += (
                (there - here) * (own - share * _total(spreading, vector, upwind)) / spreading.biomass[upwind]
            )
            out[i] += spreading.wetting[member] * surface.conductance[pair] * change
