"""The first part of the preconditioner: the fields that do not diffuse, which are biomass."""

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import Chunk, bit, chunks
from biofilm_abm.compiled.lanes import Lanes, single, where, zeros
from biofilm_abm.compiled.local import block_sites, block_start, my_blocks
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.struct import F2, W2
from biofilm_abm.compiled.team import Team, barrier, work_row
from biofilm_abm.solver.linear import NOTHING, Linear, Norm, add_overlaps, flushed
from biofilm_abm.solver.multigrid import from_neighbours, set_source
from biofilm_abm.space.detachment import detachment_slope, open_outlet, open_outlets
from biofilm_abm.space.laplacian import stencil_at
from biofilm_abm.space.mesh import block_links
from biofilm_abm.space.metric import per_volume, times_volume
from biofilm_abm.space.spreading import Spreading, add_flow, share_of
from biofilm_abm.space.wetting import add_wetting_change

_SLACK = 1e-4  # dP/dX below which a site hardly pushes
_LINKED = 0  # scratch row


@inline
def _of_members(spreading: Spreading, vector: F2, site: int, i: Chunk) -> Lanes:
    total = zeros()
    for member in range(len(spreading.fields)):
        total += at(vector, spreading.fields[member], site)[i]
    return total


@kernel
def _set_drive(linear: Linear, block: int, vector: W2) -> None:
    """The changes in pressure and in the shares that `vector` makes."""
    spreading, site = linear.equations.spreading, block_start(linear.equations.local, block)
    members = len(spreading.fields)
    for i in chunks(linear.equations.local.inhabited[block]):
        total, stiffness = _of_members(spreading, vector, site, i), at(spreading.stiffness, site)[i]
        at(linear.drive, site)[i] = stiffness * total
        for member in range(members if members > 1 else 0):
            own = at(vector, spreading.fields[member], site)[i] - at(spreading.share, member, site)[i] * total
            at(linear.share_change, member, site)[i] = where(
                stiffness > 0.0, own / at(spreading.biomass, site)[i], 0.0
            )


@kernel
def _add_spreading_change(linear: Linear, block: int, vector: W2) -> None:
    equations, spreading, local = linear.equations, linear.equations.spreading, linear.equations.local
    (site, count), members = block_sites(local, block), len(spreading.fields)
    for member in range(members):
        out = at(local.rate, spreading.fields[member], site)
        for part in range(min(members, 2)):
            drive = at(spreading.pressure, site) if part else at(linear.drive, site)
            share = at(linear.share_change, member, site) if part else at(spreading.share, member, site)
            add_flow(
                spreading,
                equations.diffusion,
                equations.mesh,
                member,
                block,
                local.inhabited[block],
                drive,
                share,
                out,
            )
        for i in range(count * spreading.detaches):
            for by in range(members if open_outlet(spreading, site + i) > 0.0 else 0):
                out[i] -= (
                    detachment_slope(spreading, member, by, site + i)
                    * at(vector, spreading.fields[by], site)[i]
                )
        add_wetting_change(spreading, member, block, vector, at(local.rate, spreading.fields[member], 0))


@kernel
def _multiply(linear: Linear, block: int, shift: float, vector: W2) -> None:
    """Put -A `vector` into a block of `local.rate`, for biomass."""
    local, site = linear.equations.local, block_start(linear.equations.local, block)
    for field in range(linear.equations.diffusion.metabolites, len(vector)):
        out, v = at(local.rate, field, site), at(vector, field, site)
        for i in chunks(local.inhabited[block]):
            out[i] = -shift * v[i]
        for by in range(len(vector)):
            entry, v = at(local.jacobian, field, by, site), at(vector, by, site)
            for i in chunks(local.occupied[block] * local.coupled[field, by]):
                out[i] += entry[i] * v[i]
    if linear.equations.spreading.active:
        _add_spreading_change(linear, block, vector)


@kernel
def _share_out(linear: Linear, team: Team, block: int, shift: float) -> None:
    """From the change in pressure, solve for total biomass, and leave shift times each member's in `local.rate`."""
    equations, spreading, local = linear.equations, linear.equations.spreading, linear.equations.local
    mesh, grid, site = (
        equations.mesh,
        linear.grids[equations.diffusion.metabolites],
        block_start(local, block),
    )
    q, stencil, linked = (
        at(grid.solution, site),
        stencil_at(mesh, grid.faces, 0, site),
        work_row(team, _LINKED),
    )
    for i in chunks(local.inhabited[block]):
        linked[i] = from_neighbours(stencil, q, i)
    for link in block_links(mesh, 0, block):
        linked[mesh.link_site[link] - site] += grid.links[link] * q[mesh.link_other[link] - site]
    for i in chunks(local.inhabited[block]):
        total, mobility = _of_members(spreading, local.rate, site, i), at(linear.mobility, site)[i]
        ease = per_volume(equations.diffusion.metric, site, i, zeros() + mobility)
        outflow = ease * at(grid.degree, site)[i] + mobility * open_outlets(spreading, site, i)
        change = shift * (total + ease * linked[i]) / (shift + outflow * at(spreading.stiffness, site)[i])
        for member in range(len(spreading.fields)):
            residual, share = (
                at(local.rate, spreading.fields[member], site),
                share_of(spreading, member, site, i),
            )
            residual[i] = share * change + (residual[i] - share * total)


@kernel
def _divide(linear: Linear, field: int, block: int, shift: float, slot: int) -> None:
    """By shift, or by shift less growth where there is no pressure.

    That solves exactly for a speck, which may be too small for GMRES to see.
    """
    local, spreading, site = (
        linear.equations.local,
        linear.equations.spreading,
        block_start(linear.equations.local, block),
    )
    residual, out = at(local.rate, field, site), at(linear.basis, slot, field, site)
    growth, growing = (
        at(local.jacobian, field, field, site),
        local.occupied[block] * local.coupled[field, field],
    )
    sign = -1.0 if slot else 1.0
    for i in chunks(local.inhabited[block]):
        diagonal = zeros() + shift
        if growing & bit(i):
            diagonal = max(shift - growth[i], 0.5 * shift)
            if spreading.active:
                diagonal = where(at(spreading.stiffness, site)[i] > _SLACK, shift, diagonal)
        out[i] = flushed(sign * residual[i] / diagonal, NOTHING)


@Routine
def solve_biomass(linear: Linear, norm: Norm, team: Team, shift: float, slot: int) -> None:
    """As `precondition`, for biomass: it solves for the change in pressure, and from that for the members."""
    local, spreading, diffusion = (
        linear.equations.local,
        linear.equations.spreading,
        linear.equations.diffusion,
    )
    blocks, vector = my_blocks(local, team), linear.basis[max(slot - 1, 0)]
    if slot and spreading.active:
        for block in blocks:
            _set_drive(linear, block, vector)
        barrier(team)
    for block in blocks:
        site = block_start(local, block)
        if slot and local.inhabited[block]:
            _multiply(linear, block, shift, vector)
        for i in chunks(local.inhabited[block] * spreading.active):
            source = flushed(
                _of_members(spreading, local.rate, site, i) / at(linear.mobility, site)[i], 1e-30
            )
            set_source(
                linear.grids[diffusion.metabolites],
                site,
                i,
                single(times_volume(diffusion.metric, site, i, source)),
            )
    if spreading.active:
        call(linear.v_cycle, linear.grids[diffusion.metabolites], team)
    for block in blocks:
        if local.inhabited[block]:
            if spreading.active:
                _share_out(linear, team, block, shift)
            for field in range(diffusion.metabolites, len(local.state)):
                _divide(linear, field, block, shift, slot)
                add_overlaps(linear, norm, team, slot, 0, field, block)
