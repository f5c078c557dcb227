"""The matrix A = shift - J of an implicit step, never stored: its product with a vector, and an approximate inverse.

J is the Jacobian at the last evaluation, with the coefficients that depend on fullness held fixed.
Vectors have six digits: Newton's method corrects their rounding along with everything else. They are wide, since a
few cells may stand beside 1e100 times as many. The multigrid has only the range of single precision,
and takes each equation times its volume, which makes it symmetric.
"""

from collections.abc import Callable

import numpy as np

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.local import Local, block_sites
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.rows import add_scaled, fill
from biofilm_abm.compiled.struct import F1, F2, I1, S2, W2, W3, Struct, Structs
from biofilm_abm.compiled.team import Team, barrier, portion, work_row
from biofilm_abm.solver.equations import Equations
from biofilm_abm.solver.multigrid import Multigrid
from biofilm_abm.space.detachment import detachment_slope, open_outlet
from biofilm_abm.space.diffusion import add_from_tank, add_outside, exchange_with_tank
from biofilm_abm.space.laplacian import laplacian
from biofilm_abm.space.mesh import block_links
from biofilm_abm.space.metric import scale
from biofilm_abm.space.spreading import Spreading, add_flow
from biofilm_abm.space.wetting import subtract_wetting_change

_IMMOBILE = 1e20  # the mass of a site without pressure
_NOTHING = 1e-200
_SLACK = 1e-4  # dP/dX below which a site hardly pushes
# Scratch rows, by the stage that uses them.
_ONES, _GAIN = range(2)
_TOTAL, _FLOW, _MEMBER_FLOW = range(3)
_CHANGE = 1


class Linear(Struct):
    equations: Equations
    grids: Structs[Multigrid]  # (row)
    order: I1  # the metabolites, those that others depend on first
    boost: F1  # (field) a factor that brings a very rare field into the multigrid's range
    loss: S2  # (metabolite, site) 1/h, to supply and sides
    mobility: F1  # (site) mean diffusivity of the biomass there
    drive: F1  # (site) work space: a change in pressure
    share_change: F2  # (member, site) work space
    residual: W2  # (field, site) the output of `multiply`, and the input of `precondition`
    basis: W3  # (slot, field, site)
    coarsen_conductances: Callable[[Multigrid, Team], None]
    coarsen_mass: Callable[[Multigrid, Team], None]
    v_cycle: Callable[[Multigrid, Team, int], None]


@inline
def _flushed(value: float, least: float) -> float:
    """Subnormal numbers are very slow on some processors."""
    return 0.0 if abs(value) < least else value


@kernel
def _copy_conductances(linear: Linear, team: Team, row: int, block: int) -> None:
    mesh, diffusion, local = linear.equations.mesh, linear.equations.diffusion, linear.equations.local
    site, count = block_sites(local, block)
    for axis in range(mesh.axes):
        exact, rounded = at(diffusion.faces, row, axis, site), at(linear.grids[row].faces, axis, site)
        for i in range(count):
            rounded[i] = _flushed(exact[i], 1e-30)
    for link in block_links(mesh, 0, block):
        linear.grids[row].links[link] = diffusion.links[row, link]
    if row < diffusion.metabolites:
        ones, gain = work_row(team, _ONES), work_row(team, _GAIN)
        fill(ones, 1.0, count)
        fill(gain, 0.0, count)
        add_outside(diffusion, mesh, row, block, at(local.volume, site), ones, 0.0, gain)
        loss, drift = at(linear.loss, row, site), at(diffusion.drift, row, site)
        for i in range(count):
            loss[i] = -gain[i] - drift[i]


@kernel
def _pressure_mass(linear: Linear, block: int, shift: float) -> None:
    """In terms of the change in pressure, spreading is a Laplacian with the mass shift / (D dP/dX)."""
    spreading, metric = linear.equations.spreading, linear.equations.diffusion.metric
    site, count = block_sites(linear.equations.local, block)
    mobility, stiffness = at(linear.mobility, site), at(spreading.stiffness, site)
    fastest = 0.0
    fill(mobility, 0.0, count)
    for member in range(len(spreading.fields)):
        add_scaled(mobility, spreading.diffusivity[member], at(spreading.share, member, site), count)
        fastest = max(fastest, spreading.diffusivity[member])
    mass = at(linear.grids[linear.equations.diffusion.metabolites].mass, site)
    for i in range(count):
        mobility[i] = max(mobility[i], 1e-3 * fastest) if stiffness[i] > 0.0 else fastest
        mass[i] = min(shift / (mobility[i] * stiffness[i]), _IMMOBILE)
    for i in range(count * spreading.detaches):
        mass[i] += open_outlet(spreading, site + i)
    scale(metric, metric.volume, site, count, mass)


@Routine
def prepare(linear: Linear, team: Team, shift: float) -> None:
    """Bring the multigrid up to the last evaluation."""
    local, diffusion = linear.equations.local, linear.equations.diffusion
    blocks = portion(team, len(local.spans))
    for row in range(diffusion.metabolites + linear.equations.spreading.active):
        grid = linear.grids[row]
        if diffusion.stale[row]:
            for block in blocks:
                _copy_conductances(linear, team, row, block)
            call(linear.coarsen_conductances, grid, team)
        for block in blocks:
            if row == diffusion.metabolites:
                _pressure_mass(linear, block, shift)
                continue
            site, count = block_sites(local, block)
            mass, loss = at(grid.mass, site), at(linear.loss, row, site)
            for i in range(count):
                mass[i] = np.float32(shift) + loss[i]
            site, count = local.spans[block, 0], local.spans[block, 1] * local.coupled[row, row]
            mass, own = at(grid.mass, site), at(local.jacobian, row, row, site)
            for i in range(count):
                mass[i] += max(-own[i], 0.0)
            site, count = block_sites(local, block)
            scale(diffusion.metric, diffusion.metric.volume, site, count, at(grid.mass, site))
        if diffusion.moves[row]:
            call(linear.coarsen_mass, grid, team)


@kernel
def _add_coupling(
    local: Local, field: int, by: int, block: int, sign: float, v: Pointer, out: Pointer
) -> None:
    """out += sign * J[field, by] v, on a block. The pointers are to column 0."""
    if local.coupled[field, by]:
        site, entry = local.spans[block, 0], at(local.jacobian, field, by, local.spans[block, 0])
        for i in range(local.spans[block, 1]):
            out[site + i] += sign * entry[i] * v[site + i]


@kernel
def _sum_members(spreading: Spreading, vector: W2, site: int, count: int, out: Pointer) -> None:
    fill(out, 0.0, count)
    for member in range(len(spreading.fields)):
        add_scaled(out, 1.0, at(vector, spreading.fields[member], site), count)


@kernel
def _subtract_spreading(linear: Linear, team: Team, vector: W2) -> None:
    equations, spreading = linear.equations, linear.equations.spreading
    blocks, members = portion(team, len(equations.local.spans)), len(spreading.fields)
    total, flow, work = work_row(team, _TOTAL), work_row(team, _FLOW), work_row(team, _MEMBER_FLOW)
    for block in blocks:
        site, count = block_sites(equations.local, block)
        _sum_members(spreading, vector, site, count, total)
        drive, stiffness, biomass = (
            at(linear.drive, site),
            at(spreading.stiffness, site),
            at(spreading.biomass, site),
        )
        for i in range(count):
            drive[i] = stiffness[i] * total[i]
        for member in range(members if members > 1 else 0):
            v, share = at(vector, spreading.fields[member], site), at(spreading.share, member, site)
            change = at(linear.share_change, member, site)
            for i in range(count):
                change[i] = (v[i] - share[i] * total[i]) / biomass[i] if stiffness[i] > 0.0 else 0.0
    barrier(team)
    for block in blocks:
        site, count = block_sites(equations.local, block)
        for member in range(members):
            fill(flow, 0.0, count)
            for part in range(min(members, 2)):
                drive = at(spreading.pressure, site) if part else at(linear.drive, site)
                share = at(linear.share_change, member, site) if part else at(spreading.share, member, site)
                add_flow(
                    spreading, equations.diffusion, equations.mesh, member, block, drive, share, work, flow
                )
            for i in range(count * spreading.detaches):
                for by in range(members if open_outlet(spreading, site + i) > 0.0 else 0):
                    flow[i] -= (
                        detachment_slope(spreading, member, by, site + i)
                        * at(vector, spreading.fields[by], site)[i]
                    )
            add_scaled(at(linear.residual, spreading.fields[member], site), -1.0, flow, count)
            subtract_wetting_change(
                spreading, member, block, vector, at(linear.residual, spreading.fields[member], 0)
            )


@Routine
def multiply(linear: Linear, team: Team, shift: float, slot: int) -> None:
    """residual = A basis[slot]."""
    equations, local, vector = linear.equations, linear.equations.local, linear.basis[slot]
    metric = equations.diffusion.metric
    for block in portion(team, len(local.spans)):
        site, count = block_sites(local, block)
        for field in range(len(vector)):
            v, out = at(vector, field, site), at(linear.residual, field, site)
            if field < equations.diffusion.metabolites:
                grid = linear.grids[field]
                flow = work_row(team, _FLOW)
                laplacian(equations.mesh, grid.faces, grid.links, 0, block, v, flow)
                scale(metric, metric.inverse_volume, site, count, flow)
                loss = at(linear.loss, field, site)
                for i in range(count):
                    out[i] = (shift + loss[i]) * v[i] - flow[i]
            else:
                for i in range(count):
                    out[i] = shift * v[i]
            for by in range(len(vector)):
                _add_coupling(local, field, by, block, -1.0, at(vector, by, 0), at(linear.residual, field, 0))
    if equations.spreading.active:
        _subtract_spreading(linear, team, vector)
    if local.tank:
        exchange_with_tank(equations.diffusion, local, team, vector, -1.0, linear.residual)


@kernel
def _solve_spreading(linear: Linear, team: Team, shift: float, result: W2) -> None:
    """Solve for the change in pressure, then for total biomass, and share that out among the members."""
    equations, spreading = linear.equations, linear.equations.spreading
    blocks, grid = portion(team, len(equations.local.spans)), linear.grids[equations.diffusion.metabolites]
    metric = equations.diffusion.metric
    total, change = work_row(team, _TOTAL), work_row(team, _CHANGE)
    for block in blocks:
        site, count = block_sites(equations.local, block)
        _sum_members(spreading, linear.residual, site, count, total)
        source, mobility = at(grid.source, site), at(linear.mobility, site)
        for i in range(count):
            source[i] = _flushed(total[i] / mobility[i], 1e-30)
        scale(metric, metric.volume, site, count, source)
    call(linear.v_cycle, grid, team, 0)
    for block in blocks:
        site, count = block_sites(equations.local, block)
        q, stiffness = at(grid.solution, site), at(spreading.stiffness, site)
        for i in range(count):  # rounding must not seed empty sites, where it would grow
            q[i] = q[i] if stiffness[i] > 0.0 else np.float32(0.0)
    barrier(team)
    for block in blocks:
        site, count = block_sites(equations.local, block)
        q, flow, degree = at(grid.solution, site), at(grid.work, site), at(grid.degree, site)
        mobility, stiffness = at(linear.mobility, site), at(spreading.stiffness, site)
        laplacian(equations.mesh, grid.faces, grid.links, 0, block, q, flow)
        _sum_members(spreading, linear.residual, site, count, total)
        for i in range(count):
            change[i] = mobility[i]
        scale(metric, metric.inverse_volume, site, count, change)
        for i in range(count):
            inflow = change[i] * (flow[i] + degree[i] * q[i])
            outlet = mobility[i] * open_outlet(spreading, site + i) if spreading.detaches else 0.0
            change[i] = (total[i] + inflow) / (shift + (change[i] * degree[i] + outlet) * stiffness[i])
        for member in range(len(spreading.fields)):
            field, share = spreading.fields[member], at(spreading.share, member, site)
            residual, out = at(linear.residual, field, site), at(result, field, site)
            for i in range(count):
                out[i] = _flushed(
                    share[i] * change[i] + (residual[i] - share[i] * total[i]) / shift, _NOTHING
                )
    barrier(team)


@kernel
def _add_own_growth(
    local: Local, spreading: Spreading, first: int, block: int, shift: float, result: W2
) -> None:
    """Turn 1 / shift into 1 / (shift - growth) where there is no pressure.

    That solves exactly for a speck, which may be too small for GMRES to see.
    """
    site, count = local.spans[block, 0], local.spans[block, 1]
    stiffness = at(spreading.stiffness, site)
    for field in range(first, len(result)):
        growth, out = at(local.jacobian, field, field, site), at(result, field, site)
        for i in range(count * local.coupled[field, field]):
            out[i] *= 1.0 if stiffness[i] > _SLACK else shift / max(shift - growth[i], 0.5 * shift)


@kernel
def _solve_specks(linear: Linear, row: int, block: int, boost: float, result: W2) -> None:
    """Biomass that flows on a network may be beyond the multigrid's range at some nodes. Solve those one by one."""
    local, grid = linear.equations.local, linear.grids[row]
    site, count = block_sites(local, block)
    out, residual, growth = at(result, row, 0), at(linear.residual, row, 0), at(local.jacobian, row, row, 0)
    for i in range(site, site + count):
        if boost * abs(residual[i]) < 1e-20 and boost * abs(out[i]) < 1e-20:
            diagonal = grid.mass[i] + grid.degree[i]
            out[i] = _flushed(residual[i] / max(diagonal - max(growth[i], 0.0), 0.5 * diagonal), _NOTHING)


@Routine
def precondition(linear: Linear, team: Team, shift: float, slot: int) -> None:
    """basis[slot] = roughly A^-1 residual: biomass first, then each metabolite given the fields before it."""
    equations, local, result = linear.equations, linear.equations.local, linear.basis[slot]
    blocks, metabolites = portion(team, len(local.spans)), equations.diffusion.metabolites
    for block in blocks:
        site, count = block_sites(local, block)
        for field in range(metabolites, len(result)):
            residual, out = at(linear.residual, field, site), at(result, field, site)
            for i in range(count):
                out[i] = _flushed(residual[i] / shift, _NOTHING)
    if equations.spreading.active:
        _solve_spreading(linear, team, shift, result)
    for block in blocks:
        _add_own_growth(local, equations.spreading, metabolites, block, shift, result)
    for position in range(metabolites):
        row = linear.order[position]
        grid, boost = linear.grids[row], linear.boost[row]
        if local.tank:  # its own change comes first, and is then what the side holds
            barrier(team)
            tank = local.start + local.count - 1
            if team.rank == 0:
                at(result, row, tank)[0] = at(linear.residual, row, tank)[0] / (
                    shift + linear.loss[row, tank]
                )
            barrier(team)
        for block in blocks:
            site, count = block_sites(local, block)
            source, residual = at(grid.source, site), at(linear.residual, row, site)
            for i in range(count):
                source[i] = boost * residual[i]
            if local.tank:
                add_from_tank(
                    equations.diffusion, local, row, block, at(result, row, 0), boost, at(grid.source, 0)
                )
            for solved in range(position + len(result) - metabolites):
                by = linear.order[solved] if solved < position else metabolites + solved - position
                _add_coupling(local, row, by, block, boost, at(result, by, 0), at(grid.source, 0))
            scale(equations.diffusion.metric, equations.diffusion.metric.volume, site, count, source)
        if equations.diffusion.moves[row]:
            call(linear.v_cycle, grid, team, 0)
        for block in blocks:
            site, count = block_sites(local, block)
            out, solution = at(result, row, site), at(grid.solution, site)
            source, mass, degree = at(grid.source, site), at(grid.mass, site), at(grid.degree, site)
            count -= local.tank if block == len(local.spans) - 1 else 0
            for i in range(count):  # a site that is cut off, as in a wall or in air, gets not even rounding
                cycled, alone = solution[i], source[i] / mass[i]
                out[i] = _flushed(cycled if degree[i] > 0.0 else alone, 1e-30) / boost
            if row >= equations.metabolism.cells.reactions.metabolites:
                _solve_specks(linear, row, block, boost, result)
