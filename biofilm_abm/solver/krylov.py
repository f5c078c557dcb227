"""GMRES, preconditioned on the left, so that its residual measures the error of the solution."""

import math
from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import chunks
from biofilm_abm.compiled.local import block_start, my_blocks
from biofilm_abm.compiled.numbers import Numbers
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.struct import F1, F2, Struct
from biofilm_abm.compiled.team import Team, gather
from biofilm_abm.solver.linear import add_overlaps
from biofilm_abm.solver.precondition import Preconditioner

MAX_ITERATIONS = 10  # Newton's next iteration serves as the restart
_HOPE = 0.3  # the free step is taken to leave at least this share of the error
_OVERSHOOT = 2.0


class Outcome(Numbers):
    iterations: int
    remaining: float  # the norm of the error, as estimated
    length: float  # the norm of the answer


class Krylov(Struct):
    """One thread's work space."""

    preconditioner: Preconditioner
    precondition: Callable[[Preconditioner, Team, float, int], None]
    reduction: float  # of the error, that is enough whatever the tolerance
    lengths: F1  # (slot) of the basis vectors, which are orthogonal but not scaled
    overlaps: (
        F1  # (slot) how much of each the last vector still holds; that is taken off only if another follows
    )
    triangle: F2  # (column, row) the Hessenberg matrix after its rotations
    rotations: F2  # (column, 2) cosine and sine
    target: F1  # (slot) the rotated right-hand side
    solution: F1  # (slot) the answer's coefficient of each basis vector
    outcome: Outcome


@kernel
def _make_orthogonal(krylov: Krylov, team: Team, slot: int) -> None:
    """Take the `overlaps` off a vector, and measure what is left."""
    linear, local = krylov.preconditioner.linear, krylov.preconditioner.linear.equations.local
    for block in my_blocks(local, team):
        site, team.partial[block, 0] = block_start(local, block), 0.0
        for field in range(len(local.state)):
            v = at(linear.basis, slot, field, site)
            for i in chunks(local.cover[field, block]):
                rest = v[i]
                for other in range(slot):
                    rest -= krylov.overlaps[other] * at(linear.basis, other, field, site)[i]
                v[i] = rest
            add_overlaps(linear, krylov.preconditioner.norm, team, slot, slot, field, block)
    gather(team, 1, 0)
    krylov.lengths[slot] = math.sqrt(team.total[0])


@kernel
def _rotate(krylov: Krylov, j: int) -> None:
    """Fold column j into the triangle."""
    column, rotations, target = at(krylov.triangle, j, 0), krylov.rotations, krylov.target
    for i in range(j):
        c, s = rotations[i, 0], rotations[i, 1]
        column[i], column[i + 1] = c * column[i] + s * column[i + 1], c * column[i + 1] - s * column[i]
    length = math.sqrt(column[j] ** 2 + column[j + 1] ** 2)
    c, s = column[j] / length, column[j + 1] / length
    rotations[j, 0], rotations[j, 1], column[j] = c, s, length
    target[j], target[j + 1] = c * target[j], -s * target[j]


@kernel
def _assemble(krylov: Krylov, n: int, refine: bool) -> None:
    """The least-squares solution. To add its residual is one more step of refinement for free."""
    solution, target = krylov.solution, krylov.target
    for j in range(n - 1, -1, -1):
        solution[j] = target[j]
        for later in range(j + 1, n):
            solution[j] -= krylov.triangle[later, j] * solution[later]
        solution[j] /= krylov.triangle[j, j]
    solution[n], residual, squared = 0.0, target[n] * refine, 0.0
    for j in range(n, 0, -1):
        solution[j] += krylov.rotations[j - 1, 0] * residual
        residual *= -krylov.rotations[j - 1, 1]
    solution[0] += residual
    for j in range(n + 1):
        squared += solution[j] ** 2
        solution[j] = solution[j] / krylov.lengths[j] if krylov.lengths[j] > 0.0 else 0.0
    for j in range(n):
        solution[j] -= solution[n] * krylov.overlaps[j]
    krylov.outcome.iterations = n
    krylov.outcome.length = math.sqrt(squared)


@Routine
def gmres(krylov: Krylov, team: Team, shift: float, tolerance: float) -> None:
    """Solve A v = `local.rate`, until the error is within `tolerance` or has shrunk by `reduction`.

    The answer takes one more step than its residual tells of, which is credited with half the last step's effect.
    But if the preconditioner is seen to overshoot, that step would only add to the error.
    """
    lengths, overlaps, n = krylov.lengths, krylov.overlaps, 0
    call(krylov.precondition, krylov.preconditioner, team, shift, 0)
    remaining = lengths[0] = krylov.target[0] = math.sqrt(team.total[0])
    gain = 1.0  # the most by which a vector has grown
    while n < MAX_ITERATIONS and remaining > max(tolerance, krylov.reduction * lengths[0] / gain):
        before = abs(krylov.target[n])
        if n:
            _make_orthogonal(krylov, team, n)
        call(krylov.precondition, krylov.preconditioner, team, shift, n + 1)
        rest = team.total[n + 1]
        gain = max(gain, math.sqrt(rest) / lengths[n])
        for i in range(n + 1):
            overlaps[i] = team.total[i] / lengths[i] ** 2
            rest -= overlaps[i] * team.total[i]
        lengths[n + 1], overlaps[n + 1] = math.sqrt(max(rest, 1e-14 * team.total[n + 1])), 1.0
        for i in range(n + 2):
            krylov.triangle[n, i] = overlaps[i] * lengths[i] / lengths[n]
        _rotate(krylov, n)
        n += 1
        remaining = abs(krylov.target[n])
        remaining *= min(max(2.0 * remaining / before, _HOPE), 1.0) if gain < _OVERSHOOT else 1.0
    _assemble(krylov, n, gain < _OVERSHOOT)
    krylov.outcome.remaining = remaining
