"""The finite-difference Laplacian, with a conductance (1/h) on every face and link.

`faces[axis, i]` is between site i and the next one along the axis, and `links[link]` feeds
that link's site. Differences are taken before anything is multiplied, so that what one site loses is
exactly what its neighbour gains, however large the conductance.
"""

import numpy as np

from biofilm_abm.compiled.chunks import Chunk, chunks
from biofilm_abm.compiled.lanes import Lanes, where
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.space.mesh import STRIDE, Mesh, block_links, level_block
from biofilm_abm.space.metric import Metric, per_volume

Stencil = tuple[Pointer, Pointer, Pointer, int, int]
"""The faces along each axis from a block's first site on, and the strides along y and z. In 2D the last is 0."""


@inline
def stencil_at(mesh: Mesh, faces: np.ndarray, level: int, site: int) -> Stencil:
    up, ahead = mesh.levels[level, STRIDE + 1], mesh.levels[level, STRIDE + 2]
    return at(faces, 0, site), at(faces, 1, site), at(faces, mesh.axes - 1, site), up, ahead


@inline
def through_faces(stencil: Stencil, v: Pointer, i: Chunk) -> Lanes:
    """The sum over a site's faces of c_ij (v_j - v_i). `v` points to the block's first site."""
    cx, cy, cz, up, ahead = stencil
    here = v[i]
    flow = cx[i] * (v[i + 1] - here) + cx[i - 1] * (v[i - 1] - here)
    flow += cy[i] * (v[i + up] - here) + cy[i - up] * (v[i - up] - here)
    if ahead:
        flow += cz[i] * (v[i + ahead] - here) + cz[i - ahead] * (v[i - ahead] - here)
    return flow


@kernel
def add_through_links(
    mesh: Mesh, metric: Metric, links: np.ndarray, block: int, factor: float, v: Pointer, out: Pointer
) -> None:
    """Add to `out` the same sum over a site's links, times `factor` and per volume."""
    site = level_block(mesh, 0, block)[0]
    for link in block_links(mesh, 0, block):
        i = mesh.link_site[link] - site
        out[i] += per_volume(metric, site, i, factor * links[link] * (v[mesh.link_other[link] - site] - v[i]))


@inline
def _harmonic_mean(a: Lanes, b: Lanes) -> Lanes:
    return where(a + b > 0.0, 2.0 * a * b / (a + b), 0.0)


@kernel
def set_conductances(
    mesh: Mesh, metric: Metric, faces: np.ndarray, links: np.ndarray, block: int, mask: int, rate: Pointer
) -> None:
    """Give each face and link of a block of a lattice its opening times the harmonic mean of its sites' rates."""
    site = level_block(mesh, 0, block)[0]
    for axis in range(mesh.axes):
        face, exists = at(faces, axis, site), at(mesh.has_face, axis, site)
        stride = mesh.levels[0, STRIDE + axis]
        for i in chunks(mask):
            face[i] = exists[i] * _harmonic_mean(rate[i], rate[i + stride])
            if metric.uneven:
                face[i] *= at(metric.faces, axis, site)[i]
    for link in block_links(mesh, 0, block):
        links[link] = _harmonic_mean(rate[mesh.link_site[link] - site], rate[mesh.link_other[link] - site])
        if metric.uneven:
            links[link] *= metric.links[link]
