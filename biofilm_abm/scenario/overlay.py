"""Laying a picture or a stack over the whole lattice. Its first row is the top, and its first plane the back."""

import math

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.pictures import Picture, read_picture, strips

Shape = tuple[int, ...]


def picture_for(content: bytes, shape: Shape, notes: list[str], *, by_centre: bool = True) -> Picture:
    """The picture in a file, if it suits a lattice of this shape."""
    if len(shape) == 1:
        raise InputError("a picture needs a lattice; on a network, use a table or an NPY file")
    picture = read_picture(content, notes)
    (planes, height, width, channels), (rows, columns) = picture.pixels.shape, shape[-2:]
    if planes > 1 and len(shape) == 2:
        raise InputError(f"this is a stack of {planes} planes, but the lattice has no z axis; save one plane")
    if picture.planar and shape[:-2] == (channels,):
        raise InputError(
            f"the TIFF says that it has {channels} colours, but they may be the {channels} planes of a stack; "
            'save it as grey (with tifffile, photometric="minisblack")'
        )
    sizes = f"the picture is {width} x {height} pixels and the lattice {columns} x {rows} sites"
    if not math.isclose(width * rows, height * columns, rel_tol=0.01):
        raise InputError(f"{sizes} (width x height); their proportions must agree")
    if by_centre and (rows % height or columns % width):
        notes.append(f"{sizes}, so each site takes the pixel under its centre; thin lines may be lost")
    if planes > 1 and shape[0] * width != planes * columns:
        notes.append(f"the stack's {planes} planes are spread evenly over the {shape[0]} sites along z")
    return picture


def at_centres(pixels: np.ndarray, shape: Shape) -> np.ndarray:
    """The pixel under the centre of each site, with y up. One plane stays one."""
    counts = zip(_counts(pixels, shape), pixels.shape, strict=False)
    under = pixels[np.ix_(*((2 * np.arange(n) + 1) * m // (2 * n) for n, m in counts))][:, ::-1]
    return under if len(pixels) > 1 else under[0]


def covered(inside: np.ndarray, shape: Shape) -> np.ndarray:
    """The share of each site that the true pixels cover, with y up. Whole numbers keep it exact."""
    layers, rows, columns = _counts(inside, shape)
    sums = np.empty((*inside.shape[:2], columns), np.int64)
    for strip in strips(inside):
        sums[strip] = _overlap(inside[strip], columns)
    for axis, sites in ((1, rows), (0, layers)):
        sums = _overlap(sums.swapaxes(axis, -1), sites).swapaxes(axis, -1)
    share = sums[:, ::-1] / inside.size
    return share if len(inside) > 1 else share[0]


def _counts(pixels: np.ndarray, shape: Shape) -> Shape:
    return shape if len(pixels) > 1 else (1, *shape[-2:])


def _overlap(values: np.ndarray, sites: int) -> np.ndarray:
    """Sums along the last axis by site, with each value times the length that it shares with the site.

    A pixel is `sites` long, and a site as long as there are pixels.
    """
    pixels = values.shape[-1]
    starts = np.arange(sites) * pixels
    cuts = np.union1d(starts, np.arange(pixels + 1) * sites)
    pieces = values.take(cuts[:-1] // sites, axis=-1) * np.diff(cuts)
    return np.add.reduceat(pieces, np.searchsorted(cuts, starts), axis=-1)
