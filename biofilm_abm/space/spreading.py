"""Biomass moves down the pressure that all of it shares.

With X the biomass that takes up room, P = density / (exponent + 1) * (X / density)^(exponent + 1).
Field s crosses a face at its diffusivity times the drop in P, times its share of X on the side that it
comes from. A single species has the share 1, and gains the Laplacian of diffusivity * P.
"""

from biofilm_abm.compiled.chunks import Chunk, chunks
from biofilm_abm.compiled.lanes import Lanes, where, zeros
from biofilm_abm.compiled.maths import exp, log
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.struct import F1, F2, I1, Struct
from biofilm_abm.space.diffusion import THINNEST, Diffusion
from biofilm_abm.space.laplacian import stencil_at, through_faces
from biofilm_abm.space.mesh import STRIDE, Mesh, block_links, level_block
from biofilm_abm.space.metric import per_volume

_COVERED = 0.5  # under a sharp surface, `filled` holds from this share of a site on
_NO_PRESSURE = 1e-20  # (X / density)^exponent below this is 0, so that sites beyond the front stay empty


class Surface(Struct):
    """The pairs of neighbours that both lie on the agar, in both directions, by the block of the first."""

    monolayer: float  # the X of a site that holds one layer of cells
    first_pair: I1  # (block + 1)
    site: I1  # (pair)
    other: I1
    conductance: F1  # (pair) 1/um^2, per volume of `site`


class Spreading(Struct):
    active: int  # 0 if nothing spreads
    fields: I1  # (member) the fields that take up room
    diffusivity: F1  # (member) um^2/h
    wetting: F1  # (member) um^2/h
    surface: Surface
    detaches: int
    outlet: F1  # (site) 1/um^2: its conductance to the sides through which biomass leaves
    density: float
    exponent: float
    full_density: float  # 0 if no coefficient depends on fullness
    biomass: F1  # (site) X
    pressure: F1  # (site) P
    stiffness: F1  # (site) dP/dX
    share: F2  # (member, site) x_s / X; a lone member's stays 1


@kernel
def measure_biomass(spreading: Spreading, diffusion: Diffusion, state: F2, site: int, mask: int) -> None:
    """Update X, and from it the fullness, the pressure and the shares."""
    members, full = len(spreading.fields), spreading.full_density
    for i in chunks(mask):
        biomass = zeros()
        for member in range(members):
            biomass += max(at(state, spreading.fields[member], site)[i], 0.0)
        at(spreading.biomass, site)[i] = biomass
        if full > 0.0:
            if diffusion.sharp:
                at(diffusion.layer, site)[i] = min(max(biomass / full, THINNEST), 1.0)
            s = min(biomass / (full * _COVERED if diffusion.sharp else full), 1.0)
            at(diffusion.fullness, site)[i] = s * (2.0 - s)  # no kink where the site becomes full
        if spreading.active:
            slope = exp(spreading.exponent * log(max(biomass / spreading.density, 1e-300)))
            slope = where(slope > _NO_PRESSURE, slope, 0.0)
            at(spreading.stiffness, site)[i] = slope
            at(spreading.pressure, site)[i] = slope * biomass / (spreading.exponent + 1.0)
            for member in range(members if members > 1 else 0):
                x = at(state, spreading.fields[member], site)[i]
                at(spreading.share, member, site)[i] = max(x, 0.0) / max(biomass, 1e-300)


@inline
def share_of(spreading: Spreading, member: int, site: int, i: Chunk) -> Lanes:
    """The member's share, without reading it where it is always 1."""
    return at(spreading.share, member, site)[i] if len(spreading.fields) > 1 else zeros() + 1.0


@kernel
def add_flow(
    spreading: Spreading,
    diffusion: Diffusion,
    mesh: Mesh,
    member: int,
    block: int,
    mask: int,
    drive: Pointer,
    share: Pointer,
    out: Pointer,
) -> None:
    """Add to `out` the member's diffusivity times the sum over neighbours of c (drive_j - drive_i) share_upwind.

    Upwind is where the pressure is higher. `drive` is the pressure, or a change in it.
    """
    site, row, diffusivity = (
        level_block(mesh, 0, block)[0],
        diffusion.metabolites,
        spreading.diffusivity[member],
    )
    p, stencil = at(spreading.pressure, site), stencil_at(mesh, diffusion.faces[row], 0, site)
    for i in chunks(mask):
        flow = through_faces(stencil, drive, i) if len(spreading.fields) == 1 else zeros()
        for axis in range(mesh.axes if len(spreading.fields) > 1 else 0):
            c, s = at(diffusion.faces, row, axis, site), mesh.levels[0, STRIDE + axis]
            flow += c[i] * (drive[i + s] - drive[i]) * where(p[i + s] > p[i], share[i + s], share[i])
            flow += c[i - s] * (drive[i - s] - drive[i]) * where(p[i] > p[i - s], share[i], share[i - s])
        out[i] += per_volume(diffusion.metric, site, i, diffusivity * flow)
    for link in block_links(mesh, 0, block):
        here, there = mesh.link_site[link] - site, mesh.link_other[link] - site
        upwind = there if p[there] > p[here] or (p[there] == p[here] and there < here) else here
        carried = diffusivity * diffusion.links[row, link] * (drive[there] - drive[here]) * share[upwind]
        out[here] += per_volume(diffusion.metric, site, here, carried)
