"""Solving with the transpose of A = shift - J on a lattice, by the solver's own GMRES and multigrid.

The transpose is that of the inner product which weighs each site by its volume. Diffusion is then its own, and the
reactions only swap their indices. What biomass does to transport has no such form, so its rows are given as a matrix.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import Chunk, chunks
from biofilm_abm.compiled.lanes import Lanes, single, where, zeros
from biofilm_abm.compiled.local import block_sites, block_start, my_blocks
from biofilm_abm.compiled.memory import aligned
from biofilm_abm.compiled.pointers import at, flat
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.struct import F2, Struct, Structs
from biofilm_abm.compiled.team import Crew, Team, barrier
from biofilm_abm.solver.krylov import Krylov, gmres
from biofilm_abm.solver.levels import IMMOBILE
from biofilm_abm.solver.linear import Linear, Norm, SparseRows, add_overlaps, flushed, prepare
from biofilm_abm.solver.multigrid import set_source
from biofilm_abm.space.metric import times_volume
from biofilm_abm.space.spreading import share_of


@kernel
def _multiply(linear: Linear, block: int, shift: float, slot: int) -> None:
    """Put the transpose times basis[slot] into a block of `local.rate`, for biomass."""
    local, rows, first = (
        linear.equations.local,
        linear.biomass_rows[0],
        linear.equations.diffusion.metabolites,
    )
    (site, count), vector = block_sites(local, block), flat(linear.basis[slot])
    for field in range(first, len(local.state)):
        out, own = at(local.rate, field, site), at(linear.basis, slot, field, site)
        begins = at(rows.first, (field - first) * local.count + site - local.start)
        for i in range(count):
            total = shift * own[i]
            for entry in range(begins[i], begins[i + 1]):
                total -= rows.value[entry] * vector[rows.column[entry]]
            out[i] = total


@inline
def _mean_residual(linear: Linear, site: int, i: Chunk) -> Lanes:
    spreading, mean = linear.equations.spreading, zeros()
    for member in range(len(spreading.fields)):
        residual = at(linear.equations.local.rate, spreading.fields[member], site)[i]
        mean += share_of(spreading, member, site, i) * residual
    return mean


@Routine
def _solve_biomass(linear: Linear, norm: Norm, team: Team, shift: float, slot: int) -> None:
    """As `solve_biomass`. Over D dP/dX, the equation for the members' mean is that of the pressure's multigrid."""
    local, spreading, diffusion = (
        linear.equations.local,
        linear.equations.spreading,
        linear.equations.diffusion,
    )
    barrier(team)
    for block in my_blocks(local, team):
        site = block_start(local, block)
        if slot:
            _multiply(linear, block, shift, slot - 1)
        for i in chunks(local.inhabited[block] * spreading.active):
            ease = at(linear.mobility, site)[i] * at(spreading.stiffness, site)[i]
            source = flushed(_mean_residual(linear, site, i) * min(1.0 / ease, IMMOBILE / shift), 1e-30)
            source = times_volume(diffusion.metric, site, i, source)
            set_source(linear.grids[diffusion.metabolites], site, i, single(source))
    if spreading.active:
        call(linear.v_cycle, linear.grids[diffusion.metabolites], team)
    for block in my_blocks(local, team):
        site = block_start(local, block)
        for i in chunks(local.inhabited[block] * spreading.active):
            grid = linear.grids[diffusion.metabolites]
            spread = shift * at(grid.solution, site)[i] - _mean_residual(linear, site, i)
            spread = where(at(spreading.stiffness, site)[i] > 0.0, spread, 0.0)
            for member in range(len(spreading.fields)):
                at(local.rate, spreading.fields[member], site)[i] += spread
        for field in range(diffusion.metabolites, len(local.state)):
            for i in chunks(local.inhabited[block]):
                at(linear.basis, slot, field, site)[i] = at(local.rate, field, site)[i] * (1.0 / shift)
            add_overlaps(linear, norm, team, slot, 0, field, block)


class _Task(Struct):
    """One thread's view."""

    krylov: Krylov
    gmres: Callable[[Krylov, Team, float, float], None]
    answer: F2  # shared (field, site)


@Routine
def _solve(task: _Task, team: Team, shift: float, tolerance: float) -> None:
    krylov, linear = task.krylov, task.krylov.preconditioner.linear
    local = linear.equations.local
    call(task.gmres, krylov, team, shift, tolerance)
    for block in my_blocks(local, team):
        site = block_start(local, block)
        for field in range(len(local.state)):
            for i in chunks(local.cover[field, block]):
                value = zeros()
                for slot in range(krylov.outcome.iterations + 1):
                    value += krylov.solution[slot] * at(linear.basis, slot, field, site)[i]
                at(task.answer, field, site)[i] = value


class Transposed:
    """It borrows the work space of each thread's `Krylov`, between steps. All sites must count as inhabited."""

    def __init__(self, krylovs: list[Krylov], crew: Crew) -> None:
        self._crew, (forward, norm) = crew, (krylovs[0].preconditioner.linear, krylovs[0].preconditioner.norm)
        self._forward = local = forward.equations.local
        self._sites, fields = slice(local.start, local.start + local.count), len(local.state)
        self._local = replace(
            local,
            jacobian=aligned(local.jacobian.shape, local.jacobian.dtype.type),
            coupled=local.coupled.T.copy(),
        )
        order, turn = forward.order[::-1].copy(), np.full(fields, -1)
        turn[order] = np.arange(len(order))
        self._linear = replace(
            forward,
            equations=replace(forward.equations, local=self._local),
            order=order,
            turn=turn,
            boost=np.ones(fields),
            biomass_rows=Structs(SparseRows, 1),
        )
        self._norm, self._answer = Norm(weight=norm.weight, unit=np.ones(fields)), aligned(local.state.shape)
        self._tasks = [
            _Task(
                krylov=replace(
                    one,
                    preconditioner=replace(
                        one.preconditioner, linear=self._linear, norm=self._norm, solve_biomass=_solve_biomass
                    ),
                    reduction=0.0,
                ),
                gmres=gmres,
                answer=self._answer,
            )
            for one in krylovs
        ]

    def prepare(self, shift: float, biomass_rows: sparse.csr_array, weight: np.ndarray) -> None:
        """Take J from the last evaluation. The rows and the weights of the norm are by field and then site."""
        local, width = self._local, self._local.state.shape[1]
        local.jacobian[:] = self._forward.jacobian.swapaxes(0, 1)
        columns = biomass_rows.indices.astype(np.int64)
        self._linear.biomass_rows[0] = SparseRows(
            first=biomass_rows.indptr.astype(np.int64),
            column=columns + columns // local.count * (width - local.count) + local.start,
            value=biomass_rows.data,
        )
        self._norm.weight[:, self._sites] = weight.view(np.uint64) >> 32
        self._shift = shift
        self._crew.run(lambda team: prepare(self._linear, team, shift))

    def solve(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        """To this error in the norm. Raises `ArithmeticError` if GMRES does not get there."""
        self._local.rate[:, self._sites] = right_side
        self._crew.run(lambda team: _solve(self._tasks[team.rank], team, self._shift, tolerance))
        if not self._tasks[0].krylov.outcome.remaining <= tolerance:
            raise ArithmeticError
        return self._answer[:, self._sites]
