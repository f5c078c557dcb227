"""The rate of a reaction, and its derivatives."""

import math

from biofilm_abm.compiled.local import Local
from biofilm_abm.compiled.maths import exp, log
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import kernel
from biofilm_abm.compiled.rows import fill
from biofilm_abm.compiled.team import Team, work_row
from biofilm_abm.metabolism.cells import (
    INHIBITS,
    LIMITS,
    NO_FIELD,
    SCALES,
    TERM_FACTOR,
    Reactions,
    rate_row,
    slope_row,
)


@kernel
def _multiply(
    rate: Pointer, slope: Pointer, factor: Pointer, m: Pointer, constant: float, inhibits: bool, count: int
) -> None:
    """A trial value of the solver may have m < 0. The saturation then goes on as m / K, which pushes m back
    to zero and keeps Newton's method on course. Two such factors make 0, not a positive rate.
    """
    for i in range(count):
        inverse = 1.0 / (constant + max(m[i], 0.0))
        saturation_slope = constant * inverse * inverse
        dropped = (m[i] < 0.0) & (inhibits | (rate[i] < 0.0))
        saturation = 0.0 if dropped else m[i] * inverse
        slope[i] = 0.0 if dropped else rate[i] * (-saturation_slope if inhibits else saturation_slope)
        factor[i] = constant * inverse if inhibits else saturation
        rate[i] *= factor[i]


@kernel
def _limit(
    rate: Pointer, slope: Pointer, factor: Pointer, m: Pointer, constant: float, ceiling: float, count: int
) -> None:
    for i in range(count):
        inverse = 1.0 / (constant + max(m[i], 0.0))
        bound = ceiling * m[i] * inverse
        binds = bound < rate[i]
        slope[i] = ceiling * constant * inverse * inverse if binds else 0.0
        factor[i] = 0.0 if binds else 1.0
        rate[i] = bound if binds else rate[i]


@kernel
def _scale(rate: Pointer, slope: Pointer, factor: Pointer, m: Pointer, count: int) -> None:
    for i in range(count):
        dropped = (m[i] < 0.0) & (rate[i] < 0.0)
        slope[i], factor[i] = 0.0 if dropped else rate[i], 0.0 if dropped else m[i]
        rate[i] *= factor[i]


@kernel
def _hill(
    rate: Pointer, slope: Pointer, factor: Pointer, m: Pointer, constant: float, power: float, count: int
) -> None:
    """The factor 1 / (1 + (K / m)^power), which a negative power makes an inhibition."""
    log_constant = math.log(constant)
    for i in range(count):
        level = max(m[i], 1e-200)
        factor[i] = (
            1.0 / (1.0 + exp(power * (log_constant - log(level)))) if m[i] > 1e-200 else 1.0 * (power < 0.0)
        )
        slope[i] = rate[i] * power * factor[i] * (1.0 - factor[i]) / max(level, 1e-9 * constant)
        rate[i] *= factor[i]


@kernel
def kinetics(reactions: Reactions, local: Local, team: Team, reaction: int, site: int, count: int) -> None:
    """r = min(vmax, its uptake bounds) * the product of its other terms, for `count` sites from `site`.

    Each term leaves the derivative of the rate so far by its own field, and a factor for the earlier derivatives.
    """
    rate, factor = rate_row(team, reaction), work_row(team, TERM_FACTOR)
    fill(rate, reactions.vmax[reaction], count)
    if reactions.pattern[reaction] != NO_FIELD:
        pattern = at(reactions.patterns, reactions.pattern[reaction], site)
        for i in range(count):
            rate[i] *= pattern[i]
    first = reactions.first_term[reaction]
    for term in range(first, reactions.first_term[reaction + 1]):
        m, slope = at(local.state, reactions.term_field[term], site), slope_row(team, reactions, term)
        constant, kind = reactions.term_constant[term], reactions.term_kind[term]
        if kind == LIMITS:
            _limit(rate, slope, factor, m, constant, reactions.term_ceiling[term], count)
        elif kind == SCALES:
            _scale(rate, slope, factor, m, count)
        elif reactions.term_power[term] != 1.0:
            _hill(
                rate,
                slope,
                factor,
                m,
                constant,
                reactions.term_power[term] * (-1.0 if kind == INHIBITS else 1.0),
                count,
            )
        else:
            _multiply(rate, slope, factor, m, constant, kind == INHIBITS, count)
        for earlier in range(first, term):
            slope = slope_row(team, reactions, earlier)
            for i in range(count):
                slope[i] *= factor[i]
