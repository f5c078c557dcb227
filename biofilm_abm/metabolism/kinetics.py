"""The rate of a reaction, and its derivatives."""

from biofilm_abm.compiled.local import Local
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import kernel
from biofilm_abm.compiled.rows import fill
from biofilm_abm.compiled.team import Team, work_row
from biofilm_abm.metabolism.cells import TERM_FACTOR, Reactions, rate_row, slope_row


@kernel
def kinetics(reactions: Reactions, local: Local, team: Team, reaction: int, site: int, count: int) -> None:
    """r = vmax * product of m / (K + m) * product of K / (K + m), for `count` sites from `site`.

    A trial value of the solver may have m < 0. The saturation then goes on as m / K, which pushes m back
    to zero and keeps Newton's method on course. Two such factors make 0, not a positive rate.
    """
    rate, factor = rate_row(team, reaction), work_row(team, TERM_FACTOR)
    fill(rate, reactions.vmax[reaction], count)
    first = reactions.first_term[reaction]
    for term in range(first, reactions.first_term[reaction + 1]):
        m = at(local.state, reactions.term_metabolite[term], site)
        constant, inhibits = reactions.term_constant[term], reactions.term_inhibits[term] == 1
        slope = slope_row(team, reactions, term)
        for i in range(count):
            inverse = 1.0 / (constant + max(m[i], 0.0))
            saturation_slope = constant * inverse * inverse
            dropped = (m[i] < 0.0) & (inhibits | (rate[i] < 0.0))
            saturation = 0.0 if dropped else m[i] * inverse
            slope[i] = 0.0 if dropped else rate[i] * (-saturation_slope if inhibits else saturation_slope)
            factor[i] = constant * inverse if inhibits else saturation
            rate[i] *= factor[i]
        for earlier in range(first, term):
            slope = slope_row(team, reactions, earlier)
            for i in range(count):
                slope[i] *= factor[i]
