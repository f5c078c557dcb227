"""A figure of fields that can be set to any time, and drawn again without its still parts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from matplotlib.artist import Artist
from matplotlib.font_manager import findfont
from matplotlib.image import AxesImage
from PIL import Image, ImageDraw, ImageFont

from biofilm_abm.render.figures.sheet import Sheet
from biofilm_abm.render.runs import Shot, shared_title
from biofilm_abm.render.style import INK


class Board(ABC):
    """Subclasses build `sheet`, and list what changes with time in `images` and `moving`."""

    sheet: Sheet

    def __init__(self, shots: Sequence[Shot]) -> None:
        self.shots = shots
        self.runs = list(dict.fromkeys(shot.run for shot in shots))
        self.title = shared_title(self.runs)
        self.images: list[AxesImage] = []
        self.moving: list[Artist] = []
        # The times at which any run has a frame. A run holds its last frame until its next.
        times = np.sort(np.concatenate([run.times for run in self.runs]))
        self.times = times[np.append(True, np.diff(times) > 1e-9 * times[1:])]
        # A steady number of decimals keeps the clock from jumping about.
        exact = (n for n in range(12) if np.allclose(self.times.round(n), self.times, rtol=1e-9, atol=0))
        enough = 1 - int(np.floor(np.log10(np.diff(self.times).min(initial=max(self.times[-1], 1) / 100))))
        self._decimals = min(next(exact, 12), max(enough, 0))

    def captions(self) -> list[str]:
        """What stands over each panel. A run that ends early says so, since its last frame stays up."""
        return [
            f"{shot.caption}, to {shot.run.times[-1]:g} h"
            if shot.frame is None and shot.run.times[-1] < self.times[-1] * (1 - 1e-9)
            else shot.caption
            for shot in self.shots
        ]

    @abstractmethod
    def _show(self, frames: Sequence[int]) -> Sequence[np.ndarray]:
        """Set `moving` to one frame for each shot, and return what `images` should hold.

        That is (row, column) with rows going up, and a 32-bit word for each site's rgba bytes.
        """

    def _move(self, time: float | None) -> Iterable[tuple[AxesImage, np.ndarray]]:
        style = f".{self._decimals}f" if self.shots[0].frame is None else "g"
        self.sheet.clock.set_text("" if time is None else f"{time:{style}} h")
        frames = [shot.run.frame_at(time or 0) if shot.frame is None else shot.frame for shot in self.shots]
        return zip(self.images, self._show(frames), strict=True)

    def show(self, time: float | None) -> None:
        """Set the figure to a time, ready for savefig. Shots at fixed frames need no time."""
        for image, sites in self._move(time):
            image.set_data(sites[..., None].view(np.uint8))

    @cached_property
    def _still(self) -> object:
        changing = [*self.images, *self.moving, self.sheet.clock]
        for artist in changing:
            artist.set_visible(False)
        self.sheet.canvas.draw()
        for artist in changing:
            artist.set_visible(True)
        return self.sheet.canvas.copy_from_bbox(self.sheet.figure.bbox)

    def pixels(self, time: float) -> np.ndarray:
        """The figure at a time: (row, column, rgba) bytes, valid until the next call."""
        tiles = self._move(time)
        self.sheet.canvas.restore_region(self._still)
        page = np.asarray(self.sheet.canvas.buffer_rgba())
        upwards = page.view(np.uint32)[::-1, :, 0]
        for image, sites in tiles:
            upwards[self._boxes[image]] = _resized(sites, *upwards[self._boxes[image]].shape)
        for artist in self.moving:
            self.sheet.figure.draw_artist(artist)
        self._write_clock(page)
        return page

    def _write_clock(self, page: np.ndarray) -> None:
        """Pillow writes it, because matplotlib takes longer over one word than we do over all panels."""
        clock = self.sheet.clock
        x, y = clock.get_transform().transform(clock.get_position())
        corner = page[: int(len(page) - y + self._font.size / 2), page.shape[1] // 2 :]
        image = Image.fromarray(corner.copy())
        place = (x - page.shape[1] // 2, len(page) - y)
        ImageDraw.Draw(image).text(place, clock.get_text(), INK, self._font, anchor="rs")
        corner[:] = image

    @cached_property
    def _font(self) -> ImageFont.FreeTypeFont:
        style = self.sheet.clock.get_fontproperties()
        return ImageFont.truetype(str(findfont(style)), max(style.get_size() * self.sheet.dpi / 72, 1))

    @cached_property
    def _boxes(self) -> dict[AxesImage, tuple[slice, slice]]:
        """The rows, counted upwards, and the columns of the pixels that each image covers."""
        edges = {image: np.rint(image.get_window_extent().extents).astype(int) for image in self.images}
        return {
            image: np.s_[y0 : max(y1, y0 + 1), x0 : max(x1, x0 + 1)]
            for image, (x0, y0, x1, y1) in edges.items()
        }


def _resized(sites: np.ndarray, height: int, width: int) -> np.ndarray:
    """Sites stay sharp when they are enlarged. When they outnumber the pixels, none is skipped."""
    rows, columns = sites.shape
    if rows > height or columns > width:
        tile = Image.frombuffer("RGBX", (columns, rows), sites, "raw", "RGBX", 0, 1)
        return np.asarray(tile.resize((width, height), Image.Resampling.BOX)).view(np.uint32)[..., 0]
    across = (2 * np.arange(width) + 1) * columns // (2 * width)
    return sites.take(across, axis=1).take((2 * np.arange(height) + 1) * rows // (2 * height), axis=0)
