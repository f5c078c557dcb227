"""The rate of a reaction, and its derivatives."""

from biofilm_abm.compiled.chunks import chunks_of
from biofilm_abm.compiled.lanes import Lanes, where, zeros
from biofilm_abm.compiled.local import Local
from biofilm_abm.compiled.maths import exp, log
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.team import Team
from biofilm_abm.metabolism.cells import INHIBITS, LIMITS, NO_FIELD, SCALES, Reactions, rate_row, slope_row

# Each kind of term takes the rate so far. It gives the new rate, the derivative of that by the term's own field,
# and a factor for the derivatives of the earlier terms.
Term = tuple[Lanes, Lanes, Lanes]


@inline
def _multiply(rate: Lanes, m: Lanes, constant: float, inhibits: bool) -> Term:
    """A trial value of the solver may have m < 0. The saturation then goes on as m / K, which pushes m back
    to zero and keeps Newton's method on course. Two such factors make 0, not a positive rate.
    """
    inverse = 1.0 / (constant + max(m, 0.0))
    dropped = (m < 0.0) & ((rate < 0.0) | inhibits)
    slope = where(dropped, 0.0, rate * ((-constant if inhibits else constant) * inverse * inverse))
    factor = constant * inverse if inhibits else where(dropped, 0.0, m * inverse)
    return rate * factor, slope, factor


@inline
def _limit(rate: Lanes, m: Lanes, constant: float, ceiling: float) -> Term:
    inverse = 1.0 / (constant + max(m, 0.0))
    bound = ceiling * m * inverse
    binds = bound < rate
    return min(rate, bound), where(binds, ceiling * constant * inverse * inverse, 0.0), where(binds, 0.0, 1.0)


@inline
def _scale(rate: Lanes, m: Lanes) -> Term:
    dropped = (m < 0.0) & (rate < 0.0)
    factor = where(dropped, 0.0, m)
    return rate * factor, where(dropped, 0.0, rate), factor


@inline
def _hill(rate: Lanes, m: Lanes, constant: float, power: float) -> Term:
    """The factor 1 / (1 + (K / m)^power), which a negative power makes an inhibition."""
    level = max(m, 1e-200)
    factor = where(m > 1e-200, 1.0 / (1.0 + exp(-power * log(level / constant))), 1.0 * (power < 0.0))
    return rate * factor, rate * power * factor * (1.0 - factor) / max(level, 1e-9 * constant), factor


@kernel
def kinetics(reactions: Reactions, local: Local, team: Team, reaction: int, site: int, count: int) -> None:
    """r = min(vmax, its uptake bounds) * the product of its other terms, for `count` sites from `site`."""
    rates, first, pattern = (
        rate_row(team, reaction),
        reactions.first_term[reaction],
        reactions.pattern[reaction],
    )
    for i in chunks_of(count):
        rates[i] = reactions.vmax[reaction] * (
            zeros() + 1.0 if pattern == NO_FIELD else at(reactions.patterns, pattern, site)[i]
        )
    for term in range(first, reactions.first_term[reaction + 1]):
        m, slopes = at(local.state, reactions.term_field[term], site), slope_row(team, reactions, term)
        constant, kind = reactions.term_constant[term], reactions.term_kind[term]
        ceiling, power = reactions.term_ceiling[term], reactions.term_power[term]
        for i in chunks_of(count):
            if kind == LIMITS:
                rate, slope, factor = _limit(rates[i], m[i], constant, ceiling)
            elif kind == SCALES:
                rate, slope, factor = _scale(rates[i], m[i])
            elif power != 1.0:
                rate, slope, factor = _hill(rates[i], m[i], constant, -power if kind == INHIBITS else power)
            else:
                rate, slope, factor = _multiply(rates[i], m[i], constant, kind == INHIBITS)
            rates[i], slopes[i] = rate, slope
            for earlier in range(first, term):
                slope_row(team, reactions, earlier)[i] *= factor
