"""Backward differentiation formulas of orders 1 to 5, with the step and the order chosen by their error."""

import math
from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import chunks, leading
from biofilm_abm.compiled.lanes import Lanes, summed, where, zeros
from biofilm_abm.compiled.local import TALLIES, Local, block_sites, block_start, my_blocks
from biofilm_abm.compiled.numbers import Numbers
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.struct import F1, I1, Struct
from biofilm_abm.compiled.team import Team, barrier, gather
from biofilm_abm.solver.history import (
    DEPTH,
    History,
    combine_tallies,
    combined,
    differences,
    lagrange,
    past,
    remove_extinct,
    stretched_differences,
)
from biofilm_abm.solver.linear import Norm
from biofilm_abm.solver.newton import LINEAR_TOLERANCE, Newton
from biofilm_abm.solver.stretch import FLOOR_WIDTHS, set_widths, steepness, unstretched

STALLED, OVERFLOWED, BELOW_ZERO, DRAINED, SPOILT = 1, 2, 3, 4, 5  # kinds of `Clock.trouble`
CEILING = 1e20  # no field may be typically larger, since the multigrid is in single precision

_MAX_GROWTH = (10.0, 10.0, 2.5, 1.8, 1.5, 1.3)  # of the step, by order; faster changes are unstable
# By order. Low orders take many steps for the same ground, as after each restart, and their errors add up.
_STRICTNESS = (1.0, 50.0, 12.0, 2.5, 1.0, 1.0)
_MOST_NEGATIVE = 1e-5  # the share of a field below zero at which the run is given up
_OF_PEAK = 0.01  # a peak that has left no mark in the ledger counts for so much
_SAFETY = 0.85
_SMOOTH, _MOST_CARE = 0.2, 0.1  # pure noise has a roughness of about 0.6
# In tolerances. Steps aim at about half of one, and to repeat one costs more than its error is worth.
_WORST = 2.0
# Sums over all sites for one field: squared errors at three orders, then V max(-y, 0) at the end of the
# step and halfway through it, V |y|, V y^2, and the number of sites that hold too little to be accurate.
_NEGATIVE, _NEGATIVE_HALFWAY, _AMOUNT, _SQUARE, _TOO_RARE, _SUMS = range(3, 9)


class Noise(Numbers):
    roughness: (
        float  # of late: the log of the distance from the predictor over that from the one an order lower
    )


class Stepper(Struct):
    """One thread's view. An error counts against tolerance * (|y| + floor), in the mean over the sites in use."""

    local: Local
    newton: Newton
    norm: Norm
    history: History
    noise: Noise
    solve_step: Callable[[Newton, Team, float, float, float], None]
    tolerance: float
    negative_tolerance: float  # the share of a field that one step may add below zero
    trace: float  # an amount that counts as none
    growth_limit: (
        F1  # (order) on step * fastest growth, so that a colony too small to count still grows right
    )
    floor_share: F1  # (field) the floor is this share of the typical value, within the next two
    floor_low: F1
    floor_high: F1
    fewest_sites: F1  # (field) at least so many count as in use
    stays_positive: I1  # (field) 0 if the equations themselves can take it below zero
    typical: F1  # (field) sum(V y^2) / sum(V |y|) of the newest solution
    negative: F1  # (field) its amount below zero
    peak: F1  # (field) its largest amount so far
    rarest: F1  # (field) what it takes to be accurate
    too_rare: I1  # shared (field) 1 once it has fallen below that


@kernel
def _coefficients(history: History, time: float, order: int) -> float:
    """Set row 0 of the weights to the predictor and row 1 to the anchor. Return the shift."""
    lagrange(history, 0, time, min(order + 1, history.clock.known))
    lagrange(history, 1, time, order)
    shift = 0.0
    for j in range(order):
        shift += 1.0 / (time - history.times[j])
    for j in range(order):
        history.weights[1, j] /= shift * (time - history.times[j])
    return shift


@inline
def _squared(value: Lanes) -> Lanes:
    return value * value


@kernel
def _floor(stepper: Stepper, field: int) -> float:
    high = stepper.floor_high[field] + FLOOR_WIDTHS * stepper.history.stretch.width[field]
    floor = min(stepper.floor_share[field] * stepper.typical[field], high)
    return max(floor, stepper.floor_low[field])


@kernel
def _predict(stepper: Stepper, team: Team, order: int) -> None:
    """Set up Newton's method: its first guess, its anchor and its norm."""
    history, norm, stretch = stepper.history, stepper.norm, stepper.history.stretch
    set_widths(stretch)
    local, points = stepper.local, min(order + 1, history.clock.known)
    for block in my_blocks(local, team):
        site, count = block_sites(local, block)
        for field in range(len(local.state)):
            y, anchor = at(local.state, field, site), at(stepper.newton.equations.anchor, field, site)
            solutions, mask = past(history, points, field, site), local.cover[field, block]
            floor, weight, in_use = _floor(stepper, field), at(norm.weight, field, site), zeros()
            for i in chunks(mask):
                known = differences(solutions, i)
                anchor[i] = combined(history, 1, known)
                if stretch.width[field] > 0.0:
                    known = stretched_differences(history, field, solutions, i)
                guess, inverse = max(combined(history, 0, known), 0.0), 1.0 / (abs(known[0]) + floor)
                in_use += _squared(known[0] * inverse)
                if stretch.width[field] > 0.0:
                    guess = unstretched(stretch, field, guess)
                    inverse *= steepness(stretch, field, guess)
                y[i], weight[i] = guess, inverse
            for i in chunks(leading(count) & ~mask):  # the step may widen the cover
                weight[i] = (1.0 + stretch.width[field] / stretch.constant[field]) / floor
            team.partial[block, field] = summed(in_use)
            if local.tank and block == len(local.occupied) - 1:  # it is one column, but as important as many
                weight[count - 1] *= math.sqrt(0.25 * local.count + 1.0)
    for field in range(len(local.state) if team.rank == 0 else 0):
        scale = stepper.typical[field]
        stepper.newton.linear.boost[field] = (
            1.0 / scale if 0.0 < scale < 1e-9 and _floor(stepper, field) < scale else 1.0
        )
    gather(team, len(local.state), 0)
    for field in range(len(local.state)):
        # A field that is nothing but noise has no bulk to make up for raising it.
        bulk = stepper.typical[field] > stepper.tolerance * _floor(stepper, field)
        stepper.newton.noise[field] = (
            LINEAR_TOLERANCE * stepper.tolerance * stepper.stays_positive[field] * bulk
        )
        norm.unit[field] = 1.0 / (
            stepper.tolerance * math.sqrt(max(team.total[field], stepper.fewest_sites[field]))
        )
        stepper.newton.size[field] = norm.unit[field] * math.sqrt(team.total[field])


@kernel
def _halfway(history: History, time: float, order: int) -> float:
    """Halfway through the step, the solution is w y + (1 - w) times row 3's combination. Set that row; return w."""
    middle, weight = 0.5 * (time + history.times[0]), 1.0
    lagrange(history, 3, middle, order)
    for j in range(order):
        weight *= (middle - history.times[j]) / (time - history.times[j])
    for j in range(order):
        history.weights[3, j] *= (middle - time) / ((history.times[j] - time) * (1.0 - weight))
    return weight


@kernel
def _measure(stepper: Stepper, team: Team, time: float, low: int, high: int) -> None:
    """Finish the new solution, and gather its sums and its distance from the predictors of orders low to high.

    It takes the place of the oldest, which is lost even if the step is then rejected.
    """
    history, newton, local, stretch = stepper.history, stepper.newton, stepper.local, stepper.history.stretch
    for row in range(3):
        lagrange(history, row, time, min(low + row, high) + 1)
    points, slot = max(high + 1, history.clock.order), (history.clock.newest + 1) % DEPTH
    newest = _halfway(history, time, history.clock.order)
    for block in my_blocks(local, team):
        site = block_start(local, block)
        for field in range(len(local.state)):
            solved, volume, rescale = (
                at(local.state, field, site),
                at(local.volume, site),
                newton.rescale[field],
            )
            solutions, kept = past(history, points, field, site), at(history.states, slot, field, site)
            least, weights = stepper.rarest[field], at(stepper.norm.weight, field, site)
            negative = halfway = amount = square = rare = lowest = middle = highest = zeros()
            for i in chunks(local.cover[field, block]):
                known, y, weight = differences(solutions, i), solved[i] + rescale * abs(solved[i]), weights[i]
                if stretch.width[field] > 0.0:
                    weight /= steepness(stretch, field, y)
                kept[i] = y
                negative += volume[i] * max(-y, 0.0)
                halfway += volume[i] * max(-newest * y - (1.0 - newest) * combined(history, 3, known), 0.0)
                amount += volume[i] * abs(y)
                square += volume[i] * y * y
                rare += where((y > 0.0) & (y < least), 1.0, 0.0)
                lowest += _squared(weight * (y - combined(history, 0, known)))
                middle += _squared(weight * (y - combined(history, 1, known)))
                highest += _squared(weight * (y - combined(history, 2, known)))
            sums = at(team.partial, block, _SUMS * field)
            sums[0], sums[1], sums[2] = summed(lowest), summed(middle), summed(highest)
            sums[_NEGATIVE], sums[_NEGATIVE_HALFWAY] = (
                summed(negative),
                summed(halfway) / (1.0 + stretch.width[field] / stretch.constant[field]),
            )
            sums[_AMOUNT], sums[_SQUARE], sums[_TOO_RARE] = summed(amount), summed(square), summed(rare)
    history.clock.known = min(history.clock.known, DEPTH - 1)
    gather(team, _SUMS * len(local.state), 0)


@kernel
def _distance(stepper: Stepper, team: Team, which: int) -> float:
    """Of the worst field from one of the three predictors, in tolerances."""
    unit, worst = stepper.norm.unit, 1e-30
    for field in range(len(unit)):
        distance = unit[field] * math.sqrt(team.total[_SUMS * field + which])
        worst = max(worst, distance if distance < 1e30 else 1e30)
    return worst


@kernel
def _care(stepper: Stepper) -> float:
    """A factor on the tolerances of Newton's method.

    What it leaves over is noise, which a predictor amplifies the more the higher its order. Taken for an error,
    that would shorten the steps without end. So the rougher the solutions are, the better they are solved.
    """
    return max(math.exp(-10.0 * max(stepper.noise.roughness - _SMOOTH, 0.0)), _MOST_CARE)


@kernel
def _step_factor(stepper: Stepper, team: Team, time: float, order: int, low: int) -> float:
    """By how much the step could change for its error at this order to be just within the tolerance."""
    times, worst = stepper.history.times, _distance(stepper, team, order - low)
    return math.exp(
        -math.log(_STRICTNESS[order] * worst * (time - times[0]) / (time - times[order])) / (order + 1)
    )


@kernel
def _growth_factor(stepper: Stepper, step: float, order: int) -> float:
    """By how much the step could change for the fastest growth or death to be just within its limit."""
    fastest = stepper.newton.totals.rates[TALLIES * len(stepper.peak)]
    return stepper.growth_limit[order] / max(fastest * step, 1e-30)


@kernel
def _drained(stepper: Stepper, field: int, allowed: float) -> bool:
    """Whether another field's negative values can explain why this one falls below zero even at order 1.

    They run their reactions backwards, which uses up the products. No step is short enough for a product that
    is only a trace, so the caller has to raise those values to zero.
    """
    coupled, found = stepper.local.coupled, False
    for by in range(len(stepper.peak)):
        if by != field and coupled[field, by] and stepper.stays_positive[by]:
            found |= stepper.negative[by] > allowed
    return found and stepper.history.clock.order == 1


@kernel
def _too_negative(stepper: Stepper, team: Team) -> bool:
    """Saved values are raised to zero, and the ledger counts that, so a step must not go far below it."""
    fields = len(stepper.peak)
    for field in range(fields):
        scale = max(_OF_PEAK * stepper.peak[field], stepper.trace, team.total[_SUMS * field + _AMOUNT])
        for tally in range(TALLIES):
            scale = max(scale, abs(stepper.history.tallies[0, tally * fields + field]))
        negative = max(team.total[_SUMS * field + _NEGATIVE], team.total[_SUMS * field + _NEGATIVE_HALFWAY])
        clock, allowed = stepper.history.clock, stepper.negative_tolerance * scale
        if stepper.negative[field] > _MOST_NEGATIVE * max(scale, stepper.peak[field]):
            clock.trouble = BELOW_ZERO
        if negative - stepper.negative[field] > allowed:
            if not clock.trouble and _drained(stepper, field, allowed):
                clock.trouble = DRAINED
            return True
    return False


@kernel
def _accept(stepper: Stepper, team: Team, time: float, shift: float, order: int) -> None:
    history, clock, local = (
        stepper.history,
        stepper.history.clock,
        stepper.local,
    )
    for j in range(DEPTH - 1, 0, -1):
        history.times[j] = history.times[j - 1]
        for entry in range(history.tallies.shape[1]):
            history.tallies[j, entry] = history.tallies[j - 1, entry]
    history.times[0] = time
    for entry in range(history.tallies.shape[1]):
        history.tallies[0, entry] = history.tallies_now[entry] + stepper.newton.totals.rates[entry] / shift
    for field in range(len(local.state)):
        sums = at(team.total, _SUMS * field)
        stepper.typical[field] = sums[_SQUARE] / sums[_AMOUNT] if sums[_AMOUNT] > 0.0 else 0.0
        stepper.negative[field], stepper.peak[field] = (
            sums[_NEGATIVE],
            max(stepper.peak[field], sums[_AMOUNT]),
        )
        by_site = stepper.floor_share[field] == 0.0
        if (
            sums[_TOO_RARE] > 0.0
            and (by_site or stepper.typical[field] < stepper.rarest[field])
            and team.rank == 0
        ):
            stepper.too_rare[field] = 1
        if stepper.typical[field] > CEILING:
            clock.trouble = OVERFLOWED
    slot = (clock.newest + 1) % DEPTH
    clock.newest, clock.known, clock.last_order = slot, min(clock.known + 1, DEPTH), order
    clock.steps += 1
    clock.settled += 1


@kernel
def _attempt(stepper: Stepper, team: Team, time: float) -> float:
    """Try one step to `time`, and choose the next order. Return the next step as a multiple of this one."""
    history, clock, newton = stepper.history, stepper.history.clock, stepper.newton
    order, known, step = clock.order, clock.known, time - history.times[0]
    shift = _coefficients(history, time, order)
    combine_tallies(history, 1)
    _predict(stepper, team, order)
    call(stepper.solve_step, newton, team, shift, 2.0 * stepper.growth_limit[order] / step, _care(stepper))
    if not newton.report.converged:
        clock.rejected += 1
        if not newton.krylov.outcome.length < 1e30:
            clock.trouble, newton.krylov.outcome.length = SPOILT, 0.0
        allowed = _growth_factor(stepper, step, order)
        return allowed if allowed < 0.5 else 0.4

    # With only one solution known, the whole change counts as the error.
    judged = min(order, known - 1)
    settled = clock.settled >= order
    low = max(1, order - 1) if known > 1 else 0
    high = min(order + 1, known - 1, DEPTH - 1) if settled else judged
    _measure(stepper, team, time, low, high)
    factor = _step_factor(stepper, team, time, judged, low)
    negative = _too_negative(stepper, team)
    accepted = (judged + 1) * math.log(factor) >= -math.log(_WORST) and not negative
    best = order
    for other in range(max(low, 1), high + 1 if accepted else order):
        if other != order and (settled or not accepted):
            other_factor = _step_factor(stepper, team, time, other, low) / 1.1
            if min(other_factor, _growth_factor(stepper, step, other) / _SAFETY) > min(
                factor, _growth_factor(stepper, step, best) / _SAFETY
            ):
                best, factor = other, other_factor
    if accepted:
        _accept(stepper, team, time, shift, order)
        if low < judged:
            roughness = math.log(_distance(stepper, team, judged - low) / _distance(stepper, team, 0))
            stepper.noise.roughness += 0.2 * (min(max(roughness, -1.0), 1.0) - stepper.noise.roughness)
        factor = min(_SAFETY * factor if known > 1 else 10.0, _MAX_GROWTH[best])
    else:
        clock.rejected += 1
        factor = min(max(_SAFETY * factor, 0.2 if known > 1 else 1e-4), 0.5 if negative else 0.8)
        best = max(1, order - 1) if negative or order == DEPTH - 1 else best
    if best != order:
        clock.order, clock.settled = best, 0
    return min(factor, _growth_factor(stepper, step, best))


@Routine
def advance(stepper: Stepper, team: Team, until: float, stop: float, attempts: int) -> None:
    """Step until the newest solution is at or after `until`, never beyond `stop`, or for so many attempts.

    `until` has no say in the steps, which is why saving more often changes nothing.
    """
    history, clock = stepper.history, stepper.history.clock
    for _ in range(attempts):
        now, step = history.times[0], clock.step
        if now >= until or clock.trouble:
            break
        time = stop if now + 1.05 * step >= stop else now + min(step, 0.5 * (stop - now))
        if time - now <= max(1e-15 * now, 1e-25) and time < stop:
            clock.trouble = STALLED
            break
        remove_extinct(history, stepper.local, team)
        clock.step = min((time - now) * _attempt(stepper, team, time), 1e12)
    barrier(team)
