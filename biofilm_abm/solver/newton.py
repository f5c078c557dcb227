"""Newton's method for one implicit step, shift * (y - anchor) = f(y), with every field's total exact."""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.local import MADE, RELEASED, SIDES, SUPPLIED, TAKEN_UP, TALLIES, USED, block_sites
from biofilm_abm.compiled.numbers import Numbers
from biofilm_abm.compiled.pointers import at, flat
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.rows import add_scaled, fill
from biofilm_abm.compiled.struct import F1, F2, Struct
from biofilm_abm.compiled.team import Team, barrier, gather, portion, work_row
from biofilm_abm.solver.dense import factorize, substitute
from biofilm_abm.solver.equations import Equations, Totals
from biofilm_abm.solver.krylov import Krylov, Norm
from biofilm_abm.solver.linear import Linear
from biofilm_abm.space.detachment import detachment_slope, open_outlet
from biofilm_abm.space.diffusion import add_outside

_MAX_ITERATIONS = 6
# In units of the error that a step may make.
_TOLERANCE = 0.1
LINEAR_TOLERANCE = 0.05

# Sums over all sites for one field, first of Newton's last correction and then of |y|.
_AMOUNT, _SUPPLY, _SIDES = 0, 2, 4
_REACTION, _COUPLING = 6, 7  # of the correction; and of |y|, one for each field that it depends on
# With detachment, those are followed by as many for what |y| sends through the sides.
_SIZE, _UNUSED_RATE = range(2)  # scratch rows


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
    totals: Totals
    anchor: F2  # shared (field, site)
    evaluate: Callable[[Equations, Totals, Team], None]
    prepare: Callable[[Linear, Team, float], None]
    gmres: Callable[[Krylov, Team, float, float, float], None]
    noise: F1  # (field) how far below zero, times its weight, a value may be the linear solver's doing
    trust: F1  # shared (1) at most 1: how far the preconditioner's measure of an error can be believed
    report: Report
    missing: F1  # (field) the residual summed over all sites
    matrix: F2  # (field, field)
    rescale: F1  # (field) the converged y still needs y += rescale * |y|


def slots_needed(fields: int) -> int:
    return fields * (_COUPLING + 2 * fields) + 1


@inline
def _stride(newton: Newton) -> int:
    """How many sums a field has."""
    return _COUPLING + len(newton.rescale) * (1 + newton.equations.spreading.detaches)


@kernel
def _residual(newton: Newton, team: Team, shift: float) -> None:
    linear, local = newton.linear, newton.equations.local
    for block in portion(team, len(local.spans)):
        site, count = block_sites(local, block)
        for field in range(len(local.state)):
            y, anchor, rate = (
                at(local.state, field, site),
                at(newton.anchor, field, site),
                at(local.rate, field, site),
            )
            out, volume, total = at(linear.residual, field, site), at(local.volume, site), 0.0
            for i in range(count):
                residual = rate[i] - shift * (y[i] - anchor[i])
                out[i] = residual
                total += volume[i] * residual
            team.partial[block, field] = total
    gather(team, len(local.state), 0)
    for field in range(len(local.state)):
        newton.missing[field] = team.total[field]


@kernel
def _correct(newton: Newton, team: Team, block: int) -> None:
    """Add GMRES's answer to the state, and leave it in `local.rate`.

    Where the answer ends below zero by less than GMRES can tell apart, it is taken to end just above. Not at
    zero itself, or a field that has run out everywhere would leave `_balance` nothing to scale.
    """
    krylov, local = newton.krylov, newton.equations.local
    site, count = block_sites(local, block)
    for field in range(len(local.state)):
        correction = at(local.rate, field, site)
        fill(correction, 0.0, count)
        for slot in range(krylov.outcome.iterations + 1):
            add_scaled(correction, krylov.solution[slot], at(newton.linear.basis, slot, field, site), count)
        y, weight = at(local.state, field, site), at(newton.norm.weight, field, site)
        for i in range(count):
            new = y[i] + correction[i]
            new = -1e-12 * new if (new < 0.0) & (new * weight[i] > -newton.noise[field]) else new
            correction[i], y[i] = new - y[i], new


@kernel
def _sum_linear_terms(newton: Newton, team: Team, block: int) -> None:
    """What the last correction, and what |y|, would add to each field's total and to its tallies."""
    equations = newton.equations
    local, fields = equations.local, len(equations.local.state)
    site, count = block_sites(local, block)
    size, unused, volume = work_row(team, _SIZE), work_row(team, _UNUSED_RATE), at(local.volume, site)
    fill(at(team.partial, block, 0), 0.0, fields * _stride(newton))
    for by in range(fields):
        y, correction = at(local.state, by, site), at(local.rate, by, site)
        sums, of_correction, of_size = at(team.partial, block, by * _stride(newton)), 0.0, 0.0
        for i in range(count):
            size[i], unused[i] = abs(y[i]), 0.0
            of_correction += volume[i] * correction[i]
            of_size += volume[i] * size[i]
        sums[_AMOUNT], sums[_AMOUNT + 1] = of_correction, of_size
        for which in range(2 if by < equations.diffusion.metabolites else 0):
            sums[_SUPPLY + which], sums[_SIDES + which] = add_outside(
                equations.diffusion,
                equations.mesh,
                by,
                block,
                volume,
                size if which else correction,
                0.0,
                unused,
            )
        offset = local.spans[block, 0] - site
        for field in range(fields):
            if local.coupled[field, by]:
                entry, of_correction, of_size = at(local.jacobian, field, by, site), 0.0, 0.0
                for i in range(offset, offset + local.spans[block, 1]):
                    of_correction += volume[i] * entry[i] * correction[i]
                    of_size += volume[i] * entry[i] * size[i]
                sums = at(team.partial, block, field * _stride(newton))
                sums[_REACTION] += of_correction
                sums[_COUPLING + by] = of_size
    spreading = equations.spreading
    for i in range(site, site + count * spreading.detaches):
        members = len(spreading.fields) if open_outlet(spreading, i) > 0.0 else 0
        for member in range(members):
            sums = at(team.partial, block, spreading.fields[member] * _stride(newton))
            for other in range(members):
                by, slope = (
                    spreading.fields[other],
                    local.volume[i] * detachment_slope(spreading, member, other, i),
                )
                sums[_SIDES] -= slope * local.rate[by, i]
                sums[_COUPLING + fields + by] -= slope * abs(local.state[by, i])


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
    gather(team, fields * _stride(newton), 0)
    for field in range(fields):
        sums = at(team.total, field * _stride(newton))
        present = sums[_AMOUNT + 1] > 1e-200
        for by in range(fields):
            newton.matrix[field, by] = -sums[_COUPLING + by] if present else 1.0 if by == field else 0.0
        for by in range(fields * detaches * present):
            newton.matrix[field, by] -= sums[_COUPLING + fields + by]
        newton.matrix[field, field] += shift * sums[_AMOUNT + 1] - sums[_SUPPLY + 1] - sums[_SIDES + 1]
        left = newton.missing[field] - shift * sums[_AMOUNT] + sums[_SUPPLY] + sums[_SIDES] + sums[_REACTION]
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


@Routine
def solve_step(newton: Newton, team: Team, shift: float, fastest_allowed: float) -> None:
    """Iterate from the guess in `local.state`. Give up if anything grows faster than `fastest_allowed` (1/h)."""
    krylov, report = newton.krylov, newton.report
    equations, previous = newton.equations, 0.0
    report.converged = 0
    # An old estimate must be checked again now and then.
    report.contraction = min(1.0, 1.3 * report.contraction + 0.002)
    for iteration in range(_MAX_ITERATIONS):
        call(newton.evaluate, equations, newton.totals, team)
        report.evaluations += 1
        if iteration == 0 and newton.totals.rates[TALLIES * len(newton.rescale)] > fastest_allowed:
            return
        _residual(newton, team, shift)
        call(newton.prepare, newton.linear, team, shift)
        call(newton.gmres, krylov, team, shift, LINEAR_TOLERANCE * newton.trust[0], 1e-3)
        report.linear_iterations += krylov.outcome.iterations + 1
        length, remaining = krylov.outcome.length, krylov.outcome.remaining / newton.trust[0]
        if not length + remaining < 1e30 or (iteration > 1 and length > previous):
            break
        if iteration > 0:
            report.contraction = min(1.0, max(0.3 * report.contraction, length / previous))
        converged = length * report.contraction <= _TOLERANCE and remaining <= _TOLERANCE
        for block in portion(team, len(equations.local.spans)):
            _correct(newton, team, block)
            if converged:
                _sum_linear_terms(newton, team, block)
        if converged:
            _balance(newton, team, shift)
            report.converged = 1
            return
        barrier(team)
        previous = length
    report.contraction = 1.0
