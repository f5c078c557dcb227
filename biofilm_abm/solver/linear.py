"""The matrix A = shift - J of an implicit step, never stored, and what its approximate inverse is built from.

J is the Jacobian at the last evaluation, with the coefficients that depend on fullness held fixed.
Vectors have six digits: Newton's method corrects their rounding along with everything else. They are wide, since a
few cells may stand beside 1e100 times as many. The multigrid has only the range of single precision,
and takes each equation times its volume, which makes it symmetric.
"""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import bit, chunks
from biofilm_abm.compiled.lanes import Lanes, single, summed, where, zeros
from biofilm_abm.compiled.local import block_start, my_blocks
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.struct import F1, F2, I1, S1, S2, W2, W3, Struct, Structs
from biofilm_abm.compiled.team import Team, barrier, work_row
from biofilm_abm.solver.equations import Equations
from biofilm_abm.solver.levels import CHANGING, IMMOBILE, LIVE, WHOLE, Multigrid, widen
from biofilm_abm.space.detachment import open_outlets
from biofilm_abm.space.diffusion import EVERYWHERE, WHERE_INHABITED, outside_rate, stale_chunks
from biofilm_abm.space.mesh import block_links
from biofilm_abm.space.metric import times_volume
from biofilm_abm.space.spreading import share_of

NOTHING = 1e-200
_ONES, _GAIN = range(2)  # scratch rows


class Norm(Struct):
    """The norm of v is that of unit[field] * weight[field, site] * v[field, site]."""

    weight: W2  # shared
    unit: F1


class SparseRows(Struct):
    first: I1  # (row + 1) its first entry
    column: I1  # (entry) counted through a whole vector, (field, site)
    value: F1  # (entry)


class Linear(Struct):
    equations: Equations
    grids: Structs[Multigrid]  # (row)
    order: I1  # the metabolites, those that others depend on first
    turn: I1  # (field) its place in that order; -1 for biomass, which is solved before them
    boost: F1  # (field) a factor that brings a very rare field into the multigrid's range
    loss: S2  # (metabolite, site) 1/h, to supply and sides
    mobility: S1  # (site) mean diffusivity of the biomass there
    drive: F1  # (site) work space: a change in pressure
    share_change: F2  # (member, site) work space
    basis: W3  # (slot, field, site)
    biomass_rows: Structs[SparseRows]  # one, which only the transpose has
    coarsen_conductances: Callable[[Multigrid, Team, int], None]
    coarsen_mass: Callable[[Multigrid, Team], None]
    v_cycle: Callable[[Multigrid, Team], None]


@inline
def flushed(value: Lanes, least: float) -> Lanes:
    """Subnormal numbers are very slow on some processors."""
    return where(abs(value) < least, 0.0, value)


@kernel
def add_overlaps(
    linear: Linear, norm: Norm, team: Team, slot: int, first: int, field: int, block: int
) -> None:
    """Add to a block's sums the inner products of a basis vector with those from `first` up to itself, in one field."""
    local = linear.equations.local
    site = block_start(local, block)
    v, weight = at(linear.basis, slot, field, site), at(norm.weight, field, site)
    for other in range(first, slot + 1):
        u, product = at(linear.basis, other, field, site), zeros()
        for i in chunks(local.cover[field, block]):
            product += (weight[i] * u[i]) * (weight[i] * v[i])
        team.partial[block, other - first] += norm.unit[field] ** 2 * summed(product)


@kernel
def _copy_conductances(linear: Linear, team: Team, row: int, block: int) -> None:
    mesh, diffusion, local = linear.equations.mesh, linear.equations.diffusion, linear.equations.local
    site, mask = block_start(local, block), stale_chunks(diffusion, local, row, block)
    for axis in range(mesh.axes):
        exact, rounded = at(diffusion.faces, row, axis, site), at(linear.grids[row].faces, axis, site)
        for i in chunks(mask):
            rounded[i] = flushed(exact[i], 1e-30)
    for link in block_links(mesh, 0, block):
        linear.grids[row].links[link] = diffusion.links[row, link]
    if row < diffusion.metabolites:
        ones, gain, loss = work_row(team, _ONES), work_row(team, _GAIN), at(linear.loss, row, site)
        for i in chunks(mask):
            ones[i] = 1.0
        outside_rate(diffusion, local, row, block, mask, ones, 0.0, gain)
        for i in chunks(mask):
            loss[i] = -gain[i] if mesh.lattice else -gain[i] - at(diffusion.drift, row, site)[i]


@kernel
def _metabolite_mass(linear: Linear, row: int, block: int, shift: float) -> None:
    """On a lattice, a site that is cut off, as in a wall or in air, is left out of the cycle."""
    local, diffusion, grid = linear.equations.local, linear.equations.diffusion, linear.grids[row]
    site, joined = block_start(local, block), diffusion.moves[row] > linear.equations.mesh.lattice
    loss, own, degree = at(linear.loss, row, site), at(local.jacobian, row, row, site), at(grid.degree, site)
    reacting = local.occupied[block] * local.coupled[row, row]
    for i in chunks(local.cover[row, block]):
        sink = loss[i] + shift
        if reacting & bit(i):
            sink += single(max(-own[i], 0.0))
        mass = single(times_volume(diffusion.metric, site, i, sink))
        at(grid.mass, site)[i] = mass
        at(grid.inverse, site)[i] = where((degree[i] > 0.0) | joined, 1.0 / (mass + degree[i]), 0.0)


@kernel
def _pressure_mass(linear: Linear, block: int, shift: float) -> None:
    """In terms of the change in pressure, spreading is a Laplacian with the mass shift / (D dP/dX).

    Sites without pressure are left out of the cycle, for rounding must not seed them.
    """
    local, spreading, diffusion = (
        linear.equations.local,
        linear.equations.spreading,
        linear.equations.diffusion,
    )
    site, grid, fastest = block_start(local, block), linear.grids[diffusion.metabolites], 0.0
    for member in range(len(spreading.fields)):
        fastest = max(fastest, spreading.diffusivity[member])
    for i in chunks(local.inhabited[block]):
        mobility, stiffness = zeros(), at(spreading.stiffness, site)[i]
        for member in range(len(spreading.fields)):
            mobility += spreading.diffusivity[member] * share_of(spreading, member, site, i)
        mobility = where(stiffness > 0.0, max(mobility, 1e-3 * fastest), fastest)
        sink = min(shift / (mobility * stiffness), IMMOBILE) + open_outlets(spreading, site, i)
        mass = single(times_volume(diffusion.metric, site, i, sink))
        at(linear.mobility, site)[i], at(grid.mass, site)[i] = mobility, mass
        at(grid.inverse, site)[i] = where(stiffness > 0.0, 1.0 / (mass + at(grid.degree, site)[i]), 0.0)


@Routine
def prepare(linear: Linear, team: Team, shift: float) -> None:
    """Bring the multigrid up to the last evaluation."""
    local, diffusion = linear.equations.local, linear.equations.diffusion
    rows, inhabited = diffusion.metabolites + linear.equations.spreading.active, at(local.inhabited, 0)
    for row in range(rows if team.rank == 0 else 0):
        widen(linear.grids[row], LIVE, at(local.cover, row, 0) if row < diffusion.metabolites else inhabited)
        if diffusion.stale[row] == WHERE_INHABITED:
            widen(linear.grids[row], CHANGING, inhabited)
    barrier(team)
    for row in range(rows):
        grid = linear.grids[row]
        if diffusion.stale[row]:
            for block in my_blocks(local, team):
                _copy_conductances(linear, team, row, block)
            call(
                linear.coarsen_conductances,
                grid,
                team,
                WHOLE if diffusion.stale[row] == EVERYWHERE else CHANGING,
            )
        for block in my_blocks(local, team):
            if row == diffusion.metabolites:
                _pressure_mass(linear, block, shift)
            else:
                _metabolite_mass(linear, row, block, shift)
        if diffusion.moves[row]:
            call(linear.coarsen_mass, grid, team)
