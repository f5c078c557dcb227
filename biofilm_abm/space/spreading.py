"""Biomass moves down the pressure that all of it shares.

With X the biomass that takes up room, P = density / (exponent + 1) * (X / density)^(exponent + 1).
Field s crosses a face at its diffusivity times the drop in P, times its share of X on the side that it
comes from. A single species has the share 1, and gains the Laplacian of diffusivity * P.
"""

from biofilm_abm.compiled.maths import exp, log
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import kernel
from biofilm_abm.compiled.rows import add_scaled, fill
from biofilm_abm.compiled.struct import F1, F2, I1, Struct
from biofilm_abm.space.diffusion import THINNEST, Diffusion
from biofilm_abm.space.laplacian import laplacian
from biofilm_abm.space.mesh import STRIDE, Mesh, block_links, level_block
from biofilm_abm.space.metric import scale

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
    share: F2  # (member, site) x_s / X


@kernel
def measure_biomass(spreading: Spreading, diffusion: Diffusion, state: F2, site: int, count: int) -> None:
    """Update X, and from it the fullness, the pressure and the shares."""
    biomass = at(spreading.biomass, site)
    fill(biomass, 0.0, count)
    for member in range(len(spreading.fields)):
        x = at(state, spreading.fields[member], site)
        for i in range(count):
            biomass[i] += max(x[i], 0.0)
    if spreading.full_density > 0.0:
        fullness = at(diffusion.fullness, site)
        covered = spreading.full_density * _COVERED if diffusion.sharp else spreading.full_density
        layer = at(diffusion.layer, site)
        for i in range(count * diffusion.sharp):
            layer[i] = min(max(biomass[i] / spreading.full_density, THINNEST), 1.0)
        for i in range(count):
            s = min(biomass[i] / covered, 1.0)
            fullness[i] = s * (2.0 - s)  # no kink where the site becomes full
    if not spreading.active:
        return
    pressure, stiffness = at(spreading.pressure, site), at(spreading.stiffness, site)
    for i in range(count):
        slope = exp(spreading.exponent * log(max(biomass[i] / spreading.density, 1e-300)))
        stiffness[i] = slope if slope > _NO_PRESSURE else 0.0
        pressure[i] = stiffness[i] * biomass[i] / (spreading.exponent + 1.0)
    for member in range(len(spreading.fields)):
        x, share = at(state, spreading.fields[member], site), at(spreading.share, member, site)
        alone = len(spreading.fields) == 1
        for i in range(count):
            share[i] = 1.0 if alone else max(x[i], 0.0) / max(biomass[i], 1e-300)


@kernel
def add_flow(
    spreading: Spreading,
    diffusion: Diffusion,
    mesh: Mesh,
    member: int,
    block: int,
    drive: Pointer,
    share: Pointer,
    work: Pointer,
    out: Pointer,
) -> None:
    """Add to `out` the member's diffusivity times the sum over neighbours of c (drive_j - drive_i) share_upwind.

    Upwind is where the pressure is higher. `drive` is the pressure, or a change in it.
    """
    site, count = level_block(mesh, 0, block)
    row, p = diffusion.metabolites, at(spreading.pressure, site)
    if len(spreading.fields) == 1:
        laplacian(mesh, diffusion.faces[row], diffusion.links[row], 0, block, drive, work)
    else:
        fill(work, 0.0, count)
        for axis in range(mesh.axes):
            c, s = at(diffusion.faces, row, axis, site), mesh.levels[0, STRIDE + axis]
            for i in range(count):
                behind, here, ahead = share[i - s], share[i], share[i + s]
                work[i] += c[i] * (drive[i + s] - drive[i]) * (ahead if p[i + s] > p[i] else here)
                work[i] += c[i - s] * (drive[i - s] - drive[i]) * (here if p[i] > p[i - s] else behind)
        for link in block_links(mesh, 0, block):
            i, j = mesh.link_site[link] - site, mesh.link_other[link] - site
            upwind = j if p[j] > p[i] or (p[j] == p[i] and j < i) else i
            work[i] += diffusion.links[row, link] * (drive[j] - drive[i]) * share[upwind]
    scale(diffusion.metric, diffusion.metric.inverse_volume, site, count, work)
    add_scaled(out, spreading.diffusivity[member], work, count)
