"""Keeps Newton's method from leaping back and forth across a tie between pathways.

Under a steep law, a site that uses up what favours one pathway settles at the tie with another. A guess that is a hair
off gives everything to one of them, where the slope is zero, and the next guess then gives everything to the other.
So the shares about which the law is linearised move only a stride at a time, and the rates are extrapolated from
there. This is Newton's method with the shares as unknowns of their own. A step ends only once nothing is damped.
"""

from biofilm_abm.compiled.chunks import Chunk, chunks_of
from biofilm_abm.compiled.lanes import Lanes, anywhere, where, zeros
from biofilm_abm.compiled.maths import log
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.rows import fill
from biofilm_abm.compiled.team import Team, work_row
from biofilm_abm.metabolism.cells import BIOMASS, Cells, excess_row, gain_row, rate_row, share_row, slope_row

_STRIDE = 0.25  # the most that a share may move
_FELT = 0.1  # a site with less feedback may leap, since it cannot be thrown back


@inline
def _feedback(cells: Cells, team: Team, pathways: range, shift: float, i: Chunk) -> Lanes:
    """Roughly by how much a site changes its own exponents when it switches."""
    reactions, total = cells.reactions, zeros()
    for reaction in pathways:
        for term in range(reactions.first_term[reaction], reactions.first_term[reaction + 1]):
            field, effect = reactions.term_field[term], zeros()
            for other in pathways:
                effect = max(effect, abs(reactions.stoichiometry[other, field] * rate_row(team, other)[i]))
            slope = gain_row(team, reaction)[i] * slope_row(team, reactions, term)[i]
            total += abs(slope) * effect * (1.0 / (shift + cells.exchange_rate[field]))
    return total * work_row(team, BIOMASS)[i]


@kernel
def damp_shares(cells: Cells, team: Team, species: int, site: int, count: int, shift: float) -> bool:
    """Hold back the rows of u. If any were, return True, with what extrapolating adds in the excess rows."""
    reactions, damped = cells.reactions, False
    first = reactions.first[species]
    pathways = range(first, first + reactions.first_pathway[species + 1] - reactions.first_pathway[species])
    row = reactions.first_pathway[species] - first
    for i in chunks_of(count):
        moved = known = mean = zeros()
        for reaction in pathways:
            before = at(cells.last_shares, row + reaction, site)[i]
            moved = max(moved, abs(share_row(team, reaction)[i] - before))
            known += before
        far = (moved > _STRIDE) & (known > 0.5)
        if anywhere(far):
            far &= _feedback(cells, team, pathways, shift, i) > _FELT
        if anywhere(far):
            for reaction in range(first, first if damped else pathways.stop):
                fill(excess_row(team, reactions, reaction), 0.0, count)
            damped = True
            for reaction in pathways:
                share, before = share_row(team, reaction), at(cells.last_shares, row + reaction, site)[i]
                held = where(far, before + _STRIDE / moved * (share[i] - before), share[i])
                gap = log(max(max(share[i], 1e-300) / max(held, 1e-300), 1e-8))
                share[i], excess_row(team, reactions, reaction)[i] = held, gap
                mean += held * gap
            for reaction in pathways:
                excess = excess_row(team, reactions, reaction)
                excess[i] = share_row(team, reaction)[i] * (excess[i] - mean)
        for reaction in pathways:
            at(cells.last_shares, row + reaction, site)[i] = share_row(team, reaction)[i]
    return damped
