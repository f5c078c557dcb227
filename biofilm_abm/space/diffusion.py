"""How metabolites move between sites, and in from outside: supply and the sides."""

import numpy as np

from biofilm_abm.compiled.local import Local
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.struct import F1, F2, F3, I1, Struct
from biofilm_abm.compiled.team import Team, barrier, gather, portion
from biofilm_abm.space.mesh import LINK, START, Mesh, level_block, neighbours
from biofilm_abm.space.metric import Metric

UNCHANGED = -1.0  # in `filled_rate` and `filled_supply`: biomass makes no difference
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
    stale: I1  # (row) 1 if its conductances must be worked out at the next evaluation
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


@kernel
def blend_rates(diffusion: Diffusion, site: int, count: int) -> None:
    """Update `rate` from `fullness`."""
    fullness = at(diffusion.fullness, site)
    for row in range(diffusion.metabolites):
        filled = diffusion.filled_rate[row]
        if filled != UNCHANGED:
            rate, empty = at(diffusion.rate, row, site), at(diffusion.empty_rate, row, site)
            for i in range(count):
                rate[i] = empty[i] * (1.0 - fullness[i]) + filled * fullness[i]
            if diffusion.sharp and diffusion.filled_supply[row] != UNCHANGED:
                # What comes from the air has only the layer to cross, not the whole site.
                layer, aired = at(diffusion.layer, site), at(diffusion.supply_rate, row, site)
                for i in range(count):
                    rate[i] = filled / layer[i] if aired[i] > 0.0 else rate[i]


@kernel
def add_outside(
    diffusion: Diffusion,
    mesh: Mesh,
    row: int,
    block: int,
    volume: Pointer,
    m: Pointer,
    given: float,
    out: Pointer,
) -> tuple[float, float]:
    """Add the supply and the inflow through the sides to `out`, and return the amount of each per hour.

    Both are linear in `m`. `given` multiplies the levels and fluxes, so 0 leaves the linear part alone.
    The tank counts as empty here; `add_from_tank` does the rest.
    """
    site, count = level_block(mesh, 0, block)
    supplied = through_sides = 0.0
    if diffusion.supplied[row]:
        empty, level = at(diffusion.supply_rate, row, site), at(diffusion.supply_level, row, site)
        fullness, filled = at(diffusion.fullness, site), diffusion.filled_supply[row]
        for i in range(count):
            rate = empty[i] if filled == UNCHANGED else empty[i] * (1.0 - fullness[i]) + filled * fullness[i]
            supply = rate * (given * level[i] - m[i])
            out[i] += supply
            supplied += volume[i] * supply
    rates = site_rates(diffusion, row, site)
    for face in range(diffusion.first_side[block], diffusion.first_side[block + 1]):
        i, side = diffusion.side_site[face] - site, diffusion.side[face]
        inflow = given * diffusion.side_inflow[row, side]
        if rates[i] > 0.0:  # half of the site, in series with the transfer outside
            resistance = diffusion.side_gap[side] / rates[i] + diffusion.side_resistance[row, side]
            inflow += (given * diffusion.side_value[row, side] - m[i]) / resistance
        out[i] += inflow
        through_sides += 0.0 if side == diffusion.tank_side[row] else volume[i] * inflow
    return supplied, through_sides


@kernel
def add_from_tank(
    diffusion: Diffusion, local: Local, row: int, block: int, m: Pointer, factor: float, out: Pointer
) -> float:
    """Add `factor` times what the tank's level gives each site, and return the amount per hour that the tank gains.

    The pointers are to column 0.
    """
    level, rates, gained = m[local.start + local.count - 1], site_rates(diffusion, row, 0), 0.0
    for face in range(diffusion.first_side[block], diffusion.first_side[block + 1]):
        i, side = diffusion.side_site[face], diffusion.side[face]
        if side == diffusion.tank_side[row] and rates[i] > 0.0:
            resistance = diffusion.side_gap[side] / rates[i] + diffusion.side_resistance[row, side]
            out[i] += factor * level / resistance
            gained += local.volume[i] * (m[i] - level) / resistance
    return gained


@kernel
def exchange_with_tank(
    diffusion: Diffusion, local: Local, team: Team, values: np.ndarray, factor: float, out: np.ndarray
) -> None:
    """Add `factor` times the tank's terms at `values` to `out`. Both are (field, site)."""
    for block in portion(team, len(local.spans)):
        for row in range(diffusion.metabolites):
            team.partial[block, row] = add_from_tank(
                diffusion, local, row, block, at(values, row, 0), factor, at(out, row, 0)
            )
    gather(team, diffusion.metabolites, 0)
    tank = local.start + local.count - 1
    for row in range(diffusion.metabolites if team.rank == 0 else 0):
        at(out, row, tank)[0] += factor * team.total[row] / local.volume[tank]
    barrier(team)
