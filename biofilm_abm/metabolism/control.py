"""The control laws: how a site shares its resources among its pathways."""

from biofilm_abm.compiled.chunks import chunks_of, leading
from biofilm_abm.compiled.lanes import where, zeros
from biofilm_abm.compiled.local import Local
from biofilm_abm.compiled.maths import exp, log
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.rows import fill
from biofilm_abm.compiled.team import Team, work_row
from biofilm_abm.metabolism.cells import (
    BIOMASS,
    HELD,
    PAPER,
    POWER,
    RELATIVE,
    SIGNAL,
    STEEPNESS,
    Cells,
    gain_row,
    rate_row,
    share_row,
)
from biofilm_abm.metabolism.kinetics import kinetics
from biofilm_abm.metabolism.quorum import counted_biomass


@kernel
def _max_entropy_exponents(
    cells: Cells, local: Local, team: Team, species: int, site: int, count: int
) -> None:
    """g c_k r_k / sigma, with g = z^p M^(1-p) times the site's weight and the normalization."""
    reactions, quorum = cells.reactions, cells.quorum
    counted_biomass(cells, local, team, species, site, leading(count))
    z, log_signal = work_row(team, BIOMASS), work_row(team, SIGNAL)
    p, sigma = at(cells.p, species, site), at(cells.sigma, species, site)
    weight, volume = at(quorum.weights, site), at(local.volume, site)
    steepness = work_row(team, STEEPNESS)
    scale, steepest = quorum.scale[species], cells.steepest[species]
    of_signal = 0.0 if quorum.normalization == RELATIVE else 1.0  # the gradient of ln M lacks the factor M
    for i in chunks_of(count):
        z[i] = max(z[i], quorum.threshold)
        g = exp(min(of_signal * log_signal[i] + p[i] * (log(z[i]) - log_signal[i]), 400.0))
        if quorum.normalization == PAPER:
            g *= volume[i]
        steepness[i] = min(g * (scale * weight[i]) / sigma[i], steepest)

    first_pathway = reactions.first_pathway[species]
    for k in range(reactions.first_pathway[species + 1] - first_pathway):
        reaction = reactions.first[species] + k
        rate, exponent, gain = rate_row(team, reaction), share_row(team, reaction), gain_row(team, reaction)
        biomass_yield = reactions.stoichiometry[reaction, reactions.metabolites + species]
        for i in chunks_of(count):
            slope = steepness[i] * biomass_yield
            if cells.temporal:
                slope += z[i] * at(cells.foresight, first_pathway + k, site)[i] / sigma[i]
            slope = where(rate[i] < 0.0, 0.0, slope)
            gain[i], exponent[i] = slope, slope * rate[i]


@kernel
def _power_exponents(cells: Cells, team: Team, species: int, first: int, end: int, count: int) -> None:
    """n ln(c_k r_k + offset): n = 0 is unregulated, 1 is Young and Ramkrishna's law, and a large n is dFBA."""
    offset = cells.offset[species]
    for reaction in range(first, end):
        rate, exponent, gain = rate_row(team, reaction), share_row(team, reaction), gain_row(team, reaction)
        biomass_yield = cells.reactions.stoichiometry[reaction, cells.reactions.metabolites + species]
        for i in chunks_of(count):
            growth = biomass_yield * max(rate[i], 0.0) + offset
            exponent[i] = cells.power * log(growth)
            gain[i] = where(rate[i] > 0.0, cells.power * biomass_yield / growth, 0.0)


@kernel
def _softmax(team: Team, first: int, end: int, count: int) -> None:
    for i in chunks_of(count):
        top, total = share_row(team, first)[i], zeros()
        for reaction in range(first + 1, end):
            top = max(top, share_row(team, reaction)[i])
        for reaction in range(first, end):
            share = share_row(team, reaction)
            share[i] = exp(share[i] - top)
            total += share[i]
        inverse = 1.0 / total
        for reaction in range(first, end):
            share_row(team, reaction)[i] *= inverse


@Routine
def allocation(
    cells: Cells, local: Local, team: Team, catalyst: int, site: int, count: int, law: int
) -> None:
    """Fill the scratch rows with r and u of a catalyst's reactions, for `count` sites from `site`.

    Each site uses only its own state, its own p and sigma, and ln M from the SIGNAL row.
    """
    reactions = cells.reactions
    first, first_pathway = reactions.first[catalyst], reactions.first_pathway[catalyst]
    end = first + reactions.first_pathway[catalyst + 1] - first_pathway
    for reaction in range(first, reactions.first[catalyst + 1]):
        kinetics(reactions, local, team, reaction, site, count)
        if reaction >= end:
            fill(share_row(team, reaction), 1.0, count)
    if end == first:
        return
    if law == HELD:
        for reaction in range(first, end):
            share, held = (
                share_row(team, reaction),
                at(cells.allocation, first_pathway + reaction - first, site),
            )
            for i in chunks_of(count):
                share[i] = held[i]
            fill(gain_row(team, reaction), 0.0, count)
        return
    if law == POWER:
        _power_exponents(cells, team, catalyst, first, end, count)
    else:
        _max_entropy_exponents(cells, local, team, catalyst, site, count)
    _softmax(team, first, end, count)
