"""Colour scales. Each is fixed for a whole movie, and for all runs in it."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.ticker import MaxNLocator

from biofilm_abm.render.runs import Field

_LEVELS = 255  # odd, so that zero has a colour of its own on a diverging scale
# The part of each colour map that is used. None comes near white, which means "no cells".
_MAPS = {
    "biomass": ("YlGn", 0.15, 1.0),
    "dead_biomass": ("Purples", 0.2, 1.0),
    "concentration": ("viridis", 0.0, 1.0),
    "allocation": ("inferno", 0.05, 0.9),
    "exchange": ("coolwarm", 0.0, 1.0),
    "memory": ("cividis", 0.0, 0.95),
    "region_share": ("RdPu", 0.35, 0.9),
}
_SIGNED_MEMORY = ("#543005", "#bf812d", "#d9d9d9", "#35978f", "#003c30")  # brown below zero, green above


def shades(variable: str, *, signed: bool = False) -> np.ndarray:
    """The colours of a variable from low to high: (level, rgb), 0 to 1. A `signed` scale is centred on zero."""
    if signed and variable == "memory":
        return LinearSegmentedColormap.from_list("", _SIGNED_MEMORY, _LEVELS)(np.arange(_LEVELS))[:, :3]
    name, start, stop = _MAPS[variable]
    return colormaps[name](np.linspace(start, stop, _LEVELS))[:, :3]


def reach(values: np.ndarray) -> np.ndarray:
    """(-lowest, highest), passing over gaps (NaN). In this form, np.maximum joins two reaches."""
    lowest = np.fmin.reduce(values, axis=None, initial=np.inf)
    return np.array([-lowest, np.fmax.reduce(values, axis=None, initial=-np.inf)])


def limits(fields: Sequence[Field], reaches: np.ndarray) -> list[tuple[float, float]]:
    """The ends of each field's scale, rounded outwards to two digits.

    A scale starts at zero, or is centred on it for exchange and for a memory that is ever negative.
    Allocations share one, so that pathways can be compared by colour.
    """
    top = _rounded_up(reaches[[field.variable == "allocation" for field in fields], 1].max(initial=-np.inf))
    ends = []
    for field, (below, above) in zip(fields, reaches, strict=True):
        high = _rounded_up(max(below, above))
        others = {"allocation": (0.0, top), "exchange": (-high, high), "region_share": (0.0, 1.0)}
        others["memory"] = (-high if below > 0 else 0.0, high)
        ends.append(others.get(field.variable, (0.0, high)))
    return ends


def _rounded_up(peak: float) -> float:
    if not peak > 1e-200:
        return 1.0
    unit = 10.0 ** (np.floor(np.log10(peak)) - 1)
    return float(f"{np.ceil(peak / unit - 1e-3) * unit:.3g}")


class Scale:
    """Turns a field into colours. With `species` colours, hue is the mixture and depth the total.

    With `root`, colour goes with the square root of the magnitude. Release is often concentrated in
    a few sites, and on a linear scale the slow uptake around them would not show.
    """

    def __init__(
        self, field: Field, ends: tuple[float, float], species: Sequence[str] = (), *, root: bool = False
    ) -> None:
        self.low, self.high = ends
        self.root = root
        depth = np.linspace(0.25, 1, _LEVELS)[:, None]
        ramps = [1 - depth * (1 - np.array(to_rgb(colour))) for colour in species]
        ramps = ramps or [shades(field.variable, signed=self.low < 0)]
        opaque = np.pad(np.array(ramps), [(0, 0), (0, 0), (0, 1)], constant_values=1)
        self.ramps = np.rint(255 * opaque).astype(np.uint8)

    def position(self, values: np.ndarray) -> np.ndarray:
        """Where values lie along the colour bar, from 0 to 1."""
        if self.root:
            values = np.copysign(np.sqrt(np.abs(values) * self.high), values)
        return (values - self.low) / (self.high - self.low)

    def paint(self, layers: np.ndarray) -> np.ndarray:
        """(layer, sites...) to (sites..., rgba) bytes. There is one layer, or one for each species."""
        total = layers.sum(axis=0)
        level = (np.fmax(self.position(total), 0).clip(max=1) * (_LEVELS - 1) + 0.5).astype(np.uint8)
        if len(self.ramps) == 1:
            return self.ramps[0].take(level, axis=0)
        shares = np.divide(layers, total, out=np.full(layers.shape, 1 / len(layers)), where=total > 0)
        mixed = np.einsum("k...,k...c->...c", shares, self.ramps.take(level, axis=1))
        return (mixed + 0.5).astype(np.uint8)

    def draw(self, bar: Axes) -> None:
        """Draw the colour bar, from the very colours that `paint` uses."""
        bar.imshow(self.ramps.swapaxes(0, 1), extent=(0, 1, 0, 1), origin="lower", aspect="auto")
        inches = bar.bbox.height / bar.figure.dpi
        steps = 2 if self.low < 0 else int(np.clip(inches / 0.3, 3, 6))
        ticks = np.array(MaxNLocator(steps + 1, steps=[1, 2, 5, 10]).tick_values(max(self.low, 0), self.high))
        ticks = ticks[np.abs(self.position(ticks) - 0.5) <= 0.5 + 1e-9]
        if self.low < 0:
            marks = ticks[[-1]] / [1, 5] if self.root and inches > 1.2 else ticks[[-1]]
            ticks = np.concatenate([-marks, [0], marks])
        labels = [f"{tick:+g}" if self.low < 0 and tick else f"{tick:g}" for tick in ticks]
        bar.set_yticks(self.position(ticks), [label.replace("-", "−") for label in labels])
        bar.set(xticks=[], ylim=(0, 1))
        bar.tick_params(left=False, labelleft=False, right=True, labelright=True, length=2.5, pad=2)
