"""GMRES, preconditioned on the left, so that its residual measures the error of the solution."""

import math
from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.local import Local, block_sites
from biofilm_abm.compiled.numbers import Numbers
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.struct import F1, F2, W2, Struct
from biofilm_abm.compiled.team import Team, gather, portion
from biofilm_abm.solver.linear import Linear

MAX_ITERATIONS = 10  # Newton's next iteration serves as the restart


class Norm(Struct):
    """The norm of v is that of unit[field] * weight[field, site] * v[field, site]."""

    weight: W2  # shared
    unit: F1


class Outcome(Numbers):
    iterations: int
    remaining: float  # the norm of the residual
    length: float  # the norm of the answer


class Krylov(Struct):
    """One thread's work space."""

    local: Local
    linear: Linear
    norm: Norm
    multiply: Callable[[Linear, Team, float, int], None]
    precondition: Callable[[Linear, Team, float, int], None]
    lengths: F1  # (slot) of the basis vectors, which are orthogonal but not scaled
    triangle: F2  # (column, row) the Hessenberg matrix after its rotations
    rotations: F2  # (column, 2) cosine and sine
    target: F1  # (slot) the rotated right-hand side
    solution: F1  # (slot) the answer's coefficient of each basis vector
    outcome: Outcome


@kernel
def _project(krylov: Krylov, team: Team, slot: int, subtract: int) -> None:
    """Take off the basis before `slot`, by the factors in `solution`, and gather the squared norm of the rest.

    Unless `subtract`, gather the inner products with that basis instead.
    """
    basis, local = krylov.linear.basis, krylov.local
    first, sums = (slot, 1) if subtract else (0, slot)
    for block in portion(team, len(local.spans)):
        site, count = block_sites(local, block)
        for other in range(sums):
            team.partial[block, other] = 0.0
        for field in range(len(local.state)):
            v, weight = at(basis, slot, field, site), at(krylov.norm.weight, field, site)
            for other in range(slot * subtract):
                u, factor = at(basis, other, field, site), krylov.solution[other]
                for i in range(count):
                    v[i] -= factor * u[i]
            for other in range(sums):
                u, product = at(basis, first + other, field, site), 0.0
                for i in range(count):
                    product += (weight[i] * u[i]) * (weight[i] * v[i])
                team.partial[block, other] += krylov.norm.unit[field] ** 2 * product
    gather(team, sums, 0)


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
def _assemble(krylov: Krylov, n: int) -> None:
    """The least-squares solution, plus its residual, which is one more step of refinement for free."""
    solution, target = krylov.solution, krylov.target
    for j in range(n - 1, -1, -1):
        solution[j] = target[j]
        for later in range(j + 1, n):
            solution[j] -= krylov.triangle[later, j] * solution[later]
        solution[j] /= krylov.triangle[j, j]
    solution[n], residual, squared = 0.0, target[n], 0.0
    for j in range(n, 0, -1):
        solution[j] += krylov.rotations[j - 1, 0] * residual
        residual *= -krylov.rotations[j - 1, 1]
    solution[0] += residual
    for j in range(n + 1):
        squared += solution[j] ** 2
        solution[j] = solution[j] / krylov.lengths[j] if krylov.lengths[j] > 0.0 else 0.0
    krylov.outcome.iterations, krylov.outcome.remaining = n, abs(target[n])
    krylov.outcome.length = math.sqrt(squared)


@Routine
def gmres(krylov: Krylov, team: Team, shift: float, tolerance: float, reduction: float) -> None:
    """Solve A v = `linear.residual`, until the error is within `tolerance` or has shrunk by `reduction`."""
    lengths, n = krylov.lengths, 0
    call(krylov.precondition, krylov.linear, team, shift, 0)
    _project(krylov, team, 0, 1)
    lengths[0] = krylov.target[0] = math.sqrt(team.total[0])
    while n < MAX_ITERATIONS and abs(krylov.target[n]) > max(tolerance, reduction * lengths[0]):
        call(krylov.multiply, krylov.linear, team, shift, n)
        call(krylov.precondition, krylov.linear, team, shift, n + 1)
        _project(krylov, team, n + 1, 0)
        for i in range(n + 1):
            krylov.solution[i] = team.total[i] / lengths[i] ** 2
        _project(krylov, team, n + 1, 1)
        lengths[n + 1], krylov.solution[n + 1] = math.sqrt(team.total[0]), 1.0
        for i in range(n + 2):
            krylov.triangle[n, i] = krylov.solution[i] * lengths[i] / lengths[n]
        _rotate(krylov, n)
        n += 1
    _assemble(krylov, n)
