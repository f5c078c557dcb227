"""Pictures and stacks of them as they are stored, decoded by Pillow, tifffile and imagecodecs."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.limits import MAX_SITES, at_most

_TIFF, _PNG = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), b"\x89PNG"
_ORIENTATION = 0x0112
_PIXELS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Picture:
    """`pixels` is (plane, row, column, channel), top row first: grey or an index into `palette`, or red, green
    and blue, and then perhaps opacity. `white` is a channel's top value, and 1 where there is none."""

    pixels: np.ndarray
    white: int = 255
    palette: np.ndarray | None = None
    lossy: bool = False
    inverted: bool = False  # shown with 0 as white
    planar: bool = False  # its colours are stored one after the other, as a stack's planes are

    def channels(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The grey or colour of some of its pixels, along the last axis, and their opacity from 0 to 1."""
        if self.palette is not None:
            pixels = self.palette.take(pixels[..., 0], axis=0, mode="clip")
        if pixels.shape[-1] % 2:
            return pixels, 1.0
        return pixels[..., :-1], pixels[..., -1] / self.white

    def brightness(self, pixels: np.ndarray) -> np.ndarray:
        """From 0 for black or transparent to 1 for white."""
        colour, opacity = self.channels(pixels)
        return luminance(colour).astype(float) / self.white * opacity

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`function` of every pixel, as (plane, row, column). It gets a few rows at a time, to spare memory."""
        result = np.empty(self.pixels.shape[:3], function(self.pixels[0, :1]).dtype)
        for strip in strips(result):
            result[strip] = function(self.pixels[strip])
        return result


def strips(planes: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Indices that go through (plane, row, column) a few rows at a time."""
    step = max(1, _PIXELS_AT_ONCE // planes.shape[2])
    for plane in range(len(planes)):
        for row in range(0, planes.shape[1], step):
            yield plane, slice(row, row + step)


def luminance(colour: np.ndarray) -> np.ndarray:
    """The grey of ITU-R 601, rounded as Pillow does."""
    if colour.shape[-1] == 1:
        return colour[..., 0]
    grey = colour @ (np.array([19595, 38470, 7471]) / 65536)
    return grey if colour.dtype.kind == "f" else np.floor(grey + 0.5)


def read_picture(content: bytes, notes: list[str]) -> Picture:
    """A PNG, TIFF, JPEG or BMP picture, whatever its name says, turned as viewers show it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of sizes that we check, and of tags that we skip
            picture, orientation = (_read_tiff if content.startswith(_TIFF) else _read_plain)(content)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises whatever its decoder does
        if type(error).__name__ == "DecompressionBombError":
            raise InputError(f"too many pixels; the limit is {MAX_SITES:,}") from None
        raise InputError(
            "not a whole PNG, TIFF, JPEG or BMP picture; if it is another format, export it as PNG or TIFF"
        ) from None
    if picture.palette is not None:
        ramp = np.arange(255, -1, -1)[:, None]
        if len(picture.palette) == 256 and (picture.palette == np.c_[ramp, ramp, ramp, [255] * 256]).all():
            picture = replace(picture, palette=None, inverted=True)
    if picture.inverted:
        notes.append(
            "the picture has an inverted lookup table, and is read by the numbers that it stores: "
            "what is shown white is 0, and outside a mask"
        )
    pixels = picture.pixels.swapaxes(1, 2) if orientation in (5, 6, 7, 8) else picture.pixels
    pixels = pixels[:, ::-1] if orientation in (3, 4, 7, 8) else pixels
    return replace(picture, pixels=pixels[:, :, ::-1] if orientation in (2, 3, 6, 7) else pixels)


def _read_plain(content: bytes) -> tuple[Picture, int]:
    from PIL import Image

    with Image.open(io.BytesIO(content), formats=["PNG", "JPEG", "BMP"]) as image:
        at_most(math.prod(image.size), MAX_SITES, "pixels")
        orientation = image.getexif().get(_ORIENTATION, 1)
        if image.mode == "P":
            key = image.crop((0, 0, 256, 1))
            key.frombytes(bytes(range(256)))
            return Picture(_copied(image, "P"), palette=np.asarray(key.convert("RGBA"))[0]), orientation
        if not content.startswith(_PNG):
            mode = {"1": "L", "L": "L", "RGBA": "RGBA"}.get(image.mode, "RGB")
            return Picture(_copied(image, mode), lossy=image.format != "BMP"), orientation
        image.close()
    from imagecodecs import png_decode  # Pillow cuts colour to 8 bits, and loses transparency below 8

    pixels, white = np.atleast_3d(png_decode(content))[None], 2 ** content[24] - 1
    if white < 255:
        pixels //= 255 // white
    return Picture(pixels, white), orientation


def _copied(image: Any, mode: str) -> np.ndarray:
    """The pixels of one of Pillow's images. Copied whole, they would be in memory three times."""
    pixels = np.empty((1, image.height, image.width, len(mode)), np.uint8)
    for plane, rows in strips(pixels):
        strip = image.crop((0, rows.start, image.width, min(rows.stop, image.height)))
        pixels[plane, rows] = np.atleast_3d(strip if mode == strip.mode else strip.convert(mode))
    return pixels


def _read_tiff(content: bytes) -> tuple[Picture, int]:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        series = [one for one in file.series if not one.keyframe.is_reduced] or file.series
        page: Any = series[0].keyframe
        axes = series[0].axes
        sizes = dict(zip(axes, series[0].shape, strict=True))
        _check_tiff(file, series, sizes)
        # It is 0 after the last page.
        link = memoryview(content)[file.pages.next_page_offset or 0 :][: file.tiff.offsetsize]
        stated = (file.imagej_metadata or {}).get("images", 1)
        if any(link) or stated * sizes["Y"] * sizes["X"] > series[0].size:
            raise InputError("not a whole TIFF file: some of its planes are missing")
        parts = [one.asarray().reshape(one.shape) for one in series]
        pixels = parts[0] if len(parts) == 1 else np.stack(parts)
        pixels = np.moveaxis(pixels, axes.index("S") - len(axes), -1) if "S" in axes else pixels
        pixels = pixels.reshape(-1, sizes["Y"], sizes["X"], sizes.get("S", 1))
        pixels = pixels.view(np.uint8) if pixels.dtype == bool else pixels
        bits, palette = int(np.max(page.bitspersample)), None
        white = 2**bits - 1 if pixels.dtype.kind == "u" and bits <= 16 else 1
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            colours = page.colormap.T >> 8 if page.colormap.max() > 255 else page.colormap.T
            palette, white = np.c_[colours, [255] * len(colours)].astype(np.uint8), 255
        inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        picture = Picture(pixels, white, palette, "JPEG" in page.compression.name, inverted, axes == "SYX")
        return picture, int(page.tags.valueof(_ORIENTATION, 1))


def _check_tiff(file: Any, series: list[Any], sizes: dict[str, int]) -> None:
    """Refuse, before it is decoded, what is not one picture or one stack of them."""
    page = series[0].keyframe
    samples, colours = sizes.get("S", 1), page.photometric.name
    planes = {axis: count for axis, count in sizes.items() if axis not in "YXS" and count > 1}
    at_most(sum(one.size for one in series) // samples, MAX_SITES, "pixels")
    if series[1:] and (planes or file.is_ome or len({(one.shape, one.dtype) for one in series}) > 1):
        raise InputError(f"the TIFF holds {len(series)} separate images; save the one that you mean alone")
    for axis, what in (("C", "channels"), ("T", "time points")):
        if axis in planes:
            raise InputError(
                f"the TIFF holds {planes[axis]} {what}; save the one that you mean alone, "
                "or, if they are the planes of a stack, mark them as slices (z)"
            )
    if len(planes) > 1:
        raise InputError(f"the TIFF has the shape {series[0].shape}; expected one picture or one stack")
    in_colour = colours == "RGB" or (colours == "YCBCR" and "JPEG" in page.compression.name)
    if not (in_colour or colours in ("MINISBLACK", "MINISWHITE", "PALETTE")) or page.dtype.kind not in "biuf":
        raise InputError(f"the TIFF holds {colours} pixels of {page.dtype}; save it as grey or RGB")
    opacity = [int(extra) for extra in page.extrasamples] in ([1], [2]) and colours != "PALETTE"
    if samples != (3 if in_colour else 1) + opacity:
        raise InputError(f"the TIFF holds {samples} channels; save the one that you mean alone")
