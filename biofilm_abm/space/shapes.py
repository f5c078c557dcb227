"""How much of each site a box or some discs cover, by volume. Exact, but for balls and for overlaps."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from biofilm_abm.space.geometry import Boxes

_SLICES, _SLICE_WEIGHTS = np.polynomial.legendre.leggauss(12)  # through a ball, in each layer of sites
_SAMPLES = 12  # along each axis of a site in which discs overlap

Centre = Mapping[str, float]
Window = tuple[slice, ...]


def box_shares(sites: Boxes, box: Mapping[str, Sequence[float]]) -> np.ndarray:
    shares = np.ones(sites.shape)
    for axis, (low, high) in box.items():
        power, edges = 2 if sites.axial and axis == "x" else 1, sites.edges(axis)
        shares *= sites.along(axis, np.diff(edges.clip(low, high) ** power) / np.diff(edges**power))
    return _tidied(shares)


def disc_shares(sites: Boxes, centres: Sequence[Centre], radius: float) -> np.ndarray:
    """Of their union. A centre with a z makes a ball, and one without a cylinder along z."""
    shares, pieces = np.zeros(sites.shape), [_one_disc(sites, centre, radius) for centre in centres]
    for window, piece in pieces:
        shares[window] = np.maximum(shares[window], piece)
    full, shares = shares > 1 - 1e-9, np.zeros(sites.shape)
    for centre, (window, piece), others in zip(centres, pieces, _overlapping(centres, radius), strict=True):
        for index in np.argwhere((piece > 0) & ~full[window]) if len(others) else ():
            site = [cut.start + i for cut, i in zip(window, index, strict=True)]
            piece[tuple(index)] *= _own_part(sites, site, centre, others, radius)
        shares[window] += piece
    return _tidied(np.where(full, 1.0, shares))


def with_images(sites: Boxes, centres: Sequence[Centre], radius: float) -> Iterator[Centre]:
    """The centres, and their copies beyond the periodic sides that reach back in."""
    for centre in centres:
        options = [
            [
                at + k * sites.length(axis)
                for k in (-1, 0, 1)
                if k == 0
                or (
                    axis in sites.periodic
                    and -radius < at + k * sites.length(axis) < sites.length(axis) + radius
                )
            ]
            for axis, at in centre.items()
        ]
        yield from (dict(zip(centre, place, strict=True)) for place in itertools.product(*options))


def _tidied(shares: np.ndarray) -> np.ndarray:
    """A site that a shape only touches must get nothing, since even a rounding error could grow."""
    return np.where(shares > 1 - 1e-9, 1.0, np.where(shares < 1e-9 * shares.max(), 0.0, shares))


def _corner(x: np.ndarray, y: np.ndarray, radius: float, moment: bool) -> np.ndarray:
    """The integral of 1, or of x, over the part of a disc round the origin that lies between the origin and (x, y)."""
    a, b = np.minimum(np.abs(x), radius), np.minimum(np.abs(y), radius)
    # Up to `flat`, the top of the rectangle is inside.
    flat = np.minimum(a, np.sqrt((radius - b) * (radius + b)))

    def under_arc(t: np.ndarray) -> np.ndarray:
        height = np.sqrt(np.maximum(radius**2 - t**2, 0))
        return -(height**3) / 3 if moment else (t * height + radius**2 * np.arctan2(t, height)) / 2

    rectangle = b * flat**2 / 2 if moment else b * flat
    return (rectangle + under_arc(a) - under_arc(flat)) * np.sign(y) * (1 if moment else np.sign(x))


def _one_disc(sites: Boxes, centre: Centre, radius: float) -> tuple[Window, np.ndarray]:
    """The sites that it may touch, and its share of each."""
    window, edges = [], {}
    for dim in sites.dims:
        every = sites.edges(dim)
        low, high = (
            np.searchsorted(every, centre[dim] + np.array([-radius, radius]))
            if dim in centre
            else (1, len(every))
        )
        window.append(slice(max(low - 1, 0), min(high, len(every) - 1)))
        edges[dim] = every[window[-1].start : window[-1].stop + 1] - centre.get(dim, 0.0)

    def areas(radius: float, moment: bool = False) -> np.ndarray:
        corners = _corner(edges["x"], edges["y"][:, None], radius, moment)
        return np.diff(np.diff(corners, axis=0), axis=1)

    if sites.axial:
        covered = 2 * np.pi * (areas(radius, True) + centre["x"] * areas(radius))
    elif "z" in centre:
        covered, ends = np.zeros([cut.stop - cut.start for cut in window]), edges["z"].clip(-radius, radius)
        for layer, low, high in zip(covered, ends, ends[1:], strict=False):
            for at, weight in zip(low + (high - low) * (_SLICES + 1) / 2, _SLICE_WEIGHTS, strict=True):
                layer += weight * (high - low) / 2 * areas(np.sqrt(max(radius**2 - at**2, 0.0)))
    else:
        covered = areas(radius) * (np.diff(edges["z"])[:, None, None] if "z" in edges else 1.0)
    volumes = np.ones(())
    for dim, cut in zip(sites.dims, window, strict=True):
        volumes = volumes * sites.along(dim, sites.extents(dim)[cut])
    return tuple(window), (covered / volumes).clip(0, 1)


def _overlapping(centres: Sequence[Centre], radius: float) -> list[np.ndarray]:
    """For each disc, the centres of the others that it meets."""
    if len(centres) == 1:
        return [np.zeros((0, 0))]
    from scipy.spatial import KDTree

    places = np.array([list(centre.values()) for centre in centres])
    near = KDTree(places).query_ball_point(places, 2 * radius)
    return [places[[other for other in others if other != own]] for own, others in enumerate(near)]


def _own_part(sites: Boxes, site: Sequence[int], centre: Centre, others: np.ndarray, radius: float) -> float:
    """The mean, over a disc's piece of a site, of 1 / the number of discs there."""
    index, lines = dict(zip(sites.dims, site, strict=True)), []
    for axis, at in centre.items():
        low, high = sites.edges(axis)[index[axis] : index[axis] + 2].clip(at - radius, at + radius)
        lines.append(low + (high - low) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))
    distance = ((points - list(centre.values())) ** 2).sum(axis=1)
    points = points[distance <= max(radius**2, distance.min())]
    return float(np.mean(1 / (1 + (((points[:, None] - others) ** 2).sum(axis=2) <= radius**2).sum(axis=1))))
