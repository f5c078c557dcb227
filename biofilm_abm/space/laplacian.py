"""The finite-difference Laplacian, with a conductance (1/h) on every face and link.

`faces[axis, i]` is between site i and the next one along the axis, and `links[link]` feeds
that link's site. Differences are taken before anything is multiplied, so that what one site loses is
exactly what its neighbour gains, however large the conductance.
"""

import numpy as np

from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.space.mesh import STRIDE, Mesh, block_links, level_block
from biofilm_abm.space.metric import Metric, scale


@kernel
def laplacian(
    mesh: Mesh,
    faces: np.ndarray,
    links: np.ndarray,
    level: int,
    block: int,
    v: Pointer,
    out: Pointer,
) -> None:
    """out_i = sum over neighbours j of c_ij (v_j - v_i). `v` and `out` point to the block's first site."""
    site, count = level_block(mesh, level, block)
    cx, cy, up = at(faces, 0, site), at(faces, 1, site), mesh.levels[level, STRIDE + 1]
    for i in range(count):
        along_x = cx[i] * (v[i + 1] - v[i]) + cx[i - 1] * (v[i - 1] - v[i])
        out[i] = along_x + cy[i] * (v[i + up] - v[i]) + cy[i - up] * (v[i - up] - v[i])
    if mesh.axes == 3:
        cz, ahead = at(faces, 2, site), mesh.levels[level, STRIDE + 2]
        for i in range(count):
            out[i] += cz[i] * (v[i + ahead] - v[i]) + cz[i - ahead] * (v[i - ahead] - v[i])
    for link in block_links(mesh, level, block):
        i = mesh.link_site[link] - site
        out[i] += links[link] * (v[mesh.link_other[link] - site] - v[i])


@inline
def _harmonic_mean(a: float, b: float) -> float:
    return 2.0 * a * b / (a + b) if a + b > 0.0 else 0.0


@kernel
def set_conductances(
    mesh: Mesh, metric: Metric, faces: np.ndarray, links: np.ndarray, block: int, rate: Pointer
) -> None:
    """Give each face and link of a block of a lattice its opening times the harmonic mean of its sites' rates."""
    site, count = level_block(mesh, 0, block)
    for axis in range(mesh.axes):
        face, exists = at(faces, axis, site), at(mesh.has_face, axis, site)
        stride = mesh.levels[0, STRIDE + axis]
        for i in range(count):
            face[i] = exists[i] * _harmonic_mean(rate[i], rate[i + stride])
        scale(metric, metric.faces[axis], site, count, face)
    for link in block_links(mesh, 0, block):
        links[link] = _harmonic_mean(rate[mesh.link_site[link] - site], rate[mesh.link_other[link] - site])
        if metric.uneven:
            links[link] *= metric.links[link]
