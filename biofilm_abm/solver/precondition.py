"""An approximate inverse of A: biomass first, then each metabolite by one cycle, given the fields before it.

GMRES only ever needs it after a product with A. Both are done in one pass, which reads the Jacobian once.
"""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import chunks
from biofilm_abm.compiled.lanes import anywhere, single, where, zeros
from biofilm_abm.compiled.local import block_start, my_blocks
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.struct import Struct
from biofilm_abm.compiled.team import Team, clear_sums, gather, work_row
from biofilm_abm.solver.linear import NOTHING, Linear, Norm, add_overlaps, flushed
from biofilm_abm.solver.multigrid import set_source
from biofilm_abm.space.diffusion import add_from_tank, tank_gain
from biofilm_abm.space.laplacian import add_through_links, stencil_at, through_faces
from biofilm_abm.space.metric import per_volume, times_volume

_SOURCE = 0  # scratch row


class Preconditioner(Struct):
    """One thread's view."""

    linear: Linear
    norm: Norm
    solve_biomass: Callable[[Linear, Norm, Team, float, int], None]


@kernel
def _add_tank(
    linear: Linear, team: Team, row: int, block: int, shift: float, slot: int, source: Pointer
) -> None:
    """The tank's own change comes first, and is then what the side holds. `team.total` has its gains."""
    local = linear.equations.local
    tank = local.start + local.count - 1
    level, gain = (
        (at(linear.basis, slot - 1, row, tank)[0], team.total[row] / local.volume[tank])
        if slot
        else (0.0, 0.0)
    )
    diagonal = shift + linear.loss[row, tank]
    residual = diagonal * level - gain if slot else local.rate[row, tank]
    add_from_tank(linear.equations.diffusion, local, row, block, residual / diagonal - level, source)
    if block == len(local.occupied) - 1:
        source[tank - block_start(local, block)] -= gain


@kernel
def _pose(linear: Linear, team: Team, row: int, block: int, shift: float, slot: int) -> None:
    """Give the cycle a block's residual, with what the fields that are already solved add to it."""
    local, mesh, grid = linear.equations.local, linear.equations.mesh, linear.grids[row]
    site, mask, metric = block_start(local, block), local.cover[row, block], linear.equations.diffusion.metric
    source, before = work_row(team, _SOURCE), max(slot - 1, 0)
    if slot:
        v, mass, stencil = (
            at(linear.basis, before, row, site),
            at(grid.mass, site),
            stencil_at(mesh, grid.faces, 0, site),
        )
        for i in chunks(mask):
            source[i] = per_volume(metric, site, i, mass[i] * v[i] - through_faces(stencil, v, i))
        add_through_links(mesh, metric, grid.links, block, -1.0, v, source)
    else:
        residual = at(local.rate, row, site)
        for i in chunks(mask):
            source[i] = residual[i]
    if local.tank:
        _add_tank(linear, team, row, block, shift, slot, source)
    for by in range(len(local.state)):
        solved = linear.turn[by] < linear.turn[row]
        if local.coupled[row, by] and (solved or slot):
            entry, v = at(local.jacobian, row, by, site), at(linear.basis, before, by, site)
            # The mass already holds a sink.
            answer, least = at(linear.basis, slot, by, site), 0.0 if by == row else -1e300
            for i in chunks(local.occupied[block]):
                change = answer[i] if solved else zeros()
                source[i] += max(entry[i], least) * (change - v[i] if slot else change)
    for i in chunks(mask):
        set_source(grid, site, i, single(times_volume(metric, site, i, linear.boost[row] * source[i])))


@kernel
def _take_solution(linear: Linear, row: int, block: int, slot: int) -> None:
    """A site that is cut off gets not even rounding from the cycle."""
    local, grid = linear.equations.local, linear.grids[row]
    site, shrink = block_start(local, block), 1.0 / linear.boost[row]
    out, source, mass = at(linear.basis, slot, row, site), at(grid.source, site), at(grid.mass, site)
    for i in chunks(local.cover[row, block]):
        value, alone = at(grid.solution, site)[i], at(grid.inverse, site)[i] == 0.0
        if anywhere(alone):
            value = where(alone, source[i] / mass[i], value)
        out[i] = (zeros() + flushed(value, 1e-30)) * shrink


@kernel
def _solve_specks(linear: Linear, row: int, block: int, slot: int) -> None:
    """Biomass that flows on a network may be beyond the multigrid's range at some nodes. Solve those one by one."""
    local, grid, boost = linear.equations.local, linear.grids[row], linear.boost[row]
    site = block_start(local, block)
    out, residual = at(linear.basis, slot, row, site), at(local.rate, row, site)
    for i in chunks(local.cover[row, block]):
        diagonal = zeros() + at(grid.mass, site)[i] + at(grid.degree, site)[i]
        diagonal = max(diagonal - max(at(local.jacobian, row, row, site)[i], 0.0), 0.5 * diagonal)
        beyond = boost * max(abs(residual[i]), abs(out[i])) < 1e-20
        out[i] = where(beyond, flushed(residual[i] / diagonal, NOTHING), out[i])


@Routine
def precondition(preconditioner: Preconditioner, team: Team, shift: float, slot: int) -> None:
    """basis[slot] = roughly A^-1 r, where r is `local.rate` for slot 0, and otherwise A basis[slot - 1].

    It overwrites `local.rate`, and gathers the inner products of the result with the basis up to itself.
    """
    linear, norm = preconditioner.linear, preconditioner.norm
    local, diffusion = linear.equations.local, linear.equations.diffusion
    blocks = my_blocks(local, team)
    if local.tank and slot:
        for block in blocks:
            for row in range(diffusion.metabolites):
                team.partial[block, row] = tank_gain(
                    diffusion, local, row, block, at(linear.basis, slot - 1, row, 0)
                )
        gather(team, diffusion.metabolites, 0)
    for block in blocks:
        clear_sums(team, block, slot + 1)
    call(preconditioner.solve_biomass, linear, norm, team, shift, slot)
    for turn in range(diffusion.metabolites):
        row = linear.order[turn]
        flows = row >= linear.equations.metabolism.cells.reactions.metabolites
        for block in blocks:
            if local.cover[row, block]:
                _pose(linear, team, row, block, shift, slot)
            for i in chunks(local.cover[row, block] * flows):
                at(local.rate, row, block_start(local, block))[i] = work_row(team, _SOURCE)[i]
        if diffusion.moves[row]:
            call(linear.v_cycle, linear.grids[row], team)
        for block in blocks:
            _take_solution(linear, row, block, slot)
            if flows:
                _solve_specks(linear, row, block, slot)
            add_overlaps(linear, norm, team, slot, 0, row, block)
    gather(team, slot + 1, 0)
