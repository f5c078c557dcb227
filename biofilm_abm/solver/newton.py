"""Newton's method for one implicit step, shift * (y - anchor) = f(y), with every field's total exact."""

import math
from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import chunks
from biofilm_abm.compiled.lanes import anywhere, summed, where, zeros
from biofilm_abm.compiled.local import (
    MADE,
    RELEASED,
    SIDES,
    SUPPLIED,
    TAKEN_UP,
    TALLIES,
    USED,
    block_sites,
    block_start,
    my_blocks,
)
from biofilm_abm.compiled.numbers import Numbers
from biofilm_abm.compiled.pointers import at, flat
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.struct import F1, F2, Struct
from biofilm_abm.compiled.team import Team, barrier, clear_sums, gather, work_row
from biofilm_abm.solver.dense import factorize, substitute
from biofilm_abm.solver.equations import Equations, Totals
from biofilm_abm.solver.krylov import Krylov
from biofilm_abm.solver.linear import Linear, Norm
from biofilm_abm.solver.stretch import Stretch, steepness, stretched, unstretched
from biofilm_abm.space.detachment import detachment_slope, open_outlet
from biofilm_abm.space.diffusion import add_sides, supply_rate

_MAX_ITERATIONS, _SETBACKS = 12, 3  # a setback is a correction that is longer than the one before
_ASTRAY = 1e4  # a correction so many times as long as an earlier one leads nowhere
# In units of the error that a step may make.
_TOLERANCE = 0.5
LINEAR_TOLERANCE = 0.05
_MOST_RESCALED = 2.0
_WARY = 0.2  # a `care` below this shows that the solutions are rough

# Sums over all sites for one field, first of Newton's last correction and then of |y|.
_AMOUNT, _SUPPLY, _SIDES = 0, 2, 4
_REACTION, _COUPLING = 6, 7  # of the correction; and of |y|, one for each field that it depends on
# With detachment, those are followed by as many for what |y| sends through the sides.
# The second is the first without its bend.
_CORRECTION, _STRAIGHT, _SIZE, _UNUSED_RATE, SCRATCH_ROWS = range(5)


class Report(Numbers):
    converged: int
    contraction: float  # the factor by which an iteration shrinks the error; kept between steps
    evaluations: int
    linear_iterations: int


class Newton(Struct):
    """One thread's work space."""

    equations: Equations
    linear: Linear
    krylov: Krylov
    norm: Norm
    stretch: Stretch
    totals: Totals
    evaluate: Callable[[Equations, Totals, Team, float], None]
    prepare: Callable[[Linear, Team, float], None]
    gmres: Callable[[Krylov, Team, float, float], None]
    noise: F1  # (field) how far below zero, times its weight, a value may be the linear solver's doing
    size: F1  # (field) the norm of y
    trust: F1  # shared (1) at most 1: how far the preconditioner's measure of an error can be believed
    report: Report
    matrix: F2  # (field, field)
    rescale: F1  # (field) the converged y still needs y += rescale * |y|


def slots_needed(fields: int) -> int:
    return fields * (_COUPLING + 2 * fields) + 1


@inline
def _stride(newton: Newton) -> int:
    """How many sums a field has."""
    return _COUPLING + len(newton.rescale) * (1 + newton.equations.spreading.detaches)


@kernel
def _correct(newton: Newton, team: Team, field: int, block: int) -> float:
    """Add GMRES's answer to the state, and leave it in the scratch rows. Return the squared norm of its bend.

    A stretched field takes the answer as a change in u, and so bends away from it.
    Where the answer ends below zero by less than GMRES can tell apart, it is taken to end just above. Not at
    zero itself, or a field that has run out everywhere would leave `_balance` nothing to scale.
    """
    krylov, local, site = newton.krylov, newton.equations.local, block_start(newton.equations.local, block)
    y, weight, stretch = at(local.state, field, site), at(newton.norm.weight, field, site), newton.stretch
    bends = zeros()
    for i in chunks(local.cover[field, block]):
        change = bend = zeros()
        for slot in range(krylov.outcome.iterations + 1):
            change += krylov.solution[slot] * at(newton.linear.basis, slot, field, site)[i]
        new = y[i] + change
        if stretch.width[field] > 0.0:
            slope = steepness(stretch, field, y[i])
            bent = unstretched(stretch, field, stretched(stretch, field, y[i]) + slope * change)
            bend, new, of_u = bent - new, bent, weight[i] / slope
            bends += (of_u * bend) * (of_u * bend)
            weight[i] = of_u * steepness(stretch, field, new)
        if anywhere(new < 0.0):
            new = where((new < 0.0) & (new * weight[i] > -newton.noise[field]), -1e-12 * new, new)
        work_row(team, _CORRECTION)[i], work_row(team, _STRAIGHT)[i], y[i] = (
            new - y[i],
            new - y[i] - bend,
            new,
        )
    return newton.norm.unit[field] ** 2 * summed(bends)


@kernel
def _sum_linear_terms(newton: Newton, team: Team, by: int, block: int) -> None:
    """What the last correction of one field, and what its |y|, would add to each field's total and to its tallies."""
    local, diffusion, fields = newton.equations.local, newton.equations.diffusion, len(newton.rescale)
    site, sums = block_start(local, block), at(team.partial, block, by * _stride(newton))
    correction, size, volume = work_row(team, _CORRECTION), work_row(team, _SIZE), at(local.volume, site)
    of_correction = of_size = supply_of_correction = supply_of_size = zeros()
    for i in chunks(local.cover[by, block]):
        size[i] = abs(at(local.state, by, site)[i])
        of_correction += volume[i] * correction[i]
        of_size += volume[i] * size[i]
        if by < diffusion.metabolites and diffusion.supplied[by]:
            supply = volume[i] * supply_rate(diffusion, by, site, i)
            supply_of_correction -= supply * correction[i]
            supply_of_size -= supply * size[i]
    sums[_AMOUNT], sums[_AMOUNT + 1] = summed(of_correction), summed(of_size)
    sums[_SUPPLY], sums[_SUPPLY + 1] = summed(supply_of_correction), summed(supply_of_size)
    for which in range(2 if by < diffusion.metabolites else 0):
        changed, unused = size if which else correction, work_row(team, _UNUSED_RATE)
        sums[_SIDES + which] += add_sides(diffusion, local, by, block, changed, 0.0, unused)
    for field in range(fields if local.occupied[block] else 0):
        if local.coupled[field, by]:
            entry, sums = (
                at(local.jacobian, field, by, site),
                at(team.partial, block, field * _stride(newton)),
            )
            of_correction = of_size = zeros()
            for i in chunks(local.occupied[block]):
                slope = volume[i] * entry[i]
                of_correction += slope * work_row(team, _STRAIGHT)[i]
                of_size += slope * size[i]
            sums[_REACTION] += summed(of_correction)
            sums[_COUPLING + by] = summed(of_size)
    if newton.equations.spreading.detaches:
        _sum_detachment(newton, team, by, block)


@kernel
def _sum_detachment(newton: Newton, team: Team, by: int, block: int) -> None:
    local, spreading, fields = newton.equations.local, newton.equations.spreading, len(newton.rescale)
    (site, count), members = block_sites(local, block), len(spreading.fields)
    for other in range(members):
        for i in range(count if spreading.fields[other] == by else 0):
            for member in range(members if open_outlet(spreading, site + i) > 0.0 else 0):
                sums = at(team.partial, block, spreading.fields[member] * _stride(newton))
                slope = local.volume[site + i] * detachment_slope(spreading, member, other, site + i)
                sums[_SIDES] -= slope * work_row(team, _CORRECTION)[i]
                sums[_COUPLING + fields + by] -= slope * work_row(team, _SIZE)[i]


@kernel
def _attribute(rates: F1, gains: int, losses: int, change: float) -> None:
    """Split a small change in gains less losses between the two, in proportion to their sizes."""
    both = abs(rates[gains]) + abs(rates[losses])
    part = abs(rates[gains]) / both if both > 1e-6 * abs(change) else 1.0 if change > 0.0 else 0.0
    rates[gains] += part * change
    rates[losses] -= (1.0 - part) * change


@kernel
def _balance(newton: Newton, team: Team, shift: float) -> None:
    """Solve the last linear system exactly for each field's total, and move the tallies to the new state.

    GMRES stops early, and what it leaves would add up to a drift in mass. Scaling each field by a factor
    near 1 makes the residual sum to zero. The tallies play no part in finding the factors, so the ledger
    still shows any term that leaks.
    """
    fields, rates, detaches = len(newton.rescale), newton.totals.rates, newton.equations.spreading.detaches
    for field in range(fields):
        sums = at(team.total, field * _stride(newton))
        present = sums[_AMOUNT + 1] > 1e-200
        for by in range(fields):
            newton.matrix[field, by] = -sums[_COUPLING + by] if present else 1.0 if by == field else 0.0
        for by in range(fields * detaches * present):
            newton.matrix[field, by] -= sums[_COUPLING + fields + by]
        newton.matrix[field, field] += shift * sums[_AMOUNT + 1] - sums[_SUPPLY + 1] - sums[_SIDES + 1]
        left = (
            newton.totals.missing[field]
            - shift * sums[_AMOUNT]
            + sums[_SUPPLY]
            + sums[_SIDES]
            + sums[_REACTION]
        )
        newton.rescale[field] = left if present else 0.0
    factorize(flat(newton.matrix), fields)
    substitute(flat(newton.matrix), fields, at(newton.rescale, 0))
    for field in range(fields):
        sums = at(team.total, field * _stride(newton))
        rates[SUPPLIED * fields + field] += sums[_SUPPLY] + newton.rescale[field] * sums[_SUPPLY + 1]
        rates[SIDES * fields + field] += sums[_SIDES] + newton.rescale[field] * sums[_SIDES + 1]
        for by in range(fields * detaches):
            rates[SIDES * fields + field] += newton.rescale[by] * sums[_COUPLING + fields + by]
        reaction = sums[_REACTION]
        for by in range(fields):
            reaction += newton.rescale[by] * sums[_COUPLING + by]
        _attribute(rates, MADE * fields + field, USED * fields + field, reaction)
        if rates[RELEASED * fields + field] + rates[TAKEN_UP * fields + field] > 0.0:
            _attribute(rates, RELEASED * fields + field, TAKEN_UP * fields + field, reaction)


@kernel
def _take_answer(newton: Newton, team: Team, last: bool) -> float:
    """Correct all fields, and return the norm of the bend. If `last`, also gather what `_balance` needs."""
    local, slots = newton.equations.local, len(newton.rescale) * _stride(newton) * last
    for block in my_blocks(local, team):
        clear_sums(team, block, slots + 1)
        for field in range(len(newton.rescale)):
            if local.cover[field, block]:
                team.partial[block, slots] += _correct(newton, team, field, block)
                if last:
                    _sum_linear_terms(newton, team, field, block)
    gather(team, slots + 1, 0)
    return math.sqrt(team.total[slots])


@kernel
def _rescale_now(newton: Newton, team: Team, care: float) -> bool:
    """If `_balance` has found more than a trifle, apply it, so that Newton's method can go on from there.

    That is an error which the preconditioner does not see, as when a tank and the lattice rise together.
    """
    local, far = newton.equations.local, False
    for field in range(len(newton.rescale)):
        far |= abs(newton.rescale[field]) * newton.size[field] > _MOST_RESCALED * care * care
    if far:
        for block in my_blocks(local, team):
            for field in range(len(newton.rescale)):
                y = at(local.state, field, block_start(local, block))
                for i in chunks(local.cover[field, block]):
                    y[i] += newton.rescale[field] * abs(y[i])
        barrier(team)
    return far


@Routine
def solve_step(newton: Newton, team: Team, shift: float, fastest_allowed: float, care: float) -> None:
    """Iterate from the guess in `local.state`, to `care` times the tolerances.

    Give up if anything grows faster than `fastest_allowed` (1/h).
    """
    krylov, report, totals = newton.krylov, newton.report, newton.totals
    tolerance, linear_tolerance = care * _TOLERANCE, math.sqrt(care) * LINEAR_TOLERANCE
    previous, setbacks = 0.0, 0  # the length of the last correction, if it was a plain one
    longest = 1e30
    report.converged = 0
    # An old estimate must be checked again now and then. While the solutions are rough it is worthless: on its
    # word, a site at a tie between pathways could be left on alternate sides in every step, and keep the steps tiny.
    report.contraction = 1.0 if care < _WARY else min(1.0, 1.15 * report.contraction + 0.002)
    for iteration in range(_MAX_ITERATIONS):
        call(newton.evaluate, newton.equations, totals, team, shift)
        report.evaluations += 1
        if iteration == 0 and totals.rates[TALLIES * len(newton.rescale)] > fastest_allowed:
            return
        call(newton.prepare, newton.linear, team, shift)
        call(newton.gmres, krylov, team, shift, linear_tolerance * newton.trust[0])
        report.linear_iterations += krylov.outcome.iterations + 1
        length, remaining = krylov.outcome.length, krylov.outcome.remaining / newton.trust[0]
        damped = totals.damped[0] > 0.0
        if previous and not damped:
            setbacks += length > previous
            report.contraction = min(1.0, max(0.15 * report.contraction, length / previous))
        if not length + remaining < longest or setbacks > _SETBACKS:
            break
        longest = min(longest, _ASTRAY * (length + remaining + 1.0))
        close = length * report.contraction <= tolerance and remaining <= 2 * linear_tolerance and not damped
        straight = _take_answer(newton, team, close) <= 0.2 * tolerance
        if close and straight:
            _balance(newton, team, shift)
            if not _rescale_now(newton, team, care):
                report.converged = 1
                return
        previous = length if straight and not close else 0.0
    report.contraction = 1.0
    # The growth of a stray iterate must not set the next step.
    totals.rates[TALLIES * len(newton.rescale)] = 0.0
