"""How metabolites move between sites, and in from outside: supply and the sides."""

import numpy as np

from biofilm_abm.compiled.chunks import Chunk, chunks, leading
from biofilm_abm.compiled.lanes import Lanes, where, zeros
from biofilm_abm.compiled.local import Local, block_sites, block_start
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.struct import F1, F2, F3, I1, Struct
from biofilm_abm.space.mesh import LINK, START, Mesh, neighbours
from biofilm_abm.space.metric import Metric

UNCHANGED = -1.0  # in `filled_rate` and `filled_supply`: biomass makes no difference
NOWHERE, WHERE_INHABITED, EVERYWHERE = range(3)  # in `stale`
THINNEST = 0.04  # so air conducts 25 times as well as the colony, which the regular multigrid still bears


class Diffusion(Struct):
    """One row per metabolite, and a last one for the conductances that biomass spreads through. Rates in 1/h.

    On a network whose edges carry biomass, every field counts as a metabolite here.
    """

    metabolites: int
    metric: Metric
    empty_rate: F2  # (row, site) D / `metric.square` without biomass
    filled_rate: F1  # (row) in a full site
    rate: F2  # (row, site) blended by fullness; kept only where biomass makes a difference
    fullness: F1  # (site) from 0 to 1
    sharp: int  # 1 if a partly filled site is a packed layer under air
    layer: F1  # (site) if sharp: the share of its height that the layer takes, but at least THINNEST
    stale: I1  # (row) where its conductances must be worked out at the next evaluation
    moves: I1  # (row) 0 if all its conductances are always zero
    faces: F3
    links: F2
    drift: F2  # (metabolite, site) on a network: the rates of the edges in less those of the edges out
    supplied: I1  # (metabolite) 0 if its supply rate is zero everywhere
    supply_rate: F2  # (metabolite, site) without biomass
    filled_supply: F1  # (metabolite)
    supply_level: F2  # (metabolite, site)
    first_side: I1  # (block + 1) outer faces, by block
    side_site: I1  # (outer face)
    side: I1  # (outer face) which side it is on
    tank_side: I1  # (metabolite) the side on which it meets the tank, or -1
    side_gap: F1  # (side) over a site's rate, the resistance from its centre to the side
    side_resistance: (
        F2  # (metabolite, side) the site's depth / transfer coefficient, h; 0 if fixed, inf if closed
    )
    side_value: F2  # (metabolite, side) the fixed or bulk concentration
    side_inflow: F2  # (metabolite, side) given flux / the site's depth


def pair_conductances(diffusion: Diffusion, mesh: Mesh, row: int) -> np.ndarray:
    """The conductance of each pair of `neighbours(mesh)`, as it was last worked out."""
    axis, index = neighbours(mesh)[1]
    link, conductance = axis == LINK, np.empty(len(index))
    conductance[link] = diffusion.links[row, index[link]]
    conductance[~link] = diffusion.faces[row, axis[~link], index[~link] + mesh.levels[0, START]]
    return conductance


@inline
def site_rates(diffusion: Diffusion, row: int, site: int) -> Pointer:
    """D / `metric.square` of the sites from `site` on, as they are filled now."""
    if diffusion.filled_rate[row] == UNCHANGED:
        return at(diffusion.empty_rate, row, site)
    return at(diffusion.rate, row, site)


@inline
def stale_chunks(diffusion: Diffusion, local: Local, row: int, block: int) -> int:
    return (
        leading(block_sites(local, block)[1])
        if diffusion.stale[row] == EVERYWHERE
        else local.inhabited[block]
    )


@kernel
def blend_rates(diffusion: Diffusion, site: int, mask: int) -> None:
    """Update `rate` from `fullness`."""
    fullness = at(diffusion.fullness, site)
    for row in range(diffusion.metabolites):
        filled = diffusion.filled_rate[row]
        if filled != UNCHANGED:
            rate, empty = at(diffusion.rate, row, site), at(diffusion.empty_rate, row, site)
            for i in chunks(mask):
                rate[i] = empty[i] * (1.0 - fullness[i]) + filled * fullness[i]
            if diffusion.sharp and diffusion.filled_supply[row] != UNCHANGED:
                # What comes from the air has only the layer to cross, not the whole site.
                layer, aired = at(diffusion.layer, site), at(diffusion.supply_rate, row, site)
                for i in chunks(mask):
                    rate[i] = where(aired[i] > 0.0, filled / layer[i], rate[i])


@inline
def supply_rate(diffusion: Diffusion, row: int, site: int, i: Chunk) -> Lanes:
    """Of the chunk `i` of the block that starts at `site`, as it is filled now."""
    empty, filled = at(diffusion.supply_rate, row, site)[i], diffusion.filled_supply[row]
    if filled == UNCHANGED:
        return empty
    fullness = at(diffusion.fullness, site)[i]
    return empty * (1.0 - fullness) + filled * fullness


@inline
def _side_conductance(diffusion: Diffusion, row: int, face: int) -> float:
    """Half of the site, in series with the transfer outside."""
    rate, side = site_rates(diffusion, row, diffusion.side_site[face])[0], diffusion.side[face]
    resistance = diffusion.side_resistance[row, side]
    return (
        rate / (diffusion.side_gap[side] + rate * resistance) if rate > 0.0 and resistance < np.inf else 0.0
    )


@kernel
def add_sides(
    diffusion: Diffusion, local: Local, row: int, block: int, m: Pointer, given: float, out: Pointer
) -> float:
    """Add the inflow through the sides to a block of `out`, and return its amount per hour.

    It is linear in `m`. `given` multiplies the levels and fluxes, so 0 leaves the linear part alone.
    The tank counts as empty here; `add_from_tank` does the rest.
    """
    site, total = block_start(local, block), 0.0
    for face in range(diffusion.first_side[block], diffusion.first_side[block + 1]):
        i, side = diffusion.side_site[face] - site, diffusion.side[face]
        inflow, conductance = (
            given * diffusion.side_inflow[row, side],
            _side_conductance(diffusion, row, face),
        )
        if conductance > 0.0:
            inflow += conductance * (given * diffusion.side_value[row, side] - m[i])
        out[i] += inflow
        total += 0.0 if side == diffusion.tank_side[row] else local.volume[site + i] * inflow
    return total


@kernel
def outside_rate(
    diffusion: Diffusion,
    local: Local,
    row: int,
    block: int,
    mask: int,
    m: Pointer,
    given: float,
    out: Pointer,
) -> None:
    """Set a block of `out` to what the supply and the sides give, as `add_sides` takes them."""
    site = block_start(local, block)
    level = at(diffusion.supply_level, row, site)
    for i in chunks(mask):
        out[i] = (
            supply_rate(diffusion, row, site, i) * (given * level[i] - m[i])
            if diffusion.supplied[row]
            else zeros()
        )
    add_sides(diffusion, local, row, block, m, given, out)


@kernel
def add_from_tank(
    diffusion: Diffusion, local: Local, row: int, block: int, level: float, out: Pointer
) -> None:
    """Add what this level in the tank gives each site to a block of `out`."""
    site = block_start(local, block)
    for face in range(diffusion.first_side[block], diffusion.first_side[block + 1]):
        if diffusion.side[face] == diffusion.tank_side[row]:
            out[diffusion.side_site[face] - site] += level * _side_conductance(diffusion, row, face)


@kernel
def tank_gain(diffusion: Diffusion, local: Local, row: int, block: int, m: Pointer) -> float:
    """The amount per hour that the tank gains from a block. `m` points to column 0."""
    level, total = m[local.start + local.count - 1], 0.0
    for face in range(diffusion.first_side[block], diffusion.first_side[block + 1]):
        if diffusion.side[face] == diffusion.tank_side[row]:
            i = diffusion.side_site[face]
            total += local.volume[i] * (m[i] - level) * _side_conductance(diffusion, row, face)
    return total
