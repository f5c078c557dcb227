"""The geometry as the kernels read it."""

import numpy as np

from biofilm_abm.compiled.chunks import Chunk
from biofilm_abm.compiled.lanes import Lanes
from biofilm_abm.compiled.memory import aligned
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import inline
from biofilm_abm.compiled.struct import F1, F2, Struct
from biofilm_abm.space.geometry import SIDES, Geometry, Lattice
from biofilm_abm.space.mesh import START, Mesh, finest_level


class Metric(Struct):
    """Volumes in units of the mean site's, V, and each face's area over distance in units of V / `square`.

    A face's conductance is its opening times D / `square`, and so is the same from both sides. What flows in
    is then divided by the cell's volume. Where all cells are the same square, all are 1, and the arrays are empty.
    """

    uneven: int
    square: float  # um^2
    faces: F2  # (axis, site)
    links: F1
    volume: F1  # (site)
    inverse_volume: F1


def metric_of(geometry: Geometry, mesh: Mesh) -> Metric:
    square, nothing = geometry.step("x") ** 2 if isinstance(geometry, Lattice) else 1.0, np.zeros(0)
    if not isinstance(geometry, Lattice) or geometry.even:
        return Metric(
            uneven=0,
            square=square,
            faces=np.zeros((mesh.axes, 0)),
            links=nothing,
            volume=nothing,
            inverse_volume=nothing,
        )
    cells, unit = geometry.cells, geometry.volumes().mean()
    sites = slice(mesh.levels[0, START], mesh.levels[0, START] + cells.count)
    faces, (volume, inverse) = aligned((mesh.axes, mesh.width)), aligned((2, mesh.width))
    volume[:] = 1.0  # in the padding, and in the tank
    volume[sites] = cells.volumes().ravel() / unit
    inverse[:] = 1 / volume
    ends, links = finest_level(mesh).links, np.zeros(len(mesh.link_site))
    for row, axis in zip(faces, cells.axes, strict=False):
        row[sites] = cells.openings(axis).ravel() * square / unit
        low, high = (cells.side_sites(side) for side, along in SIDES.items() if along == axis)
        round_this_axis = np.flatnonzero(np.ptp(ends, axis=0) == high[0] - low[0])
        links[round_this_axis] = row[sites][ends.max(axis=0)[round_this_axis]]
    return Metric(uneven=1, square=square, faces=faces, links=links, volume=volume, inverse_volume=inverse)


@inline
def times_volume(metric: Metric, site: int, i: Chunk, value: Lanes) -> Lanes:
    """At the chunk, or the one site, `i` of the block that starts at `site`."""
    return value * at(metric.volume, site)[i] if metric.uneven else value


@inline
def per_volume(metric: Metric, site: int, i: Chunk, value: Lanes) -> Lanes:
    return value * at(metric.inverse_volume, site)[i] if metric.uneven else value
