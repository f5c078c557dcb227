"""The sites that a region's file puts inside it."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.arrays import read_array
from biofilm_abm.scenario.files import is_picture
from biofilm_abm.scenario.foreground import census, foreground, listed
from biofilm_abm.scenario.geometry import Region
from biofilm_abm.scenario.overlay import Shape, at_centres, covered, picture_for
from biofilm_abm.scenario.pictures import Picture, luminance

Grey = Callable[[np.ndarray], np.ndarray]  # of colours along the last axis


class Mask(NamedTuple):
    """Read-only arrays over the sites: whether the centre of each is inside, and what share of it is."""

    inside: np.ndarray
    share: np.ndarray


def read_mask(
    region: Region, content: bytes, shape: Shape, notes: list[str], *, partial: bool = False
) -> Mask:
    """The `mask` of a region, with its `label`, `threshold` and `invert`.

    If the caller goes by shares, and so is `partial`, there is no note on what the centres miss.
    """
    assert region.mask
    if not is_picture(region.mask):
        inside = _in_array(region, read_array(region.mask, content, shape, notes)) ^ region.invert
        return Mask(np.broadcast_to(inside, shape), np.broadcast_to(inside.astype(float), shape))
    pixels = _in_picture(region, picture_for(content, shape, notes, by_centre=not partial), notes)
    pixels ^= region.invert
    return Mask(*(np.broadcast_to(lay(pixels, shape), shape) for lay in (at_centres, covered)))


def _in_array(region: Region, values: np.ndarray) -> np.ndarray:
    if isinstance(region.label, str):
        raise InputError(f"label {region.label!r} is a colour, but the file holds numbers")
    if region.label is None:
        return values > (region.threshold or 0)
    return _labelled(values.reshape(1, 1, -1), region.label).reshape(values.shape)


def _labelled(values: np.ndarray, label: int) -> np.ndarray:
    if not (inside := values == label).any():
        raise InputError(f"there is no label {label}; the file holds {listed(census(values)[0])}")
    return inside


def _in_picture(region: Region, picture: Picture, notes: list[str]) -> np.ndarray:
    if picture.pixels.dtype.kind == "f" and not np.isfinite(picture.pixels).all():
        raise InputError("some pixels are not finite numbers; give the background a value, such as 0")
    coloured = bool(picture.map(lambda pixels: _is_coloured(picture, pixels)).any())
    if region.label is not None:
        return _picked(picture, region.label, coloured)
    levels = _levels(picture, _brightest)
    if region.threshold is not None:
        return levels > np.float64(region.threshold)
    if coloured and not picture.lossy and _on_white(picture):
        if not region.invert:
            notes.append(
                "the picture is colours on white, and white is inside; invert = true takes the colours"
            )
        levels = picture.map(lambda pixels: picture.white - _level(picture, pixels, _dimmest))
        return ~foreground(levels, picture.white, notes, lossy=False, coloured=True)
    if coloured and not _on_black(picture, levels):
        levels, coloured = _levels(picture, luminance), False
    try:
        inside = foreground(levels, picture.white, notes, lossy=picture.lossy, coloured=coloured)
    except InputError as error:
        if picture.palette is None and picture.pixels.shape[-1] < 3:
            raise
        hint = f'label = "{_colours(picture)[0]}" with invert = true takes all but the commonest colour'
        raise (error if picture.lossy else InputError(f"{error} ({hint})")) from None
    if (
        picture.palette is not None
        and not region.invert
        and 2 * np.count_nonzero(inside & (picture.pixels[..., 0] == 0)) > inside.size
    ):
        notes.append(
            "most of the picture is entry 0 of its palette, which is light and so inside; "
            "if that is the background, add invert = true"
        )
    return inside


def _is_coloured(picture: Picture, pixels: np.ndarray) -> np.ndarray:
    colour, opacity = picture.channels(pixels)
    return ((colour[..., 0] != colour[..., -1]) | (colour[..., 0] != colour[..., colour.shape[-1] // 2])) & (
        opacity > 0
    )


def _levels(picture: Picture, grey: Grey) -> np.ndarray:
    return picture.map(lambda pixels: _level(picture, pixels, grey))


def _level(picture: Picture, pixels: np.ndarray, grey: Grey) -> np.ndarray:
    colour, opacity = picture.channels(pixels)
    return (grey(colour) if np.isscalar(opacity) else np.ceil(grey(colour) * opacity)).astype(colour.dtype)


def _brightest(colour: np.ndarray) -> np.ndarray:
    """The channel by which blue is as far from black as yellow is."""
    return reduce(np.maximum, np.moveaxis(colour, -1, 0))


def _dimmest(colour: np.ndarray) -> np.ndarray:
    return reduce(np.minimum, np.moveaxis(colour, -1, 0))


def _on_white(picture: Picture) -> bool:
    """Whether most of a colour picture is pure white."""
    white = picture.map(lambda pixels: _level(picture, pixels, _dimmest) == picture.white)
    return bool(2 * np.count_nonzero(white) > white.size)


def _on_black(picture: Picture, levels: np.ndarray) -> bool:
    """Whether more of a colour picture is nearly black than nearly white."""
    top = float(levels.max())
    dark = np.count_nonzero(levels < top / 4)
    light = picture.map(lambda pixels: _level(picture, pixels, _dimmest) > 0.9 * top)
    return bool(dark > np.count_nonzero(light))


def _codes(picture: Picture, pixels: np.ndarray) -> np.ndarray:
    """Colours as 0xrrggbb, and -1 for what is more than half transparent."""
    colour, opacity = picture.channels(pixels)
    eight_bits = np.broadcast_to(np.rint(colour * (255 / picture.white)), (*colour.shape[:-1], 3))
    return np.where(opacity >= 0.5, eight_bits @ [65536.0, 256, 1], -1).astype(np.int32)


def _colours(picture: Picture) -> list[str]:
    """The commonest colours."""
    codes, counts = census(picture.map(lambda pixels: _codes(picture, pixels)))
    return [f"#{int(code):06x}" for code in codes[np.argsort(-counts)[:8]] if code >= 0]


def _picked(picture: Picture, label: int | str, coloured: bool) -> np.ndarray:
    """The pixels of one colour, one grey level or one entry of the palette."""
    if picture.lossy:
        raise InputError("JPEG compression changes labels and colours; save the original as PNG or TIFF")
    if isinstance(label, str):
        inside = picture.map(lambda pixels: _codes(picture, pixels) == int(label[1:], 16))
        if inside.any():
            return inside
        problem = f"no pixel has the colour {label}"
    elif picture.palette is not None:
        by_entry = picture.pixels[..., 0] == label
        if coloured or not (by_grey := _levels(picture, _brightest) == label).any():
            return _labelled(picture.pixels[..., 0], label)
        if not by_entry.any() or np.array_equal(by_entry, by_grey):
            return by_grey
        problem = f"label {label} may be a grey level or an entry of the palette, so give a colour"
    elif coloured:
        problem = "the picture is in colour, so give a colour as the label"
    else:
        return _labelled(_levels(picture, _brightest), label)
    raise InputError(f"{problem}; the commonest are {', '.join(_colours(picture))}")
